"""The section of a run with a control, which shows the records, the calibration and the fitted model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qengine.analysis.reference import Reference, reference_of
from qengine.analysis.verdict.verdict import Verdict
from qengine.analysis.verdict.wording import p_text
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.devices.parameters import PARAMETERS
from qengine.display import Block, Note, Text
from qengine.engines.base import BaseEngine, read_cycle
from qengine.model.prediction import models_of
from qengine.report.blocks import Plot
from qengine.report.plots.distributions import distribution_chart, waiting_chart
from qengine.report.plotted import Curve, Plotted
from qengine.report.run.context import RunReport
from qengine.report.style import GREEN, Look
from qengine.report.subject import Subject

if TYPE_CHECKING:
    from qengine.analysis.fit.result import Fit

# A broad line under the dashes of the calibration, so that both show where they agree.
_FITTED_LINE: Look = {"color": GREEN, "linewidth": 3.5, "alpha": 0.5, "zorder": 1}
_FIT_OUTCOMES = {True: "explains the records", False: "is rejected", None: "was not tested"}


class _WithFittedModel(Plotted):
    """A run whose last reference is the fitted model."""

    def curves(self) -> Iterator[Curve]:
        """Yield the curves, of which the last has the fitted model's label and look."""
        *others, fitted = super().curves()
        yield from others
        yield Curve(fitted.reference, "model fitted to these records", _FITTED_LINE)


def fit_blocks(report: RunReport) -> Iterator[Block]:
    """Yield the fit's findings, tables and plots, or why a run with a control has no fit."""
    subject = report.subject
    if subject.why_no_fit:
        yield Note(f"There is no fit, since {subject.why_no_fit}.")
    fit = subject.fit
    if fit is None or report.fitted_reference is None:
        return
    from qengine.analysis.fit.result import costs_table, estimates_table, findings

    yield Text(" ".join(findings(fit)))
    yield costs_table(fit)
    verdict = Verdict(report.statistics, report.fitted_reference, None)
    outcome = "passes" if verdict.consistent else "fails"
    yield Note(
        f"The fitted model {outcome} the tests of the section Checks ({p_text(verdict.p_value)}). It is "
        "tested on the records that it was fitted to, so agreement is no independent test. For one, compare "
        "another run with the fitted device."
    )
    yield estimates_table(fit, calibration_column(subject))
    yield from _run_plots(subject, report.fitted_reference)
    yield from _control_plots(subject, fit)
    for note in fit.notes:
        if note not in report.statistics.origin.notes:
            yield Text(note_for_this_run(report, note))


def note_for_this_run(report: RunReport, note: str) -> str:
    """Return a note of the fit, without asking for energy readings that the run already has."""
    if report.statistics.measurement is None:
        return note
    return note.replace(" (--measure-work)", ", which the measured work has and the fit does not use")


def fit_summary(report: RunReport) -> str:
    """Return whether the fitted model holds, and the work that it gives."""
    subject = report.subject
    if subject.fit is None:
        return "none is possible"
    outcome = _FIT_OUTCOMES[subject.fit.consistent]
    if "modelled" not in subject.work.kinds:
        return f"the model {outcome}, and the work is not identifiable"
    return f"the model {outcome}, and gives {subject.work.amount('modelled')}"


def _run_plots(subject: Subject, fitted: Reference) -> Iterator[Plot]:
    """The ideal theory gives way to the calibration, if there is one."""
    run = _WithFittedModel(subject.statistics, [subject.references[-1], fitted])
    yield Plot(
        "Work distribution, with the fitted model",
        "Where the fitted model leaves the smaller residuals, the chip departs from what was expected.",
        distribution_chart(run),
    )
    yield Plot(
        "Unlucky stays, with the fitted model",
        "Decay shortens them, and a leaked qubit reads as unlucky until it returns.",
        waiting_chart(run, "-"),
    )


def _control_plots(subject: Subject, fit: Fit) -> Iterator[Plot]:
    """The control is compared with another device than its own if the run is."""
    statistics = subject.statistics.control
    assert statistics is not None
    device = subject.references[-1].device
    if device == subject.statistics.origin.device:
        device = statistics.origin.device
    references = [reference_of(statistics, device), reference_of(statistics, fit.device)]
    control = _WithFittedModel(statistics, references)
    yield Plot(
        "Work distribution of the control",
        "At θ = 0 an ideal engine never jumps, so every other value of the work comes from noise.",
        replace(distribution_chart(control), ylog=True, ylim=(0.3 / statistics.shots, 1.5)),
    )
    yield Plot(
        "Unlucky stays of the control",
        "They begin with an excitation, a leak or a wrong reading.",
        waiting_chart(control, "-"),
    )


def calibration_column(subject: Subject) -> dict[str, float] | None:
    """Return what the calibration gives for the quantities of the fit, or None if there is no device."""
    reference = subject.references[-1]
    if not reference.device:
        return None
    lane_devices = [model.device for _, model in models_of(reference)[0] if model.device]
    column = _mean_parameters(subject.engine, lane_devices)
    column["true_work"] = reference.true_mean_work[-1]
    column["inferred_work"] = reference.mean_work[-1]
    return column


def _mean_parameters(engine: BaseEngine, lane_devices: list[Device]) -> dict[str, float]:
    """The parameters of the fit as the calibration gives them, on average over the lanes."""
    cycle = read_cycle(engine)
    parameters_by_lane = []
    for device in lane_devices:
        # In the fit, qubits decay while they wait, and not during gates.
        lowered = lower(cycle, device.overridden({"gate_ns": 0, "two_qubit_gate_ns": 0}))
        qubit = lowered.qubits[engine.energy_qubit]
        names = ["over_rotation", *(name for name in PARAMETERS if name in vars(qubit))]
        parameters = {name: getattr(qubit, name) for name in names}
        parameters["decay"] = qubit.decay(lowered.cycle_ns)
        parameters_by_lane.append(parameters)

    means = {}
    for name in parameters_by_lane[0]:
        means[name] = float(np.mean([parameters[name] for parameters in parameters_by_lane]))
    means["p_jump"] = np.sin(engine.theta * (1 + means["over_rotation"]) / 2) ** 2
    means["p_lazy"] = engine.p_lazy
    return means
