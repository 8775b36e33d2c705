"""The laziness that gives the most steady power."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.maximise import peak
from qengine.theory.arguments import Array, Values, broadcast, numbers, result
from qengine.theory.chain import build_chain
from qengine.theory.energetics import work_quantum
from qengine.theory.erasure import entropy, entropy_after_gaps, stored_cost

#: r_c = ln 4. As θ rises to π/2, the optimal laziness goes to 1 for r < r_c and to 0 for r > r_c.
CRITICAL_RATIO = math.log(4)

# Attentive shares to try first. For a small θ the peak is narrow, and close to 0.
_SHARES = np.r_[0.0, np.geomspace(1e-16, 0.02, 50), np.linspace(0.04, 1, 25)]
_AT_ONCE = 1024


def optimal_laziness(theta: ArrayLike, ratio: ArrayLike, *, stored_only: bool = False) -> Values:
    """The p_l that maximises `steady_power` of a one-qubit engine. θ and r broadcast.

    For θ < π/2 it is (1 − √(r·sin θ·p_j/S(p_j)))/cos θ, clipped to [0, 1]. From π/2 on, that point is a
    minimum, and the optimum is 0 if (r/2)·sin θ > S(p_j), else 1. At 0 and π it is the limit, 1 and 0.
    With `stored_only`, erasure has that cost of `landauer_cost`, and the optimum is searched for, to 1e-7.

    >>> optimal_laziness([1, 2], [CRITICAL_RATIO, 1.2]).round(5).tolist()
    [0.54555, 1.0]
    """
    theta = numbers("theta", theta, "an angle from 0 to pi radians", lambda x: (x >= 0) & (x <= math.pi))
    ratio = numbers("ratio", ratio, "a finite number above 0", lambda x: (x > 0) & np.isfinite(x))
    theta, ratio = broadcast(theta=theta.astype(float), ratio=ratio.astype(float))
    p_jump = np.sin(theta / 2) ** 2
    erasure, quantum = entropy(p_jump, np.cos(theta / 2) ** 2), ratio * np.sin(theta) / 2
    stationary = (1 - np.sqrt(2 * quantum) * np.sqrt(p_jump / np.where(erasure, erasure, 1))) / np.cos(theta)
    attentive = (quantum > erasure) | (theta == math.pi)
    best = np.where(theta < math.pi / 2, np.clip(stationary, 0, 1), np.where(attentive, 0.0, 1.0))
    if checks.flag("stored_only", stored_only):
        inside = np.flatnonzero((p_jump > 0) & (p_jump < 1))  # at the ends, neither cost is above 0
        for part in np.array_split(inside, 1 + len(inside) // _AT_ONCE):
            best.flat[part] = _best_for_stored(p_jump.flat[part], np.outer([0, 1, 0], quantum.flat[part]))
    return result(best)


def best_laziness(engine: BaseEngine, ratio: float, *, stored_only: bool = False) -> float:
    """The p_l that maximises `net_work` for any engine, at its θ. Its own `p_lazy` plays no part.

    With κ = 1 − 2p_j, the steady step is (c₀ + c₁·p + c₂·p²)/(1 − κp). So the net work has at most one
    stationary point in [0, 1], which is compared with both ends. With W the work quantum, it solves

        2p − κp² = [S + W·(c₁ + κc₀)]/(κS − W·c₂).

    With `stored_only`, erasure has that cost of `landauer_cost`, and the optimum is searched for, to 1e-7.

    >>> import qengine as qe
    >>> round(best_laziness(qe.TwoQubitEngine(p_jump=0.2), 1), 4)
    0.3339
    """
    quantum = Fraction(work_quantum(engine, ratio))
    erasure = Fraction(float(entropy(engine.p_jump, 1 - engine.p_jump)))
    kappa = 1 - 2 * Fraction(engine.p_jump)

    def gain(p: float) -> Fraction:
        return quantum * build_chain(engine, p).drift - (1 - Fraction(p)) * erasure

    c0, middle, end = (build_chain(engine, p).drift * (1 - kappa * Fraction(p)) for p in (0.0, 0.5, 1.0))
    c2 = 2 * (c0 + end) - 4 * middle
    c1 = end - c0 - c2
    if checks.flag("stored_only", stored_only) and erasure:
        work = np.array([[float(quantum * c)] for c in (end, -c1 - 2 * c2, c2)])
        return float(_best_for_stored(np.array([engine.p_jump]), work)[0])
    # A tie goes to the first candidate, which at both ends of θ is the limit from inside.
    candidates = [0.0, 1.0] if engine.p_jump == 1 else [1.0, 0.0]
    if curvature := kappa * erasure - quantum * c2:
        side = (erasure + quantum * (c1 + kappa * c0)) / curvature
        if 0 < side < 2 - kappa:
            # Held below 1, where the work drops to 0 however close the peak is.
            candidates.append(min(float(side) / (1 + math.sqrt(1 - kappa * side)), math.nextafter(1, 0)))
    return max(candidates, key=gain)


def _best_for_stored(p_jump: Array, work: Array) -> Array:
    """The best p_l for each p_j, where the steady work is Σ work[i]·qⁱ/D, with q = 1 − p_l."""
    entropies = entropy_after_gaps(np.minimum(p_jump, 1 - p_jump))

    def gain(q: Array) -> Array:
        with np.errstate(over="ignore"):
            gross = (work[0] + q * (work[1] + q * work[2])) / (q + 2 * p_jump * (1 - q))
        return gross - stored_cost(entropies, q)

    gains = gain(_SHARES[:, None])
    best = gains.argmax(axis=0)
    inside = peak(gain, _SHARES[np.maximum(best - 1, 0)], _SHARES[np.minimum(best + 1, len(_SHARES) - 1)], 32)
    share = np.where(gain(inside) > gains.max(axis=0), inside, _SHARES[best])
    return 1 - share
