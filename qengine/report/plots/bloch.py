"""The drawing of a one-qubit engine's cycle on the Bloch sphere."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from qengine.engines.base import BaseEngine
from qengine.model.instrument import Array
from qengine.report.charts.theme import Theme
from qengine.report.plots.moves import ARC_POINTS, Move, cycle_moves
from qengine.report.style import BLUE, GREY, PURPLE, VERMILION, Look, axes_or_new, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_INCHES = (4.6, 5.0)
# How far a step towards the viewer, along y, moves a point down the page.
_TILT = 0.22
_KETS = {"+": "+", "-": "-", "+theta": r"+_\theta", "-theta": r"-_\theta"}
# A move gets an arrowhead at this share of its path, if its ends are at least so far apart.
_ARROW_POSITION = 0.62
_SHORTEST_ARROW = 0.15
# The name of a driven state stays this far above or below the names of the measured states.
_NAME_CLEARANCE = 0.25


def bloch_cycle(engine: BaseEngine, *, ax: Axes | None = None) -> Axes:
    """Draw the states of the cycle and the moves between them. The excited state is on top.

    Args:
        engine: An engine with one working qubit. Every state is computed from its gates.
        ax: Plain two-dimensional matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The axes.

    Raises:
        NotApplicableError: If the engine does not measure, correct and drive a single qubit.

    >>> import qengine as qe
    >>> from matplotlib.figure import Figure
    >>> ax = qe.plots.bloch_cycle(qe.Engine(p_jump=0.2, p_lazy=0.7), ax=Figure().subplots())
    >>> ax.get_legend().get_texts()[0].get_text()
    'measurement: jumps with probability 0.2'
    """
    moves = cycle_moves(engine)
    ax = axes_or_new(ax, _INCHES)
    theme = Theme.of(ax)
    _draw_sphere(ax, theme)

    jumps = [move for move in moves if (move.before, move.after) == ("+theta", "-")]
    p_jump = sum(move.probability for move in jumps)
    lines_by_label = {}
    for move in moves:
        label, look = _label_and_look(move, p_jump, theme)
        lines_by_label[label] = _draw_move(ax, move, look)
    _draw_states(ax, moves, theme)
    finish(ax, r"$\langle\sigma_x\rangle$", r"energy ($\hbar\omega$)")
    _draw_legend(ax, lines_by_label, theme)
    return ax


def _projected(vectors: Array) -> Array:
    """The positions on the page, of shape (..., 2), of Bloch vectors of shape (..., 3)."""
    x, y, z = np.transpose(vectors)
    return np.stack([x, -z - _TILT * y], axis=-1)


def _tint(theme: Theme, strength: float) -> tuple[float, float, float]:
    """The colour that lies `strength` of the way from the background to the foreground."""
    from matplotlib.colors import to_rgb

    background = np.array(to_rgb(theme.background))
    foreground = np.array(to_rgb(theme.foreground))
    red, green, blue = background + strength * (foreground - background)
    return red, green, blue


def _label_and_look(move: Move, p_jump: float, theme: Theme) -> tuple[str, Look]:
    if move.kind == "measurement":
        label = f"measurement: jumps with probability {p_jump:.3g}"
        return label, {"color": _tint(theme, 0.65), "linestyle": "--", "linewidth": 0.9}
    if move.kind == "feedback":
        label = f"feedback: acts with probability {move.probability:.3g}"
        return label, {"color": PURPLE, "linestyle": ":", "linewidth": 1.8}

    z_before = move.path[0, 2]
    z_after = move.path[-1, 2]
    work = (z_after - z_before) / 2
    if work >= 0:
        return rf"drive: yields {abs(work):.3g} $\hbar\omega$", {"color": BLUE, "linewidth": 2}
    return rf"drive: costs {-work:.3g} $\hbar\omega$", {"color": VERMILION, "linewidth": 2}


def _draw_sphere(ax: Axes, theme: Theme) -> None:
    from matplotlib.patches import Circle, Ellipse

    faint = _tint(theme, 0.2)
    ax.add_patch(Circle((0, 0), 1, facecolor=_tint(theme, 0.03), edgecolor=GREY, linewidth=0.6, zorder=0))
    ax.add_patch(Ellipse((0, 0), 2, 2 * _TILT, fill=False, edgecolor=faint, linewidth=0.6, zorder=1))
    ax.plot([-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color=faint, linewidth=0.6, zorder=1)
    ax.set(xlim=(-1.45, 1.45), ylim=(-1.3, 1.3), aspect="equal", xticks=[-1, 0, 1])
    ax.set_yticks([-1, 0, 1], [r"$|0\rangle$  −1/2", "0", r"$|1\rangle$  +1/2"])


def _draw_move(ax: Axes, move: Move, look: Look) -> Line2D:
    path = move.path
    fractions = np.linspace(0, 1, ARC_POINTS)[:, None]
    if move.kind == "measurement":
        path = path[0] + fractions * (path[1] - path[0])
    elif move.kind == "feedback":  # it joins opposite states, by half a circle around the front
        front = np.array([0, 1, 0])
        path = np.cos(np.pi * fractions) * path[0] + np.sin(np.pi * fractions) * front

    points = _projected(path)
    line = ax.plot(*points.T, zorder=2, **look)[0]
    if math.dist(points[0], points[-1]) > _SHORTEST_ARROW:
        tip = round(_ARROW_POSITION * (len(points) - 1))
        arrow = {
            "arrowstyle": "-|>",
            "color": look["color"],
            "linewidth": 0,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 9 + 3 * look["linewidth"],
        }
        ax.annotate("", points[tip], points[tip - 1], arrowprops=arrow)
    return line


def _draw_states(ax: Axes, moves: list[Move], theme: Theme) -> None:
    vectors = {move.before: move.path[0] for move in moves} | {move.after: move.path[-1] for move in moves}
    for name, vector in vectors.items():
        x, y = _projected(vector)
        is_driven = "theta" in name
        fill = theme.background if is_driven else theme.foreground
        ax.plot(x, y, "o", color=theme.foreground, markerfacecolor=fill, markersize=5)

        if is_driven and abs(y) < _NAME_CLEARANCE:
            y = -_NAME_CLEARANCE if name == "+theta" else _NAME_CLEARANCE
        angle = math.atan2(y, x)
        ket = rf"$|{{{_KETS[name]}}}\rangle$"
        ax.text(
            1.22 * math.cos(angle),
            1.17 * math.sin(angle),
            ket,
            ha="center",
            va="center",
            color=theme.foreground,
        )


def _draw_legend(ax: Axes, lines_by_label: dict[str, Line2D], theme: Theme) -> None:
    """The legend stands a fixed distance below the axes, whatever their size, which clears the label of x."""
    from matplotlib.transforms import ScaledTranslation

    points_per_inch = 72
    inches_below = 3.6 * float(ax.xaxis.label.get_fontsize()) / points_per_inch
    ax.legend(
        lines_by_label.values(),
        lines_by_label.keys(),
        frameon=False,
        fontsize="small",
        labelcolor=theme.foreground,
        handlelength=2.5,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -inches_below, ax.figure.dpi_scale_trans),
    )
