"""The sections on the recorded work and on the measured work."""

from __future__ import annotations

import math
from collections.abc import Iterator

from qengine.display import Block, Details, Text, blocks_of, figure
from qengine.report.plots.catalogue import plot
from qengine.report.run.context import RunReport

# The sections in which the better kinds of work stand.
_SECTION_OF_KIND = {"measured": "Measurement", "modelled": "Fit"}


def work_blocks(report: RunReport) -> Iterator[Block]:
    """Yield the plots of how the recorded work grows and spreads."""
    subject = report.subject
    statistics = report.statistics
    yield Text(
        f"A quantum is the work of one step, here {statistics.engine.work_quantum:.4g} of the energy gap. "
        f"The mean {subject.work_label} of a whole shot is {statistics.mean_work[-1]} quanta. "
        "The cycles of a shot build on each other, so the residuals of neighbouring cycles are correlated."
    )
    if not report.records_are_true:
        sentences = [
            "These plots show the recorded work, which is what the controller believed.",
            "The qubit may have been in another state.",
        ]
        for kind, section in _SECTION_OF_KIND.items():
            if kind in subject.work.kinds:
                sentences.append(f"The section {section} has the {kind} work.")
        yield Text(" ".join(sentences))

    yield plot("work_distribution", subject)
    if subject.records is not None:
        yield plot("trajectories", subject)
    for name in ("mean_work", "work_variance", "mean_squared_displacement", "diffusion_exponent"):
        yield plot(name, subject)


def work_summary(report: RunReport) -> str:
    """Return the recorded work, with its spread if there are several shots."""
    amount = report.subject.work.amount("recorded")
    if report.statistics.shots == 1:
        return amount
    spread = math.sqrt(max(report.statistics.work_variance.value[-1], 0.0))
    return f"{amount}, with a spread of {figure(spread, 3)} between shots"


def measurement_blocks(report: RunReport) -> Iterator[Block]:
    """Yield the measured work with its error budget and its assumptions, if the run measured it."""
    measurement = report.statistics.measurement
    if measurement is None:
        return
    for block in blocks_of(measurement):
        if not isinstance(block, Details):
            yield block
        elif not any("by_lane" in inner.data for inner in block.blocks if isinstance(inner.data, dict)):
            yield from block.blocks  # the section is their fold, and the table of lanes has each lane's work


def measurement_summary(report: RunReport) -> str:
    """Return the measured work."""
    work = report.subject.work
    return work.amount("measured") if "measured" in work.kinds else "the readings give no measured work"
