"""The sections of a run's report. Every file here is found, and adds its blocks to one of them.

A file has `PLACE`, the title of its section with a number that orders the files within it, and a
generator `blocks(subject, verdicts)`. It yields nothing if it has nothing to say about these records.
"""

import importlib
import pkgutil

from qengine.analysis.verdict.verdict import Verdict
from qengine.errors import NotApplicableError
from qengine.report.layout.blocks import Block, Text
from qengine.report.subject import Subject

TITLES = ("Checks", "Work", "Passage", "Energy", "Device", "Settings")


def gather(subject: Subject, verdicts: list[Verdict]) -> dict[str, list[Block]]:
    """The blocks of each section that has any."""
    modules = [
        importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    sections: dict[str, list[Block]] = {title: [] for title in TITLES}
    for module in sorted(modules, key=lambda module: module.PLACE):
        blocks = sections[module.PLACE[0]]
        try:
            blocks.extend(module.blocks(subject, verdicts))
        except NotApplicableError as reason:
            blocks.append(Text(f"A part is left out here: {reason}."))
    return {title: blocks for title, blocks in sections.items() if blocks}
