"""Whether the run stayed the same from its first shot to its last."""

from collections.abc import Iterator

from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.verdict import Verdict
from qengine.report.layout.blocks import Block, Heading, Plot
from qengine.report.plots.rates import stability_charts
from qengine.report.subject import Subject

PLACE = ("Checks", 20)

_CAPTION = "In the order in which the shots ran. On a steady chip the points scatter about one level."


def blocks(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    charts = stability_charts(subject, [verdict.expected for verdict in verdicts])
    # A change in a single lane does not show in these plots, and gets a picture of its own.
    changing = {verdict.evidence("stability").title for verdict in verdicts if "stability" in verdict.failed}
    yield Heading("In the course of the run")
    for rate, chart in charts.items():
        name = RATES[rate].name
        yield Plot(f"{name.capitalize()} over the run", _CAPTION, chart, ("stability",) * (name in changing))
