"""The distribution of the work at four times."""

import math

import numpy as np
from matplotlib.axes import Axes

from qengine import theory
from qengine.analysis.uncertainty import Z_95, Estimate
from qengine.report.figures.sheet import (
    PAGE,
    Sheet,
    draw_intervals,
    look_of_laziness,
    panel_title,
    parameters_of_curve,
    with_score_interval,
)
from qengine.report.figures.sources import Curve, Source
from qengine.report.style import BLACK, GREY, finish

_P_JUMP = 0.2
_LAZINESSES = (1.0, 0.9)
# The times, as shares of a shot's length.
_FRACTIONS = (0.1, 0.25, 0.5, 1)


def snapshots(source: Source) -> Sheet:
    """Draw a column for the blind engine and one for a very lazy engine, with a row for each time."""
    sheet = Sheet(source, PAGE, 4.6)
    # In one column, the numbers of a panel stand above its distribution, and not beside it.
    headroom = 1.7 if sheet.is_narrow else 1.1
    if sheet.is_narrow:
        sheet.figure.set_figheight(6.0)
    curves = source.curves(_P_JUMP, _LAZINESSES)
    times = sorted({math.ceil(curves[0].cycles * fraction) for fraction in _FRACTIONS})
    rows = sheet.panels(*[len(curves)] * len(times), stacked_height=None, sharex=True, sharey="row")
    for index, curve in enumerate(curves):
        for row, time in zip(rows, times, strict=True):
            _draw_snapshot(sheet, row[index], curve, time)
            name = "$n_t$" if sheet.is_narrow else f"{source.work_label} $n_t$"
            xlabel = f"{name} (quanta)" if time == times[-1] else ""
            finish(row[index], xlabel, "" if index else "probability")
        panel_title(rows[0][index], index, sheet.laziness_label(curve))
    for ax, *_ in rows:
        ax.set_ylim(0, headroom * ax.get_ylim()[1])
    sheet.figure.align_ylabels()
    sheet.caption(
        f"Distribution of the work n_t after t cycles, at p_j = {curves[0].engine.p_jump:.3g}. "
        "The dotted line marks the ideal engine's exact mean. The observed mean has its 95% interval."
    )
    return sheet


def _draw_snapshot(sheet: Sheet, ax: Axes, curve: Curve, time: int) -> None:
    engine = curve.engine
    color = look_of_laziness(engine.p_lazy)["color"]
    counts = curve.statistics(cycles=time)
    work = np.arange(-time, time + 1)
    exact = theory.work_distribution(engine, time)
    shares = with_score_interval(counts.work_distribution, counts.shots / counts.design_effect)
    seen = shares.value > 0
    # Parity rules out every second value for most engines.
    possible = seen | (exact > 0)

    predicted = None
    predicted_mean = None
    prediction = curve.prediction()
    if prediction is not None:
        predicted = prediction.work_distribution(time)[possible]
        predicted_mean = prediction.mean_work[time]
        sheet.draw_predicted(ax, work[possible], predicted, BLACK, linewidth=0.6)
    ax.fill_between(work[possible], exact[possible], color=color, alpha=0.15, linewidth=0)
    ax.plot(work[possible], exact[possible], color=color, linewidth=0.7)
    draw_intervals(ax, work[seen], shares[seen], color=color, markersize=1.8)

    where = parameters_of_curve(curve) | {"cycle": time}
    sheet.record(
        "probability",
        **where,
        work=work[possible],
        exact=exact[possible],
        predicted=predicted,
        observed=shares[possible],
    )

    mean = counts.mean_work[-1]
    exact_mean = theory.mean_work(engine, time)
    ax.axvline(
        exact_mean, ymax=0.62 if sheet.is_narrow else 1, color=GREY, linestyle=":", linewidth=0.9, zorder=0
    )
    with_interval = Estimate(mean.value, Z_95 * mean.stderr)
    text = f"$t={time}$\nmean {with_interval}\nideal {exact_mean:.3f}".replace("-", "−")
    ax.text(0.02, 0.96, text, transform=ax.transAxes, va="top", size="small")
    sheet.record("mean_work", **where, exact=exact_mean, predicted=predicted_mean, observed=mean)
