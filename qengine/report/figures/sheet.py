"""A figure at the size at which it is printed, with its caption and the table of its numbers."""

import csv
import io
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import cast

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import same_color, to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.typing import LineStyleType
from numpy.typing import ArrayLike

from qengine.analysis.uncertainty import Z_95, Estimate, Uncertain, uncertain, with_interval
from qengine.engines.base import BaseEngine
from qengine.report.charts.files import chosen_width, figure_files, file_style
from qengine.report.figures.sources import Curve, Source
from qengine.report.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    SKY,
    VERMILION,
    Look,
    offscreen_figure,
)
from qengine.report.tex import typeset, uses_tex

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

# Below this share of its own width, a figure rearranges its panels.
_NARROW = 0.7
# In inches.
_PAGE_HEIGHT = 9.2
_ROOM_FOR_A_LEGEND = 0.3
# A narrow figure with more panels and colour bars than this gets smaller type.
_MOST_PANELS_IN_FULL_SIZE = 12
_SMALLER = 0.75

_RINGS: Look = {
    "marker": "o",
    "markersize": 5.5,
    "markerfacecolor": "none",
    "markeredgewidth": 0.6,
    "linestyle": "none",
    "zorder": 4,
}
# The colours of other values lie between these.
_LAZINESS_LOOKS = {
    0.0: (PURPLE, "o"),
    0.2: (ORANGE, "s"),
    0.5: (GREEN, "D"),
    0.7: (SKY, "P"),
    0.9: (VERMILION, "^"),
    0.99: ("#6B4C00", "X"),
    0.999: (GREY, "<"),
    1.0: (BLUE, "v"),
}
_USUAL_ANGLES = (0.4, 0.7, 1.0, 1.3, 2.0)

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
    "corrected",
    "corrected_stderr",
    "corrected_low",
    "corrected_high",
    "work_kind",
    "count",
    "simulated",
    "backend",
    "shots",
    "seed",
)
_JOURNAL_STYLE = {
    "font.size": 8.4,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "xtick.labelsize": "small",
    "ytick.labelsize": "small",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "figure.dpi": 300,
}


def journal_style() -> AbstractContextManager[None]:
    """Return the context within which a figure is drawn and saved."""
    return file_style(_JOURNAL_STYLE)


