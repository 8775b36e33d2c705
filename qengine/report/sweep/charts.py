"""The charts of a sweep: points with error bars, the theory as a line, and a device's as diamonds."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qengine import theory
from qengine.analysis.estimate import Estimate, distance
from qengine.analysis.verdict.significance import LEVEL
from qengine.analysis.work_basis import work_label
from qengine.engines.base import BaseEngine
from qengine.model.instrument import Array
from qengine.report import style
from qengine.report.charts.chart import Annotation, Chart
from qengine.report.plots.net_power import COSTS, STORED_LINE
from qengine.report.style import Look
from qengine.report.sweep import view
from qengine.report.sweep.view import AXIS_LABELS, SYMBOLS, Swept
from qengine.theory.claim import as_claimed
from qengine.theory.laziness import best_laziness_of_each

if TYPE_CHECKING:
    import pandas as pd

_RING: Look = {
    "color": style.BLACK,
    "marker": "o",
    "markersize": 9,
    "markerfacecolor": "none",
    "linestyle": "none",
}
#: A device's prediction is known at the points of the grid only, and a line between them would mislead.
_DEVICE_MARK = _RING | {"color": style.VERMILION, "marker": "D", "markersize": 7}
_DOTTED = style.THEORY_LINE | STORED_LINE
_DASHED = style.THEORY_LINE | {"linestyle": "--"}
_ON_TOP: Look = {"zorder": 5}
_HOLLOW: Look = {"markerfacecolor": "none", "markersize": 5}

_CURVE_POINTS = 61
#: Past so many cycles, summed over its lines, a curve of first passage has only the points of the grid.
_MAX_CURVE_CYCLES = 2000
#: Smaller p-values are drawn at this one.
MIN_P_VALUE = 1e-9
#: The height of a label above its mark, in quanta.
_LABEL_OFFSET = 0.06

#: Returns the ideal value of a quantity for an engine.
Exact = Callable[[BaseEngine], float]


class _Columns(NamedTuple):
    """The names in the table of a quantity and of its two predictions."""

    observed: str
    theory: str
    device: str | None

    @classmethod
    def of(cls, name: str) -> _Columns:
        return cls(name, f"{name}_theory", f"{name}_device")


def power_chart(sweep: Swept, *, stored_only: bool = False) -> Chart:
    """Return the steady power from the best kind of work, or the net work if no cycle has a length."""
    gain = view.gain_of(sweep)
    function = theory.steady_power if gain.column == "power" else theory.net_work
    exact = partial(function, ratio=view.table_ratio(sweep))
    name = f"{gain.column}_stored" if stored_only else gain.column
    kind = view.best_work_kind(sweep.table)
    # A curve that mixed the kinds of work would show their difference as physics.
    table = sweep.table.copy()
    has_other_kind = (table["work_kind"] != kind) & table[f"best_{name}"].notna()
    table.loc[has_other_kind, [f"best_{name}", f"best_{name}_device"]] = math.nan

    chart = _against_grid(
        sweep,
        table,
        _Columns(f"best_{name}", f"{name}_theory", f"best_{name}_device"),
        "steady power (Ω·k_BT)" if gain.column == "power" else "steady net work of a cycle (k_BT)",
        partial(exact, stored_only=stored_only),
        None if stored_only else partial(exact, stored_only=True),
    )
    chart.levels = (0,)
    chart.remark += f". {view.accounting(sweep, kind, stored_only)}"
    if (table["caution"] != "").any() and kind == "recorded":
        chart.remark += ". By the prediction, the true work differs from the recorded one"
    if has_other_kind.any():
        chart.remark += f". Points without a steady {kind} work are left out"
    if gain.column == "power" and (table["theta"] == 0).any():
        chart.remark += ". θ = 0 is left out, as its cycle takes no time"
    return chart


def work_chart(sweep: Swept, *, measured: bool = False) -> Chart:
    """Return the recorded or the measured work of a shot."""
    cycles = int(sweep.table["cycles"].iloc[0])
    columns = _Columns("measured_work", "mean_work_theory", None) if measured else _Columns.of("mean_work")
    name = "measured work" if measured else work_label(sweep.engine, sweep.origin)
    ylabel = f"mean {name} after {cycles:,} cycles (quanta)"
    return _against_grid(sweep, sweep.table, columns, ylabel, partial(_ideal_work, cycles=cycles))


def passage_chart(sweep: Swept) -> Chart:
    """Return the mean number of cycles to reach the threshold."""
    threshold = int(sweep.table["threshold"].iloc[0])
    cycles = int(sweep.table["cycles"].iloc[0])
    lines = sweep.table[_grid_axes(sweep).between_lines].nunique()

    def exact(engine: BaseEngine) -> float:
        return float(theory.survival(engine, threshold, cycles)[:-1].sum())

    ylabel = f"mean cycles to reach a work of {threshold}"
    is_quick = cycles * lines <= _MAX_CURVE_CYCLES
    chart = _against_grid(
        sweep, sweep.table, _Columns.of("first_passage"), ylabel, exact if is_quick else None
    )
    chart.remark += f". A shot that never arrives counts as {cycles:,}"
    return chart


def optimum_chart(sweep: Swept) -> Chart:
    """Return the best laziness against the angle, with its 95% interval, over the ideal theory."""
    ratio = view.table_ratio(sweep)
    axis = sweep.axis
    optimum = sweep.optimum(ratio)
    kind = view.best_work_kind(optimum)
    chart = Chart(
        AXIS_LABELS[axis],
        f"laziness with the most {view.gain_of(sweep).name}",
        ylim=(-0.06, 1.06),
        remark=f"{sweep.origin}. {view.accounting(sweep, kind, stored_only=False)}",
        legend_beside=True,
    )
    if sweep.engine.run_and_tumble:
        chart.line(*_ideal_optima(sweep.engine, axis, ratio, stored_only=False), "ideal theory")
        stored = _ideal_optima(sweep.engine, axis, ratio, stored_only=True)
        chart.line(*stored, f"ideal theory, with {COSTS[True]}", _DOTTED)
    elif optimum["theory"].notna().any():
        chart.line(optimum[axis], optimum["theory"], "ideal theory", _RING)
    if optimum["p_lazy"].isna().all():
        chart.remark += ". To estimate the best laziness, sweep more values of p_lazy"
        return chart
    optimum = optimum[optimum["work_kind"] == kind]
    best = _with_interval(optimum["p_lazy"], optimum["low"], optimum["high"])
    chart.points(optimum[axis], best, f"{_data_word(sweep)}, with its 95% interval", _ON_TOP)
    return chart


@lru_cache(maxsize=2)  # A sweep draws both curves twice, as a file and on its page.
def _ideal_optima(
    engine: BaseEngine, axis: str, ratio: float, *, stored_only: bool
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return values over the whole range of the axis, and the best laziness of the ideal engine at each."""
    angles = np.linspace(0, math.pi if axis == "theta" else 1, 2 * _CURVE_POINTS)
    engines = [as_claimed(engine.replace(**{axis: angle})) for angle in angles]
    optima = best_laziness_of_each(engines, ratio, stored_only=stored_only)
    return tuple(angles), tuple(optima)


