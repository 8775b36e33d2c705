"""What was run."""

from collections.abc import Iterator

from qengine.analysis.verdict.verdict import Verdict
from qengine.report.layout.blocks import Block, Table
from qengine.report.layout.hardware import circuit_blocks
from qengine.report.layout.introduction import engine_rows, origin_rows
from qengine.report.subject import Subject

PLACE = ("Settings", 10)


def blocks(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    found, ratio = subject.found, verdicts[0].ratio
    rows = [
        *engine_rows(found.engine),
        ["shots", f"{found.shots:,}"],
        ["cycles in a shot", f"{found.cycles:,}"],
        *origin_rows(found.origin),
        ["threshold (quanta)", str(found.threshold)],
        *([["gap (kT)", f"{ratio:.6g}"]] if ratio else []),
    ]
    yield Table(rows)
    yield from circuit_blocks(found.engine, found.origin.device)
