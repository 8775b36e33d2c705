"""The chart of the steady net power against the laziness, for both costs of erasure."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from qengine import checks, theory
from qengine.analysis.reference import Reference, Theory
from qengine.errors import InputError
from qengine.model.instrument import Array
from qengine.model.prediction import at_laziness
from qengine.report.charts.chart import Chart
from qengine.report.plotted import Plotted
from qengine.report.style import BLACK, PALETTE, POINTS, Look
from qengine.report.subject import Subject
from qengine.theory.claim import as_claimed

#: The names of the two costs of erasure, by `stored_only`.
COSTS = {False: "the paper's erasure cost, a lower bound", True: "the cost of erasing what is stored"}
#: What sets the points of the second cost apart.
STORED_POINTS: Look = {"marker": "s", "markerfacecolor": "white"}
#: What sets the lines of the second cost apart.
STORED_LINE: Look = {"linestyle": ":", "linewidth": 1.5}

_MOST_RATIOS = 100
_FINE_GRID = np.linspace(0, 1, 101)
# Each point of a device's curve needs a compilation.
_COARSE_GRID = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.87, 0.92, 0.96, 1])
_LARGE_POINTS: Look = {"markersize": 6, "zorder": 6}


class _NetWorkCurve(NamedTuple):
    """What one reference predicts for the net work."""

    name: str
    look: Look
    p_lazy: Array
    #: For each laziness, the net work in k_BT per cycle as a function of `ratio` and `stored_only`.
    net_work: list[Callable[..., float]]


def power_chart(subject: Plotted, ratio: float | Iterable[float]) -> Chart:
    """Return the chart of the net power, or of the net work if no Rabi drive sets the length of a cycle.

    Args:
        subject: What is plotted.
        ratio: The energy gap over k_BT. Several values get a colour each.
    """
    ratios = _checked_ratios(ratio)
    has_several_ratios = len(ratios) > 1
    drive_time = subject.engine.drive_time
    chart = Chart(
        "laziness" if has_several_ratios else f"laziness, at a gap of {ratios[0]:g} k_BT",
        "steady net power (Ω·k_BT)" if drive_time else "steady net work of a cycle (k_BT)",
        levels=(0,),
        legend_beside=True,
    )
    curves = [_net_work_curve(reference, name, look) for reference, name, look in subject.curves()]

    for index, gap in enumerate(ratios):
        colour = {"color": PALETTE[index % len(PALETTE)]} if has_several_ratios else {}
        for stored_only, cost in COSTS.items():
            for curve in curves:
                # The first ratio explains the line styles, and each ratio's first curve its colour.
                label_parts = [f"{curve.name}: {cost}"] if index == 0 else []
                if has_several_ratios and not stored_only and curve is curves[0]:
                    label_parts.insert(0, f"gap of {gap:g} k_BT")
                net_work = np.array([function(gap, stored_only=stored_only) for function in curve.net_work])
                look = curve.look | colour | (STORED_LINE if stored_only else {})
                chart.line(curve.p_lazy, net_work / (drive_time or 1.0), ", ".join(label_parts), look)
        _add_measured_points(chart, subject, gap, colour, is_labelled=index == 0)
    return chart


def _add_measured_points(
    chart: Chart, subject: Plotted, ratio: float, colour: Look, *, is_labelled: bool
) -> None:
    """Add the run's own point for each cost, from its best kind of work, unless that is not steady."""
    if not isinstance(subject, Subject):
        return
    steady_work = subject.steady_work
    kind = steady_work.best_kind
    if kind == "recorded" and not subject.has_settled:
        chart.remark = f"The run is not drawn, since it has not settled after {subject.cycles:,} cycles."
        return

    work_label = subject.work_label if kind == "recorded" else f"{kind} work"
    for stored_only, cost in COSTS.items():
        net_work = steady_work.net_work(kind, ratio, stored_only) / (subject.engine.drive_time or 1.0)
        look = _LARGE_POINTS | colour | (STORED_POINTS if stored_only else {})
        label = f"{subject.data_label}, {work_label}: {cost}" if is_labelled and not stored_only else ""
        chart.points(subject.engine.p_lazy, net_work, label, look)
    # The hollow marker has one entry in the legend, for all runs on the axes.
    if is_labelled:
        sample = POINTS | _LARGE_POINTS | STORED_POINTS | {"color": BLACK}
        chart.line([], [], f"the same shots: {COSTS[True]}", sample)


def _checked_ratios(ratio: float | Iterable[float]) -> list[float]:
    if not np.iterable(ratio) or isinstance(ratio, str):
        return [checks.positive("ratio", ratio.item() if isinstance(ratio, np.ndarray) else ratio)]
    ratios = [checks.positive("ratio", value) for value in itertools.islice(ratio, _MOST_RATIOS + 1)]
    if not 1 <= len(ratios) <= _MOST_RATIOS:
        raise InputError(f"ratio must be a number, or from 1 to {_MOST_RATIOS} of them")
    return ratios


def _net_work_curve(reference: Reference, name: str, look: Look) -> _NetWorkCurve:
    grid = _laziness_grid(reference)
    net_work: list[Callable[..., float]] = []
    if isinstance(reference, Theory):
        engines = [as_claimed(reference.engine.replace(p_lazy=p_lazy)) for p_lazy in grid]
        net_work += [partial(theory.net_work, engine) for engine in engines]
    else:
        net_work += [at_laziness(reference, p_lazy).net_work for p_lazy in grid]
    if reference.device:
        name += f", {reference.engine.counted_energy.label('true work')}"
    return _NetWorkCurve(name, look, grid, net_work)


def _laziness_grid(reference: Reference) -> Array:
    allowed = reference.engine.laziness_grid
    if allowed:  # long periods lie close together and are slow to compile, so most are skipped
        return np.array([*allowed[:5], *allowed[7:-2:6], allowed[-1]])
    return _FINE_GRID if isinstance(reference, Theory) else _COARSE_GRID
