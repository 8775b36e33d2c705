"""The numbers of the verdict."""

from collections.abc import Iterator

from qengine.analysis.verdict.verdict import LEVEL, Verdict, p_text, side_by_side
from qengine.report.layout.blocks import Block, Heading, Table, Text
from qengine.report.subject import Subject

PLACE = ("Checks", 10)


def blocks(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    names = dict.fromkeys(name for verdict in verdicts for name in verdict.checks)
    yield Table(
        [[name, *(_result(verdict, name) for verdict in verdicts)] for name in names],
        ["check", *(verdict.against for verdict in verdicts)],
        f"Each p-value allows for the number of checks, and a check fails below {LEVEL}. So a correct engine "
        "fails at most about one run in a hundred.",
    )
    yield from map(Text, dict.fromkeys(note for verdict in verdicts for note in verdict.notes))

    yield Heading("Measured and predicted")
    ratio = verdicts[0].ratio
    yield Table(
        *side_by_side(verdicts),
        "Work and heat are in quanta, after the last cycle. Errors are one standard error, σ, and a distance "
        "is the measured value less the predicted one." + (f" The gap is {ratio:g} kT." if ratio else ""),
    )


def _result(verdict: Verdict, name: str) -> str:
    if name not in verdict.checks:
        return "–"
    return f"{'✗ failed' if name in verdict.failed else 'passed'}, {p_text(verdict.checks[name].p_value)}"
