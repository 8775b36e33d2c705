"""One cycle in a device's native gates. Rehearsal, prediction and submission all start from it.

The cycle is transpiled once and then repeated, so every cycle has the same gates, and the drive
stays a stage of its own instead of merging with the gates around it.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from qengine.devices import schedule
from qengine.devices.calibration import QubitNoise
from qengine.devices.device import Device
from qengine.devices.layout import Edges, Layout, Placer
from qengine.devices.native import to_native
from qengine.devices.pulses import pulses_of, with_pulses_of
from qengine.devices.timing import duration_ns
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.cycle import Cycle, copy_onto, qubit_numbers
from qengine.errors import InputError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True)
class Lowered:
    """Qubit i of `cycle` is physical qubit `layout[i]`. `device` is restricted to those qubits."""

    cycle: Cycle
    device: Device
    layout: Layout

    @property
    def qubits(self) -> list[QubitNoise]:
        """The figures of each of the cycle's qubits in its role."""
        *working, ancilla = (self.device.calibration.qubits[qubit] for qubit in self.layout)
        return [*working, self.device.as_ancilla(ancilla)]

    @property
    def cycle_ns(self) -> float:
        """The time of one cycle, without the preparation."""
        unprepared = replace(self.cycle, preparation=self.cycle.preparation.copy_empty_like())
        return duration_ns(unprepared.repeat(1), self.device, self.layout)

    def on_chip(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A circuit on the cycle's qubits, such as `cycle.repeat(n)`, moved to the physical qubits."""
        return on_qubits(circuit, self.layout, self.device.calibration.size)


def on_qubits(circuit: QuantumCircuit, layout: Layout, size: int) -> QuantumCircuit:
    from qiskit import QuantumCircuit, QuantumRegister

    chip = QuantumCircuit(QuantumRegister(size, "q"), *circuit.cregs)
    physical = {q: chip.qubits[n] for q, n in zip(circuit.qubits, layout, strict=True)}
    moved = (i.replace(qubits=[physical[q] for q in i.qubits]) for i in circuit.data)
    copy_onto(chip, moved, {register: register for register in circuit.cregs})
    return chip


def lower(cycle: Cycle, device: Device) -> Lowered:
    """Choose the qubits, and translate the cycle for them."""
    if device.lane_count > 1:
        raise InputError(f"{device.name} has {device.lane_count} lanes; take one, as in device.lane(0)")
    gate = device.calibration.two_qubit_gate
    native = _translate(_scheduled(cycle, device), gate, None)
    edges = _edges(native)
    layout = Placer(device, cycle.qubits, edges).one()
    device = device if device.lanes else device.restricted(layout)
    directions = {(layout.index(a), layout.index(b)) for a, b in device.calibration.pairs}

    def directed(native: Cycle) -> Cycle:
        return native if _edges(native) <= directions else _translate(native, gate, directions)

    native = directed(native)
    if device.pulses_theta is not None and cycle.engine is not None:
        main = Cycle.at_angle(cycle.engine, device.pulses_theta)
        model = directed(_translate(_scheduled(main, device), gate, None))
        native = native.with_parts(map(with_pulses_of, model.parts, native.parts))
    return Lowered(native, device, layout)


def placer_for(cycle: Cycle, device: Device) -> Placer:
    native = _translate(_scheduled(cycle, device), device.calibration.two_qubit_gate, None)
    return Placer(device, cycle.qubits, _edges(native))


def control_device(engine: BaseEngine, cycles: int, device: Device) -> Device:
    """The device of this engine's run, on which the cycle at θ = 0 keeps that run's pulses and waits."""
    main = lower(read_cycle(engine, cycles), device.lane(0))
    idle = read_cycle(engine.replace(theta=0), cycles)
    control = replace(device if device.lanes else main.device, pulses_theta=engine.theta)
    if list(map(pulses_of, lower(idle, control.lane(0)).cycle.parts)) != list(
        map(pulses_of, main.cycle.parts)
    ):
        warnings.warn(
            f"no phases make the pulses of θ = {engine.theta:.4g} turn by 0, so the control run differs "
            "from the main one by a few pulses, and by their gate errors",
            stacklevel=2,
        )
    return control


def _scheduled(cycle: Cycle, device: Device) -> Cycle:
    return schedule.for_a_lane(cycle) if device.broadcast_bits else schedule.for_one_engine(cycle)


def _translate(cycle: Cycle, two_qubit_gate: str, directions: Edges | None) -> Cycle:
    return cycle.with_parts(to_native(part, two_qubit_gate, directions) for part in cycle.parts)


def _edges(cycle: Cycle) -> Edges:
    return set().union(*map(_two_qubit_edges, cycle.parts))


def _two_qubit_edges(circuit: QuantumCircuit) -> Edges:
    edges: Edges = set()
    for instruction in circuit.data:
        if len(instruction.qubits) < 2 or instruction.name == "barrier":
            continue
        qubits = qubit_numbers(circuit, instruction)
        if instruction.is_control_flow():
            for block in instruction.operation.blocks:
                edges |= {(qubits[a], qubits[b]) for a, b in _two_qubit_edges(block)}
        else:
            edges.add((qubits[0], qubits[1]))
    return edges
