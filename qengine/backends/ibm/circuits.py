"""The circuits of tasks, as hardware runs them. A plan and a submission both start here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qengine.backends.base import Task
from qengine.backends.ibm import limits
from qengine.devices.calibration import MID_CIRCUIT_MEASURE
from qengine.devices.device import Device
from qengine.devices.lowering import Lowered, lower
from qengine.engines.base import read_cycle, step_table

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.transpiler import Target


@dataclass(frozen=True)
class Native:
    lowered: Lowered
    #: On the qubits of `lowered.cycle`.
    circuit: QuantumCircuit
    #: The QPU time of one shot.
    seconds: float


def check_tasks(tasks: Sequence[Task]) -> None:
    """Refuse what no device could run, before any login and before any long circuit is built."""
    for task in tasks:
        step_table(task.engine)
    limits.check_cycles([(read_cycle(task.engine, task.cycles), task.cycles) for task in tasks])


def native_circuits(tasks: Sequence[Task], device: Device) -> list[Native]:
    limits.check_feed_forward(device)
    found = []
    for task in tasks:
        lowered = lower(read_cycle(task.engine, task.cycles), device)
        circuit = (
            task.build(lowered.cycle, lambda gates: gates)
            if task.build
            else lowered.cycle.repeat(task.cycles)
        )
        found.append(Native(lowered, circuit, limits.shot_seconds(circuit, lowered)))
    return found


def submitted(native: Native, target: Target) -> QuantumCircuit:
    circuit = native.lowered.on_chip(native.circuit)
    if MID_CIRCUIT_MEASURE not in target:
        return circuit
    from qiskit_ibm_runtime.transpiler.passes import ConvertToMidCircuitMeasure

    return ConvertToMidCircuitMeasure(target)(circuit)
