"""Packed records from the results that Qiskit returns for an engine's circuit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.records.circuit_engine import check_circuit_engines, engine_in
from qengine.records.dashboard import circuit_results, refuse_dry_run
from qengine.records.mending import CircuitShots, Seeds, mended
from qengine.records.packing import from_measured, pack, row_bytes
from qengine.records.registers import names_by_cycle
from qengine.records.repeats import stand_together
from qengine.storage.batch import Batch, Packed

if TYPE_CHECKING:
    from qiskit.primitives import BitArray, PrimitiveResult, PubResult
    from qiskit.result import Result
    from qiskit.result.models import ExperimentResult

    JobFiles: TypeAlias = str | PathLike[str] | dict[str, object]
    JobResult: TypeAlias = Result | PrimitiveResult | PubResult | BitArray | JobFiles | Sequence["JobResult"]


class ResultShots(NamedTuple):
    """The independent shots of a result."""

    #: The packed records.
    batch: Batch
    #: The length of a shot.
    cycles: int
    #: What was changed, and what is suspicious.
    notes: list[str]
    #: Whether the shots are in the order in which they ran.
    ordered: bool
    #: Whether the result says that a simulator drew them.
    simulated: bool
    #: The seeds that Aer drew them from, if they are known.
    seeds: tuple[Seeds, ...]


def read_result(engine: BaseEngine, result: JobResult) -> ResultShots:
    """Return the independent shots of a result. `Records.from_result` lists the forms that it may have."""
    notes: list[str] = []
    content: object = result
    if isinstance(result, str | PathLike | dict):
        content, notes = circuit_results(result)
    circuits = [circuit for circuit in _circuits(engine, content) if len(circuit.packed)]
    if not circuits:
        raise InputError("the result holds no shots")
    lengths = sorted({circuit.cycles for circuit in circuits})
    if len(lengths) != 1:
        raise InputError(f"the result must hold circuits of one length, but they have {lengths} cycles")
    cycles = checks.cycles(lengths[0])
    notes += check_circuit_engines(engine, [circuit.engine for circuit in circuits if circuit.engine])
    shots = mended(circuits, engine, cycles)
    simulated = all(circuit.simulated for circuit in circuits)
    return ResultShots(
        Batch.of(shots.packed), cycles, notes + shots.notes, shots.ordered, simulated, shots.seeds
    )


def _circuits(engine: BaseEngine, result: object) -> Iterator[CircuitShots]:
    """Yield the shots of each circuit that ran, and of each set of values of its parameters."""
    from qiskit.primitives import BitArray, PrimitiveResult, PubResult
    from qiskit.result import Result

    if isinstance(result, Result):
        if not result.success:
            raise InputError(f"the result holds no records, since its job failed: {result.status}")
        for experiment in result.results:
            yield _from_experiment(engine, experiment)
    elif isinstance(result, PubResult):
        yield from _from_pub(engine, result)
    elif isinstance(result, BitArray):
        yield from _from_joined_bits(engine, result)
    elif isinstance(result, PrimitiveResult | list | tuple):
        for item in result:
            yield from _circuits(engine, item)
    else:
        raise InputError(
            f"result must be what job.result() returns on Aer or a Sampler, got {type(result).__name__}"
        )


def _from_pub(engine: BaseEngine, pub: PubResult) -> Iterator[CircuitShots]:
    """Yield the shots of a Sampler's result for one circuit, which has a `BitArray` for each register."""
    metadata = pub.metadata.get("circuit_metadata")
    refuse_dry_run(metadata, "the result")
    registers = dict(pub.data.items())
    names = names_by_cycle((name, getattr(bits, "num_bits", 0)) for name, bits in registers.items())
    if len({registers[name].array.shape for name in names}) > 1:
        raise InputError("the registers of the result differ in their number of shots")
    # A two-bit BitArray has one byte for each shot, whose value is that of the register.
    symbols = np.stack([registers[name].array.reshape(-1) for name in names], axis=1) & 3
    if len(names) > 1 and all(stand_together(column) and len(set(column)) > 2 for column in symbols.T):
        raise InputError(
            "each register is sorted on its own, as from counts of single registers, so the cycles of a "
            "shot no longer belong together; use the counts of all registers at once"
        )
    cycles = len(names)
    packed = from_measured(pack(symbols), engine, cycles)
    parameter_sets = max(registers[names[0]].size, 1)
    simulated = "simulator_metadata" in pub.metadata
    for rows in np.split(packed, parameter_sets):
        yield CircuitShots(cycles, rows, engine_in(metadata), simulated=simulated)


