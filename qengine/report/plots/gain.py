"""The steady net power against the laziness, for both costs of erasure."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qengine import checks, theory
from qengine.analysis.reference import Reference, Theory
from qengine.devices.config import DeviceLike
from qengine.errors import InputError
from qengine.model.energetics import at_laziness
from qengine.model.instrument import Array
from qengine.report.charts.axes import draw
from qengine.report.charts.chart import Chart
from qengine.report.style import PALETTE, Look
from qengine.report.subject import Data, Shown, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: By `stored_only`.
COSTS = {False: "the paper's erasure cost, a lower bound", True: "the cost of erasing what is stored"}
#: What sets the points and the lines of the second cost apart.
STORED_POINTS: Look = {"marker": "s", "markerfacecolor": "white"}
STORED_LINE: Look = {"linestyle": ":", "linewidth": 1.5}

# Each point of a device's curve is a compilation.
_COARSE = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.87, 0.92, 0.96, 1])


def power(
    data: Data,
    ratio: float | Iterable[float],
    *,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Steady net power at `ratio` = ħω/k_BT, or net work per cycle if no drive sets a cycle's length.

    Several ratios get a colour each.
    """
    return draw(power_chart(shown(data, device), ratio), ax, options)


def power_chart(subject: Shown, ratio: float | Iterable[float]) -> Chart:
    ratios, engine, found = _ratios(ratio), subject.engine, subject.found
    time, several = engine.drive_time or 1.0, len(ratios) > 1
    chart = Chart(
        "laziness" if several else f"laziness, at a gap of {ratios[0]:g} kT",
        "steady net power (Ω·kT)" if engine.drive_time else "steady net work of a cycle (kT)",
        levels=(0,),
        legend_beside=True,
    )
    curves = [
        (name, look, reference.device, *_net_work(reference, ratios))
        for reference, name, look in subject.curves()
    ]
    for (index, value), (stored, cost) in itertools.product(enumerate(ratios), COSTS.items()):
        own = {"color": PALETTE[index % len(PALETTE)]} if several else {}
        for order, (name, look, device, grid, net) in enumerate(curves):
            true = f", {engine.counted_energy.label('true work')}" if device else ""
            label = f"{name}{true}: {cost}" * (index == 0)
            if several and not stored and not order:
                label = f"gap of {value:g} kT, {label}".removesuffix(", ")
            chart.line(
                grid, net[index, int(stored)] / time, label, look | own | (STORED_LINE if stored else {})
            )
        if found and "stored_only" in found.net_work.__code__.co_varnames:
            gain = found.power if engine.drive_time else found.net_work
            label = f"{subject.data_label}, {subject.work_label}: {cost}" * (index == 0)
            look = {"markersize": 6, "zorder": 6} | own | (STORED_POINTS if stored else {})
            chart.points(engine.p_lazy, gain(value, steady=True, stored_only=stored), label, look)
    return chart


def _ratios(ratio: float | Iterable[float]) -> list[float]:
    if not np.iterable(ratio) or isinstance(ratio, str):
        return [checks.positive("ratio", ratio.item() if isinstance(ratio, np.ndarray) else ratio)]
    ratios = [checks.positive("ratio", value) for value in itertools.islice(ratio, 101)]
    if not 1 <= len(ratios) <= 100:
        raise InputError("ratio must be a number, or from 1 to 100 of them")
    return ratios


def _net_work(reference: Reference, ratios: list[float]) -> tuple[Array, Array]:
    """Values of the laziness, and the net work at [ratio, cost, laziness]."""
    grid = np.linspace(0, 1, 101) if isinstance(reference, Theory) else _COARSE
    if isinstance(reference, Theory):
        gains = [partial(theory.net_work, reference.engine.replace(p_lazy=p_lazy)) for p_lazy in grid]
    else:
        gains = [partial(at_laziness(reference, p_lazy).net_work) for p_lazy in grid]
    return grid, np.array(
        [[[gain(r, stored_only=stored) for gain in gains] for stored in COSTS] for r in ratios]
    )
