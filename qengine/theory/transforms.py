"""Generating functions: sums over time with the weight u^t, and over work with the weight z^n."""

import numpy as np
from numpy.typing import ArrayLike

from qengine.engines.base import BaseEngine
from qengine.theory.arguments import (
    COMPLEX_KINDS,
    MAX_TIME,
    ComplexArray,
    Values,
    broadcast,
    check_start,
    numbers,
    result,
    state_index,
    whole,
)
from qengine.theory.chain import STATES, STEPS, Chain, chain_of
from qengine.theory.exact import determinant
from qengine.theory.ladder import aligned_root, no_closed_form, renewing_ladder

_SMALLEST_Z = np.float64(1e-100)
_LARGEST_Z = np.float64(1e100)


def propagator_transform(
    engine: BaseEngine, n: ArrayLike, state: str, u: ArrayLike, *, start: int = 0, start_state: str = "+"
) -> Values:
    """Return the generating function in time, Σ_t u^t·P_t(n, state | n_0, s_0), for n on either side of n_0.

    It is the coefficient of z^(n − n_0) in `double_transform`. The denominator of that is
    k₀ − k₊·z − k₋/z, and its inverse has the coefficients

        (2k₊/(k₀ + R))^m/R for m ≥ 0,  (2k₋/(k₀ + R))^(−m)/R for m ≤ 0,  R = √(k₀² − 4k₊k₋)

    For `Engine`, k₀ = 1 + (1 − 2p_j)·p_l·u², k₊ = (1 − p_j·p_l)·u and k₋ = (1 − p_j)·p_l·u.

    Args:
        engine: The engine.
        n: The work, in quanta. A whole number or an array.
        state: The state, "+" or "-".
        u: The weight per cycle, real or complex, with |u| < 1. A number or an array.
        start: The initial work n_0, in quanta.
        start_state: The initial state s_0, "+" or "-".

    Returns:
        The sum, in the common shape of `n` and `u`. It is real for a real `u`.

    >>> import qengine as qe
    >>> qe.theory.propagator_transform(qe.Engine(p_jump=0.2, p_lazy=0), [-1, 0, 1, 2], "+", 0.5).tolist()
    [0.0, 1.0, 0.5, 0.25]
    """
    chain = chain_of(engine)
    if determinant(chain.weights[1]) or determinant(chain.weights[-1]):
        raise no_closed_form(engine)
    first = state_index("start_state", start_state)
    last = state_index("state", state)
    displacement = whole("n", n, -MAX_TIME) - check_start(start)
    displacement, u = broadcast(n=displacement, u=_inside_unit_circle(u))
    complex_u = u.astype(complex)

    # 1 − u·M(z) = down/z + flat + up·z. Each matrix has the axes (before, after, ...).
    down, flat, up = -np.multiply.outer(chain.probabilities(), complex_u)
    for index in STATES:
        flat[index, index] += 1
    k_zero = _mixed_determinant(flat, flat) / 2 + _mixed_determinant(up, down)
    k_plus = -_mixed_determinant(up, flat)
    k_minus = -_mixed_determinant(down, flat)
    root = aligned_root(_discriminant(chain, complex_u), k_zero)

    # The numerator, an entry of the adjugate, has one term for each power of z.
    total = 0
    for step, matrix in zip(STEPS, (down, flat, up), strict=True):
        base = 2 * np.where(displacement > step, k_plus, k_minus) / (k_zero + root)
        total = total + _adjugate(matrix, first, last) * base ** np.abs(displacement - step)
    return _real_for_real_u(total / root, u)


def double_transform(
    engine: BaseEngine, z: ArrayLike, state: str, u: ArrayLike, *, start_state: str = "+"
) -> Values:
    """Return the generating function in time and work, Σ_t Σ_n u^t·z^(n − n_0)·P_t(n, state | n_0, s_0).

    It is the entry [s_0, state] of (1 − u·M(z))⁻¹, where M(z) is the matrix of `propagator`. The sums
    converge for |u| < 1 and z near the unit circle. For other z this is their analytic continuation.

    Args:
        engine: The engine.
        z: The weight per quantum, real or complex, and not 0. A number or an array.
        state: The state, "+" or "-".
        u: The weight per cycle, real or complex, with |u| < 1. A number or an array.
        start_state: The initial state s_0, "+" or "-".

    Returns:
        The sum, in the common shape of `z` and `u`. It is inf at a pole.

    >>> import qengine as qe
    >>> qe.theory.double_transform(qe.Engine(p_jump=0, p_lazy=1), 1.5, "+", 0.5)
    4.0
    """
    moves = chain_of(engine).probabilities()
    first = state_index("start_state", start_state)
    last = state_index("state", state)
    rule = "a real or complex number of size 1e-100 to 1e100"
    z = numbers(
        "z", z, rule, lambda x: (np.abs(x) >= _SMALLEST_Z) & (np.abs(x) <= _LARGEST_Z), kinds=COMPLEX_KINDS
    )
    z = z * np.float64(1)  # To double precision. An integer could not take a negative power.
    z, u = broadcast(z=z, u=_inside_unit_circle(u))

    terms = [np.multiply.outer(matrix, u * z**step) for step, matrix in zip(STEPS, moves, strict=True)]
    system = np.multiply.outer(np.eye(2), np.ones(u.shape)) - sum(terms)  # 1 − u·M(z)
    other_state = 1 - first
    if moves[:, first, other_state].any():
        numerator = _adjugate(system, first, last)
        denominator = _mixed_determinant(system, system) / 2
    else:  # The other state is never visited, and its factor cancels.
        numerator = np.array(float(first == last))
        denominator = system[first, first]
    at_pole = denominator == 0
    regular = numerator / np.where(at_pole, 1, denominator)
    return result(np.where(at_pole & (numerator != 0), np.inf, regular) + 0.0)


