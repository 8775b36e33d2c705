"""The calibration behind the device's prediction."""

from collections.abc import Iterator

from qengine.analysis.verdict.verdict import Verdict
from qengine.report.layout.blocks import Block
from qengine.report.layout.hardware import device_blocks
from qengine.report.subject import Subject

PLACE = ("Device", 10)


def blocks(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    if device := subject.references[-1].device:
        yield from device_blocks(device)
