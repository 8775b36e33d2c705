"""Figures and circuit diagrams as SVG."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit import QuantumCircuit


def figure_svg(figure: Figure, *, description: str | None = None, tight: bool = False) -> str:
    """The same figure gives the same text: there is no date in it, and its ids are fixed."""
    import matplotlib

    text = io.StringIO()
    metadata = {"Date": None, "Creator": None, "Format": None, "Type": None, "Description": description}
    with matplotlib.rc_context({"svg.hashsalt": "qengine"}):
        figure.savefig(text, format="svg", metadata=metadata, bbox_inches="tight" if tight else None)
    return text.getvalue()


def circuit_svg(circuit: QuantumCircuit, *, description: str | None = None, fold: int = -1) -> str:
    import matplotlib.pyplot as plt

    with plt.ioff():
        figure = circuit.draw("mpl", fold=fold, scale=0.8, idle_wires=True)
    try:
        return figure_svg(figure, description=description, tight=True)
    finally:
        plt.close(figure)
