"""The first cycle T at which the work reaches a threshold.

A threshold counts from the start, so it is the paper's n_T − n_0. It may be negative, and N is its absolute
value. A trajectory that never arrives has T = inf.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.theory.arguments import Array, Values, result, whole
from qengine.theory.chain import MINUS, PLUS, as_floats, chain_of
from qengine.theory.exact import quotient
from qengine.theory.ladder import Ladder, landing_odds, renewing_ladder

#: Up to this many cycles the master equation is used, so even the smallest probabilities keep their digits.
STEPPED_CYCLES = 1000

# The inversion takes this many points for each cycle, on a circle so small that later times alias into
# earlier ones by the factor _ALIASING. More points allow a wider circle, which amplifies round-off less.
_OVERSAMPLING = 5
_ALIASING = 1e-15
_MIN_POINTS_EXPONENT = 12
_POINTS_AT_ONCE = 8192


class _Passage(NamedTuple):
    #: F_t = P(T = t).
    arrival: Array
    #: S_t = P(T > t).
    survival: Array


def first_passage(engine: BaseEngine, threshold: int, cycles: int) -> Array:
    """Return the distribution F_t = P(T = t) of the first cycle T at which the work reaches a threshold.

    It is the coefficient of u^t in `first_passage_transform`. The first 1,000 cycles come from the master
    equation. Later ones come from a numerical inversion, good to about 1e-11 absolute, and are 0 where they
    are below its round-off. An impossible arrival has a probability of exactly 0.

    Args:
        engine: The engine.
        threshold: The work to reach, in quanta and counted from the start. It may be negative, but not 0.
        cycles: The last cycle, from 0 to 10⁵.

    Returns:
        F_t for t = 0, …, `cycles`, of shape (cycles + 1,).

    >>> import qengine as qe
    >>> qe.theory.first_passage(qe.Engine(p_jump=0.1, p_lazy=0.5), 4, 6).round(8).tolist()
    [0.0, 0.0, 0.0, 0.0, 0.81450625, 0.0, 0.08959569]
    """
    return _passage(Ladder.of(engine, threshold), cycles).arrival


def survival(engine: BaseEngine, threshold: int, cycles: int) -> Array:
    """Return the share S_t = P(T > t) = 1 − F_0 − … − F_t of trajectories that are censored at t.

    Past 1,000 cycles it sums the errors of `first_passage`, which can reach 1e-6 for a distant threshold.

    Args:
        engine: The engine.
        threshold: The work to reach, in quanta and counted from the start. It may be negative, but not 0.
        cycles: The last cycle, from 0 to 10⁵.

    Returns:
        S_t for t = 0, …, `cycles`, of shape (cycles + 1,).

    >>> import qengine as qe
    >>> qe.theory.survival(qe.Engine(p_jump=0.25, p_lazy=1), 1, 3).tolist()
    [1.0, 0.25, 0.25, 0.203125]
    """
    return _passage(Ladder.of(engine, threshold), cycles).survival


def first_passage_probability(engine: BaseEngine, threshold: int) -> float:
    """Return the probability P(T < inf) that the work ever reaches a threshold.

    For `Engine` with 0 < p_j < 1 it is 1 above the start. For N quanta below the start, with p_r = 1 − p_j:

        p_j·p_l/(1 − p_r·p_l)·χ^(N−1),  with χ = p_r·p_l/(1 − p_j·p_l)

    Args:
        engine: The engine.
        threshold: The work to reach, in quanta and counted from the start. It may be negative, but not 0.

    Returns:
        The probability.

    >>> import qengine as qe
    >>> round(qe.theory.first_passage_probability(qe.Engine(p_jump=0.5, p_lazy=0.5), -2), 6)
    0.111111
    """
    return renewing_ladder(engine, threshold).arrival_probability()


def mean_first_passage(engine: BaseEngine, threshold: int) -> float:
    """Return the mean time ⟨T⟩ to reach a threshold.

    For `Engine` and N quanta above the start it is N·D/(1 − p_l), with D = 1 − p_l + 2p_j·p_l.

    Args:
        engine: The engine.
        threshold: The work to reach, in quanta and counted from the start. It may be negative, but not 0.

    Returns:
        The time in cycles. It is inf if the work only diffuses, or if some trajectories never arrive.

    >>> import qengine as qe
    >>> [qe.theory.mean_first_passage(qe.Engine(p_jump=0.1, p_lazy=p), 4) for p in (0.5, 1)]
    [4.8, inf]
    """
    moments = renewing_ladder(engine, threshold).moments()
    return math.inf if moments is None else quotient(moments.mean, moments.denominator)


def first_passage_variance(engine: BaseEngine, threshold: int) -> float:
    """Return the variance of the time to reach a threshold. For `Engine` and N quanta above the start,

        Var T = 4N·p_j·p_l·(1 − p_l + p_j·p_l)(1 + p_l − 2p_j·p_l)/(1 − p_l)³

    Args:
        engine: The engine.
        threshold: The work to reach, in quanta and counted from the start. It may be negative, but not 0.

    Returns:
        The variance in cycles². It is inf where the mean is.
    """
    moments = renewing_ladder(engine, threshold).moments()
    return math.inf if moments is None else quotient(moments.variance, moments.denominator**2)


def first_passage_second_moment(engine: BaseEngine, threshold: int) -> float:
    """Return the mean square of the time to reach a threshold, ⟨T²⟩ = Var T + ⟨T⟩².

    Args:
        engine: The engine.
        threshold: The work to reach, in quanta and counted from the start. It may be negative, but not 0.

    Returns:
        The mean square in cycles². It is inf where the mean is.
    """
    moments = renewing_ladder(engine, threshold).moments()
    if moments is None:
        return math.inf
    return quotient(moments.mean**2 + moments.variance, moments.denominator**2)


def first_passage_snr(engine: BaseEngine, threshold: int) -> float:
    """Return the signal-to-noise ratio ⟨T⟩²/Var T of the time to reach a threshold.

    For `Engine` and N quanta above the start, with D = 1 − p_l + 2p_j·p_l:

        SNR = N(1 − p_l)·D²/[4p_j·p_l·(1 − p_l + p_j·p_l)(1 + p_l − 2p_j·p_l)]

    Args:
        engine: The engine.
        threshold: The work to reach, in quanta and counted from the start. It may be negative, but not 0.

    Returns:
        The ratio. It is inf if T is certain, and 0 if ⟨T⟩ is infinite.

    >>> import qengine as qe
    >>> [qe.theory.first_passage_snr(qe.Engine(p_jump=0.5, p_lazy=p), 3) for p in (0, 0.5, 1)]
    [inf, 2.0, 0.0]
    """
    moments = renewing_ladder(engine, threshold).moments()
    return 0.0 if moments is None else quotient(moments.mean**2, moments.variance)


def first_passage_tail(engine: BaseEngine, threshold: int, t: ArrayLike) -> Values:
    """Return the power law that `first_passage` of a blind engine approaches at late times.

        F_t → 2N′/√(2π·σ²·t³)

    σ² is `variance_rate`. For `Engine`, N′ is N above the start, and N + (1 − 2p_j)/p_j below it. The law
    holds at those t where F_t is not 0 by parity.

    Args:
        engine: The engine.
        threshold: The work to reach, in quanta and counted from the start. It may be negative, but not 0.
        t: The number of the cycle, from 1 to 10⁹. A number or an array.

    Returns:
        The probability, in the shape of `t`.

    Raises:
        NotApplicableError: If the work drifts, so that the tail is exponential, or if it does not spread.

    >>> import qengine as qe
    >>> blind = qe.Engine(p_jump=0.1, p_lazy=1)
    >>> exact = qe.theory.first_passage(blind, 4, 2000)[-1]
    >>> f"{qe.theory.first_passage_tail(blind, 4, 2000):.2e} {exact:.2e}"
    '1.19e-05 1.19e-05'
    """
    ladder = renewing_ladder(engine, threshold)
    chain = chain_of(engine)
    times = whole("t", t, 1)
    variance_rate = chain.variance_rate
    if chain.drift or not variance_rate:
        raise NotApplicableError(
            f"the t^(-3/2) tail needs work that diffuses with no drift, as at p_lazy = 1 and "
            f"0 < p_jump < 1, got {engine!r}"
        )
    odds = landing_odds(ladder.forward)
    effective_distance = int(threshold) + chain.minus_offset * odds[MINUS] / sum(odds)
    amplitude = ladder.period * math.sqrt(quotient(effective_distance**2 / variance_rate) / (2 * math.pi))
    return result(amplitude * times**-1.5)


def _passage(ladder: Ladder, cycles: int) -> _Passage:
    cycles = checks.integer("cycles", cycles, 0, checks.MAX_CYCLES)
    if cycles <= STEPPED_CYCLES or not ladder.renews:
        return _solve_master_equation(ladder, cycles)
    early = _solve_master_equation(ladder, STEPPED_CYCLES)
    late_arrival = _invert_transform(ladder, cycles)[STEPPED_CYCLES + 1 :]
    late_survival = np.maximum(early.survival[-1] - late_arrival.cumsum(), 0.0)
    return _Passage(
        np.concatenate([early.arrival, late_arrival]), np.concatenate([early.survival, late_survival])
    )


def _solve_master_equation(ladder: Ladder, cycles: int) -> _Passage:
    """Follow the distribution cycle by cycle, and remove what arrives at the threshold."""
    arrival = np.zeros(cycles + 1)
    surviving = np.ones(cycles + 1)
    if ladder.levels > cycles:
        return _Passage(arrival, surviving)
    forward = np.array(as_floats(ladder.forward, ladder.total)).T
    flat = np.array(as_floats(ladder.flat, ladder.total)).T
    back = np.array(as_floats(ladder.back, ladder.total)).T
    # The axes are (state, distance to the threshold).
    probability = np.zeros((2, ladder.levels + cycles + 2))
    probability[PLUS, ladder.levels] = 1.0
    for t in range(1, cycles + 1):
        farthest = ladder.levels + t
        before = probability[:, 1:farthest].copy()
        probability[:, 1:farthest] = flat @ before
        probability[:, : farthest - 1] += forward @ before
        probability[:, 2 : farthest + 1] += back @ before
        arrival[t] = probability[PLUS, 0] + probability[MINUS, 0]
        probability[:, 0] = 0.0
        # Round-off must not let the survival rise, or change it when nothing arrives.
        surviving[t] = surviving[t - 1]
        if arrival[t]:
            surviving[t] = min(surviving[t - 1], probability[:, : farthest + 1].sum())
    return _Passage(arrival, surviving)


def _invert_transform(ladder: Ladder, cycles: int) -> Array:
    """Return F_t from Cauchy's integral over its generating function, computed as one Fourier transform."""
    arrival = np.zeros(cycles + 1)
    possible_times = np.arange(ladder.levels, cycles + 1, ladder.period)
    count = possible_times.size
    if not count:
        return arrival
    points = 1 << max(_MIN_POINTS_EXPONENT, (_OVERSAMPLING * count).bit_length())
    log_radius = math.log(_ALIASING) / points
    angles = np.arange(points // 2 + 1) * (-2 * math.pi / points)
    # The transform is a power series in u^period, and it is that variable which goes round the circle.
    u = np.exp((log_radius + 1j * angles) / ladder.period)
    batches = np.array_split(u, 1 + points // _POINTS_AT_ONCE)
    values = np.concatenate([ladder.delay_transform(batch) for batch in batches])
    damped = np.fft.irfft(values, points)  # The coefficient k, times radius**k.
    # The last coefficients are damped to nothing, so what is left of them measures the round-off.
    round_off = 4 * np.abs(damped[-points // 16 :]).max()
    damped = np.where(damped > round_off, damped, 0.0)[:count]
    arrival[possible_times] = np.minimum(damped * np.exp(-log_radius * np.arange(count)), 1.0)
    return arrival
