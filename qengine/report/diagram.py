"""Drawings of a circuit, with a row for each cycle."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING

from qengine.engines.circuits import qubit_numbers
from qengine.report.style import Look, legible

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit.circuit import CircuitInstruction, ClassicalRegister, Clbit, QuantumCircuit

_COLUMNS = 120
_SCALE = 0.8
# Of the picture of a circuit that has no cycles to fold at.
_GATES_IN_A_ROW = 32
_ASCII = str.maketrans("─│┌┐└┘├┤┬┴┼═║╥╨╩╦╬╪╫╡╞░■»«√†", "-|++++||+++=|++++++|||:*><S+")


def as_text(circuit: QuantumCircuit) -> str:
    drawings = [row.draw("text", idle_wires=True) for row in _rows(circuit, preparation_apart=True)]
    # The narrowest fold that takes no more lines, so that a cycle too long for one row fills its rows evenly.
    fold = min(range(_COLUMNS // 2, _COLUMNS + 1, 4), key=lambda columns: len(drawings[-1].lines(columns)))
    rows = ("\n".join(map(str.rstrip, drawing.lines(fold))) for drawing in drawings)
    return "\n".join(row.rstrip() + "\n" for row in rows)


def in_ascii(drawing: str) -> str:
    """For a terminal that has no box-drawing characters. A gate's box gives up a space to keep its width.

    >>> in_ascii("─┤ Rz(π/2) ├─")
    '-| Rz(pi/2)|-'
    """
    narrow = re.sub(r"π(\S*) ", r"pi\1", drawing).replace("π", "pi")
    return narrow.translate(_ASCII).encode("ascii", "replace").decode()


def as_picture(circuit: QuantumCircuit, form: str, description: str | None = None) -> bytes:
    """`form` is "svg", "pdf" or "png". The same circuit gives the same bytes: no date, and fixed ids."""
    import matplotlib

    described = description and legible(description)
    metadata: dict[str, Look] = {
        "svg": {"Date": None, "Creator": None, "Format": None, "Type": None, "Description": described},
        "pdf": {"CreationDate": None},
        "png": {},
    }
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "qengine", "pdf.fonttype": 42, "savefig.bbox": None}):
        _figure(circuit).savefig(content, format=form, dpi=120, metadata=metadata[form])
    return content.getvalue()


def _figure(circuit: QuantumCircuit) -> Figure:
    import matplotlib.pyplot as plt
    from matplotlib.figure import Figure

    def alone(row: QuantumCircuit, fold: int) -> Figure:
        with plt.ioff():
            figure: Figure = row.draw("mpl", fold=fold, scale=_SCALE, idle_wires=True)
        plt.close(figure)
        return figure

    rows = _rows(circuit)
    if len(rows) == 1:
        figure = alone(circuit, -1 if len(circuit.cregs) == 1 else _GATES_IN_A_ROW)
        figure.set_size_inches(_inches(figure))
        figure.axes[0].set_position((0, 0, 1, 1))
        return figure
    # Qiskit fits its drawing to the axes that it is given, so each row gets the size that it has alone.
    sizes = [_inches(alone(row, -1)) for row in rows]
    width, height = max(size[0] for size in sizes), sum(size[1] for size in sizes)
    figure, top = Figure(figsize=(width, height)), height
    for row, (across, down) in zip(rows, sizes, strict=True):
        top -= down
        ax = figure.add_axes((0, top / height, across / width, down / height))
        row.draw("mpl", fold=-1, idle_wires=True, ax=ax)
    return figure


def _inches(figure: Figure) -> tuple[float, float]:
    """Of the drawing, without the margins round it."""
    ax = figure.axes[0]
    ax.apply_aspect()
    return ax.bbox.width / figure.dpi, ax.bbox.height / figure.dpi


def _rows(circuit: QuantumCircuit, *, preparation_apart: bool = False) -> list[QuantumCircuit]:
    """Cut before each barrier that opens a cycle. A row keeps only the registers that it uses."""
    from qiskit import QuantumCircuit

    stages = [
        (place, step.label)
        for place, step in enumerate(circuit.data)
        if step.name == "barrier" and step.label
    ]
    cuts = [place for place, label in stages if label == stages[0][1]][0 if preparation_apart else 1 :]
    rows = []
    for start, stop in zip([0, *cuts], [*cuts, len(circuit.data)], strict=True):
        steps = circuit.data[start:stop]
        used = {bit for step in steps for bit in step.clbits}
        row = QuantumCircuit(
            *circuit.qregs, *(register for register in circuit.cregs if used & set(register))
        )
        row.add_bits([bit for bit in circuit.clbits if bit in used and bit not in row.clbits])
        for step in steps:
            row.append(step)
        rows.append(row)
    return [row for row in rows if row.data] or [circuit]


# The sketch in a report. Qiskit's drawing needs matplotlib, and took a third of a small run.


# In pixels: from wire to wire, the height of a gate, the width of a letter, and the room between gates.
_PITCH, _GATE, _LETTER, _SPACE = 52, 26, 7, 8


def as_inline(circuit: QuantumCircuit) -> str:
    """SVG to stand in a page, whose style sheet gives it its font and colours."""
    names = [f"{r.name} {n}" if len(r) > 1 else r.name for r in circuit.qregs for n in range(len(r))]
    start = _LETTER * max(map(len, names)) + 2 * _SPACE
    ends, shapes = [float(start)] * len(names), []
    known, named_until = 0.0, 0.0  # where the last measurement ends, and the name of the last stage
    for step, wires, condition in _gates(circuit, range(len(names))):
        span = slice(min(wires), max(wires) + 1)
        left = max(*ends[span], known if condition else 0.0)
        top, bottom = (_PITCH * (wire + 1) - _GATE // 2 for wire in (min(wires), max(wires)))
        if step.name == "barrier":
            left, width = max(left, named_until if step.label else 0.0), 0.0
            shapes.append(f'<path class="stage" d="M{left} {top - _GATE}V{bottom + _GATE}"/>')
            if step.label:
                named_until = left + _LETTER * len(step.label) + _SPACE
                shapes.append(_words(step.label, left + 3, 14, "start"))
        else:
            label, below = _label(step), condition
            if step.name == "measure":
                below = f"{condition} → {_bits(circuit, step.clbits[0])}".strip()
            width = _LETTER * max(len(label), len(below)) + _SPACE
            middle, controls = left + width / 2, getattr(step.operation, "num_ctrl_qubits", 0)
            shapes.append(f'<path d="M{middle} {top}V{bottom}"/>')
            shapes += [
                f'<circle cx="{middle}" cy="{_PITCH * (w + 1) - _GATE // 2}" r="4"/>'
                for w in wires[:controls]
            ]
            for y in (_PITCH * (wire + 1) - _GATE for wire in wires[controls:]):
                shapes.append(f'<rect x="{left}" y="{y}" width="{width}" height="{_GATE}" rx="4"/>')
                shapes.append(_words(label, middle, y + 17))
            shapes.append(_words(below, middle, bottom + _GATE) if below else "")
            known = max(known, left + width + _SPACE) if step.name == "measure" else known
        ends[span] = [left + width + _SPACE] * len(ends[span])
    width, lines = max(*ends, named_until), []
    for wire, name in enumerate(names):
        y = _PITCH * (wire + 1) - _GATE // 2
        lines += [
            _words(name, start - 2 * _SPACE, y + 4, "end"),
            f'<path d="M{start - _SPACE} {y}H{width}"/>',
        ]
    size = f"{width} {_PITCH * len(names) + 20}"
    frame = f'class="circuit" role="img" aria-label="Circuit diagram" width="{width}" viewBox="0 0 {size}"'
    return f"<svg {frame}>{''.join(lines + shapes)}</svg>"


def _gates(
    circuit: QuantumCircuit, wires: Sequence[int], condition: str = ""
) -> Iterator[tuple[CircuitInstruction, list[int], str]]:
    """Each with its wires, and the condition under which it acts."""
    for step in circuit.data:
        own = [wires[number] for number in qubit_numbers(circuit, step)]
        if step.name != "if_else":
            yield from [(step, own, condition)] if own else []
            continue
        test = step.operation.condition
        for block, sign in zip(step.operation.blocks, "=≠", strict=False):
            words = f"{_bits(circuit, test[0])} {sign} {int(test[1])}" if isinstance(test, tuple) else "…"
            yield from _gates(block, own, f"{condition} and {words}" if condition else f"if {words}")


def _bits(circuit: QuantumCircuit, bits: Clbit | ClassicalRegister) -> str:
    if name := getattr(bits, "name", ""):
        return str(name)
    named = (f"{one.name}[{list(one).index(bits)}]" for one in circuit.cregs if bits in one)
    return next(named, "a bit")


def _label(step: CircuitInstruction) -> str:
    operation = getattr(step.operation, "base_gate", step.operation)
    name = {"sx": "√X", "measure": "measure", "reset": "reset"}.get(
        operation.name, operation.name.capitalize()
    )
    angles = [_angle(value) for value in step.params if isinstance(value, int | float)]
    return f"{name}({', '.join(angles)})" if angles else name


def _angle(value: float) -> str:
    quarters = 4 * value / math.pi
    known = {1: "π/4", 2: "π/2", 4: "π"}.get(round(abs(quarters), 9))  # type: ignore[call-overload]
    return "−" * (value < 0) + (known or f"{abs(value):.4g}")


def _words(text: str, x: float, y: float, anchor: str = "middle") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(text)}</text>'
