"""The page of a run: its verdicts, a picture for each failed check, and the sections."""

from dataclasses import replace

from qengine.analysis.verdict.verdict import Verdict, in_words
from qengine.report import sections
from qengine.report.layout.blocks import Block, Lead, Note, Page, Plot, Ruling
from qengine.report.layout.introduction import source
from qengine.report.plots.evidence import evidence_chart
from qengine.report.subject import Subject
from qengine.tables import run_size

# Its picture opens the page when no check fails.
_OVERALL = "work distribution"
_CAPTION = "About 19 in 20 residuals from a model that holds lie within 2σ."


def run_page(subject: Subject, verdicts: list[Verdict]) -> Page:
    found, parts = subject.found, sections.gather(subject, verdicts)
    leads = [block for blocks in parts.values() for block in blocks if isinstance(block, Lead)]
    parts = {
        title: [block for block in blocks if not isinstance(block, Lead)] for title, blocks in parts.items()
    }
    if not leads and not verdicts[-1].consistent:
        leads = [
            Lead("“qengine fit” looks for the cause. With a run made with --control, it finds the true work.")
        ]
    # What the device's noise does not explain comes first.
    failed = dict.fromkeys(name for verdict in reversed(verdicts) for name in verdict.failed)
    plots: dict[str, Plot] = {}
    taken: list[Plot] = []
    for name in failed or [_OVERALL]:
        failing = [verdict for verdict in reversed(verdicts) if name in verdict.failed]
        plot = next((plot for plot in taken if name in plot.shows), None) or _take(parts, name)
        if plot is not None:
            taken.append(plot)
        elif failing:
            plot = Plot(name.capitalize(), _CAPTION, evidence_chart(subject, verdicts, name, failing[0]))
        else:
            continue
        findings = [f"Against the {verdict.against}: {verdict.checks[name].finding}" for verdict in failing]
        plot = plots.get(plot.title, plot)
        plots[plot.title] = replace(plot, findings=(*plot.findings, *findings))
    return Page(
        "A run of the lazy measurement engine",
        found.engine,
        one_engine=True,
        source=f"{found.engine!r}: {run_size(found.shots, found.cycles)}, {source(found.origin)}",
        rulings=[_ruling(verdict, verdicts[0]) for verdict in verdicts],
        opening=[*map(Note, found.origin.notes), *leads, *plots.values()],
        sections=parts,
    )


def _ruling(verdict: Verdict, ideal: Verdict) -> Ruling:
    if not verdict.consistent:
        detail = f"Failed: {', '.join(verdict.failed)}."
    else:
        detail = "" if ideal.consistent else "Its noise accounts for the difference."
    return Ruling(verdict.consistent, in_words(verdict)[0], detail)


def _take(parts: dict[str, list[Block]], check: str) -> Plot | None:
    """Remove from its section the plot that shows this check."""
    for blocks in parts.values():
        for place, block in enumerate(blocks):
            if isinstance(block, Plot) and check in block.shows:
                del blocks[place]
                return block
    return None
