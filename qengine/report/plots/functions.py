"""The public functions of `qe.plots`, which draw the charts of the catalogue with matplotlib."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from qengine.analysis.fluctuations import fluctuations
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.verdict import Verdict
from qengine.devices.loading import DeviceLike
from qengine.errors import InputError, NotApplicableError
from qengine.records.records import Records
from qengine.report.charts.axes import draw
from qengine.report.charts.chart import Chart
from qengine.report.lanes import LaneComparison
from qengine.report.plots import chip_map, distributions, growth, ledger_stems, net_power, relations
from qengine.report.plots.rates import stability_charts
from qengine.report.plotted import Plotted
from qengine.report.style import Look
from qengine.report.subject import Data, Subject, to_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mean_work(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot the mean work ⟨n_t⟩ against the cycle t. On a device, the predicted true work is drawn too.

    Args:
        data: Records or statistics, an engine for its theory alone, or a prediction alone.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        cycles: How many cycles to draw of an engine, by default 50. Other data have their own number.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`,
            observed minus predicted is drawn, in standard errors.

    Returns:
        The axes.
    """
    subject = to_plot(data, device, cycles)
    return _draw_run(growth.mean_work_chart(subject), subject, ax, options)


def work_variance(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot the variance of the work, ⟨n_t²⟩ − ⟨n_t⟩², against the cycle t.

    Args:
        data: Records or statistics, an engine for its theory alone, or a prediction alone.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        cycles: How many cycles to draw of an engine, by default 50. Other data have their own number.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`,
            observed minus predicted is drawn, in standard errors.

    Returns:
        The axes.
    """
    subject = to_plot(data, device, cycles)
    return _draw_run(growth.variance_chart(subject), subject, ax, options)


def mean_squared_displacement(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot the mean squared work ⟨n_t²⟩ against the cycle t, on logarithmic axes.

    Args:
        data: Records or statistics, an engine for its theory alone, or a prediction alone.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        cycles: How many cycles to draw of an engine, by default 50. Other data have their own number.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`,
            observed minus predicted is drawn, in standard errors.

    Returns:
        The axes.
    """
    subject = to_plot(data, device, cycles)
    return _draw_run(growth.displacement_chart(subject), subject, ax, options)


def diffusion_exponent(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot α(t) = ln⟨n_t²⟩ / ln t, which is 1 for diffusion and 2 for ballistic motion.

    Args:
        data: Records or statistics, an engine for its theory alone, or a prediction alone.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        cycles: How many cycles to draw of an engine, by default 50. Other data have their own number.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`,
            observed minus predicted is drawn, in standard errors.

    Returns:
        The axes.
    """
    subject = to_plot(data, device, cycles)
    return _draw_run(growth.exponent_chart(subject), subject, ax, options)


def mean_heat(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot the mean energy that the measurements have brought in, against the cycle.

    Args:
        data: Records or statistics, an engine for its theory alone, or a prediction alone.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        cycles: How many cycles to draw of an engine, by default 50. Other data have their own number.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`,
            observed minus predicted is drawn, in standard errors.

    Returns:
        The axes.
    """
    subject = to_plot(data, device, cycles)
    return _draw_run(growth.heat_chart(subject), subject, ax, options)


def work_distribution(
    data: Data,
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot the distribution P(n) of the work after the last cycle, without the values that parity forbids.

    Args:
        data: Records or statistics, an engine for its theory alone, or a prediction alone.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        cycles: How many cycles to draw of an engine, by default 50. Other data have their own number.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`,
            observed minus predicted is drawn, in standard errors.

    Returns:
        The axes.
    """
    subject = to_plot(data, device, cycles)
    return _draw_run(distributions.distribution_chart(subject), subject, ax, options)


def trajectories(
    data: Data,
    *,
    count: int = 20,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot the work of single shots against the cycle, with the predicted mean.

    Args:
        data: Records. Statistics do not hold single shots.
        count: How many shots to draw, from the first on. At most 1,000.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes.

    Returns:
        The axes.

    Raises:
        NotApplicableError: If `data` are not records.
    """
    subject = to_plot(data, device)
    return _draw_run(growth.trajectories_chart(subject, count), subject, ax, options)


def first_passage(
    data: Data,
    *,
    threshold: int | None = None,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot the distribution of the cycle in which the work first reaches a threshold.

    The legend counts the censored shots, which never reached it. A long tail is drawn in bins that widen,
    as a probability per cycle, so that every arrival counts.

    Args:
        data: Records or statistics, an engine for its theory alone, or a prediction alone.
        threshold: The work to reach, in quanta. Statistics have their own.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        cycles: How many cycles to draw of an engine, by default 50. Other data have their own number.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`,
            observed minus predicted is drawn, in standard errors.

    Returns:
        The axes.
    """
    subject = to_plot(data, device, cycles, threshold)
    return _draw_run(distributions.passage_chart(subject, threshold), subject, ax, options)


def waiting_time(
    data: Data,
    state: str = "+",
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot the distribution of how many cycles the engine stays in one state. A long tail is drawn in bins.

    Args:
        data: Records or statistics, an engine for its theory alone, or a prediction alone.
        state: "+" for the lucky state, or "-" for the unlucky one.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        cycles: How many cycles to draw of an engine, by default 50. Other data have their own number.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`,
            observed minus predicted is drawn, in standard errors.

    Returns:
        The axes.
    """
    subject = to_plot(data, device, cycles)
    return _draw_run(distributions.waiting_chart(subject, state), subject, ax, options)


def power(
    data: Data,
    ratio: float | Iterable[float],
    *,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot the steady net power against the laziness, for both costs of erasure.

    If no Rabi drive sets the length of a cycle, the net work per cycle is drawn instead. A run is one
    point, from its best kind of work, as in `qe.energetics`.

    Args:
        data: Records or statistics, an engine for its theory alone, or a prediction alone.
        ratio: The energy gap over k_BT. Several values get a colour each.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes.

    Returns:
        The axes.
    """
    subject = to_plot(data, device)
    return _draw_run(net_power.power_chart(subject, ratio), subject, ax, options)


def ledger(
    data: Data,
    *,
    entropy: bool = False,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot the steady energy that each part of the circuit puts into the engine, per cycle.

    It is always a prediction, since records cannot show it.

    Args:
        data: Records or statistics, an engine for its theory alone, or a prediction alone.
        entropy: Draw the entropy, in nats, in place of the energy.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes.

    Returns:
        The axes.
    """
    subject = to_plot(data, device)
    return _draw_run(ledger_stems.ledger_chart(subject, entropy=entropy), subject, ax, options)


def detailed_relation(
    records: Records, *, device: DeviceLike | None = None, ax: Axes | None = None, **options: object
) -> Axes:
    """Plot the logarithm of how much likelier a gain is than the mirrored loss. Its slope is the affinity.

    Args:
        records: The records of a run.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`,
            observed minus predicted is drawn, in standard errors.

    Returns:
        The axes.
    """
    tested_relations = fluctuations(records)
    subject = to_plot(records, device)
    return _draw_run(relations.detailed_chart(subject, tested_relations), subject, ax, options)


def integral_relation(
    records: Records, *, device: DeviceLike | None = None, ax: Axes | None = None, **options: object
) -> Axes:
    """Plot ⟨e^(−A·n_t)·h(s_t)⟩, which is ideally 1, over the cycles in which the shots can estimate it.

    Args:
        records: The records of a run.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`,
            observed minus predicted is drawn, in standard errors.

    Returns:
        The axes.
    """
    tested_relations = fluctuations(records)
    subject = to_plot(records, device)
    return _draw_run(relations.integral_chart(subject, tested_relations), subject, ax, options)


def rate_function(
    data: Data, *, device: DeviceLike | None = None, ax: Axes | None = None, **options: object
) -> Axes:
    """Plot the rate function, which says how fast a mean step other than the steady one becomes rare.

    It is always a prediction.

    Args:
        data: Records or statistics, an engine for its theory alone, or a prediction alone.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes.

    Returns:
        The axes.
    """
    subject = to_plot(data, device)
    return _draw_run(relations.rate_chart(subject), subject, ax, options)


def stability(
    data: Records | Statistics,
    rate: Literal["p_jump", "p_lazy"] = "p_jump",
    *,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Plot the jump rate or the laziness in consecutive parts of the run. Thin lines separate IBM's jobs.

    Args:
        data: Records or statistics.
        rate: "p_jump" for the jump rate, or "p_lazy" for the laziness.
        device: A device or its name, whose prediction is drawn too. By default, that of the data.
        ax: The matplotlib axes to draw on, by default those of a new figure.
        **options: `label`, `color` and whatever else a matplotlib line takes. With `residuals=True`,
            observed minus predicted is drawn, in standard errors.

    Returns:
        The axes.

    Raises:
        NotApplicableError: If the order of the shots is unknown.
    """
    rate_keys = dict(zip(("p_jump", "p_lazy"), RATES, strict=True))
    if not isinstance(rate, str) or rate not in rate_keys:
        raise InputError(f'rate must be "p_jump" or "p_lazy", got {rate!r}')
    subject = Subject.of(data, device)
    expectations = [Expectation(reference) for reference in subject.references]
    chart = stability_charts(subject, expectations)[rate_keys[rate]]
    return _draw_run(chart, subject, ax, options)


def chip(data: Records | Statistics, *, device: DeviceLike | None = None, ax: Axes | None = None) -> Axes:
    """Draw the lanes of a run on a map of their chip, coloured by their work.

    That is the modelled work if the run has a control, or else the measured or the recorded work. Lanes that
    differ from the others only by chance are grey.

    Args:
        data: Records or statistics of a run on several lanes.
        device: The device or its name against which each lane is checked, by default that of the data.
        ax: The matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The axes.

    Raises:
        NotApplicableError: If the run has a single lane.
    """
    subject = Subject.of(data, device)
    verdict = Verdict(subject.statistics, subject.references[-1], None)
    if not verdict.lanes:
        raise NotApplicableError("a picture of the chip needs a run on several lanes, made with parallel=")
    return draw(chip_map.chip_chart(verdict, LaneComparison.of(subject)), ax)


def _draw_run(chart: Chart, subject: Plotted, ax: Axes | None, options: Look) -> Axes:
    """Draw a chart of one run, with the traits by which a legend can tell it from other runs."""
    engine = subject.engine
    device = subject.references[-1].device
    traits = (
        type(engine).__name__,
        f"p_jump = {engine.p_jump:.4g}",
        f"p_lazy = {engine.p_lazy:.4g}",
        *(f"{name} = {value}" for name, value in engine.parameters.items()),
        device.name if device else "no noise",
    )
    return draw(replace(chart, run_traits=traits), ax, options)
