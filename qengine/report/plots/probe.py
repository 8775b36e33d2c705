"""The plot of the work that a probe measured, beside the recorded work."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Protocol

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.model.instrument import Array
from qengine.records.origin import Origin
from qengine.report import style
from qengine.report.charts.axes import draw
from qengine.report.charts.chart import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The room for all points of one cycle, where cycles are 1 apart.
_CYCLE_WIDTH = 0.7
_NO_PROBES = "probes must be one result of qe.probe_energy, or a list of them"


class Probed(Protocol):
    """What is shown of a `Probe`, which belongs to a later layer. Work is in quanta."""

    #: The engine that was probed.
    engine: BaseEngine
    #: Where the shots were taken.
    origin: Origin
    #: The cycle whose work was measured.
    cycle: int
    #: The number of shots of each circuit.
    shots: int
    #: Whether the drive rotated the other way.
    reverse_drive: bool
    #: The work of the ideal engine, or NaN if it has no theory.
    theory_work: float
    #: The true work that the circuit and its device should give.
    predicted_work: float
    #: The recorded work that they should give.
    predicted_inferred_work: float

    @property
    def work(self) -> Estimate:
        """The measured work."""

    @property
    def inferred_work(self) -> Estimate:
        """The recorded work."""

    @property
    def energy_before(self) -> Estimate:
        """The energy before the drive."""

    @property
    def energy_after(self) -> Estimate:
        """The energy after the drive."""

    @property
    def energy_released(self) -> Estimate:
        """The energy that the drive took."""

    @property
    def p1_given_0(self) -> Estimate:
        """The probability that 0 is read as 1."""

    @property
    def p0_given_1(self) -> Estimate:
        """The probability that 1 is read as 0."""

    @property
    def notes(self) -> list[str]:
        """What the reader should know about this result."""


def probed_work(probes: Probed | Iterable[Probed], *, ax: Axes | None = None, **options: object) -> Axes:
    """Plot the measured and the recorded work of probes against their cycle.

    A new figure has a second panel, which magnifies the differences by subtracting the ideal theory.

    Args:
        probes: One result of `qe.probe_energy`, or several. Different engines or devices get a colour each.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`, only
            the second panel is drawn.

    Returns:
        The axes.
    """
    return draw(probe_chart(listed(probes)), ax, options)


def listed(probes: Probed | Iterable[Probed], complaint: str = _NO_PROBES) -> list[Probed]:
    """Return one probe or several as a list. Anything else raises `InputError` with the text `complaint`."""
    candidates = list(probes) if isinstance(probes, Iterable) else [probes]
    if not candidates or not all(hasattr(probe, "inferred_work") for probe in candidates):
        raise InputError(f"{complaint}, got {reprlib.repr(probes)}")
    return candidates


def probe_chart(probes: list[Probed]) -> Chart:
    """Return the chart of the probes, with a lower panel if they all have an ideal theory."""
    chart = _panel(probes, "work of the cycle (quanta)", subtract_theory=False)
    chart.remark = "; ".join(dict.fromkeys(str(probe.origin) for probe in probes))
    without_work = [probe for probe in probes if math.isnan(probe.work.value)]
    if without_work:
        has_energy = any(math.isfinite(probe.energy_released.value) for probe in without_work)
        reason = "work quantum vanishes" if has_energy else "readout is too poor"
        chart.remark += f". No measured work where the {reason}"
    if all(math.isfinite(probe.theory_work) for probe in probes):
        chart.lower = _panel(probes, "work − ideal theory (quanta)", subtract_theory=True)
    return chart


def groups_of(probes: list[Probed]) -> dict[str, list[Probed]]:
    """Return the probes that share all their settings, by a name made of the settings that differ."""
    traits_by_probe = [_traits(probe) for probe in probes]
    differs = [len(set(values)) > 1 for values in zip(*traits_by_probe, strict=True)]
    groups: dict[str, list[Probed]] = {}
    for probe, traits in zip(probes, traits_by_probe, strict=True):
        named_traits = [trait for trait, is_named in zip(traits, differs, strict=True) if is_named and trait]
        groups.setdefault(", ".join(named_traits), []).append(probe)
    return groups


def _traits(probe: Probed) -> tuple[str, ...]:
    origin = probe.origin
    noise = "ideal" if origin.ideal else str(origin)
    source = "hardware" if origin.backend == "ibm" else ""
    return (
        type(probe.engine).__name__,
        f"p_jump = {probe.engine.p_jump:.4g}",
        f"p_lazy = {probe.engine.p_lazy:.4g}",
        ", ".join(f"{name} = {value}" for name, value in probe.engine.parameters.items()),
        "drive reversed" if probe.reverse_drive else "drive forward",
        origin.device.name if origin.device else noise,
        "simulated" if origin.simulated else source,
    )


def _panel(probes: list[Probed], ylabel: str, *, subtract_theory: bool) -> Chart:
    """Each group has a slot at each cycle, with measured work on the left and recorded work on the right."""
    chart = Chart("cycle", ylabel, counted=True, legend_beside=True)
    groups = groups_of(probes)
    slot_width = _CYCLE_WIDTH / len(groups)
    for index, (name, group) in enumerate(groups.items()):
        centres = np.array([probe.cycle for probe in group]) + (index + 0.5) * slot_width - _CYCLE_WIDTH / 2
        left = centres - slot_width / 4
        right = centres + slot_width / 4
        ideal_work = np.array([probe.theory_work for probe in group])
        baseline = ideal_work if subtract_theory else np.zeros(len(group))

        colour = style.DATA_COLOURS[index % len(style.DATA_COLOURS)]
        measured_look = {"color": colour, "markersize": 5, "zorder": 5}
        measured_label = f"measured from the energy: {name}" if name else "measured from the energy"
        _add_points(chart, left, [probe.work for probe in group], baseline, measured_label, measured_look)

        recorded_look = measured_look | {"marker": "s", "markerfacecolor": "white"}
        if not name:
            recorded_look["color"] = style.GREEN
        recorded_label = "" if index else "recorded: the controller's belief"
        recorded_work = [probe.inferred_work for probe in group]
        _add_points(chart, right, recorded_work, baseline, recorded_label, recorded_look)

        _add_levels(chart, centres, slot_width, ideal_work - baseline, "ideal theory", style.THEORY_LINE)
        true_work = np.array([probe.predicted_work for probe in group])
        if group[0].origin.device or not np.allclose(true_work, ideal_work, rtol=0, atol=1e-9):
            solid = style.DEVICE_LINE | {"linestyle": "-"}
            _add_levels(chart, left, slot_width / 2, true_work - baseline, "predicted true work", solid)
            dotted = style.DEVICE_LINE | {"linestyle": ":"}
            predicted = np.array([probe.predicted_inferred_work for probe in group])
            _add_levels(chart, right, slot_width / 2, predicted - baseline, "predicted recorded work", dotted)
    return chart


def _add_points(
    chart: Chart, x: Array, estimates: list[Estimate], baseline: Array, label: str, look: style.Look
) -> None:
    values = np.array([estimate.value for estimate in estimates])
    errors = np.array([estimate.stderr for estimate in estimates])
    if np.isfinite(values).any():
        chart.points(x, Estimate(values - baseline, errors), label, look)


def _add_levels(chart: Chart, x: Array, width: float, values: Array, label: str, look: style.Look) -> None:
    """Add a short level around each x, as one line that NaN breaks between the cycles."""
    if np.isfinite(values).any():
        ends = x[:, None] + [-width / 2, width / 2, np.nan]
        chart.line(ends.ravel(), values.repeat(3), label, look)
