"""A figure at the size it is printed, with its caption and its numbers."""

import csv
import io
import math
from contextlib import AbstractContextManager

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.typing import LineStyleType
from numpy.typing import ArrayLike

from qengine import __version__
from qengine.analysis.estimate import Estimate
from qengine.engines import BaseEngine
from qengine.report.figures.request import Request
from qengine.report.style import Look, offscreen_figure

#: The widths, in inches, of one column and of two in a physics journal.
COLUMN, PAGE = 3.4, 7.0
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

_CAPTION_POINTS = 6.5
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LAST_COLUMNS = ("exact", "simulated", "stderr", "count", "backend", "shots", "seed")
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
    "pdf.fonttype": 42,  # TrueType: journals refuse the default, Type 3
    "figure.dpi": 300,
}


def journal_style() -> AbstractContextManager[None]:
    """Holds while a sheet is drawn and saved, whatever the user's matplotlibrc says."""
    return matplotlib.style.context(["default", _JOURNAL])


class Sheet:
    def __init__(self, request: Request, width: float, height: float) -> None:
        self.request = request
        self.figure = offscreen_figure((width, height))
        FigureCanvasAgg(self.figure)  # one renderer, whose cache of text sizes then serves every step
        self.rows: list[dict[str, object]] = []

    def record(self, quantity: str, *, estimate: Estimate | None = None, **columns: ArrayLike) -> None:
        """Add plotted numbers to the table. Columns broadcast, and each element makes a row."""
        if estimate is not None:
            columns |= {"simulated": estimate.value, "stderr": estimate.stderr}
        fixed: dict[str, object] = {"engine": self.request.kind, "quantity": quantity}
        if "simulated" in columns:
            fixed |= self.request.sampling
        values = (array.ravel().tolist() for array in np.broadcast_arrays(*columns.values()))
        self.rows += [fixed | dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]

    def caption(self, text: str, *, source: str = "Exact theory") -> None:
        """Write `text` and the source of the numbers under the figure. A formula may hold no space."""
        if self.request.shots:
            source = (
                f"Points: {self.request.describe_sampling()}. Bars, where larger than the point: one "
                "standard error. Lines through the points: exact theory"
            )
        label = self.figure.supxlabel("", x=0.012, ha="left", fontsize=_CAPTION_POINTS, color="0.2")

        def width(word: str) -> float:
            label.set_text(word)
            return label.get_window_extent().width

        # Matplotlib's own wrapping typesets a line again for each word, which takes seconds.
        space, room = width("x x") - width("xx"), 0.96 * self.figure.bbox.width
        lines: list[list[str]] = [[]]
        filled = 0.0
        for word in f"{text} {source}. Engine: {self.request.kind}.".split(" "):
            needed = width(word) + space
            if filled + needed > room:
                lines.append([])
                filled = 0.0
            lines[-1].append(word)
            filled += needed
        label.set_text("\n".join(map(" ".join, lines)))

    def files(self) -> dict[str, bytes]:
        """The contents by file name. They hold no date, so the same seed gives the same bytes."""
        entry, maker = self.request.entry, f"qengine {__version__}"
        metadata: dict[str, dict[str, str | None]] = {
            "pdf": {"Title": entry.summary, "Creator": maker, "CreationDate": None},
            "png": {"Title": entry.summary, "Software": maker},
        }
        if layout := self.figure.get_layout_engine():  # once, and not again for each format
            layout.execute(self.figure)
            self.figure.set_layout_engine(None)
        contents = {}
        for ending, about in metadata.items():
            buffer = io.BytesIO()
            self.figure.savefig(buffer, format=ending, metadata=about)
            contents[f"{entry.name}.{ending}"] = buffer.getvalue()
        return contents | {f"{entry.name}.csv": self._csv()}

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
    ax.set_title(f"({'abcdefgh'[index]}) {text}")


def power_of_ten(value: float, _position: float = 0) -> str:
    """A tick label in plain text, which is set many times faster than mathematics.

    >>> power_of_ten(1e-12)
    '10⁻¹²'
    """
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)


def legend_above(ax: Axes, columns: int) -> None:
    """Outside the axes, where no engine's curves can run into it."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, borderaxespad=0.1)
