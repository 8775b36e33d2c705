"""The look that all plots share. It is set on each artist, so a user's rcParams stay as they are."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, cast

from numpy.typing import ArrayLike

from qengine.analysis.estimate import Estimate
from qengine.report.tex import escaped, uses_tex

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Options of a matplotlib artist, whose types depend on their names.
Look = dict[str, Any]

# The palette of Okabe and Ito, whose colours can be distinguished with the common kinds of colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
BLACK = "#000000"
GREY = "#8C8C8C"
#: The colours of several curves, in their order.
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
#: The colours of several sets of data. Vermilion is left out, since it marks a device's prediction.
DATA_COLOURS = (BLUE, PURPLE, ORANGE, GREEN, SKY)

#: Observed data.
POINTS: Look = {"color": BLUE, "marker": "o", "markersize": 3.5, "linestyle": "none", "zorder": 2}
#: The ideal theory.
THEORY_LINE: Look = {"color": BLACK, "linewidth": 1.2, "zorder": 3}
#: The prediction for a device.
DEVICE_LINE: Look = {"color": VERMILION, "linewidth": 1.5, "linestyle": "--", "zorder": 4}
#: Replaces a line by a short horizontal mark at each point, for a quantity that exists only at the points.
LEVELS: Look = {"marker": "_", "markersize": 18, "linestyle": "none"}
#: Error bars.
THIN_BARS: Look = {"elinewidth": 1}
#: The width and the height of one plot.
PANEL_INCHES = (5.2, 3.6)

# The control characters except the line break, lone surrogates, and the non-characters U+FFFE and U+FFFF.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def axes_or_new(ax: Axes | None, inches: tuple[float, float] = PANEL_INCHES) -> Axes:
    """Return the given axes, or those of a new pyplot figure of this size, which a notebook then shows."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    _, new_axes = plt.subplots(figsize=inches, layout="constrained")
    return new_axes


def offscreen_figure(inches: tuple[float, float] = PANEL_INCHES) -> Figure:
    """Return a figure of this size outside pyplot, which needs no display and need not be closed."""
    from matplotlib.figure import Figure

    return Figure(figsize=inches, layout="constrained")


def draw_estimate(ax: Axes, x: ArrayLike, estimate: Estimate, **look: object) -> None:
    """Draw points with bars of one standard error. `look` holds options of matplotlib's `errorbar`."""
    ax.errorbar(x, estimate.value, yerr=estimate.stderr, **POINTS | THIN_BARS | cast(Look, look))


def finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label the axes, remove the top and right of their frame, and return them."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legible(text: str) -> str:
    """Return a user's text with U+FFFD in place of each character that XML forbids or fonts lack."""
    return _UNPRINTABLE.sub("\ufffd", text)


def literal(text: str) -> str:
    """Return a user's text escaped, so that matplotlib does not read it as mathematics or as LaTeX."""
    return escaped(legible(text)) if uses_tex() else legible(text).replace("$", r"\$")
