"""The work in time: single trajectories, their mean, and the statistics that test a study's claims."""

import numpy as np
from matplotlib.axes import Axes

from qengine import theory
from qengine.analysis.uncertainty import Estimate
from qengine.model.instrument import Array
from qengine.report.figures.sheet import (
    PAGE,
    Sheet,
    draw_intervals,
    look_of_laziness,
    panel_title,
    parameters_of_curve,
)
from qengine.report.figures.sources import Curve, Source
from qengine.report.style import BLACK, finish

_P_JUMP = 0.2
_LAZINESSES = (1.0, 0.7)
_SHOTS = 6
# A statistic is drawn at about so many times.
_MARKED_TIMES = 20
_LONGEST_STAY = 20
_TIME_LABEL = "time $t$ (cycles)"


def trajectories(source: Source) -> Sheet:
    """Draw a panel for the blind engine and one for a lazy engine, and below them what the claims test."""
    curves = source.curves(_P_JUMP, _LAZINESSES)
    keys = {claim.key for claim in source.claims}
    details = []
    if "blind-total" in keys:
        details.append((_draw_blind_work, curves[0]))
    if "variance" in keys:
        details += [(_draw_variance, curves[-1]), (_draw_waiting_times, curves[-1])]

    sheet = Sheet(source, PAGE, 4.9 if details else 2.8)
    rows = sheet.panels(len(curves), len(details)) if details else sheet.panels(len(curves))
    for index, (ax, curve) in enumerate(zip(rows[0], curves, strict=True)):
        if index:
            ax.sharey(rows[0][0])
        _draw_shots(sheet, ax, curve)
        _draw_mean(sheet, ax, curve)
        finish(
            ax, _TIME_LABEL, "" if index and not sheet.is_narrow else f"{source.work_label} $n_t$ (quanta)"
        )
        panel_title(ax, index, sheet.laziness_label(curve))

    p_jump = curves[0].engine.p_jump
    sentences = [f"Work n_t of single shots (thin lines) and its mean over all shots, at p_j = {p_jump:.3g}."]
    for index, (ax, (draw, curve)) in enumerate(zip(rows[-1], details, strict=False), start=len(curves)):
        title, words = draw(sheet, ax, curve)
        panel_title(ax, index, f"{title}, $p_l={curve.engine.p_lazy:.4g}$")
        sentences.append(f"({chr(ord('a') + index)}) {words}")
    sheet.caption(" ".join(sentences))
    return sheet


def _draw_shots(sheet: Sheet, ax: Axes, curve: Curve) -> None:
    times = np.arange(curve.cycles + 1)
    for shot, work in enumerate(curve.trajectories(_SHOTS)):
        ax.plot(work, color=look_of_laziness(curve.engine.p_lazy)["color"], linewidth=0.6, alpha=0.7)
        without_error = Estimate(work.astype(float), np.zeros(len(work)))
        sheet.record(
            "trajectory", **parameters_of_curve(curve), shot=shot, cycle=times, observed=without_error
        )


def _draw_mean(sheet: Sheet, ax: Axes, curve: Curve) -> None:
    times = np.arange(curve.cycles + 1)
    exact = np.asarray(theory.mean_work(curve.engine, times))
    prediction = curve.prediction()
    predicted = prediction.mean_work if prediction else None
    mean = curve.statistics().mean_work
    _draw_over_time(sheet, ax, exact, predicted, mean, BLACK)
    where = parameters_of_curve(curve)
    sheet.record("mean_work", **where, cycle=times, exact=exact, predicted=predicted, observed=mean)


def _draw_over_time(
    sheet: Sheet, ax: Axes, exact: Array, predicted: Array | None, observed: Estimate, color: str
) -> None:
    times = np.arange(len(exact))
    ax.plot(times, exact, color=BLACK, linewidth=0.8, zorder=3)
    if predicted is not None:
        sheet.draw_predicted(ax, times, predicted, color)
    marked = times[:: -max(times[-1] // _MARKED_TIMES, 1)]
    draw_intervals(ax, marked, observed[marked], color=color)


def _draw_blind_work(sheet: Sheet, ax: Axes, curve: Curve) -> tuple[str, str]:
    exact = np.asarray(theory.mean_work(curve.engine, np.arange(curve.cycles + 1)))
    prediction = curve.prediction()
    color = look_of_laziness(curve.engine.p_lazy)["color"]
    _draw_over_time(
        sheet, ax, exact, prediction.mean_work if prediction else None, curve.statistics().mean_work, color
    )
    finish(ax, _TIME_LABEL, r"$\langle n_t\rangle$ (quanta)")
    return "Mean", "The mean of (a), enlarged. In theory it converges to 1/(2p_j) − 1."


def _draw_variance(sheet: Sheet, ax: Axes, curve: Curve) -> tuple[str, str]:
    times = np.arange(curve.cycles + 1)
    exact = np.asarray(theory.work_variance(curve.engine, times))
    prediction = curve.prediction()
    predicted = prediction.work_variance if prediction else None
    variance = curve.statistics().work_variance
    _draw_over_time(sheet, ax, exact, predicted, variance, look_of_laziness(curve.engine.p_lazy)["color"])
    where = parameters_of_curve(curve)
    sheet.record("work_variance", **where, cycle=times, exact=exact, predicted=predicted, observed=variance)
    finish(ax, _TIME_LABEL, r"$\mathrm{Var}\,n_t$ (quanta$^2$)")
    return "Variance", "Variance of the work."


def _draw_waiting_times(sheet: Sheet, ax: Axes, curve: Curve) -> tuple[str, str]:
    lengths = np.arange(1, min(_LONGEST_STAY, curve.cycles) + 1)
    color = look_of_laziness(curve.engine.p_lazy)["color"]
    prediction = curve.prediction()
    for state, name, marker in (("+", "plus", "o"), ("-", "minus", "s")):
        exact = theory.waiting_time(curve.engine, state, lengths)
        ax.plot(lengths, exact, color=BLACK, linewidth=0.8)
        predicted = prediction.waiting_time(state)[lengths] if prediction else None
        if predicted is not None:
            sheet.draw_predicted(ax, lengths, predicted, color)
        observed = curve.statistics().waiting_time(state)[lengths]
        seen = observed.value > 0
        draw_intervals(ax, lengths[seen], observed[seen], color=color, marker=marker, label=f"in ${state}$")
        sheet.record(
            f"waiting_time_{name}",
            **parameters_of_curve(curve),
            cycle=lengths[seen],
            exact=exact[seen],
            predicted=None if predicted is None else predicted[seen],
            observed=observed[seen],
        )
    ax.set_yscale("log")
    ax.minorticks_off()
    ax.legend(loc="lower left")
    finish(ax, "waiting time (cycles)", "probability")
    return (
        "Stays",
        "Distribution of the time for which the engine stays in one state, which is geometric in theory.",
    )
