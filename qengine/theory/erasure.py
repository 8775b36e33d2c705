"""The work that it takes to erase the controller's memory, in k_BT per cycle.

S(p) = −p·ln p − (1 − p)·ln(1 − p) is the binary entropy, in nats.
"""

import math

import numpy as np

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.theory.arguments import Array
from qengine.theory.chain import check_theory, period_of

# A sum over k ≥ 0 takes this many terms one by one. The rest, which by then vary slowly, are integrated over
# intervals that double in width, with a Gauss–Legendre rule on each.
_TERMS = 256
_INTERVALS = 52
_NODES_PER_INTERVAL = 10
# Terms whose weight p_l^k is below exp(−_NEGLIGIBLE_EXPONENT) are left out.
_NEGLIGIBLE_EXPONENT = 40.0
_LARGEST_BELOW_ONE = 1 - 2**-53


def landauer_cost(engine: BaseEngine, *, as_error: bool = False, stored_only: bool = False) -> float:
    """Return the work to erase the outcomes. The default is the paper's (1 − p_l)·S(p_j).

    That is a lower bound: S(p_j) is the entropy of an outcome given the one before, which a lazy cycle did
    not store. With `stored_only` the eraser knows only the stored outcomes and when they were taken:

        (1 − p_l)²·Σ_k p_l^k·S((1 − cos^(k+1) θ)/2),  for k = 0, 1, … lazy cycles since the last

    On a schedule that is Σ S((1 − cos^g θ)/2)/P, over the gaps g of a period of P cycles.

    With `as_error` nobody knows which cycles were lazy, so every outcome is stored, and `stored_only` changes
    nothing. The cost is the entropy rate of the outcomes alone, (1 − w)·S(p_j) + w·S(p_l + p_j − 2p_j·p_l),
    where w = p_j/D is the steady share of the outcome "−".

    Args:
        engine: The engine.
        as_error: Whether laziness is a fault that nobody sees, so that every outcome is stored and erased.
        stored_only: Whether erasure has the cost of what was stored, and not the paper's lower bound.

    Returns:
        The cost, in k_BT per cycle.

    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> ways = [{}, {"stored_only": True}, {"as_error": True}]
    >>> [round(qe.theory.landauer_cost(engine, **way), 4) for way in ways]
    [0.1501, 0.185, 0.5568]
    """
    p_jump = check_theory(engine).p_jump
    p_lazy = engine.p_lazy
    as_error = checks.flag("as_error", as_error)
    stored_only = checks.flag("stored_only", stored_only)
    period = period_of(engine)
    if as_error:
        if period:
            raise NotApplicableError("as_error does not apply to a schedule, which the controller knows")
        return _entropy_rate_of_outcomes(p_jump, p_lazy)
    if stored_only and p_lazy:
        entropies = entropy_after_gaps(np.array(min(p_jump, 1 - p_jump)))
        if period:
            return float(sum(entropies[gap - 1] for gap in period.gaps) / period.length)
        return float(stored_cost(entropies, np.array(1 - p_lazy)))
    return (1 - p_lazy) * float(entropy(p_jump, 1 - p_jump))


def entropy(p: float | Array, q: float | Array) -> Array:
    """Return S = −p·ln p − q·ln q. Both p and q = 1 − p are given, since only the smaller is exact enough."""
    smaller = np.minimum(p, q)
    return (smaller - 1) * np.log1p(-smaller) - smaller * np.log(np.maximum(smaller, math.ulp(0.0)))


def entropy_after_gaps(rarer: Array) -> Array:
    """Return S((1 − cos^(k+1) θ)/2), the entropy of an outcome that is stored after k lazy cycles.

    Args:
        rarer: min(p_j, 1 − p_j), of any shape. The entropy depends only on |cos θ| = 1 − 2·rarer.

    Returns:
        The entropies along a new last axis, as `stored_cost` takes them. Its first entries are for
        k = 0, 1, …, 256.
    """
    with np.errstate(divide="ignore"):
        log_cosine = np.log1p(-2 * rarer[..., None])
        p_flipped = -np.expm1(log_cosine * (_GAPS + 1)) / 2
    return entropy(p_flipped, 1 - p_flipped)


def stored_cost(entropies: Array, p_attentive: Array) -> Array:
    """Return the cost (1 − p_l)²·Σ_k p_l^k·S_k of erasing what was stored, in k_BT per cycle.

    Args:
        entropies: S_k from `entropy_after_gaps`, of shape (..., nodes).
        p_attentive: 1 − p_l. It broadcasts with all but the last axis of `entropies`.
    """
    log_lazy = np.log1p(-np.minimum(p_attentive, _LARGEST_BELOW_ONE))
    slowest_decay = -np.max(log_lazy, where=log_lazy < 0, initial=-_NEGLIGIBLE_EXPONENT)
    used = int(np.searchsorted(_GAPS, _NEGLIGIBLE_EXPONENT / slowest_decay)) + 1
    weights = np.exp(log_lazy[..., None] * _GAPS[:used]) * _WEIGHTS[:used]
    return p_attentive**2 * np.vecdot(entropies[..., :used], weights)


def _entropy_rate_of_outcomes(p_jump: float, p_lazy: float) -> float:
    """Return the entropy rate of the Markov chain of the outcomes, when the laziness is not known."""
    if p_jump == 0:
        return 0.0
    p_run = 1 - p_jump
    p_attentive = 1 - p_lazy
    minus_to_minus = p_lazy * p_run + p_attentive * p_jump
    minus_to_plus = p_lazy * p_jump + p_attentive * p_run
    share_plus = minus_to_plus / (minus_to_plus + p_jump)
    share_minus = p_jump / (minus_to_plus + p_jump)
    entropy_after_plus = float(entropy(p_jump, p_run))
    entropy_after_minus = float(entropy(minus_to_minus, minus_to_plus))
    return share_plus * entropy_after_plus + share_minus * entropy_after_minus


def _summation_rule() -> tuple[Array, Array]:
    """Return the nodes and weights of a sum over all k ≥ 0.

    From K = _TERMS on, the Euler–Maclaurin formula is used, with f′(K − 1/2) ≈ f(K) − f(K − 1):

        Σ_{k ≥ K} f(k) ≈ (the integral of f from K − 1/2 to infinity) + f′(K − 1/2)/24
    """
    direct_nodes = np.arange(_TERMS + 1)
    direct_weights = np.r_[np.ones(_TERMS - 1), 1 - 1 / 24, 1 / 24]
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_INTERVAL)
    starts = (_TERMS - 0.5) * 2.0 ** np.arange(_INTERVALS)[:, None]  # Each interval ends at twice its start.
    integral_nodes = (starts * (1.5 + nodes / 2)).ravel()
    integral_weights = (starts * weights / 2).ravel()
    return np.r_[direct_nodes, integral_nodes], np.r_[direct_weights, integral_weights]


_GAPS, _WEIGHTS = _summation_rule()
