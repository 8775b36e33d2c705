"""The sections on how the work fluctuates, with the rare losses and the times of first passage."""

from __future__ import annotations

from collections.abc import Iterator

from qengine import theory
from qengine.analysis.fluctuations import Fluctuations
from qengine.analysis.verdict.verdict import first_passage_text
from qengine.analysis.verdict.wording import p_text
from qengine.display import Block, Table, Text, plural
from qengine.report.plots.catalogue import plot
from qengine.report.run.context import RunReport
from qengine.theory.claim import as_claimed

# A rate function that stays below this belongs to a walk with no randomness.
_LEAST_RATE = 1e-6
# The thermodynamic uncertainty relation of classical jumps in continuous time.
_CLASSICAL_UNCERTAINTY_BOUND = 2


def fluctuations_blocks(report: RunReport) -> Iterator[Block]:
    """Yield the tests of the fluctuation relations, and the rate function."""
    relations, why_untested = report.subject.relations
    if relations is None:
        yield Text(why_untested)
    else:
        yield from _relations_blocks(report, relations)
    rate_plot = plot("rate_function", report.subject)
    if any(series.y.max() > _LEAST_RATE for series in rate_plot.chart.series):
        yield rate_plot


def _relations_blocks(report: RunReport, relations: Fluctuations) -> Iterator[Block]:
    subject = report.subject
    engine = as_claimed(subject.engine)
    affinity = theory.affinity(engine)
    introduction = (
        "For the ideal engine, a gain is likelier than the loss that mirrors it by a factor exp(A) for "
        f"each quantum, with the affinity A = {affinity:.4g}. {relations.summary} These tests are no part "
        "of the verdict."
    )
    yield Text(introduction if report.is_ideal else f"{introduction} Noise may break the relations.")
    for block in relations._describe(subject.references):
        if isinstance(block, Table):
            yield block
    if relations.cycle is not None:
        yield plot("detailed_relation", subject, relations)
    if relations.last_sound_cycle and affinity:
        yield plot("integral_relation", subject, relations)

    loss = abs(report.statistics.threshold)
    uncertainty_product = theory.uncertainty_product(engine)
    text = (
        f"The probability that the ideal engine's work ever falls to −{loss} is "
        f"{theory.loss_probability(engine, loss):.3g}. Its uncertainty product is {uncertainty_product:.4g}."
    )
    if uncertainty_product < _CLASSICAL_UNCERTAINTY_BOUND:
        text += (
            " A value below 2 is no quantum effect: that bound holds for jumps in continuous time, and this "
            "walk is discrete and remembers its direction."
        )
    yield Text(text)


def fluctuations_summary(report: RunReport) -> str:
    """Return whether the records follow the fluctuation relations."""
    relations, _ = report.subject.relations
    if relations is None or relations.consistent is None:
        return "the relations cannot be tested here"
    verb = "follow" if relations.consistent else "depart from"
    return f"the records {verb} the ideal engine's relations ({p_text(relations.p_value)})"


def passage_blocks(report: RunReport) -> Iterator[Block]:
    """Yield how long the work takes to reach the threshold, and how long the engine stays in each state."""
    statistics = report.statistics
    text = (
        f"The {report.subject.work_label} reached {statistics.threshold} in "
        f"{statistics.shots - statistics.censored:,} of {plural(statistics.shots, 'shot')}."
    )
    if statistics.censored:
        text += " A shot that ends before that is called censored, and still counts in the total."
    yield Text(text)
    yield first_passage_text(report.verdicts)
    for name in ("first_passage", "lucky_stays", "unlucky_stays"):
        yield plot(name, report.subject)


def passage_summary(report: RunReport) -> str:
    """Return how many shots reach the threshold."""
    statistics = report.statistics
    arrivals = statistics.shots - statistics.censored
    return f"{arrivals:,} of {plural(statistics.shots, 'shot')} reach a work of {statistics.threshold}"