def coherence_chart(sweep: Swept) -> Chart:
    """Return the measured work of a cycle against the laziness, over the bounds that each point's tests use.

    A point is filled if its test shows coherence. Without measured work there are only the ideal curves.
    """
    cycles = int(sweep.table["cycles"].iloc[0])
    chart = Chart(AXIS_LABELS["p_lazy"], "work of a cycle (quanta)", legend_beside=True)
    chart.remark = "none, since only measured work is a witness; add --measure-work"
    measured = view.is_measured(sweep)
    if measured:
        chart.remark = f"{sweep.origin}. Bars are 95% intervals"
    curves = list(sweep.table.groupby(sweep.axis))
    is_labelled = len(curves) <= len(style.DATA_COLOURS)
    for (angle, curve), colour in zip(curves, _colours(len(curves)), strict=True):
        engine = sweep.engine.replace(**{sweep.axis: angle})
        look = {"color": colour}
        label = f"{SYMBOLS[sweep.axis]} = {angle:.4g}" if is_labelled else ""
        negativity_bound = np.full(len(curve), theory.incoherent_step(engine))
        p_lazy = curve["p_lazy"].to_numpy()
        steps = curve["mean_work_theory"].to_numpy() / cycles
        _add_ideal_steps(chart, engine, curve, "" if measured else label, look)
        if measured:
            steps = curve["measured_work"].to_numpy() / cycles
            _add_tested_steps(chart, curve, label, look)
            # The step at which the test's own q = (p_jump − W) / 2 would vanish.
            negativity_bound = steps + 2 * curve["quasiprobability"].to_numpy() / (
                engine.work_quantum or math.nan
            )
        if (negativity_bound <= 1).any():
            chart.line(p_lazy, negativity_bound, look=_DASHED | look)
        if measured:
            _mark_crossing(chart, p_lazy, steps, negativity_bound, is_labelled=len(curves) == 1)
    if measured:
        chart.line([], [], "coherence not shown", style.POINTS | _HOLLOW | {"color": style.BLACK})
        chart.line([], [], "ideal theory")
        chart.line([], [], "the most without coherence", _DOTTED)
    chart.line([], [], "the most without negative quasiprobability", _DASHED)
    return chart


