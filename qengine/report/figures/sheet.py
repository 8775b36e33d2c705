"""A figure at the size at which it is printed, with its caption and the table of its numbers."""

import csv
import io
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.typing import LineStyleType
from numpy.typing import ArrayLike

from qengine.analysis.estimate import Estimate
from qengine.analysis.uncertainty import Z_95, Uncertain
from qengine.engines.base import BaseEngine
from qengine.model.instrument import Array
from qengine.report.charts.files import figure_files, file_style
from qengine.report.figures.sources import Source
from qengine.report.style import PALETTE, Look, offscreen_figure

#: The width of one column in a physics journal, in inches.
COLUMN = 3.4
#: The width of two columns.
PAGE = 7.0
#: The line of a device's prediction.
PREDICTED: Look = {"linestyle": (0, (3, 1.5)), "linewidth": 0.9}
#: Marks and dashes that distinguish curves in grey.
MARKERS = "osD^vP"
DASHES: tuple[LineStyleType, ...] = (
    "-",
    (0, (5, 1.5)),
    (0, (1, 1)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (2.5, 1.2)),
    "-",
)

# The columns of the table that follow those which say where a point lies.
_VALUE_COLUMNS = (
    "exact",
    "exact_stored",
    "predicted",
    "predicted_stored",
    "observed",
    "stderr",
    "low",
    "high",
    "work_kind",
    "count",
    "simulated",
    "backend",
    "shots",
    "seed",
)
_JOURNAL_STYLE = {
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


class Observed(NamedTuple):
    """Data points with their errors. The four arrays have one shape."""

    #: The values.
    value: Array
    #: Their statistical errors.
    stderr: Array
    #: The lower ends of their 95% intervals.
    low: Array
    #: The upper ends.
    high: Array

    @classmethod
    def of(cls, estimate: Estimate) -> "Observed":
        """Return an estimate that has only a statistical error, with the interval of 1.96 times that."""
        value = np.asarray(estimate.value, float)
        stderr = np.asarray(estimate.stderr, float)
        return cls(value, stderr, value - Z_95 * stderr, value + Z_95 * stderr)

    @classmethod
    def of_each(cls, estimates: Iterable[Uncertain]) -> "Observed":
        """Return several estimates, whose intervals hold their systematic errors."""
        rows = [[estimate.value, estimate.stderr, *estimate.interval] for estimate in estimates]
        return cls(*np.reshape(rows, (-1, 4)).T)

    @classmethod
    def of_shares(cls, shares: Estimate, independent_shots: float) -> "Observed":
        """Return shares of shots with Wilson's score interval, which also holds for few counts or none.

        (p + z²/2n ± z √(p (1 − p)/n + z²/4n²)) / (1 + z²/n)
        """
        share = np.asarray(shares.value, float)
        z_squared = Z_95**2 / independent_shots
        reach = np.sqrt(z_squared * share * (1 - share) + z_squared**2 / 4)
        low = np.clip((share + z_squared / 2 - reach) / (1 + z_squared), 0.0, share)
        high = np.clip((share + z_squared / 2 + reach) / (1 + z_squared), share, 1.0)
        return cls(share, np.asarray(shares.stderr, float), low, high)

    def divided(self, divisor: ArrayLike) -> "Observed":
        """Return the points divided by positive numbers."""
        return Observed(*(column / np.asarray(divisor) for column in self))

    def at(self, index: ArrayLike) -> "Observed":
        """Return some of the points."""
        return Observed(*(column[np.asarray(index)] for column in self))


def journal_style() -> AbstractContextManager[None]:
    """Return the context within which a figure is drawn and saved."""
    return file_style(_JOURNAL_STYLE)


class Sheet:
    """One figure, as it is being drawn."""

    def __init__(self, source: Source, width: float, height: float) -> None:
        """The width and the height are in inches."""
        #: The figure's data.
        self.source = source
        #: The drawing.
        self.figure = offscreen_figure((width, height))
        FigureCanvasAgg(self.figure)  # one renderer, whose cache of text sizes then serves every step
        #: The rows of the table.
        self.rows: list[dict[str, object]] = []
        #: The caption.
        self.text = ""

    @property
    def has_data(self) -> bool:
        """Whether any data point has been drawn."""
        return any("observed" in row for row in self.rows)

    def record(self, quantity: str, *, observed: Observed | None = None, **cells: ArrayLike | None) -> None:
        """Add plotted numbers to the table. The columns broadcast, and each element makes a row.

        Args:
            quantity: What the rows hold.
            observed: The data points, if these are any.
            cells: The other columns, by name. Those that are None are left out.
        """
        columns: dict = {name: column for name, column in cells.items() if column is not None}
        if observed is not None:
            columns |= {"observed": observed.value, "stderr": observed.stderr}
            columns |= {"low": observed.low, "high": observed.high}
            columns.setdefault("work_kind", "recorded")
            columns |= self.source.own_columns(observed.value)
        # A seed may be too large for an array of integers.
        fixed = {"engine": self.source.kind, "quantity": quantity}
        fixed |= {name: column for name, column in columns.items() if isinstance(column, str | int)}
        varying = {name: column for name, column in columns.items() if name not in fixed}
        arrays = [array.ravel().tolist() for array in np.broadcast_arrays(*varying.values())]
        for row in zip(*arrays, strict=True):
            self.rows.append(fixed | dict(zip(varying, row, strict=True)))

    def caption(
        self, text: str, *, theory: str = "Exact theory of the ideal engine", intervals: bool = False
    ) -> None:
        """Set the caption. It ends with the source of the points and the kind of work that they show.

        Args:
            text: What the figure shows.
            theory: What its curves are, without a full stop.
            intervals: Whether its bars are 95% intervals, and not standard errors.
        """
        source = self.source
        sentences = [text]
        if self.has_data:
            kinds = dict.fromkeys(str(row["work_kind"]) for row in self.rows if "work_kind" in row)
            bars = "95% intervals, with systematic errors" if intervals else "one standard error"
            sentences.append(f"Points: {' or '.join(kinds)} work, {source.description}.")
            sentences.append(f"Bars, where larger than the point: {bars}.")
            sentences.append(f"Lines: {theory[0].lower()}{theory[1:]}.")
            if any("predicted" in row and "observed" in row for row in self.rows) and source.device:
                sentences.append(f"Dashed: the prediction for {source.device.name}.")
        else:
            sentences.append(f"{theory}.")
        parameters = "".join(f", {name} = {value}" for name, value in source.parameters.items())
        self.text = " ".join([*sentences, f"Engine: {source.kind}{parameters}."])

    def files(self) -> dict[str, bytes]:
        """Return the contents of the figure's files, by their names."""
        entry = self.source.entry
        files = figure_files(self.figure, entry.name, entry.summary, self.text)
        return files | {f"{entry.name}.csv": self._csv()}

    def _csv(self) -> bytes:
        used = dict.fromkeys(name for row in self.rows for name in row)
        columns = [name for name in used if name not in _VALUE_COLUMNS]
        columns += [name for name in _VALUE_COLUMNS if name in used]
        text = io.StringIO()
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        return text.getvalue().encode()


def parameters(engine: BaseEngine) -> Look:
    """Return the table's cells that name an engine."""
    return {"p_jump": engine.p_jump, "p_lazy": engine.p_lazy}


def draw_intervals(ax: Axes, x: ArrayLike, observed: Observed, **look: object) -> None:
    """Draw points with bars over their 95% intervals."""
    bars = np.maximum([observed.value - observed.low, observed.high - observed.value], 0.0)
    style: Look = {
        "marker": "o",
        "markersize": 3,
        "linestyle": "none",
        "elinewidth": 0.8,
        "capsize": 1.5,
        "capthick": 0.6,
        "zorder": 5,
    }
    style.update(look)
    ax.errorbar(x, observed.value, yerr=bars, **style)


def looks_of_angles(angles: Sequence[float]) -> list[Look]:
    """Return a colour, a mark and a label for the points of each angle."""
    colours: Sequence[str] = PALETTE
    if len(angles) > len(PALETTE):
        colours = [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.9, len(angles)))]
    return [
        {
            "color": colours[index],
            "marker": MARKERS[index % len(MARKERS)],
            "label": rf"$\theta$ = {angle:.3g}",
        }
        for index, angle in enumerate(angles)
    ]


def panel_title(ax: Axes, index: int, text: str) -> None:
    """Give a panel its letter, counted from 0, and its title."""
    ax.set_title(f"({chr(ord('a') + index)}) {text}")


def legend_above(ax: Axes, columns: int) -> None:
    """Put the legend above the axes, where no curve can run into it."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, borderaxespad=0.1)
