"""Qiskit's drawings of a circuit, as text or as a picture, with a row for each cycle."""

from __future__ import annotations

import io
import itertools
import re
from typing import TYPE_CHECKING, NamedTuple

from qengine.report.style import Look, legible

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit.circuit import QuantumCircuit

#: The widths in characters at which a text drawing may be folded.
_TEXT_WIDTHS = range(60, 121, 4)
_PICTURE_SCALE = 0.8
_PICTURE_DPI = 120
#: The gates in a row of the picture of a circuit that has no cycles to fold at.
_GATES_IN_A_ROW = 32
#: The value of Qiskit's `fold` that keeps a drawing in one row.
_NO_FOLD = -1
_TO_ASCII = str.maketrans("─│┌┐└┘├┤┬┴┼═║╥╨╩╦╬╪╫╡╞░■»«√†", "-|++++||+++=|++++++|||:*><S+")


class _Size(NamedTuple):
    """The size of a drawing, in inches."""

    width: float
    height: float


def as_text(circuit: QuantumCircuit) -> str:
    """Return a drawing in box-drawing characters, with the preparation and each cycle in a row of its own."""
    drawings = [row.draw("text", idle_wires=True) for row in _rows(circuit, preparation_apart=True)]
    # The narrowest width that needs no extra lines, so that a long cycle fills its rows evenly.
    width = min(_TEXT_WIDTHS, key=lambda width: len(drawings[-1].lines(width)))
    texts = []
    for drawing in drawings:
        text = "\n".join(line.rstrip() for line in drawing.lines(width))
        texts.append(text.rstrip() + "\n")
    return "\n".join(texts)


def in_ascii(drawing: str) -> str:
    """Return a text drawing in ASCII. A gate's box loses a space for each "π", so that it keeps its width.

    >>> in_ascii("─┤ Rz(π/2) ├─")
    '-| Rz(pi/2)|-'
    """
    without_pi = re.sub(r"π(\S*) ", r"pi\1", drawing).replace("π", "pi")
    return without_pi.translate(_TO_ASCII).encode("ascii", "replace").decode()


def as_picture(circuit: QuantumCircuit, file_format: str, description: str | None = None) -> bytes:
    """Return the file of a picture. With no date and fixed ids, a circuit always gives the same bytes.

    Args:
        circuit: The circuit to draw.
        file_format: "svg", "pdf" or "png".
        description: A text that an SVG file keeps in its metadata.
    """
    import matplotlib

    if description:
        description = legible(description)
    metadata: dict[str, Look] = {
        "svg": {"Date": None, "Creator": None, "Format": None, "Type": None, "Description": description},
        "pdf": {"CreationDate": None},
        "png": {},
    }
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "qengine", "pdf.fonttype": 42, "savefig.bbox": None}):
        _figure(circuit).savefig(
            content, format=file_format, dpi=_PICTURE_DPI, metadata=metadata[file_format]
        )
    return content.getvalue()


def _figure(circuit: QuantumCircuit) -> Figure:
    """Return a figure with the rows of a circuit one below another, without margins."""
    from matplotlib.figure import Figure

    rows = _rows(circuit)
    if len(rows) == 1:
        figure = _qiskit_figure(circuit, _NO_FOLD if len(circuit.cregs) == 1 else _GATES_IN_A_ROW)
        figure.set_size_inches(_drawing_size(figure))
        figure.axes[0].set_position((0, 0, 1, 1))
        return figure

    # Qiskit scales a drawing to its axes, so each row gets axes of the size that it has when drawn alone.
    sizes = [_drawing_size(_qiskit_figure(row, _NO_FOLD)) for row in rows]
    width = max(size.width for size in sizes)
    height = sum(size.height for size in sizes)
    figure = Figure(figsize=(width, height))
    bottom = height
    for row, size in zip(rows, sizes, strict=True):
        bottom -= size.height
        ax = figure.add_axes((0, bottom / height, size.width / width, size.height / height))
        row.draw("mpl", fold=_NO_FOLD, idle_wires=True, ax=ax)
    return figure


def _qiskit_figure(circuit: QuantumCircuit, fold: int) -> Figure:
    """Return Qiskit's own figure of a circuit, closed so that a notebook does not show it."""
    import matplotlib.pyplot as plt

    with plt.ioff():
        figure: Figure = circuit.draw("mpl", fold=fold, scale=_PICTURE_SCALE, idle_wires=True)
    plt.close(figure)
    return figure


def _drawing_size(figure: Figure) -> _Size:
    """Return the size of a figure's drawing, without the margins around it."""
    ax = figure.axes[0]
    ax.apply_aspect()
    return _Size(ax.bbox.width / figure.dpi, ax.bbox.height / figure.dpi)


def _rows(circuit: QuantumCircuit, *, preparation_apart: bool = False) -> list[QuantumCircuit]:
    """Return the circuit cut before each cycle. The preparation joins the first cycle, or stays apart."""
    stage_labels = {
        index: instruction.label
        for index, instruction in enumerate(circuit.data)
        if instruction.name == "barrier" and instruction.label
    }
    first_stage = next(iter(stage_labels.values()), None)
    cycle_starts = [index for index, label in stage_labels.items() if label == first_stage]
    cuts = cycle_starts if preparation_apart else cycle_starts[1:]
    bounds = itertools.pairwise([0, *cuts, len(circuit.data)])
    rows = [_part(circuit, start, stop) for start, stop in bounds if start < stop]
    return rows or [circuit]


def _part(circuit: QuantumCircuit, start: int, stop: int) -> QuantumCircuit:
    """Return a range of a circuit's instructions, with only the registers and bits that they use."""
    from qiskit import QuantumCircuit

    instructions = circuit.data[start:stop]
    used_bits = {bit for instruction in instructions for bit in instruction.clbits}
    used_registers = [register for register in circuit.cregs if used_bits & set(register)]
    part = QuantumCircuit(*circuit.qregs, *used_registers)
    part.add_bits([bit for bit in circuit.clbits if bit in used_bits and bit not in part.clbits])
    for instruction in instructions:
        part.append(instruction)
    return part
