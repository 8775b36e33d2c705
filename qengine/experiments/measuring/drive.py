"""The stages of a cycle up to its drive, for circuits that stop there to read the energy."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.cycle import DRIVE, Cycle
from qengine.errors import NotApplicableError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qengine.engines.cycle import Stages


def energy_qubits(engine: BaseEngine) -> list[int]:
    """Return the qubits that hold the engine's energy, with its main one last."""
    others = set(engine.counted_energy.weights) - {engine.energy_qubit}
    return [*sorted(others), engine.energy_qubit]


def cycle_with_drive(engine: BaseEngine, cycles: int) -> Cycle:
    """Return the engine's cycle, and refuse one that has no drive."""
    cycle = read_cycle(engine, cycles)
    if DRIVE not in cycle.stages:
        raise NotApplicableError(f"the measured work is that of the stage named '{DRIVE}', and there is none")
    return cycle


def until_the_drive(cycle: Cycle, driven: bool) -> Stages:
    """Return the stages before the drive, and then the drive if `driven`, or else only its wait."""
    stages = {}
    for name, stage in cycle.stages.items():
        if name == DRIVE:
            break
        stages[name] = stage
    if driven:
        stages[DRIVE] = cycle.stages[DRIVE]
    else:
        stages["wait"] = _waits_only(cycle.stages[DRIVE])
    return stages


def _waits_only(drive: QuantumCircuit) -> QuantumCircuit:
    """The drive's conditions with nothing to do. Decay while the controller decides them is not work."""
    idle = drive.copy_empty_like()
    for instruction in drive.data:
        if instruction.name == "if_else":
            with idle.if_test(instruction.operation.condition):
                idle.rz(0, instruction.qubits)
    return idle


def measured_bits(stages: Stages) -> int:
    """Return the mask of the record's bits that these stages write."""
    mask = 0
    for stage in stages.values():
        for instruction in stage.data:
            if instruction.name == "measure":
                mask |= 1 << stage.find_bit(instruction.clbits[0]).index
    return mask
