"""The two fluctuation relations on records, and the rate function."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qengine import theory
from qengine.analysis.energy.relations import Fluctuations, fluctuations
from qengine.analysis.energy.summary import expected_of
from qengine.devices.config import DeviceLike
from qengine.model.prediction import Prediction
from qengine.records.records import Records
from qengine.report.charts.axes import draw
from qengine.report.charts.chart import Chart
from qengine.report.subject import Data, Shown, shown
from qengine.theory.fluctuations import mirror

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Close together near 0, where the step that a tilt favours changes fastest.
_TILTS = np.sinh(np.linspace(-6, 6, 121)) / 30


def detailed_relation(
    records: Records, *, device: DeviceLike | None = None, ax: Axes | None = None, **options: object
) -> Axes:
    """How much likelier a gain is than the loss that mirrors it. The slope is the affinity."""
    return draw(detailed_chart(fluctuations(records), shown(records, device)), ax, options)


def integral_relation(
    records: Records, *, device: DeviceLike | None = None, ax: Axes | None = None, **options: object
) -> Axes:
    """⟨e^(−A·n_t)·h(s_t)⟩, for as long as the shots can tell."""
    return draw(integral_chart(fluctuations(records), shown(records, device)), ax, options)


def rate_function(
    data: Data, *, device: DeviceLike | None = None, ax: Axes | None = None, **options: object
) -> Axes:
    """How fast a mean step other than the steady one becomes rare. It is predicted, also for records."""
    return draw(rate_chart(shown(data, device)), ax, options)


def detailed_chart(found: Fluctuations, subject: Shown) -> Chart:
    centre = mirror(found.engine)
    partner = f"{2 * centre} − n".replace("-", "−") if centre else "−n"
    when = "" if found.cycle is None else f" after {found.cycle} cycles"
    chart = Chart(f"{_work(subject)} n{when} (quanta)", f"ln [P(n, −) / P({partner}, −)]", counted=True)
    known = np.isfinite(found.log_ratio.value)
    if found.cycle is None or not known.any():
        chart.message = "losses are too rare in these shots"
        return chart
    gains, measured = centre + found.distances[known], found.log_ratio[known]
    return subject.compare(chart, gains, measured, lambda one: expected_of(found, one).log_ratio[known])


def integral_chart(found: Fluctuations, subject: Shown) -> Chart:
    chart, last = Chart("cycle", "mean of exp(−A·n)·h(state)", counted=True), found.last_sound_cycle
    if not last:
        chart.message = "rare shots carry this mean from the first cycle on"
        return chart
    if last < found.cycles:
        chart.remark = f"From cycle {last + 1} on, rare shots carry this mean."
    times = np.arange(1, last + 1)
    return subject.compare(
        chart, times, found.integral[times], lambda one: expected_of(found, one).integral[times]
    )


def rate_chart(subject: Shown) -> Chart:
    chart = Chart(f"{_work(subject)} of a long run (quanta per cycle)", "rate function (per cycle)")
    for reference, label, look in subject.curves():
        # At the tilt s, the step is Λ′(s) and the rate s·Λ′(s) − Λ(s). That needs no search.
        tilts = _TILTS + np.array([[-1e-5], [1e-5]])
        below, above = (
            np.asarray(reference.cumulant_function(tilts))
            if isinstance(reference, Prediction)
            else theory.cumulant_function(reference.engine, tilts)
        )
        step = (above - below) / 2e-5
        chart.line(step, np.maximum(_TILTS * step - (above + below) / 2, 0), label, look)
    return chart


def _work(subject: Shown) -> str:
    return "work" if subject.work_label == "work" else "inferred work"
