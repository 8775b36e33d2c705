"""The heat that pays for the work, and what is left of the work after erasure."""

from collections.abc import Iterator

from qengine.analysis.verdict.verdict import Verdict
from qengine.report.layout.blocks import Block, Heading, Plot, Text
from qengine.report.plots.gain import power_chart
from qengine.report.plots.work import heat_chart
from qengine.report.subject import Subject

PLACE = ("Energy", 10)


def blocks(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    yield Heading("Heat and net gain")
    caption = "The energy that measuring brings in, as the records show it. It pays for the work."
    yield Plot("Measurement heat", caption, heat_chart(subject))
    if ratio := verdicts[0].ratio:
        caption = (
            "Work less the cost of erasing the outcomes. The paper's cost is a lower bound: after a lazy "
            "cycle the controller does not know the outcome before, and has more to erase."
        )
        yield Plot("Net gain", caption, power_chart(subject, ratio))
    else:
        yield Text("The net gain depends on the temperature. “qengine analyze” adds it, given --ratio.")
