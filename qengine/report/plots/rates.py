"""The charts of the jump rate and the laziness in the course of a run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qengine.analysis.estimate import distance
from qengine.analysis.statistics.estimates import tally_of
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.stability import Timeline
from qengine.errors import NotApplicableError
from qengine.model.instrument import Array
from qengine.report.charts.chart import Chart
from qengine.report.style import GREY, Look
from qengine.report.subject import Subject

_MOST_POINTS = 25
_FEWEST_SHOTS_IN_A_POINT = 20
_JOB_BOUNDARY_LINE: Look = {"color": GREY, "linewidth": 0.5, "zorder": 1}


def stability_charts(subject: Subject, expectations: Sequence[Expectation]) -> dict[str, Chart]:
    """Return a chart for each of `RATES`, with its value in consecutive parts of the run.

    Args:
        subject: The run.
        expectations: What each of its references expects.

    Raises:
        NotApplicableError: If the order of the shots is unknown.
    """
    statistics = subject.statistics
    if not (tally_of(statistics).timeline and statistics.origin.ordered):
        raise NotApplicableError("the order of these shots is unknown")
    timelines = [Timeline(Case(statistics, expectation)) for expectation in expectations]
    point_count = min(max(statistics.shots // _FEWEST_SHOTS_IN_A_POINT, 1), _MOST_POINTS)
    has_few_jobs = timelines[0].periods.max() < _MOST_POINTS
    parts = timelines[0].evenly(point_count, across_jobs=not has_few_jobs)

    charts = {}
    for rate, share in RATES.items():
        courses = [timeline.course(rate, parts) for timeline in timelines]
        observed = courses[0]
        middles = (observed.starts + observed.stops) / 2
        chart = Chart("shot", f"{share.name} (per cycle)", counted=True)
        chart.points(middles, observed.measured, subject.data_label)
        for course, (_, label, look) in zip(courses, subject.curves(), strict=True):
            edges = np.column_stack([course.starts, course.stops]).ravel()
            chart.line(edges, course.predicted.repeat(2), label, look)
            chart.residual(middles, distance(course.measured, course.predicted), label, look)
        if has_few_jobs:
            starts_new_job = np.diff(observed.jobs) != 0
            _add_job_boundaries(chart, observed.starts[1:][starts_new_job])
        charts[rate] = chart
    return charts


def _add_job_boundaries(chart: Chart, first_shots: Array) -> None:
    heights = np.concatenate([series.y for series in chart.series])
    for shot in first_shots:
        chart.line([shot, shot], [heights.min(), heights.max()], "a new job", _JOB_BOUNDARY_LINE)
