"""The check of whether the lanes of one execution are independent."""

import math

import numpy as np
from scipy.special import chdtrc, ndtr

from qengine.analysis.estimate import Estimate
from qengine.analysis.statistics import pairs
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.findings import Evidence, Finding, Quantity

_PAIRS_SHOWN = 6
_TITLE = "covariance of two lanes, per cycle"

# For each kind of product in pairs.py, the names of its factors from the first and from the second lane.
_FACTOR_NAMES = (
    ("jumps", "jumps in the same cycle"),
    ("lazy cycles", "laziness in the same cycle"),
    ("jumps", "outcome in the same cycle"),
    ("jumps", "outcome in the cycle before"),
    ("lazy cycles", "outcome in the same cycle"),
    ("jumps", "jumps over the whole shot"),
)
# For each kind, whether exchanging the two lanes gives the same product.
_IS_SYMMETRIC = np.array([*(first == second for first, second in pairs.FLAGS), True])


@np.errstate(all="ignore")
def check_crosstalk(case: Case) -> Finding:
    """Return the test of independence of each pair of lanes, and of all pairs together.

    For two lanes, x is the product of their differences between two consecutive executions (see
    `statistics/pairs.py`). If the lanes are independent, x is symmetric about 0, whatever their noise. So

        z = Σ x / √(Σ x²)

    has tails no heavier than about the normal ones. The test of all pairs together sums x over the pairs too,
    and finds a weak disturbance that all lanes share. That sum is at worst as skewed as a χ² variable with
    one degree of freedom for each pair of executions, whose tail is used.
    """
    sums = case.tally.all_pairs
    if not sums:
        return Finding(1.0, lambda: "", lambda: Evidence(_TITLE, []))

    # The arrays below have the axes (ordered pair of lanes, kind of product).
    is_ascending = sums.keys[:, :1] < sums.keys[:, 1:]
    is_distinct = ~_IS_SYMMETRIC | is_ascending  # a symmetric product counts once
    values = sums.values * is_distinct[..., None]
    products = values[..., pairs.PRODUCTS]
    squares = values[..., pairs.SQUARES]
    nonzero_terms = values[..., pairs.TWINS]

    scores = np.nan_to_num(products / np.sqrt(squares))
    pair, kind = np.unravel_index(np.abs(scores).argmax(), scores.shape)
    tests = int(np.count_nonzero(squares)) or 1
    p_one_pair = significance.combine([2 * ndtr(-abs(scores[pair, kind]))], tests)

    freedom = np.maximum(nonzero_terms.max(axis=0), 1)
    # The products of (i, j) and of (j, i) may be fully correlated, which doubles the variance of their sum.
    pooled_variance = squares.sum(axis=0) * np.where(_IS_SYMMETRIC, 1, 2)
    pooled_scores = np.nan_to_num(products.sum(axis=0) / np.sqrt(pooled_variance))
    chi_squared = freedom + np.abs(pooled_scores) * np.sqrt(2 * freedom)
    p_all_pairs = significance.combine(np.minimum(2 * chdtrc(freedom, chi_squared), 1.0).tolist())

    is_shared_by_all = p_all_pairs < p_one_pair
    if is_shared_by_all:
        kind = np.abs(pooled_scores).argmax()
        pair = np.abs(scores[:, kind]).argmax()

    def message() -> str:
        first_lane, second_lane = sums.keys[pair]
        first_factor, second_factor = _FACTOR_NAMES[kind]
        if is_shared_by_all:
            correlation = (
                f"the {first_factor} of each lane are correlated with the other lanes' {second_factor}, "
                f"most strongly for lanes {first_lane} and {second_lane}"
            )
        else:
            correlation = (
                f"the {first_factor} of lane {first_lane} are correlated with lane {second_lane}'s "
                f"{second_factor}"
            )
        error_factor = math.sqrt(case.statistics.design_effect)
        return (
            f"Lanes of one execution disturb each other: {correlation}. The error bars and the other checks "
            f"allow for this, with errors {error_factor:.2f} times those of independent shots."
        )

    def evidence() -> Evidence:
        cycles_per_lane = case.tally.shots / case.tally.lane_count * case.tally.cycles
        rows = []
        for row in np.argsort(-np.abs(scores[:, kind]))[:_PAIRS_SHOWN]:
            if is_distinct[row, kind]:
                first_lane, second_lane = sums.keys[row]
                covariance = Estimate(products[row, kind], squares[row, kind] ** 0.5) / cycles_per_lane
                rows.append(Quantity(f"lanes {first_lane} and {second_lane}", covariance, 0.0))
        return Evidence(_TITLE, rows)

    return Finding(significance.combine([p_one_pair, p_all_pairs]), message, evidence)
