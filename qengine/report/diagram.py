"""Drawings of a circuit, with a row for each cycle."""

from __future__ import annotations

import io
import re
from typing import TYPE_CHECKING

from qengine.report.style import Look, legible

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit import QuantumCircuit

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
