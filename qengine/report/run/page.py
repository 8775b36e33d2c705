"""The layout of a run's page, with a picture for each failed check above the folded sections."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path

from qengine.analysis.verdict.verdict import Verdict, heading
from qengine.display import Block, Details
from qengine.report.blocks import MOST_OPEN, Page, Plot
from qengine.report.run import sections
from qengine.report.run.checks import evidence_plot, finding_of
from qengine.report.run.context import NO_OPTIONS, GivenOptions, RunReport
from qengine.report.run.first_screen import first_screen
from qengine.report.subject import Subject
from qengine.theory.units import Units

# The blocks of each section, by its title.
_Contents = dict[str, list[Block]]

# How the file names of the fit's plots end.
_FIT_PLOT_ENDINGS = ("fitted-model", "of-the-control")


def run_page(
    subject: Subject,
    verdicts: list[Verdict],
    units: Units | None = None,
    folder: str | Path | None = None,
    given: GivenOptions = NO_OPTIONS,
) -> Page:
    """Return the page of a run. The arguments are the fields of `RunReport`."""
    report = RunReport(subject, verdicts, units, folder, given)
    contents = {title: sections.section_blocks(title, report) for title in sections.SECTIONS}
    summaries = {title: sections.section_summary(title, report) for title in contents if contents[title]}

    picture_title = "Mean work" if subject.records is None else "Trajectories"
    picture = _remove_plot(contents, lambda plot: plot.title == picture_title)
    failures = _failure_plots(report, contents)
    most_failures = MOST_OPEN - 1
    contents["Checks"] += failures[most_failures:]
    return Page(
        "A run of the lazy measurement engine",
        subject.engine,
        one_engine=True,
        source=heading(subject.statistics),
        answer=first_screen(report),
        picture=picture,
        failures=failures[:most_failures],
        sections=[
            Details(title, contents[title], summaries[title]) for title in summaries if contents[title]
        ],
    )


def run_plots(subject: Subject, verdicts: list[Verdict], names: Collection[str] | None) -> dict[str, Plot]:
    """Return the plots of a run's page, by the names of their files.

    Args:
        subject: The run.
        verdicts: Its verdict against each of its references.
        names: The plots that are wanted, or None for all. Sections after the last of them are skipped.
    """
    report = RunReport(subject, verdicts)
    # The fit is slow, so its section comes last unless one of its plots is wanted.
    wants_fit = any(name.endswith(_FIT_PLOT_ENDINGS) for name in names or ())
    titles = [title for title in sections.SECTIONS if title != "Fit"]
    titles.insert(0 if wants_fit else len(titles), "Fit")

    contents: _Contents = {}
    for title in titles:
        contents[title] = sections.section_blocks(title, report)
        if names and _by_file_name(itertools.chain(*contents.values())).keys() >= set(names):
            break
    failures = _failure_plots(report, contents)
    return _by_file_name(itertools.chain(failures, *contents.values()))


def _by_file_name(blocks: Iterable[Block]) -> dict[str, Plot]:
    plots = [block for block in blocks if isinstance(block, Plot)]
    return {"run-" + re.sub(r"\W+", "-", plot.title.lower()).strip("-"): plot for plot in plots}


def _failure_plots(report: RunReport, contents: _Contents) -> list[Plot]:
    """A picture for each check that fails. One that a section has already is moved out of `contents`."""
    plots_by_title: dict[str, Plot] = {}
    for check in report.verdict.failed:

        def shows_check(plot: Plot, check: str = check) -> bool:
            return check in plot.shows

        plot = next(filter(shows_check, plots_by_title.values()), None)
        if plot is None:
            plot = _remove_plot(contents, shows_check) or evidence_plot(report, check, report.verdict)
        finding = finding_of(report.verdict, check)
        plots_by_title[plot.title] = replace(plot, findings=(*plot.findings, finding))
    return list(plots_by_title.values())


def _remove_plot(contents: _Contents, is_wanted: Callable[[Plot], bool]) -> Plot | None:
    """Remove the first wanted plot from its section, and return it."""
    for blocks in contents.values():
        for index, block in enumerate(blocks):
            if isinstance(block, Plot) and is_wanted(block):
                del blocks[index]
                return block
    return None
