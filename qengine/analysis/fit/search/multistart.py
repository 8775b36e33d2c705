"""The highest maximum of the log-likelihood ℓ, from several starting points.

1. On a small sample of the shots, maximise ℓ from the parameters of a good chip. If the result is a quiet
   chip with precise parameters, it is the only maximum. Otherwise also start from a poor chip, and from both
   with p_jump replaced by 1 − p_jump.
2. Refine the high maxima on a larger sample, and then on all the shots.
3. If the leakage is not clearly above 0, start once more with the other duration of a leak.

Alongside, it keeps the best point with p_jump = 1/2, for as long as that fits nearly as well as the maximum.
The outcomes may then be purely random, and `ConfidenceRegion` is wider.

The lanes of a chip resemble each other. So in a run with many, `find_maximum_near` skips steps 1 and 2.
"""

import itertools
import math
from collections.abc import Iterable, Mapping

import numpy as np

from qengine.analysis.fit.likelihood.likelihood import Likelihood
from qengine.analysis.fit.search.optimiser import Evaluation, Penalty, Quantity, maximise
from qengine.analysis.fit.search.profile import ConfidenceRegion
from qengine.devices.parameters import PARAMETERS
from qengine.errors import NotApplicableError
from qengine.model.instrument import Array

#: Typical values of all the parameters on a good chip.
GOOD_CHIP = {name: row.good for name, row in PARAMETERS.items()}
_POOR_CHIP = {name: row.poor for name, row in PARAMETERS.items()}
#: On purely random outcomes, fitting the noise gains this much log-likelihood about once in 10⁵ runs.
GAIN_FROM_NOISE = 17

# The sizes of the two samples, in cycles.
_SMALL_SAMPLE = 30_000
_LARGE_SAMPLE = 400_000
# A parameter with a larger standard error is not determined by the correlations between outcomes.
_LARGE_STDERR = 0.1
# A chip is quiet if each kind of noise has a smaller probability than this.
_QUIET = 0.2
# A sample's maxima are refined if their log-likelihood is within this of the highest,
_WORTH_REFINING = 10
# and if they differ from every higher one by this much in some parameter.
_DISTINCT = 0.1
# Values of leakage_return. Above the last of them a leak counts as brief.
_LASTING_LEAK = 0.02
_BRIEF_LEAK = 0.45
_BRIEF_ABOVE = 0.2


def find_maximum(likelihood: Likelihood) -> ConfidenceRegion:
    """Return the 95% confidence region around the highest maximum.

    Raises:
        NotApplicableError: If the records are impossible at every starting point.
    """
    samples = [likelihood.subsample(_SMALL_SAMPLE), likelihood.subsample(_LARGE_SAMPLE), likelihood]
    samples = list(dict.fromkeys(samples))  # a small run is its own sample
    maxima, random_outcomes = _initial_maxima(samples[0])
    for smaller, larger in itertools.pairwise(samples):
        promising = _worth_refining(maxima, smaller.model.free)
        maxima = local_maxima(
            larger, [_start_inside(larger, point.parameters, smaller) for point in promising]
        )
        if random_outcomes:
            start = _start_inside(larger, random_outcomes.parameters, smaller)
            random_outcomes = _fit_random_outcomes(larger, start, maxima)
    if not maxima:
        raise NotApplicableError("these records are impossible for this engine, whatever its parameters")
    if random_outcomes:
        return ConfidenceRegion(likelihood, maxima, random_outcomes)
    return ConfidenceRegion(likelihood, with_other_leak_duration(likelihood, maxima))


def typical_values(likelihood: Likelihood) -> dict[str, float]:
    """Return the parameters that best explain a sample of the shots, as a guess for `find_maximum_near`."""
    sample = likelihood.subsample(_LARGE_SAMPLE)
    return likelihood.model.values(find_maximum(sample).best.parameters)


