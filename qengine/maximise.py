"""Maxima of many functions of one variable at once, for the theory and the compiled model."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
# This many steps shrink a bracket by a factor of 4e-14.
_LEGENDRE_STEPS = 64
# A function that rises by more than this over the last tenth of its range is taken to be unbounded.
_LEAST_RISE = 1e-9


def peak(function: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """Return the argument at which each entry of a function is largest, by golden-section search.

    It assumes that each entry has a single maximum between its bounds.

    Args:
        function: Maps an array of arguments to an array of values of the same shape, entry by entry.
        low: The lower bound of each argument.
        high: The upper bound of each argument, of the same shape.
        steps: The number of steps. Each shrinks the bracket by a factor of 0.618.

    Returns:
        The argument of each maximum, of the shape of `low`.

    >>> peak(lambda x: -((x - [1, 2]) ** 2), np.zeros(2), np.full(2, 5.0), 40).round(6).tolist()
    [1.0, 2.0]
    """
    # `best` lies between the two ends of the bracket, and the next trial goes on its wider side.
    near_end = low
    far_end = high
    best = high - _GOLDEN_RATIO * (high - low)
    best_value = function(best)
    for _ in range(steps):
        trial = far_end - _GOLDEN_RATIO * (far_end - best)
        trial_value = function(trial)
        improved = trial_value > best_value
        far_end = np.where(improved, far_end, near_end)
        near_end = np.where(improved, best, trial)
        best = np.where(improved, trial, best)
        best_value = np.maximum(trial_value, best_value)
    return best


def legendre(cumulant: Callable[[Array], Array], x: Array, reach: float) -> Array:
    """Return the Legendre transform of a cumulant generating function Λ.

        I(x) = sup over s of (s·x − Λ(s))

    It assumes that Λ is convex, with Λ(0) = 0.

    Args:
        cumulant: Λ, which maps an array of s to an array of the same shape.
        x: Where to evaluate the transform, of any shape.
        reach: The largest |s| that is tried.

    Returns:
        I(x), of the shape of `x`. It is infinite where s·x − Λ(s) still grows at |s| = `reach`.
    """

    def objective(s: Array) -> Array:
        return s * x - cumulant(s)

    def still_rises(end: Array) -> NDArray[np.bool_]:
        return objective(end) - objective(end * 0.9) > _LEAST_RISE

    limit = np.full(x.shape, reach)
    unbounded = still_rises(-limit) | still_rises(limit)
    supremum = objective(peak(objective, -limit, limit, _LEGENDRE_STEPS))
    return np.where(unbounded, np.inf, np.maximum(supremum, 0.0))
