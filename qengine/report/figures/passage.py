"""The distribution of the first-passage time, with the map of its signal-to-noise ratio as an inset."""

import numpy as np
from matplotlib.axes import Axes

from qengine import theory
from qengine.analysis.estimate import Estimate, proportion
from qengine.engines.base import BaseEngine
from qengine.report.charts.scales import power_of_ten
from qengine.report.figures.sheet import COLUMN, MARKERS, PREDICTED, Observed, Sheet, parameters
from qengine.report.figures.snr import colour_bar, draw_log_map, snr_grid
from qengine.report.figures.sources import Curve, Source
from qengine.report.plots.bins import SINGLE_CYCLES, CycleBins
from qengine.report.style import BLACK, BLUE, GREEN, ORANGE, PURPLE, VERMILION, draw_estimate, finish

#: The work, in quanta, whose first passage the paper shows.
THRESHOLD = 4

_P_JUMP = 0.1
_LAZINESSES = (0.0, 0.2, 0.5, 0.9, 1.0)
_COLOURS = (PURPLE, ORANGE, GREEN, VERMILION, BLUE)
_TAIL_CYCLES = np.array([30, 100, 300, 1000, 3000])
_LOWEST_PROBABILITY = 1e-7


def distribution(source: Source) -> Sheet:
    """Draw the distribution for five values of the laziness."""
    sheet = Sheet(source, COLUMN, 3.9)
    ax = sheet.figure.subplots()
    curves = source.curves(_P_JUMP, _LAZINESSES)
    for curve, color, marker in zip(curves, _COLOURS, MARKERS, strict=False):
        _draw_curve(sheet, ax, curve, color, marker)
    engine = curves[0].engine
    if 0 < engine.p_jump < 1:
        _draw_tail(sheet, ax, engine.replace(p_lazy=1))

    ax.set(xscale="log", yscale="log", xlim=(3, _TAIL_CYCLES[-1]), ylim=(_LOWEST_PROBABILITY, 3))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(power_of_ten)
    ax.yaxis.minorticks_off()
    finish(ax, "first-passage time $T$ (cycles)", "probability $F_T$")
    ax.legend(loc="lower center", bbox_to_anchor=(0.45, 1), ncols=2, borderaxespad=0.1, columnspacing=0.6)
    _draw_inset(sheet, ax)
    sheet.caption(
        f"When the work first reaches n_T = {THRESHOLD} from n_0 = 0, at p_j = {engine.p_jump:.3g}. In "
        f"brackets: the shots still short of it after {curves[0].cycles} cycles, which count in the total. "
        f"Past T = {SINGLE_CYCLES}, a point is the mean over a bin. "
        "Inset: the ideal engine's exact ⟨T⟩²/Var T from n_0 = 1 to n_T = 10."
    )
    return sheet


def _draw_curve(sheet: Sheet, ax: Axes, curve: Curve, color: str, marker: str) -> None:
    engine = curve.engine
    counts = curve.statistics(threshold=THRESHOLD)
    independent_shots = counts.shots / counts.design_effect
    exact_by_cycle = theory.first_passage(engine, THRESHOLD, curve.cycles)
    arrivals_by_cycle = np.rint(counts.first_passage.value * counts.shots).astype(int)

    bins = CycleBins((exact_by_cycle > 0) | (arrivals_by_cycle > 0))
    arrivals = bins.sums(arrivals_by_cycle)
    exact = bins.means(exact_by_cycle)
    shares = proportion(arrivals, counts.shots)
    shares = Estimate(shares.value, shares.stderr * np.sqrt(counts.design_effect))
    observed = Observed.of_shares(shares, independent_shots).divided(bins.widths)

    predicted = None
    predicted_censored = None
    prediction = sheet.source.prediction(engine, curve.cycles)
    if prediction is not None:
        by_cycle = prediction.first_passage(THRESHOLD)
        predicted = bins.means(by_cycle)
        predicted_censored = max(1 - by_cycle.sum(), 0.0)
        ax.plot(bins.times, predicted, color=color, zorder=1, **PREDICTED)

    where = parameters(engine) | {"threshold": THRESHOLD}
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
        exact=theory.survival(engine, THRESHOLD, curve.cycles)[-1],
        predicted=predicted_censored,
        observed=Observed.of_shares(counts.survival[-1], independent_shots),
        count=counts.censored,
    )

    if np.count_nonzero(exact) == 1:  # a certain arrival makes no line
        ax.vlines(bins.times[exact > 0], _LOWEST_PROBABILITY, exact.max(), color=color, linewidth=2, zorder=1)
    else:
        ax.plot(bins.times, exact, color=color, linewidth=0.6, zorder=1)
    seen = arrivals > 0
    draw_estimate(
        ax,
        bins.times[seen],
        Estimate(observed.value[seen], observed.stderr[seen]),
        color=color,
        marker=marker,
        markersize=2.5,
        elinewidth=0.7,
        label=f"$p_l={engine.p_lazy:.4g}$ ({counts.censored:,} censored)",
    )


def _draw_tail(sheet: Sheet, ax: Axes, blind: BaseEngine) -> None:
    tail = theory.first_passage_tail(blind, THRESHOLD, _TAIL_CYCLES)
    ax.plot(_TAIL_CYCLES, tail, color=BLACK, linewidth=0.7, zorder=1)
    ax.annotate(r"$\propto T^{-3/2}$", (_TAIL_CYCLES[-2], tail[-2]), (0, 3), textcoords="offset points")
    sheet.record("tail", **parameters(blind), threshold=THRESHOLD, cycle=_TAIL_CYCLES, exact=tail)


def _draw_inset(sheet: Sheet, ax: Axes) -> None:
    inset = ax.inset_axes((0.55, 0.67, 0.31, 0.28))
    filled = draw_log_map(inset, *snr_grid(sheet, intervals=20))
    bar = colour_bar(filled, "", {"cax": ax.inset_axes((0.88, 0.67, 0.025, 0.28))})
    inset.set(xticks=[0, 1], yticks=[0, 1])
    inset.set_xlabel("$p_j$", labelpad=-6, size=7)
    inset.set_ylabel("$p_l$", labelpad=-2, size=7)
    inset.set_title("SNR", loc="center", size=7, pad=2)
    for part in (inset, bar):
        part.tick_params(labelsize=6, length=2, pad=1)
