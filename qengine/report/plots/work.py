"""The work and the heat over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qengine import checks
from qengine.analysis.statistics.estimates import exponent
from qengine.devices.config import DeviceLike
from qengine.errors import NotApplicableError
from qengine.model.prediction import Prediction
from qengine.report.charts.axes import draw
from qengine.report.charts.chart import Chart, Series
from qengine.report.plots.curves import add_curves
from qengine.report.style import BLUE, GREEN
from qengine.report.subject import Data, Shown, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def trajectories(
    data: Data,
    *,
    count: int = 20,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """The work of the first `count` shots, and the predicted mean."""
    return draw(trajectories_chart(shown(data, device), count), ax, options)


def mean_work(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """⟨n_t⟩. On a device, the predicted true work is drawn too."""
    return draw(mean_work_chart(shown(data, device, cycles)), ax, options)


def work_variance(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """⟨n_t²⟩ − ⟨n_t⟩²."""
    return draw(variance_chart(shown(data, device, cycles)), ax, options)


def mean_squared_displacement(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """⟨n_t²⟩, on logarithmic axes."""
    return draw(displacement_chart(shown(data, device, cycles)), ax, options)


def diffusion_exponent(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """α(t) = ln⟨n_t²⟩ / ln t, which is 1 for diffusion and 2 for ballistic motion."""
    return draw(exponent_chart(shown(data, device, cycles)), ax, options)


def mean_heat(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """The energy that the measurements have brought in."""
    return draw(heat_chart(shown(data, device, cycles)), ax, options)


def trajectories_chart(subject: Shown, count: int = 20) -> Chart:
    if subject.records is None:
        raise NotApplicableError(
            "trajectories need the records, which statistics and predictions do not hold"
        )
    work = subject.records[: checks.integer("count", count, 1, 1000)].work()
    chart, times = (
        Chart("cycle", f"{subject.work_label} (quanta)", counted=True),
        np.arange(subject.cycles + 1.0),
    )
    label = (
        f"{len(work)} single shot{'s' * (len(work) > 1)}" + ", simulated" * subject.records.origin.simulated
    )
    for shot, walk in enumerate(work.astype(float)):
        look = {"color": BLUE, "alpha": 0.4, "linewidth": 0.8}
        chart.series.append(Series(times, walk, "" if shot else label, look, measured=True))
    for reference, name, line in subject.curves():
        chart.line(times, reference.mean_work, f"mean, {name}", line)
    return chart


def mean_work_chart(subject: Shown) -> Chart:
    chart = _over_time(subject, "mean_work", f"mean {subject.work_label} (quanta)")
    for reference in subject.references:
        if isinstance(reference, Prediction) and reference.device:
            look = {"color": GREEN, "linestyle": ":", "linewidth": 1.5, "zorder": 5}
            chart.line(np.arange(subject.cycles + 1), reference.true_mean_work, "true work, predicted", look)
    return chart


def variance_chart(subject: Shown) -> Chart:
    return _over_time(subject, "work_variance", f"variance of the {subject.work_label} (quanta²)")


def heat_chart(subject: Shown) -> Chart:
    return _over_time(subject, "mean_heat", "mean measurement heat (quanta)")


def displacement_chart(subject: Shown) -> Chart:
    measured = subject.found.mean_squared_displacement if subject.found else None
    predicted = [reference.mean_squared_displacement for reference in subject.references]
    positive = bool(((measured.value if measured is not None else predicted[0])[1:] > 0).all())
    chart = Chart("cycle", "mean squared displacement (quanta²)", subject.cycles > 1, positive, counted=True)
    return add_curves(chart, subject, measured, predicted, np.arange(1, subject.cycles + 1))


def exponent_chart(subject: Shown) -> Chart:
    measured = subject.found.diffusion_exponent if subject.found else None
    predicted = [exponent(reference.mean_squared_displacement) for reference in subject.references]
    chart = Chart("cycle", "diffusion exponent α", xlog=subject.cycles > 2, counted=True)
    if not np.isfinite(predicted[0] if measured is None else measured.value).any():
        chart.message = "α is not defined here"
    return add_curves(chart, subject, measured, predicted, np.arange(2, subject.cycles + 1))


def _over_time(subject: Shown, name: str, ylabel: str) -> Chart:
    """`name` is what statistics and references both call the quantity."""
    measured = getattr(subject.found, name) if subject.found else None
    predicted = [getattr(reference, name) for reference in subject.references]
    chart = Chart("cycle", ylabel, counted=True)
    return add_curves(chart, subject, measured, predicted, np.arange(subject.cycles + 1))
