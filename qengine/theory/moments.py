"""Moments of the work n_t, in quanta, and their long-time limits. The engine starts in "+".

The equations use λ = (1 − 2p_j)·p_l, D = 1 − λ, G_t = (1 − λ^t)/D, the steady step v, and the mean
first step μ. Where one names no engine, it holds for all.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.theory.arguments import MAX_TIME, Array, Values, result, whole
from qengine.theory.chain import PLUS, Chain, chain_of, quotient
from qengine.theory.variance import variance_at


def mean_step(engine: BaseEngine, t: ArrayLike) -> Values:
    """The mean work of cycle t ≥ 1: ⟨δn_t⟩ = v + (μ − v)·λ^(t−1).

    For `Engine` that is (1 − p_l + 2p_j·p_l·λ^t)/D.

    >>> import qengine as qe
    >>> mean_step(qe.Engine(p_jump=0.25, p_lazy=1), [1, 2, 3]).round(12).tolist()
    [0.5, 0.25, 0.125]
    """
    chain = chain_of(engine)
    drift = chain.drift
    return result(float(drift) + float(_first_step(chain) - drift) * chain.memory(whole("t", t, 1) - 1))


def mean_work(engine: BaseEngine, t: ArrayLike, *, start: int = 0) -> Values:
    """⟨n_t⟩ = n_0 + v·t + (μ − v)·G_t, with n_0 = `start`.

    For `Engine` that is n_0 − 1 + (1 − p_l)(t + 1)/D + 2p_j·p_l·(1 − λ^(t+1))/D².

    >>> import qengine as qe
    >>> round(mean_work(qe.Engine(p_jump=0.2, p_lazy=0.7), 10), 10)
    5.5219379123
    """
    return result(check_start(start) + mean_at(chain_of(engine), whole("t", t, 0)))


def work_variance(engine: BaseEngine, t: ArrayLike) -> Values:
    """Var n_t = ⟨n_t²⟩ − ⟨n_t⟩², found without that subtraction.

    For the blind `Engine` it is [4(1 − p_j)(p_j·t + λ^(t+1)) − λ^(2t+2) + 4p_j(2 − p_j) − 3]/(4p_j²).

    >>> import qengine as qe
    >>> round(work_variance(qe.Engine(p_jump=0.2, p_lazy=1), 100), 9)
    390.25
    """
    return result(variance_at(chain_of(engine), whole("t", t, 0)))


def second_moment(engine: BaseEngine, t: ArrayLike, *, start: int = 0) -> Values:
    """⟨n_t²⟩ = Var n_t + ⟨n_t⟩², with n_0 = `start`."""
    return mean_work(engine, t, start=start) ** 2 + work_variance(engine, t)


def mean_squared_displacement(engine: BaseEngine, t: ArrayLike) -> Values:
    """⟨(n_t − n_0)²⟩ = Var n_t + ⟨n_t − n_0⟩². It leads with v²t².

    >>> import qengine as qe
    >>> round(mean_squared_displacement(qe.Engine(p_jump=0.2, p_lazy=0.7), 10), 10)
    45.5896380454
    """
    return second_moment(engine, t)


def diffusion_exponent(engine: BaseEngine, t: ArrayLike) -> Values:
    """α(t) = ln⟨(n_t − n_0)²⟩/ln t, which is −inf where the displacement is certain to be 0.

    α is undefined at t = 1. In an array that entry is NaN, so that plots skip it; alone it is refused.

    >>> import qengine as qe
    >>> diffusion_exponent(qe.Engine(p_jump=0.2, p_lazy=0), [1, 2, 4]).tolist()
    [nan, 2.0, 2.0]
    """
    times = whole("t", t, 1)
    if times.ndim == 0 and times == 1:
        raise InputError("t must be at least 2 for the exponent ln(MSD)/ln(t), got 1")
    squared = mean_squared_displacement(engine, times)
    with np.errstate(divide="ignore"):
        return result(np.log(squared) / np.where(times == 1, np.nan, np.log(times)))


def steady_step(engine: BaseEngine) -> float:
    """v = lim ⟨n_t⟩/t: (1 − p_l)/D for one qubit, (1 − p_l)(1 − p_j)/D for two, and 1 at p_j = 0.

    >>> import qengine as qe
    >>> steady_step(qe.Engine(p_jump=0.5, p_lazy=0.75))
    0.25
    """
    return float(chain_of(engine).drift)


def work_offset(engine: BaseEngine) -> float:
    """lim (⟨n_t⟩ − v·t) = (μ − v)/D. For the blind `Engine` it is all the work there is, 1/(2p_j) − 1.

    At p_j = p_l = 1 the work alternates for ever, and this is its average over time.

    >>> import qengine as qe
    >>> work_offset(qe.Engine(p_jump=0.125, p_lazy=1))
    3.0
    """
    chain = chain_of(engine)
    return quotient((_first_step(chain) - chain.drift) * chain.total, chain.relaxation or 1)


def variance_rate(engine: BaseEngine) -> float:
    """σ² = lim Var n_t/t: (1 − v²)(1 + λ)/D for one qubit, which is (1 − p_j)/p_j when blind.

    >>> import qengine as qe
    >>> variance_rate(qe.Engine(p_jump=0.25, p_lazy=1))
    3.0
    """
    return quotient(chain_of(engine).variance_rate)


def steady_exponent(engine: BaseEngine) -> float:
    """lim α(t): 2 if v ≠ 0 (ballistic), else 1 if σ² > 0 (diffusive), else 0 (the work is bounded)."""
    chain = chain_of(engine)
    return 2.0 if chain.drift else 1.0 if chain.variance_rate else 0.0


def mean_at(chain: Chain, t: NDArray[np.int64], bonus: int = 0) -> Array:
    """⟨n_t⟩ + bonus·P(s_t is "−"), where that probability is a·G_t."""
    drift = chain.drift
    transient = _first_step(chain) + Fraction(bonus * chain.leave[PLUS], chain.total) - drift
    return float(drift) * t + float(transient) * chain.memory_sum(t)


def check_start(start: int) -> int:
    return checks.integer("start", start, -MAX_TIME, MAX_TIME)


def _first_step(chain: Chain) -> Fraction:
    return Fraction(chain.gain[PLUS], chain.total)
