"""What to do next with a run, given what it already has."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from qengine.analysis.verdict.verdict import Verdict, lone_lanes
from qengine.display import Text
from qengine.records.backend_label import BackendLabel
from qengine.report.run.context import NO_OPTIONS, GivenOptions, RunReport
from qengine.report.subject import Subject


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
    if report.quoted_folder is None:
        return f"records[~numpy.isin(records.lanes, {lanes})]"
    drop_lanes = _drop_lanes_option([*report.given.dropped_lanes, *lanes])
    return " ".join(["qengine analyze", report.quoted_folder, *report.given.device, *drop_lanes])


def _drop_lanes_option(lanes: Sequence[int]) -> list[str]:
    return ["--drop-lanes", ",".join(map(str, sorted(lanes)))] if lanes else []


def can_add_measured_work(report: RunReport) -> bool:
    """Return whether the run lacks a measurement of its work, and could be repeated with one."""
    statistics = report.statistics
    counts_one_qubit = len(statistics.engine.counted_energy.weights) == 1
    return statistics.measurement is None and counts_one_qubit and statistics.origin.backend != "imported"


def _step_after_failure(report: RunReport, shows_fit: bool) -> str:
    """The step towards the cause of a failed verdict, or "" if there is none left to take."""
    subject = report.subject
    if subject.records is None:
        return "run it without --drop-records, so that 'qengine fit' can look for the cause"
    if lone_lanes(report.verdict):
        return f"'{drop_lanes_command(report)}' leaves out the lanes that fail"

    fit_command = "qe.fit(records)"
    if report.quoted_folder is not None:
        drop_lanes = _drop_lanes_option(report.given.dropped_lanes)
        fit_command = " ".join(["qengine fit", report.quoted_folder, *drop_lanes])
    if subject.fit is None:
        if subject.why_no_fit:
            return ""
        return f"'{fit_command}' looks for the cause. With a run made with --control, it also models the work"
    if not shows_fit:
        return f"'{fit_command}' lists the faults that the fit found"
    if subject.fit.consistent is False:
        return "fit single lanes or jobs, to find where the noise model fails"
    return ""


def _step_after_success(report: RunReport) -> str:
    origin = report.statistics.origin
    takes_device = not BackendLabel.parse(origin.backend)  # a user's own backend has its own noise
    if report.is_ideal and takes_device:
        step = "add --device ibm_kingston for the noise of a real chip"
        return step if report.ratio else f"{step}, or --ratio for the net work"
    if not report.is_ideal and can_add_measured_work(report):
        return "add --measure-work, which measures the work itself and needs no model"
    # The command 'figures' cannot leave lanes out.
    if report.quoted_folder is None or report.given.dropped_lanes:
        return "the functions of qe.plots draw the plots for a paper"
    figures_command = " ".join(["qengine figures --from", report.quoted_folder, *report.given.device])
    return f"'{figures_command}' draws the plots for a paper"
