"""Packed records from the results that Qiskit returns for an engine's circuit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from qengine import checks
from qengine.engines.base import BaseEngine, StoredEngine, engine_from_dict, engine_to_dict, step_table
from qengine.engines.cycle import register_name
from qengine.errors import InputError
from qengine.records.dashboard import circuit_results, refuse_dry_run
from qengine.records.independence import CircuitShots, Mended, mended, stand_together
from qengine.records.packing import from_measured, pack, row_bytes
from qengine.storage.batch import Packed

if TYPE_CHECKING:
    from qiskit.primitives import BitArray, PrimitiveResult, PubResult
    from qiskit.result import Result
    from qiskit.result.models import ExperimentResult

    JobFiles: TypeAlias = str | PathLike[str] | dict[str, object]
    JobResult: TypeAlias = Result | PrimitiveResult | PubResult | BitArray | JobFiles | Sequence["JobResult"]


def read_result(engine: BaseEngine, result: JobResult) -> tuple[int, Mended, bool]:
    """The number of cycles, the independent shots, and whether the result says that a simulator drew them."""
    read, notes = circuit_results(result) if isinstance(result, str | PathLike | dict) else (result, [])
    parts = [part for part in _parts(engine, read) if len(part.packed)]
    if not parts:
        raise InputError("the result holds no shots")
    lengths = sorted({part.cycles for part in parts})
    if len(lengths) != 1:
        raise InputError(f"the result must hold circuits of one length, but they have {lengths} cycles")
    cycles = checks.cycles(lengths[0])
    doubts = _check_engine(engine, parts)
    found = mended(parts, engine, cycles)
    return (
        cycles,
        found._replace(notes=[*notes, *doubts, *found.notes]),
        all(part.simulated for part in parts),
    )


def _from_bit_arrays(engine: BaseEngine, registers: Mapping[str, BitArray]) -> tuple[int, Packed]:
    """From a Sampler's `BitArray` for each register name."""
    names = _check_registers((name, getattr(bits, "num_bits", 0)) for name, bits in registers.items())
    if len({registers[name].array.shape for name in names}) > 1:
        raise InputError("the registers of the result differ in their number of shots")
    # A two-bit BitArray has one byte for each shot, whose value is that of the register.
    values = np.stack([registers[name].array.reshape(-1) for name in names], axis=1) & 3
    if len(names) > 1 and all(stand_together(column) and len(set(column)) > 2 for column in values.T):
        raise InputError(
            "each register is sorted on its own, as from counts of single registers, so the cycles of a "
            "shot no longer belong together; use the counts of all registers at once"
        )
    return len(names), from_measured(pack(values), engine, len(names))


def _parts(engine: BaseEngine, result: object) -> Iterator[CircuitShots]:
    """One for each circuit that ran, and for each set of values of its parameters."""
    from qiskit.primitives import BitArray, PrimitiveResult, PubResult
    from qiskit.result import Result

    if isinstance(result, Result):
        if not result.success:
            raise InputError(f"the result holds no records, since its job failed: {result.status}")
        yield from (_from_experiment(engine, experiment) for experiment in result.results)
    elif isinstance(result, PubResult):
        refuse_dry_run(result.metadata.get("circuit_metadata"), "the result")
        cycles, packed = _from_bit_arrays(engine, dict(result.data.items()))
        made_by = _engine_in(result.metadata.get("circuit_metadata"))
        settings = result.data[register_name(1)].size
        simulated = "simulator_metadata" in result.metadata
        yield from (
            CircuitShots(cycles, rows, made_by, simulated=simulated)
            for rows in np.split(packed, max(settings, 1))
        )
    elif isinstance(result, BitArray):
        if result.num_bits % 2 or not result.num_bits:
            raise InputError(
                f"a BitArray needs two bits for each cycle, got {result.num_bits}; "
                "BitArray.from_counts drops leading zeros unless it is given num_bits"
            )
        cycles = result.num_bits // 2
        for rows in result.array.reshape(result.size, result.num_shots, row_bytes(cycles)):
            yield CircuitShots(cycles, from_measured(rows[:, ::-1], engine, cycles))
    elif isinstance(result, PrimitiveResult | list | tuple):
        for item in result:
            yield from _parts(engine, item)
    else:
        raise InputError(
            f"result must be what job.result() returns on Aer or a Sampler, got {type(result).__name__}"
        )


