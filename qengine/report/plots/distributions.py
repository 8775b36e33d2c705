"""The distributions of the final work, of first passage and of the stays in each state."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qengine import checks, defaults
from qengine.analysis.estimate import Estimate
from qengine.devices.config import DeviceLike
from qengine.model.instrument import Array
from qengine.report.charts.axes import draw
from qengine.report.charts.chart import Chart
from qengine.report.plots.curves import add_curves
from qengine.report.subject import Data, Shown, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# How far down a tail is drawn when there are no shots to set the limit.
_FLOOR = 1e-6


def work_distribution(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """P(n) after the last cycle. Values that parity forbids are left out."""
    return draw(distribution_chart(shown(data, device, cycles)), ax, options)


def first_passage(
    data: Data,
    *,
    threshold: int | None = None,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """When the work first reaches `threshold`. The legend counts the shots that never did."""
    return draw(passage_chart(shown(data, device, cycles, threshold), threshold), ax, options)


def waiting_time(
    data: Data,
    state: str = "+",
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """How long the engine stays in the state "+" or "-", in cycles."""
    return draw(waiting_chart(shown(data, device, cycles), state), ax, options)


def distribution_chart(subject: Shown) -> Chart:
    found, cycles = subject.found, subject.cycles
    measured = found.work_distribution if found else None
    predicted = [reference.work_distribution() for reference in subject.references]
    likely = np.any([chances > 1e-4 * chances.max() for chances in predicted], axis=0)
    indices = np.flatnonzero(likely if measured is None else likely | (measured.value > 0))
    xlabel = f"{subject.work_label} after {cycles:,} cycle{'s' * (cycles > 1)} (quanta)"
    chart = Chart(xlabel, "probability", counted=True, ylim=(0, None))
    return add_curves(
        chart, subject, measured, predicted, indices, shift=-cycles, trials=found.shots if found else None
    )


def passage_chart(subject: Shown, threshold: int | None = None) -> Chart:
    """`threshold` is for predictions alone, as statistics have their own."""
    found = subject.found
    level = (
        found.threshold if found else checks.threshold(defaults.THRESHOLD if threshold is None else threshold)
    )
    predicted = [reference.first_passage(level) for reference in subject.references]
    chart = Chart(f"cycle in which the work first reaches {level}", "probability", xlog=True, counted=True)
    if found is None:
        return _tail(chart, subject, None, predicted)
    if found.censored == found.shots:
        chart.message = f"no shot reached {level}"
    return _tail(
        chart, subject, found.first_passage, predicted, f"{subject.data_label}, {found.censored:,} censored"
    )


def waiting_chart(subject: Shown, state: str) -> Chart:
    name = "the unlucky state, “−”" if checks.is_minus(state) else "the lucky state, “+”"
    measured = subject.found.waiting_time(state) if subject.found else None
    chart = Chart(f"length of a stay in {name} (cycles)", "probability", counted=True)
    if measured is not None and not (measured.value > 0).any():
        chart.message = "no such stay came to an end"
    return _tail(
        chart, subject, measured, [reference.waiting_time(state) for reference in subject.references]
    )


def _tail(
    chart: Chart, subject: Shown, measured: Estimate | None, predicted: list[Array], label: str = ""
) -> Chart:
    """Probabilities on a logarithmic scale, as far down as the shots can follow them."""
    shots = subject.found.shots if subject.found else 0
    shares = np.zeros(subject.cycles + 1) if measured is None else measured.value
    floor = float(np.min(shares, where=shares > 0, initial=0.1 / shots if shots else _FLOOR))
    indices = np.flatnonzero((shares > 0) | np.any([curve > floor for curve in predicted], axis=0))
    if len(indices) > 1:
        lowest = np.r_[shares[indices], *(curve[indices] for curve in predicted)]
        floor = max(floor, lowest[lowest > 0].min() / 2)
        chart.ylog, chart.ylim = True, (floor / 2, 1.5)
    else:
        chart.xlog = False
    # A shot holds at most one stay for each cycle. The errors tell how many there were.
    return add_curves(
        chart, subject, measured, predicted, indices, trials=shots * subject.cycles, label=label
    )
