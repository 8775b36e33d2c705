"""The map of a chip, with its lanes in colour."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qengine.analysis.verdict.verdict import Verdict
from qengine.report.charts.chart import Annotation, Chart
from qengine.report.lanes import LaneComparison, LaneRanking
from qengine.report.plots.geometry import Position, in_rows, positions
from qengine.report.style import BLACK, GREY, Look

# All fills are light enough for a black number. Those below the others get darker as the work falls.
_ABOVE_FILL = "#A9D6F2"
_TYPICAL_FILL = "#F0F0F0"
_BELOW_FILLS = ("#FDE9A9", "#F7B85C", "#EE7F3C")
_WORKING_QUBIT: Look = {"marker": "o", "markersize": 12.5, "linestyle": "none", "color": GREY, "zorder": 3}
_ANCILLA: Look = _WORKING_QUBIT | {"marker": "s", "markersize": 10.5}
_FAILED_RING: Look = _WORKING_QUBIT | {"markersize": 15.5, "color": BLACK, "zorder": 2}
_IDLE_QUBIT: Look = _WORKING_QUBIT | {"markersize": 3, "color": "#C4C4C4"}
_COUPLER: Look = {"color": "#C4C4C4", "linewidth": 0.8, "zorder": 1}
_LANES_IN_A_ROW = 10


class _LaneOnMap(NamedTuple):
    number: int
    working_qubits: list[Position]
    #: Empty if the lane's qubits are unknown, so that one circle stands for the lane.
    ancillas: list[Position]


class _Grade(NamedTuple):
    """The lanes that share a colour."""

    description: str
    fill: str
    lanes: list[int]


def chip_chart(verdict: Verdict, comparison: LaneComparison) -> Chart:
    """Return the map of the lanes, coloured by their work.

    Working qubits are circles and ancillas squares, with the number of their lane.

    Args:
        verdict: The verdict of a run on several lanes. Lanes that fail it get a ring.
        comparison: The work of those lanes.
    """
    chart = Chart("", f"{comparison.kind} work of a shot (quanta)", is_map=True, legend_beside=True)
    lanes = _add_chip(chart, verdict)

    for grade in _grades(comparison.ranking):
        graded_lanes = [lane for lane in lanes if lane.number in grade.lanes]
        working_qubits = [qubit for lane in graded_lanes for qubit in lane.working_qubits]
        ancillas = [qubit for lane in graded_lanes for qubit in lane.ancillas]
        fill = {"markerfacecolor": grade.fill}
        _add_markers(chart, working_qubits, _label(grade, comparison.ranking), _WORKING_QUBIT | fill)
        _add_markers(chart, ancillas, "", _ANCILLA | fill)

    failed_lanes = [lane for lane in lanes if lane.number in verdict.bad_lanes]
    failed_qubits = [qubit for lane in failed_lanes for qubit in lane.working_qubits]
    _add_markers(chart, failed_qubits, "bold ring: fails its check", _FAILED_RING)
    for lane in lanes:
        for qubit in (*lane.working_qubits, *lane.ancillas):
            chart.texts.append(Annotation(qubit.column, -qubit.row, str(lane.number)))
    return chart


def _grades(ranking: LaneRanking) -> list[_Grade]:
    """The colours in use. The range from the median down to the worst lane is cut into equal parts."""
    typical_lanes = [lane for lane in ranking.works if lane not in ranking.above + ranking.below]
    below_grades = [_Grade("below the others", fill, []) for fill in _BELOW_FILLS]
    median = np.median([work.value for work in ranking.works.values()])
    for lane in ranking.below:
        largest_deficit = median - ranking.works[ranking.below[0]].value
        depth = (median - ranking.works[lane].value) / largest_deficit if largest_deficit > 0 else 0.0
        index = min(int(depth * len(below_grades)), len(below_grades) - 1)
        below_grades[index].lanes.append(lane)

    grades = [
        _Grade("above the others", _ABOVE_FILL, ranking.above),
        _Grade("no significant difference", _TYPICAL_FILL, typical_lanes),
        *below_grades,
    ]
    return [grade for grade in grades if grade.lanes]


def _label(grade: _Grade, ranking: LaneRanking) -> str:
    works = sorted(ranking.works[lane].value for lane in grade.lanes)
    ends = dict.fromkeys([f"{works[0]:.2f}", f"{works[-1]:.2f}"])
    return f"{grade.description}: {' to '.join(ends)}"


def _add_chip(chart: Chart, verdict: Verdict) -> list[_LaneOnMap]:
    """Add all qubits and couplers in grey, and return where the lanes lie."""
    device = verdict.statistics.origin.device or verdict.expected.reference.device
    lanes = []
    if device and all(lane.qubits for lane in verdict.lanes):
        qubit_positions, is_real_layout = positions(device.calibration)
        for lane in verdict.lanes:
            lane_positions = [qubit_positions[qubit] for qubit in lane.qubits or ()]
            lanes.append(_LaneOnMap(lane.number, lane_positions[:-1], lane_positions[-1:]))
    else:  # imported records know their lanes, but not their qubits
        qubit_positions = in_rows(len(verdict.lanes), _LANES_IN_A_ROW)
        is_real_layout = False
        for lane, position in zip(verdict.lanes, qubit_positions, strict=True):
            lanes.append(_LaneOnMap(lane.number, [position], []))

    if is_real_layout:
        _add_couplers(chart, qubit_positions)
    else:
        chart.remark = "The layout of this chip is not known, so its qubits stand in rows by number."
    _add_markers(chart, qubit_positions, "", _IDLE_QUBIT)
    return lanes


def _add_couplers(chart: Chart, qubits: list[Position]) -> None:
    """Add one line that joins all neighbours, and that NaN breaks after each pair."""
    points: list[tuple[float, float]] = []
    for first, second in itertools.combinations(qubits, 2):
        if math.dist(first, second) == 1:
            points += [first, second, (math.nan, math.nan)]
    columns, rows = np.array(points).T
    chart.line(columns, -rows, look=_COUPLER)


def _add_markers(chart: Chart, qubits: Sequence[Position], label: str, look: Look) -> None:
    if qubits:
        columns, rows = np.array(qubits).T
        chart.line(columns, -rows, label, look)
