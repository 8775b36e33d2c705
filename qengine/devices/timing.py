"""How long a circuit takes on a device. Qiskit's own estimate refuses an `if`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qengine.devices.calibration import Calibration
from qengine.devices.device import Device
from qengine.devices.sources import MEASURE_RESET, MID_CIRCUIT_MEASURE
from qengine.engines.circuits import walk
from qengine.errors import NotApplicableError

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, Delay, QuantumCircuit

_NANOSECONDS_PER_UNIT = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0, "ps": 1e-3}
_MEASUREMENTS = ("measure", MID_CIRCUIT_MEASURE, "measure_reset", MEASURE_RESET)
_RESETS = ("reset", "reset_2")


def duration_ns(circuit: QuantumCircuit, device: Device, layout: Sequence[int] | None = None) -> float:
    """Return the duration of one shot in ns, if every `if` is taken.

    Each instruction starts as soon as its qubits are free. The first `if` after a measurement makes all
    qubits wait for the broadcast of the results.

    Args:
        circuit: A circuit in native gates.
        device: The device that gives the durations.
        layout: The physical qubit of each of the circuit's qubits, or None if it is on the chip already.
    """
    busy_until = dict.fromkeys(layout or device.calibration.qubits, 0.0)
    needs_broadcast = True
    for step, qubits in walk(circuit, layout):
        if step.is_control_flow():
            if needs_broadcast:
                arrival = max(busy_until.values()) + device.feedforward_ns
                busy_until = dict.fromkeys(busy_until, arrival)
            needs_broadcast = False
        elif qubits:
            start = max(busy_until[qubit] for qubit in qubits)
            end = start + _instruction_ns(step, qubits, device.calibration)
            busy_until.update(dict.fromkeys(qubits, end))
            if step.name in _MEASUREMENTS:
                needs_broadcast = True
    return max(busy_until.values())


def delay_ns(delay: Delay) -> float:
    """Return the duration of a delay in ns, or raise a `NotApplicableError` if it is not a fixed time."""
    if delay.unit not in _NANOSECONDS_PER_UNIT:
        raise NotApplicableError(f"a delay needs a fixed length in s, ms, us or ns, not in {delay.unit!r}")
    return float(delay.duration) * _NANOSECONDS_PER_UNIT[delay.unit]


def _instruction_ns(step: CircuitInstruction, qubits: Sequence[int], calibration: Calibration) -> float:
    name = step.name
    first_qubit = calibration.qubits[qubits[0]]
    if name in ("barrier", "rz"):
        return 0.0
    if name in _MEASUREMENTS:
        return first_qubit.measure_ns
    if name in _RESETS:
        return first_qubit.reset_ns
    if name == "delay":
        return delay_ns(step.operation)
    if len(qubits) == 2:
        return calibration.pairs[qubits[0], qubits[1]].two_qubit_gate_ns
    return first_qubit.gate_ns
