"""The circuit diagram in a report, as inline SVG.

Qiskit's drawing is not used, since it needs matplotlib and would take a third of a small run's time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

from qengine.engines.circuits import qubit_numbers

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, ClassicalRegister, Clbit, QuantumCircuit

# All lengths are in pixels.
_WIRE_SPACING = 52
_GATE_HEIGHT = 26
_LETTER_WIDTH = 7
_GATE_SPACING = 8
_BOTTOM_MARGIN = 20
#: From the middle of a line of text down to its baseline.
_BASELINE_OFFSET = 4
#: The baseline of the stages' names, and their distance from their barriers.
_STAGE_NAME_Y = 14
_STAGE_NAME_INDENT = 3

#: The names that are not Qiskit's with a capital letter.
_GATE_NAMES = {"sx": "√X", "measure": "measure", "reset": "reset"}
#: By the number of quarters of π.
_ANGLE_NAMES: dict[float, str] = {1: "π/4", 2: "π/2", 4: "π"}


class _Gate(NamedTuple):
    """An instruction to draw."""

    instruction: CircuitInstruction
    #: The numbers of its qubits in the whole circuit, with its controls first.
    wires: list[int]
    #: The condition under which it acts, as text, or "" if it always does.
    condition: str


def circuit_svg(circuit: QuantumCircuit) -> str:
    """Return the SVG element of a circuit. The page's style sheet gives it its font and colours."""
    sketch = _Sketch(circuit)
    for gate in _gates(circuit, range(len(sketch.wire_names))):
        sketch.add(gate)
    return sketch.svg()