class Sheet:
    """One figure, as it is being drawn."""

    def __init__(self, source: Source, width: float, height: float) -> None:
        """The width and the height are in inches. They are the figure's own, which a user may override."""
        wanted = chosen_width() or width
        #: Whether a figure for two columns has to fit into one.
        self.is_narrow = wanted < _NARROW * width
        if not self.is_narrow:
            height *= wanted / width
        #: The figure's data.
        self.source = source
        #: The drawing.
        self.figure = offscreen_figure((wanted, height))
        FigureCanvasAgg(self.figure)  # one renderer, whose cache of text sizes then serves every step
        #: The rows of the table.
        self.rows: list[dict[str, object]] = []
        #: The caption.
        self.text = ""
        self._predictions: dict[str, None] = {}
        self._shows_achieved_laziness = False

    @property
    def has_data(self) -> bool:
        """Whether any data point has been drawn."""
        return any("observed" in row for row in self.rows)

    def panels(self, *counts: int, stacked_height: float | None = 1.9, **options: object) -> list[list[Axes]]:
        """Return new axes, row by row.

        Args:
            counts: The number of panels in each row.
            stacked_height: If the figure `is_narrow`, its panels stand in one column, each so many inches
                high as far as a page allows. With None they keep their rows.
            options: Those of matplotlib's `subplots`, such as `sharey`. Unequal rows share nothing.
        """
        if self.is_narrow and stacked_height:
            self.figure.set_figheight(min(stacked_height * sum(counts) + _ROOM_FOR_A_LEGEND, _PAGE_HEIGHT))
            column = iter(self.figure.subplots(sum(counts), squeeze=False, **cast(Look, options)).flat)
            return [[next(column) for _ in range(count)] for count in counts]
        if len(set(counts)) == 1:
            grid = self.figure.subplots(len(counts), counts[0], squeeze=False, **cast(Look, options))
            return [list(row) for row in grid]
        rows = self.figure.add_gridspec(len(counts), 1)
        return [
            [self.figure.add_subplot(cell) for cell in rows[index].subgridspec(1, count)]  # type: ignore[attr-defined]
            for index, count in enumerate(counts)
        ]

    def draw_predicted(self, ax: Axes, x: ArrayLike, y: ArrayLike, color: str, **look: object) -> None:
        """Draw a prediction as a dashed line."""
        ax.plot(x, y, color=color, zorder=4, **PREDICTED | cast(Look, look))
        self._predictions["Dashed lines"] = None

    def mark_predicted(self, ax: Axes, x: ArrayLike, y: ArrayLike, color: str, **look: object) -> None:
        """Draw the predictions for single points as rings, within which the data should lie."""
        ax.plot(x, y, color=color, **_RINGS | cast(Look, look))
        self._predictions["Rings"] = None

    def record(self, quantity: str, *, observed: Estimate | None = None, **cells: ArrayLike | None) -> None:
        """Add plotted numbers to the table. The columns broadcast, and each element makes a row.

        Args:
            quantity: What the rows hold.
            observed: The data points, if these are any.
            cells: The other columns, by name. Those that are None are left out.
        """
        columns: dict = {name: column for name, column in cells.items() if column is not None}
        if observed is not None:
            low, high = uncertain(observed).interval
            columns |= {"observed": observed.value, "stderr": observed.stderr, "low": low, "high": high}
            columns.setdefault("work_kind", "recorded")
            columns |= self.source.own_columns(observed.value)
        # A seed may be too large for an array of integers.
        fixed = {"engine": self.source.kind, "quantity": quantity}
        fixed |= {name: column for name, column in columns.items() if isinstance(column, str | int)}
        varying = {name: column for name, column in columns.items() if name not in fixed}
        arrays = [array.ravel().tolist() for array in np.broadcast_arrays(*varying.values())]
        for row in zip(*arrays, strict=True):
            self.rows.append(fixed | dict(zip(varying, row, strict=True)))

    def record_claims(self) -> None:
        """Add a row for each claim that the figure's data test, with the numbers of the table of claims."""
        for claim in self.source.claims:
            row = claim.to_dict()
            cells = {name: row[name] for name in _VALUE_COLUMNS if name in row}
            self.rows.append(
                {"engine": self.source.kind, "quantity": "claim", "claim": claim.key, "exact": claim.theory}
                | cells
            )

    def caption(self, text: str, *, theory: str = "Exact theory of the ideal engine") -> None:
        """Set the caption. It ends with what the points, the bars, the lines and the marks are.

        Args:
            text: What the figure shows.
            theory: What its curves are, without a full stop.
        """
        source = self.source
        sentences = [text]
        if not source.entry.kind:  # or else the figure has several engines, which its text names
            parameters = "".join(f" with {name} = {value}" for name, value in source.parameters.items())
            theory = theory.replace("ideal engine", f"ideal {source.kind} engine{parameters}")
        if self.has_data:
            kinds = dict.fromkeys(str(row["work_kind"]) for row in self.rows if "work_kind" in row)
            sentences.append(f"Points: {' or '.join(kinds)} work, {source.description}.")
            sentences.append("Bars, where larger than the point: 95% intervals.")
            sentences.append(f"Lines: {theory[0].lower()}{theory[1:]}.")
        else:
            sentences.append(f"{theory}.")
        if self._predictions:
            marks = " and ".join(self._predictions).capitalize()
            sentences.append(f"{marks}: predicted with {source.noise}.")
        if self._shows_achieved_laziness:
            sentences.append("A laziness in parentheses is the one that the ancillas achieved.")
        self.text = " ".join(sentences)

    def laziness_label(self, curve: Curve) -> str:
        """Return the laziness of a curve for a legend or a title, with the achieved one if that differs."""
        label = f"$p_l={curve.engine.p_lazy:.4g}$"
        achieved = curve.achieved_laziness
        if achieved is None or abs(achieved - curve.engine.p_lazy) < 5e-4:
            return label
        self._shows_achieved_laziness = True
        return f"{label} ({achieved:.3f})"

    def files(self) -> dict[str, bytes]:
        """Return the contents of the figure's files, by their names."""
        entry = self.source.entry
        _follow_the_text_colour(self.figure)
        if self.is_narrow and len(self.figure.axes) > _MOST_PANELS_IN_FULL_SIZE:
            for text in self.figure.findobj(Text):
                text.set_fontsize(_SMALLER * float(text.get_fontsize()))
        if uses_tex():
            typeset(self.figure)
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


