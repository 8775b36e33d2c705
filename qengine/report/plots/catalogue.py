"""The plots of a run by name. The report, `qengine figures --from` and `qe.plots` all take them from here."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from qengine.report.blocks import Plot
from qengine.report.charts.chart import Chart
from qengine.report.plots import chip_map, distributions, growth, ledger_stems, net_power, relations

#: How to read a panel of residuals.
RESIDUALS_CAPTION = (
    "Residuals are observed minus predicted. If a model is right, about 19 in 20 lie in the band of ±2σ."
)


class Entry(NamedTuple):
    """One kind of plot."""

    #: Its heading on a page, from which the names of its files follow.
    title: str
    #: What it shows, in words that hold for every run.
    caption: str
    #: Makes the chart from what is plotted, and from any arguments of its own.
    chart: Callable[..., Chart]
    #: The checks whose failure it shows.
    shows: tuple[str, ...] = ()


#: The plots by name.
CATALOGUE = {
    "work_distribution": Entry(
        "Work distribution",
        f"The work of each shot after its last cycle. {RESIDUALS_CAPTION}",
        distributions.distribution_chart,
        ("work distribution",),
    ),
    "trajectories": Entry(
        "Trajectories",
        "Each thin line is one shot, which gains work in its lucky cycles.",
        growth.trajectories_chart,
    ),
    "mean_work": Entry("Mean work", "Its slope is the work of a cycle.", growth.mean_work_chart),
    "work_variance": Entry("Variance", "How far single shots spread around the mean.", growth.variance_chart),
    "mean_squared_displacement": Entry(
        "Mean squared displacement", "A slope of 1 is diffusion, and 2 a drift.", growth.displacement_chart
    ),
    "diffusion_exponent": Entry(
        "Diffusion exponent",
        "The mean square after t cycles, as a power of t: 1 for diffusion, and 2 for a drift.",
        growth.exponent_chart,
    ),
    "first_passage": Entry(
        "First passage",
        "The share of all shots whose work first reaches the threshold in each cycle.",
        distributions.passage_chart,
        ("first passage",),
    ),
    "lucky_stays": Entry(
        "Lucky stays",
        "A lucky stay ends when an unlucky outcome is not corrected. The estimate allows for stays that "
        "the end of a shot cut short.",
        lambda subject: distributions.waiting_chart(subject, "+"),
    ),
    "unlucky_stays": Entry(
        "Unlucky stays",
        "An unlucky stay ends when the outcome is corrected, or jumps back.",
        lambda subject: distributions.waiting_chart(subject, "-"),
    ),
    "detailed_relation": Entry(
        "Detailed relation",
        "Shots that end in the state “−”, against those with the mirrored work. The slope is A.",
        relations.detailed_chart,
    ),
    "integral_relation": Entry(
        "Integral relation",
        "The few shots that lose weigh as much as the many that gain, so ideally the mean is 1.",
        relations.integral_chart,
    ),
    "rate_function": Entry(
        "Rate function",
        "Predicted: a run of t cycles has this mean step with a chance of about exp(−t × rate).",
        relations.rate_chart,
    ),
    "ledger": Entry(
        "Energy ledger", "In the steady state the entries add up to 0.", ledger_stems.ledger_chart
    ),
    "mean_heat": Entry(
        "Measurement heat",
        "The energy that measuring brings in, as the records show it. It pays for the work.",
        growth.heat_chart,
    ),
    "power": Entry(
        "Net gain",
        "Work minus the cost of erasing the outcomes. The paper's cost is a lower bound: after a lazy "
        "cycle the controller does not know the outcome before, and has more to erase.",
        net_power.power_chart,
    ),
    "chip": Entry(
        "The chip",
        "Each lane is coloured by its work, if that differs from the others by more than chance. Circles are "
        "working qubits and squares are ancillas, with the number of their lane.",
        chip_map.chip_chart,
    ),
}


def plot(name: str, *arguments: object, **options: object) -> Plot:
    """Return the plot `name` as a block of a page. The other arguments are those of its chart."""
    entry = CATALOGUE[name]
    return Plot(entry.title, entry.caption, entry.chart(*arguments, **options), entry.shows)
