"""What the plots over time and those of distributions share."""

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.estimate import Estimate, distance
from qengine.model.instrument import Array
from qengine.report.charts.chart import Chart, share_distance
from qengine.report.style import LEVELS
from qengine.report.subject import Shown

Indices = NDArray[np.intp]

# More points than this would hide each other's error bars.
_MOST_POINTS = 60


def add_curves(
    chart: Chart,
    subject: Shown,
    measured: Estimate | None,
    predicted: list[Array],
    indices: Indices,
    *,
    shift: int = 0,
    trials: int | None = None,
    label: str = "",
) -> Chart:
    """Each reference's curve at `indices`, and some of the measured points with their residuals.

    x is the index plus `shift`. If the values are shares, give the `trials` of which they are shares.
    """
    if measured is not None:
        points = indices[measured.value[indices] > 0] if chart.ylog else indices
        points = _spaced(points, logarithmic=chart.xlog)
        measured = measured[points]
        chart.points(points + shift, measured, label or subject.data_label)
    for (_, name, look), curve in zip(subject.curves(), predicted, strict=True):
        # Rounding keeps round-off from stretching the axis of a curve that is flat.
        chart.line(
            indices + shift, curve[indices].round(13), name, look | LEVELS if len(indices) < 3 else look
        )
        if measured is not None:
            due = curve[points]
            sigmas = share_distance(measured, due, trials) if trials else distance(measured, due)
            chart.residual(points + shift, sigmas, name, look)
    return chart


def _spaced(values: Indices, *, logarithmic: bool) -> Indices:
    if len(values) <= _MOST_POINTS:
        return values
    spacing = np.geomspace if logarithmic else np.linspace
    return values[np.unique(np.rint(spacing(1, len(values), _MOST_POINTS)).astype(int)) - 1]
