"""The charts of the two fluctuation relations, and of the rate function."""

from __future__ import annotations

import numpy as np

from qengine import theory
from qengine.analysis.fluctuations import Fluctuations, expected_of
from qengine.analysis.reference import Reference
from qengine.model.instrument import Array
from qengine.model.prediction import Prediction
from qengine.report.charts.chart import Chart
from qengine.report.plotted import Plotted
from qengine.theory.fluctuations import mirror

# They lie close together near 0, where the step that a tilt favours changes fastest.
_TILTS = np.sinh(np.linspace(-6, 6, 121)) / 30
# Half the width of the central difference that gives Λ′.
_TILT_STEP = 1e-5


def detailed_chart(subject: Plotted, relations: Fluctuations) -> Chart:
    """Return the chart of the logarithm of how much likelier a gain is than the loss that mirrors it."""
    centre = mirror(relations.engine)
    mirrored_work = f"{2 * centre} − n".replace("-", "−") if centre else "−n"
    when = "" if relations.cycle is None else f" after {relations.cycle} cycles"
    chart = Chart(
        f"{subject.work_label} n{when} (quanta)", f"ln [P(n, −) / P({mirrored_work}, −)]", counted=True
    )
    is_known = np.isfinite(relations.log_ratio.value)
    if relations.cycle is None or not is_known.any():
        chart.message = "losses are too rare in these shots"
        return chart

    def predicted(reference: Reference) -> Array:
        return expected_of(relations, reference).log_ratio[is_known]

    gains = centre + relations.distances[is_known]
    return subject.compare(chart, gains, relations.log_ratio[is_known], predicted)


def integral_chart(subject: Plotted, relations: Fluctuations) -> Chart:
    """Return the chart of ⟨exp(−A·n)·h(state)⟩, over the cycles in which the shots can estimate it."""
    chart = Chart("cycle", "mean of exp(−A·n)·h(state)", counted=True)
    last_cycle = relations.last_sound_cycle
    if not last_cycle:
        chart.message = "rare shots dominate this mean from the first cycle on"
        return chart
    if last_cycle < relations.cycles:
        chart.remark = f"From cycle {last_cycle + 1} on, rare shots dominate this mean."
    cycles = np.arange(1, last_cycle + 1)

    def predicted(reference: Reference) -> Array:
        return expected_of(relations, reference).integral[cycles]

    return subject.compare(chart, cycles, relations.integral[cycles], predicted)


def rate_chart(subject: Plotted) -> Chart:
    """Return the chart of the predicted large-deviation rate function I(j) of the mean step j.

    It is the Legendre transform of the scaled cumulant generating function Λ, drawn as a parametric curve
    in the tilt s, which needs no search:

        j = Λ′(s),   I = s·Λ′(s) − Λ(s)
    """
    chart = Chart(f"{subject.work_label} of a long run (quanta per cycle)", "rate function (per cycle)")
    shifted_tilts = _TILTS + np.array([[-_TILT_STEP], [_TILT_STEP]])
    for reference, label, look in subject.curves():
        below, above = _cumulant_function(reference, shifted_tilts)
        step = (above - below) / (2 * _TILT_STEP)
        rate = _TILTS * step - (above + below) / 2
        chart.line(step, np.maximum(rate, 0), label, look)
    return chart


def _cumulant_function(reference: Reference, tilts: Array) -> Array:
    if isinstance(reference, Prediction):
        return np.asarray(reference.cumulant_function(tilts))
    return np.asarray(theory.cumulant_function(reference.engine, tilts))
