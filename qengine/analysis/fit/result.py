"""The result of a fit, and its text and tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from qengine.analysis.estimate import Estimate
from qengine.analysis.fit.ambiguity import Ambiguity
from qengine.analysis.fit.notes import ambiguity_note
from qengine.analysis.fit.values import Effect, FittedValue, estimate_text, interval_text
from qengine.analysis.uncertainty import Uncertain, of_shots
from qengine.analysis.verdict.significance import LEVEL
from qengine.analysis.verdict.wording import p_text
from qengine.analysis.work import disagreement
from qengine.devices.device import Device
from qengine.devices.parameters import PARAMETERS
from qengine.display import Answer, Block, Details, Note, Result, Ruling, Table, Text, figure, run_size
from qengine.engines.base import BaseEngine
from qengine.records.identity import ShotSet

#: The parameters that are held at 0 without a control.
NEED_CONTROL = [name for name, row in PARAMETERS.items() if row.needs_control]
_MOST_WARNINGS_SHOWN = 4
_GATE_FLIPS = "The fit counts errors of one-qubit gates as excitation and decay."
_LANE_COLUMNS = ("p_jump", "p0_given_1", "p1_given_0", "decay", "excitation", "leakage", "true_work")


@dataclass(frozen=True, repr=False)
class Fit(Result):
    """The result of `qe.fit`. For several lanes it gives their mean, and `lanes` has the fit of each.

    Each fitted probability is an attribute with a `value`, a `stderr` and an `interval`: `p_jump`,
    `p0_given_1`, `p1_given_0`, `decay`, `excitation`, `leakage` and `leakage_return`. Only a control
    determines `excitation`. `partner_decay` and `two_qubit_gate_error` are None unless the engine has two
    working qubits. The optional faults `leaked_reads_0`, `excited_start`, `leaked_start`, `early_decay`,
    `early_excitation` and `failed_feedback` are None unless they are significant. `tilt`, the angle in
    radians by which the measured basis leaves the equator, is None unless the run was twirled.

    Probabilities are per cycle. `decay` and `excitation` act between the measurement and the feedback,
    `partner_decay` acts on the qubit that is not measured, and `two_qubit_gate_error` on each gate of the
    exchange.

    Quote the intervals. They allow for all the optional faults, significant or not, whereas `stderr` assumes
    that those which are None are absent. A number is not identifiable if its interval is wider than 0.25 (for
    the work, a quarter of its range), or if the likelihood is flat along it. Then `fixed` is False, `value`
    is NaN and `stderr` is infinite. That happens with few shots, with short shots, and for faults that never
    get to act.

    The goodness of fit compares each cycle's record with the model's forecast from the shot so far. Three χ²
    tests sum the differences: by the two previous records, by the position in the shot, and by the position
    in the run.
    """

    _parameters: dict[str, FittedValue | None]
    #: The drive rotates by the engine's θ times 1 + this. With two √X and a virtual RZ, that is a phase
    #: error.
    over_rotation: FittedValue
    #: The ancilla's own probability of being 1. The interval allows for its unknown readout and reset errors.
    p_lazy: FittedValue

    #: The modelled work, which is the mean energy that the drive extracts in a shot, in units of
    #: `work_quantum`.
    true_work: FittedValue
    #: How far the work's interval was extended both ways, in quanta, for the error in the pulses' amplitude
    #: that the calibrated gate error permits. None if no gate error is known, or if the run was twirled and
    #: `amplitude_error` is fitted instead.
    amplitude_allowance: float | None
    #: How many quanta an error of 1% in that amplitude would change the work by. It is 0 for a twirled run.
    work_per_percent: float
    #: A term that `true_work` lacks, per unit of a parameter that the engine was not given, or None.
    missing_work: FittedValue | None
    #: The unit of work, in units of ħω. It is that of the engine's angle, or without a control of the fitted
    #: one.
    work_quantum: float
    #: The mean recorded work of a shot, in quanta.
    inferred_work: Estimate
    #: The share of cycles that were recorded as lazy, which is what the feedback acted on.
    recorded_lazy: Estimate
    #: Each kind of fault, with its significance and its cost. The costs do not add up exactly.
    effects: dict[str, Effect]
    #: The goodness of fit, as the smallest p-value of the tests times their number. NaN if there are too few
    #: shots.
    p_value: float
    #: The share of cycles that would have to change for the model to hold. It does not grow with the run.
    unexplained: FittedValue
    #: The natural logarithm of the likelihood at its maximum.
    log_likelihood: float
    #: The number of shots that were fitted.
    shots: int
    #: The number of cycles in a shot.
    cycles: int
    #: The number of shots of the control that were fitted.
    control_shots: int
    #: Where the records came from.
    source: str
    #: The warnings, and then the assumptions.
    notes: tuple[str, ...]
    #: The notes that are warnings.
    _warnings: tuple[str, ...]
    #: Whether the drive ran as IBM's gates, whose angle is a phase between two fixed pulses.
    _virtual_angle: bool
    #: The engine of the records.
    engine: BaseEngine
    #: The chip on which `engine` behaves as the fitted model does.
    device: Device
    #: The fit of each lane, if there are several.
    lanes: dict[int, Fit] = field(default_factory=dict)
    #: The pairs of faults that the records cannot distinguish. Each has `faults`, the two names, and
    #: `experiment`, which would separate them.
    ambiguities: tuple[Ambiguity, ...] = ()
    #: The measured work of the same run, if it has one.
    _measured: Uncertain | None = None
    #: The relative error of the pulses' amplitude that gives the fitted `tilt`, which is tilt/(π/2). None
    #: unless the run was twirled.
    amplitude_error: FittedValue | None = None

    def __post_init__(self) -> None:
        # The parameter table decides which attributes there are, so they cannot be fields.
        for name, value in self._parameters.items():
            object.__setattr__(self, name, value)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @property
    def consistent(self) -> bool | None:
        """False if the records reject the model, with `p_value` below 0.01. None if it is not tested."""
        return None if math.isnan(self.p_value) else self.p_value >= LEVEL

    def __repr__(self) -> str:
        names = ("p_jump", "p_lazy", "p0_given_1", "p1_given_0", "decay", "true_work")
        figures = ", ".join(f"{name}: {getattr(self, name)}" for name in names)
        return f"<Fit {figures}>"

    def _describe(self) -> Iterator[Block]:
        yield Answer(_headline(self), data=_json_data(self))
        if self._measured is not None:
            yield Text(f"Measured work: {self._measured.summary('quanta')}. It needs no model, so prefer it.")
            yield from disagreement(self._measured, self.true_work)
        control = f" and {self.control_shots:,} control shots" if self.control_shots else ""
        yield Text(f"Fit to {run_size(self.shots, self.cycles)}{control}, {self.source}.")
        if self.consistent is None:
            yield Text(_goodness_sentence(self))
        else:
            yield Ruling(self.consistent, _goodness_sentence(self))
        if any(effect.called_for for effect in self.effects.values()):
            yield _significant_faults_table(self)
        else:
            yield Text(_faults_sentence(self))
        for warning in self._warnings[:_MOST_WARNINGS_SHOWN]:
            yield Note(warning)
        yield Text(_next_step(self))

        yield Details("All estimates", [estimates_table(self)])
        yield Details("All effects", [costs_table(self)], _faults_sentence(self))
        if self.lanes:
            yield _lanes_table(self)
        if len(self._warnings) > _MOST_WARNINGS_SHOWN:
            yield Details("More notes", [Note(warning) for warning in self._warnings[_MOST_WARNINGS_SHOWN:]])
        yield Details("The assumptions", [Text(note) for note in self.notes if note not in self._warnings])


def fit_of_shots(fit: Fit, shots: ShotSet) -> Fit:
    """Return a fit whose estimates know their shots, so that they combine with those of other runs."""

    def known(value: Any) -> Any:
        return value and of_shots(value, shots)

    estimates = {name: known(value) for name, value in vars(fit).items() if isinstance(value, Estimate)}
    return replace(
        fit,
        **{name: value for name, value in estimates.items() if name not in fit._parameters},
        _parameters={name: known(value) for name, value in fit._parameters.items()},
        effects={name: replace(effect, cost=known(effect.cost)) for name, effect in fit.effects.items()},
        lanes={lane: fit_of_shots(of_lane, shots) for lane, of_lane in fit.lanes.items()},
    )


def findings(fit: Fit) -> list[str]:
    """Return two sentences, on the significant faults and on the goodness of fit."""
    return [_faults_sentence(fit), _goodness_sentence(fit)]


def estimates_table(fit: Fit, calibration: Mapping[str, float] | None = None) -> Table:
    """Return the table of all estimates.

    Args:
        fit: The fit.
        calibration: The calibrated value of some parameters, which get a column of their own.
    """
    rows = _estimate_rows(fit)
    header = ["quantity", "estimate", "95% interval", "meaning"]
    if not calibration:
        return Table(rows, header, "")
    header.insert(1, "calibration")
    for row in rows:
        name = row[0]
        row.insert(1, f"{calibration[name]:.4g}" if name in calibration else "")
    return Table(rows, header, _GATE_FLIPS)


def main_fault_sentence(fit: Fit) -> str:
    """Return a sentence on the significant fault that changes the work most."""
    name = _main_fault(fit)
    if name is None:
        return "The fit finds no significant fault."
    subject = "Main fault"
    if fit.consistent is False:
        subject += ", by a noise model that the records reject"
    fault = _effect_label(fit, name)
    parameters = _fitted_parameters(fit, name)
    if parameters:
        fault += f" (fitted as {parameters.removeprefix(f'{name} ')})"

    cost = fit.effects[name].cost
    if not cost.fixed:
        return f"{subject}: {fault}. Its cost is not identifiable."
    if cost.value < 0:
        return f"{subject}: {fault}. Its cost is negative, {cost} quanta, so it adds work."
    return f"{subject}: {fault}. It costs {cost} quanta of the work."


def largest_error_sentence(fit: Fit) -> str:
    """Return a sentence on that same fault, for a chip whose calibration lists it and so is not faulty."""
    name = _main_fault(fit)
    if name is None:
        return "The fit finds no significant error."
    cost = fit.effects[name].cost
    amount = Estimate(abs(cost.value), cost.stderr)
    effect = f"{'adds' if cost.value < 0 else 'costs'} {amount} quanta" if cost.fixed else ""
    if name == "ancilla":
        recorded = f"{fit.recorded_lazy.value:.1%} of the cycles lazy instead of {fit.engine.p_lazy:.1%}"
        consequence = f", and so {effect}" if effect else ""
        return f"Its largest error is the ancilla's, which makes {recorded}{consequence}."
    label = _effect_label(fit, name).replace("_", " ")
    return f"Its largest error is {label}, which {effect or 'has a cost that is not identifiable'}."


def main_fault_cell(fit: Fit) -> str:
    """Return the name and the cost of that fault, for a table."""
    name = _main_fault(fit)
    if name is None:
        return "none significant"
    cost = fit.effects[name].cost
    label = _effect_label(fit, name).replace("_", " ")
    return f"{label} {cost.value:z.2f}" if cost.fixed else label


def warnings_on_the_work(fit: Fit) -> list[str]:
    """Return the warnings of a fit, apart from that on the faults which it cannot distinguish."""
    on_ambiguities = ambiguity_note(fit.ambiguities)
    return [warning for warning in fit._warnings if warning != on_ambiguities]


def _main_fault(fit: Fit) -> str | None:
    """The significant fault with the largest cost of either sign. One of unknown cost comes last."""
    sizes = {}
    for name, effect in fit.effects.items():
        if effect.called_for:
            sizes[name] = abs(effect.cost.value) if effect.cost.fixed else -1.0
    return max(sizes, key=sizes.__getitem__, default=None)


def _json_data(fit: Fit) -> dict[str, object]:
    data = {
        name: value
        for name, value in vars(fit).items()
        if not name.startswith("_") and name not in ("engine", "device")
    }
    data["lanes"] = {str(number): lane for number, lane in fit.lanes.items()}
    data["ambiguities"] = [ambiguity.to_dict() for ambiguity in fit.ambiguities]
    data["notes"] = list(fit.notes)
    data["consistent"] = fit.consistent
    return data


def _headline(fit: Fit) -> str:
    """Return the modelled work and its uncertainty, for the first line."""
    work = fit.true_work
    subject = fit.engine.counted_energy.label("The modelled work of a shot")
    if fit.missing_work:  # the label then ends with an apposition
        subject += ","
    if not work.fixed:
        low, high = work.interval
        extent = f"between {low:.3g} and {high:.3g} quanta"
        return f"{subject} is not identifiable from these records: it lies {extent}."

    amount = f"{estimate_text(work)} quanta"
    interval = f"95% interval {interval_text(work)}"
    if work._ambiguous:
        interval += ", with the faults that the records cannot distinguish"
    amount += f" ({interval})"
    if fit.amplitude_allowance:
        amount += f". The interval includes ± {fit.amplitude_allowance:.2g} for errors in the pulse amplitude"
    elif fit.work_per_percent:
        amount += f". An error of 1% in the pulse amplitude would move it by {fit.work_per_percent:.2g}"

    conditions = []
    if not fit.control_shots:
        conditions.append("there is no excitation")
    if fit.consistent is False:
        conditions.append("the rejected model holds")
    if conditions:
        subject = f"IF {' and '.join(conditions)}, {subject[0].lower()}{subject[1:]}"
    return f"{subject} is {amount}."


def _effect_label(fit: Fit, effect: str) -> str:
    return "phase error" if effect == "over_rotation" and fit._virtual_angle else effect


def _faults_sentence(fit: Fit) -> str:
    significant = [_effect_label(fit, name) for name, effect in fit.effects.items() if effect.called_for]
    return f"Significant faults: {', '.join(significant)}." if significant else "No fault is significant."


def _goodness_sentence(fit: Fit) -> str:
    if fit.consistent is None:
        return "Goodness of fit: not tested, as the records are too few to test it."
    low, high = [f"{figure(100 * end, 2)}%" for end in fit.unexplained.interval]
    if fit.consistent:
        outcome = "is consistent with the records"
        size = f"at most {high} of cycles"
    else:
        outcome = "is REJECTED by the records"
        size = f"{figure(100 * fit.unexplained.value, 2)}% of cycles (95% interval {low} to {high})"
    return f"Goodness of fit: {p_text(fit.p_value)}. The fitted model {outcome}. Left unexplained: {size}."


def _next_step(fit: Fit) -> str:
    if not fit.true_work.fixed and fit.ambiguities:
        return f"Next: fit {fit.ambiguities[0].experiment}."
    if not fit.true_work.fixed or fit.consistent is None:
        return "Next: fit more shots." if fit.control_shots else "Next: fit more shots, run with --control."
    if not fit.consistent:
        advice = "Next: fit single lanes or jobs to find the misfit."
    elif not fit.control_shots:
        advice = "Next: run with --control, which finds an excitation."
    else:
        advice = "Next: --save-device keeps this chip for predictions."
    if fit._measured is None:
        advice += " A run with --measure-work needs no model."
    return advice


def _significant_faults_table(fit: Fit) -> Table:
    rows = []
    for name, effect in fit.effects.items():
        if effect.called_for:
            rows.append([_effect_label(fit, name), str(effect.cost), _fitted_parameters(fit, name)])
    has_excitation = "excitation" in fit.effects and fit.effects["excitation"].called_for
    return Table(
        rows, ("significant fault", "its cost in quanta", "as fitted"), _GATE_FLIPS if has_excitation else ""
    )


def _fitted_parameters(fit: Fit, effect: str) -> str:
    """Return the identifiable parameters of one kind of fault, each with its value."""
    values = {attribute: getattr(fit, attribute).value for attribute in _attributes_of(fit, effect)}
    return ", ".join(
        f"{attribute} {value:.2g}" for attribute, value in values.items() if math.isfinite(value)
    )


def _attributes_of(fit: Fit, effect: str) -> list[str]:
    """Return the attributes of the fit that describe one kind of fault."""
    if effect == "over_rotation":
        return ["over_rotation"]
    if effect == "ancilla":
        return ["recorded_lazy"]
    if effect == "tilt":
        return ["tilt", "amplitude_error"]
    return [name for name, row in PARAMETERS.items() if row.effect == effect and fit._parameters.get(name)]


def costs_table(fit: Fit) -> Table:
    """Return the table of what each kind of fault costs."""
    rows = []
    for name, effect in fit.effects.items():
        significant = "yes" if effect.called_for else "no"
        interval = interval_text(effect.cost) if effect.cost.fixed else ""
        rows.append([_effect_label(fit, name), significant, estimate_text(effect.cost), interval])
    caption = "What each effect costs: the modelled work that a shot would gain without it, in quanta."
    return Table(rows, ("effect", "significant", "cost", "95% interval"), caption)


def _lanes_table(fit: Fit) -> Details:
    names = [name for name in _LANE_COLUMNS if fit.control_shots or name not in NEED_CONTROL]
    rows = []
    for number, lane in fit.lanes.items():
        estimates = [estimate_text(getattr(lane, name)) for name in names]
        rows.append([str(number), *estimates, interval_text(lane.true_work), figure(lane.p_value, 2)])
    caption = "Probabilities are per cycle, and the modelled work is in quanta."
    return Details("Each lane", [Table(rows, ("lane", *names, "its 95% interval", "p"), caption)])


def _estimate_rows(fit: Fit) -> list[list[str]]:
    counted = fit.engine.counted_energy
    meanings = {
        "p_jump": PARAMETERS["p_jump"].meaning,
        "over_rotation": "of the drive, as a share of its angle",
        "p_lazy": "laziness of the ancilla",
    }
    if fit._virtual_angle:
        meanings["over_rotation"] = "an error of the phase between two √X, not of amplitude, as a share of θ"
    meanings |= {name: PARAMETERS[name].meaning for name in fit._parameters}
    meanings["tilt"] = meanings.pop("tilt")  # so that it comes just before the amplitude
    meanings["amplitude_error"] = "of the pulses, as a share, which would give that tilt"
    meanings["true_work"] = counted.label("modelled work of a shot, in quanta")
    meanings["missing_work"] = counted.missing_label("the same")
    if not fit.control_shots:
        meanings["true_work"] += ", IF there is no excitation"

    rows = []
    for name, meaning in meanings.items():
        value = getattr(fit, name)
        if name in NEED_CONTROL and not fit.control_shots:
            rows.append([name, "taken to be 0", "", "only a control run can determine it"])
        elif value is not None:
            rows.append([name, estimate_text(value), interval_text(value), meaning])
    rows.append(["inferred_work", str(fit.inferred_work), "", "recorded work of a shot, in quanta"])
    rows.append(["recorded_lazy", str(fit.recorded_lazy), "", PARAMETERS["recorded_lazy"].meaning])
    return rows
