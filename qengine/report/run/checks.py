"""The sections on the verdict's checks, against the run's own prediction and against the ideal engine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.significance import LEVEL
from qengine.analysis.verdict.verdict import Verdict, checks_result, comparison, from_ideal, ruling_of
from qengine.analysis.verdict.wording import p_text
from qengine.display import Block, Heading, Table, Text
from qengine.report.blocks import Plot
from qengine.report.plots.catalogue import CATALOGUE, RESIDUALS_CAPTION
from qengine.report.plots.evidence import evidence_chart
from qengine.report.plots.rates import stability_charts
from qengine.report.run.context import RunReport

# The correction for the number of checks leaves most of them above this p-value. Those are only named.
_UNREMARKABLE_P = 0.99
_STABILITY_CAPTION = (
    "In the order in which the shots ran. On a steady chip the points scatter about one level."
)


def checks_blocks(report: RunReport) -> Iterator[Block]:
    """Yield the p-value of each check, and the table of observed and predicted values."""
    yield from _p_values(report.verdict, failed_word="✗ failed", passed_word="passed")
    yield Text(
        f"Each p-value is corrected for the number of checks, and a check fails below {LEVEL}. So a correct "
        "engine fails at most about one run in a hundred."
    )
    yield Heading("Observed and predicted")
    table = comparison(report.verdicts)
    if not report.records_are_true:
        table = replace(table, caption=f"{table.caption} All work in this table is recorded work.")
    yield table


def stability_blocks(report: RunReport) -> Iterator[Block]:
    """Yield the plots of the two rates from the first shot to the last."""
    charts = stability_charts(report.subject, [verdict.expected for verdict in report.verdicts])
    # A change in a single lane does not show in these plots. It has another title, and gets its own picture.
    unstable_rate = None
    if "stability" in report.verdict.failed:
        unstable_rate = report.verdict.evidence("stability").title

    yield Heading("In the course of the run")
    for rate, chart in charts.items():
        name = RATES[rate].name
        shown_checks = ("stability",) if name == unstable_rate else ()
        yield Plot(f"{name.capitalize()} over the run", _STABILITY_CAPTION, chart, shown_checks)


def checks_summary(report: RunReport) -> str:
    """Return how many checks fail."""
    return checks_result(report.verdict)


def ideal_blocks(report: RunReport) -> Iterator[Block]:
    """Yield how a run that is tested against a device differs from the ideal engine."""
    ideal = report.ideal_verdict
    if ideal is report.verdict:
        return
    yield Text(f"A noisy chip is expected to differ from the ideal engine. {ruling_of(ideal).headline}")
    yield from _p_values(ideal, failed_word="differs", passed_word="alike")

    # The plots of the other sections already show both predictions.
    drawn_checks = set(report.verdict.failed)
    for entry in CATALOGUE.values():
        drawn_checks.update(entry.shows)
    for check in ideal.failed:
        if check in drawn_checks:
            continue
        finding = finding_of(ideal, check)
        if check == "lanes":  # whether a lane is at fault is for its own prediction to say
            finding = (
                f"The noise shows in {len(ideal.bad_lanes)} of the lanes taken alone, which is no fault."
            )
        yield replace(evidence_plot(report, check, ideal), findings=(finding,))


def ideal_summary(report: RunReport) -> str:
    """Return how far the best kind of work lies from that of the ideal engine."""
    return from_ideal(report.ideal_verdict, report.subject.work)


def evidence_plot(report: RunReport, check: str, verdict: Verdict) -> Plot:
    """Return the plot of the numbers behind one check of `verdict`."""
    chart = evidence_chart(report.subject, report.verdicts, check, verdict)
    return Plot(check.capitalize(), RESIDUALS_CAPTION, chart)


def finding_of(verdict: Verdict, check: str) -> str:
    """Return what a failed check found, and against which prediction."""
    return f"Against the {verdict.against}: {verdict.checks[check].finding}"


def _p_values(verdict: Verdict, failed_word: str, passed_word: str) -> Iterator[Block]:
    unremarkable = [name for name, check in verdict.checks.items() if check.p_value > _UNREMARKABLE_P]
    rows = []
    for name, check in sorted(verdict.checks.items(), key=lambda item: item[1].p_value):
        if name not in unremarkable:
            outcome = failed_word if name in verdict.failed else passed_word
            rows.append([name, f"{outcome}, {p_text(check.p_value)}"])
    yield Table(rows, ["check", verdict.against])
    if unremarkable:
        yield Text(f"No sign of a difference in: {', '.join(unremarkable)}.")