def first_passage_transform(engine: BaseEngine, threshold: int, u: ArrayLike) -> Values:
    """Return the generating function Σ_t u^t·F_t of `first_passage`.

    For `Engine` and a threshold N above the start it is z^(−N), where z is the root outside the unit circle
    of

        (1 − p_j·p_l)·u·z² − (1 + (1 − 2p_j)·p_l·u²)·z + (1 − p_j)·p_l·u

    Args:
        engine: The engine.
        threshold: The work to reach, in quanta and counted from the start. It may be negative, but not 0.
        u: The weight per cycle, real or complex, with |u| < 1 or u = 1. A number or an array.

    Returns:
        The sum, in the shape of `u`. It is real for a real `u`. At u = 1 it is `first_passage_probability`.

    >>> import qengine as qe
    >>> qe.theory.first_passage_transform(qe.Engine(p_jump=0.2, p_lazy=0), 3, [0.5, 1]).tolist()
    [0.125, 1.0]
    """
    ladder = renewing_ladder(engine, threshold)
    rule = "1, or a real or complex number of size below 1"
    u = numbers("u", u, rule, lambda x: (np.abs(x) < 1) | (x == 1), kinds=COMPLEX_KINDS)
    inside = np.where(u == 1, 0, u).astype(complex)
    values = inside**ladder.levels * ladder.delay_transform(inside)
    return _real_for_real_u(np.where(u == 1, ladder.arrival_probability(), values), u)


def _discriminant(chain: Chain, u: ComplexArray) -> ComplexArray:
    """Return k₀² − 4k₊k₋ as (k₀ − k₊ − k₋)(k₀ + k₊ + k₋) + (k₊ − k₋)², which keeps its digits near u = ±1."""
    down, flat, up = [np.array(chain.weights[step], dtype=object) for step in STEPS]
    unit = chain.total
    # Each k is a polynomial in u. These are its exact coefficients of 1, u and u², times unit².
    quadratic = _mixed_determinant(flat, flat) // 2 + _mixed_determinant(up, down)
    k_zero = np.array([unit**2, -unit * flat.trace(), quadratic], dtype=object)
    k_plus = np.array([0, unit * up.trace(), -_mixed_determinant(up, flat)], dtype=object)
    k_minus = np.array([0, unit * down.trace(), -_mixed_determinant(down, flat)], dtype=object)

    def expanded_about(centre: int, coefficients: np.ndarray) -> np.ndarray:
        c0, c1, c2 = coefficients
        shifted = (c2, c1 + 2 * centre * c2, c0 + centre * c1 + c2)
        return np.polyval([coefficient / unit**2 for coefficient in shifted], u - centre)

    def value(coefficients: np.ndarray) -> np.ndarray:
        return np.where(u.real < 0, expanded_about(-1, coefficients), expanded_about(1, coefficients))

    return value(k_zero - k_plus - k_minus) * value(k_zero + k_plus + k_minus) + value(k_plus - k_minus) ** 2


def _inside_unit_circle(u: ArrayLike) -> np.ndarray:
    rule = "a real or complex number of size below 1"
    return numbers("u", u, rule, lambda x: np.abs(x) < 1, kinds=COMPLEX_KINDS)


def _real_for_real_u(values: np.ndarray, u: np.ndarray) -> Values:
    return result(values if np.iscomplexobj(u) else np.real(values) + 0.0)  # Adding 0.0 turns −0.0 into 0.0.


def _mixed_determinant(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return det(x + y) − det x − det y, for matrices on the first two axes. For y = x it is 2·det x."""
    return x[0, 0] * y[1, 1] + y[0, 0] * x[1, 1] - x[0, 1] * y[1, 0] - y[0, 1] * x[1, 0]


def _adjugate(matrix: np.ndarray, row: int, column: int) -> np.ndarray:
    """Return one entry of the adjugate of a matrix on the first two axes, which is det·inverse."""
    return matrix[1 - row, 1 - row] if row == column else -matrix[row, column]
