"""How often each record occurs in the steady state, from shots that start away from it.

With these frequencies in place of the run's, the estimator gives the steady work per cycle.
"""

import numpy as np

from qengine.analysis.measured.counts import ShotDesign
from qengine.analysis.measured.estimator import as_known_at_the_drive
from qengine.engines.cycle import UNCORRECTED
from qengine.model.instrument import START, Array

# Above this correlation between successive cycles, misreadings would hide much of the transient.
_LONG_MEMORY = 0.5
# A relaxation that takes longer than this many shots is not extrapolated.
_LONGEST_RELAXATION = 2.0


def steady_frequencies(contexts: Array, design: ShotDesign) -> Array:
    """Estimate the frequency of each record in the steady state.

    It assumes that the frequencies relax with one factor λ per cycle, as those of a two-state chain do:
    w(t + 1) − w* = λ (w(t) − w*). The mean of that equation over a shot gives

        w* = w_later + (w_later − w_earlier) λ / (1 − λ),

    where w_later leaves out the first cycle and w_earlier the last. An engine with a period is steady
    over each whole period, and only its last, incomplete one is corrected for. A twirled engine repeats only
    every second cycle, so it takes the same equation for steps of two cycles, with λ².

    Args:
        contexts: The run's cycles, of shape (..., lanes, older, previous, current).
        design: The measuring shot.

    Returns:
        The frequencies w*, of shape (..., lanes, record). They are NaN if the shots are too short.
    """
    if design.period_correction is not None:
        steady = _normalised(contexts.sum(axis=(-3, -2))) + design.period_correction
        return as_known_at_the_drive(steady, design)

    pairs = (
        contexts[..., :START, :, :].sum(axis=-2) if design.twirled else contexts[..., :START, :].sum(axis=-3)
    )
    earlier = _normalised(pairs.sum(axis=-1))
    later = _normalised(pairs.sum(axis=-2))
    relaxation = _relaxation_factor(contexts)
    if design.twirled:
        relaxation = relaxation**2
    settles = 1 - relaxation > (1 + design.twirled) / (_LONGEST_RELAXATION * design.cycles)
    extrapolation = np.where(settles, relaxation / (1 - relaxation), np.nan)
    steady = later + (later - earlier) * extrapolation[..., None, None]
    return as_known_at_the_drive(steady, design)


def _relaxation_factor(contexts: Array) -> Array:
    """Estimate λ for all lanes together, from z(t) = 1 if cycle t leaves the qubit in "−", else 0.

    The regression of z(t) on z(t − 1) gives λ, but misreadings attenuate it. That matters only if the
    memory is long. There z(t − 2) is used as an instrumental variable, which removes the attenuation:

        λ = Cov(z(t), z(t − 2)) / Cov(z(t − 1), z(t − 2))
    """
    transitions = contexts[..., :START, :].sum(axis=-3)
    previous_with_itself = transitions.sum(axis=-1)[..., None] * np.eye(START)
    variance = _covariance(previous_with_itself)
    # Where "−" never occurs, or always, there is no transient.
    regression = np.where(variance > 0, _covariance(transitions) / variance, 0.0)

    triples = contexts[..., :START, :START, :]
    instrumented = _covariance(triples.sum(axis=-2)) / _covariance(triples.sum(axis=-1))
    return np.where(regression > _LONG_MEMORY, instrumented, regression)


def _covariance(pairs: Array) -> Array:
    """Cov(z, z′) within lanes, times the number of pairs, from counts (..., lanes, record, record′)."""
    first_is_minus = pairs[..., UNCORRECTED, :].sum(axis=-1)
    second_is_minus = pairs[..., :, UNCORRECTED].sum(axis=-1)
    if_independent = first_is_minus * second_is_minus / pairs.sum(axis=(-2, -1))
    covariance: Array = (pairs[..., UNCORRECTED, UNCORRECTED] - if_independent).sum(axis=-1)
    return covariance


def _normalised(counts: Array) -> Array:
    frequencies: Array = counts / counts.sum(axis=-1, keepdims=True)
    return frequencies
