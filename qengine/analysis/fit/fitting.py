"""Maximum-likelihood parameters of the engine and the chip, from records and their control."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.analysis.fit import notes
from qengine.analysis.fit.allowances import Allowances
from qengine.analysis.fit.device import fitted_device
from qengine.analysis.fit.finding import Finding, examine, pooled
from qengine.analysis.fit.likelihood import Likelihood
from qengine.analysis.fit.model import Model
from qengine.analysis.fit.parameters import EFFECTS, HIGHEST, LEAKAGE, PARAMETERS
from qengine.analysis.fit.result import Fit
from qengine.analysis.fit.shots import Labelled, check_control, in_periods
from qengine.analysis.fit.values import Effect, Span
from qengine.analysis.statistics.estimates import Statistics
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, read_cycle, rotation_angle
from qengine.records.records import Records, check_records, in_pieces

#: Of a larger run, the first shots up to this many cycles are fitted.
MAX_FITTED_CYCLES = 10**8
# Below this the engine's own work quantum is no unit to count in.
_SMALLEST_QUANTUM = 1e-3


def fit(records: Records | Statistics, control: Records | Statistics | None = None) -> Fit:
    """Fit the angle, the readout errors, the decay, the leakage and, with a control, the excitation.

    `control` is a run of `engine.replace(theta=0)` on the same qubits, by default `records.control`. The
    fit uses the gates of `records.engine`, but not its `p_jump` and `p_lazy`.

    >>> import qengine as qe
    >>> engine, chip = qe.Engine(p_jump=0.2, p_lazy=0.7), qe.Device.from_noise(excitation=0.01)
    >>> fitted = qe.fit(qe.run(engine, shots=8000, seed=1, backend="fast", device=chip, control=True))
    >>> round(fitted.p_jump.value, 2), round(fitted.excitation.value, 2), fitted.consistent
    (0.2, 0.01, True)
    """
    records = check_records(records)
    engine, origin = records.engine, records.origin
    read_cycle(engine, records.cycles)  # refuses a circuit whose cycles differ
    runs, remarks = _runs(records, records.control if control is None else control)
    model = Model(engine, records.cycles, controlled=len(runs) > 1)
    # Without a control the angle is not known apart from the flips, so the work is counted in steps.
    quantum = engine.work_quantum if model.controlled and engine.work_quantum > _SMALLEST_QUANTUM else None
    numbers = np.unique(runs[0].lanes).tolist()
    in_lanes = len(numbers) > 1 or bool(origin.device and origin.device.broadcast_bits)

    def examined(runs: list[Labelled], shared: bool = False) -> Finding:
        return examine(Likelihood(model, in_periods(runs)), quantum, in_lanes=in_lanes, shared=shared)

    whole = examined(runs, shared=len(numbers) > 1)
    by_lane = {n: [run.only(run.lanes == n) for run in runs] for n in numbers if len(numbers) > 1}
    findings = {n: examined(own) for n, own in by_lane.items()} or {numbers[0]: whole}
    if by_lane:
        whole, differ = pooled(whole, list(findings.values()), [len(own[0].rows) for own in by_lane.values()])
        remarks.insert(0, notes.on_lanes(findings, differ=differ))

    device = fitted_device(records, findings, whole)
    lanes = {n: _result(records, own, findings[n], quantum, device.lane(n)) for n, own in by_lane.items()}
    found = _result(records, runs, whole, quantum, device)
    return replace(found, lanes=lanes, notes=(*found.notes, *remarks, *origin.notes))


def _runs(records: Records, control: object) -> tuple[list[Labelled], list[str]]:
    """The shots of the run and of its control that are fitted, and what there is to say about them."""

    def first_shots(whole: Records) -> Labelled:
        return Labelled.of(whole[: max(MAX_FITTED_CYCLES // whole.cycles, 1)])

    runs, remarks = [first_shots(records)], []
    if control is not None:
        runs.append(first_shots(check_control(records, control)).beside(runs[0]))
        if not np.isin(runs[1].jobs, runs[0].jobs).all():
            remarks.append(
                "The control ran in other jobs than the records. If the chip changed, it misleads."
            )
    if len(runs[0].rows) < records.shots:
        remarks.append(f"Only the first {len(runs[0].rows):,} of the {records.shots:,} shots were fitted.")
    return runs, remarks


def _result(
    records: Records, runs: Sequence[Labelled], finding: Finding, quantum: float | None, device: Device
) -> Fit:
    engine, controlled = records.engine, len(runs) > 1
    spans = {name: span for name, span in finding.spans.items() if not name.startswith("cost of")}
    for name, top in zip(PARAMETERS[:LEAKAGE], HIGHEST, strict=False):  # if they were not free
        spans.setdefault(name, Span(0.0, 0.0, top, fixed=False))
    misread = [spans[name].value if spans[name].fixed else 0.0 for name in ("p0_given_1", "p1_given_0")]
    allowed = Allowances.of(misread, records.origin.device, np.unique(runs[0].lanes).tolist(), records.cycles)
    spans["p_lazy"] = allowed.own_laziness(spans.pop("recorded_lazy"))
    if controlled:
        spans["true_work"] = replace(spans["true_work"], high=spans["true_work"].high + allowed.work)
    p_jump = spans["p_jump"]
    unit = quantum or (engine.replace(p_jump=p_jump.value).work_quantum if p_jump.fixed else math.nan)
    remarks = (
        *notes.warnings(finding, {n: span for n, span in spans.items() if controlled or n != "excitation"}),
        *notes.assumptions(engine, unit, allowed, controlled=controlled),
    )
    spans |= {"over_rotation": _over_rotation(p_jump, engine), "unexplained": finding.goodness.unexplained}
    values = dict.fromkeys(("partner_decay", "two_qubit_gate_error", "missing_work"))
    inferred_work, recorded_lazy = _recorded(
        Records(engine, records.cycles, [runs[0].batch()], records.origin)
    )
    return Fit(
        **values | {name: span.published() for name, span in spans.items()},  # type: ignore[arg-type]
        work_quantum=unit,
        inferred_work=inferred_work,
        recorded_lazy=recorded_lazy,
        effects=_effects(finding.spans, engine),
        p_value=finding.goodness.p_value,
        log_likelihood=finding.height,
        shots=len(runs[0].rows),
        cycles=records.cycles,
        control_shots=len(runs[1].rows) if controlled else 0,
        source=str(records.origin),
        notes=remarks,
        engine=engine,
        device=device,
    )


def _effects(spans: Mapping[str, Span], engine: BaseEngine) -> dict[str, Effect]:
    ideal = dict.fromkeys(PARAMETERS, 0.0) | {"p_jump": engine.p_jump, "recorded_lazy": engine.p_lazy}
    departs = [name in spans and spans[name].rules_out(ideal[name]) for name in PARAMETERS]
    return {
        name: Effect(any(departs[place] for place in places), spans[f"cost of {name}"].published())
        for name, places in EFFECTS.items()
        if f"cost of {name}" in spans
    }


def _over_rotation(p_jump: Span, engine: BaseEngine) -> Span:
    if not engine.theta:
        return Span(0.0, -1.0, math.inf, fixed=False)
    return p_jump.mapped(lambda chance: rotation_angle(chance) / engine.theta - 1)


def _recorded(records: Records) -> tuple[Estimate, Estimate]:
    """The mean work of a shot, and the share of lazy cycles."""
    sums, squares = np.zeros(2), np.zeros(2)
    for piece in in_pieces(records):
        by_shot = np.array([piece.work()[:, -1], piece.lazy.mean(axis=1)])
        sums, squares = sums + by_shot.sum(axis=1), squares + (by_shot**2).sum(axis=1)
    means = sums / records.shots
    spread = np.sqrt(np.maximum(squares / records.shots - means**2, 0.0) / (records.shots - 1 or math.nan))
    both = Estimate(means, spread)
    return both[0], both[1]
