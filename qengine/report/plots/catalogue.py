"""The plots of a run. The report, `qengine figures --from` and `qe.plots` all take them from here."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

from qengine import checks as argument_checks
from qengine.analysis.fluctuations import fluctuations
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.verdict import Verdict
from qengine.devices.loading import DeviceLike
from qengine.errors import InputError
from qengine.records.records import Records
from qengine.report.blocks import Plot
from qengine.report.charts.axes import draw
from qengine.report.charts.chart import Chart
from qengine.report.plots import checks, energy, work
from qengine.report.subject import Data, Subject, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Entry(NamedTuple):
    title: str
    caption: str
    #: It takes what is plotted, and then any arguments of its own.
    chart: Callable[..., Chart]
    #: The checks whose failure it shows.
    shows: tuple[str, ...] = ()


CATALOGUE = {
    "work_distribution": Entry(
        "Work distribution",
        "The work of each shot after its last cycle. About 19 in 20 residuals from a model that holds lie "
        "within 2σ.",
        work.distribution_chart,
        ("work distribution",),
    ),
    "trajectories": Entry(
        "Trajectories",
        "The engine at work: each thin line is one shot, which gains work while it is lucky.",
        work.trajectories_chart,
    ),
    "mean_work": Entry("Mean work", "Its slope is the work of a cycle.", work.mean_work_chart),
    "work_variance": Entry("Variance", "How far single shots stray from the mean.", work.variance_chart),
    "mean_squared_displacement": Entry(
        "Mean squared displacement", "A slope of 1 is diffusion, and 2 a drift.", work.displacement_chart
    ),
    "diffusion_exponent": Entry(
        "Diffusion exponent",
        "The mean square after t cycles, as a power of t: 1 for diffusion, and 2 for a drift.",
        work.exponent_chart,
    ),
    "first_passage": Entry(
        "First passage",
        "The share of all shots whose work first reaches the threshold in each cycle.",
        work.passage_chart,
        ("first passage",),
    ),
    "lucky_stays": Entry(
        "Lucky stays",
        "One lasts until an unlucky outcome meets a lazy cycle. Stays that the end of a shot cut short are "
        "allowed for.",
        lambda subject: work.waiting_chart(subject, "+"),
    ),
    "unlucky_stays": Entry(
        "Unlucky stays",
        "One lasts while cycles are lazy and do not jump.",
        lambda subject: work.waiting_chart(subject, "-"),
    ),
    "detailed_relation": Entry(
        "Detailed relation",
        "Shots that end in the state “−”, against those with the mirrored work. The slope is A.",
        energy.detailed_chart,
    ),
    "integral_relation": Entry(
        "Integral relation",
        "The few shots that lose weigh as much as the many that gain, so ideally the mean is 1.",
        energy.integral_chart,
    ),
    "rate_function": Entry(
        "Rate function",
        "Predicted: a run of t cycles has this mean step with a chance of about exp(−t × rate).",
        energy.rate_chart,
    ),
    "ledger": Entry("Energy ledger", "In the steady state the four add up to 0.", energy.ledger_chart),
    "mean_heat": Entry(
        "Measurement heat",
        "The energy that measuring brings in, as the records show it. It pays for the work.",
        work.heat_chart,
    ),
    "power": Entry(
        "Net gain",
        "Work less the cost of erasing the outcomes. The paper's cost is a lower bound: after a lazy "
        "cycle the controller does not know the outcome before, and has more to erase.",
        energy.power_chart,
    ),
    "chip": Entry(
        "The chip",
        "Each lane is coloured by the distance of its furthest rate from its prediction. Circles are "
        "working qubits and squares are ancillas, with the number of their lane.",
        checks.chip_chart,
    ),
}


def plot(name: str, *arguments: object, **options: object) -> Plot:
    """A plot of the catalogue, as a block of a page."""
    entry = CATALOGUE[name]
    return Plot(entry.title, entry.caption, entry.chart(*arguments, **options), entry.shows)


class _OverCycles(Protocol):
    def __call__(
        self,
        data: Data,
        *,
        device: DeviceLike | None = ...,
        cycles: int | None = ...,
        ax: Axes | None = ...,
        **options: object,
    ) -> Axes: ...


def _over_cycles(name: str, about: str) -> _OverCycles:
    def public(
        data: Data,
        *,
        device: DeviceLike | None = None,
        cycles: int | None = None,
        ax: Axes | None = None,
        **options: object,
    ) -> Axes:
        return draw(plot(name, shown(data, device, cycles)).chart, ax, options)

    public.__name__, public.__qualname__, public.__doc__ = name, name, about
    return public


mean_work = _over_cycles("mean_work", "⟨n_t⟩. On a device, the predicted true work is drawn too.")
work_variance = _over_cycles("work_variance", "⟨n_t²⟩ − ⟨n_t⟩².")
mean_squared_displacement = _over_cycles("mean_squared_displacement", "⟨n_t²⟩, on logarithmic axes.")
diffusion_exponent = _over_cycles(
    "diffusion_exponent", "α(t) = ln⟨n_t²⟩ / ln t, which is 1 for diffusion and 2 for ballistic motion."
)
mean_heat = _over_cycles("mean_heat", "The energy that the measurements have brought in.")
work_distribution = _over_cycles(
    "work_distribution", "P(n) after the last cycle. Values that parity forbids are left out."
)


def trajectories(
    data: Data,
    *,
    count: int = 20,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """The work of the first `count` shots, and the predicted mean."""
    return draw(plot("trajectories", shown(data, device), count).chart, ax, options)


def first_passage(
    data: Data,
    *,
    threshold: int | None = None,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """When the work first reaches `threshold`. The legend counts the shots that never did."""
    return draw(plot("first_passage", shown(data, device, cycles, threshold), threshold).chart, ax, options)


def waiting_time(
    data: Data,
    state: str = "+",
    *,
    device: DeviceLike | None = None,
    cycles: int | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """How long the engine stays in the state "+" or "-", in cycles."""
    name = "unlucky_stays" if argument_checks.is_minus(state) else "lucky_stays"
    return draw(plot(name, shown(data, device, cycles)).chart, ax, options)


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
    return draw(plot("power", shown(data, device), ratio).chart, ax, options)


def ledger(
    data: Data,
    *,
    entropy: bool = False,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """The steady energy that each part of the circuit puts into the engine, or else the entropy.

    It is predicted, also for records: they cannot show it.
    """
    return draw(plot("ledger", shown(data, device), entropy=entropy).chart, ax, options)


def detailed_relation(
    records: Records, *, device: DeviceLike | None = None, ax: Axes | None = None, **options: object
) -> Axes:
    """How much likelier a gain is than the loss that mirrors it. The slope is the affinity."""
    found = fluctuations(records)
    return draw(plot("detailed_relation", shown(records, device), found).chart, ax, options)


def integral_relation(
    records: Records, *, device: DeviceLike | None = None, ax: Axes | None = None, **options: object
) -> Axes:
    """⟨e^(−A·n_t)·h(s_t)⟩, for as long as the shots can tell."""
    found = fluctuations(records)
    return draw(plot("integral_relation", shown(records, device), found).chart, ax, options)


def rate_function(
    data: Data, *, device: DeviceLike | None = None, ax: Axes | None = None, **options: object
) -> Axes:
    """How fast a mean step other than the steady one becomes rare. It is predicted, also for records."""
    return draw(plot("rate_function", shown(data, device)).chart, ax, options)


def stability(
    data: Records | Statistics,
    rate: Literal["p_jump", "p_lazy"] = "p_jump",
    *,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """The jump rate or the laziness in consecutive parts of the run. Thin lines part IBM's jobs."""
    names = dict(zip(("p_jump", "p_lazy"), RATES, strict=True))
    if not isinstance(rate, str) or rate not in names:
        raise InputError(f'rate must be "p_jump" or "p_lazy", got {rate!r}')
    subject = Subject.of(data, device)
    expected = [Expectation(reference) for reference in subject.references]
    return draw(checks.stability_charts(subject, expected)[names[rate]], ax, options)


def chip(data: Records | Statistics, *, device: DeviceLike | None = None, ax: Axes | None = None) -> Axes:
    """The lanes of a run on their qubits, against their own device unless you name another."""
    subject = Subject.of(data, device)
    return draw(plot("chip", Verdict(subject.found, subject.references[-1], None)).chart, ax)
