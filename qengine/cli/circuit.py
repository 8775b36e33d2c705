"""`qengine circuit`."""

from __future__ import annotations

import argparse
import io
import mimetypes
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from qengine import checks
from qengine.cli import options
from qengine.cli.output import print_json, tell
from qengine.engines.base import BaseEngine, engine_to_dict, read_cycle
from qengine.errors import InputError
from qengine.files import as_path, make_folder, write_atomically

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_MOST_CYCLES = {"text": 100, "qasm3": 10_000, "qpy": 10_000, "svg": 20, "png": 20, "pdf": 20}
_FORMAT_OF_ENDING = {"": "text", ".txt": "text", ".qasm": "qasm3"} | {
    f".{name}": name for name in _MOST_CYCLES
}
_PROGRAMS = ("qasm3", "qpy")
_BINARY = ("qpy", "png", "pdf")
# Endings that promise another format, besides those that `mimetypes` knows.
_OTHER_ENDINGS = (".npy", ".npz", ".gz", ".xlsx", ".docx", ".webp", ".toml", ".ipynb")


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_engine(parser)
    options.add_cycles(parser, default=2)
    options.add_device(parser)
    options.add_parallel(parser)
    options.add_fractional(parser)
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=list(_MOST_CYCLES),
        help="default: by the ending of --out, or text",
    )
    parser.add_argument("--out", metavar="FILE", help="write to a file, and not to standard output")
    options.add_json(parser)
    parser.epilog = (
        "With --device, the circuit is in that device's native gates. A drawing shows one lane only."
    )


def main(args: argparse.Namespace) -> None:
    from qengine.report.diagram import in_ascii
    from qengine.storage.folder import check_not_stored

    engine = options.engine_from(args)
    out = None if args.out is None else as_path("out", args.out)
    if out is not None and out.is_dir():
        raise InputError(f"--out must be a file, and {out} is a folder")
    kind = _format(args.format, out)
    cycles = checks.integer(f"cycles, in the format {kind},", args.cycles, 1, _MOST_CYCLES[kind])
    if kind in _BINARY and out is None and (args.json or sys.stdout.isatty()):
        raise InputError(f"{kind} is a binary format; name a file for it with --out")
    if out is not None:
        check_not_stored(out)

    circuit = _circuit(engine, cycles, args, kind)
    content = _serialised(circuit, kind)
    if out is not None:
        make_folder(out.parent)
        write_atomically(out, content)
    if args.json:
        described = {"engine": engine_to_dict(engine), "cycles": cycles, "operations": circuit.count_ops()}
        print_json({**described, "format": kind, "file": out, "circuit": None if out else content.decode()})
    elif out is not None:
        tell(f"Wrote {out}")
    elif kind == "text":
        drawing = content.decode()
        print(drawing if _printable(drawing) else in_ascii(drawing), end="")
    else:
        sys.stdout.buffer.write(content)


def _format(given: str | None, out: Path | None) -> str:
    """The ending of the file must not promise another."""
    ending = out.suffix.lower() if out else ""
    named = _FORMAT_OF_ENDING.get(ending)
    if given is None:
        if named is None:
            raise InputError(
                f"a circuit cannot be written as {ending}; end --out in .txt, .qasm, .qpy, .svg, .png or .pdf"
            )
        return named
    free = not ending or (named is None and ending not in (*mimetypes.types_map, *_OTHER_ENDINGS))
    if not (free or named == given or (named == "text" and given not in _BINARY)):
        raise InputError(
            f"--format {given} does not go with a file that ends in {ending}; change one of them"
        )
    return given


def _circuit(engine: BaseEngine, cycles: int, args: argparse.Namespace, kind: str) -> QuantumCircuit:
    """A program has the idle qubits and the other lanes too, for which a drawing has no room."""
    from qengine.devices.chip_circuit import side_by_side, with_shared_registers
    from qengine.devices.lanes import choose_lanes
    from qengine.devices.loading import optional_device
    from qengine.devices.lowering import lower

    device, on_chip = optional_device(args.device, args.qubits), kind in _PROGRAMS
    if device is None:
        if args.parallel is not None:
            raise InputError("--parallel needs a --device, whose qubits the lanes share")
        if args.fractional:
            raise InputError("--fractional needs a --device")
        return engine.circuit(cycles)
    device = device.with_fractional_drive() if args.fractional else device
    cycle = read_cycle(engine, cycles)
    device = choose_lanes(cycle, device, args.parallel)
    lanes = [lower(cycle, device.lane(number)) for number in range(device.lane_count if on_chip else 1)]
    if len(lanes) * cycles > _MOST_CYCLES["qasm3"]:
        raise InputError(
            f"{len(lanes)} lanes allow {_MOST_CYCLES['qasm3'] // len(lanes):,} cycles, got {cycles:,}"
        )
    where = ", ".join(str(list(lane.layout)) for lane in lanes)
    tell(f"On qubits {where} of {device.name}, the ancilla last.")
    if len(lanes) < device.lane_count:
        tell(f"This is the first of {device.lane_count} lanes. The formats qasm3 and qpy hold them all.")
    circuits = [lane.cycle.repeat(cycles) for lane in lanes]
    if not on_chip:
        return circuits[0]
    if kind == "qasm3" and len(lanes) > 1:
        tell(
            "Here each lane has registers of its own, since Qiskit cannot load OpenQASM that tests two bits "
            "of a shared one. That takes many more of IBM's broadcasts, so a submission shares them, as "
            "the format qpy does."
        )
    chip = side_by_side(circuits, device if device.lanes else lanes[0].device)
    return chip if kind == "qasm3" else with_shared_registers(chip)


def _serialised(circuit: QuantumCircuit, kind: str) -> bytes:
    from qiskit import qasm3, qpy

    from qengine.report import diagram

    if kind == "qpy":
        binary = io.BytesIO()
        qpy.dump(circuit, binary)
        return binary.getvalue()
    if kind == "text":
        return diagram.as_text(circuit).encode()
    program: str = qasm3.dumps(circuit)
    return program.encode() if kind == "qasm3" else diagram.as_picture(circuit, kind, program)


def _printable(text: str) -> bool:
    try:
        text.encode(sys.stdout.encoding or "utf-8")
    except UnicodeEncodeError:
        return False
    return True