def _add_ideal_steps(chart: Chart, engine: BaseEngine, curve: pd.DataFrame, label: str, look: Look) -> None:
    """Draw the ideal work of a cycle, unless the engine claims no theory and so may record false steps."""
    cycles = int(curve["cycles"].iloc[0])
    label = label and f"ideal theory, {label}"
    if engine.run_and_tumble:
        p_lazy = np.linspace(curve["p_lazy"].min(), curve["p_lazy"].max(), _CURVE_POINTS)
        works = [_ideal_work(as_claimed(engine.replace(p_lazy=value)), cycles) for value in p_lazy]
        chart.line(p_lazy, np.array(works) / cycles, label, style.THEORY_LINE | look)
    elif engine.attentive_gaps is not None:
        chart.line(curve["p_lazy"], curve["mean_work_theory"] / cycles, label, style.THEORY_LINE | look)


def _add_tested_steps(chart: Chart, curve: pd.DataFrame, label: str, look: Look) -> None:
    """Draw the measured work of a cycle and the bound of the test of coherence."""
    for passed, points in curve.groupby("coherent"):
        work = points[["measured_work", "measured_work_low", "measured_work_high"]].div(
            points["cycles"], axis=0
        )
        steps = _with_interval(work["measured_work"], work["measured_work_low"], work["measured_work_high"])
        if passed:
            chart.points(points["p_lazy"], steps, label and f"coherence shown, {label}", look | _ON_TOP)
        else:
            chart.points(points["p_lazy"], steps, look=look | _ON_TOP | _HOLLOW)
    chart.line(curve["p_lazy"], curve["witness_bound"], look=_DOTTED | look)


def _mark_crossing(chart: Chart, p_lazy: Array, steps: Array, bound: Array, *, is_labelled: bool) -> None:
    """Ring the last place at which the steps fall through a bound, by linear interpolation."""
    excess = steps - bound
    crossings = np.flatnonzero((excess[:-1] > 0) & (excess[1:] <= 0))
    if not is_labelled or not len(crossings):
        return
    before = crossings[-1]
    share = excess[before] / (excess[before] - excess[before + 1])
    crossing = p_lazy[before] + share * (p_lazy[before + 1] - p_lazy[before])
    height = float(np.interp(crossing, p_lazy, bound))
    chart.line([crossing], [height], "the points cross it, by interpolation", _RING)
    chart.texts.append(Annotation(crossing, height + _LABEL_OFFSET, f"{crossing:.2f}"))


def p_value_chart(sweep: Swept) -> Chart:
    """Return the p-value of each point. Below the line, a point fails the sweep as a whole."""
    table = sweep.table
    along = _grid_axes(sweep).horizontal
    chart = Chart(AXIS_LABELS[along], "p-value of each point", ylog=True, ylim=(MIN_P_VALUE / 3, 3))
    chart.levels = (LEVEL / len(table),)
    chart.remark = str(sweep.origin)
    for comparison, look in zip(
        view.comparisons(sweep), (_RING | {"markersize": 5}, _DEVICE_MARK), strict=False
    ):
        p_values = table[f"{comparison.prefix}p_value"].clip(MIN_P_VALUE)
        chart.line(table[along], p_values, f"against the {comparison.name}", look)
    return chart


class _GridAxes(NamedTuple):
    """How the two axes of the grid are drawn, by the names of their columns."""

    horizontal: str
    between_lines: str


