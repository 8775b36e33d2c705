"""Predicted curves with measured points on them, for quantities that are indexed by a whole number."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.estimate import Estimate, distance
from qengine.model.instrument import Array
from qengine.report.charts.chart import Chart
from qengine.report.charts.residuals import share_distance
from qengine.report.plotted import Plotted
from qengine.report.style import LEVELS

#: Positions in an array.
Indices = NDArray[np.intp]

#: More points than this would hide each other's error bars.
MOST_POINTS = 60

# Rounding keeps round-off from stretching the axis of a flat curve.
_DECIMALS = 13


def add_curves(
    chart: Chart,
    subject: Plotted,
    measured: Estimate | None,
    predicted: list[Array],
    indices: Indices,
    *,
    shift: int = 0,
    trials: int | None = None,
    label: str = "",
) -> Chart:
    """Add each reference's curve, and up to `MOST_POINTS` measured points with their residuals.

    Args:
        chart: The chart to add to, which is returned.
        subject: What is plotted.
        measured: The measured values by index, or None for predictions alone.
        predicted: The values by index, for each reference of the subject.
        indices: The indices to draw.
        shift: What is added to an index to give x.
        trials: If the values are shares, the number of trials of which they are shares.
        label: The label of the points, by default the subject's.
    """
    if measured is not None:
        drawable = indices[measured.value[indices] > 0] if chart.ylog else indices
        point_indices = _thinned(drawable, logarithmic=chart.xlog)
        points = measured[point_indices]
        chart.points(point_indices + shift, points, label or subject.data_label)

    for (_, name, look), curve in zip(subject.curves(), predicted, strict=True):
        line_look = look | LEVELS if len(indices) < 3 else look
        chart.line(indices + shift, curve[indices].round(_DECIMALS), name, line_look)
        if measured is not None:
            expected = curve[point_indices]
            sigmas = share_distance(points, expected, trials) if trials else distance(points, expected)
            chart.residual(point_indices + shift, sigmas, name, look)
    return chart


def _thinned(indices: Indices, *, logarithmic: bool) -> Indices:
    """At most `MOST_POINTS` of the indices, evenly spaced on the axis."""
    if len(indices) <= MOST_POINTS:
        return indices
    spacing = np.geomspace if logarithmic else np.linspace
    ranks = np.rint(spacing(1, len(indices), MOST_POINTS)).astype(int)
    return indices[np.unique(ranks) - 1]
