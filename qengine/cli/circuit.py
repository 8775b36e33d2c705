"""`qengine circuit`."""

import argparse
import io
import sys
from typing import TYPE_CHECKING

from qengine import checks
from qengine.cli import options
from qengine.cli.output import print_json, tell
from qengine.engines.base import engine_to_dict, read_cycle
from qengine.errors import InputError
from qengine.files import as_path, make_folder, write_atomically

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_MOST_CYCLES = {"text": 100, "qasm3": 10_000, "qpy": 10_000, "svg": 20}
_FORMAT_OF_ENDING = {".qasm": "qasm3", ".qasm3": "qasm3", ".qpy": "qpy", ".svg": "svg"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_engine(parser)
    options.add_cycles(parser, default=2)
    options.add_device(parser)
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=list(_MOST_CYCLES),
        help="default: by the ending of --out, or text",
    )
    parser.add_argument("--out", metavar="FILE", help="write to a file, and not to standard output")
    options.add_json(parser)
    parser.epilog = "With --device, the circuit is in that device's native gates."


def main(args: argparse.Namespace) -> None:
    from qengine.devices.config import optional_device
    from qengine.devices.lowering import lower
    from qengine.storage.folder import check_not_stored

    engine, device = options.engine_from(args), optional_device(args.device, args.qubits)
    out = None if args.out is None else as_path("out", args.out)
    ending = out.suffix.lower() if out else ""
    kind = args.format or _FORMAT_OF_ENDING.get(ending, "text")
    cycles = checks.integer(f"cycles, in the format {kind},", args.cycles, 1, _MOST_CYCLES[kind])
    if kind == "qpy" and out is None and (args.json or sys.stdout.isatty()):
        raise InputError("qpy is a binary format; name a file for it with --out")
    if out is not None:
        if out.is_dir():
            raise InputError(f"--out must be a file, and {out} is a folder")
        check_not_stored(out)
        make_folder(out.parent)

    if device is None:
        circuit = engine.circuit(cycles)
    else:
        lowered = lower(read_cycle(engine, cycles), device)
        circuit = lowered.cycle.repeat(cycles)
        tell(f"On qubits {list(lowered.layout)} of {device.name}, the ancilla last.")
        if kind in ("qasm3", "qpy"):  # a drawing has no room for the idle qubits
            circuit = lowered.on_chip(circuit)
    content = _serialised(circuit, kind)

    if out is not None:
        write_atomically(out, content)
    if args.json:
        described = {"engine": engine_to_dict(engine), "cycles": cycles, "operations": circuit.count_ops()}
        print_json({**described, "format": kind, "file": out, "circuit": None if out else content})
    elif out is not None:
        tell(f"Wrote {out}")
    elif isinstance(content, bytes):
        sys.stdout.buffer.write(content)
    else:
        print(content, end="")


def _serialised(circuit: "QuantumCircuit", kind: str) -> str | bytes:
    from qiskit import qasm3, qpy

    if kind == "qpy":
        binary = io.BytesIO()
        qpy.dump(circuit, binary)
        return binary.getvalue()
    if kind == "text":
        lines = str(circuit.draw("text", fold=110, idle_wires=True)).splitlines()
        return "".join(line.rstrip() + "\n" for line in lines)
    program: str = qasm3.dumps(circuit)
    if kind == "qasm3":
        return program
    from qengine.report.svg import circuit_svg

    return circuit_svg(circuit, description=program, fold=32)
