"""The variance of the work, found by joining segments of a trajectory that double in length.

The closed form subtracts terms of size t/D³. The law of total variance only adds terms that are not negative.
So it keeps its digits everywhere, and a result that is certain has a variance of exactly 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.theory.arguments import Array
from qengine.theory.chain import MINUS, PLUS, STATES, STEPS, Chain

# So many times are handled at once, which keeps the working arrays in the processor's cache.
_TIMES_AT_ONCE = 8192


class _Segments(NamedTuple):
    """Segments of several lengths. Each array has the axes (first state, last state, length)."""

    #: The probability of the last state, given the first.
    probability: Array
    #: The mean of the work, given both states.
    mean: Array
    #: The variance of the work, given both states.
    variance: Array

    def between(self, first: int, last: int) -> "_Segments":
        """Return the entries for one pair of states."""
        return _Segments(self.probability[first, last], self.mean[first, last], self.variance[first, last])


def variance_at(chain: Chain, t: NDArray[np.int64]) -> Array:
    """Return the variance of the work after t cycles from "+", in quanta² and in the shape of `t`."""
    one_cycle = _one_cycle(chain)
    times = t.ravel()
    variance = np.empty(times.size)
    for first in range(0, times.size, _TIMES_AT_ONCE):
        batch = slice(first, first + _TIMES_AT_ONCE)
        segments = _segments(one_cycle, times[batch])
        variance[batch] = _either(segments.between(PLUS, PLUS), segments.between(PLUS, MINUS)).variance
    return variance.reshape(t.shape)


def _one_cycle(chain: Chain) -> _Segments:
    cycle = _Segments(np.zeros((2, 2, 1)), np.zeros((2, 2, 1)), np.zeros((2, 2, 1)))
    for before in STATES:
        for after in STATES:
            down, flat, up = [chain.weights[step][before][after] for step in STEPS]
            weight = down + flat + up
            if weight:
                cycle.probability[before, after] = weight / chain.total
                cycle.mean[before, after] = (up - down) / weight
                cycle.variance[before, after] = ((up + down) * weight - (up - down) ** 2) / weight**2
    return cycle


def _segments(one_cycle: _Segments, lengths: NDArray[np.int64]) -> _Segments:
    """Return the segments of these lengths. Each is two halves, and one more cycle if its length is odd."""
    if lengths.max() <= 1:
        probability = np.where(lengths, one_cycle.probability, np.eye(2)[..., None])
        return _Segments(probability, lengths * one_cycle.mean, lengths * one_cycle.variance)
    if lengths.size == 1:
        half = _segments(one_cycle, lengths // 2)
        even = _join(half, half)
        return _join(even, one_cycle) if lengths[0] % 2 else even
    half_lengths, index_of_half = np.unique(lengths // 2, return_inverse=True)
    half = _segments(one_cycle, half_lengths)
    even = _join(half, half)
    odd = _join(even, one_cycle)
    # The odd segments are listed after all the even ones.
    index = index_of_half + (lengths % 2) * half_lengths.size
    fields = [np.concatenate(pair, axis=-1).take(index, axis=-1) for pair in zip(even, odd, strict=True)]
    return _Segments(*fields)


def _join(early: _Segments, late: _Segments) -> _Segments:
    """Return one segment followed by another. Given the state between them, the two are independent."""

    def through(state: int) -> _Segments:
        return _Segments(
            early.probability[:, state, None] * late.probability[state],
            early.mean[:, state, None] + late.mean[state],
            early.variance[:, state, None] + late.variance[state],
        )

    probability, mean, variance = _either(through(PLUS), through(MINUS))
    # Without this, the rounding error in the total probability would double with the length.
    return _Segments(probability / probability.sum(axis=1, keepdims=True), mean, variance)


def _either(x: _Segments, y: _Segments) -> _Segments:
    """Return the union of two events that exclude each other. With p and q their shares of it,

    variance = p·Var_x + q·Var_y + p·q·(mean_x − mean_y)².
    """
    probability = x.probability + y.probability
    divisor = np.where(probability > 0, probability, 1.0)
    p = x.probability / divisor
    q = y.probability / divisor
    mean = p * x.mean + q * y.mean
    variance = p * x.variance + q * y.variance + p * q * (x.mean - y.mean) ** 2
    return _Segments(probability, mean, variance)
