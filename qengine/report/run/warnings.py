"""The warnings that change the meaning of a run's headline."""

from __future__ import annotations

from collections.abc import Iterator

from qengine.display import figure, plural
from qengine.report.run.context import RunReport


def headline_warnings(report: RunReport) -> Iterator[str]:
    """Yield every warning for the first screen of the report, the most serious first."""
    subject = report.subject
    yield from model_warnings(report)
    if report.statistics.measurement is not None:
        yield from report.statistics.measurement.notes
    if subject.fit is not None and subject.work.best == "modelled":
        from qengine.analysis.fit.result import warnings_on_the_work

        yield from warnings_on_the_work(subject.fit)
    if report.ratio:
        yield from subject.steady_work.energetics(report.ratio, stored_only=False).notes
    yield from report.statistics.origin.notes


def model_warnings(report: RunReport) -> Iterator[str]:
    """Yield the warnings that follow from a model of the run, and that its records alone do not show."""
    if report.ratio:
        yield from _unsettled_warning(report)


def _unsettled_warning(report: RunReport) -> list[str]:
    """Return a warning if the steady figures come from shots that are too short to settle."""
    if report.has_steady_work:
        return []
    steady_step = report.best_model.exact[-1].steady_step
    return [
        f"The engine has not settled after {plural(report.statistics.cycles, 'cycle')}, so the net work and "
        f"the efficiency are not yet the steady ones. By the {report.best_model_name}, the recorded "
        f"work goes to {figure(steady_step, 3)} quanta per cycle in the long run."
    ]
