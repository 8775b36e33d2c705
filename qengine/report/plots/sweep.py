"""The plots of a sweep: points with error bars, the theory as a line, and a device's as diamonds."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qengine import theory
from qengine.analysis.estimate import Estimate
from qengine.engines.base import BaseEngine
from qengine.records.origin import Origin
from qengine.report import style

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

#: Wider than one panel, since the legend stands beside the axes.
INCHES = (7.0, 3.8)

_LABELS = {"theta": "drive angle θ (rad)", "p_jump": "jump probability", "p_lazy": "laziness"}
_SYMBOLS = {"theta": "θ", "p_jump": "p_jump", "p_lazy": "p_lazy"}
# A device's prediction is known at the points of the grid only, and a line between them would mislead.
_DEVICE_MARK: style.Look = {
    "color": style.VERMILION,
    "marker": "D",
    "markersize": 7,
    "markerfacecolor": "none",
    "linestyle": "",
}
_CURVE_POINTS = 61
# Past so many cycles, summed over its lines, a curve of first passage has only the points of the grid.
_CURVE_CYCLES = 2000


@dataclass(frozen=True)
class Drawn:
    """A sweep's table, the name of its angle's column, and the engine of any point."""

    table: pd.DataFrame
    axis: str
    engine: BaseEngine
    origin: Origin

    @property
    def gain(self) -> str:
        """The column that stands for power: net work, if no cycle of the sweep has a length."""
        return "power" if self.table["power_theory"].notna().any() else "net_work"

    def setting(self, name: str) -> Any:
        return self.table[name].head(1).tolist()[0]


def power(sweep: Drawn, ax: Axes | None = None) -> Axes:
    ratio, timed = sweep.setting("ratio"), sweep.gain == "power"
    exact = theory.steady_power if timed else theory.net_work
    ax = _against_grid(sweep, sweep.gain, lambda engine: exact(engine, ratio), ax)
    ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
    ax.set_ylabel("steady power (Ω·kT)" if timed else "steady net work of a cycle (kT)")
    remark = f"gap/kT = {ratio:.3g}"
    if timed and (sweep.table["theta"] == 0).any():
        remark += "; θ = 0 is left out, as its cycle takes no time"
    return _title(
        ax, sweep, remark + ("" if sweep.origin.work_label == "work" else "; inferred from the records")
    )


def first_passage(sweep: Drawn, ax: Axes | None = None) -> Axes:
    threshold, cycles = sweep.setting("threshold"), sweep.setting("cycles")
    lines = len(sweep.table) / sweep.table[_along(sweep)[0]].nunique()

    def exact(engine: BaseEngine) -> float:
        return float(theory.survival(engine, threshold, cycles)[:-1].sum())

    ax = _against_grid(sweep, "first_passage", exact if cycles * lines <= _CURVE_CYCLES else None, ax)
    ax.set_ylabel(f"mean cycles to reach a work of {threshold}")
    return _title(ax, sweep, f"a shot that never arrives counts as {cycles:,}")


def best_laziness(sweep: Drawn, best: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """`best` is `Sweep.best_laziness`."""
    ax, ratio, axis = style.axes_or_new(ax, INCHES), sweep.setting("ratio"), sweep.axis
    if sweep.engine.run_and_tumble:
        curve = np.linspace(0, math.pi if axis == "theta" else 1, 4 * _CURVE_POINTS)
        exact = [theory.best_laziness(sweep.engine.replace(**{axis: x}), ratio) for x in curve]
        ax.plot(curve, exact, label="ideal theory", **style.THEORY_LINE)
    remark = f"gap/kT = {ratio:.3g}"
    if sweep.table["p_lazy"].nunique() < 2:
        remark += "; to measure the best laziness, sweep two or more values of p_lazy"
    elif len(best):
        x, spans = best[axis], [best["p_lazy"] - best["low"], best["high"] - best["p_lazy"]]
        label = "measured best of the grid,\nwith those as good\nwithin 2 standard errors"
        style.draw_estimate(ax, x, Estimate(best["p_lazy"], spans), label=label, zorder=5, markersize=4.5)
        ring: style.Look = {"linestyle": "", "markerfacecolor": "none", "markersize": 9}
        ax.plot(x, best["theory"], marker="o", color=style.BLACK, label="theory's best of the grid", **ring)
        if sweep.origin.device:
            label = f"best of the grid predicted\nfor {_device(sweep)}"
            around: style.Look = _DEVICE_MARK | {"markersize": 10}
            ax.plot(x, best["device"], label=label, **around)
    ax.set_ylim(-0.06, 1.06)
    style.finish(ax, _LABELS[axis], f"laziness with the most {sweep.gain.replace('_', ' ')}", legend=False)
    _legend(ax, ax.get_legend_handles_labels()[0])
    return _title(ax, sweep, remark)


def _along(sweep: Drawn) -> tuple[str, str]:
    """The column along the horizontal axis, and the one that has a line for each value."""
    across = sweep.table["p_lazy"].nunique() == 1 and sweep.table[sweep.axis].nunique() > 1
    return (sweep.axis, "p_lazy") if across else ("p_lazy", sweep.axis)


def _against_grid(
    sweep: Drawn, column: str, exact: Callable[[BaseEngine], float] | None, ax: Axes | None
) -> Axes:
    from matplotlib import cm, colors
    from matplotlib.lines import Line2D

    ax, (along, other) = style.axes_or_new(ax, INCHES), _along(sweep)
    exists = sweep.table.dropna(subset=f"{column}_theory")
    lines = list((exists if len(exists) else sweep.table).groupby(other))
    many = len(lines) > len(style.PALETTE)
    scale = cm.ScalarMappable(colors.Normalize(lines[0][0], lines[-1][0]), "viridis")
    handles: list[Artist] = []
    for index, (value, line) in enumerate(lines):
        color = colors.to_hex(scale.cmap(scale.norm(value))) if many else style.PALETTE[index]
        own: style.Look = {"color": color} if len(lines) > 1 else {}
        x = line[along].to_numpy()
        style.draw_estimate(ax, x, Estimate(line[column], line[f"{column}_stderr"]), color=color, zorder=5)
        alone: style.Look = {"marker": "_", "markersize": 16} if len(x) == 1 else {}
        if exact and sweep.engine.run_and_tumble:
            curve = (
                np.linspace(0, 1, _CURVE_POINTS) if len(x) == 1 else np.linspace(x[0], x[-1], _CURVE_POINTS)
            )
            values = [exact(sweep.engine.replace(**{along: at, other: value})) for at in curve]
            ax.plot(curve, values, **style.THEORY_LINE | own)
        else:
            ax.plot(x, line[f"{column}_theory"], **style.THEORY_LINE | own | alone)
        if sweep.origin.device:
            ax.plot(x, line[f"{column}_device"], **_DEVICE_MARK | own)
        if not many:
            label = f"{_SYMBOLS[other]} = {value:.4g}"
            handles.append(Line2D([], [], color=color, marker="o", markersize=4, linestyle="", label=label))
    neutral: style.Look = {"color": style.BLACK} if len(lines) > 1 else {}
    if many:
        ax.figure.colorbar(scale, ax=ax, label=_LABELS[other], location="bottom", aspect=40, shrink=0.7)
        handles.append(
            Line2D([], [], color=style.BLACK, marker="o", markersize=4, linestyle="", label="measured")
        )
    handles.append(Line2D([], [], label="ideal theory", **style.THEORY_LINE))
    if sweep.origin.device:
        handles.append(Line2D([], [], label=f"prediction for\n{_device(sweep)}", **_DEVICE_MARK | neutral))
    _legend(ax, handles)
    return style.finish(ax, _LABELS[along], "", legend=False)


def _device(sweep: Drawn) -> str:
    return style.literal(textwrap.fill(sweep.setting("device"), 24, max_lines=2))


def _legend(ax: Axes, handles: list[Artist]) -> None:
    if handles:
        ax.legend(handles=handles, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _title(ax: Axes, sweep: Drawn, remark: str) -> Axes:
    lines = [textwrap.fill(line, 72, max_lines=2) for line in (str(sweep.origin), remark)]
    ax.set_title(style.literal("\n".join(lines)), fontsize="small", color="dimgrey")
    return ax
