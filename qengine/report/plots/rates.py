"""The two rates in the course of a run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from qengine.analysis.estimate import distance
from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.stability import Timeline
from qengine.devices.config import DeviceLike
from qengine.errors import InputError, NotApplicableError
from qengine.records.records import Records
from qengine.report.charts.axes import draw
from qengine.report.charts.chart import Chart
from qengine.report.style import GREY
from qengine.report.subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATE_OF = dict(zip(("p_jump", "p_lazy"), RATES, strict=True))
_MOST_POINTS, _FEWEST_SHOTS_IN_A_POINT = 25, 20


def stability(
    data: Records | Statistics,
    rate: Literal["p_jump", "p_lazy"] = "p_jump",
    *,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """The jump rate or the laziness in consecutive parts of the run. Thin lines part IBM's jobs."""
    if not isinstance(rate, str) or rate not in _RATE_OF:
        raise InputError(f'rate must be "p_jump" or "p_lazy", got {rate!r}')
    subject = Subject.of(data, device)
    expected = [Expectation(reference) for reference in subject.references]
    return draw(stability_charts(subject, expected)[_RATE_OF[rate]], ax, options)


def stability_charts(subject: Subject, expected: Sequence[Expectation]) -> dict[str, Chart]:
    """For each of `RATES`. `expected` has an entry for each of the subject's references."""
    if not tally_of(subject.found).timeline:
        raise NotApplicableError("these statistics were stored without the order of their shots")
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
