"""The laziness with the most steady power, against the angle, for both costs of erasure."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from qengine import theory
from qengine.analysis.sweep_table import COST_SUFFIXES
from qengine.analysis.uncertainty import Uncertain, stacked
from qengine.model.instrument import Array
from qengine.model.prediction import prediction_for
from qengine.report.figures.cuts import ratio_number, tested_cuts
from qengine.report.figures.sheet import DASHES, PAGE, Sheet, draw_intervals, panel_title
from qengine.report.figures.sources import Source, has_noise
from qengine.report.style import BLACK, BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, Look, finish
from qengine.theory.laziness import best_laziness_of_each

#: The name of each cost of erasure, by `stored_only`. Arrays here have the two in this order.
COSTS = {False: "Least cost of erasure, $(1-p_l)\\,S(p_j)$", True: "Cost of erasing the stored outcomes"}
#: The words of a caption on the theory curves, and on points at an edge.
THEORY = "Exact theory of the ideal engine, whose true work is the work that its records show"
MOVED_APART = "Points that would hide each other at p_l = 0 or 1 are moved apart sideways."
#: The values of the laziness in the maps. They are finer near 1, where at small angles the power falls.
MAP_LAZINESSES = np.r_[np.arange(19) / 20, 0.92, 0.94, 0.96, 0.98, 0.99, 1]

_CRITICAL = theory.CRITICAL_RATIO
_COLOURS = {0.5: VERMILION, 1.0: PURPLE, 1.2: ORANGE, _CRITICAL: BLACK, 2.0: BLUE, 5.0: GREEN}
_DASHES = dict(zip(_COLOURS, (*DASHES[1:4], "-", DASHES[4], DASHES[1]), strict=True))
# π/2 itself is left out: there, at the critical ratio, every laziness is as good as any other.
_ANGLES = np.r_[0.005, np.arange(1, 158) / 50]
# On a device, each pair of an angle and a laziness has to be compiled.
_DEVICE_ANGLES = np.array([0.2, 0.5, 0.8, 1.1, 1.4, 2.0, 2.6])
# A change of the laziness this large from one angle to the next is a jump, and not a slope.
_JUMP = 0.3
# Points that are this close to a laziness of 0 or 1 are moved apart, by so many radians each.
_AT_AN_EDGE = 0.02
_APART = 0.075


class Optima(NamedTuple):
    """The best laziness at one ratio and one cost of erasure."""

    #: By the theory, at each of `_ANGLES`.
    exact: Array
    #: The angles at which the data give it.
    observed_angles: Array
    #: What they give.
    observed: Uncertain
    #: The prediction with noise: at those angles, or without data at `_DEVICE_ANGLES`. None without noise.
    predicted: Array | None


def optimal_laziness(source: Source) -> Sheet:
    """Draw the optimum for six ratios, for each cost of erasure. Below are the cuts that test claims."""
    cuts = tested_cuts(source)
    sheet = Sheet(source, PAGE, 5.3 if cuts else 3.1)
    rows = sheet.panels(2, len(cuts)) if cuts else sheet.panels(2)
    optima = optima_by_ratio(sheet, list(_COLOURS))
    for index, (ax, cost) in enumerate(zip(rows[0], COSTS.values(), strict=True)):
        of_cost = {ratio: by_cost[index] for ratio, by_cost in optima.items()}
        draw_all_ratios(sheet, ax, of_cost, shaded=index == 0)
        panel_title(ax, index, cost)
    sheet.figure.legend(
        *rows[0][0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3 if sheet.is_narrow else len(optima),
    )
    gain = "steady power" if source.engine(theta=1, p_lazy=0).drive_time else "net work per cycle"
    sentences = [
        f"Laziness that gives the most {gain} at p_j = sin²(θ/2), for several r = ħω/k_BT: (a) with the "
        "least cost of erasure, and (b) with the cost of erasing what the controller stored. Where the "
        "curve of r_c lies between 0 and 1, it separates r < r_c (orange) from r > r_c (blue). Thin "
        "vertical lines are jumps."
    ]
    if source.grid():
        sentences.append(MOVED_APART)
        if any(
            np.ptp(each.observed.interval, axis=0).max(initial=0) == 1
            for row in optima.values()
            for each in row
        ):
            sentences.append("A bar from 0 to 1 means that the data exclude neither end.")
    for index, (ax, cut) in enumerate(zip(rows[-1], cuts, strict=False), start=len(COSTS)):
        title, words = cut(sheet, ax)
        panel_title(ax, index, title)
        sentences.append(f"({chr(ord('a') + index)}) {words}")
    sheet.caption(" ".join(sentences), theory=THEORY)
    return sheet


def optima_by_ratio(sheet: Sheet, ratios: list[float]) -> dict[float, list[Optima]]:
    """Return the optima of each ratio, for each of `COSTS`. The sheet records them."""
    engines = [sheet.source.engine(theta=theta, p_lazy=0) for theta in _ANGLES]
    for_the_device = _optima_for_the_device(sheet, ratios)
    optima: dict[float, list[Optima]] = {}
    for ratio in ratios:
        exact = [best_laziness_of_each(engines, ratio, stored_only=stored_only) for stored_only in COSTS]
        sheet.record("optimal_laziness", ratio=ratio, theta=_ANGLES, exact=exact[0], exact_stored=exact[1])
        optima[ratio] = []
        for index, stored_only in enumerate(COSTS):
            of_cost = _with_data(sheet, exact[index], ratio, stored_only)
            if for_the_device:
                of_cost = of_cost._replace(predicted=for_the_device[ratio][index])
            optima[ratio].append(of_cost)
    return optima


def _optima_for_the_device(sheet: Sheet, ratios: list[float]) -> dict[float, Array]:
    """Return for each ratio the best of `MAP_LAZINESSES` by (cost, angle), for a device without data."""
    source = sheet.source
    if source.device is None or source.grid():
        return {}
    laziest_first = MAP_LAZINESSES[::-1]  # a tie goes to the lazier
    net_work = np.empty((len(ratios), len(COSTS), len(_DEVICE_ANGLES), len(laziest_first)))
    for angle, laziness in np.ndindex(net_work.shape[2:]):
        engine = source.engine(theta=_DEVICE_ANGLES[angle], p_lazy=laziest_first[laziness])
        prediction = prediction_for(engine, 1, source.device)
        for row, ratio in enumerate(ratios):
            by_cost = [prediction.net_work(ratio, stored_only=stored_only) for stored_only in COSTS]
            net_work[row, :, angle, laziness] = by_cost
    best = laziest_first[net_work.round(12).argmax(axis=-1)]
    sheet.record(
        "device_optimal_laziness",
        ratio=np.array(ratios)[:, None],
        theta=_DEVICE_ANGLES,
        predicted=best[:, 0],
        predicted_stored=best[:, 1],
    )
    return dict(zip(ratios, best, strict=True))


def _with_data(sheet: Sheet, exact: Array, ratio: float, stored_only: bool) -> Optima:
    """Return the theory's optima with those of the data, which the sheet records."""
    found = {curve: curve.optimum(ratio, stored_only) for curve in sheet.source.grid()}
    optima = {curve: optimum for curve, optimum in found.items() if optimum}
    angles = np.array([curve.engine.theta for curve in optima])
    observed = stacked(optimum.p_lazy.observed for optimum in optima.values())
    predicted = None
    if any(map(has_noise, optima)):
        predicted = np.array([optimum.p_lazy.predicted.value for optimum in optima.values()])
    suffix = COST_SUFFIXES[stored_only]
    engines = [sheet.source.engine(theta=theta, p_lazy=0) for theta in angles]
    by_the_theory = best_laziness_of_each(engines, ratio, stored_only=stored_only)
    sheet.record(
        f"observed_optimal_laziness{suffix}",
        ratio=ratio,
        theta=angles,
        observed=observed,
        work_kind=np.array([optimum.work_kind for optimum in optima.values()], str),
        **{f"exact{suffix}": by_the_theory, f"predicted{suffix}": predicted},
    )
    return Optima(exact, angles, observed, predicted)


