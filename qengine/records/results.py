"""Packed records from the results that Qiskit returns for an engine's circuit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from qengine.engines import BaseEngine
from qengine.engines.cycle import register_name
from qengine.errors import InputError
from qengine.records.packing import Packed, from_hex, from_measured, pack

if TYPE_CHECKING:
    from qiskit.primitives import BitArray, PrimitiveResult, PubResult
    from qiskit.result import Result
    from qiskit.result.models import ExperimentResult

    JobResult = Result | PrimitiveResult | PubResult


def read_result(engine: BaseEngine, result: JobResult) -> tuple[int, list[Packed]]:
    """The number of cycles, and a packed array for each circuit in a backend's or a Sampler's result."""
    from qiskit.primitives import PrimitiveResult, PubResult
    from qiskit.result import Result

    if isinstance(result, Result):
        if not result.success:
            raise InputError(f"the result holds no records, since its job failed: {result.status}")
        parts = [_from_experiment(engine, experiment) for experiment in result.results]
    elif isinstance(result, PrimitiveResult | PubResult):
        pubs = [result] if isinstance(result, PubResult) else result
        parts = [from_bit_arrays(engine, dict(pub.data.items())) for pub in pubs]
    else:
        raise InputError(
            f"result must be what job.result() returns on Aer or a Sampler, got {type(result).__name__}"
        )
    lengths = sorted({cycles for cycles, _ in parts})
    if len(lengths) != 1:
        raise InputError(f"the result must hold circuits of one length, but they have {lengths} cycles")
    return lengths[0], [packed for _, packed in parts]


def from_bit_arrays(engine: BaseEngine, registers: Mapping[str, BitArray]) -> tuple[int, Packed]:
    """From a Sampler's `BitArray` for each register name."""
    names = _check_registers((name, getattr(bits, "num_bits", 0)) for name, bits in registers.items())
    # A two-bit BitArray has one byte for each shot, whose value is that of the register.
    values = np.stack([registers[name].array.reshape(-1) for name in names], axis=1)
    return len(names), from_measured(pack(values & 3), engine, len(names))


def _from_experiment(engine: BaseEngine, experiment: ExperimentResult) -> tuple[int, Packed]:
    registers = (experiment.header or {}).get("creg_sizes", [])
    names = _check_registers(registers)
    if names != [name for name, _ in registers]:
        raise InputError("the registers of the circuit are out of order; run engine.circuit(cycles) as it is")
    data = experiment.data.to_dict()
    if "memory" in data:
        return len(names), from_hex(data["memory"], engine, len(names))
    if "counts" not in data:
        raise InputError("the result holds neither memory nor counts")
    counts = data["counts"]
    rows = np.repeat(from_hex(list(counts), engine, len(names)), list(counts.values()), axis=0)
    # Counts put equal shots side by side, and error bars need the order to carry no information.
    return len(names), np.random.default_rng(0).permutation(rows)


def _check_registers(registers: Iterable[tuple[str, int]]) -> list[str]:
    """The register names in the order of the cycles."""
    sizes = dict(registers)
    names = [register_name(cycle + 1) for cycle in range(len(sizes))]
    if not sizes or sizes != dict.fromkeys(names, 2):
        raise InputError(
            "this is not the result of engine.circuit(cycles), which has two-bit registers c1, c2, …; "
            f"it has {', '.join(list(sizes)[:6]) or 'none'}{', …' if len(sizes) > 6 else ''}"
        )
    return names
