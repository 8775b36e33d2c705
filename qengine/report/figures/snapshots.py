"""The distribution of the work at four times."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from qengine import theory
from qengine.report.figures.sheet import PAGE, PREDICTED, Observed, Sheet, panel_title, parameters
from qengine.report.figures.sources import Curve, Source
from qengine.report.style import BLACK, GREY, draw_estimate, finish

_P_JUMP = 0.2
_LAZINESSES = (1.0, 0.9)
# The times, as shares of a shot's length.
_FRACTIONS = (0.1, 0.25, 0.5, 1)


def snapshots(source: Source) -> Sheet:
    """Draw a column for the blind engine and one for a very lazy engine, with a row for each time."""
    sheet = Sheet(source, PAGE, 4.6)
    curves = source.curves(_P_JUMP, _LAZINESSES)
    times = sorted({math.ceil(curves[0].cycles * fraction) for fraction in _FRACTIONS})
    colours = colormaps["viridis"](np.linspace(0, 0.7, len(times)))
    grid = sheet.figure.subplots(len(times), len(curves), sharex=True, sharey="row", squeeze=False)
    for index, (column, curve) in enumerate(zip(grid.T, curves, strict=True)):
        for ax, time, colour in zip(column, times, colours, strict=True):
            _draw_snapshot(sheet, ax, curve, time, to_hex(colour))
            xlabel = f"{source.work_label} $n_t$ (quanta)" if time == times[-1] else ""
            finish(ax, xlabel, "" if index else "probability")
        panel_title(column[0], index, f"$p_l={curve.engine.p_lazy:.4g}$")
    for ax in grid[:, 0]:
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    sheet.figure.align_ylabels()
    sheet.caption(
        f"The distribution of the work after t cycles, at p_j = {curves[0].engine.p_jump:.3g}. "
        "The dotted line marks the ideal engine's exact mean."
    )
    return sheet


def _draw_snapshot(sheet: Sheet, ax: Axes, curve: Curve, time: int, color: str) -> None:
    engine = curve.engine
    counts = curve.statistics(cycles=time)
    work = np.arange(-time, time + 1)
    exact = theory.work_distribution(engine, time)
    shares = counts.work_distribution
    seen = shares.value > 0
    # Parity rules out every second value for most engines.
    possible = seen | (exact > 0)

    predicted = None
    predicted_mean = None
    prediction = sheet.source.prediction(engine, time)
    if prediction is not None:
        predicted = prediction.work_distribution()[possible]
        predicted_mean = prediction.mean_work[-1]
        ax.plot(work[possible], predicted, color=BLACK, **PREDICTED)
    ax.fill_between(work[possible], exact[possible], color=color, alpha=0.15, linewidth=0)
    ax.plot(work[possible], exact[possible], color=color, linewidth=0.7)
    draw_estimate(ax, work[seen], shares[seen], color=color, markersize=1.8, elinewidth=0.6)

    where = parameters(engine) | {"cycle": time}
    observed = Observed.of_shares(shares[possible], counts.shots / counts.design_effect)
    sheet.record(
        "probability",
        **where,
        work=work[possible],
        exact=exact[possible],
        predicted=predicted,
        observed=observed,
    )

    mean = counts.mean_work[-1]
    exact_mean = theory.mean_work(engine, time)
    ax.axvline(exact_mean, color=GREY, linestyle=":", linewidth=0.9, zorder=0)
    text = f"$t={time}$\nmean {mean}\nideal {exact_mean:.3f}".replace("-", "−")
    ax.text(0.02, 0.96, text, transform=ax.transAxes, va="top", size=7)
    sheet.record("mean_work", **where, exact=exact_mean, predicted=predicted_mean, observed=Observed.of(mean))