def _grid_axes(sweep: Swept) -> _GridAxes:
    if sweep.table["p_lazy"].nunique() == 1 and sweep.table[sweep.axis].nunique() > 1:
        return _GridAxes(sweep.axis, "p_lazy")
    return _GridAxes("p_lazy", sweep.axis)


def _against_grid(
    sweep: Swept,
    table: pd.DataFrame,
    columns: _Columns,
    ylabel: str,
    exact: Exact | None,
    with_stored_cost: Exact | None = None,
) -> Chart:
    """Return a quantity along one axis of the grid, with a line for each value of the other.

    Args:
        sweep: The sweep.
        table: Its table, or a changed copy.
        columns: The quantity and its predictions.
        ylabel: Its name and unit.
        exact: Gives the theory between the points. Without it, the theory is drawn at the points only.
        with_stored_cost: Gives a dotted curve for the other cost of erasure, where there is room for it.
    """
    along, other = _grid_axes(sweep)
    chart = Chart(AXIS_LABELS[along], ylabel, remark=str(sweep.origin), legend_beside=True)
    defined = table.dropna(subset=columns.theory)
    lines = list((defined if len(defined) else table).groupby(other))
    labelled_lines = np.linspace(0, len(lines) - 1, len(style.DATA_COLOURS)).round()
    predictions = {columns.theory: ("ideal theory", style.THEORY_LINE)}
    if sweep.device and columns.device:
        predictions[columns.device] = (f"prediction for {sweep.device.name}", _DEVICE_MARK)
    legend = dict(predictions.values())
    if len(lines) > 1:  # each curve has its own colour, so the legend shows only the shapes
        legend = {name: look | {"color": style.BLACK} for name, look in legend.items()}

    for index, ((value, line), colour) in enumerate(zip(lines, _colours(len(lines)), strict=True)):
        tint = {"color": colour} if len(lines) > 1 else {}
        x = line[along].to_numpy()
        observed = Estimate(line[columns.observed].to_numpy(), line[f"{columns.observed}_stderr"].to_numpy())
        label = f"{_data_word(sweep)}, {SYMBOLS[other]} = {value:.4g}" if index in labelled_lines else ""
        chart.points(x, observed, label, {"color": colour} | _ON_TOP)
        if exact and sweep.engine.run_and_tumble:
            fine_x = (
                np.linspace(0, 1, _CURVE_POINTS)
                if len(x) == 1
                else np.linspace(x.min(), x.max(), _CURVE_POINTS)
            )
            engines = [as_claimed(sweep.engine.replace(**{along: at, other: value})) for at in fine_x]
            chart.line(fine_x, [exact(engine) for engine in engines], look=style.THEORY_LINE | tint)
            if with_stored_cost and len(lines) <= len(style.DATA_COLOURS):
                legend[f"ideal theory, with {COSTS[True]}"] = _DOTTED
                chart.line(fine_x, [with_stored_cost(engine) for engine in engines], look=_DOTTED | tint)
        else:
            single_level = style.LEVELS if len(x) == 1 else {}
            chart.line(x, line[columns.theory], look=style.THEORY_LINE | tint | single_level)
        if columns.device in predictions:
            chart.line(x, line[columns.device], look=_DEVICE_MARK | tint)
        for column, (name, look) in predictions.items():
            chart.residual(x, distance(observed, line[column]), name, look | tint)
    for name, look in legend.items():  # one entry in the legend stands for the curves of every colour
        chart.line([], [], name, look)
    return chart


def _ideal_work(engine: BaseEngine, cycles: int) -> float:
    return float(theory.mean_work(engine, cycles))


def _with_interval(values: pd.Series, low: pd.Series, high: pd.Series) -> Estimate:
    """Return values whose error is a row of bars below and a row above, as a chart takes them."""
    return Estimate(values.to_numpy(), np.array([values - low, high - values]).clip(0))


def _data_word(sweep: Swept) -> str:
    return "simulated" if sweep.origin.simulated else "observed"


def _colours(count: int) -> list[str]:
    if count <= len(style.DATA_COLOURS):
        return list(style.DATA_COLOURS[:count])
    from matplotlib import colormaps, colors

    return [colors.to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.92, count))]
