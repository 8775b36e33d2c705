"""The laziness with the most steady power, against the angle, for both costs of erasure."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from qengine import theory
from qengine.analysis.sweep_optimum import optimum_table
from qengine.model.instrument import Array
from qengine.model.prediction import prediction_for
from qengine.report.figures.sheet import DASHES, PAGE, Observed, Sheet, draw_intervals, panel_title
from qengine.report.figures.sources import Source
from qengine.report.style import BLACK, BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, Look, finish

#: The name of each cost of erasure, by `stored_only`. Arrays here have the two in this order.
COSTS = {False: "the paper's cost, a lower bound", True: "erasing what is stored"}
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


class Optima(NamedTuple):
    """The best laziness at one ratio and one cost of erasure."""

    #: By the theory, at each of `_ANGLES`.
    exact: Array
    #: By the device's prediction, at each of `_DEVICE_ANGLES`. None without a device.
    predicted: Array | None
    #: The angles at which the data give it.
    observed_angles: Array
    #: What they give.
    observed: Observed


def optimal_laziness(source: Source) -> Sheet:
    """Draw the optimum for six ratios, in a panel for each cost of erasure."""
    sheet = Sheet(source, PAGE, 3.1)
    axes = sheet.figure.subplots(1, 2, sharey=True)
    optima = optima_by_ratio(sheet, list(_COLOURS))
    for index, (ax, cost) in enumerate(zip(axes, COSTS.values(), strict=True)):
        draw_all_ratios(ax, {ratio: by_cost[index] for ratio, by_cost in optima.items()}, shaded=index == 0)
        panel_title(ax, index, cost.capitalize())
        ax.label_outer()
    sheet.figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(optima))
    gain = "steady power" if source.engine(theta=1, p_lazy=0).drive_time else "net work per cycle"
    sheet.caption(
        f"The laziness that gives the most {gain} at p_j = sin²(θ/2), where r is the gap over k_BT: (a) "
        "with the paper's cost of erasure, which is a lower bound, and (b) with the cost of erasing what the "
        "controller stored. Where the curve of r_c lies between 0 and 1, it parts r < r_c (orange) from "
        "r > r_c (blue). Thin vertical lines are jumps.",
        theory=theory_words(source),
        intervals=True,
    )
    return sheet


def theory_words(source: Source) -> str:
    """Return the caption's words on the theory curves, and on the marks of a device's prediction."""
    words = "Exact theory of the ideal engine, whose true work is the work that its records show"
    if source.device is None:
        return words
    return (
        f"{words}. Open diamonds: the best laziness by the true work predicted for {source.device.name}, "
        f"among {len(MAP_LAZINESSES)} values at most 0.05 apart"
    )


def optima_by_ratio(sheet: Sheet, ratios: list[float]) -> dict[float, list[Optima]]:
    """Return the optima of each ratio, for each of `COSTS`. The sheet records them."""
    engines = [sheet.source.engine(theta=theta, p_lazy=0) for theta in _ANGLES]
    predicted = _predicted_optima(sheet, ratios)
    optima = {}
    for ratio in ratios:
        exact = [
            np.array([theory.best_laziness(engine, ratio, stored_only=stored_only) for engine in engines])
            for stored_only in COSTS
        ]
        sheet.record("optimal_laziness", ratio=ratio, theta=_ANGLES, exact=exact[0], exact_stored=exact[1])
        optima[ratio] = [
            Optima(exact[index], predicted[ratio][index], *_observed_optima(sheet, ratio, stored_only))
            for index, stored_only in enumerate(COSTS)
        ]
    return optima


def _predicted_optima(sheet: Sheet, ratios: list[float]) -> dict[float, list[Array | None]]:
    source = sheet.source
    if source.device is None:
        return {ratio: [None, None] for ratio in ratios}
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
    return {ratio: list(by_cost) for ratio, by_cost in zip(ratios, best, strict=True)}


def _observed_optima(sheet: Sheet, ratio: float, stored_only: bool) -> tuple[Array, Observed]:
    points = sheet.source.grid()
    if not points:
        return np.empty(0), Observed.of_each([])
    table = optimum_table(points, ratio, stored_only).dropna(subset="p_lazy")
    angles, best, low, high, exact = (
        table[name].to_numpy() for name in ("theta", "p_lazy", "low", "high", "theory")
    )
    observed = Observed(best, table["stderr"].to_numpy(), low, high)
    sheet.record(
        "observed_optimal_laziness_stored" if stored_only else "observed_optimal_laziness",
        ratio=ratio,
        theta=angles,
        exact=None if stored_only else exact,
        exact_stored=exact if stored_only else None,
        observed=observed,
        work_kind=table["work_kind"].to_numpy(str),
    )
    return angles, observed


def draw_all_ratios(ax: Axes, optima: dict[float, Optima], *, shaded: bool) -> None:
    """Draw the optima of several ratios. With `shaded`, the sides of the critical ratio are tinted."""
    if shaded:
        # Where the curve of r_c lies on an edge, curves of other ratios share it, and it parts nothing.
        border = optima[_CRITICAL].exact
        inside = ((border > 0) & (border < 1)).tolist()
        for edge, color, alpha in ((1, ORANGE, 0.12), (0, SKY, 0.2)):
            ax.fill_between(_ANGLES, border, edge, inside, color=color, alpha=alpha, linewidth=0)
    for ratio, of_ratio in optima.items():
        look: Look = {"color": _COLOURS[ratio], "linestyle": _DASHES[ratio], "label": ratio_name(ratio)}
        if ratio == _CRITICAL:
            look |= {"linewidth": 1.8, "zorder": 1.5}
        draw_optima(ax, of_ratio, look)
    label_angle_axes(ax, "optimal laziness $p_l$")


def draw_optima(ax: Axes, optima: Optima, look: Look) -> None:
    """Draw the theory's curve, broken where it jumps, and the marks of the prediction and of the data."""
    best = optima.exact
    color = look["color"]
    jumps = np.flatnonzero(np.abs(np.diff(best)) > _JUMP) + 1
    ax.plot(np.insert(_ANGLES, jumps, np.nan), np.insert(best, jumps, np.nan), **look)
    between = (_ANGLES[jumps - 1] + _ANGLES[jumps]) / 2
    ax.vlines(between, best[jumps - 1], best[jumps], color=color, linewidth=0.5)
    if optima.predicted is not None:
        ax.plot(
            _DEVICE_ANGLES, optima.predicted, "D", color=color, markersize=3.5, mfc="white", clip_on=False
        )
    if len(optima.observed_angles):
        draw_intervals(
            ax, optima.observed_angles, optima.observed, color=color, markersize=4, mec="white", mew=0.4
        )


def label_angle_axes(ax: Axes, ylabel: str) -> None:
    """Label axes that have the angle to the right and a laziness upwards."""
    ax.set(xlim=(0, math.pi), ylim=(-0.03, 1.03))
    ax.set_xticks(np.linspace(0, math.pi, 5), ["0", "π/4", "π/2", "3π/4", "π"])
    finish(ax, r"angle $\theta$ (rad)", ylabel)


def ratio_number(ratio: float) -> str:
    """Return a ratio as a figure prints it."""
    return "ln 4" if ratio == _CRITICAL else f"{ratio:g}"


def ratio_name(ratio: float) -> str:
    """Return a ratio with its symbol."""
    symbol = "$r=r_c$" if ratio == _CRITICAL else "$r$"
    return f"{symbol} = {ratio_number(ratio)}"
