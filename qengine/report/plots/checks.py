"""The plots of the verdict's checks: their numbers, the rates over a run, and the lanes on their chip."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qengine.analysis.estimate import Estimate, distance
from qengine.analysis.statistics.estimates import tally_of
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.stability import Timeline
from qengine.analysis.verdict.verdict import Verdict
from qengine.devices.calibration import Calibration
from qengine.errors import NotApplicableError
from qengine.report.charts.chart import Chart
from qengine.report.style import BLACK, GREY, LEVELS, Look
from qengine.report.subject import Subject

if TYPE_CHECKING:
    pass


# The numbers behind one check of the verdict.


def evidence_chart(subject: Subject, verdicts: list[Verdict], check: str, lead: Verdict) -> Chart:
    """The rows that `lead` shows, and what the other verdicts predict if they show the same rows."""
    evidence = lead.evidence(check)
    names = tuple(row.label for row in evidence.rows)
    chart, places = Chart("", evidence.title, names=names), np.arange(len(names))
    values = np.array([row.measured.value for row in evidence.rows])
    errors = np.array([row.measured.stderr for row in evidence.rows])
    chart.points(places, Estimate(values, errors), subject.data_label, {"markersize": 5, "zorder": 5})
    for verdict, (_, name, look) in zip(verdicts, subject.curves(), strict=True):
        own = verdict.evidence(check) if check in verdict.checks else None
        if own and (own.title, tuple(row.label for row in own.rows)) == (evidence.title, names):
            chart.line(places, [row.predicted for row in own.rows], name, look | LEVELS)
            chart.residual(places, [row.distance for row in own.rows], name, look)
    return chart


# The two rates in the course of a run.


_MOST_POINTS, _FEWEST_SHOTS_IN_A_POINT = 25, 20


def stability_charts(subject: Subject, expected: Sequence[Expectation]) -> dict[str, Chart]:
    """For each of `RATES`. `expected` has an entry for each of the subject's references."""
    if not (tally_of(subject.found).timeline and subject.found.origin.ordered):
        raise NotApplicableError("the order of these shots is unknown")
    lines = [Timeline(Case(subject.found, one)) for one in expected]
    most = min(max(subject.found.shots // _FEWEST_SHOTS_IN_A_POINT, 1), _MOST_POINTS)
    few_jobs = lines[0].periods.max() < _MOST_POINTS
    parts, charts = lines[0].evenly(most, across_jobs=not few_jobs), {}
    for rate, share in RATES.items():
        courses = [line.course(rate, parts) for line in lines]
        first, chart = courses[0], Chart("shot", f"{share.name} (per cycle)", counted=True)
        middles = (first.starts + first.stops) / 2
        chart.points(middles, first.measured, subject.data_label)
        for course, (_, label, look) in zip(courses, subject.curves(), strict=True):
            chart.line(np.c_[course.starts, course.stops].ravel(), course.predicted.repeat(2), label, look)
            chart.residual(middles, distance(course.measured, course.predicted), label, look)
        heights = np.concatenate([series.y for series in chart.series])
        for start in first.starts[1:][(np.diff(first.jobs) != 0) & few_jobs]:
            ends = [heights.min(), heights.max()]
            chart.line([start, start], ends, "a new job", {"color": GREY, "linewidth": 0.5, "zorder": 1})
        charts[rate] = chart
    return charts


# The chip, with each lane coloured by its distance from its prediction.


# In σ. Every lane of a real chip may be far off, so the colours go to the last steps that any lane passes.
_STEPS = (2, 5, 10, 20, 50, 100, 200, 500)
# From near to far, darker in turn, and all light enough for a black number.
_FILLS = ("#DCEEF8", "#FDE9A9", "#F7B85C", "#EE7F3C")
_QUBIT: Look = {"marker": "o", "markersize": 12.5, "linestyle": "none", "color": GREY, "zorder": 3}
_ANCILLA: Look = _QUBIT | {"marker": "s", "markersize": 10.5}
_FAILED: Look = _QUBIT | {"markersize": 15.5, "color": BLACK, "zorder": 2}
_IDLE: Look = _QUBIT | {"markersize": 3, "color": "#C4C4C4"}


def chip_chart(verdict: Verdict) -> Chart:
    """Working qubits are circles and ancillas squares, each with the number of its lane."""
    lanes, device = verdict.lanes, verdict.statistics.origin.device or verdict.expected.reference.device
    if not lanes:
        raise NotApplicableError("a picture of the chip needs a run on several lanes, made with parallel=")
    chart = Chart("", "", is_map=True, legend_beside=True)
    if device and all(lane.qubits for lane in lanes):
        (places, real), qubits = positions(device.calibration), [lane.qubits or () for lane in lanes]
    else:  # imported records know their lanes, but not their qubits
        places, real = [(k % 10, k // 10) for k in range(len(lanes))], False
        qubits = [(k,) for k in range(len(lanes))]
    if real:
        links = [pair for pair in itertools.combinations(places, 2) if math.dist(*pair) == 1]
        gap = (math.nan, math.nan)
        x, y = np.array([end for link in links for end in (*link, gap)]).T
        chart.line(x, -y, look={"color": _IDLE["color"], "linewidth": 0.8, "zorder": 1})
    else:
        chart.remark = "The layout of this chip is not known, so its qubits stand in rows by number."
    _mark(chart, places, "", _IDLE)

    steps = [step for step in _STEPS if step < max(lane.distance for lane in lanes)][1 - len(_FILLS) :] or [2]
    names = [f"within {steps[0]}σ", *(f"{a} to {b}σ" for a, b in itertools.pairwise(steps))]
    for grade, name in enumerate([*names, f"beyond {steps[-1]}σ"]):
        own = [
            q for q, lane in zip(qubits, lanes, strict=True) if bisect.bisect(steps, lane.distance) == grade
        ]
        fill = {"markerfacecolor": _FILLS[grade]}
        _mark(chart, [places[n] for q in own for n in q[:-1] or q], name, _QUBIT | fill)
        _mark(chart, [places[q[-1]] for q in own if q[:-1]], "", _ANCILLA | fill)
    bad = [q for q, lane in zip(qubits, lanes, strict=True) if lane.number in verdict.bad_lanes]
    _mark(chart, [places[n] for q in bad for n in q[:-1] or q], "bold ring: fails its check", _FAILED)
    for own_qubits, lane in zip(qubits, lanes, strict=True):
        chart.texts += [(places[n][0], -places[n][1], str(lane.number)) for n in own_qubits]
    return chart


def _mark(chart: Chart, places: Sequence[Position], label: str, look: Look) -> None:
    if places:
        x, y = np.array(places).T
        chart.line(x, -y, label, look)


# Where the qubits of a chip lie. IBM's calibrations do not say, so it follows from their numbers.


#: A column, and a row counted downwards.
Position = tuple[int, int]

# Heavy-hexagon chips by their size: the qubits in a row, and the first column of the four that link it
# to the next row, for even and for odd rows.
_HEAVY_HEXAGONS = {156: (16, (3, 1)), 133: (15, (0, 2))}


def positions(calibration: Calibration) -> tuple[list[Position], bool]:
    """Those of qubits 0, 1, …, and whether they are the real ones. Else they stand in rows by number."""
    size = calibration.size
    if size in _HEAVY_HEXAGONS:
        (width, links), places = _HEAVY_HEXAGONS[size], list[Position]()
        for row in range(-(-size // (width + 4))):
            places += [(column, 2 * row) for column in range(width)]
            places += [(column, 2 * row + 1) for column in range(links[row % 2], width, 4)]
        if all(math.dist(places[a], places[b]) == 1 for a, b in calibration.pairs):
            return places[:size], True
    width = min(2 * math.ceil(math.sqrt(size)), 16)
    return [(qubit % width, qubit // width) for qubit in range(size)], False
