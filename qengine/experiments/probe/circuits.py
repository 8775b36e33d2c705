"""The circuits of a probe, and the counts that are taken from their bits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qengine.backends.base import Ready
from qengine.engines.base import BaseEngine, read_cycle, state_after, step_table
from qengine.engines.cycle import DRIVE, Cycle, blank_circuit, copy_onto, register_name
from qengine.engines.symbols import SYMBOLS
from qengine.errors import NotApplicableError
from qengine.storage.batch import Batch, Summary

if TYPE_CHECKING:
    from qiskit import ClassicalRegister, QuantumCircuit

#: A circuit is known by its cycle and by whether it includes that cycle's drive. Cycle 0 stands for the
#: calibration, whose "drive" is an X gate.
Stop = tuple[int, bool]
CALIBRATION = 0


def stops_for(cycles: Sequence[int]) -> list[Stop]:
    return [(cycle, driven) for cycle in (*cycles, CALIBRATION) for driven in (False, True)]


def energy_qubits(engine: BaseEngine) -> list[int]:
    """Those that hold the engine's energy, its main one last."""
    return [*sorted(set(engine.counted_energy.weights) - {engine.energy_qubit}), engine.energy_qubit]


def name_of(stop: Stop) -> str:
    cycle, driven = stop
    return f"cycle-{cycle}-{'after' if driven else 'before'}" if cycle else "excited" if driven else "ground"


def cycle_with_drive(engine: BaseEngine, cycles: int) -> Cycle:
    cycle = read_cycle(engine, cycles)
    if DRIVE not in cycle.stages:
        raise NotApplicableError(f"a probe measures the work of the stage named '{DRIVE}', and there is none")
    return cycle


def with_drive_reversed(engine: BaseEngine) -> BaseEngine:
    """The same engine, with the inverse of its drive in every cycle."""
    from qiskit.circuit.exceptions import CircuitError

    def extract(self: BaseEngine, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        forward = circuit.copy_empty_like()
        getattr(type(engine), DRIVE)(self, forward, record)
        circuit.compose(forward.inverse(), inplace=True)

    reverse: BaseEngine = object.__new__(type(type(engine).__name__, (type(engine),), {DRIVE: extract}))
    vars(reverse).update(vars(engine))
    # Compared at an angle where the drive does something. A condition or a measurement has no inverse.
    with suppress(CircuitError):
        forward, back = (cycle_with_drive(one.replace(theta=1), 1).stages[DRIVE] for one in (engine, reverse))
        if forward != back:
            return reverse
    raise NotApplicableError(
        f"reverse_drive needs a drive that turns one way or the other, and that of {type(engine).__name__} "
        "is its own inverse or has none"
    )


def probe_circuit(cycle: Cycle, ready: Ready, qubits: Sequence[int], stop: Stop) -> QuantumCircuit:
    """The engine up to a stop, and then a measurement of `qubits` into the last classical bits."""
    from qiskit import ClassicalRegister

    number, driven = stop
    if number == CALIBRATION:
        circuit, excite = blank_circuit(cycle.qubits, 0), blank_circuit(cycle.qubits)
        excite.x(qubits)
        copy_onto(circuit, ready(excite).data if driven else [], {})
    else:
        circuit = cycle.repeat(number - 1)
        stages = _last_stages(cycle, driven)
        record = ClassicalRegister(2, register_name(number))
        if any(instruction.clbits for stage in stages for instruction in stage.data):
            circuit.add_register(record)
        for stage in stages:
            circuit.barrier()
            copy_onto(circuit, stage.data, {stage.cregs[0]: record})
    circuit.add_register(ClassicalRegister(len(qubits), "energy"))
    circuit.barrier()
    circuit.measure(qubits, circuit.cregs[-1])
    return circuit


def _last_stages(cycle: Cycle, driven: bool) -> list[QuantumCircuit]:
    stages = [cycle.stages[name] for name in list(cycle.stages)[: list(cycle.stages).index(DRIVE)]]
    return [*stages, cycle.stages[DRIVE] if driven else _waits_only(cycle.stages[DRIVE])]


def _waits_only(drive: QuantumCircuit) -> QuantumCircuit:
    """The drive's conditions with nothing to do. Decay while the controller decides them is not work."""
    idle = drive.copy_empty_like()
    for instruction in drive.data:
        if instruction.name == "if_else":
            with idle.if_test(instruction.operation.condition):
                idle.rz(0, instruction.qubits)
    return idle


def counter(engine: BaseEngine, cycle: Cycle, stop: Stop) -> Callable[[Batch], Summary]:
    """Counts a stop's shots, those read as excited, and those with a step of −1, 0 and 1."""
    (number, driven), table, qubits = stop, step_table(engine), len(energy_qubits(engine))
    if number == CALIBRATION:
        return partial(_count, number, 0, qubits, None, engine.lucky_bit)
    last = [(stage, one) for stage in _last_stages(cycle, driven) for one in stage.data if one.clbits]
    measured = {stage.find_bit(one.clbits[0]).index for stage, one in last if one.name == "measure"}
    # The step is known only if the circuit has measured every bit of its last cycle that it depends on.
    shown = all((table == table[:, np.arange(SYMBOLS) ^ (1 << bit)]).all() for bit in {0, 1} - measured)
    recorded = 2 * (number if last else number - 1)
    return partial(_count, number, recorded, qubits, table if shown else None, engine.lucky_bit)


def _count(
    number: int, recorded: int, qubits: int, table: NDArray[np.int8] | None, lucky_bit: int, batch: Batch
) -> Summary:
    """The classical bits are so many `recorded` ones, and then those of the energy's `qubits`."""
    bits, steps = np.unpackbits(batch.read(), axis=1, count=recorded + qubits, bitorder="little"), [0, 0, 0]
    if table is not None:
        # A cycle "+" before the first, and room for a register that the circuit stops short of.
        padded = np.pad(bits[:, :recorded], ((0, 0), (2, 2)))[:, 2 * number - 2 : 2 * number + 2]
        previous, current = ((padded[:, ::2] + 2 * padded[:, 1::2]) ^ lucky_bit).T
        steps = np.bincount(table[state_after(previous).astype(int), current] + 1, minlength=3).tolist()
    joint: list[int] = []
    if qubits > 1:
        joint = np.bincount(bits[:, recorded:] @ 2 ** np.arange(qubits), minlength=2**qubits).tolist()
    return {"counts": np.array([len(bits), int(bits[:, -1].sum()), *steps, *joint])}
