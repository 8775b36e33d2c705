"""A figure at the size it is printed, with its caption and its numbers."""

import csv
import io
from contextlib import AbstractContextManager

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.typing import LineStyleType
from numpy.typing import ArrayLike

from qengine.analysis.estimate import Estimate
from qengine.engines import BaseEngine
from qengine.report.charts.files import figure_files, file_style
from qengine.report.figures.request import Request
from qengine.report.style import Look, offscreen_figure

#: The widths, in inches, of one column and of two in a physics journal.
COLUMN, PAGE = 3.4, 7.0
#: The line of a device's prediction.
PREDICTED: Look = {"linestyle": (0, (3, 1.5)), "linewidth": 0.9}
#: Marks and dashes that tell curves apart in grey.
MARKERS = "osD^vP"
DASHES: tuple[LineStyleType, ...] = (
    "-",
    (0, (5, 1.5)),
    (0, (1, 1)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (2.5, 1.2)),
    "-",
)

_LAST_COLUMNS = (
    "exact",
    "exact_stored",
    "predicted",
    "predicted_stored",
    "simulated",
    "stderr",
    "count",
    "backend",
    "shots",
    "seed",
)
_JOURNAL = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "figure.dpi": 300,
}


def journal_style() -> AbstractContextManager[None]:
    return file_style(_JOURNAL)


class Sheet:
    def __init__(self, request: Request, width: float, height: float) -> None:
        self.request = request
        self.figure = offscreen_figure((width, height))
        FigureCanvasAgg(self.figure)  # one renderer, whose cache of text sizes then serves every step
        self.rows: list[dict[str, object]] = []
        self.text = ""

    def record(self, quantity: str, *, estimate: Estimate | None = None, **given: ArrayLike | None) -> None:
        """Add plotted numbers to the table. Columns broadcast, and each element makes a row."""
        columns = {name: column for name, column in given.items() if column is not None}
        if estimate is not None:
            columns |= {"simulated": estimate.value, "stderr": estimate.stderr}
        fixed: dict[str, object] = {"engine": self.request.kind, "quantity": quantity}
        if "simulated" in columns:
            fixed |= self.request.sampling
        values = (array.ravel().tolist() for array in np.broadcast_arrays(*columns.values()))
        self.rows += [fixed | dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]

    def caption(self, text: str, *, source: str = "Exact theory of the ideal engine") -> None:
        """Set the plain text that goes beside the figure, with the source of its numbers."""
        request = self.request
        if request.shots:
            lines = (
                f"the ideal theory, and dashed, the prediction for {request.device.name}"
                if request.device
                else "exact theory"
            )
            source = (
                f"Points: {request.describe_sampling()}. Bars, where larger than the point: one "
                f"standard error. Lines: {lines}"
            )
        own = "".join(f", {name} = {value}" for name, value in request.parameters.items())
        self.text = f"{text} {source}. Engine: {request.kind}{own}."

    def files(self) -> dict[str, bytes]:
        """The contents by file name."""
        entry = self.request.entry
        return figure_files(self.figure, entry.name, entry.summary, self.text) | {
            f"{entry.name}.csv": self._csv()
        }

    def _csv(self) -> bytes:
        used = dict.fromkeys(name for row in self.rows for name in row)
        columns = [name for name in used if name not in _LAST_COLUMNS]
        columns += [name for name in _LAST_COLUMNS if name in used]
        text = io.StringIO()
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        return text.getvalue().encode()


def parameters(engine: BaseEngine) -> Look:
    return {"p_jump": engine.p_jump, "p_lazy": engine.p_lazy}


def panel_title(ax: Axes, index: int, text: str) -> None:
    ax.set_title(f"({'abcdefghijkl'[index]}) {text}")


def legend_above(ax: Axes, columns: int) -> None:
    """Outside the axes, where no engine's curves can run into it."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, borderaxespad=0.1)
