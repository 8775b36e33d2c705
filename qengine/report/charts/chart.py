"""What a plot shows, as plain data."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from qengine.analysis.estimate import Estimate
from qengine.model.instrument import Array
from qengine.report.style import POINTS, THEORY_LINE, Look

#: Residuals within this many σ lie on a band, and beyond it their scale turns logarithmic.
BAND = 2.0


@dataclass(frozen=True)
class Series:
    x: Array
    y: Array
    label: str
    #: Both painters know color, alpha, linewidth, linestyle, marker (o s D _), markersize, markerfacecolor.
    look: Look
    #: A caller's `label=`, `color=` and so on are for the measured series.
    measured: bool = False
    #: The lengths of the bars: one row, or a row below and a row above.
    errors: Array | None = None


@dataclass
class Chart:
    """All text is plain, with no mathtext, and a label gives its unit."""

    xlabel: str
    ylabel: str
    xlog: bool = False
    ylog: bool = False
    #: Whether x takes only whole numbers.
    counted: bool = False
    #: Of the places x = 0, 1, …, if these are kinds and not numbers.
    names: tuple[str, ...] = ()
    #: None leaves an end to the data.
    ylim: tuple[float | None, float | None] = (None, None)
    #: Heights of thin lines across the plot.
    levels: tuple[float, ...] = ()
    #: Written into the plot, to say why it is empty.
    message: str = ""
    #: Where the numbers come from: a title on axes, and a part of the caption beside a file.
    remark: str = ""
    #: For a legend too long to stand among the data.
    legend_beside: bool = False
    #: Differences that the values hide. They take the place of the residuals, and come with a new figure.
    lower: Chart | None = None
    #: A map has no axes, and equal scales.
    is_map: bool = False
    #: Small words at (x, y).
    texts: list[tuple[float, float, str]] = field(default_factory=list)
    series: list[Series] = field(default_factory=list)
    residuals: list[Series] = field(default_factory=list)

    def points(self, x: ArrayLike, measured: Estimate, label: str = "", look: Look | None = None) -> None:
        """Measured values with their bars. Those that are not finite are left out."""
        at, values, errors = map(_array, (x, measured.value, measured.stderr))
        known = np.isfinite(values)
        self.series.append(
            Series(at[known], values[known], label, POINTS | (look or {}), True, errors[..., known])
        )

    def line(self, x: ArrayLike, y: ArrayLike, label: str = "", look: Look = THEORY_LINE) -> None:
        """Predicted values."""
        self.series.append(Series(_array(x), _array(y), label, look))

    def residual(self, x: ArrayLike, sigmas: ArrayLike, label: str = "", look: Look = THEORY_LINE) -> None:
        """Distances from the prediction that has this `label` and `look`."""
        at, values = _array(x), _array(sigmas)
        known = ~np.isnan(values)
        if known.any():
            self.residuals.append(Series(at[known], values[known], label, POINTS | {"color": look["color"]}))

    @property
    def wrapped_names(self) -> tuple[str, ...]:
        """Broken into lines, so that they fit side by side."""
        return tuple(
            textwrap.fill(name, 50 // len(self.names), break_long_words=False) for name in self.names
        )

    @property
    def residual_reach(self) -> float:
        """The end of the residuals' axis, where those that are infinite are drawn."""
        sizes = np.abs(np.concatenate([[0.0], *(series.y for series in self.residuals)]))
        return float(max(1.5 * BAND, sizes[sizes < np.inf].max(), 100 * np.isinf(sizes).any()))


@np.errstate(all="ignore")
def share_distance(measured: Estimate, predicted: ArrayLike, trials: ArrayLike) -> Array:
    """The distance of shares in σ, by the binomial's deviance, which also holds for rare and unseen events.

    The standard error tells how many independent trials a share is worth. Where it is 0, `trials` does.

    >>> share_distance(Estimate(0.0, 0.0), 0.02, 100).round(2).item()  # none seen, where two were due
    -2.01
    """
    share, stderr = np.asarray(measured.value, float), np.asarray(measured.stderr, float)
    chance = np.clip(np.asarray(predicted, float), 0, 1)
    worth = np.where(stderr > 0, np.minimum(share * (1 - share) / stderr**2, trials), trials)
    deviance = 2 * worth * np.maximum(rel_entr(share, chance) + rel_entr(1 - share, 1 - chance), 0)
    return np.where(np.abs(share - chance) <= 1e-12, 0.0, np.sign(share - chance) * np.sqrt(deviance))


def _array(values: ArrayLike) -> Array:
    return np.atleast_1d(np.asarray(values, float))
