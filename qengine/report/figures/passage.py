"""The distribution of the first-passage time, with the map of its signal-to-noise ratio as an inset."""

import numpy as np
from matplotlib.axes import Axes

from qengine import theory
from qengine.analysis.estimate import Estimate, proportion
from qengine.analysis.study.statements import tail_octaves
from qengine.analysis.uncertainty import Z_95
from qengine.engines.base import BaseEngine
from qengine.report.charts.scales import power_of_ten
from qengine.report.figures.sheet import (
    COLUMN,
    Sheet,
    draw_intervals,
    look_of_laziness,
    parameters,
    parameters_of_curve,
    with_score_interval,
)
from qengine.report.figures.snr import colour_bar, draw_log_map, snr_grid
from qengine.report.figures.sources import Curve, Source
from qengine.report.plots.bins import SINGLE_CYCLES, CycleBins
from qengine.report.style import BLACK, finish

_P_JUMP = 0.1
_LAZINESSES = (0.0, 0.2, 0.5, 0.9, 1.0)
_TAIL_CYCLES = np.array([30, 100, 300, 1000, 3000])
_LOWEST_PROBABILITY = 1e-7


def distribution(source: Source) -> Sheet:
    """Draw the distribution for five values of the laziness."""
    sheet = Sheet(source, COLUMN, 4.0)
    ((ax,),) = sheet.panels(1)
    curves = source.curves(_P_JUMP, _LAZINESSES)
    censored = [_draw_curve(sheet, ax, curve) for curve in curves]
    engine = curves[0].engine
    if 0 < engine.p_jump < 1 and source.threshold > 0:
        _draw_tail(sheet, ax, engine.replace(p_lazy=1))
    on_the_slope = _label_slope(sheet, ax, curves[-1])

    ax.set(xscale="log", yscale="log", xlim=(3, _TAIL_CYCLES[-1]), ylim=(_LOWEST_PROBABILITY, 3))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(power_of_ten)
    ax.yaxis.minorticks_off()
    finish(ax, "first-passage time $T$ (cycles)", "probability $F_T$")
    ax.legend(loc="lower center", bbox_to_anchor=(0.45, 1), ncols=2, borderaxespad=0.1, columnspacing=0.6)
    _draw_inset(sheet, ax)
    sheet.caption(
        f"Distribution of the time T at which the work first reaches n_T = {source.threshold} from n_0 = 0, "
        f"at p_j = {engine.p_jump:.3g}. Past T = {SINGLE_CYCLES}, a point is the mean over a bin. The shots "
        f"that had not arrived after {curves[0].cycles} cycles count in the total; they number "
        f"{', '.join(f'{count:,}' for count in censored)}, in the order of the legend.{on_the_slope} Inset: "
        "the ideal engine's exact ⟨T⟩²/Var T from n_0 = 1 to n_T = 10."
    )
    return sheet


def _draw_curve(sheet: Sheet, ax: Axes, curve: Curve) -> int:
    """Draw one distribution, and return the number of its censored shots."""
    engine = curve.engine
    threshold = sheet.source.threshold
    look = look_of_laziness(engine.p_lazy)
    color = look["color"]
    counts = curve.statistics(threshold=threshold)
    independent_shots = counts.shots / counts.design_effect
    exact_by_cycle = theory.first_passage(engine, threshold, curve.cycles)
    arrivals_by_cycle = np.rint(counts.first_passage.value * counts.shots).astype(int)

    bins = CycleBins((exact_by_cycle > 0) | (arrivals_by_cycle > 0))
    arrivals = bins.sums(arrivals_by_cycle)
    exact = bins.means(exact_by_cycle)
    shares = proportion(arrivals, counts.shots)
    shares = Estimate(shares.value, shares.stderr * np.sqrt(counts.design_effect))
    observed = with_score_interval(shares, independent_shots) / bins.widths

    predicted = None
    predicted_censored = None
    prediction = curve.prediction()
    if prediction is not None:
        by_cycle = prediction.first_passage(threshold)
        predicted = bins.means(by_cycle)
        predicted_censored = max(1 - by_cycle.sum(), 0.0)
        sheet.draw_predicted(ax, bins.times, predicted, color)

    where = parameters_of_curve(curve) | {"threshold": threshold}
    sheet.record(
        "first_passage",
        **where,
        cycle=bins.times,
        bin_first=bins.first,
        bin_last=bins.last,
        bin_cycles=bins.widths,
        exact=exact,
        predicted=predicted,
        observed=observed,
        count=arrivals,
    )
    sheet.record(
        "censored",
        **where,
        cycle=curve.cycles,
        exact=theory.survival(engine, threshold, curve.cycles)[-1],
        predicted=predicted_censored,
        observed=with_score_interval(counts.survival[-1], independent_shots),
        count=counts.censored,
    )

    if np.count_nonzero(exact) == 1:  # a certain arrival makes no line
        ax.vlines(bins.times[exact > 0], _LOWEST_PROBABILITY, exact.max(), color=color, linewidth=2, zorder=1)
    else:
        ax.plot(bins.times, exact, color=color, linewidth=0.6, zorder=1)
    seen = arrivals > 0
    draw_intervals(ax, bins.times[seen], observed[seen], **look, label=sheet.laziness_label(curve))
    return counts.censored


def _label_slope(sheet: Sheet, ax: Axes, blind: Curve) -> str:
    """Write the exponent of the claim about the tail beside its points, and return the caption's words."""
    for claim in sheet.source.claims:
        if claim.key == "tail":
            earlier, later = tail_octaves(blind.cycles)
            observed = claim.comparison.observed
            passage = blind.statistics(threshold=sheet.source.threshold).first_passage.value
            middle = (later[0], 2 * passage[later].mean())
            text = rf"$\beta$ = {Estimate(observed.value, Z_95 * observed.stderr)}"
            color = look_of_laziness(1)["color"]
            ax.annotate(text, middle, (10, 6), textcoords="offset points", color=color, size="small")
            return (
                f" At p_l = 1 the points from T = {earlier[0]} to {later[-1]} fall as T^−β, and β is given "
                f"with its 95% interval; the theory has {claim.theory:.3f} there."
            )
    return ""


def _draw_tail(sheet: Sheet, ax: Axes, blind: BaseEngine) -> None:
    tail = theory.first_passage_tail(blind, sheet.source.threshold, _TAIL_CYCLES)
    ax.plot(_TAIL_CYCLES, tail, color=BLACK, linewidth=0.7, zorder=1)
    ax.annotate(r"$\propto T^{-3/2}$", (_TAIL_CYCLES[-2], tail[-2]), (0, 3), textcoords="offset points")
    sheet.record(
        "tail", **parameters(blind), threshold=sheet.source.threshold, cycle=_TAIL_CYCLES, exact=tail
    )


def _draw_inset(sheet: Sheet, ax: Axes) -> None:
    inset = ax.inset_axes((0.55, 0.67, 0.31, 0.28))
    filled = draw_log_map(inset, *snr_grid(sheet, intervals=20))
    bar = colour_bar(filled, "", {"cax": ax.inset_axes((0.88, 0.67, 0.025, 0.28))})
    inset.set(xticks=[0, 1], yticks=[0, 1])
    inset.set_xlabel("$p_j$", labelpad=-6, size="small")
    inset.set_ylabel("$p_l$", labelpad=-2, size="small")
    inset.set_title("SNR", loc="center", size="small", pad=2)
    for part in (inset, bar):
        part.tick_params(labelsize="x-small", length=2, pad=1)
