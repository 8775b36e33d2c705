"""Whether the fitted model explains the records.

In each cycle the model gives the chances of the next symbol, given the shot so far. The symbols seen,
less those chances, add up to a martingale, whose sums over different contexts are uncorrelated. So
they make a χ² statistic, though successive cycles are far from independent.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from qengine.engines.symbols import SYMBOLS
from qengine.kernels import kernel
from qengine.model.instrument import START, Array
from qengine.records.packing import CYCLES_PER_BYTE, Packed

_SEGMENTS = 8
# A symbol is tested in a context if χ² suits its count, or if it came far too often to be chance.
_FEWEST_EXPECTED, _FAR_TOO_OFTEN = 10, 40
#: Each test, and the axes of [shots, cycles, older symbol, previous symbol] that it adds up.
_TESTS = {"memory": (0, 1), "drift within shots": (0, 2), "drift across shots": (1, 2)}


def goodness(packed: Packed, cycles: int, start: Array, maps: Array, *, fitted: int) -> dict[str, float]:
    """The p-value of each test that there are records enough for. `fitted` counts free parameters."""
    contexts = (_SEGMENTS, _SEGMENTS, START + 1, START + 1)
    seen, products = np.zeros((*contexts, SYMBOLS)), np.zeros((*contexts, SYMBOLS, SYMBOLS))
    arrays = map(np.ascontiguousarray, (packed, start, maps))
    _tally(np.arange(cycles) * _SEGMENTS // cycles, *arrays, seen, products)
    found = {}
    for name, axes in _TESTS.items():
        statistic, freedom = _chi_squared(seen.sum(axis=axes), products.sum(axis=axes))
        # Only the contexts of the first test hold nearly all that the fit has used.
        freedom -= fitted if name == "memory" else 0
        if freedom > 0:
            found[name] = float(chdtrc(freedom, statistic))
    return found


def combined(p_values: dict[str, float]) -> float:
    """One p-value for all the tests, by Bonferroni's bound."""
    return min(1.0, len(p_values) * min(p_values.values())) if p_values else math.nan


def _chi_squared(seen: Array, products: Array) -> tuple[float, int]:
    counts, pairs = seen.reshape(-1, SYMBOLS), products.reshape(-1, SYMBOLS, SYMBOLS)
    expected, identity = pairs.sum(axis=2), np.eye(SYMBOLS)
    tested = (expected >= _FEWEST_EXPECTED) | (counts >= _FAR_TOO_OFTEN)
    # The likeliest symbol of a context, pooled with the rare ones, is whatever the others leave.
    tested[np.arange(len(tested)), expected.argmax(axis=1)] = False
    covariance = (expected[:, None] + 1e-9) * identity - pairs
    covariance = np.where(tested[:, None] & tested[:, :, None], covariance, identity)
    excess = ((counts - expected) * tested)[..., None]
    return float((excess * np.linalg.solve(covariance, excess)).sum()), int(tested.sum())


@kernel()
def _tally(
    segments: NDArray[np.int64], packed: Packed, start: Array, maps: Array, seen: Array, products: Array
) -> None:
    """By context: the count of each symbol, and the sum of the products of the chances of any two."""
    size = len(start)
    state, after, chances = np.empty(size), np.empty(size), np.empty(SYMBOLS)
    for shot in range(len(packed)):
        part, older, previous = shot * _SEGMENTS // len(packed), START, START
        for i in range(size):
            state[i] = start[i]
        for t in range(len(segments)):
            symbol = (packed[shot, t // CYCLES_PER_BYTE] >> 2 * (t % CYCLES_PER_BYTE)) % SYMBOLS
            for a in range(SYMBOLS):
                chances[a] = 0.0
                for i in range(size):
                    chances[a] += state[i] * maps[a, i, 0]
            seen[part, segments[t], older, previous, symbol] += 1
            for a in range(SYMBOLS):
                for b in range(SYMBOLS):
                    products[part, segments[t], older, previous, a, b] += chances[a] * chances[b]
            for j in range(size):
                after[j] = 0.0
                for i in range(size):
                    after[j] += state[i] * maps[symbol, i, j]
            for j in range(size):
                state[j] = after[j] / after[0]
            older, previous = previous, symbol
