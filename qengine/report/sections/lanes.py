"""The lanes of a run on a whole chip."""

from collections.abc import Iterator

from qengine.analysis.verdict.verdict import Verdict
from qengine.report.layout.blocks import Block, Code, Heading, Plot, Table, Text
from qengine.report.plots.lanes import chip_chart
from qengine.report.subject import Subject

PLACE = ("Device", 5)

_HEADER = ("lane", "qubits", "shots", "furthest rate", "measured", "predicted", "distance", "check")


def blocks(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    verdict = verdicts[-1]
    if not verdict.lanes:
        return
    bad, chart = verdict.bad_lanes, chip_chart(verdict)
    yield Heading(f"The {len(verdict.lanes)} lanes")
    yield Plot(
        "The chip",
        f"Each lane is coloured by the distance of its furthest rate from the {verdict.against}. Circles are "
        f"working qubits and squares are ancillas, with the number of their lane. {chart.remark}".strip(),
        chart,
        shows=("lanes",) * bool(bad),
    )
    if not bad:
        yield Text("No lane fails its check. Of so many rates, a few lie beyond 2σ by chance.")
    elif len(bad) == len(verdict.lanes):
        yield Text("Every lane fails its check, so the cause is one that they share.")
    else:
        yield Text(
            f"Far from the prediction: lane{'s' * (len(bad) > 1)} {', '.join(map(str, bad))}. Every result "
            "on this page includes them. If you choose to leave them out, say so when you publish:"
        )
        yield Code(f"qengine analyze FOLDER --drop-lanes {','.join(map(str, bad))}")
    rows = [
        [
            str(lane.number),
            " ".join(map(str, lane.qubits or "–")),
            f"{lane.shots:,}",
            lane.rate,
            *(f"{value:.4f}" for value in (lane.measured, lane.predicted)),
            f"{lane.distance:.1f}σ",
            "✗ failed" if lane.number in bad else "passed",
        ]
        for lane in sorted(verdict.lanes, key=lambda lane: -lane.distance)
    ]
    yield Table(
        rows,
        _HEADER,
        "Rates are per cycle. Error bars on this page allow for lanes that disturb each other: they are "
        f"{subject.found.design_effect**0.5:.2f} times those of independent shots.",
    )
