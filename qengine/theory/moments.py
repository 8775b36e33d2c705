"""Moments of the work n_t, in quanta, and their long-time limits. The engine starts in "+".

The equations use λ = (1 − 2p_j)·p_l, D = 1 − λ, G_t = (1 − λ^t)/D, the steady step v, and the mean
first step μ. An equation that names no engine holds for all.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.theory.arguments import Array, Values, check_start, result, whole
from qengine.theory.chain import PLUS, chain_of, period_of
from qengine.theory.exact import quotient
from qengine.theory.variance import variance_at


def mean_step(engine: BaseEngine, t: ArrayLike) -> Values:
    """Return the mean work of cycle t, ⟨δn_t⟩ = v + (μ − v)·λ^(t−1).

    Here v is `steady_step`, μ is the mean first step, λ = (1 − 2p_j)·p_l and D = 1 − λ. For `Engine` the
    result is (1 − p_l + 2p_j·p_l·λ^t)/D.

    Args:
        engine: The engine.
        t: The number of the cycle, from 1 to 10⁹. A number or an array.

    Returns:
        The work in quanta, in the shape of `t`.

    >>> import qengine as qe
    >>> qe.theory.mean_step(qe.Engine(p_jump=0.25, p_lazy=1), [1, 2, 3]).round(12).tolist()
    [0.5, 0.25, 0.125]
    """
    period = period_of(engine)
    times = whole("t", t, 1)
    if period:
        return result(period.mean_step(times))
    chain = chain_of(engine)
    drift = chain.drift
    return result(float(drift) + float(chain.first_step - drift) * chain.memory(times - 1))


def mean_work(engine: BaseEngine, t: ArrayLike, *, start: int = 0) -> Values:
    """Return the mean work after t cycles, ⟨n_t⟩ = n_0 + v·t + (μ − v)·(1 − λ^t)/D.

    The symbols are those of `mean_step`. For `Engine` the result is

        n_0 − 1 + (1 − p_l)(t + 1)/D + 2p_j·p_l·(1 − λ^(t+1))/D²

    Args:
        engine: The engine.
        t: The number of cycles, from 0 to 10⁹. A number or an array.
        start: The initial work n_0, in quanta.

    Returns:
        The work in quanta, in the shape of `t`.

    >>> import qengine as qe
    >>> round(qe.theory.mean_work(qe.Engine(p_jump=0.2, p_lazy=0.7), 10), 10)
    5.5219379123
    """
    return result(check_start(start) + mean_at(engine, whole("t", t, 0)))


def work_variance(engine: BaseEngine, t: ArrayLike) -> Values:
    """Return the variance of the work after t cycles. It is found without subtracting ⟨n_t⟩² from ⟨n_t²⟩.

    For the blind `Engine`, with λ = 1 − 2p_j, it is

        [4(1 − p_j)(p_j·t + λ^(t+1)) − λ^(2t+2) + 4p_j(2 − p_j) − 3]/(4p_j²)

    Args:
        engine: The engine.
        t: The number of cycles, from 0 to 10⁹. A number or an array.

    Returns:
        The variance in quanta², in the shape of `t`.

    >>> import qengine as qe
    >>> round(qe.theory.work_variance(qe.Engine(p_jump=0.2, p_lazy=1), 100), 9)
    390.25
    """
    return result(variance_at(chain_of(engine), whole("t", t, 0)))


def second_moment(engine: BaseEngine, t: ArrayLike, *, start: int = 0) -> Values:
    """Return the mean square of the work after t cycles, ⟨n_t²⟩ = Var n_t + ⟨n_t⟩².

    Args:
        engine: The engine.
        t: The number of cycles, from 0 to 10⁹. A number or an array.
        start: The initial work n_0, in quanta.

    Returns:
        The mean square in quanta², in the shape of `t`.
    """
    return mean_work(engine, t, start=start) ** 2 + work_variance(engine, t)


def mean_squared_displacement(engine: BaseEngine, t: ArrayLike) -> Values:
    """Return ⟨(n_t − n_0)²⟩ = Var n_t + ⟨n_t − n_0⟩², whose leading term is v²t².

    Args:
        engine: The engine.
        t: The number of cycles, from 0 to 10⁹. A number or an array.

    Returns:
        The mean squared displacement in quanta², in the shape of `t`.

    >>> import qengine as qe
    >>> round(qe.theory.mean_squared_displacement(qe.Engine(p_jump=0.2, p_lazy=0.7), 10), 10)
    45.5896380454
    """
    return second_moment(engine, t)


def diffusion_exponent(engine: BaseEngine, t: ArrayLike) -> Values:
    """Return the exponent α(t) = ln⟨(n_t − n_0)²⟩/ln t.

    α is undefined at t = 1. In an array that entry is NaN, so that plots skip it. Alone it is refused.

    Args:
        engine: The engine.
        t: The number of the cycle, from 1 to 10⁹. A number or an array.

    Returns:
        The exponent, in the shape of `t`. It is −inf where the displacement is certain to be 0.

    >>> import qengine as qe
    >>> qe.theory.diffusion_exponent(qe.Engine(p_jump=0.2, p_lazy=0), [1, 2, 4]).tolist()
    [nan, 2.0, 2.0]
    """
    times = whole("t", t, 1)
    if times.ndim == 0 and times == 1:
        raise InputError("t must be at least 2 for the exponent ln(MSD)/ln(t), got 1")
    displacement = mean_squared_displacement(engine, times)
    log_times = np.where(times == 1, np.nan, np.log(times))
    with np.errstate(divide="ignore"):
        return result(np.log(displacement) / log_times)


def steady_step(engine: BaseEngine) -> float:
    """Return the mean work of a cycle in the long run, v = lim ⟨n_t⟩/t.

    With D = 1 − (1 − 2p_j)·p_l, it is (1 − p_l)/D for one qubit, (1 − p_l)(1 − p_j)/D for two, and 1 at
    p_j = 0. On a schedule it is Σ (1 − cos^g θ)/(1 − cos θ)/P, over the gaps g of a period of P cycles.

    Args:
        engine: The engine.

    Returns:
        The work, in quanta per cycle.

    >>> import qengine as qe
    >>> qe.theory.steady_step(qe.Engine(p_jump=0.5, p_lazy=0.75))
    0.25
    """
    process = period_of(engine) or chain_of(engine)
    return float(process.drift)


def work_offset(engine: BaseEngine) -> float:
    """Return the transient part of the mean work, lim (⟨n_t⟩ − v·t) = (μ − v)/D.

    For the blind `Engine` it is all the work there is, 1/(2p_j) − 1. At p_j = p_l = 1 the work alternates for
    ever, and this is its average over time.

    Args:
        engine: The engine.

    Returns:
        The work, in quanta.

    >>> import qengine as qe
    >>> qe.theory.work_offset(qe.Engine(p_jump=0.125, p_lazy=1))
    3.0
    """
    chain = chain_of(engine)
    return quotient((chain.first_step - chain.drift) * chain.total, chain.relaxation or 1)


def variance_rate(engine: BaseEngine) -> float:
    """Return the growth of the variance in the long run, σ² = lim Var n_t/t.

    For one qubit it is (1 − v²)(1 + λ)/D, which is (1 − p_j)/p_j for a blind engine.

    Args:
        engine: The engine.

    Returns:
        The rate, in quanta² per cycle.

    >>> import qengine as qe
    >>> qe.theory.variance_rate(qe.Engine(p_jump=0.25, p_lazy=1))
    3.0
    """
    return quotient(chain_of(engine).variance_rate)


def steady_exponent(engine: BaseEngine) -> float:
    """Return the limit of `diffusion_exponent` for t → inf.

    Args:
        engine: The engine.

    Returns:
        2 if the work drifts (ballistic), 1 if it only spreads (diffusive), and 0 if it is bounded.
    """
    chain = chain_of(engine)
    if chain.drift:
        return 2.0
    return 1.0 if chain.variance_rate else 0.0


def mean_at(engine: BaseEngine, t: NDArray[np.int64], minus_energy: int = 0) -> Array:
    """Return ⟨n_t⟩ + minus_energy·P(s_t is "−") in quanta, where that probability is P(+ → −)·G_t."""
    period = period_of(engine)
    if period:
        return period.mean_at(t, minus_energy)
    chain = chain_of(engine)
    drift = chain.drift
    transient = chain.first_step + Fraction(minus_energy * chain.leave[PLUS], chain.total) - drift
    return float(drift) * t + float(transient) * chain.memory_sum(t)
