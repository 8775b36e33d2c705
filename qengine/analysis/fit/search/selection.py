"""The choice of the optional faults that are significant, by likelihood-ratio tests.

With ℓ(S) the maximum of the log-likelihood when the optional faults in the set S are free, a fault f is
significant if

    2 (ℓ(S) − ℓ(S without f)) > c

Here c is the value that χ² with one degree of freedom exceeds with the probability 0.0027 (3σ), divided by
the number of lanes that are tested. S starts with all the optional faults. Each is then dropped in turn
unless it is significant, from the last of the parameter table to the first (backward elimination). A score
test comes first, and usually shows at little cost that no fault will be significant.

The selected model gives the estimates and their standard errors. `alternatives.py` gives the intervals.
"""

from collections.abc import Collection

import numpy as np
from scipy.special import chdtri

from qengine.analysis.fit.likelihood.likelihood import Likelihood
from qengine.analysis.fit.search.multistart import (
    GAIN_FROM_NOISE,
    GOOD_CHIP,
    find_maximum,
    is_quiet,
    maxima_from_values,
    starting_point,
    with_other_leak_duration,
)
from qengine.analysis.fit.search.optimiser import Evaluation, bounded_step
from qengine.analysis.fit.search.profile import ConfidenceRegion
from qengine.devices.parameters import OPTIONAL

#: If the outcomes may be purely random, more cycles than this take long and determine nothing more.
RANDOM_OUTCOMES_SAMPLE = 200_000

_FALSE_ALARM_RATE = 0.0027
# A leak that reads 0, or that is there from the start, can hide completely from a model without either.
_HIDDEN_LEAKS = (
    {"leakage_return": 0.05, "leaked_reads_0": 0.15},
    {"leakage_return": 0.3, "leaked_reads_0": 0.3},
)
_SOME_LEAKAGE = {"leakage": 2e-3, "leaked_start": 0.01}
_CYCLES_OF_SOME_LEAKAGE = 400_000
# Ordinary gates flip up to this share of qubits in a cycle. The model puts those flips in the wait, so in a
# control the ones before the first measurement look like an excited start. That much is not counted as a
# fault.
_EXPLAINED_BY_GATES = {"excited_start": 0.002}

_Values = dict[str, float]


def select_faults(region: ConfidenceRegion, lanes: int = 1) -> ConfidenceRegion:
    """Return the region of the model with the significant faults, or the same object if there is none.

    Args:
        region: The fit so far. Its optional faults are kept without a test.
        lanes: The number of lanes that are tested in all.
    """
    likelihood = region.likelihood
    values = likelihood.model.values(region.best.parameters)
    least_gain = chdtri(1, _FALSE_ALARM_RATE / lanes) / 2
    tested = likelihood
    if region.random_outcomes:
        tested = likelihood.subsample(RANDOM_OUTCOMES_SAMPLE)
        if not likelihood.model.controlled:
            least_gain = max(least_gain, GAIN_FROM_NOISE)
    if likelihood.model.controlled:
        values |= {name: values[name] or limit for name, limit in _EXPLAINED_BY_GATES.items()}

    if not _may_gain(tested, values, least_gain / 2):
        return region
    selected, maxima, full_maximum = _eliminate(tested, values, least_gain)
    if selected == likelihood.model.optional:
        region.full_maximum = full_maximum
        return region
    chosen = likelihood.with_optional(selected)
    if region.random_outcomes:
        return find_maximum(chosen)
    return ConfidenceRegion(
        chosen, with_other_leak_duration(chosen, maxima_from_values(chosen, [values, *maxima]))
    )


def with_flips_of_gates(values: _Values, likelihood: Likelihood) -> _Values:
    """Return these values with the excited start that gates would cause, as a start for the full model.

    From an excited start of 0 a search takes twice as many steps.
    """
    if not likelihood.model.controlled or values["excited_start"]:
        return values
    limit = _EXPLAINED_BY_GATES["excited_start"]
    return values | {"excited_start": min(values["excitation"], limit) or limit}