def draw_all_ratios(sheet: Sheet, ax: Axes, optima: dict[float, Optima], *, shaded: bool) -> None:
    """Draw the optima of several ratios. With `shaded`, the sides of the critical ratio are tinted."""
    if shaded:
        # Where the curve of r_c lies on an edge, curves of other ratios share it, and it parts nothing.
        border = optima[_CRITICAL].exact
        inside = ((border > 0) & (border < 1)).tolist()
        for edge, color, alpha in ((1, ORANGE, 0.12), (0, SKY, 0.2)):
            ax.fill_between(_ANGLES, border, edge, inside, color=color, alpha=alpha, linewidth=0)

    # The edge at which the point of each ratio and angle lies, or NaN.
    values = np.array([of_ratio.observed.value for of_ratio in optima.values()])
    edges = np.where(np.abs(values - values.round()) < _AT_AN_EDGE, values.round(), np.nan)
    for index, (ratio, of_ratio) in enumerate(optima.items()):
        look: Look = {"color": _COLOURS[ratio], "linestyle": _DASHES[ratio], "label": ratio_name(ratio)}
        if ratio == _CRITICAL:
            look |= {"linewidth": 1.8, "zorder": 1.5}
        together = edges == edges[index]
        places = together[:index].sum(axis=0) - np.maximum(together.sum(axis=0) - 1, 0) / 2
        moved = of_ratio._replace(observed_angles=of_ratio.observed_angles + _APART * places)
        draw_optima(sheet, ax, moved, look)
    label_angle_axes(ax, "optimal laziness $p_l$")


def draw_optima(sheet: Sheet, ax: Axes, optima: Optima, look: Look) -> None:
    """Draw the theory's curve, broken where it jumps, and the marks of the prediction and of the data."""
    best = optima.exact
    color = look["color"]
    jumps = np.flatnonzero(np.abs(np.diff(best)) > _JUMP) + 1
    ax.plot(np.insert(_ANGLES, jumps, np.nan), np.insert(best, jumps, np.nan), **look)
    between = (_ANGLES[jumps - 1] + _ANGLES[jumps]) / 2
    ax.vlines(between, best[jumps - 1], best[jumps], color=color, linewidth=0.5)
    angles = optima.observed_angles
    if optima.predicted is not None:
        where = angles if len(angles) else _DEVICE_ANGLES
        sheet.mark_predicted(ax, where, optima.predicted, color, markerfacecolor="white", clip_on=False)
    if len(angles):
        draw_intervals(ax, angles, optima.observed, color=color, markersize=3, clip_on=False)


def label_angle_axes(ax: Axes, ylabel: str) -> None:
    """Label axes that have the angle to the right and a laziness upwards."""
    ax.set(xlim=(0, math.pi), ylim=(-0.03, 1.03))
    ax.set_xticks(np.linspace(0, math.pi, 5), ["0", "π/4", "π/2", "3π/4", "π"])
    finish(ax, r"angle $\theta$ (rad)", ylabel)


def ratio_name(ratio: float) -> str:
    """Return a ratio with its symbol."""
    symbol = "$r=r_c$" if ratio == _CRITICAL else "$r$"
    return f"{symbol} = {ratio_number(ratio)}"
