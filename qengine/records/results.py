"""Packed records from the results that Qiskit returns for an engine's circuit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.records.arrays import Symbols
from qengine.records.circuit_engine import check_circuit_engines, engine_in
from qengine.records.dashboard import circuit_results, refuse_dry_run
from qengine.records.mending import CircuitShots, Seeds, mended
from qengine.records.packing import from_measured, pack, row_bytes, unpack
from qengine.records.registers import record_positions
from qengine.records.repeats import are_same_shots, kinds_of, stand_together
from qengine.storage.batch import Batch, Packed, Stretch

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


class _MeasuredShots(NamedTuple):
    bits: Packed
    in_order: bool
    note: str = ""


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
    lane_counts = sorted({circuit.lanes for circuit in circuits})
    if len(lane_counts) != 1:
        raise InputError(
            f"the circuits of the result have {lane_counts} lanes; read each on its own, and add the records"
        )
    lanes = lane_counts[0]
    if lanes > 1 and cycles == 1:  # Qiskit also gives the name c1 to a register that a user left unnamed
        notes.append(
            f"The register c1 was read as one cycle on {lanes} lanes, not as {lanes} cycles of one shot."
        )
    notes += dict.fromkeys(circuit.note for circuit in circuits if circuit.note)
    notes += check_circuit_engines(engine, [circuit.engine for circuit in circuits if circuit.engine])

    # Whatever is repeated or sorted, it is whole executions.
    executions = mended(circuits, engine, lanes * cycles)
    packed = executions.packed
    seeds = executions.seeds
    if lanes > 1:
        packed = pack(unpack(packed, lanes * cycles).reshape(-1, cycles))
        seeds = tuple(_for_lanes(of_circuit, lanes) for of_circuit in seeds)
    return ResultShots(
        batch=Batch.of(packed, stretch=Stretch(lanes=tuple(range(lanes)))),
        cycles=cycles,
        notes=notes + executions.notes,
        ordered=executions.ordered,
        simulated=all(circuit.simulated for circuit in circuits),
        seeds=seeds,
    )


def _for_lanes(seeds: Seeds, lanes: int) -> Seeds:
    """Return the seeds of some executions as those of their shots, which share them."""
    return Seeds(seeds.first_shot * lanes, seeds.shots * lanes, seeds.first_seed, seeds.among or seeds.shots)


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
    positions = record_positions((name, getattr(bits, "num_bits", 0)) for name, bits in registers.items())
    if len({bits.array.shape for bits in registers.values()}) > 1:
        raise InputError("the registers of the result differ in their number of shots")
    by_register = [_symbols_in(bits) for bits in registers.values()]
    if len(by_register) > 1 and all(map(_is_sorted_alone, by_register)):
        raise InputError(
            "each register is sorted on its own, as from counts of single registers, so the cycles of a "
            "shot no longer belong together; use the counts of all registers at once"
        )
    symbols = np.concatenate(by_register, axis=1)[:, positions.ravel()]
    lanes, cycles = positions.shape
    packed = from_measured(pack(symbols), engine, cycles, lanes)
    parameter_sets = max(pub.data[next(iter(registers))].size, 1)
    simulated = "simulator_metadata" in pub.metadata
    for rows in np.split(packed, parameter_sets):
        yield CircuitShots(cycles, rows, engine_in(metadata), simulated=simulated, lanes=lanes)


def _symbols_in(register: BitArray) -> Symbols:
    """Return the pairs of bits in a register, of shape (executions, pairs). Its bytes are big-endian."""
    rows = register.array.reshape(-1, register.array.shape[-1])
    return unpack(rows[:, ::-1], register.num_bits // 2)


def _is_sorted_alone(symbols: Symbols) -> bool:
    """Return whether the equal values of one register are all adjacent, and it has more than two values."""
    values = symbols[:, 0] if symbols.shape[1] == 1 else kinds_of(symbols)
    return stand_together(values) and len(np.unique(values)) > 2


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
    registers = header.get("creg_sizes", [])
    positions = record_positions(registers)
    lanes, cycles = positions.shape
    if cycles > 1 and (np.diff(positions) < 0).all():
        raise InputError(
            "the registers of the circuit are in reverse order, as after reverse_bits(), which also "
            "exchanges the two bits of each; run engine.circuit(cycles) as it is"
        )
    qubits = dict(header.get("qreg_sizes", []))
    if qubits.keys() == {"q", "ancilla"} and qubits["q"] != engine.qubits:
        raise InputError(
            f"the circuit had {qubits['q']} working qubit(s) and {type(engine).__name__} has "
            f"{engine.qubits}; pass the engine that made the circuit"
        )
    shots = _shots_in(experiment.data.to_dict(), positions.size)
    measured = shots.bits
    if (np.diff(positions.ravel()) != 1).any():
        measured = pack(unpack(measured, positions.size)[:, positions.ravel()])
    # With shot branching, Aer returns its memory grouped by branch.
    is_branched = getattr(experiment, "metadata", {}).get("shot_branching_enabled", False)
    return CircuitShots(
        cycles,
        from_measured(measured, engine, cycles, lanes),
        engine_in(header.get("metadata")),
        seed=getattr(experiment, "seed_simulator", None),
        in_order=shots.in_order and not is_branched,
        simulated=hasattr(experiment, "seed_simulator"),
        lanes=lanes,
        note=shots.note,
    )


def _shots_in(data: Mapping[str, Any], cycles: int) -> _MeasuredShots:
    """Return the shots of a result's memory, or of its counts if it has no memory or they contradict it."""
    if "memory" not in data:
        if "counts" not in data:
            raise InputError("the result holds neither memory nor counts")
        return _MeasuredShots(_from_counts(data["counts"], cycles), in_order=False)
    memory = _measured(data["memory"], cycles)
    if not data.get("counts"):
        return _MeasuredShots(memory, in_order=True)
    if sum(data["counts"].values()) != len(memory):
        note = "The result's memory and its counts differ in their number of shots. The memory was used."
        return _MeasuredShots(memory, in_order=True, note=note)

    counted = _from_counts(data["counts"], cycles)
    if are_same_shots(memory, counted):
        return _MeasuredShots(memory, in_order=True)
    # Qiskit's marginal_counts gets the counts right, but reverses the bits of the memory and shifts some of
    # them.
    note = (
        "The result's memory contradicts its counts, as after marginal_counts. The counts were used, so the "
        "order of the shots is lost. To keep it, read the whole result, and select records[:, :cycles]."
    )
    return _MeasuredShots(counted, in_order=False, note=note)


def _from_counts(counts: Mapping[object, object], cycles: int) -> Packed:
    repeats = [checks.integer("a count", count, 0, checks.MAX_SHOTS) for count in counts.values()]
    return np.repeat(_measured(counts, cycles), repeats, axis=0)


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