def _from_joined_bits(engine: BaseEngine, bits: BitArray) -> Iterator[CircuitShots]:
    """Yield the shots in one `BitArray` of all the registers. Its bytes are big-endian."""
    if bits.num_bits % 2 or not bits.num_bits:
        raise InputError(
            f"a BitArray needs two bits for each cycle, got {bits.num_bits}; "
            "BitArray.from_counts drops leading zeros unless it is given num_bits"
        )
    cycles = bits.num_bits // 2
    for rows in bits.array.reshape(bits.size, bits.num_shots, row_bytes(cycles)):
        yield CircuitShots(cycles, from_measured(rows[:, ::-1], engine, cycles))


def _from_experiment(engine: BaseEngine, experiment: ExperimentResult) -> CircuitShots:
    """Return the shots of one circuit in a backend's `Result`."""
    header = experiment.header or {}
    data = experiment.data.to_dict()
    registers = header.get("creg_sizes", [])
    names = names_by_cycle(registers)
    if names != [name for name, _ in registers]:
        raise InputError("the registers of the circuit are out of order; run engine.circuit(cycles) as it is")
    cycles = len(names)
    qubits = dict(header.get("qreg_sizes", []))
    if qubits.keys() == {"q", "ancilla"} and qubits["q"] != engine.qubits:
        raise InputError(
            f"the circuit had {qubits['q']} working qubit(s) and {type(engine).__name__} has "
            f"{engine.qubits}; pass the engine that made the circuit"
        )
    if "memory" in data:
        measured = _measured(data["memory"], cycles)
    elif "counts" in data:
        counts = [checks.integer("a count", count, 0, checks.MAX_SHOTS) for count in data["counts"].values()]
        measured = np.repeat(_measured(data["counts"], cycles), counts, axis=0)
    else:
        raise InputError("the result holds neither memory nor counts")
    # With shot branching, Aer returns its memory grouped by branch.
    is_branched = getattr(experiment, "metadata", {}).get("shot_branching_enabled", False)
    return CircuitShots(
        cycles,
        from_measured(measured, engine, cycles),
        engine_in(header.get("metadata")),
        seed=getattr(experiment, "seed_simulator", None),
        in_order="memory" in data and not is_branched,
        simulated=hasattr(experiment, "seed_simulator"),
    )


def _measured(shots: Iterable[object], cycles: int) -> Packed:
    """Return the bits of shots, which are hexadecimal after 0x, or else binary with the first bit last."""
    rows = []
    for shot in shots:
        try:
            text = shot.replace(" ", "") if isinstance(shot, str) else bin(shot)  # type: ignore[arg-type]
            number = int(text, 16 if text[:2].lower() == "0x" else 2)
        except (TypeError, ValueError):
            raise InputError(
                f"a shot must be bits, such as '01 10' or '0x6', got {str(shot)[:40]!r}; "
                "the result of a measurement at level 0 or 1 must be classified first"
            ) from None
        if number >> (2 * cycles):
            raise InputError(f"the shot {str(shot)[:40]!r} has more than the circuit's {2 * cycles} bits")
        rows.append(number.to_bytes(row_bytes(cycles), "little"))
    return np.frombuffer(b"".join(rows), np.uint8).reshape(-1, row_bytes(cycles))
