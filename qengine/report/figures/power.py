"""The steady power over angle and laziness, and the laziness at which it peaks."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from qengine import theory
from qengine.report.figures.request import Request
from qengine.report.figures.sheet import COLUMN, DASHES, PAGE, Sheet, legend_above, panel_title
from qengine.report.style import BLACK, BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, Look, finish
from qengine.theory.arguments import Array

_CRITICAL = theory.CRITICAL_RATIO
_COLOURS = {0.5: VERMILION, 1.0: PURPLE, 1.2: ORANGE, _CRITICAL: BLACK, 2.0: BLUE, 5.0: GREEN}
_DASHES = dict(zip(_COLOURS, (*DASHES[1:4], "-", DASHES[4], DASHES[1]), strict=True))
_MAPPED_RATIOS = (0.5, 1.2, _CRITICAL, 2.0, 5.0)

# π/2 itself is left out: there, at the critical ratio, every laziness is as good as any other.
_CURVE_ANGLES = np.r_[0.005, np.arange(1, 158) / 50]
_MAP_ANGLES = np.r_[np.arange(63) / 20, math.pi]
# Finer near 1, where at small angles the power falls steeply.
_MAP_LAZINESS = np.r_[np.arange(19) / 20, 0.92, 0.94, 0.96, 0.98, 0.99, 1]
# A change of laziness this large from one angle to the next is a jump, and no slope.
_JUMP = 0.3


def optimal_laziness(request: Request) -> Sheet:
    sheet = Sheet(request, COLUMN, 3.4)
    ax = sheet.figure.subplots()
    curves = {ratio: _optimum(sheet, ratio) for ratio in _COLOURS}
    _summary(ax, curves)
    legend_above(ax, 3)
    gain = "steady power" if request.engine(theta=1, p_lazy=0).drive_time else "net work per cycle"
    sheet.caption(
        rf"The laziness that gives the most {gain} at $p_j=\sin^2(\theta/2)$, where $r$ is the "
        r"energy gap over $k_\mathrm{B}T$. The curve of $r_c$ parts $r<r_c$ (orange) from $r>r_c$ (blue). "
        "Thin vertical lines are jumps."
    )
    return sheet


def maps(request: Request) -> Sheet:
    sheet = Sheet(request, PAGE, 7.0)
    powers = {ratio: _steady_power(sheet, ratio) for ratio in _MAPPED_RATIOS}
    curves = {ratio: _optimum(sheet, ratio) for ratio in _MAPPED_RATIOS}
    *panels, last = sheet.figure.subplots(3, 2).flat
    for index, (ax, ratio) in enumerate(zip(panels, _MAPPED_RATIOS, strict=True)):
        _map(ax, powers[ratio], curves[ratio])
        panel_title(ax, index, _name(ratio))
    _summary(last, curves)
    handles, _ = last.get_legend_handles_labels()
    key = last.legend(handles, map(_number, curves), title="$r$", loc="center left", bbox_to_anchor=(1, 0.5))
    key.set_in_layout(False)  # it takes the place of a colour bar
    panel_title(last, len(panels), "The optima together")
    sheet.caption(
        r"Steady power, net of erasure, for five values of $r=\hbar\omega/k_\mathrm{B}T$. Blue is a gain "
        "and red a loss, parted by a dotted line, and each panel has its own scale. The black curve is the "
        "best laziness, and thin vertical lines are its jumps."
    )
    return sheet


def _optimum(sheet: Sheet, ratio: float) -> Array:
    engines = (sheet.request.engine(theta=theta, p_lazy=0) for theta in _CURVE_ANGLES)
    best = np.array([theory.best_laziness(engine, ratio) for engine in engines])
    sheet.record("optimal_laziness", ratio=ratio, theta=_CURVE_ANGLES, exact=best)
    return best


def _steady_power(sheet: Sheet, ratio: float) -> Array:
    """At [laziness, angle]."""
    engine = sheet.request.engine
    power = np.array(
        [[theory.steady_power(engine(theta=a, p_lazy=p), ratio) for a in _MAP_ANGLES] for p in _MAP_LAZINESS]
    )
    sheet.record("steady_power", ratio=ratio, theta=_MAP_ANGLES, p_lazy=_MAP_LAZINESS[:, None], exact=power)
    return power


def _map(ax: Axes, power: Array, best: Array) -> None:
    levels = MaxNLocator(28, steps=[1, 2, 5]).tick_values(power.min(), power.max())
    norm = CenteredNorm(halfrange=np.abs(levels).max())
    filled = ax.contourf(_MAP_ANGLES, _MAP_LAZINESS, power, levels, cmap="RdBu", norm=norm)
    filled.set_edgecolor("face")
    # Along p_lazy = 1 and θ = π the power is 0 with no change of sign.
    if (inner := power[:-1, :-1]).min() < 0:
        ax.contour(
            _MAP_ANGLES[:-1], _MAP_LAZINESS[:-1], inner, [0], colors="0.4", linewidths=0.7, linestyles=":"
        )
    ticks = MaxNLocator(6, steps=[1, 2, 5])
    ax.figure.colorbar(filled, ax=ax, ticks=ticks, label=r"power ($\Omega\,k_\mathrm{B}T$)")
    halo = withStroke(linewidth=2.6, foreground="white")
    _curve(ax, best, {"color": BLACK, "linewidth": 1.5, "path_effects": [halo]})
    _label(ax, "laziness $p_l$")


def _summary(ax: Axes, curves: dict[float, Array]) -> None:
    ax.fill_between(_CURVE_ANGLES, curves[_CRITICAL], 1, color=ORANGE, alpha=0.12, linewidth=0)
    ax.fill_between(_CURVE_ANGLES, curves[_CRITICAL], 0, color=SKY, alpha=0.2, linewidth=0)
    for ratio, best in curves.items():
        look: Look = {"linewidth": 1.8, "zorder": 1.5} if ratio == _CRITICAL else {}
        _curve(
            ax, best, {"color": _COLOURS[ratio], "linestyle": _DASHES[ratio], "label": _name(ratio), **look}
        )
    _label(ax, "optimal laziness $p_l$")


def _curve(ax: Axes, best: Array, look: Look) -> None:
    """An optimum, broken where it jumps."""
    jumps = np.flatnonzero(np.abs(np.diff(best)) > _JUMP) + 1
    ax.plot(np.insert(_CURVE_ANGLES, jumps, np.nan), np.insert(best, jumps, np.nan), **look)
    between = (_CURVE_ANGLES[jumps - 1] + _CURVE_ANGLES[jumps]) / 2
    ax.vlines(between, best[jumps - 1], best[jumps], color=look["color"], linewidth=0.5)


def _label(ax: Axes, ylabel: str) -> None:
    ax.set(xlim=(0, math.pi), ylim=(-0.03, 1.03))
    ax.set_xticks(np.linspace(0, math.pi, 5), ["0", "π/4", "π/2", "3π/4", "π"])
    finish(ax, r"angle $\theta$ (rad)", ylabel, legend=False)


def _number(ratio: float) -> str:
    return "ln 4" if ratio == _CRITICAL else f"{ratio:g}"


def _name(ratio: float) -> str:
    return ("$r=r_c$ = " if ratio == _CRITICAL else "$r$ = ") + _number(ratio)
