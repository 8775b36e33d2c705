"""Maxima of many functions of one variable at once, for the theory and the compiled model alike."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_GOLDEN = (math.sqrt(5) - 1) / 2


def peak(function: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """Where each entry of `function` has its one peak. The bracket shrinks by 0.618 in each step.

    >>> peak(lambda x: -((x - [1, 2]) ** 2), np.zeros(2), np.full(2, 5.0), 40).round(6).tolist()
    [1.0, 2.0]
    """
    # The golden section: `best` lies between `near` and `far`, and the next trial goes on its wider side.
    near, far, best = low, high, high - _GOLDEN * (high - low)
    height = function(best)
    for _ in range(steps):
        trial = far - _GOLDEN * (far - best)
        reached = function(trial)
        better = reached > height
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, height = np.where(better, trial, best), np.maximum(reached, height)
    return best


def legendre(cumulant: Callable[[Array], Array], x: Array, reach: float) -> Array:
    """sup (s·x − Λ(s)) for a convex Λ with Λ(0) = 0. It is inf if it still grows at |s| = `reach`."""

    def gain(s: Array) -> Array:
        return s * x - cumulant(s)

    end = np.full(x.shape, reach)
    unbounded = np.logical_or(*(gain(side * end) - gain(side * end * 0.9) > 1e-9 for side in (-1, 1)))
    return np.where(unbounded, np.inf, np.maximum(gain(peak(gain, -end, end, 64)), 0.0))
