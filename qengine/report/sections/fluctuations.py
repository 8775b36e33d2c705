"""How rare losses are, and whether the records mirror them as the theory says."""

from collections.abc import Iterator

from qengine import theory
from qengine.analysis.energy.summary import relation_table, tested
from qengine.analysis.verdict.verdict import Verdict
from qengine.report.layout.blocks import Block, Heading, Plot, Table, Text
from qengine.report.plots.fluctuations import detailed_chart, integral_chart, rate_chart
from qengine.report.subject import Subject

PLACE = ("Work", 20)


def blocks(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    found, why_not = tested(subject.records)
    yield Heading("Fluctuations")
    if found is None:
        yield Text(why_not)
    else:
        engine, depth = subject.engine, abs(subject.found.threshold)
        yield Text(
            "For the ideal engine, a gain is likelier than the loss that mirrors it by a factor exp(A) for "
            f"each quantum, with the affinity A = {theory.affinity(engine):.4g}. {found.summary} These tests "
            "are no part of the verdict, and noise may break the relations."
        )
        rows, header = relation_table(found, subject.references)
        if rows:
            yield Table(rows, header, "Errors are one σ.")
        if found.cycle is not None:
            caption = "Shots that end in the state “−”, against those with the mirrored work. The slope is A."
            yield Plot("Detailed relation", caption, detailed_chart(found, subject))
        if found.last_sound_cycle and theory.affinity(engine):
            caption = "The few shots that lose weigh as much as the many that gain, so ideally the mean is 1."
            yield Plot("Integral relation", caption, integral_chart(found, subject))
        yield Text(
            f"The ideal engine ever loses {depth} quanta with a chance of "
            f"{theory.loss_probability(engine, depth):.3g}. Its uncertainty product is "
            f"{theory.uncertainty_product(engine):.4g}. A value below 2 is no quantum effect: that bound "
            "holds for jumps in continuous time, and this walk is discrete and remembers its direction."
        )
    chart = rate_chart(subject)
    if any(series.y.max() > 1e-6 for series in chart.series):
        caption = "Predicted: a run of t cycles has this mean step with a chance of about exp(−t × rate)."
        yield Plot("Rate function", caption, chart)
