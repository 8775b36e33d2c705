"""What a plot shows, as plain data."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qengine.analysis.estimate import Estimate
from qengine.model.instrument import Array
from qengine.report.style import POINTS, THEORY_LINE, Look

#: The half-width, in σ, of the band that is drawn behind residuals.
BAND = 2.0

# An infinite residual is drawn at this many σ, or at the largest finite residual if that is larger.
_INFINITE_RESIDUAL = 100.0
# How many characters of category names fit side by side under a plot.
_CHARACTERS_ACROSS = 50


@dataclass(frozen=True)
class Series:
    """A curve, or a set of points."""

    #: The horizontal coordinates, of shape (points,).
    x: Array
    #: The vertical coordinates, of shape (points,). NaN breaks a curve.
    y: Array
    #: Its entry in the legend, or "" for none.
    label: str
    #: Both painters know color, alpha, linewidth, linestyle, marker (o s D _), markersize, markerfacecolor.
    look: Look
    #: Whether it shows data. A caller's `label=`, `color=` and so on apply to such series.
    measured: bool = False
    #: The lengths of the error bars, of shape (points,), or (2, points) for below and above.
    errors: Array | None = None


class Annotation(NamedTuple):
    """A small text inside a plot."""

    #: The horizontal coordinate of its centre.
    x: float
    #: The vertical coordinate of its centre.
    y: float
    #: What it says.
    text: str


@dataclass
class Chart:
    """The axes and the contents of one plot. All text is plain, with no mathtext."""

    #: The quantity on the horizontal axis, with its unit.
    xlabel: str
    #: The quantity on the vertical axis, with its unit.
    ylabel: str
    #: Whether the horizontal axis is logarithmic.
    xlog: bool = False
    #: Whether the vertical axis is logarithmic.
    ylog: bool = False
    #: Whether x takes only whole numbers.
    counted: bool = False
    #: The names of the categories at x = 0, 1, …, if the horizontal axis shows no numbers.
    names: tuple[str, ...] = ()
    #: The ends of the vertical axis. None leaves an end to the data.
    ylim: tuple[float | None, float | None] = (None, None)
    #: The heights of thin lines across the plot.
    levels: tuple[float, ...] = ()
    #: A text in the plot that says why it is empty.
    message: str = ""
    #: Where the numbers come from. It is a title on axes, and a part of the caption beside a file.
    remark: str = ""
    #: Whether the legend is too long to stand among the data.
    legend_beside: bool = False
    #: A second panel with differences that the values hide. It takes the place of the residuals.
    lower: Chart | None = None
    #: Whether this is a map, which has no axes and equal scales.
    is_map: bool = False
    #: Such as "p_lazy = 0.7". The legend of several runs on one set of axes names those that differ.
    run_traits: tuple[str, ...] = ()
    #: Small texts inside the plot.
    texts: list[Annotation] = field(default_factory=list)
    #: The curves and the points.
    series: list[Series] = field(default_factory=list)
    #: The distances of the points from each prediction, in σ.
    residuals: list[Series] = field(default_factory=list)

    def points(self, x: ArrayLike, measured: Estimate, label: str = "", look: Look | None = None) -> None:
        """Add measured values with their error bars. Values that are not finite are left out.

        Args:
            x: The horizontal coordinates, of shape (points,).
            measured: The values and the lengths of their bars, as for `Series.errors`.
            label: The entry in the legend.
            look: What differs from the usual look of points.
        """
        values = _array(measured.value)
        is_finite = np.isfinite(values)
        series = Series(
            x=_array(x)[is_finite],
            y=values[is_finite],
            label=label,
            look=POINTS | (look or {}),
            measured=True,
            errors=_array(measured.stderr)[..., is_finite],
        )
        self.series.append(series)

    def line(self, x: ArrayLike, y: ArrayLike, label: str = "", look: Look = THEORY_LINE) -> None:
        """Add predicted values. The arguments are the fields of `Series`."""
        self.series.append(Series(_array(x), _array(y), label, look))

    def residual(self, x: ArrayLike, sigmas: ArrayLike, label: str = "", look: Look = THEORY_LINE) -> None:
        """Add the distances of points from a prediction.

        Args:
            x: The horizontal coordinates, of shape (points,).
            sigmas: Observed minus predicted, in σ, of shape (points,). NaN is left out.
            label: The label of the prediction.
            look: The look of the prediction, whose colour the residuals take.
        """
        distances = _array(sigmas)
        is_known = ~np.isnan(distances)
        if is_known.any():
            points_look = POINTS | {"color": look["color"]}
            self.residuals.append(Series(_array(x)[is_known], distances[is_known], label, points_look))

    @property
    def x_title(self) -> str:
        """The label of the horizontal axis, with its scale if that is not linear."""
        return f"{self.xlabel}, log scale" if self.xlog else self.xlabel

    @property
    def y_title(self) -> str:
        """The label of the vertical axis, with its scale if that is not linear."""
        return f"{self.ylabel}, log scale" if self.ylog else self.ylabel

    @property
    def wrapped_names(self) -> tuple[str, ...]:
        """The names of the categories, broken into lines so that they fit side by side."""
        width = _CHARACTERS_ACROSS // max(len(self.names), 1)
        return tuple(textwrap.fill(name, width, break_long_words=False) for name in self.names)

    @property
    def largest_residual(self) -> float:
        """The size of the largest residual in σ, which may be infinite."""
        return float(self._residual_sizes().max())

    @property
    def residual_reach(self) -> float:
        """The end of the residuals' axis in σ, where infinite residuals are drawn."""
        sizes = self._residual_sizes()
        reach = max(1.5 * BAND, float(sizes[np.isfinite(sizes)].max()))
        if np.isinf(sizes).any():
            return max(reach, _INFINITE_RESIDUAL)
        return reach

    def _residual_sizes(self) -> Array:
        distances = [series.y for series in self.residuals]
        return np.abs(np.concatenate([[0.0], *distances]))


def _array(values: ArrayLike) -> Array:
    return np.atleast_1d(np.asarray(values, float))
