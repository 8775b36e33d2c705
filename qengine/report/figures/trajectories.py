"""The work in time: a few single trajectories, and the mean of all."""

import numpy as np
from matplotlib.axes import Axes

from qengine import theory
from qengine.analysis.estimate import Estimate
from qengine.report.figures.sheet import PAGE, PREDICTED, Observed, Sheet, panel_title, parameters
from qengine.report.figures.sources import Curve, Source
from qengine.report.style import BLACK, PALETTE, THEORY_LINE, draw_estimate, finish

_P_JUMP = 0.2
_LAZINESSES = (1.0, 0.7)
# The mean is drawn at about so many times.
_MARKED_TIMES = 20


def trajectories(source: Source) -> Sheet:
    """Draw a panel for the blind engine, and one for a lazy engine."""
    sheet = Sheet(source, PAGE, 2.8)
    curves = source.curves(_P_JUMP, _LAZINESSES)
    (axes,) = sheet.figure.subplots(1, len(curves), sharey=True, squeeze=False)
    for index, (ax, curve) in enumerate(zip(axes, curves, strict=True)):
        _draw_shots(sheet, ax, curve)
        _draw_mean(sheet, ax, curve)
        finish(ax, "time $t$ (cycles)", "" if index else f"{source.work_label} $n_t$ (quanta)")
        panel_title(ax, index, f"$p_l={curve.engine.p_lazy:.4g}$")
    sheet.figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    p_jump = curves[0].engine.p_jump
    sheet.caption(f"The work of the first few shots, and the mean of all, at p_j = {p_jump:.3g}.")
    return sheet


def _draw_shots(sheet: Sheet, ax: Axes, curve: Curve) -> None:
    times = np.arange(curve.cycles + 1)
    for shot, work in enumerate(curve.trajectories(len(PALETTE))):
        ax.plot(work, color=PALETTE[shot], linewidth=0.7, label=None if shot else "single shots")
        without_error = Observed.of(Estimate(work.astype(float), np.zeros(len(work))))
        sheet.record("trajectory", **parameters(curve.engine), shot=shot, cycle=times, observed=without_error)


def _draw_mean(sheet: Sheet, ax: Axes, curve: Curve) -> None:
    times = np.arange(curve.cycles + 1)
    exact = theory.mean_work(curve.engine, times)
    ax.plot(exact, **THEORY_LINE, label="mean of the ideal theory")

    predicted = None
    prediction = sheet.source.prediction(curve.engine, curve.cycles)
    if prediction is not None:
        predicted = prediction.mean_work
        ax.plot(predicted, **THEORY_LINE | PREDICTED, label="predicted for the device")

    mean = curve.statistics().mean_work
    marked = times[:: max(curve.cycles // _MARKED_TIMES, 1)]
    draw_estimate(ax, marked, mean[marked], color=BLACK, mfc="white", zorder=4, label="mean of all shots")
    sheet.record(
        "mean_work",
        **parameters(curve.engine),
        cycle=times,
        exact=exact,
        predicted=predicted,
        observed=Observed.of(mean),
    )
