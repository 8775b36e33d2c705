"""Our own figure: the power on a schedule beside that of the paper's coin. Both erase what they stored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from qengine import theory
from qengine.analysis.study.curves import CalibratedCurve
from qengine.engines.base import BaseEngine
from qengine.engines.measure_first import Engine
from qengine.errors import NotApplicableError
from qengine.model.instrument import Array
from qengine.report.figures.cuts import POWER_LABEL, draw_powers, ratio_number
from qengine.report.figures.power import powers_at_any_ratio
from qengine.report.figures.sheet import DASHES, PAGE, Sheet, panel_title
from qengine.report.figures.sources import Source
from qengine.report.style import BLACK, BLUE, GREEN, PURPLE, VERMILION, Look, finish

_CRITICAL = theory.CRITICAL_RATIO
_THETA = 1.0
_ANGLES = np.arange(1, 33) / 20
# r = ħω/k_BT, in steps of 2^(1/12) about r_c.
_RATIOS = _CRITICAL * 2 ** (np.arange(-24, 13) / 12)
# The ratios and the angles that get a curve, by their indices.
_RATIO_COLOURS = {12: VERMILION, 24: BLACK, 30: BLUE}
_ANGLE_COLOURS = {9: GREEN, 19: BLACK, 27: PURPLE}
_BY_CHANCE: Look = {"linestyle": DASHES[1], "linewidth": 1.0}
_ANGLE_LABEL = r"angle $\theta$ (rad)"
_TEMPERATURE_LABEL = r"temperature $k_\mathrm{B}T/\hbar\omega = 1/r$"
_BEST_POWER_LABEL = f"optimal {POWER_LABEL}"


class _BestPowers(NamedTuple):
    """The power at the best laziness, of shape (ratio, angle)."""

    clock: Array
    coin: Array


def clock_and_coin(source: Source) -> Sheet:
    """Draw the power against the laziness with any data, and the best power over angle and temperature."""
    sheet = Sheet(source, PAGE, 5.2)
    (first, by_angles), (by_temperature, difference) = sheet.panels(2, 2)
    theta, data = _data_at_one_angle(source)
    gain = _draw_against_laziness(sheet, first, theta)
    for curve in data:
        name, color = ("clock", BLUE) if curve.has_a_clock else ("chance", VERMILION)
        look: Look = {"color": color, "marker": "s", "label": f"observed, {name}"}
        draw_powers(sheet, first, curve, source.ratio, stored_only=True, look=look)

    best = _best_powers(sheet)
    _draw_against_angle(by_angles, best)
    _draw_against_temperature(by_temperature, best)
    _draw_difference(sheet, difference, best)
    titles = (
        rf"$\theta$ = {theta:.3g}, $r$ = {ratio_number(source.ratio)}",
        "Optimal power against the angle",
        "Optimal power against the temperature",
    )
    for index, (ax, title) in enumerate(zip((first, by_angles, by_temperature), titles, strict=True)):
        panel_title(ax, index, title)
        ax.legend()
    panel_title(difference, 3, "Difference of the optimal powers")
    comparison = (
        f" In theory the best gives {gain:.0%} more than the best random laziness." if gain > 0 else ""
    )
    sheet.caption(
        "Steady power of an engine that is lazy by the clock (solid) and of one that is lazy by chance "
        "(dashed), both net of erasing what was stored; r = ħω/k_BT. The power is per time θ/Ω of the drive. "
        f"(a) Black dots are schedules with equal gaps.{comparison} "
        "(b, c) Each engine at its own optimal laziness. (d) The difference. A period has at most 20 cycles, "
        "which holds the clock back at the smallest angles and highest temperatures."
    )
    return sheet


def _data_at_one_angle(source: Source) -> tuple[float, list[CalibratedCurve]]:
    """The angle of the first panel, and the curves there: that of an engine on a schedule, and any other."""
    curves = source.grid()
    if not curves:
        return _THETA, []
    angles = [curve.engine.theta for curve in curves if curve.has_a_clock]
    if not angles:
        raise NotApplicableError("it needs a sweep of an engine that is lazy by the clock")
    theta = min(angles, key=lambda angle: abs(angle - _THETA))
    return theta, [curve for curve in curves if curve.engine.theta == theta]


def _schedules(source: Source, theta: float) -> list[BaseEngine]:
    engine = source.engine(theta=theta, p_lazy=0)
    return [engine.replace(p_lazy=p_lazy) for p_lazy in engine.laziness_grid]


def _draw_against_laziness(sheet: Sheet, ax: Axes, theta: float) -> float:
    """Draw the theory of both engines, and return the share that the clock adds to the best power."""
    ratio = sheet.source.ratio
    coins = [Engine(theta=theta, p_lazy=percent / 100) for percent in range(101)]
    curves: list[tuple[str, str, Sequence[BaseEngine], Look]] = [
        ("clock", "by the clock", _schedules(sheet.source, theta), {"marker": "o", "markersize": 2.5}),
        ("chance", "by chance", coins, _BY_CHANCE),
    ]
    best = {}
    for name, label, engines, look in curves:
        lazinesses = [engine.p_lazy for engine in engines]
        powers = [theory.steady_power(engine, ratio, stored_only=True) for engine in engines]
        ax.plot(lazinesses, powers, color=BLACK, label=label, **look)
        sheet.record(f"power_by_{name}", ratio=ratio, theta=theta, p_lazy=lazinesses, exact_stored=powers)
        best[name] = max(powers)
    finish(ax, "laziness $p_l$", POWER_LABEL)
    return best["clock"] / best["chance"] - 1 if best["chance"] > 0 else 0.0


def _best_powers(sheet: Sheet) -> _BestPowers:
    clock = np.empty((len(_RATIOS), len(_ANGLES)))
    best_schedule = np.empty_like(clock)
    for column, theta in enumerate(_ANGLES):
        schedules = _schedules(sheet.source, theta)
        powers = powers_at_any_ratio(schedules, _RATIOS, stored_only=True)
        clock[:, column] = powers.max(axis=1)
        best_schedule[:, column] = np.take(schedules[0].laziness_grid, powers.argmax(axis=1))

    best_chance = np.asarray(theory.optimal_laziness(_ANGLES, _RATIOS[:, None], stored_only=True))
    coin = np.empty_like(clock)
    for row, column in np.ndindex(coin.shape):
        engine = Engine(theta=float(_ANGLES[column]), p_lazy=float(best_chance[row, column]))
        coin[row, column] = theory.steady_power(engine, float(_RATIOS[row]), stored_only=True)

    where: Look = {"ratio": _RATIOS[:, None], "theta": _ANGLES}
    sheet.record("best_power_by_clock", **where, p_lazy=best_schedule, exact_stored=clock)
    sheet.record("best_power_by_chance", **where, p_lazy=best_chance, exact_stored=coin)
    return _BestPowers(clock, coin)


def _draw_against_angle(ax: Axes, best: _BestPowers) -> None:
    for row, color in _RATIO_COLOURS.items():
        ratio = "ln 4" if _RATIOS[row] == _CRITICAL else f"{_RATIOS[row]:.2f}"
        ax.plot(_ANGLES, best.clock[row], color=color, label=f"$r$ = {ratio}")
        ax.plot(_ANGLES, best.coin[row], color=color, **_BY_CHANCE)
    finish(ax, _ANGLE_LABEL, _BEST_POWER_LABEL)


def _draw_against_temperature(ax: Axes, best: _BestPowers) -> None:
    for column, color in _ANGLE_COLOURS.items():
        ax.plot(1 / _RATIOS, best.clock[:, column], color=color, label=rf"$\theta$ = {_ANGLES[column]:g}")
        ax.plot(1 / _RATIOS, best.coin[:, column], color=color, **_BY_CHANCE)
    ax.set(xscale="log", ylim=(-0.01, 0.4))
    _mark_temperatures(ax.xaxis)
    finish(ax, _TEMPERATURE_LABEL, _BEST_POWER_LABEL)


def _draw_difference(sheet: Sheet, ax: Axes, best: _BestPowers) -> None:
    levels = (np.arange(-9, 9) + 0.5) * 0.004  # no difference is the middle of a white band
    filled = ax.contourf(_ANGLES, 1 / _RATIOS, best.clock - best.coin, levels, cmap="RdBu")
    filled.set_edgecolor("face")
    label = r"clock less chance ($\Omega\,k_\mathrm{B}T$)"
    sheet.figure.colorbar(filled, ax=ax, label=label, ticks=MaxNLocator(7), pad=0.02)
    ax.set_yscale("log")
    _mark_temperatures(ax.yaxis)
    finish(ax, _ANGLE_LABEL, _TEMPERATURE_LABEL)


def _mark_temperatures(axis: Axis) -> None:
    axis.set_ticks([0.4, 0.7, 1, 2], ["0.4", "0.7", "1", "2"])
    axis.set_ticks([], minor=True)
