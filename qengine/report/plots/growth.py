"""The charts of how the work and the heat grow from cycle to cycle."""

from __future__ import annotations

import numpy as np

from qengine import checks
from qengine.analysis.statistics.estimates import exponent
from qengine.display import plural
from qengine.errors import NotApplicableError
from qengine.model.prediction import Prediction
from qengine.report.charts.chart import Chart, Series
from qengine.report.plots.curves import add_curves
from qengine.report.plotted import Plotted
from qengine.report.style import BLUE, GREEN, Look

_MOST_TRAJECTORIES = 1000
_TRAJECTORY_LINE: Look = {"color": BLUE, "alpha": 0.4, "linewidth": 0.8}
_TRUE_WORK_LINE: Look = {"color": GREEN, "linestyle": ":", "linewidth": 1.5, "zorder": 5}


def trajectories_chart(subject: Plotted, count: int = 20) -> Chart:
    """Return the chart of the work of the first `count` shots, with each predicted mean."""
    if subject.records is None:
        raise NotApplicableError(
            "trajectories need the records, which statistics and predictions do not hold"
        )
    count = checks.integer("count", count, 1, _MOST_TRAJECTORIES)
    work_by_shot = subject.records[:count].work().astype(float)
    cycles = np.arange(subject.cycles + 1.0)
    label = plural(len(work_by_shot), "single shot")
    if subject.records.origin.simulated:
        label += ", simulated"

    chart = Chart("cycle", f"{subject.work_label} (quanta)", counted=True)
    for shot, work in enumerate(work_by_shot):
        chart.series.append(Series(cycles, work, "" if shot else label, _TRAJECTORY_LINE, measured=True))
    for reference, name, look in subject.curves():
        chart.line(cycles, reference.mean_work, f"mean, {name}", look)
    return chart


def mean_work_chart(subject: Plotted) -> Chart:
    """Return the chart of the mean work, with the true work that is predicted for a device."""
    chart = _chart_by_cycle(subject, "mean_work", f"mean {subject.work_label} (quanta)")
    cycles = np.arange(subject.cycles + 1)
    for reference in subject.references:
        if isinstance(reference, Prediction) and reference.device:
            label = f"true work, predicted for {reference.device.name}"
            chart.line(cycles, reference.true_mean_work, label, _TRUE_WORK_LINE)
    return chart


def variance_chart(subject: Plotted) -> Chart:
    """Return the chart of the variance of the work."""
    return _chart_by_cycle(subject, "work_variance", f"variance of the {subject.work_label} (quanta²)")


def heat_chart(subject: Plotted) -> Chart:
    """Return the chart of the mean measurement heat."""
    return _chart_by_cycle(subject, "mean_heat", "mean measurement heat (quanta)")


def displacement_chart(subject: Plotted) -> Chart:
    """Return the chart of the mean squared displacement, on logarithmic axes where its values allow."""
    measured = subject.statistics.mean_squared_displacement if subject.statistics else None
    predicted = [reference.mean_squared_displacement for reference in subject.references]
    main_values = predicted[0] if measured is None else measured.value
    chart = Chart(
        "cycle",
        "mean squared displacement (quanta²)",
        xlog=subject.cycles > 1,
        ylog=bool((main_values[1:] > 0).all()),
        counted=True,
    )
    return add_curves(chart, subject, measured, predicted, np.arange(1, subject.cycles + 1))


def exponent_chart(subject: Plotted) -> Chart:
    """Return the chart of the diffusion exponent, which starts at cycle 2."""
    measured = subject.statistics.diffusion_exponent if subject.statistics else None
    predicted = [exponent(reference.mean_squared_displacement) for reference in subject.references]
    main_values = predicted[0] if measured is None else measured.value
    chart = Chart("cycle", "diffusion exponent α", xlog=subject.cycles > 2, counted=True)
    if not np.isfinite(main_values).any():
        chart.message = "α is not defined here"
    return add_curves(chart, subject, measured, predicted, np.arange(2, subject.cycles + 1))


def _chart_by_cycle(subject: Plotted, attribute: str, ylabel: str) -> Chart:
    """The chart of a quantity that statistics and references both have as `attribute`."""
    measured = getattr(subject.statistics, attribute) if subject.statistics else None
    predicted = [getattr(reference, attribute) for reference in subject.references]
    chart = Chart("cycle", ylabel, counted=True)
    return add_curves(chart, subject, measured, predicted, np.arange(subject.cycles + 1))
