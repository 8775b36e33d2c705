"""The numbers behind one check of the verdict."""

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.analysis.verdict.verdict import Verdict
from qengine.report.charts.chart import Chart
from qengine.report.style import LEVELS
from qengine.report.subject import Subject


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
