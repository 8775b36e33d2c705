"""Two-sided p-values for counts. They are exact, so they hold for few shots and for certain events."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaincc, ndtr

# Past this standard deviation of a cell, the normal law stands in for the sum over all tables.
_NORMAL_FROM = 200.0
_LARGE = 30
_QUANTILES = (0.002, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.998)


def combine(p_values: Sequence[float], tests: int | None = None) -> float:
    """The chance that the smallest of so many p-values is as small as this one (Šidák)."""
    least = min(p_values, default=1.0)
    return 1.0 if least >= 1 else -math.expm1((tests or len(p_values)) * math.log1p(-least)) + 0.0


def binomial(hits: float, trials: float, chance: float) -> float:
    """Counts may be fractions, as they are once divided by an overdispersion."""
    chance = min(max(chance, 0.0), 1.0)
    at_least = betainc(hits, trials - hits + 1, chance) if hits > 0 else 1.0
    at_most = betaincc(hits + 1, trials - hits, chance) if hits < trials else 1.0
    return min(1.0, 2 * float(min(at_least, at_most)))


def fisher(observed: NDArray[np.number], expected: NDArray[np.number]) -> float:
    """Fisher's test that a 2 × 2 table has the odds ratio of the expected one, given its margins."""
    (a, b), (c, d) = np.rint(observed).tolist()
    (e, f), (g, h) = expected.tolist()
    if not (e + f and g + h and e + g and f + h):
        return 1.0  # a row or a column that should not occur is a matter for the test of its rate
    if not (e and f and g and h):
        return 0.0 if observed[expected == 0].any() else 1.0
    low, high = -min(a, d), min(b, c)
    if low == high:
        return 1.0
    log_odds = math.log(e / f) - math.log(g / h)

    # A table with the same margins is this one with some shift added to a and d, and taken from b and c.
    left, right, centre = low, high, 0.0
    while right - left > 0.05:
        centre = (left + right) / 2
        odds = (a + centre + 0.5) * (d + centre + 0.5) / ((b - centre + 0.5) * (c - centre + 0.5))
        left, right = (centre, right) if math.log(odds) < log_odds else (left, centre)
    width = sum(1 / (cell + 0.5) for cell in (a + centre, d + centre, b - centre, c - centre)) ** -0.5
    if width > _NORMAL_FROM:
        return min(1.0, 2 * float(ndtr(-(abs(centre) - 0.5) / width)))
    reach = 12 * width + 40
    shifts = np.arange(max(low, math.floor(centre - reach)), min(high, math.ceil(centre + reach)) + 1)
    # Each table's weight follows from that of the one before.
    ratios = (b + 1 - shifts[1:]) * (c + 1 - shifts[1:]) / ((a + shifts[1:]) * (d + shifts[1:]))
    log_weights = np.concatenate([[0.0], np.cumsum(np.log(ratios) + log_odds)])
    weights = np.exp(log_weights - log_weights.max())
    at_most, at_least = weights @ (shifts <= 0), weights @ (shifts >= 0)
    return min(1.0, 2 * float(min(at_most, at_least) / weights.sum()))


def histogram(counts: NDArray[np.number], chances: NDArray[np.number], factor: float = 1.0) -> float:
    """Whether shots follow a distribution: at its quantiles, and in their rarest value.

    `factor` is their overdispersion.
    """
    shots, below = int(counts.sum()), np.cumsum(chances)
    cuts = np.unique(np.minimum(np.searchsorted(below, _QUANTILES), len(below) - 1))
    p_values = [
        binomial(int(counts[: cut + 1].sum()) / factor, shots / factor, float(below[cut])) for cut in cuts
    ]
    as_rare = float(chances[chances <= chances[counts > 0].min() * (1 + 1e-9)].sum())
    return combine([*p_values, combine([as_rare], shots)])


@np.errstate(all="ignore")
def least_fisher(observed: NDArray[np.number], expected: NDArray[np.number]) -> tuple[int, float]:
    """Which of many tables has the least p-value, and that value.

    The exact test is slow. Where all counts are large, the normal law picks the table that deserves it.
    """
    signs, large = (
        np.array([[1, -1], [-1, 1]]),
        (observed.min(axis=(1, 2)) > _LARGE) & expected.all(axis=(1, 2)),
    )
    scores = (np.log(observed / expected) * signs).sum(axis=(1, 2)) ** 2 / (1 / observed).sum(axis=(1, 2))
    tried = np.flatnonzero(~large | (scores >= 0.9 * scores[large].max(initial=0.0)))
    p_values = [fisher(observed[place], expected[place]) for place in tried]
    # Of p-values too small to differ, the one with the highest score.
    best = np.lexsort((-np.nan_to_num(scores[tried]), p_values))[0]
    return int(tried[best]), p_values[best]