def starts_with_hidden_leaks(values: _Values, likelihood: Likelihood) -> list[_Values]:
    """Return starting points like these values, with leaks that only the optional faults can describe.

    A large run starts from as many leaks as a smaller one. More would lie far from any maximum, at the end of
    a long search. Heavy noise may be the best imitation of a leak that a model without those faults has, so
    the same leaks are then also tried on a good chip.
    """
    share = _CYCLES_OF_SOME_LEAKAGE / likelihood.cycles if likelihood.is_large else 1.0
    added = {name: share * rate + (1 - share) * values[name] for name, rate in _SOME_LEAKAGE.items()}
    chips = [values] if is_quiet(values) else [values, good_chip_like(values, likelihood)]
    return [chip | leak | added for chip in chips for leak in _HIDDEN_LEAKS]


def good_chip_like(values: _Values, likelihood: Likelihood) -> _Values:
    """Return the parameters of a good chip with the jump probability and the laziness of these.

    Heavy noise distorts the fitted jump probability. The share of "−" in the first cycle then stands in.
    """
    chip = GOOD_CHIP | {name: values[name] for name in ("p_jump", "recorded_lazy")}
    if not is_quiet(values):
        first_outcomes = likelihood.runs[0].rows[:, 0] & 1
        chip["p_jump"] = float((first_outcomes.sum() + 0.5) / (len(first_outcomes) + 1))
    return chip


def _with_faults(likelihood: Likelihood, names: Collection[str]) -> Likelihood:
    """Return the likelihood with these optional faults free, and others as far as gates explain them."""
    limits = {}
    if likelihood.model.controlled:
        limits = {name: limit for name, limit in _EXPLAINED_BY_GATES.items() if name not in names}
    return likelihood.with_optional({*names, *limits}, limits)


def _may_gain(likelihood: Likelihood, values: _Values, least_gain: float) -> bool:
    """Return whether the quadratic approximation predicts this gain from all optional faults."""
    full = _with_faults(likelihood, OPTIONAL)
    current = _with_faults(likelihood, likelihood.model.optional)
    in_current = np.isin(full.model.free, current.model.free)
    points = [full.model.point(values), full.model.point(values | _HIDDEN_LEAKS[0])]

    def predicted_maximum(evaluation: Evaluation, of: Likelihood) -> float:
        return evaluation.log_likelihood + bounded_step(evaluation, of.model.bounds).gain

    def passes(evaluations: list[Evaluation]) -> bool:
        with_all = max(predicted_maximum(evaluation, full) for evaluation in evaluations)
        without = predicted_maximum(evaluations[0].restricted(in_current), current)
        return not with_all < without + least_gain

    # The information of a sample is quick to compute, but may lack the rare events behind a large score.
    evaluations = [starting_point(full, point) for point in points]
    return passes(evaluations) and passes([evaluation.refreshed(full) for evaluation in evaluations])


def _eliminate(
    likelihood: Likelihood, values: _Values, least_gain: float
) -> tuple[list[str], list[_Values], _Values]:
    """Return the faults that survive backward elimination, their model's maxima, and the full model's."""
    already_selected = likelihood.model.optional
    baseline, _ = _maximise(_with_faults(likelihood, already_selected), [values])

    full = _with_faults(likelihood, OPTIONAL)
    selected = full.model.optional
    highest, maxima = _maximise(full, [values, *starts_with_hidden_leaks(values, likelihood)])
    full_maximum = maxima[0]
    for name in reversed(full.model.optional):
        if highest < baseline + least_gain:
            return already_selected, [], full_maximum
        if name in already_selected:
            continue
        remaining = [other for other in selected if other != name]
        if maxima[0][name] == 0:  # the maximum does without it already
            selected = remaining
            continue
        reduced_highest, reduced_maxima = _maximise(
            _with_faults(likelihood, remaining), [values, *maxima[:2]]
        )
        if reduced_highest > highest - least_gain:
            selected = remaining
            highest = reduced_highest
            maxima = reduced_maxima
    return selected, maxima, full_maximum


def _maximise(likelihood: Likelihood, starts: list[_Values]) -> tuple[float, list[_Values]]:
    """Return the highest log-likelihood, and the parameters of each local maximum, the highest first."""
    maxima = maxima_from_values(likelihood, starts)
    return maxima[0].log_likelihood, [likelihood.model.values(point.parameters) for point in maxima]