class _Sketch:
    """A diagram that grows from left to right. Each gate goes as far left as there is room."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self.wire_names = _wire_names(circuit)
        self._circuit = circuit
        self._left_margin = _LETTER_WIDTH * max(len(name) for name in self.wire_names) + 2 * _GATE_SPACING
        # The x from which there is room: on each wire, for a conditional gate, and for a stage's name.
        self._wire_ends = [float(self._left_margin)] * len(self.wire_names)
        self._measurements_end = 0.0
        self._stage_name_end = 0.0
        self._shapes: list[str] = []

    def add(self, gate: _Gate) -> None:
        """Draw the next gate or barrier."""
        crossed_wires = range(min(gate.wires), max(gate.wires) + 1)
        left = max(self._wire_ends[wire] for wire in crossed_wires)
        if gate.condition:
            left = max(left, self._measurements_end)
        draw = self._draw_barrier if gate.instruction.name == "barrier" else self._draw_gate
        end = draw(gate, left) + _GATE_SPACING
        for wire in crossed_wires:
            self._wire_ends[wire] = end
        if gate.instruction.name == "measure":
            self._measurements_end = max(self._measurements_end, end)

    def svg(self) -> str:
        """Return the finished element, with the wires behind the gates."""
        width = max(*self._wire_ends, self._stage_name_end)
        height = _WIRE_SPACING * len(self.wire_names) + _BOTTOM_MARGIN
        wires = []
        for wire, name in enumerate(self.wire_names):
            y = _wire_y(wire)
            wires.append(_text(name, self._left_margin - 2 * _GATE_SPACING, y + _BASELINE_OFFSET, "end"))
            wires.append(f'<path d="M{self._left_margin - _GATE_SPACING} {y}H{width}"/>')
        return (
            '<svg class="circuit" role="img" aria-label="Circuit diagram" '
            f'width="{width}" viewBox="0 0 {width} {height}">{"".join(wires + self._shapes)}</svg>'
        )

    def _draw_barrier(self, barrier: _Gate, left: float) -> float:
        """Draw a vertical line at `left` or beyond, with the name of its stage, and return its x."""
        stage_name = barrier.instruction.label
        x = max(left, self._stage_name_end) if stage_name else left
        top = _wire_y(min(barrier.wires)) - _GATE_HEIGHT
        bottom = _wire_y(max(barrier.wires)) + _GATE_HEIGHT
        self._shapes.append(f'<path class="stage" d="M{x} {top}V{bottom}"/>')
        if stage_name:
            self._shapes.append(_text(stage_name, x + _STAGE_NAME_INDENT, _STAGE_NAME_Y, "start"))
            self._stage_name_end = x + _LETTER_WIDTH * len(stage_name) + _GATE_SPACING
        return x

    def _draw_gate(self, gate: _Gate, left: float) -> float:
        """Draw a dot on each control, a box on each target and a caption below. Return the right edge."""
        label = _label(gate.instruction)
        caption = gate.condition
        if gate.instruction.name == "measure":
            caption = f"{caption} → {_name_of_bits(self._circuit, gate.instruction.clbits[0])}".strip()
        width = _LETTER_WIDTH * max(len(label), len(caption)) + _GATE_SPACING
        middle = left + width / 2
        top = _wire_y(min(gate.wires))
        bottom = _wire_y(max(gate.wires))
        control_count = getattr(gate.instruction.operation, "num_ctrl_qubits", 0)

        self._shapes.append(f'<path d="M{middle} {top}V{bottom}"/>')
        for wire in gate.wires[:control_count]:
            self._shapes.append(f'<circle cx="{middle}" cy="{_wire_y(wire)}" r="4"/>')
        for wire in gate.wires[control_count:]:
            box_top = _wire_y(wire) - _GATE_HEIGHT // 2
            self._shapes.append(
                f'<rect x="{left}" y="{box_top}" width="{width}" height="{_GATE_HEIGHT}" rx="4"/>'
            )
            self._shapes.append(_text(label, middle, _wire_y(wire) + _BASELINE_OFFSET))
        if caption:
            self._shapes.append(_text(caption, middle, bottom + _GATE_HEIGHT))
        return left + width


def _wire_y(wire: int) -> int:
    return _WIRE_SPACING * (wire + 1) - _GATE_HEIGHT // 2


def _wire_names(circuit: QuantumCircuit) -> list[str]:
    names = []
    for register in circuit.qregs:
        if len(register) == 1:
            names.append(register.name)
        else:
            names += [f"{register.name} {index}" for index in range(len(register))]
    return names


def _gates(circuit: QuantumCircuit, wires: Sequence[int], condition: str = "") -> Iterator[_Gate]:
    """Yield the instructions of a circuit in order, including those inside its conditionals.

    Args:
        circuit: The whole circuit, or the body of a conditional.
        wires: The wire of each of its qubits.
        condition: The condition under which all of it acts.
    """
    for instruction in circuit.data:
        gate_wires = [wires[number] for number in qubit_numbers(circuit, instruction)]
        if instruction.name == "if_else":
            # The first block is the "then" branch, and the second, if there is one, the "else" branch.
            for block, relation in zip(instruction.operation.blocks, "=≠", strict=False):
                test = _test_text(circuit, instruction.operation.condition, relation)
                yield from _gates(block, gate_wires, f"{condition} and {test}" if condition else f"if {test}")
        elif gate_wires:
            yield _Gate(instruction, gate_wires, condition)


def _test_text(circuit: QuantumCircuit, test: object, relation: str) -> str:
    """Return the comparison of a bit or a register with a value. Any other expression is not spelled out."""
    if not isinstance(test, tuple):
        return "…"
    bits, value = test
    return f"{_name_of_bits(circuit, bits)} {relation} {int(value)}"


def _name_of_bits(circuit: QuantumCircuit, bits: Clbit | ClassicalRegister) -> str:
    register_name = getattr(bits, "name", "")
    if register_name:
        return str(register_name)
    for register in circuit.cregs:
        if bits in register:
            return f"{register.name}[{list(register).index(bits)}]"
    return "a bit"


def _label(instruction: CircuitInstruction) -> str:
    """Return the text in a gate's box. For a controlled gate, it names the gate on the target."""
    operation = getattr(instruction.operation, "base_gate", instruction.operation)
    name = _GATE_NAMES.get(operation.name, operation.name.capitalize())
    angles = [_angle_text(value) for value in instruction.params if isinstance(value, int | float)]
    return f"{name}({', '.join(angles)})" if angles else name


def _angle_text(radians: float) -> str:
    quarters_of_pi = round(abs(4 * radians / math.pi), 9)
    magnitude = _ANGLE_NAMES.get(quarters_of_pi, f"{abs(radians):.4g}")
    return f"−{magnitude}" if radians < 0 else magnitude


def _text(text: str, x: float, y: float, anchor: str = "middle") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(text)}</text>'
