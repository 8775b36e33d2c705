"""The folded sections of a run's report, in their order."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from qengine.display import Block, Text
from qengine.errors import NotApplicableError
from qengine.report.run import checks, energy, fit, fluctuations, lanes, settings, work
from qengine.report.run.context import RunReport


class Section(NamedTuple):
    """How one section is written."""

    #: The functions that write its parts. A section with no blocks is left out.
    writers: tuple[Callable[[RunReport], Iterator[Block]], ...]
    #: Returns the phrase that follows its title while it is folded.
    summary: Callable[[RunReport], str]


#: The sections by title.
SECTIONS = {
    "Checks": Section((checks.checks_blocks, checks.stability_blocks), checks.checks_summary),
    "Ideal engine": Section((checks.ideal_blocks,), checks.ideal_summary),
    "Work": Section((work.work_blocks,), work.work_summary),
    "Measurement": Section((work.measurement_blocks,), work.measurement_summary),
    "Fluctuations": Section((fluctuations.fluctuations_blocks,), fluctuations.fluctuations_summary),
    "Passage": Section((fluctuations.passage_blocks,), fluctuations.passage_summary),
    "Energy": Section((energy.ledger_blocks, energy.gain_blocks), energy.energy_summary),
    "Lanes": Section((lanes.lanes_blocks,), lanes.lanes_summary),
    "Device": Section((settings.calibration_blocks,), settings.calibration_summary),
    "Fit": Section((fit.fit_blocks,), fit.fit_summary),
    "Settings": Section((settings.settings_blocks,), settings.settings_summary),
}


def section_blocks(title: str, report: RunReport) -> list[Block]:
    """Return the blocks of a section. A part that does not apply to this run gives way to the reason."""
    blocks: list[Block] = []
    for write in SECTIONS[title].writers:
        try:
            blocks.extend(write(report))
        except NotApplicableError as reason:
            blocks.append(Text(f"A part is left out here: {reason}."))
    return blocks


def section_summary(title: str, report: RunReport) -> str:
    """Return the phrase that follows the title of a section."""
    try:
        return SECTIONS[title].summary(report)
    except NotApplicableError:
        return "left out"
