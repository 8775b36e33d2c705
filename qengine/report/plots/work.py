"""Plots of records, with the theory drawn over them.

Each takes `Records` or `Statistics`, draws on `ax` or on new axes, and returns the axes. Bars are one
standard error. The prediction for `device` is added, by default for the device of the records.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qengine import checks
from qengine.analysis.estimate import Estimate
from qengine.analysis.reference import Reference
from qengine.analysis.statistics.estimates import Statistics, exponent
from qengine.devices.config import DeviceLike
from qengine.errors import NotApplicableError
from qengine.model.instrument import Array
from qengine.records.records import Records
from qengine.report import style
from qengine.report.subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Data = Records | Statistics | Subject

# More points than this would hide each other's error bars.
_MOST_POINTS = 60


def trajectories(
    data: Data, *, count: int = 20, device: DeviceLike | None = None, ax: Axes | None = None
) -> Axes:
    """The work of the first `count` shots, and the predicted mean."""
    subject = Subject.of(data, device)
    if subject.records is None:
        raise NotApplicableError("trajectories need the records, and only their statistics were kept")
    work = subject.records[: checks.integer("count", count, 1, 1000)].work()
    ax = style.axes_or_new(ax)
    lines = ax.plot(work.T, color=style.BLUE, alpha=0.4, linewidth=0.8)
    lines[0].set_label(
        f"{len(work)} single shots" + (", simulated" if subject.found.origin.simulated else "")
    )
    for reference, line in subject.curves():
        line["label"] = f"mean, {line['label']}"
        ax.plot(reference.mean_work, **line)
    return _finish(ax, "cycle $t$", _label(subject, "{} $n_t$ (quanta)"))


def mean_work(data: Data, *, device: DeviceLike | None = None, ax: Axes | None = None) -> Axes:
    """⟨n_t⟩. On a device, the predicted true work is drawn too."""
    subject = Subject.of(data, device)
    ax = _over_time(subject, ax, subject.found.mean_work, lambda reference: reference.mean_work)
    for reference in subject.references:
        if reference.device is not None and hasattr(reference, "true_mean_work"):
            ax.plot(reference.true_mean_work, ":", color=style.GREEN, zorder=5, label="true work, predicted")
    return _finish(ax, "cycle $t$", _label(subject, r"mean {} $\langle n_t\rangle$ (quanta)"))


def work_variance(data: Data, *, device: DeviceLike | None = None, ax: Axes | None = None) -> Axes:
    subject = Subject.of(data, device)
    ax = _over_time(subject, ax, subject.found.work_variance, lambda reference: reference.work_variance)
    return _finish(ax, "cycle $t$", _label(subject, "variance of the {} (quanta²)"))


def mean_squared_displacement(
    data: Data, *, device: DeviceLike | None = None, ax: Axes | None = None
) -> Axes:
    subject = Subject.of(data, device)
    measured = subject.found.mean_squared_displacement
    ax = _over_time(subject, ax, measured, lambda reference: reference.mean_squared_displacement, log_from=1)
    if (measured.value[1:] > 0).all():
        _log_axis(ax, "y")
    return _finish(ax, "cycle $t$", r"mean squared displacement $\langle n_t^2\rangle$ (quanta²)")


def diffusion_exponent(data: Data, *, device: DeviceLike | None = None, ax: Axes | None = None) -> Axes:
    """α(t) = ln⟨n_t²⟩ / ln t, which is 1 for diffusion and 2 for ballistic motion."""
    subject = Subject.of(data, device)
    measured = subject.found.diffusion_exponent
    ax = _over_time(
        subject, ax, measured, lambda known: exponent(known.mean_squared_displacement), log_from=2
    )
    if not np.isfinite(measured.value).any():
        _say(ax, "α(t) is not defined for these records")
    return _finish(ax, "cycle $t$", r"diffusion exponent $\alpha(t)$")


def mean_heat(data: Data, *, device: DeviceLike | None = None, ax: Axes | None = None) -> Axes:
    """The energy that the measurements have brought in."""
    subject = Subject.of(data, device)
    ax = _over_time(subject, ax, subject.found.mean_heat, lambda reference: reference.mean_heat)
    return _finish(ax, "cycle $t$", "mean measurement heat (quanta)")


def work_distribution(data: Data, *, device: DeviceLike | None = None, ax: Axes | None = None) -> Axes:
    """P(n) after the last cycle. Values that parity forbids are left out."""
    subject = Subject.of(data, device)
    measured, cycles = subject.found.work_distribution, subject.found.cycles
    predicted = [reference.work_distribution() for reference in subject.references]
    shown = np.flatnonzero((measured.value > 0) | np.any([p > 1e-4 * p.max() for p in predicted], axis=0))
    ax = _over_values(
        subject, ax, shown, shown[:: -(-len(shown) // _MOST_POINTS)], measured, predicted, -cycles
    )
    ax.set_ylim(bottom=0)
    return _finish(ax, f"{subject.work_label} after {cycles:,} cycles (quanta)", "probability")


def first_passage(
    data: Data, *, threshold: int | None = None, device: DeviceLike | None = None, ax: Axes | None = None
) -> Axes:
    """When the work first reaches `threshold`. The legend counts the shots that never did."""
    subject = Subject.of(data, device, threshold)
    found = subject.found
    predicted = [reference.first_passage(found.threshold) for reference in subject.references]
    ax = _tail(subject, ax, found.first_passage, predicted, f", {found.censored:,} censored", log_time=True)
    if found.censored == found.shots:
        _say(ax, f"no shot reached {found.threshold}")
    return _finish(ax, f"cycle in which the work first reaches {found.threshold}", "probability")


def waiting_time(
    data: Data, state: str = "+", *, device: DeviceLike | None = None, ax: Axes | None = None
) -> Axes:
    """How long the engine stays in the state "+" or "-"."""
    subject = Subject.of(data, device)
    measured, name = subject.found.waiting_time(state), "−" if checks.is_minus(state) else "+"
    ax = _tail(subject, ax, measured, [reference.waiting_time(state) for reference in subject.references])
    if not (measured.value > 0).any():
        _say(ax, f"no stay in {name} came to an end")
    return _finish(ax, f"length of a stay in {name} (cycles)", "probability")


def _over_time(
    subject: Subject,
    ax: Axes | None,
    measured: Estimate,
    predicted: Callable[[Reference], Array],
    log_from: int = 0,
) -> Axes:
    times = np.arange(log_from, subject.found.cycles + 1)
    points = _spaced(times, logarithmic=log_from > 0)
    ax = _over_values(
        subject, ax, times, points, measured, [predicted(known) for known in subject.references]
    )
    if log_from and len(times) > 1:
        _log_axis(ax, "x")
    return ax


def _tail(
    subject: Subject,
    ax: Axes | None,
    measured: Estimate,
    predicted: list[Array],
    remark: str = "",
    *,
    log_time: bool = False,
) -> Axes:
    """Probabilities on a logarithmic scale, as far down as the shots can follow them."""
    floor = min(0.1 / subject.found.shots, np.min(measured.value, where=measured.value > 0, initial=1.0))
    seen = measured.value > 0
    shown = np.flatnonzero(seen | np.any([curve > floor for curve in predicted], axis=0))
    points = _spaced(np.flatnonzero(seen), logarithmic=log_time)
    ax = _over_values(subject, ax, shown, points, measured, predicted, remark=remark)
    if len(shown) > 1:
        ax.set_yscale("log")
        ax.set_ylim(floor / 2, 1.5)
        if log_time:
            _log_axis(ax, "x")
    return ax


def _over_values(
    subject: Subject,
    ax: Axes | None,
    indices: NDArray[np.intp],
    points: NDArray[np.intp],
    measured: Estimate,
    predicted: list[Array],
    shift: int = 0,
    remark: str = "",
) -> Axes:
    ax = style.axes_or_new(ax)
    points = points[np.isfinite(measured.value[points])]
    style.draw_estimate(ax, points + shift, measured[points], label=subject.data_label + remark)
    for (_, line), curve in zip(subject.curves(), predicted, strict=True):
        # Rounding keeps round-off from stretching the axis of a curve that is flat.
        ax.plot(
            indices + shift, curve[indices].round(13), marker="_" if len(indices) < 3 else "", ms=14, **line
        )
    return ax


def _spaced(values: NDArray[np.intp], *, logarithmic: bool) -> NDArray[np.intp]:
    if len(values) <= _MOST_POINTS:
        return values
    spacing = np.geomspace if logarithmic else np.linspace
    return values[np.unique(np.rint(spacing(1, len(values), _MOST_POINTS)).astype(int)) - 1]


def _log_axis(ax: Axes, name: str) -> None:
    """A logarithmic axis with plain numbers, which over a short range are at 1, 2 and 5."""
    from matplotlib import ticker

    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    low, high = axis.get_data_interval()
    if high < 1000 * max(low, 1):
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def _label(subject: Subject, pattern: str) -> str:
    """An axis label around the word for work, on two lines when that word is long."""
    return pattern.replace("{}", subject.work_label.replace(" from", "\nfrom"))


def _say(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.3, text, transform=ax.transAxes, ha="center", color=style.GREY)


def _finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    from matplotlib.ticker import MaxNLocator

    if ax.get_xscale() == "linear":
        low, high = ax.get_xlim()
        if high - low < 2:
            ax.set_xlim(low - 1, high + 1)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return style.finish(ax, xlabel, ylabel)
