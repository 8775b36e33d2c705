"""The command `qengine circuit`, which prints or saves an engine's circuit as a drawing or a program."""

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

    from qengine.devices.device import Device
    from qengine.devices.lanes import Parallel

#: The most cycles in each format. In a program, the limit is on the sum over all lanes.
_MAX_CYCLES = {"text": 100, "qasm3": 10_000, "qpy": 10_000, "svg": 20, "png": 20, "pdf": 20}
_FORMAT_OF_SUFFIX = {
    "": "text",
    ".txt": "text",
    ".qasm": "qasm3",
    **{f".{name}": name for name in _MAX_CYCLES},
}
_PROGRAM_FORMATS = ("qasm3", "qpy")
_BINARY_FORMATS = ("qpy", "png", "pdf")
#: The suffixes of other file formats, besides those that `mimetypes` knows.
_OTHER_SUFFIXES = (".npy", ".npz", ".gz", ".xlsx", ".docx", ".webp", ".toml", ".ipynb")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine circuit`."""
    options.add_engine(parser)
    options.add_twirl(parser)
    options.add_cycles(parser, default=2)
    options.add_device(parser)
    options.add_parallel(parser)
    options.add_fractional(parser)
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=list(_MAX_CYCLES),
        help="the format to write (default: that of the suffix of --out, or text)",
    )
    parser.add_argument("--out", metavar="FILE", help="write to this file instead of standard output")
    options.add_json(parser)
    parser.epilog = (
        "With --device, the circuit is in that device's native gates. A drawing shows one lane only."
    )


def main(args: argparse.Namespace) -> None:
    """Write the circuit to `--out`, or print it."""
    from qengine.report.diagram import in_ascii
    from qengine.storage.folder import check_not_stored

    engine = options.engine_from(args)
    out = None if args.out is None else as_path("out", args.out)
    if out is not None and out.is_dir():
        raise InputError(f"--out must be a file, and {out} is a folder")
    file_format = _choose_format(args.format, out)
    cycles = checks.integer(f"cycles, in the format {file_format},", args.cycles, 1, _MAX_CYCLES[file_format])
    if file_format in _BINARY_FORMATS and out is None and (args.json or sys.stdout.isatty()):
        raise InputError(f"{file_format} is a binary format; name a file for it with --out")
    if out is not None:
        check_not_stored(out)

    circuit = _circuit(engine, cycles, args, file_format)
    content = _serialised(circuit, file_format)
    if out is not None:
        make_folder(out.parent)
        write_atomically(out, content)
    if args.json:
        print_json(
            {
                "engine": engine_to_dict(engine),
                "cycles": cycles,
                "operations": circuit.count_ops(),
                "format": file_format,
                "file": out,
                "circuit": None if out else content.decode(),
            }
        )
    elif out is not None:
        tell(f"Wrote {out}")
    elif file_format == "text":
        drawing = content.decode()
        print(drawing if _console_can_show(drawing) else in_ascii(drawing), end="")
    else:
        sys.stdout.buffer.write(content)


def _choose_format(requested: str | None, out: Path | None) -> str:
    """Return the format of `--format` or of the file's suffix, and refuse a suffix of another format."""
    suffix = out.suffix.lower() if out else ""
    suffix_format = _FORMAT_OF_SUFFIX.get(suffix)
    if requested is None:
        if suffix_format is None:
            raise InputError(
                f"a circuit cannot be written as {suffix}; end --out in .txt, .qasm, .qpy, .svg, .png or .pdf"
            )
        return suffix_format
    if not suffix:
        return requested
    if suffix_format is None:
        is_allowed = suffix not in mimetypes.types_map and suffix not in _OTHER_SUFFIXES
    elif suffix_format == "text":
        is_allowed = requested not in _BINARY_FORMATS
    else:
        is_allowed = requested == suffix_format
    if not is_allowed:
        raise InputError(
            f"--format {requested} does not go with a file that ends in {suffix}; change one of them"
        )
    return requested


def _circuit(engine: BaseEngine, cycles: int, args: argparse.Namespace, file_format: str) -> QuantumCircuit:
    """Return the engine's own circuit, or with `--device`, its translation into native gates."""
    from qengine.devices.loading import optional_device

    device = optional_device(args.device, args.qubits)
    if device is None:
        if args.parallel is not None:
            raise InputError("--parallel needs a --device, whose qubits the lanes share")
        if args.fractional:
            raise InputError("--fractional needs a --device")
        return engine.circuit(cycles)
    if args.fractional:
        device = device.with_fractional_drive()
    return _native_circuit(engine, cycles, device, args.parallel, file_format)


def _native_circuit(
    engine: BaseEngine, cycles: int, chip: Device, parallel: Parallel | None, file_format: str
) -> QuantumCircuit:
    """Return the circuit in native gates. A program has every lane and qubit, and a drawing only one lane."""
    from qengine.devices.chip_circuit import side_by_side
    from qengine.devices.lanes import choose_lanes
    from qengine.devices.lowering import lower

    is_program = file_format in _PROGRAM_FORMATS
    cycle = read_cycle(engine, cycles)
    device = choose_lanes(cycle, chip, parallel)
    lane_count = device.lane_count if is_program else 1
    lanes = [lower(cycle, device.lane(number)) for number in range(lane_count)]
    max_cycles = _MAX_CYCLES["qasm3"] // lane_count
    if cycles > max_cycles:
        raise InputError(f"{lane_count} lanes allow {max_cycles:,} cycles, got {cycles:,}")

    layouts = ", ".join(str(list(lane.layout)) for lane in lanes)
    tell(f"On qubits {layouts} of {device.name}, the ancilla last.")
    if lane_count < device.lane_count:
        tell(f"This is the first of {device.lane_count} lanes. The formats qasm3 and qpy hold them all.")
    lane_circuits = [lane.cycle.repeat(cycles) for lane in lanes]
    if not is_program:
        return lane_circuits[0]
    if file_format == "qasm3" and lane_count > 1:
        tell(
            "Here each lane has registers of its own, since Qiskit cannot load OpenQASM that tests two bits "
            "of a shared register. Separate registers need many more of IBM's broadcasts, so a submission "
            "shares them, as the format qpy does."
        )
    chip = device if device.lanes else lanes[0].device
    return side_by_side(lane_circuits, chip, shared_registers=file_format != "qasm3")


def _serialised(circuit: QuantumCircuit, file_format: str) -> bytes:
    from qiskit import qasm3, qpy

    from qengine.report import diagram

    if file_format == "qpy":
        buffer = io.BytesIO()
        qpy.dump(circuit, buffer)
        return buffer.getvalue()
    if file_format == "text":
        return diagram.as_text(circuit).encode()
    program: str = qasm3.dumps(circuit)
    if file_format == "qasm3":
        return program.encode()
    return diagram.as_picture(circuit, file_format, program)


def _console_can_show(text: str) -> bool:
    try:
        text.encode(sys.stdout.encoding or "utf-8")
    except UnicodeEncodeError:
        return False
    return True
