"""The distribution of the work after t cycles, alone and together with the state.

It is found by raising a 2 × 2 matrix of polynomials to the power t, by repeated squaring.
"""

from typing import NamedTuple

import numpy as np

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.theory.arguments import Array, check_start, state_index
from qengine.theory.chain import STATES, chain_of

#: Up to this many cycles every product is summed directly, so even the far tails keep their digits.
DIRECT_CYCLES = 8192

# Keeps products of two small probabilities clear of the subnormal numbers, which are slow.
_SCALE = 2.0**500


class Propagator(NamedTuple):
    """The joint distribution of the work and the state after t cycles. Each array has 2t + 1 entries."""

    #: The values n of the work, in quanta.
    work: np.ndarray
    #: The probability P_t(n, +) of each.
    plus: Array
    #: The probability P_t(n, −) of each.
    minus: Array


def propagator(engine: BaseEngine, t: int, *, start: int = 0, start_state: str = "+") -> Propagator:
    """Return the joint distribution P_t(n, ± | n_0, s_0) of the work and the state.

    It is the coefficient of z^(n − n_0) in M(z)^t, with M(z) = Σ z^δn·P(δn, state after | state before).
    For `Engine`, with p_r = 1 − p_j, that solves

        P_{t+1}(n, +) = (1 − p_j·p_l)·P_t(n − 1, +) + (1 − p_r·p_l)·P_t(n − 1, −)
        P_{t+1}(n, −) = p_j·p_l·P_t(n + 1, +) + p_r·p_l·P_t(n + 1, −)

    An impossible value has a probability of exactly 0. Past 8,192 cycles so has any below about 1e-15.

    Args:
        engine: The engine.
        t: The number of cycles, from 0 to 10⁵.
        start: The initial work n_0, in quanta.
        start_state: The initial state s_0, "+" or "-".

    Returns:
        The values of n from n_0 − t to n_0 + t, and their probabilities with each state.

    >>> import qengine as qe
    >>> blind = qe.Engine(p_jump=0.25, p_lazy=1)
    >>> work, plus, minus = qe.theory.propagator(blind, 1, start=5, start_state="-")
    >>> work.tolist(), plus.tolist(), minus.tolist()
    ([4, 5, 6], [0.0, 0.0, 0.25], [0.75, 0.0, 0.0])
    """
    one_cycle = chain_of(engine).probabilities().transpose(1, 2, 0)  # (before, after, step + 1)
    t = checks.integer("t", t, 0, checks.MAX_CYCLES)
    start = check_start(start)
    first_state = state_index("start_state", start_state)
    # Without steps of 0, every second value of n is impossible. Leaving those out quarters the cost.
    has_zero_steps = one_cycle[..., 1].any()
    stride = 1 if has_zero_steps else 2
    (from_first_state,) = _matrix_power(one_cycle[..., ::stride], t, slice(first_state, first_state + 1))
    joint = np.zeros((2, 2 * t + 1))
    joint[:, ::stride] = from_first_state
    return Propagator(start + np.arange(-t, t + 1), *joint)


def work_distribution(engine: BaseEngine, t: int) -> Array:
    """Return the distribution of the work, P(n_t = n) = P_t(n, +) + P_t(n, −).

    Args:
        engine: The engine.
        t: The number of cycles, from 0 to 10⁵.

    Returns:
        The probability of n quanta at the index n + t, of shape (2t + 1,).

    >>> import qengine as qe
    >>> qe.theory.work_distribution(qe.Engine(p_jump=0.25, p_lazy=1), 2).tolist()
    [0.1875, 0.0, 0.25, 0.0, 0.5625]
    """
    _, plus, minus = propagator(engine, t)
    return plus + minus


def _matrix_power(matrix: Array, t: int, rows: slice = slice(None)) -> Array:
    """Return rows of the t-th power of a matrix of polynomials, with axes (before, after, coefficient)."""
    if t == 0:
        return np.eye(2)[rows, :, None]
    half = _matrix_power(matrix, t // 2)
    product = _multiply(half[rows], half, direct=t <= DIRECT_CYCLES)
    if t % 2:
        product = _multiply(product, matrix, direct=True)
    # Without this, the rounding error in the total probability would double at each squaring.
    return product / product.sum(axis=(1, 2), keepdims=True)


def _multiply(left: Array, right: Array, *, direct: bool) -> Array:
    """Return the product of two matrices of polynomials."""
    convolve = _convolve_directly if direct else _convolve_by_fft
    product = np.zeros((len(left), len(STATES), left.shape[-1] + right.shape[-1] - 1))
    for before, row in enumerate(left):
        for after in STATES:
            for between in STATES:
                product[before, after] += convolve(row[between], right[between, after])
    return product


def _convolve_directly(x: Array, y: Array) -> Array:
    """Return the convolution of two arrays, skipping the zeros at their ends."""
    product = np.zeros(x.size + y.size - 1)
    nonzero_x = np.flatnonzero(x)
    nonzero_y = np.flatnonzero(y)
    if nonzero_x.size and nonzero_y.size:
        trimmed_x = x[nonzero_x[0] : nonzero_x[-1] + 1]
        trimmed_y = y[nonzero_y[0] : nonzero_y[-1] + 1]
        scaled = np.convolve(trimmed_x * _SCALE, trimmed_y * _SCALE)
        first = nonzero_x[0] + nonzero_y[0]
        product[first : first + scaled.size] = scaled / _SCALE**2
    return product


def _convolve_by_fft(x: Array, y: Array) -> Array:
    """Return the convolution of two arrays of probabilities. What is below the round-off becomes 0."""
    # The largest entries are multiplied directly. One may hold nearly all the probability, as the run
    # with no tumble does, and its round-off in a transform would drown the rest.
    largest_x = x.argmax()
    largest_y = y.argmax()
    rest_x = x.copy()
    rest_y = y.copy()
    rest_x[largest_x] = 0
    rest_y[largest_y] = 0
    size = x.size + y.size - 1
    product = np.zeros(size)
    if rest_x.any() and rest_y.any():
        fft_size = 1 << size.bit_length()
        scaled_x = rest_x / rest_x.max()
        scaled_y = rest_y / rest_y.max()
        spectrum = np.fft.rfft(scaled_x, fft_size) * np.fft.rfft(scaled_y, fft_size)
        product = np.fft.irfft(spectrum, fft_size)[:size]
        round_off = 16 * np.finfo(float).eps * np.sqrt(np.sum(scaled_x**2) * np.sum(scaled_y**2))
        product = np.where(product > round_off, product, 0.0) * rest_x.max() * rest_y.max()
    product[largest_x : largest_x + y.size] += x[largest_x] * y
    product[largest_y : largest_y + x.size] += y[largest_y] * rest_x
    return product
