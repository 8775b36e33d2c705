"""For a run with a control: the records, the calibration and the fitted model side by side."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qengine.analysis.reference import Reference, reference_of
from qengine.analysis.verdict.verdict import Verdict, p_text
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.engines.base import BaseEngine, read_cycle
from qengine.errors import InputError
from qengine.report.layout.blocks import Block, Heading, Lead, Note, Plot, Table, Text
from qengine.report.plots.distributions import distribution_chart, waiting_chart
from qengine.report.style import GREEN, Look
from qengine.report.subject import Subject

if TYPE_CHECKING:
    from qengine.analysis.fit.result import Fit

PLACE = ("Device", 20)

_FITTED_LINE: Look = {"color": GREEN, "linewidth": 1.5, "zorder": 5}


class _WithFit(Subject):
    """Its last reference is the fitted model."""

    def curves(self) -> Iterator[tuple[Reference, str, Look]]:
        *others, (fitted, _, _) = super().curves()
        yield from others
        yield fitted, "model fitted to these records", _FITTED_LINE


def blocks(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    records = subject.records
    if records is None or records.control is None:
        return
    # A run without a control does not pay for loading the fit.
    from qengine.analysis.fit.fitting import fit
    from qengine.analysis.fit.result import findings, tables

    yield Heading("The chip, fitted to the run and its control")
    try:
        fitted = fit(records)
    except InputError as reason:
        yield Note(f"There is no fit, since {reason}.")
        return
    run, idle = _with_fit(subject, fitted), _with_fit(Subject.of(records.control, None), fitted)
    verdict = Verdict(subject.found, run.references[-1], None)
    work = fitted.engine.counted_energy.label("The true work")
    amount = f"{work} of a shot is {fitted.true_work}{' quanta' * fitted.true_work.fixed}."
    outcome = "explains them" if fitted.consistent else "does not explain them all, so this may be off"
    yield Lead(f"{amount} That is from a model fitted to these records, which {outcome}; see Device.")
    yield Text(" ".join(findings(fitted)))
    yield Note(
        f"The fitted model {'passes' if verdict.consistent else 'fails'} the checks above "
        f"({p_text(verdict.p_value)}). It is judged on the records that it was fitted to, so agreement is no "
        "independent test. For one, compare another run with the fitted device."
    )
    estimates, *others = tables(fitted)
    yield _beside_calibration(estimates, subject)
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
    yield Plot(
        "Work distribution of the control",
        "At θ = 0 an ideal engine is lucky in every cycle, so all that falls short of the top is noise.",
        replace(distribution_chart(idle), ylog=True, ylim=(0.3 / idle.found.shots, 1.5)),
    )
    yield Plot(
        "Unlucky stays of the control",
        "They begin with an excitation, a leak or a wrong reading.",
        waiting_chart(idle, "-"),
    )
    for caption, header, rows in others:
        yield Table(rows, header, f"{caption}.")
    yield from (Text(note) for note in fitted.notes if note not in records.origin.notes)


def _with_fit(subject: Subject, fitted: Fit) -> Subject:
    """The ideal theory makes way if there is a calibration."""
    model = reference_of(subject.found, fitted.device)
    return _WithFit(subject.found, [subject.references[-1], model], subject.records)


def _beside_calibration(estimates: tuple[str, tuple[str, ...], list[list[str]]], subject: Subject) -> Table:
    caption, (name, *header), rows = estimates
    reference = subject.references[-1]
    if not reference.device:
        return Table(rows, [name, *header], f"{caption}.")
    due = _calibrated(subject.engine, reference.device)
    due |= {"true_work": reference.true_mean_work[-1], "inferred_work": reference.mean_work[-1]}
    return Table(
        [[row[0], f"{due[row[0]]:.4g}" if row[0] in due else "", *row[1:]] for row in rows],
        [name, "calibration", *header],
        f"{caption}. The fit counts errors of one-qubit gates as excitation and decay.",
    )


def _calibrated(engine: BaseEngine, device: Device) -> dict[str, float]:
    """The figures of the fit as the calibration gives them, on average over the lanes."""
    lanes = []
    for number in range(device.lane_count):
        # Qubits decay while they wait, and not during gates.
        lowered = lower(
            read_cycle(engine), device.lane(number).overridden({"gate_ns": 0, "two_qubit_gate_ns": 0})
        )
        qubit = lowered.qubits[engine.energy_qubit]
        names = ("over_rotation", "p0_given_1", "p1_given_0", "excitation", "leakage", "leakage_return")
        lanes.append(
            {name: getattr(qubit, name) for name in names} | {"decay": qubit.decay(lowered.cycle_ns)}
        )
    means = {name: float(np.mean([lane[name] for lane in lanes])) for name in lanes[0]}
    return means | {
        "p_jump": np.sin(engine.theta * (1 + means["over_rotation"]) / 2) ** 2,
        "p_lazy": engine.p_lazy,
    }
