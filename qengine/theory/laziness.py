"""The laziness that gives the most net work, and so the most steady power at a given angle."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.maximise import peak
from qengine.theory.arguments import Array, Values, angles_and_ratios, result
from qengine.theory.chain import build_chain
from qengine.theory.energetics import net_work, off_zero_angle, work_quantum
from qengine.theory.erasure import entropy, entropy_after_gaps, stored_cost

#: r_c = ln 4. As θ rises to π/2, the optimal laziness goes to 1 for r < r_c and to 0 for r > r_c.
CRITICAL_RATIO = math.log(4)

# The attentive shares 1 − p_l that a search tries first. For a small θ the maximum is narrow and close to 0.
_ATTENTIVE_GRID = np.r_[0.0, np.geomspace(1e-16, 0.02, 50), np.linspace(0.04, 1, 25)]
_GOLDEN_SECTION_STEPS = 32
_POINTS_AT_ONCE = 1024
_LARGEST_BELOW_ONE = math.nextafter(1, 0)


class _WorkPolynomial(NamedTuple):
    """The steady work of a cycle in k_BT, as (constant + linear·q + quadratic·q²)/D with q = 1 − p_l."""

    constant: Array | float
    linear: Array | float
    quadratic: Array | float


def optimal_laziness(theta: ArrayLike, ratio: ArrayLike, *, stored_only: bool = False) -> Values:
    """Return the p_l that maximises `steady_power` of a one-qubit engine.

    For θ < π/2 it is the stationary point, clipped to [0, 1]:

        p_l = (1 − √(r·sin θ·p_j/S(p_j)))/cos θ

    From π/2 on, that point is a minimum, and the optimum is 0 if (r/2)·sin θ > S(p_j), and otherwise 1. At 0
    and π it is the limit, 1 and 0. With `stored_only` the optimum is found numerically, to 1e-7.

    Args:
        theta: The angle of the drive, from 0 to π radians. A number or an array.
        ratio: The energy gap over the thermal energy, r = ħω/k_BT. A number or an array.
        stored_only: Whether erasure has the cost of what was stored, and not the paper's lower bound.

    Returns:
        The laziness, in the common shape of `theta` and `ratio`.

    >>> import qengine as qe
    >>> qe.theory.optimal_laziness([1, 2], [qe.theory.CRITICAL_RATIO, 1.2]).round(5).tolist()
    [0.54555, 1.0]
    """
    theta, ratio = angles_and_ratios(theta, ratio)
    p_jump = np.sin(theta / 2) ** 2
    erasure = entropy(p_jump, np.cos(theta / 2) ** 2)
    quantum = ratio * np.sin(theta) / 2
    nonzero_erasure = np.where(erasure, erasure, 1)
    stationary = (1 - np.sqrt(2 * quantum) * np.sqrt(p_jump / nonzero_erasure)) / np.cos(theta)
    attention_pays = (quantum > erasure) | (theta == math.pi)
    best_end = np.where(attention_pays, 0.0, 1.0)
    best = np.where(theta < math.pi / 2, np.clip(stationary, 0, 1), best_end)
    if checks.flag("stored_only", stored_only):
        interior = np.flatnonzero((p_jump > 0) & (p_jump < 1))  # At the ends, both costs are 0.
        for indices in np.array_split(interior, 1 + len(interior) // _POINTS_AT_ONCE):
            work = _WorkPolynomial(0.0, quantum.flat[indices], 0.0)
            best.flat[indices] = _best_for_stored_cost(p_jump.flat[indices], work)
    return result(best)


def best_laziness(engine: BaseEngine, ratio: float, *, stored_only: bool = False) -> float:
    """Return the p_l that maximises `net_work` for any engine, at its θ. Its own `p_lazy` plays no part.

    With κ = 1 − 2p_j and p = p_l, the steady step is (c₀ + c₁·p + c₂·p²)/(1 − κp). So the net work has at
    most one stationary point in [0, 1], which is compared with both ends. With W the work quantum, it solves

        2p − κp² = [S + W·(c₁ + κc₀)]/(κS − W·c₂)

    With `stored_only` the optimum is found numerically, to 1e-7. The best schedule of a `PeriodicEngine` has
    equal gaps, so its p_l is 1 or 1 − 1/g, with g up to 20. `optimal_gap` has no such limit.

    Args:
        engine: The engine.
        ratio: The energy gap over the thermal energy, r = ħω/k_BT, or ħδ/k_BT for two qubits.
        stored_only: Whether erasure has the cost of what was stored, and not the paper's lower bound.

    Returns:
        The laziness, from 0 to 1.

    >>> import qengine as qe
    >>> round(qe.theory.best_laziness(qe.TwoQubitEngine(p_jump=0.2), 1), 4)
    0.3339
    """
    quantum = Fraction(work_quantum(engine, ratio))
    if engine.laziness_grid:
        return _best_on_grid(engine, ratio, stored_only)
    erasure = Fraction(float(entropy(engine.p_jump, 1 - engine.p_jump)))
    kappa = 1 - 2 * Fraction(engine.p_jump)

    def exact_net_work(p_lazy: float) -> Fraction:
        return quantum * build_chain(engine, p_lazy).drift - (1 - Fraction(p_lazy)) * erasure

    if checks.flag("stored_only", stored_only) and erasure:
        work = _work_polynomial(engine, ratio)
        return float(_best_for_stored_cost(np.array([engine.p_jump]), work)[0])

    c0, c1, c2 = _step_coefficients(engine)
    # A tie goes to the first candidate, which at both ends of θ is the limit from inside.
    candidates = [0.0, 1.0] if engine.p_jump == 1 else [1.0, 0.0]
    denominator = kappa * erasure - quantum * c2
    if denominator:
        right_side = (erasure + quantum * (c1 + kappa * c0)) / denominator
        if 0 < right_side < 2 - kappa:
            stationary = float(right_side) / (1 + math.sqrt(1 - kappa * right_side))
            # It must not be rounded up to 1, where the work drops to 0 however close the maximum is.
            candidates.append(min(stationary, _LARGEST_BELOW_ONE))
    return max(candidates, key=exact_net_work)


def best_laziness_of_each(engines: Sequence[BaseEngine], ratio: float, *, stored_only: bool) -> Array:
    """Return `best_laziness` of several engines. One numerical search serves them all, which is quicker."""
    best = np.empty(len(engines))
    searched = []
    for index, engine in enumerate(engines):
        if stored_only and not engine.laziness_grid and 0 < engine.p_jump < 1:
            searched.append(index)
        else:
            best[index] = best_laziness(engine, ratio, stored_only=stored_only)
    if searched:
        p_jump = np.array([engines[index].p_jump for index in searched])
        coefficients = np.array([_work_polynomial(engines[index], ratio) for index in searched])
        best[searched] = _best_for_stored_cost(p_jump, _WorkPolynomial(*coefficients.T))
    return best


def _work_polynomial(engine: BaseEngine, ratio: float) -> _WorkPolynomial:
    """Return W·(c₀ + c₁·p + c₂·p²) of `best_laziness` as a polynomial in q = 1 − p."""
    quantum = Fraction(work_quantum(engine, ratio))
    c0, c1, c2 = _step_coefficients(engine)
    return _WorkPolynomial(
        constant=float(quantum * (c0 + c1 + c2)),
        linear=float(quantum * (-c1 - 2 * c2)),
        quadratic=float(quantum * c2),
    )


def _step_coefficients(engine: BaseEngine) -> tuple[Fraction, Fraction, Fraction]:
    """Return c₀, c₁ and c₂ of `best_laziness`, from three values of the numerator of the steady step."""
    kappa = 1 - 2 * Fraction(engine.p_jump)

    def numerator(p_lazy: float) -> Fraction:
        return build_chain(engine, p_lazy).drift * (1 - kappa * Fraction(p_lazy))

    c0 = numerator(0.0)
    at_one = numerator(1.0)
    c2 = 2 * (c0 + at_one) - 4 * numerator(0.5)
    return c0, at_one - c0 - c2, c2


def _best_on_grid(engine: BaseEngine, ratio: float, stored_only: bool) -> float:
    engine = off_zero_angle(engine)
    # A tie goes to the first candidate, as in `best_laziness`.
    candidates = sorted(engine.laziness_grid, reverse=engine.p_jump < 1)
    return max(
        candidates, key=lambda p_lazy: net_work(engine.replace(p_lazy=p_lazy), ratio, stored_only=stored_only)
    )


def _best_for_stored_cost(p_jump: Array, work: _WorkPolynomial) -> Array:
    """Return the best p_l for each p_j: the best of a grid, refined between its neighbours there."""
    entropies = entropy_after_gaps(np.minimum(p_jump, 1 - p_jump))

    def net(q: Array) -> Array:
        with np.errstate(over="ignore"):
            gross = (work.constant + q * (work.linear + q * work.quadratic)) / (q + 2 * p_jump * (1 - q))
        return gross - stored_cost(entropies, q)

    grid = _ATTENTIVE_GRID
    on_grid = net(grid[:, None])  # (grid point, p_jump)
    best = on_grid.argmax(axis=0)
    below = grid[np.maximum(best - 1, 0)]
    above = grid[np.minimum(best + 1, len(grid) - 1)]
    refined = peak(net, below, above, _GOLDEN_SECTION_STEPS)
    p_attentive = np.where(net(refined) > on_grid.max(axis=0), refined, grid[best])
    return 1 - p_attentive