def _follow_the_text_colour(figure: Figure) -> None:
    """Give black lines the colour of the text, so that they show in a dark style."""
    for line in figure.findobj(Line2D):
        if same_color(line.get_color(), BLACK):
            line.set_color(rcParams["text.color"])


def parameters(engine: BaseEngine) -> Look:
    """Return the table's cells that name an engine."""
    return {"p_jump": engine.p_jump, "p_lazy": engine.p_lazy}


def parameters_of_curve(curve: Curve) -> Look:
    """Return the table's cells that name the engine of a curve, with the laziness that it achieved."""
    return parameters(curve.engine) | {"achieved_p_lazy": curve.achieved_laziness}


def with_score_interval(shares: Estimate, independent_shots: float) -> Uncertain:
    """Return shares of shots with Wilson's score interval, which also holds for few counts or none.

    (p + z²/2n ± z √(p (1 − p)/n + z²/4n²)) / (1 + z²/n)
    """
    share = np.asarray(shares.value, float)
    z_squared = Z_95**2 / independent_shots
    reach = np.sqrt(z_squared * share * (1 - share) + z_squared**2 / 4)
    low = np.clip((share + z_squared / 2 - reach) / (1 + z_squared), 0.0, share)
    high = np.clip((share + z_squared / 2 + reach) / (1 + z_squared), share, 1.0)
    scored: Uncertain = with_interval(shares, low, high)
    return scored


def draw_intervals(ax: Axes, x: ArrayLike, observed: Estimate, **look: object) -> None:
    """Draw points with bars over their 95% intervals. All data of these figures are drawn by this."""
    low, high = uncertain(observed).interval
    bars = np.maximum([observed.value - low, high - observed.value], 0.0).reshape(2, -1)
    style: Look = {"marker": "o", "markersize": 2.5, "linestyle": "none", "elinewidth": 0.7, "zorder": 5}
    ax.errorbar(x, observed.value, yerr=bars, **style | cast(Look, look))


def look_of_laziness(p_lazy: float) -> Look:
    """Return the colour and the mark that a laziness has in every figure."""
    nearest = min(_LAZINESS_LOOKS, key=lambda known: abs(known - p_lazy))
    colours = np.array([to_rgb(colour) for colour, _ in _LAZINESS_LOOKS.values()])
    red, green, blue = (np.interp(p_lazy, list(_LAZINESS_LOOKS), channel) for channel in colours.T)
    return {"color": to_hex((red, green, blue)), "marker": _LAZINESS_LOOKS[nearest][1]}


def looks_of_angles(angles: Sequence[float]) -> list[Look]:
    """Return a colour, a mark and a label for each angle. Those of a study are the same in every figure."""
    others = [angle for angle in angles if angle not in _USUAL_ANGLES]
    order = [*_USUAL_ANGLES, *others] if len(others) <= 1 else list(angles)
    colours: Sequence[str] = PALETTE
    if len(order) > len(PALETTE):
        colours = [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.9, len(order)))]
    looks: list[Look] = []
    for angle in angles:
        index = order.index(angle)
        marker = MARKERS[index % len(MARKERS)]
        looks.append({"color": colours[index], "marker": marker, "label": rf"$\theta$ = {angle:.3g}"})
    return looks


def panel_title(ax: Axes, index: int, text: str) -> None:
    """Give a panel its letter, counted from 0, and its title."""
    ax.set_title(f"({chr(ord('a') + index)}) {text}")


def legend_above(ax: Axes, columns: int) -> None:
    """Put the legend above the axes, where no curve can run into it."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, borderaxespad=0.1)
