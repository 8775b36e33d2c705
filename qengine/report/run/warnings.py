"""The warnings that change the meaning of a run's headline."""

from __future__ import annotations

from collections.abc import Iterator

from qengine.display import figure, plural
from qengine.model.prediction import Prediction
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
    yield from _true_work_warnings(report)
    if report.ratio:
        yield from _unsettled_warning(report)


def _true_work_warnings(report: RunReport) -> Iterator[str]:
    """Warn if the engine's whole true work may have the other sign than the headline."""
    if report.is_ideal:
        return
    counted = report.statistics.engine.counted_energy
    if not counted.missing and report.subject.work.best != "recorded":
        return
    model = report.best_model.references[-1]
    prediction = model if isinstance(model, Prediction) and model.device else None

    if counted.missing:
        warning = (
            f"Without {counted.factor}, this work is only {counted.part}. Under noise the whole work may be "
            "negative."
        )
        if prediction is not None:
            warning += _whole_work_sentence(report, prediction)
        yield warning
    elif prediction is not None:
        true_work = float(prediction.true_mean_work[-1])
        if true_work < 0 < report.subject.work.recorded.value:
            yield (
                f"The true work is negative, {figure(true_work, 3)} quanta, by the {report.best_model_name}. "
                "The recorded work does not show that loss."
            )


def _whole_work_sentence(report: RunReport, prediction: Prediction) -> str:
    factor = report.statistics.engine.counted_energy.factor
    known_part = float(prediction.true_mean_work[-1])
    missing_part = float(prediction.missing_mean_work[-1])
    sign = "−" if missing_part < 0 else "+"
    sentence = (
        f" By the {report.best_model_name}, it is {figure(known_part, 3)} {sign} "
        f"{figure(abs(missing_part), 3)} × {factor} quanta"
    )
    if missing_part < 0 < known_part:
        sentence += f", which is negative for a {factor} above {figure(-known_part / missing_part, 2)}"
    return f"{sentence}."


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
