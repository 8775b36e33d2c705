"""The step from the fit of a chip to the published result, with the allowances and the notes."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from qengine.analysis.fit import allowances
from qengine.analysis.fit.chip import ChipFit, is_significant
from qengine.analysis.fit.model.fit_model import ideal_values, schedule_of
from qengine.analysis.fit.notes import assumptions_of, warnings_of
from qengine.analysis.fit.result import NEED_CONTROL, Fit
from qengine.analysis.fit.span import Interval, Span
from qengine.analysis.fit.values import Effect, publish
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.uncertainty import shifted
from qengine.devices.device import Device
from qengine.devices.parameters import PARAMETERS
from qengine.engines.base import BaseEngine, rotation_angle
from qengine.records.records import Records


class ShotCounts(NamedTuple):
    """How many shots of one lane were fitted."""

    #: Those of the run.
    run: int
    #: Those of the control, or 0 without one.
    control: int = 0


def assemble_fit(
    records: Records,
    shots: Mapping[int, ShotCounts],
    chip: ChipFit,
    quantum: float | None,
    device: Device,
    recorded: Statistics,
) -> Fit:
    """Return the result for one lane, or for several together.

    Args:
        records: The run.
        shots: The numbers of fitted shots, by lane.
        chip: The fit of those shots.
        quantum: The unit of the work, in units of ħω. None stands for the quantum of the fitted angle.
        device: The fitted model as a device.
        recorded: The statistics of those shots.
    """
    engine = records.engine
    original_device = records.origin.device
    control_shots = sum(counts.control for counts in shots.values())
    controlled = control_shots > 0

    spans = _with_unfitted_parameters(chip.spans)
    p0_given_1, p1_given_0 = (
        spans[name].value if spans[name].fixed else 0.0 for name in ("p0_given_1", "p1_given_0")
    )
    ancilla_error = allowances.ancilla_allowance(original_device, shots, max(p0_given_1, p1_given_0))
    recorded_lazy = _recorded_laziness(spans.pop("recorded_lazy"), chip, engine)
    spans["p_lazy"] = allowances.ancilla_laziness(recorded_lazy, p0_given_1, p1_given_0, ancilla_error)
    more_work = allowances.work_allowance(original_device, shots, records.cycles)
    # Twirled records show the tilt, so it is fitted, and the interval of the work holds its error already.
    tilt = spans.get("tilt")
    unseen_tilt = 0.0 if tilt else allowances.tilt_allowance(original_device, shots)
    if controlled:
        spans["true_work"] = spans["true_work"].with_intervals(lambda ends: ends.extended(0.0, more_work))

    fitted_engine = engine.replace(p_jump=spans["p_jump"].value)
    if quantum is None:
        quantum = fitted_engine.work_quantum if spans["p_jump"].fixed else math.nan
    reported = {name: span for name, span in spans.items() if controlled or name not in NEED_CONTROL}
    warnings = tuple(warnings_of(chip, reported))
    assumptions = tuple(
        assumptions_of(engine, quantum, ancilla_error, more_work, unseen_tilt, controlled=controlled)
    )

    work = spans["true_work"]
    work_per_radian = 0.0 if tilt else allowances.tilt_factor(fitted_engine) * abs(work.value)
    amplitude_allowance = float(unseen_tilt * work_per_radian)

    values = {name: publish(span) for name, span in spans.items()}
    return Fit(
        _parameters={name: values.get(name) for name in PARAMETERS if name != "recorded_lazy"},
        over_rotation=publish(_over_rotation(spans["p_jump"], engine)),
        p_lazy=values["p_lazy"],
        true_work=shifted(values["true_work"], "pulse amplitude", -amplitude_allowance, amplitude_allowance),
        amplitude_allowance=amplitude_allowance if unseen_tilt else None,
        work_per_percent=float(allowances.TILT_PER_PERCENT * work_per_radian),
        missing_work=values.get("missing_work"),
        unexplained=publish(chip.goodness.unexplained),
        work_quantum=quantum,
        inferred_work=recorded.mean_work[-1],
        recorded_lazy=recorded.p_lazy,
        effects=_effects(chip, engine),
        ambiguities=chip.ambiguities,
        p_value=chip.goodness.p_value,
        log_likelihood=chip.log_likelihood,
        shots=sum(counts.run for counts in shots.values()),
        cycles=records.cycles,
        control_shots=control_shots,
        source=str(records.origin),
        notes=warnings + assumptions,
        _warnings=warnings,
        _virtual_angle=bool(original_device and not original_device.fractional),
        engine=engine,
        device=device,
        amplitude_error=publish(tilt.mapped(lambda angle: angle / (math.pi / 2))) if tilt else None,
    )


def _with_unfitted_parameters(fitted: Mapping[str, Span]) -> dict[str, Span]:
    """Return the spans with every parameter that all engines have, as not identifiable if it was not free."""
    spans = dict(fitted)
    for name, row in PARAMETERS.items():
        needs_two_qubits = row.of_energy_qubit is False or row.effect == "two_qubit_gate_error"
        if not (needs_two_qubits or row.optional or row.needs_twirling):
            spans.setdefault(name, Span.of(0.0, Interval(0.0, row.highest), fixed=False))
    return spans


def _recorded_laziness(fitted: Span, chip: ChipFit, engine: BaseEngine) -> Span:
    """Return the recorded laziness of whole periods. A shot that ends within a period has another share."""
    schedule = schedule_of(engine)
    if schedule is None or not chip.laziness:
        return fitted
    errors = chip.laziness.schedule_errors(schedule)
    of_whole_periods = engine.p_lazy * (1 - errors.p0_given_1) + (1 - engine.p_lazy) * errors.p1_given_0
    shift = of_whole_periods - fitted.value
    return fitted.mapped(lambda share: share + shift)


def _effects(chip: ChipFit, engine: BaseEngine) -> dict[str, Effect]:
    ideal = ideal_values(engine)
    significant = {effect: is_significant(effect, chip.spans, ideal) for effect in chip.costs}
    schedule = schedule_of(engine)
    if schedule is not None and chip.laziness:  # an ideal ancilla never contradicts its schedule
        significant["ancilla"] = any(chip.laziness.schedule_errors(schedule))
    return {effect: Effect(significant[effect], publish(cost)) for effect, cost in chip.costs.items()}


def _over_rotation(p_jump: Span, engine: BaseEngine) -> Span:
    if not engine.theta:
        return Span.of(0.0, Interval(-1.0, math.inf), fixed=False)
    return p_jump.mapped(lambda probability: rotation_angle(probability) / engine.theta - 1)
