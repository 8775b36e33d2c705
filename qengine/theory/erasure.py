"""The work that erasing the controller's memory takes, per cycle, in k_BT."""

import math

import numpy as np

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.theory.arguments import Array
from qengine.theory.chain import check_theory

# A sum over k ≥ 0 takes this many terms one by one. The rest, which by then vary slowly, are integrated.
_TERMS = 256
_OCTAVES = 52


def landauer_cost(engine: BaseEngine, *, as_error: bool = False, stored_only: bool = False) -> float:
    """The work to erase the outcomes, per cycle, in k_BT. By default the paper's (1 − p_l)·S(p_j), in nats.

    That is a lower bound: S(p_j) is the entropy of an outcome given the one before, which a lazy cycle did
    not store. With `stored_only` the eraser knows only the stored outcomes and when they were taken:

        (1 − p_l)²·Σ_k p_l^k·S((1 − cos^(k+1) θ)/2),  for k = 0, 1, … lazy cycles since the last.

    With `as_error` nobody knows which cycles were lazy, so every outcome is stored, and `stored_only` changes
    nothing. The cost is the entropy rate of the outcomes alone, (1 − w)·S(p_j) + w·S(p_l + p_j − 2p_j·p_l),
    where w = p_j/D is the steady share of "−".

    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> [round(landauer_cost(engine, **how), 4) for how in ({}, {"stored_only": True}, {"as_error": True})]
    [0.1501, 0.185, 0.5568]
    """
    p_jump, p_lazy = check_theory(engine).p_jump, engine.p_lazy
    as_error, stored_only = checks.flag("as_error", as_error), checks.flag("stored_only", stored_only)
    p_run, p_attentive = 1 - p_jump, 1 - p_lazy
    after_plus = float(entropy(p_jump, p_run))
    if not as_error:
        if stored_only and p_lazy:
            return float(stored_cost(entropy_after_gaps(np.array(min(p_jump, p_run))), np.array(p_attentive)))
        return p_attentive * after_plus
    if p_jump == 0:
        return 0.0
    repeat, recover = p_lazy * p_run + p_attentive * p_jump, p_lazy * p_jump + p_attentive * p_run
    plus, minus = recover / (recover + p_jump), p_jump / (recover + p_jump)
    return plus * after_plus + minus * float(entropy(repeat, recover))


def entropy(p: float | Array, q: float | Array) -> Array:
    """S = −p·ln p − q·ln q. Both p and q = 1 − p are given, since only the smaller is exact enough."""
    small = np.minimum(p, q)
    return (small - 1) * np.log1p(-small) - small * np.log(np.maximum(small, math.ulp(0.0)))


def entropy_after_gaps(rarer: Array) -> Array:
    """S((1 − cos^(k+1) θ)/2) along a new last axis, for `stored_cost`. `rarer` is min(p_j, 1 − p_j)."""
    with np.errstate(divide="ignore"):
        turned = -np.expm1(np.log1p(-2 * rarer[..., None]) * (_GAPS + 1)) / 2
    return entropy(turned, 1 - turned)


def stored_cost(entropies: Array, p_attentive: Array) -> Array:
    """The sum in `landauer_cost`. `p_attentive` broadcasts with all but the last axis of `entropies`."""
    fading = np.log1p(-np.minimum(p_attentive, 1 - 2**-53))
    used = int(np.searchsorted(_GAPS, 40 / -np.max(fading, where=fading < 0, initial=-40.0))) + 1
    chances = np.exp(fading[..., None] * _GAPS[:used]) * _WEIGHTS[:used]
    return p_attentive**2 * np.vecdot(entropies[..., :used], chances)


def _summation_rule() -> tuple[Array, Array]:
    """Nodes and weights. Past _TERMS = K, Σ f(k) = ∫ f from K − 1/2 + f′(K − 1/2)/24 (Euler–Maclaurin)."""
    first = np.r_[np.ones(_TERMS - 1), 1 - 1 / 24, 1 / 24]
    nodes, weights = np.polynomial.legendre.leggauss(10)
    starts = (_TERMS - 0.5) * 2.0 ** np.arange(_OCTAVES)[:, None]
    gaps = np.r_[np.arange(_TERMS + 1), (starts * (1.5 + nodes / 2)).ravel()]
    return gaps, np.r_[first, (starts * weights / 2).ravel()]


_GAPS, _WEIGHTS = _summation_rule()
