"""The map of a chip, with its lanes in colour."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qengine.analysis.verdict.verdict import Verdict
from qengine.errors import NotApplicableError
from qengine.report.charts.chart import Annotation, Chart
from qengine.report.plots.geometry import Position, in_rows, positions
from qengine.report.style import BLACK, GREY, Look

# In σ. Every lane of a real chip may be far off, so the colours go to the last steps that any lane passes.
_STEPS = (2, 5, 10, 20, 50, 100, 200, 500)
# From good to bad, darker in turn, and all light enough for a black number.
_FILLS = ("#DCEEF8", "#FDE9A9", "#F7B85C", "#EE7F3C")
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

    label: str
    lanes: list[int]


def chip_chart(verdict: Verdict) -> Chart:
    """Return the map of the lanes. Working qubits are circles and ancillas squares, with their lane's number.

    Raises:
        NotApplicableError: If the run has a single lane.
    """
    if not verdict.lanes:
        raise NotApplicableError("a picture of the chip needs a run on several lanes, made with parallel=")
    chart = Chart("", "", is_map=True, legend_beside=True)
    lanes = _add_chip(chart, verdict)

    for grade, fill in zip(_grades(verdict), _FILLS, strict=False):
        graded_lanes = [lane for lane in lanes if lane.number in grade.lanes]
        working_qubits = [qubit for lane in graded_lanes for qubit in lane.working_qubits]
        ancillas = [qubit for lane in graded_lanes for qubit in lane.ancillas]
        _add_markers(chart, working_qubits, grade.label, _WORKING_QUBIT | {"markerfacecolor": fill})
        _add_markers(chart, ancillas, "", _ANCILLA | {"markerfacecolor": fill})

    failed_lanes = [lane for lane in lanes if lane.number in verdict.bad_lanes]
    failed_qubits = [qubit for lane in failed_lanes for qubit in lane.working_qubits]
    _add_markers(chart, failed_qubits, "bold ring: fails its check", _FAILED_RING)
    for lane in lanes:
        for qubit in (*lane.working_qubits, *lane.ancillas):
            chart.texts.append(Annotation(qubit.column, -qubit.row, str(lane.number)))
    return chart


def _grades(verdict: Verdict) -> list[_Grade]:
    largest_distance = max(lane.distance for lane in verdict.lanes)
    steps = [step for step in _STEPS if step < largest_distance][1 - len(_FILLS) :] or [_STEPS[0]]
    between = [f"{low} to {high}σ" for low, high in itertools.pairwise(steps)]
    grades = [_Grade(label, []) for label in (f"within {steps[0]}σ", *between, f"beyond {steps[-1]}σ")]
    for lane in verdict.lanes:
        grades[bisect.bisect(steps, lane.distance)].lanes.append(lane.number)
    return grades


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
