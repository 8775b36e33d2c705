"""One cycle in a device's native gates. Rehearsal, prediction and submission all start from it.

The cycle is transpiled once and then repeated, so every cycle has the same gates, and the drive
stays a stage of its own instead of merging with the gates around it.
"""

from __future__ import annotations

from dataclasses import dataclass

from qiskit import QuantumCircuit, QuantumRegister

from qengine.devices.device import Device
from qengine.devices.layout import Edges, choose_qubits
from qengine.devices.native import to_native
from qengine.engines.cycle import DRIVE, Cycle, blank_circuit, copy_onto


@dataclass(frozen=True)
class Lowered:
    """Qubit i of `cycle` is physical qubit `layout[i]`. `device` is restricted to those qubits."""

    cycle: Cycle
    device: Device
    layout: tuple[int, ...]

    def on_chip(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A circuit on the cycle's qubits, such as `cycle.repeat(n)`, moved to the physical qubits."""
        chip = QuantumCircuit(QuantumRegister(self.device.calibration.size, "q"), *circuit.cregs)
        physical = {q: chip.qubits[n] for q, n in zip(circuit.qubits, self.layout, strict=True)}
        moved = (i.replace(qubits=[physical[q] for q in i.qubits]) for i in circuit.data)
        copy_onto(chip, moved, {register: register for register in circuit.cregs})
        return chip


def lower(cycle: Cycle, device: Device) -> Lowered:
    """Choose the qubits, and translate the cycle for them."""
    gate = device.calibration.two_qubit_gate
    native = _translate(_around_drive(cycle), gate, None)
    edges = {
        edge for part in (native.preparation, *native.stages.values()) for edge in _two_qubit_edges(part)
    }
    layout = choose_qubits(device, cycle.qubits, edges)
    device = device.restricted(layout)
    directions = {(layout.index(a), layout.index(b)) for a, b in device.calibration.pairs}
    if not edges <= directions:
        native = _translate(native, gate, directions)
    return Lowered(native, device, layout)


def _around_drive(cycle: Cycle) -> Cycle:
    """Merge the stages on either side of the drive, so that the ancilla and the qubit work at once.

    The qubit has to wait for the ancilla's reset somewhere. Barriers pin that wait after its
    measurement, where it is 0 or 1 and only decay can harm it, whatever the scheduler prefers.
    """
    stages: dict[str, QuantumCircuit] = {}
    merged_name = "read"
    for name, stage in cycle.stages.items():
        if name == DRIVE:
            stages[name], merged_name = stage, "read" if not stages else "finish"
            continue
        merged = stages.setdefault(merged_name, blank_circuit(cycle.qubits))
        for instruction in stage.data:
            if instruction.name == "measure" and "measure" not in merged.count_ops():
                merged.barrier()
            copy_onto(merged, [instruction], {stage.cregs[0]: merged.cregs[0]})
            if instruction.name == "reset":
                merged.barrier()
    return Cycle(cycle.preparation, stages)


def _translate(cycle: Cycle, two_qubit_gate: str, directions: Edges | None) -> Cycle:
    stages = {name: to_native(stage, two_qubit_gate, directions) for name, stage in cycle.stages.items()}
    return Cycle(to_native(cycle.preparation, two_qubit_gate, directions), stages)


def _two_qubit_edges(circuit: QuantumCircuit) -> Edges:
    edges: Edges = set()
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        if instruction.is_control_flow():
            for block in instruction.operation.blocks:
                edges |= {(qubits[a], qubits[b]) for a, b in _two_qubit_edges(block)}
        elif len(qubits) == 2 and instruction.name != "barrier":
            edges.add((qubits[0], qubits[1]))
    return edges