def find_maximum_near(likelihood: Likelihood, guess: Mapping[str, float]) -> ConfidenceRegion:
    """Return `find_maximum(likelihood)`, without its samples if a guess leads to a quiet and precise chip."""
    sample = likelihood.subsample(_SMALL_SAMPLE)
    start = _start_inside(likelihood, likelihood.model.point(guess), sample)
    maxima = local_maxima(likelihood, [start])
    if maxima and _is_quiet_and_precise(sample, maxima[0]):
        return ConfidenceRegion(likelihood, with_other_leak_duration(likelihood, maxima))
    return find_maximum(likelihood)


def local_maxima(likelihood: Likelihood, starts: Iterable[Evaluation]) -> list[Evaluation]:
    """Return the distinct local maxima that these starting points lead to, the highest first."""
    maxima = [maximise(likelihood, start) for start in starts if start.log_likelihood > -math.inf]
    maxima.sort(key=lambda point: -point.log_likelihood)
    distinct = []
    for rank, point in enumerate(maxima):
        if not any(_is_same_maximum(point, higher) for higher in maxima[:rank]):
            distinct.append(point)
    return distinct


def maxima_from_values(likelihood: Likelihood, starts: Iterable[Mapping[str, float]]) -> list[Evaluation]:
    """Return `local_maxima` for starting points that are given by name.

    If a record is impossible at all of them, they are first moved off the bounds.
    """
    model = likelihood.model
    points = [np.minimum(model.point(start), model.bounds.upper) for start in starts]
    maxima = local_maxima(likelihood, [starting_point(likelihood, point) for point in points])
    if maxima:
        return maxima
    return local_maxima(likelihood, [_start_inside(likelihood, point, likelihood) for point in points])


def starting_point(likelihood: Likelihood, parameters: Array) -> Evaluation:
    """Return an evaluation with the information of a sample, scaled up. That is enough for a start."""
    information = likelihood.information_from(likelihood.subsample(_LARGE_SAMPLE), parameters)
    log_likelihood, score = likelihood(parameters)
    return Evaluation(parameters, log_likelihood, score, information)


def with_other_leak_duration(likelihood: Likelihood, maxima: list[Evaluation]) -> list[Evaluation]:
    """Return the maxima after step 3. Below 4σ, brief and lasting leaks give separate maxima."""
    best = maxima[0]
    leakage = likelihood.model.free.index("leakage")
    leakage_return = likelihood.model.free.index("leakage_return")
    if _has_clear_leakage(likelihood, best):
        return maxima
    start = best.parameters.copy()
    start[leakage] = min(start[leakage] + 1 / likelihood.cycles, 0.5)
    start[leakage_return] = _LASTING_LEAK if start[leakage_return] > _BRIEF_ABOVE else _BRIEF_LEAK
    return local_maxima(likelihood, [*maxima, starting_point(likelihood, start)])


def _has_clear_leakage(likelihood: Likelihood, point: Evaluation) -> bool:
    """Return whether the leakage is above 4σ or, in a large run, above 6σ with leakage_return held fixed.

    The rate of brief leaks can be traded against their duration, which inflates its standard error.
    """

    def is_above_zero(names: list[str], sigmas: float) -> bool:
        with_these_free = point.restricted(np.isin(likelihood.model.free, names))
        index = names.index("leakage")
        stderr = math.sqrt(abs(with_these_free.covariance[index, index]))
        return bool(with_these_free.parameters[index] > sigmas * stderr)

    free = likelihood.model.free
    if is_above_zero(free, sigmas=4):
        return True
    without_duration = [name for name in free if name != "leakage_return"]
    return likelihood.is_large and is_above_zero(without_duration, sigmas=6)


def _is_same_maximum(point: Evaluation, higher: Evaluation) -> bool:
    """Return whether two points differ by under one standard error, and under 0.05 in each parameter."""
    difference = point.parameters - higher.parameters
    return bool(difference @ higher.information @ difference < 1 and np.abs(difference).max() < 0.05)


