"""The charts of the distributions of the final work, the first-passage time and the waiting times."""

from __future__ import annotations

import numpy as np

from qengine import checks, defaults
from qengine.analysis.estimate import Estimate
from qengine.display import plural
from qengine.model.instrument import Array
from qengine.report.charts.chart import Chart
from qengine.report.charts.residuals import share_distance
from qengine.report.plots.bins import CycleBins
from qengine.report.plots.curves import MOST_POINTS, add_curves
from qengine.report.plotted import Plotted

# A work that was never seen is drawn if its probability is at least this share of the largest.
_LEAST_RELATIVE_PROBABILITY = 1e-4
# A tail is drawn down to the probability of a tenth of a shot, or to this one if there are no shots.
_FLOOR_WITHOUT_SHOTS = 1e-6
_FLOOR_IN_SHOTS = 0.1
# A predicted probability below this is round-off.
_ROUND_OFF = 1e-14
_TOP_OF_LOG_AXIS = 1.5


def distribution_chart(subject: Plotted) -> Chart:
    """Return the chart of the distribution of the work after the last cycle."""
    statistics = subject.statistics
    measured = statistics.work_distribution if statistics else None
    predicted = [reference.work_distribution() for reference in subject.references]

    is_drawn = np.any([curve > _LEAST_RELATIVE_PROBABILITY * curve.max() for curve in predicted], axis=0)
    if measured is not None:
        is_drawn |= measured.value > 0
    xlabel = f"{subject.work_label} after {plural(subject.cycles, 'cycle')} (quanta)"
    chart = Chart(xlabel, "probability", counted=True, ylim=(0, None))
    shots = statistics.shots if statistics else None
    indices = np.flatnonzero(is_drawn)
    return add_curves(chart, subject, measured, predicted, indices, shift=-subject.cycles, trials=shots)


def passage_chart(subject: Plotted, threshold: int | None = None) -> Chart:
    """Return the chart of the distribution of the first-passage time.

    Args:
        subject: What is plotted.
        threshold: The work to reach, in quanta, for predictions alone. Statistics have their own.
    """
    statistics = subject.statistics
    if statistics:
        threshold = statistics.threshold
    else:
        threshold = checks.threshold(defaults.THRESHOLD if threshold is None else threshold)
    predicted = [reference.first_passage(threshold) for reference in subject.references]
    chart = Chart(
        f"cycle in which the work first reaches {threshold}", "probability", xlog=True, counted=True
    )
    if statistics is None:
        return _add_tail(chart, subject, None, predicted)

    if statistics.censored == statistics.shots:
        chart.message = f"no shot reached {threshold}"
    label = f"{subject.data_label}, {statistics.censored:,} censored"
    return _add_tail(chart, subject, statistics.first_passage, predicted, label)


def waiting_chart(subject: Plotted, state: str) -> Chart:
    """Return the chart of the distribution of the length of a stay in the state "+" or "-"."""
    state_name = "the unlucky state, “−”" if checks.is_minus(state) else "the lucky state, “+”"
    measured = subject.statistics.waiting_time(state) if subject.statistics else None
    predicted = [reference.waiting_time(state) for reference in subject.references]
    chart = Chart(f"length of a stay in {state_name} (cycles)", "probability", counted=True)
    if measured is not None and not (measured.value > 0).any():
        chart.message = "no such stay came to an end"
    return _add_tail(chart, subject, measured, predicted, subject.data_label)


def _add_tail(
    chart: Chart, subject: Plotted, measured: Estimate | None, predicted: list[Array], label: str = ""
) -> Chart:
    """Add probabilities by cycle on a logarithmic scale, as far down as the shots can follow them."""
    shots = subject.statistics.shots if subject.statistics else 0
    # A shot holds at most one stay for each cycle. The errors tell how many there were.
    trials = shots * subject.cycles
    shares = np.zeros(subject.cycles + 1) if measured is None else measured.value
    is_seen = shares > 0
    floor = _FLOOR_IN_SHOTS / shots if shots else _FLOOR_WITHOUT_SHOTS
    floor = float(np.min(shares, where=is_seen, initial=floor))
    indices = np.flatnonzero(is_seen | np.any([curve > floor for curve in predicted], axis=0))

    if len(indices) <= 1:
        chart.xlog = False
        return add_curves(chart, subject, measured, predicted, indices, trials=trials, label=label)

    chart.ylog = True
    if measured is not None and is_seen.any() and len(indices) > MOST_POINTS:
        return _add_binned_tail(chart, subject, measured, predicted, label, trials)

    drawn_values = np.concatenate([values[indices] for values in (shares, *predicted)])
    floor = max(floor, drawn_values[drawn_values > 0].min() / 2)
    chart.ylim = (floor / 2, _TOP_OF_LOG_AXIS)
    return add_curves(chart, subject, measured, predicted, indices, trials=trials, label=label)


def _add_binned_tail(
    chart: Chart, subject: Plotted, measured: Estimate, predicted: list[Array], label: str, trials: int
) -> Chart:
    """Add a long tail in bins, so that every event counts in exactly one point.

        value = Σ_t f_t / w,   stderr = √(Σ_t stderr_t²) / w

    The sums run over the w cycles of a bin in which an event is possible. The shares f_t of different
    cycles are slightly anticorrelated, so the error is a little too large.
    """
    shares = np.nan_to_num(measured.value)
    variances = np.nan_to_num(measured.stderr) ** 2
    is_possible = (shares > 0) | np.any([curve > _ROUND_OFF for curve in predicted], axis=0)
    bins = CycleBins(is_possible, first_cycle=max(int(np.argmax(is_possible)), 1))

    bin_shares = Estimate(bins.sums(shares), np.sqrt(bins.sums(variances)))
    has_events = bin_shares.value > 0
    times = bins.times[has_events]
    widths = bins.widths[has_events]
    bin_shares = bin_shares[has_events]
    per_cycle = Estimate(bin_shares.value / widths, bin_shares.stderr / widths)
    chart.points(times, per_cycle, label)

    for (_, name, look), curve in zip(subject.curves(), predicted, strict=True):
        chart.line(bins.times, bins.means(curve), name, look)
        chart.residual(times, share_distance(bin_shares, bins.sums(curve)[has_events], trials), name, look)
    chart.ylabel = "probability per cycle (tail in bins)"
    chart.ylim = (float(per_cycle.value.min()) / 4, _TOP_OF_LOG_AXIS)
    return chart
