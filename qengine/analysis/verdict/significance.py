"""P-values for counts. They are exact, so they hold for few shots and for certain events."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaincc, gammainc, ndtr

#: Records are consistent with a prediction when their p-value is at least this.
LEVEL = 0.01

#: The sign of each cell of a 2 × 2 table in its log odds ratio, ln(a·d / (b·c)).
ODDS_SIGNS = np.array([[1, -1], [-1, 1]])

_CHECKS_OF_EVERY_VERDICT = 8
# Above this standard deviation of a cell, the normal approximation replaces the sum over all tables.
_NORMAL_FROM = 200.0
# With more than this in every cell, the normal approximation is good enough to rank tables.
_LARGE_CELL = 30
# The quantiles at which a histogram is tested.
_QUANTILES = (0.002, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.998)


def combine(p_values: Sequence[float], tests: int | None = None) -> float:
    """Return the smallest of several p-values, corrected for their number by Šidák's rule.

        p = 1 − (1 − p_min)^tests

    It is exact for independent tests, and conservative for correlated two-sided normal ones.

    Args:
        p_values: The p-values.
        tests: The number of tests that were made. By default, the number of p-values.
    """
    smallest = min(p_values, default=1.0)
    if smallest >= 1:
        return 1.0
    tests = tests or len(p_values)
    return -math.expm1(tests * math.log1p(-smallest)) + 0.0  # adding 0 turns −0.0 into 0.0


def check_count(lanes: int, *, timeline: bool = True, ordered: bool = True) -> int:
    """Return how many checks a verdict makes, which its p-values are corrected for.

    Args:
        lanes: The number of lanes. Two or more add the checks of lanes and of crosstalk.
        timeline: Whether the tally has a timeline, which adds the checks of leakage and of stability.
        ordered: Whether the order of the shots is known. Stability and crosstalk need it.
    """
    checks_added = 2 if ordered else 1
    count = _CHECKS_OF_EVERY_VERDICT
    if timeline:
        count += checks_added
    if lanes > 1:
        count += checks_added
    return count


def binomial(hits: float, trials: float, chance: float) -> float:
    """Return the p-value of the exact binomial test.

        p = min(1, 2·min(P(X ≥ hits), P(X ≤ hits))),   X ~ Binomial(trials, chance)

    It assumes independent trials. The tails are incomplete beta functions, so the counts may be fractions,
    as they are once they have been divided by an overdispersion.

    Args:
        hits: The number of trials in which the event happened.
        trials: The number of trials.
        chance: The predicted probability of the event.
    """
    chance = min(max(chance, 0.0), 1.0)
    at_least = betainc(hits, trials - hits + 1, chance) if hits > 0 else 1.0
    at_most = betaincc(hits + 1, trials - hits, chance) if hits < trials else 1.0
    return min(1.0, 2 * float(min(at_least, at_most)))


def poisson_tails(observed: np.ndarray, mean: np.ndarray, overdispersion: float = 1.0) -> NDArray[np.float64]:
    """Return the one-sided p-values P(X ≥ observed) of Poisson variables X.

    Args:
        observed: The counts, of any shape.
        mean: Their expected values, of the same shape.
        overdispersion: The factor by which both are first divided.
    """
    tails = gammainc(np.maximum(observed, 1) / overdispersion, mean / overdispersion)
    return np.where(observed > 0, tails, 1.0)


def fisher(observed: NDArray[np.number], expected: NDArray[np.number]) -> float:
    """Return the p-value of Fisher's exact test that a 2 × 2 table has the odds ratio of the expected one.

    Every table with the margins of the observed [[a, b], [c, d]] is [[a + k, b − k], [c − k, d + k]] for some
    shift k. With the expected odds ratio ψ, the shifts follow the noncentral hypergeometric distribution:

        P(k) ∝ ψ^k / ((a + k)! (b − k)! (c − k)! (d + k)!)
        p = min(1, 2·min(P(k ≤ 0), P(k ≥ 0)))

    It assumes independent trials. For very large counts, it uses the normal approximation to P(k).

    Args:
        observed: The counts, of shape (2, 2). They are rounded to whole numbers.
        expected: The expected counts, of shape (2, 2). Only their odds ratio and their zeros matter.
    """
    (a, b), (c, d) = np.rint(observed).tolist()
    (expected_a, expected_b), (expected_c, expected_d) = expected.tolist()
    rows_occur = expected_a + expected_b and expected_c + expected_d
    columns_occur = expected_a + expected_c and expected_b + expected_d
    if not (rows_occur and columns_occur):
        return 1.0  # a row or a column that should not occur is a matter for the test of its rate
    if not (expected_a and expected_b and expected_c and expected_d):
        return 0.0 if observed[expected == 0].any() else 1.0
    lowest_shift = -min(a, d)
    highest_shift = min(b, c)
    if lowest_shift == highest_shift:
        return 1.0
    log_odds = math.log(expected_a / expected_b) - math.log(expected_c / expected_d)

    mode = _likeliest_shift(a, b, c, d, log_odds)
    likeliest_table = (a + mode, d + mode, b - mode, c - mode)
    deviation = sum(1 / (cell + 0.5) for cell in likeliest_table) ** -0.5
    if deviation > _NORMAL_FROM:
        return min(1.0, 2 * float(ndtr(-(abs(mode) - 0.5) / deviation)))

    reach = 12 * deviation + 40  # the tables beyond it have a negligible probability
    first_shift = max(lowest_shift, math.floor(mode - reach))
    last_shift = min(highest_shift, math.ceil(mode + reach))
    shifts = np.arange(first_shift, last_shift + 1)
    # P(k) / P(k − 1) = ψ·(b + 1 − k)(c + 1 − k) / ((a + k)(d + k))
    k = shifts[1:]
    ratios = (b + 1 - k) * (c + 1 - k) / ((a + k) * (d + k))
    log_weights = np.concatenate([[0.0], np.cumsum(np.log(ratios) + log_odds)])
    weights = np.exp(log_weights - log_weights.max())
    at_most = weights @ (shifts <= 0)
    at_least = weights @ (shifts >= 0)
    return min(1.0, 2 * float(min(at_most, at_least) / weights.sum()))


def _likeliest_shift(a: float, b: float, c: float, d: float, log_odds: float) -> float:
    """Return the shift at which the table [[a, b], [c, d]] has the given log odds ratio, by bisection."""
    low = -min(a, d)
    high = min(b, c)
    shift = 0.0
    while high - low > 0.05:
        shift = (low + high) / 2
        odds = (a + shift + 0.5) * (d + shift + 0.5) / ((b - shift + 0.5) * (c - shift + 0.5))
        if math.log(odds) < log_odds:
            low = shift
        else:
            high = shift
    return shift


@np.errstate(all="ignore")
def least_fisher(observed: NDArray[np.number], expected: NDArray[np.number]) -> tuple[int, float]:
    """Return which of many 2 × 2 tables has the smallest p-value in Fisher's test, and that p-value.

    The exact test is slow. So tables whose cells are all large are first ranked by Wald's statistic,

        z² = (observed − expected log odds ratio)² / Σ 1/cell

    and only those within 10% of the largest z² get the exact test.

    Args:
        observed: The counts, of shape (tables, 2, 2).
        expected: The expected counts, of the same shape.

    Returns:
        The index of the table, and its p-value without a correction for the number of tables.
    """
    is_large = (observed.min(axis=(1, 2)) > _LARGE_CELL) & expected.all(axis=(1, 2))
    excess_log_odds = (np.log(observed / expected) * ODDS_SIGNS).sum(axis=(1, 2))
    wald = excess_log_odds**2 / (1 / observed).sum(axis=(1, 2))
    candidates = np.flatnonzero(~is_large | (wald >= 0.9 * wald[is_large].max(initial=0.0)))
    p_values = [fisher(observed[table], expected[table]) for table in candidates]
    # Among p-values that are too small to differ, the largest Wald statistic wins.
    best = np.lexsort((-np.nan_to_num(wald[candidates]), p_values))[0]
    return int(candidates[best]), p_values[best]


def histogram(counts: NDArray[np.number], chances: NDArray[np.number], factor: float = 1.0) -> float:
    """Return the p-value of the test that independent shots follow a discrete distribution.

    At each of nine quantiles, the number of shots at or below it gets a binomial test. One more test asks
    whether the rarest value that was observed is too rare:

        p_rare = 1 − (1 − P(a value at most as likely))^shots

    Šidák's rule combines the ten.

    Args:
        counts: The number of shots with each value, of shape (values,).
        chances: The predicted probability of each value, of shape (values,).
        factor: The overdispersion, by which the counts of the binomial tests are divided.
    """
    shots = int(counts.sum())
    cumulative = np.cumsum(chances)
    cuts = np.unique(np.minimum(np.searchsorted(cumulative, _QUANTILES), len(cumulative) - 1))
    p_values = []
    for cut in cuts:
        shots_below = int(counts[: cut + 1].sum())
        p_values.append(binomial(shots_below / factor, shots / factor, float(cumulative[cut])))
    rarest_observed = chances[counts > 0].min()
    at_most_as_likely = float(chances[chances <= rarest_observed * (1 + 1e-9)].sum())
    p_values.append(combine([at_most_as_likely], shots))
    return combine(p_values)
