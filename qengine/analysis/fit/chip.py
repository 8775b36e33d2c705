"""Everything that a set of shots says about one chip: its parameters, the work, the costs and the tests."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qengine.analysis.fit.allowances import pulse_allowance
from qengine.analysis.fit.ambiguity import Ambiguity, find_ambiguities
from qengine.analysis.fit.ancilla import LazinessCounts
from qengine.analysis.fit.ancilla_pairs import errors_come_in_pairs, work_bias
from qengine.analysis.fit.costs import fault_costs, parameters_of
from qengine.analysis.fit.drift import PeriodScores
from qengine.analysis.fit.goodness import Goodness
from qengine.analysis.fit.likelihood.likelihood import Likelihood
from qengine.analysis.fit.model.fit_model import WorkDefinition
from qengine.analysis.fit.quantities import gaps_of, quantities_of
from qengine.analysis.fit.search.alternatives import Alternatives, explore_alternatives
from qengine.analysis.fit.search.multistart import find_maximum
from qengine.analysis.fit.search.optimiser import Evaluation, Quantity
from qengine.analysis.fit.search.profile import ConfidenceRegion
from qengine.analysis.fit.search.selection import RANDOM_OUTCOMES_SAMPLE
from qengine.analysis.fit.span import Interval, Span
from qengine.analysis.verdict.significance import LEVEL
from qengine.devices.parameters import OPTIONAL, PARAMETERS
from qengine.model.instrument import Array

# Below the first p-value the scatter between periods widens an interval. Below the second it is reported as
# drift.
_WIDENING_LEVEL = 0.02
_DRIFT_LEVEL = 1e-4
# A model whose p-value on a sample is below this is not tested on all the shots.
_CLEAR_REJECTION = 1e-6
_FEWEST_CYCLES_FOR_A_PARABOLA = 400_000
# No optional fault changes what the records say about this parameter.
_COUNTED_DIRECTLY = "recorded_lazy"


@dataclass(frozen=True)
class ChipFit:
    """The fit of one lane, or of several that are taken for one chip."""

    #: All the parameters, at the maximum of the selected model.
    values: dict[str, float]
    #: The counts of lazy cycles, if the laziness depends on more than `recorded_lazy`.
    laziness: LazinessCounts | None
    #: The log-likelihood at the maximum.
    log_likelihood: float
    #: The free parameters, `true_work`, and `missing_work` if the engine has such a term.
    spans: dict[str, Span]
    #: The cost of each kind of fault, in quanta.
    costs: dict[str, Span]
    #: The factor by which each span was widened, for the scatter between the periods of the run.
    widenings: dict[str, float]
    #: The tests of the model.
    goodness: Goodness
    #: The parameters that change in the course of the run.
    drifting: tuple[str, ...]
    #: Whether the outcomes may be purely random, so that hardly anything is identifiable.
    random_outcomes: bool
    #: The pairs of faults that the shots cannot distinguish.
    ambiguities: tuple[Ambiguity, ...]

    @property
    def optional(self) -> list[str]:
        """The optional faults that were selected."""
        return [name for name in OPTIONAL if name in self.spans]


def fit_chip(
    region: ConfidenceRegion,
    quantum: float | None,
    laziness: LazinessCounts | None,
    *,
    several_lanes: bool = False,
    one_of_many: bool = False,
) -> ChipFit:
    """Return the intervals, costs and tests for a model whose maximum has been found.

    Args:
        region: The confidence region of the selected model.
        quantum: The unit of the work, in units of ħω. None stands for the quantum of the fitted angle.
        laziness: The counts of lazy cycles, if the laziness depends on more than `recorded_lazy`.
        several_lanes: Whether the shots come from several lanes. Those may be correlated, so any scatter
            between periods then widens the intervals, significant or not.
        one_of_many: Whether this is one lane of many. If it has enough shots, the ends that the
            quadratic approximation gives well are then not searched, as in a large run.
    """
    all_shots = region
    region = _on_sample_if_random(region)
    model = region.likelihood.model
    if "recorded_lazy" not in model.free:
        laziness = None
    offsets = laziness.offsets if laziness else model.ideal_offsets
    quantities = quantities_of(model, quantum, offsets)
    periods = PeriodScores(region.likelihood, region.best.parameters)
    region.best = replace(region.best, information=periods.information)

    is_large_lane = one_of_many and region.likelihood.cycles >= _FEWEST_CYCLES_FOR_A_PARABOLA
    quick = is_large_lane or region.likelihood.is_large
    spans = _profile_spans(region, quantities, quick=quick)
    best = region.best.parameters
    identifiable = np.array([spans[name].fixed for name in model.free])
    interior = identifiable & (best > model.bounds.lower) & (best < model.bounds.upper)
    # A fault that hardly shows was fitted to events that are too rare for the tests of goodness to count.
    clearly_nonzero = np.array([spans[name].differs_from(0) for name in model.free])
    fitted_parameters = int((interior & clearly_nonzero).sum())

    alternatives = None
    wanted = _worth_extending(spans, quantities)
    if wanted and (model.controlled or not region.random_outcomes):
        alternatives = explore_alternatives(
            region, wanted, partial(quantities_of, quantum=quantum, offsets=offsets), quick=quick
        )
        spans |= {name: replace(spans[name], interval=ends) for name, ends in alternatives.intervals.items()}
    ambiguities = find_ambiguities(model, spans, alternatives) if alternatives else ()

    widenings = {}
    drifting = []
    for name, quantity in quantities.items():
        dispersion = periods.dispersion(quantity.at(best).gradient, interior)
        may_drift = name in PARAMETERS and PARAMETERS[name].may_drift
        if may_drift and spans[name].fixed and dispersion.p_value < _DRIFT_LEVEL:
            drifting.append(name)
        widenings[name] = 1.0
        if several_lanes or dispersion.p_value < _WIDENING_LEVEL:
            widenings[name] = math.sqrt(max(dispersion.variance_ratio, 1.0))
        span = spans[name]
        if span.interval.width > quantity.widest:
            span = replace(span, fixed=False)
        spans[name] = span.widened(widenings[name]).clipped(quantity.bounds)

    goodness = _test_model(region, alternatives, laziness, fitted_parameters)
    if laziness and model.schedule is None and errors_come_in_pairs(goodness.observed):
        bias = work_bias(region.likelihood.runs[0], spans["p_jump"].value)
        work = spans["true_work"]
        spans["true_work"] = replace(work, interval=work.interval.extended(bias, bias))
    if model.engine.twirled and model.controlled:  # without a control, flips pass for an error of the angle
        definition = WorkDefinition(
            gaps_of(model.engine, model.engine.counted_energy.weights), quantum, offsets
        )
        work = spans["true_work"]
        allowance = pulse_allowance(model, best, definition)
        spans["true_work"] = replace(work, interval=work.interval.extended(*allowance))

    return ChipFit(
        values=model.values(best),
        laziness=laziness,
        log_likelihood=all_shots.best.log_likelihood + (laziness.log_likelihood_gain if laziness else 0.0),
        spans=spans,
        costs=fault_costs(region, alternatives, spans, quantum, laziness),
        widenings=widenings,
        goodness=goodness,
        drifting=tuple(drifting),
        random_outcomes=bool(region.random_outcomes),
        ambiguities=ambiguities,
    )


def is_significant(effect: str, spans: Mapping[str, Span], ideal: Mapping[str, float] | None = None) -> bool:
    """Return whether a kind of fault is significant at 3σ in the selected model.

    Args:
        effect: The kind of fault.
        spans: The fitted parameters. An optional one is among them only if it is significant.
        ideal: The value of each parameter without the fault, by default 0.
    """
    for name in parameters_of(effect, spans):
        if name in OPTIONAL or spans[name].differs_from(ideal[name] if ideal else 0.0):
            return True
    return False


def _on_sample_if_random(region: ConfidenceRegion) -> ConfidenceRegion:
    if not region.random_outcomes:
        return region
    sample = region.likelihood.subsample(RANDOM_OUTCOMES_SAMPLE)
    if sample is region.likelihood:
        return region
    random_outcomes = Evaluation.at(sample, region.random_outcomes.parameters)
    return ConfidenceRegion(sample, find_maximum(sample).inside, random_outcomes)


def _profile_spans(
    region: ConfidenceRegion, quantities: Mapping[str, Quantity], *, quick: bool
) -> dict[str, Span]:
    """Return each quantity with its interval in the selected model."""

    def span_of(name: str, interval: Interval) -> Span:
        quantity = quantities[name]
        value = quantity.value(region.best)
        fixed = interval.width <= quantity.widest and not region.is_flat(quantity, interval)
        return Span.of(value, interval.including(value), fixed=fixed)

    others = dict(quantities)
    leakage_return = others.pop("leakage_return")
    intervals = region.intervals(others, region.parabolic_ends(others) if quick else None)
    spans = {name: span_of(name, interval) for name, interval in intervals.items()}
    # Leaks that may not exist have no duration to search for.
    interval = leakage_return.bounds
    if is_significant("leakage", spans):
        interval = region.intervals({"leakage_return": leakage_return})["leakage_return"]
    return spans | {"leakage_return": span_of("leakage_return", interval)}


def _worth_extending(spans: Mapping[str, Span], quantities: Mapping[str, Quantity]) -> dict[str, Interval]:
    """Return the intervals that other faults could widen."""
    return {
        name: span.statistical
        for name, span in spans.items()
        if name != _COUNTED_DIRECTLY and span.statistical != quantities[name].bounds
    }


def _test_model(
    region: ConfidenceRegion,
    alternatives: Alternatives | None,
    laziness: LazinessCounts | None,
    fitted_parameters: int,
) -> Goodness:
    """Return the tests of the selected model or, if only the full model passes them, those of the full model.

    The intervals rest on the full model, so a fault that is real but too small to be selected does not void
    them.
    """
    goodness = _goodness(region.likelihood, region.best.parameters, laziness, fitted_parameters)
    if alternatives is None or not goodness.p_value < LEVEL:
        return goodness
    is_omitted = ~np.isin(alternatives.likelihood.model.free, region.likelihood.model.free)
    fitted_parameters += int(np.count_nonzero(alternatives.best.parameters[is_omitted]))
    point = alternatives.best.parameters
    sample = alternatives.likelihood.precise_sample()
    is_smaller = sample is not alternatives.likelihood
    if is_smaller and _goodness(sample, point, laziness, fitted_parameters).p_value < _CLEAR_REJECTION:
        return goodness  # all the shots would reject it too
    of_full_model = _goodness(alternatives.likelihood, point, laziness, fitted_parameters)
    return of_full_model if of_full_model.p_value >= LEVEL else goodness


def _goodness(
    likelihood: Likelihood, point: Array, laziness: LazinessCounts | None, fitted_parameters: int
) -> Goodness:
    model = likelihood.model
    if model.schedule is not None:
        return _goodness_given_laziness(likelihood, point, fitted_parameters)
    if not laziness:
        cases = model.with_offsets(point, model.ideal_offsets)
        return Goodness.of(likelihood, cases, fitted_parameters=fitted_parameters)
    cases = model.with_offsets(point, laziness.offsets)
    goodness = Goodness.of(likelihood, cases, fitted_parameters=fitted_parameters + 2)
    if errors_come_in_pairs(goodness.observed):
        return _goodness_given_laziness(likelihood, point, fitted_parameters)
    return goodness


def _goodness_given_laziness(likelihood: Likelihood, point: Array, fitted_parameters: int) -> Goodness:
    """Return the tests of the outcomes alone, in which the laziness uses no degree of freedom.

    They serve where the ancilla's errors come in pairs, which no short memory describes: on a schedule, and
    near p_lazy = 0 and 1.
    """
    # The offsets are clipped, so these give a laziness of exactly 0 and 1.
    attentive_and_lazy = likelihood.model.with_offsets(point, np.array([-1.0, 1.0]))
    return Goodness.of(likelihood, attentive_and_lazy, fitted_parameters=fitted_parameters - 1)