def _from_experiment(engine: BaseEngine, experiment: ExperimentResult) -> CircuitShots:
    header, data = experiment.header or {}, experiment.data.to_dict()
    registers = header.get("creg_sizes", [])
    names = _check_registers(registers)
    if names != [name for name, _ in registers]:
        raise InputError("the registers of the circuit are out of order; run engine.circuit(cycles) as it is")
    qubits = dict(header.get("qreg_sizes", []))
    if qubits.keys() == {"q", "ancilla"} and qubits["q"] != engine.qubits:
        raise InputError(
            f"the circuit had {qubits['q']} working qubit(s) and {type(engine).__name__} has "
            f"{engine.qubits}; pass the engine that made the circuit"
        )
    if "memory" in data:
        measured = _measured(data["memory"], len(names))
    elif "counts" in data:
        counts = [checks.integer("a count", count, 0, checks.MAX_SHOTS) for count in data["counts"].values()]
        measured = np.repeat(_measured(data["counts"], len(names)), counts, axis=0)
    else:
        raise InputError("the result holds neither memory nor counts")
    branched = getattr(experiment, "metadata", {}).get("shot_branching_enabled", False)
    return CircuitShots(
        len(names),
        from_measured(measured, engine, len(names)),
        _engine_in(header.get("metadata")),
        seed=getattr(experiment, "seed_simulator", None),
        in_order="memory" in data and not branched,
        simulated=hasattr(experiment, "seed_simulator"),
    )


def _measured(shots: Iterable[object], cycles: int) -> Packed:
    """Shots as Qiskit reads them: hexadecimal after 0x, and else binary, with the first bit last."""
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
        if number >> 2 * cycles:
            raise InputError(f"the shot {str(shot)[:40]!r} has more than the circuit's {2 * cycles} bits")
        rows.append(number.to_bytes(row_bytes(cycles), "little"))
    return np.frombuffer(b"".join(rows), np.uint8).reshape(-1, row_bytes(cycles))


def _check_registers(registers: Iterable[tuple[str, int]]) -> list[str]:
    """The register names in the order of the cycles."""
    sizes = dict(registers)
    names = [register_name(cycle + 1) for cycle in range(len(sizes))]
    if sizes and sizes == dict.fromkeys(names, 2):
        return names
    listed = list(sizes) if len(sizes) <= 6 else [*list(sizes)[:3], "…", list(sizes)[-1]]
    fault = ""
    if foreign := [name for name in sizes if not name.removeprefix("c").isdecimal()]:
        fault = f". The register {foreign[0]} does not belong"
        fault += ": measure_all() adds it, and the circuit needs none" if foreign[0] == "meas" else ""
    elif absent := [name for name in names if name not in sizes]:
        fault = f". The register {absent[0]} is missing"
    elif wrong := [name for name in names if sizes[name] != 2]:
        fault = f". The register {wrong[0]} does not hold two bits"
    raise InputError(
        "this is not the result of engine.circuit(cycles), which has two-bit registers c1, c2, …; "
        f"it has {', '.join(listed) or 'none'}{fault}"
    )


def _engine_in(metadata: object) -> dict[str, object] | None:
    """What `engine.circuit` says of its engine, in the metadata that Qiskit hands through."""
    for key in ("qengine", "engine"):
        metadata = metadata.get(key) if isinstance(metadata, Mapping) else None
    return metadata if isinstance(metadata, dict) else None


def _check_engine(engine: BaseEngine, parts: Sequence[CircuitShots]) -> list[str]:
    """Refuse circuits whose bits this engine would misread, and note any other difference."""
    stated = [part.engine for part in parts if part.engine]
    if other := next((one for one in stated if not _agree(one, stated[0])), None):
        raise InputError(
            f"the result pools circuits of different engines, {_described(stated[0])} and "
            f"{_described(other)}; read each on its own, such as result[0] of a Sampler"
        )
    if not stated:
        return []
    with suppress(InputError):  # an engine that cannot be stored did not make these circuits
        if _agree(stated[0], engine_to_dict(engine)):
            return []
    maker = _built(stated[0])
    if maker and (maker.lucky_bit != engine.lucky_bit or (step_table(maker) != step_table(engine)).any()):
        raise InputError(
            f"the circuit was that of {maker!r}, whose records give other work than those of "
            f"{type(engine).__name__}; pass the engine that made the circuit"
        )
    return [
        f"The circuit was that of {_described(stated[0])}, but its records are read as those of {engine!r}."
    ]


def _agree(one: object, other: object) -> bool:
    """Up to the round-off between θ and p_jump, and to JSON's lists for tuples."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_agree(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_agree, one, other))
    if isinstance(one, int | float) and isinstance(other, int | float):
        return bool(np.isclose(one, other, rtol=1e-9, atol=1e-12))
    return one == other


def _built(stated: dict[str, object]) -> BaseEngine | None:
    try:
        return engine_from_dict(cast(StoredEngine, stated))
    except (InputError, KeyError, TypeError):  # its class is not defined here
        return None


def _described(stated: dict[str, object]) -> str:
    return repr(_built(stated) or stated)
