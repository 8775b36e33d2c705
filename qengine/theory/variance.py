"""The variance of the work, by joining runs of cycles that double in length.

The closed form subtracts terms of size t/D³. The law of total variance only adds terms that are not
negative, so it keeps its digits everywhere, and a certain result has a variance of exactly 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.theory.arguments import Array
from qengine.theory.chain import MINUS, PLUS, STATES, STEPS, Chain

# Times handled at once, which keeps the working arrays in the cache.
_CHUNK = 8192


class _Runs(NamedTuple):
    """Runs of several lengths, indexed [first state, last state, length].

    `mean` and `variance` are those of the work, given both states.
    """

    probability: Array
    mean: Array
    variance: Array


def variance_at(chain: Chain, t: NDArray[np.int64]) -> Array:
    one, times = _one_cycle(chain), t.ravel()
    variance = np.empty(times.size)
    for first in range(0, times.size, _CHUNK):
        runs = _runs_of(one, times[first : first + _CHUNK])
        endings = (_Runs(*(part[PLUS, last] for part in runs)) for last in STATES)
        variance[first : first + _CHUNK] = _either(*endings).variance
    return variance.reshape(t.shape)


def _one_cycle(chain: Chain) -> _Runs:
    run = np.zeros((3, 2, 2, 1))
    for before in STATES:
        for after in STATES:
            down, flat, up = (chain.weights[step][before][after] for step in STEPS)
            if weight := down + flat + up:
                variance = ((up + down) * weight - (up - down) ** 2) / weight**2
                run[:, before, after, 0] = weight / chain.total, (up - down) / weight, variance
    return _Runs(*run)


def _runs_of(one: _Runs, lengths: NDArray[np.int64]) -> _Runs:
    if lengths.max() <= 1:
        probability = np.where(lengths, one.probability, np.eye(2)[..., None])
        return _Runs(probability, lengths * one.mean, lengths * one.variance)
    if lengths.size == 1:
        half = _runs_of(one, lengths // 2)
        return _join(_join(half, half), one) if lengths[0] % 2 else _join(half, half)
    halves, position = np.unique(lengths // 2, return_inverse=True)
    half = _runs_of(one, halves)
    even = _join(half, half)
    odd = _join(even, one)
    position += lengths % 2 * halves.size
    return _Runs(*(np.concatenate(pair, axis=-1).take(position, -1) for pair in zip(even, odd, strict=True)))


def _join(early: _Runs, late: _Runs) -> _Runs:
    def through(state: int) -> _Runs:
        return _Runs(
            early.probability[:, state, None] * late.probability[state],
            early.mean[:, state, None] + late.mean[state],
            early.variance[:, state, None] + late.variance[state],
        )

    probability, mean, variance = _either(through(PLUS), through(MINUS))
    # Without this, the rounding error in the total probability would double with the length.
    return _Runs(probability / probability.sum(axis=1, keepdims=True), mean, variance)


def _either(x: _Runs, y: _Runs) -> _Runs:
    """The union of two events that exclude each other."""
    probability = x.probability + y.probability
    divisor = np.where(probability > 0, probability, 1.0)
    p, q = x.probability / divisor, y.probability / divisor
    variance = p * x.variance + q * y.variance + p * q * (x.mean - y.mean) ** 2
    return _Runs(probability, p * x.mean + q * y.mean, variance)
