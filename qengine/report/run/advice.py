"""What to do next with a run, given what it already has."""

from __future__ import annotations

from pathlib import Path

from qengine import defaults
from qengine.advice import command
from qengine.analysis.verdict.verdict import Verdict, lone_lanes
from qengine.display import Text
from qengine.engines.wording import command_options
from qengine.records.backend_label import BackendLabel
from qengine.records.left_out import Selection
from qengine.report.run.context import NO_OPTIONS, GivenOptions, RunReport
from qengine.report.subject import Subject

#: What a user does who brought records without a control.
IMPORT_A_CONTROL = "record the same engine at θ = 0, and import both into a new folder with --control FILE"


def next_step(
    subject: Subject, verdict: Verdict, folder: str | Path | None = None, given: GivenOptions = NO_OPTIONS
) -> Text:
    """Return the advice that ends a command's summary of a run, which does not show the fit.

    Args:
        subject: The run.
        verdict: The verdict that counts.
        folder: The run's folder, as the user named it and without quotes.
        given: The options that a suggested command repeats.
    """
    return advice(RunReport(subject, [verdict], folder=folder, given=given), shows_fit=False)


def advice(report: RunReport, *, shows_fit: bool) -> Text:
    """Return the most useful next step. `shows_fit` says whether any fit is in front of the reader."""
    step = ""
    if not report.verdict.consistent:
        step = _step_after_failure(report, shows_fit)
    return Text(f"Next: {step or _step_after_success(report)}.")


def drop_lanes_command(report: RunReport) -> str | None:
    """Return the command or the Python call that leaves out the bad lanes, or None without the records."""
    if report.subject.records is None:
        return None
    lanes = lone_lanes(report.verdict)
    if report.stored_at is None:
        return f"records[~numpy.isin(records.lanes, {lanes})]"
    return _repeating(report, "analyze", report.stored_at, further=Selection.of(drop_lanes=lanes))


def analyze_command(report: RunReport, **options: object) -> str | None:
    """Return the command that analyses the same shots with further options, or None if none are stored."""
    if report.stored_at is None:
        return None
    return _repeating(report, "analyze", report.stored_at, further=None, **options)


def fit_command(report: RunReport, *, details: bool = False) -> str:
    """Return the command or the Python call that fits the same shots."""
    if report.stored_at is None:
        return "qe.fit(records).details()" if details else "qe.fit(records)"
    return _repeating(report, "fit", report.stored_at, details=details)


def _repeating(
    report: RunReport, name: str, *arguments: object, further: Selection | None = None, **options: object
) -> str:
    """Return a command on the same shots, and unless it is the fit, with the same device."""
    given = report.given
    if name != "fit":
        options |= {"device": given.device, "qubits": given.qubits}
    selection = report.statistics.origin.selection | (further or Selection())
    return command(name, *arguments, **options, **selection.command_options)


def can_add_measured_work(report: RunReport) -> bool:
    """Return whether the run lacks a measurement of its work, and could be repeated with one."""
    statistics = report.statistics
    counts_one_qubit = len(statistics.engine.counted_energy.weights) == 1
    return statistics.measurement is None and counts_one_qubit and statistics.origin.backend != "imported"


def _step_after_failure(report: RunReport, shows_fit: bool) -> str:
    """The step towards the cause of a failed verdict, or "" if there is none left to take."""
    subject = report.subject
    if subject.records is None:
        return "run it into a new folder without --drop-records, so that a fit can look for the cause"
    if lone_lanes(report.verdict):
        return f"'{drop_lanes_command(report)}' leaves out the lanes that fail"
    stability = report.verdict.checks.get("stability")
    if report.stored_at and stability is not None and "between jobs" in stability.finding:
        again = _repeating(report, "analyze", report.stored_at)
        return f"to leave out a job, add --drop-jobs and its number to '{again}'"

    fitting = fit_command(report)
    if subject.fit is None:
        if subject.why_no_fit:
            return ""
        if report.statistics.origin.backend == "imported":
            return f"'{fitting}' looks for the cause. To model the work too, {IMPORT_A_CONTROL}"
        return f"'{fitting}' looks for the cause. With a run made with --control, it also models the work"
    if not shows_fit:
        return f"'{fitting}' lists the faults that the fit found"
    if subject.fit.consistent is False:
        return "fit single lanes or jobs, to find where the noise model fails"
    return ""


def _step_after_an_ideal_run(report: RunReport) -> str:
    statistics = report.statistics
    engine = command_options(statistics.engine)
    with_noise = f'qe.run with device="{defaults.STUDY_DEVICE}"'
    if engine is not None:
        size = {"cycles": statistics.cycles, "shots": statistics.shots, "backend": statistics.origin.backend}
        with_noise = f"'{command('run', **engine, **size, device=defaults.STUDY_DEVICE)}'"
    step = f"{with_noise} adds the noise of a real chip"
    with_ratio = analyze_command(report, ratio=2)
    return step if report.ratio or not with_ratio else f"{step}, and '{with_ratio}' the net work"


def _step_after_success(report: RunReport) -> str:
    origin = report.statistics.origin
    takes_device = not BackendLabel.parse(origin.backend)  # a user's own backend has its own noise
    if report.is_ideal and takes_device:
        return _step_after_an_ideal_run(report)
    if not report.is_ideal and can_add_measured_work(report):
        return (
            "run it into a new folder with --measure-work, which measures the work itself and needs no model"
        )
    if report.stored_at is None:
        return "the functions of qe.plots draw the plots for a paper"
    figures_command = _repeating(report, "figures", from_=report.stored_at)
    return f"'{figures_command}' draws the plots for a paper"
