"""The residual of an observed share, in a form that also holds for rare events."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from qengine.analysis.estimate import Estimate
from qengine.model.instrument import Array

_ROUND_OFF = 1e-12


@np.errstate(all="ignore")
def share_distance(measured: Estimate, predicted: ArrayLike, trials: ArrayLike) -> Array:
    """Return the binomial deviance residual of observed shares, in σ.

        r = sign(f − p) · √(2·N·[f·ln(f/p) + (1 − f)·ln((1 − f)/(1 − p))])
        N = min(f·(1 − f) / stderr², trials)

    Here f is the observed share, p its prediction and N the effective number of independent trials.
    Unlike (f − p) / stderr, r is close to normal for events that are rare or were never seen.

    Args:
        measured: The shares f with their standard errors, of any shape.
        predicted: The probabilities p, which broadcast against them.
        trials: The number of trials. It is used as N where the standard error is 0.

    Returns:
        The residuals, in the shape of `measured`. They are infinite where an impossible event was seen.

    >>> share_distance(Estimate(0.0, 0.0), 0.02, 100).round(2).item()  # none seen, where two were expected
    -2.01
    """
    share = np.asarray(measured.value, float)
    stderr = np.asarray(measured.stderr, float)
    probability = np.clip(np.asarray(predicted, float), 0, 1)

    implied_trials = np.minimum(share * (1 - share) / stderr**2, trials)
    effective_trials = np.where(stderr > 0, implied_trials, trials)
    relative_entropy = rel_entr(share, probability) + rel_entr(1 - share, 1 - probability)
    deviance = 2 * effective_trials * np.maximum(relative_entropy, 0)

    difference = share - probability
    return np.where(np.abs(difference) <= _ROUND_OFF, 0.0, np.sign(difference) * np.sqrt(deviance))
