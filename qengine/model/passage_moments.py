"""The exact mean and variance of the first-passage time, with no limit on the number of cycles.

The work moves by at most one level in a cycle. So the passage over N levels is N passages over one level, and
the generating function of its time T is

    ⟨u^T⟩ = start · G(u)^N · trace,   G = u·(forward + flat·G + back·G²)

`forward`, `flat` and `back` are the maps of a cycle whose step goes towards the threshold, is 0, or goes away
from it. The moments follow from G and its first two derivatives at u = 1.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qengine.model.instrument import Array
from qengine.model.walk import Walk

# Each iteration doubles the length of the detours that are summed. A drift of less than about 1e-6 quanta per
# cycle needs more, and counts as no drift.
_MOST_DOUBLINGS = 24
_CONVERGED = 1e-16
_IMPOSSIBLE = 1e-14
# The largest probability of never arriving that counts as round-off.
_ROUND_OFF = 1e-9
# A walk with no drift may still be certain to arrive within so many cycles.
_CYCLES_OF_A_BOUNDED_PASSAGE = 64


class OneLevel(NamedTuple):
    """The passage over one level. Each matrix has the shape (..., states, states), from start to arrival."""

    #: G(1), the probability of arriving in each state.
    arrival: Array
    #: G′(1), which weights each path with its duration T.
    first: Array
    #: G″(1), which weights each path with T·(T − 1).
    second: Array


class Moments(NamedTuple):
    """The first two moments of a first-passage time, in cycles and cycles²."""

    #: ⟨T⟩.
    mean: float
    #: ⟨T²⟩.
    mean_square: float


@np.errstate(all="ignore")
def one_level(forward: Array, flat: Array, back: Array) -> OneLevel | None:
    """Return G and its derivatives at u = 1, or None if the mean time is infinite from some state.

    G comes from logarithmic reduction (Latouche and Ramaswami, 1993). Differentiating its equation gives

        G′ = U·G + U·back·G′·G,   U = (1 − flat − back·G)⁻¹
        G″ = 2·U·(G′ − G + back·G′²) + U·back·G″·G

    Args:
        forward: The map of a step towards the threshold, of shape (..., states, states).
        flat: The map of a step of 0, of the same shape.
        back: The map of a step away from the threshold, of the same shape.
    """
    identity = np.eye(forward.shape[-1])
    try:
        arrival = _arrival(forward, flat, back)
        visits = np.linalg.inv(identity - flat - back @ arrival)
    except np.linalg.LinAlgError:  # the walk can stay below the next level for ever
        return None
    first = _solve_stein(visits @ arrival, visits @ back, arrival)
    if first is None:
        return None
    second = _solve_stein(2 * visits @ (first - arrival + back @ first @ first), visits @ back, arrival)
    if second is None:
        return None
    return OneLevel(arrival, first, second)


def _arrival(forward: Array, flat: Array, back: Array) -> Array:
    """Return G(1). After k iterations, `ahead` and `behind` are the maps of a move by 2**k levels."""
    identity = np.eye(forward.shape[-1])
    waiting = np.linalg.inv(identity - flat)
    ahead = waiting @ forward
    behind = waiting @ back
    arrival = ahead
    detour = behind
    for _ in range(_MOST_DOUBLINGS):
        if not np.abs(detour).max() * np.abs(ahead).max() > _CONVERGED:
            break
        returning = np.linalg.inv(identity - ahead @ behind - behind @ ahead)
        ahead = returning @ ahead @ ahead
        behind = returning @ behind @ behind
        arrival = arrival + detour @ ahead
        detour = detour @ behind
    return arrival


def _solve_stein(constant: Array, left: Array, right: Array) -> Array | None:
    """Solve X = constant + left·X·right by Σ_k left^k·constant·right^k. Return None if that diverges."""
    solution = constant
    for _ in range(_MOST_DOUBLINGS):
        if np.abs(left).max() * np.abs(right).max() < _CONVERGED:
            return solution
        solution = solution + left @ solution @ right
        left = left @ left
        right = right @ right
    return None


def passage_moments(walk: Walk, threshold: int) -> Moments | None:
    """Return the moments of the first-passage time, or None if they are infinite.

    Args:
        walk: The walk of the work.
        threshold: The work to reach, in quanta. It may be negative, and is not 0.
    """
    steps = walk.steps
    # A state that is never visited must not make the moments infinite.
    kept = _reachable(steps.start, steps.maps)
    down, flat, up = steps.maps[:, kept][:, :, kept]
    level = one_level(up, flat, down) if threshold > 0 else one_level(down, flat, up)
    if level is None:
        return _bounded_moments(walk, threshold)

    # The first row of this matrix's N-th power holds the Taylor coefficients of G(u)^N about u = 1.
    zero = np.zeros_like(flat)
    taylor = np.block(
        [
            [level.arrival, level.first, level.second / 2],
            [zero, level.arrival, level.first],
            [zero, zero, level.arrival],
        ]
    )
    first_row = np.linalg.matrix_power(taylor, abs(threshold))[: len(flat)]
    arrives, mean, half_factorial = (steps.start[kept] @ first_row).reshape(3, -1) @ steps.trace[kept]
    if not abs(arrives - 1) < _ROUND_OFF * abs(threshold):
        return None
    return Moments(float(mean / arrives), float((2 * half_factorial + mean) / arrives))


def _reachable(start: Array, maps: Array) -> np.ndarray:
    """Return the mask of the states that some record leads to."""
    leads_to = np.abs(maps).sum(axis=0) > _IMPOSSIBLE
    reached = np.abs(start) > _IMPOSSIBLE
    while True:
        extended = reached | leads_to[reached].any(axis=0)
        if (extended == reached).all():
            return reached
        reached = extended


def _bounded_moments(walk: Walk, threshold: int) -> Moments | None:
    """Return the moments for a walk that has no drift towards the threshold, but always arrives early."""
    passage = walk.first_passage(threshold, _CYCLES_OF_A_BOUNDED_PASSAGE)
    if 1 - passage.sum() > _IMPOSSIBLE:
        return None
    times = np.arange(len(passage))
    return Moments(float(passage @ times), float(passage @ times**2))


def passage_snr(walks: Iterable[tuple[float, Walk]], threshold: int) -> float:
    """Return ⟨T⟩²/Var T for a shot that is drawn at random from several walks.

    Args:
        walks: The walk of each lane and calibration, after its share of the shots.
        threshold: The work to reach, in quanta.

    Returns:
        The ratio. It is inf if T is certain, and 0 if ⟨T⟩ is infinite for any of the walks.
    """
    mean = 0.0
    mean_square = 0.0
    for share, walk in walks:
        moments = passage_moments(walk, threshold)
        if moments is None:
            return 0.0
        mean += share * moments.mean
        mean_square += share * moments.mean_square
    variance = mean_square - mean**2
    if variance < _IMPOSSIBLE * abs(threshold) * mean_square:
        return math.inf
    return mean**2 / variance
