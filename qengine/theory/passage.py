"""The first cycle T at which the work reaches a threshold.

A threshold counts from the start, so it is the paper's n_T − n_0, and N is its size. It may be negative.
A trajectory that never arrives has T = inf.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.theory.arguments import Array, Values, result, whole
from qengine.theory.chain import MINUS, PLUS, chain_of, quotient
from qengine.theory.ladder import Ladder, landing, renewing_ladder

#: Up to here the master equation is stepped, so even the smallest probabilities keep their digits.
STEPPED_CYCLES = 1000

# The inversion takes this many points for each cycle, on a circle so small that what aliases is damped
# by _ALIASING. More points allow a wider circle, which amplifies round-off less.
_OVERSAMPLING = 5
_ALIASING = 1e-15
_POINTS_IN_CACHE = 8192


def first_passage(engine: BaseEngine, threshold: int, cycles: int) -> Array:
    """F_t = P(T = t) for t = 0 … cycles. It is the coefficient of u^t in `first_passage_transform`.

    The first 1,000 cycles come from the master equation. Later ones come from a numerical inversion,
    good to about 1e-11 absolute, and are 0 where they sink into its round-off. An impossible arrival has
    probability exactly 0.

    >>> import qengine as qe
    >>> first_passage(qe.Engine(p_jump=0.1, p_lazy=0.5), 4, 6).round(8).tolist()
    [0.0, 0.0, 0.0, 0.0, 0.81450625, 0.0, 0.08959569]
    """
    return _arrival_and_survival(Ladder.of(engine, threshold), cycles)[0]


def survival(engine: BaseEngine, threshold: int, cycles: int) -> Array:
    """S_t = P(T > t) = 1 − F_0 − … − F_t for t = 0 … cycles: the share of trajectories censored at t.

    Past 1,000 cycles it sums the errors of `first_passage`, which can reach 1e-6 for a distant threshold.

    >>> import qengine as qe
    >>> survival(qe.Engine(p_jump=0.25, p_lazy=1), 1, 3).tolist()
    [1.0, 0.25, 0.25, 0.203125]
    """
    return _arrival_and_survival(Ladder.of(engine, threshold), cycles)[1]


def first_passage_probability(engine: BaseEngine, threshold: int) -> float:
    """P(T < inf), the chance of ever arriving.

    For `Engine` with 0 < p_j < 1 it is 1 above the start. Below the start it is
    p_j·p_l/(1 − p_r·p_l)·χ^(N−1), with χ = p_r·p_l/(1 − p_j·p_l) and p_r = 1 − p_j.

    >>> import qengine as qe
    >>> round(first_passage_probability(qe.Engine(p_jump=0.5, p_lazy=0.5), -2), 6)
    0.111111
    """
    return renewing_ladder(engine, threshold).arrival_probability()


def mean_first_passage(engine: BaseEngine, threshold: int) -> float:
    """⟨T⟩, which for `Engine` and a threshold above the start is N·D/(1 − p_l), with D = 1 − p_l + 2p_j·p_l.

    It is inf if the work only diffuses, or if some trajectories never arrive.

    >>> import qengine as qe
    >>> [mean_first_passage(qe.Engine(p_jump=0.1, p_lazy=p), 4) for p in (0.5, 1)]
    [4.8, inf]
    """
    moments = renewing_ladder(engine, threshold).moments()
    return math.inf if moments is None else quotient(moments[0], moments[2])


def first_passage_variance(engine: BaseEngine, threshold: int) -> float:
    """Var T, or inf where ⟨T⟩ is. For `Engine` and a threshold above the start,

    Var T = 4N·p_j·p_l·(1 − p_l + p_j·p_l)(1 + p_l − 2p_j·p_l)/(1 − p_l)³.
    """
    moments = renewing_ladder(engine, threshold).moments()
    return math.inf if moments is None else quotient(moments[1], moments[2] ** 2)


def first_passage_second_moment(engine: BaseEngine, threshold: int) -> float:
    """⟨T²⟩ = Var T + ⟨T⟩², or inf where ⟨T⟩ is."""
    moments = renewing_ladder(engine, threshold).moments()
    return math.inf if moments is None else quotient(moments[0] ** 2 + moments[1], moments[2] ** 2)


def first_passage_snr(engine: BaseEngine, threshold: int) -> float:
    """⟨T⟩²/Var T. It is inf if T is certain, and 0 if ⟨T⟩ is infinite. For `Engine`, above the start,

    SNR = N(1 − p_l)·D²/[4p_j·p_l·(1 − p_l + p_j·p_l)(1 + p_l − 2p_j·p_l)], with D = 1 − p_l + 2p_j·p_l.

    >>> import qengine as qe
    >>> [first_passage_snr(qe.Engine(p_jump=0.5, p_lazy=p), 3) for p in (0, 0.5, 1)]
    [inf, 2.0, 0.0]
    """
    moments = renewing_ladder(engine, threshold).moments()
    return 0.0 if moments is None else quotient(moments[0] ** 2, moments[1])


def first_passage_tail(engine: BaseEngine, threshold: int, t: ArrayLike) -> Values:
    """The power law that F_t of a blind engine approaches, at those t where F_t is not 0 by parity.

    F_t → 2N'/√(2π·σ²·t³), with σ² = `variance_rate`. For `Engine`, N' is N above the start and
    N + (1 − 2p_j)/p_j below it. With a drift the tail is exponential, and this does not apply.

    >>> import qengine as qe
    >>> blind = qe.Engine(p_jump=0.1, p_lazy=1)
    >>> f"{first_passage_tail(blind, 4, 2000):.2e} {first_passage(blind, 4, 2000)[-1]:.2e}"
    '1.19e-05 1.19e-05'
    """
    ladder, chain, times = renewing_ladder(engine, threshold), chain_of(engine), whole("t", t, 1)
    rate = chain.variance_rate
    if chain.drift or not rate:
        raise NotApplicableError(
            f"the t^(-3/2) tail needs work that diffuses with no drift, as at p_lazy = 1 and "
            f"0 < p_jump < 1, got {engine!r}"
        )
    odds = landing(ladder.forward)
    distance = int(threshold) + chain.handicap * odds[MINUS] / sum(odds)
    return result(ladder.period * math.sqrt(quotient(distance**2 / rate) / (2 * math.pi)) * times**-1.5)


def _arrival_and_survival(ladder: Ladder, cycles: int) -> tuple[Array, Array]:
    cycles = checks.integer("cycles", cycles, 0, checks.MAX_CYCLES)
    stepped = min(cycles, STEPPED_CYCLES) if ladder.renews else cycles
    arrival, alive = _step_master_equation(ladder, stepped)
    if cycles > stepped:
        late = _invert(ladder, cycles)[stepped + 1 :]
        arrival = np.concatenate([arrival, late])
        alive = np.concatenate([alive, np.maximum(alive[-1] - late.cumsum(), 0.0)])
    return arrival, alive


def _step_master_equation(ladder: Ladder, cycles: int) -> tuple[Array, Array]:
    arrival, alive = np.zeros(cycles + 1), np.ones(cycles + 1)
    if ladder.levels > cycles:
        return arrival, alive
    moves = (ladder.forward, ladder.flat, ladder.back)
    forward, flat, back = (np.array([[w / ladder.total for w in row] for row in m]).T for m in moves)
    # Column k holds the trajectories that are k levels short of the threshold.
    mass = np.zeros((2, ladder.levels + cycles + 2))
    mass[PLUS, ladder.levels] = 1.0
    for t in range(1, cycles + 1):
        end = ladder.levels + t
        before = mass[:, 1:end].copy()
        mass[:, 1:end] = flat @ before
        mass[:, : end - 1] += forward @ before
        mass[:, 2 : end + 1] += back @ before
        arrival[t] = mass[PLUS, 0] + mass[MINUS, 0]
        mass[:, 0] = 0.0
        alive[t] = min(alive[t - 1], mass[:, : end + 1].sum()) if arrival[t] else alive[t - 1]
    return arrival, alive


def _invert(ladder: Ladder, cycles: int) -> Array:
    """F_t by Cauchy's integral, as one Fourier transform. Only the cycles that can see an arrival enter."""
    arrival = np.zeros(cycles + 1)
    possible = arrival[ladder.levels :: ladder.period]
    if not possible.size:
        return arrival
    points = 1 << max(12, (_OVERSAMPLING * possible.size).bit_length())
    log_radius = math.log(_ALIASING) / points
    angles = np.arange(points // 2 + 1) * (-2 * math.pi / points)
    parts = np.array_split(np.exp((log_radius + 1j * angles) / ladder.period), 1 + points // _POINTS_IN_CACHE)
    values = np.concatenate([ladder.delay_transform(u) for u in parts])
    damped = np.fft.irfft(values, points)
    # The last coefficients are damped to nothing, so what is left of them measures the round-off.
    round_off = 4 * np.abs(damped[-points // 16 :]).max()
    damped = np.where(damped > round_off, damped, 0.0)[: possible.size]
    possible[:] = np.minimum(damped * np.exp(-log_radius * np.arange(possible.size)), 1.0)
    return arrival
