"""The chart of the numbers behind one check of the verdict."""

from __future__ import annotations

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.analysis.verdict.verdict import Verdict
from qengine.report.charts.chart import Chart
from qengine.report.style import LEVELS
from qengine.report.subject import Subject


def evidence_chart(subject: Subject, verdicts: list[Verdict], check: str, main_verdict: Verdict) -> Chart:
    """Return the chart of the observed and the predicted values of a check.

    Args:
        subject: The run.
        verdicts: A verdict for each of its references.
        check: The name of the check.
        main_verdict: The verdict that chooses the rows. Another is drawn only if it has the same rows.
    """
    evidence = main_verdict.evidence(check)
    names = tuple(row.label for row in evidence.rows)
    positions = np.arange(len(names))
    values = np.array([row.measured.value for row in evidence.rows])
    errors = np.array([row.measured.stderr for row in evidence.rows])

    chart = Chart("", evidence.title, names=names)
    chart.points(positions, Estimate(values, errors), subject.data_label, {"markersize": 5, "zorder": 5})
    for verdict, (_, label, look) in zip(verdicts, subject.curves(), strict=True):
        if check not in verdict.checks:
            continue
        other = verdict.evidence(check)
        if other.title == evidence.title and tuple(row.label for row in other.rows) == names:
            chart.line(positions, [row.predicted for row in other.rows], label, look | LEVELS)
            chart.residual(positions, [row.distance for row in other.rows], label, look)
    return chart