def _initial_maxima(likelihood: Likelihood) -> tuple[list[Evaluation], Evaluation | None]:
    """Return the maxima of step 1, and the best point with p_jump = 1/2 if the outcomes may be random."""
    model = likelihood.model

    def both_jump_rates(chip: dict[str, float]) -> list[Array]:
        return [model.point(chip), model.point(chip | {"p_jump": 1 - chip["p_jump"]})]

    likelier, less_likely = sorted(both_jump_rates(GOOD_CHIP), key=lambda start: -likelihood(start).value)
    maxima = local_maxima(likelihood, [Evaluation.at(likelihood, likelier)])
    if maxima and _is_quiet_and_precise(likelihood, maxima[0]):
        return maxima, None

    more_starts = [Evaluation.at(likelihood, start) for start in (less_likely, *both_jump_rates(_POOR_CHIP))]
    maxima = local_maxima(likelihood, [*maxima, *more_starts])
    start = Evaluation.at(likelihood, model.point(GOOD_CHIP | {"p_jump": 0.5}))
    return maxima, _fit_random_outcomes(likelihood, start, maxima)


def is_quiet(values: Mapping[str, float]) -> bool:
    """Return whether these parameters describe a chip with little noise of any kind."""
    return all(value < _QUIET for name, value in values.items() if _is_noise_of_measured_qubit(name))


def _is_quiet_and_precise(likelihood: Likelihood, point: Evaluation) -> bool:
    values = likelihood.model.values(point.parameters)
    stderrs = _stderrs_from_correlations(likelihood, point)
    far_from_random = abs(values["p_jump"] - 0.5) > 10 * stderrs.get("p_jump", 0.0)
    return is_quiet(values) and max(stderrs.values()) < _LARGE_STDERR and far_from_random


def _is_noise_of_measured_qubit(name: str) -> bool:
    row = PARAMETERS[name]
    is_noise = row.effect not in ("", "over_rotation", "ancilla", "two_qubit_gate_error")
    return is_noise and row.of_energy_qubit is not False and not row.of_leaked


def _stderrs_from_correlations(likelihood: Likelihood, point: Evaluation) -> dict[str, float]:
    """Return the standard errors of the parameters that only the correlations between outcomes determine."""
    variances = point.refreshed(likelihood).covariance.diagonal()
    return {
        name: math.sqrt(abs(variance))
        for name, variance in zip(likelihood.model.free, variances, strict=True)
        if PARAMETERS[name].needs_memory
    }


def _worth_refining(maxima: list[Evaluation], free: list[str]) -> list[Evaluation]:
    """Return the high maxima. Two that differ only in leaks, of which a sample has few, count as one."""
    compared = [PARAMETERS[name].needs_memory for name in free]
    kept: list[Evaluation] = []
    for point in maxima:
        is_high = point.log_likelihood > maxima[0].log_likelihood - _WORTH_REFINING
        differences = [np.abs(point.parameters - other.parameters)[compared].max() for other in kept]
        if is_high and all(difference > _DISTINCT for difference in differences):
            kept.append(point)
    return kept


def _start_inside(likelihood: Likelihood, parameters: Array, sample: Likelihood) -> Evaluation:
    """Return a start off the bounds. At a sample's maximum, a record outside the sample may be impossible."""
    margin = 1 / sample.cycles
    return starting_point(likelihood, likelihood.model.bounds.clip(parameters, margin))


def _fit_random_outcomes(
    likelihood: Likelihood, start: Evaluation, maxima: list[Evaluation]
) -> Evaluation | None:
    """Return the best point with p_jump = 1/2, unless it fits poorly or its parameters are identifiable."""
    model = likelihood.model
    if not maxima or "p_jump" not in model.free:
        return None
    p_jump = Quantity.parameter(model.free.index("p_jump"), model.bounds)
    penalty = Penalty(p_jump, target=0.5, stiffness=1e4 * likelihood.cycles)
    point = maximise(likelihood, start, penalty, tolerance=0.1)
    fits_nearly_as_well = point.log_likelihood > maxima[0].log_likelihood - GAIN_FROM_NOISE
    if fits_nearly_as_well and max(_stderrs_from_correlations(likelihood, point).values()) > _LARGE_STDERR:
        return point
    return None
