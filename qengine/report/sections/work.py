"""How the work grows and spreads."""

from collections.abc import Iterator

from qengine.analysis.verdict.verdict import Verdict
from qengine.report.layout.blocks import Block, Plot, Text
from qengine.report.plots import distributions, work
from qengine.report.subject import Subject

PLACE = ("Work", 10)


def blocks(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    found = subject.found
    yield Text(
        f"A quantum is the work of one step, here {found.engine.work_quantum:.4g} of the energy gap. By its "
        f"last cycle a shot has gained {found.mean_work[-1]} quanta on average. The cycles of a shot build "
        "on each other, so residuals over time wander together and do not scatter."
    )
    if found.origin.work_label != "work":
        yield Text(
            "The work on this page is inferred from the records. They tell what the controller believed, and "
            "under noise the qubit may have been in the other state. “qengine probe” measures the true work."
        )
    yield Plot(
        "Work distribution",
        "The work of each shot after its last cycle. About 19 in 20 residuals from a model that holds lie "
        "within 2σ.",
        distributions.distribution_chart(subject),
        shows=("work distribution",),
    )
    if subject.records is not None:
        yield Plot("Trajectories", "Each thin line is one shot.", work.trajectories_chart(subject))
    yield Plot("Mean work", "Its slope is the work of a cycle.", work.mean_work_chart(subject))
    yield Plot("Variance", "How far single shots stray from the mean.", work.variance_chart(subject))
    yield Plot(
        "Mean squared displacement",
        "A slope of 1 is diffusion, and 2 a drift.",
        work.displacement_chart(subject),
    )
    yield Plot(
        "Diffusion exponent",
        "The mean square after t cycles, as a power of t: 1 for diffusion, and 2 for a drift.",
        work.exponent_chart(subject),
    )
