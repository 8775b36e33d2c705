"""The work that a probe measured, beside the work inferred from the records."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Protocol

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.model.instrument import Array
from qengine.records.origin import Origin
from qengine.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Along the axis of cycles: the room for the points of one cycle.
_WIDTH = 0.6


class Probed(Protocol):
    """What is drawn of a `Probe`."""

    engine: BaseEngine
    origin: Origin
    cycle: int
    reverse_drive: bool
    theory_work: float
    predicted_work: float

    @property
    def work(self) -> Estimate: ...
    @property
    def inferred_work(self) -> Estimate: ...
    @property
    def energy_released(self) -> Estimate: ...


def probed_work(probes: Probed | Iterable[Probed], *, ax: Axes | None = None) -> Axes:
    """One `Probe` or several, by cycle. Probes of different engines or devices get a colour each."""
    from matplotlib.ticker import MaxNLocator

    probes = list(probes) if isinstance(probes, Iterable) else [probes]
    if not probes or not all(hasattr(probe, "inferred_work") for probe in probes):
        raise InputError("probes must be one result of qe.probe_energy, or a list of them")
    ax, groups = style.axes_or_new(ax), _groups(probes)
    slot = _WIDTH / len(groups)
    for index, (name, group) in enumerate(groups.items()):
        x = np.array([probe.cycle for probe in group]) + (index + 0.5) * slot - _WIDTH / 2
        color = style.PALETTE[index % len(style.PALETTE)]
        measured = textwrap.fill("measured from the energy" + (f": {name}" if name else ""), 28)
        _draw(ax, x - slot / 5, [probe.work for probe in group], color=color, label=measured)
        inferred = {"fmt": "s", "markerfacecolor": "white", "color": color if name else style.GREEN}
        label = None if index else "inferred from the records"
        _draw(ax, x + slot / 5, [probe.inferred_work for probe in group], label=label, **inferred)
        _level(ax, x, slot, [probe.theory_work for probe in group], "ideal theory", style.THEORY_LINE)
        if any(p.origin.device or not abs(p.predicted_work - p.theory_work) < 1e-9 for p in group):
            _level(ax, x, slot, [p.predicted_work for p in group], "predicted true work", style.DEVICE_LINE)
    cycles = [probe.cycle for probe in probes]
    ax.set_xlim(min(cycles) - 0.7, max(cycles) + 0.7)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.axhline(0, color=style.GREY, linewidth=0.6, zorder=1)
    title = "; ".join(dict.fromkeys(str(probe.origin) for probe in probes))
    if any(math.isnan(probe.work.value) for probe in probes):
        vanishes = any(math.isfinite(p.energy_released.value) and math.isnan(p.work.value) for p in probes)
        title += ". No measured work where the " + (
            "work quantum vanishes" if vanishes else "readout is too poor"
        )
    ax.set_title(style.literal(textwrap.fill(title, 65)), fontsize="small", color="dimgrey")
    # Inside the axes, the legend's marks would pass for data.
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    return style.finish(ax, "cycle", "work of the cycle (quanta)", legend=False)


def _groups(probes: list[Probed]) -> dict[str, list[Probed]]:
    """By name, which is made of what tells the groups apart."""
    traits = [
        (
            type(probe.engine).__name__,
            f"p_jump = {probe.engine.p_jump:.4g}",
            f"p_lazy = {probe.engine.p_lazy:.4g}",
            "drive reversed" if probe.reverse_drive else "drive forward",
            probe.origin.device.name if probe.origin.device else "ideal",
            "simulated" if probe.origin.simulated else "hardware",
        )
        for probe in probes
    ]
    differ = [len(set(column)) > 1 for column in zip(*traits, strict=True)]
    groups: dict[str, list[Probed]] = {}
    for probe, own in zip(probes, traits, strict=True):
        name = ", ".join(trait for trait, shown in zip(own, differ, strict=True) if shown)
        groups.setdefault(style.literal(name), []).append(probe)
    return groups


def _draw(ax: Axes, x: Array, estimates: list[Estimate], **look: object) -> None:
    values, errors = np.array([(estimate.value, estimate.stderr) for estimate in estimates]).T
    if np.isfinite(values).any():
        style.draw_estimate(ax, x, Estimate(values, errors), markersize=5, zorder=5, **look)


def _level(ax: Axes, x: Array, width: float, values: list[float], label: str, look: style.Look) -> None:
    if np.isfinite(values).any():
        known = label in ax.get_legend_handles_labels()[1]
        ax.hlines(values, x - width / 2, x + width / 2, label="" if known else label, **look)
