"""Several runs on one set of matplotlib's axes, each with one colour and one entry in the legend."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from qengine.report.charts.chart import Series
from qengine.report.charts.theme import Theme
from qengine.report.style import Look, literal
from qengine.report.tex import uses_tex

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType

# The width of a legend that stands beside the axes, in characters.
_LEGEND_WIDTH = 30


@dataclass(frozen=True, eq=False)
class DrawnRun:
    """One chart that was drawn on the axes."""

    #: The colour of its data.
    colour: ColorType
    #: As `Chart.run_traits`.
    traits: tuple[str, ...]
    #: Whether the user gave it a label, which then stays as it is.
    has_user_label: bool


@dataclass(frozen=True)
class LineRole:
    """What a line on the axes stands for."""

    #: The chart that drew it.
    run: DrawnRun
    #: The colour and the line style that its kind of prediction has in a chart. None for the run's data.
    prediction_kind: tuple[str, str] | None


# An entry disappears with its line, so axes that were cleared start afresh.
_ROLES: WeakKeyDictionary[Line2D, LineRole] = WeakKeyDictionary()


def remember(line: Line2D, role: LineRole) -> None:
    """Note what `line` stands for, for the charts that are drawn on its axes later."""
    _ROLES[line] = role


def runs_on(ax: Axes) -> list[DrawnRun]:
    """Return the runs that `ax` shows, in the order in which they were drawn."""
    runs = [_ROLES[line].run for line in ax.lines if line in _ROLES]
    return list(dict.fromkeys(runs))


def unused_colour(runs: list[DrawnRun], theme: Theme) -> ColorType:
    """Return the first colour of the theme that none of `runs` has. They repeat once all are taken."""
    from matplotlib.colors import same_color

    for colour in theme.run_colours:
        if not any(same_color(colour, run.colour) for run in runs):
            return colour
    return theme.run_colours[len(runs) % len(theme.run_colours)]


def extend_same_curve(ax: Axes, series: Series) -> bool:
    """Extend a curve of `ax` that has the label of `series` and agrees with it. Return whether one did."""
    for line in ax.lines:
        if line.get_label() != series.look["label"]:
            continue
        x, y = np.asarray(line.get_xydata()).T
        shared_x, in_line, in_series = np.intersect1d(x, series.x, return_indices=True)
        agrees = np.allclose(y[in_line], series.y[in_series], rtol=1e-9, atol=1e-13, equal_nan=True)
        if len(shared_x) and agrees:
            all_x, first_indices = np.unique(np.concatenate([x, series.x]), return_index=True)
            line.set_data(all_x, np.concatenate([y, series.y])[first_indices])
            ax.update_datalim(np.column_stack([series.x, series.y]))
            return True
    return False


def colour_predictions_by_run(ax: Axes) -> None:
    """Give each prediction the colour of its run, where the runs do not share one curve of that kind."""
    lines_by_kind = defaultdict(list)
    for line in ax.lines:
        role = _ROLES.get(line)
        if role and role.run.traits and role.prediction_kind and np.size(line.get_xdata()):
            lines_by_kind[role.prediction_kind].append(line)

    for lines in lines_by_kind.values():
        if len({_ROLES[line].run for line in lines}) > 1:
            for line in lines:
                line.set_color(_ROLES[line].run.colour)


def draw_legend(ax: Axes, theme: Theme, *, beside: bool, title: str | None) -> None:
    """Draw a legend with one entry for each run, and one for each kind of prediction.

    Args:
        ax: The axes. Artists that the user has labelled keep their entries.
        theme: Its colours.
        beside: Put the legend to the right of the axes.
        title: Its title, if it needs one.
    """
    runs = runs_on(ax)
    handles: list[Any] = []
    labels: list[str] = []
    index_of_prediction: dict[str, int] = {}
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        role = _role_of(handle)
        if role and role.prediction_kind:
            if label in index_of_prediction:
                index = index_of_prediction[label]
                handles[index] = _shared_sample(handles[index], handle, theme)
                continue
            index_of_prediction[label] = len(handles)
        elif role:
            label = ", ".join([*_distinguishing_traits(role.run, runs), label])
        handles.append(handle)
        labels.append(label)

    if not handles:
        return
    position: Look = {}
    if beside:
        labels = [
            textwrap.fill(label, _LEGEND_WIDTH, max_lines=4, break_long_words=not uses_tex())
            for label in labels
        ]
        position = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    font: Look = {"fontsize": "small", "title_fontsize": "small", "labelcolor": theme.foreground}
    ax.legend(handles, labels, title=title, frameon=False, **font, **position)


def _role_of(handle: Any) -> LineRole | None:
    """The role of a line, or of the points among a set of error bars."""
    from matplotlib.container import ErrorbarContainer
    from matplotlib.lines import Line2D

    line = handle.lines[0] if isinstance(handle, ErrorbarContainer) else handle
    return _ROLES.get(line) if isinstance(line, Line2D) else None


def _shared_sample(sample: Line2D, line: Any, theme: Theme) -> Line2D:
    """The legend's sample for lines of one label. It is neutral if their colours differ."""
    from matplotlib.colors import same_color
    from matplotlib.lines import Line2D

    if same_color(sample.get_color(), line.get_color()):
        return sample
    neutral = Line2D([], [])
    neutral.update_from(sample)
    neutral.set_color(theme.foreground)
    return neutral


def _distinguishing_traits(run: DrawnRun, runs: list[DrawnRun]) -> list[str]:
    """The traits of `run` that some other run lacks."""
    if run.has_user_label:
        return []
    described_runs = [other for other in runs if other.traits]
    return [
        literal(trait) for trait in run.traits if any(trait not in other.traits for other in described_runs)
    ]
