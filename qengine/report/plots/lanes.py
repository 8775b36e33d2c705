"""The chip, with each lane coloured by its distance from its prediction."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.verdict.verdict import Verdict
from qengine.devices.config import DeviceLike
from qengine.devices.geometry import Position, positions
from qengine.errors import NotApplicableError
from qengine.records.records import Records
from qengine.report.charts.axes import draw
from qengine.report.charts.chart import Chart
from qengine.report.style import BLACK, GREY, Look
from qengine.report.subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In σ. Every lane of a real chip may be far off, so the colours go to the last steps that any lane passes.
_STEPS = (2, 5, 10, 20, 50, 100, 200, 500)
# From near to far, darker in turn, and all light enough for a black number.
_FILLS = ("#DCEEF8", "#FDE9A9", "#F7B85C", "#EE7F3C")
_QUBIT: Look = {"marker": "o", "markersize": 12.5, "linestyle": "none", "color": GREY, "zorder": 3}
_ANCILLA: Look = _QUBIT | {"marker": "s", "markersize": 10.5}
_FAILED: Look = _QUBIT | {"markersize": 15.5, "color": BLACK, "zorder": 2}
_IDLE: Look = _QUBIT | {"markersize": 3, "color": "#C4C4C4"}


def chip(data: Records | Statistics, *, device: DeviceLike | None = None, ax: Axes | None = None) -> Axes:
    """The lanes of a run on their qubits, against their own device unless you name another."""
    subject = Subject.of(data, device)
    return draw(chip_chart(Verdict(subject.found, subject.references[-1], None)), ax)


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
    _mark(chart, [places[n] for q in bad for n in q[:-1] or q], "black ring: fails its check", _FAILED)
    for own_qubits, lane in zip(qubits, lanes, strict=True):
        chart.texts += [(places[n][0], -places[n][1], str(lane.number)) for n in own_qubits]
    return chart


def _mark(chart: Chart, places: Sequence[Position], label: str, look: Look) -> None:
    if places:
        x, y = np.array(places).T
        chart.line(x, -y, label, look)
