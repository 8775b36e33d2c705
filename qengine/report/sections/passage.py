"""How long the work takes to reach a threshold, and how long luck lasts."""

from collections.abc import Iterator

from qengine.analysis.verdict.verdict import Verdict
from qengine.report.layout.blocks import Block, Plot, Text
from qengine.report.plots.distributions import passage_chart, waiting_chart
from qengine.report.subject import Subject

PLACE = ("Passage", 10)


def blocks(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    found = subject.found
    yield Text(
        f"The work reached {found.threshold} in {found.shots - found.censored:,} of {found.shots:,} shots. "
        "A shot that ends before it arrives is called censored, and still counts in the total."
    )
    yield Plot(
        "First passage",
        f"The share of all shots whose work first reaches {found.threshold} in each cycle.",
        passage_chart(subject),
        shows=("first passage",),
    )
    yield Plot(
        "Lucky stays",
        "One lasts until an unlucky outcome meets a lazy cycle. Stays that the end of a shot cut short are "
        "allowed for.",
        waiting_chart(subject, "+"),
    )
    yield Plot(
        "Unlucky stays", "One lasts while cycles are lazy and do not jump.", waiting_chart(subject, "-")
    )
