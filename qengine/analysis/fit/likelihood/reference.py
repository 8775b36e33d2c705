"""The forward algorithm in plain NumPy, which documents the compiled kernels and is compared with them.

A shot with the symbols s_1, ..., s_n has the probability

    P = (v_start · M_s1 ··· M_sn)[0]

since coordinate 0 of a state is its trace. The *score* is the gradient of ln P by the parameters.
"""

import numpy as np

from qengine.analysis.fit.model.fit_model import TransferMatrices
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import START, Array
from qengine.records.packing import CYCLES_PER_BYTE
from qengine.storage.batch import Integers


def cycle_terms(symbols: Integers, model: TransferMatrices) -> tuple[Array, Array]:
    """Return ln P(s_t | s_1, ..., s_(t−1)) for each cycle, and its gradient.

    Args:
        symbols: The records, of shape (shots, cycles).
        model: The starting state and the transfer matrices, with their derivatives.

    Returns:
        Arrays of the shapes (shots, cycles) and (shots, cycles, parameters).
    """
    shots, cycles = symbols.shape
    state = np.tile(model.start[0], (shots, 1))
    state_slopes = np.tile(model.start[1:], (shots, 1, 1))
    log_probabilities = np.empty((shots, cycles))
    scores = np.empty((shots, cycles, len(model.start) - 1))
    for t in range(cycles):
        of_cycle = _of_cycle(model.matrices, t)
        matrix = of_cycle[0, symbols[:, t]]
        matrix_slopes = of_cycle[1:, symbols[:, t]]
        # s: shot, k: parameter, i and j: coordinates before and after the cycle
        state_slopes = np.einsum("ski,sij->skj", state_slopes, matrix)
        state_slopes += np.einsum("si,ksij->skj", state, matrix_slopes)
        state = np.einsum("si,sij->sj", state, matrix)

        probability = state[:, 0]
        log_probabilities[:, t] = np.log(probability)
        scores[:, t] = state_slopes[:, :, 0] / probability[:, None]

        # Normalise the state, and differentiate that by the quotient rule.
        state = state / probability[:, None]
        state_slopes = state_slopes / probability[:, None, None] - scores[:, t, :, None] * state[:, None]
    return log_probabilities, scores


def log_likelihood_and_score(symbols: Integers, model: TransferMatrices) -> tuple[float, Array]:
    """Return Σ ln P over the shots, and its gradient. `gradient.py` is the fast version."""
    log_probabilities, scores = cycle_terms(symbols, model)
    return float(log_probabilities.sum()), scores.sum(axis=(0, 1))


def information(symbols: Integers, model: TransferMatrices) -> Array:
    """Return Σ g gᵀ over the scores g of all blocks of four cycles. `scores.py` is the fast version.

    The scores of different blocks are uncorrelated, so this estimates the Fisher information.
    """
    _, scores = cycle_terms(symbols, model)
    block_starts = np.arange(0, symbols.shape[1], CYCLES_PER_BYTE)
    block_scores = np.add.reduceat(scores, block_starts, axis=1)
    return np.asarray(np.einsum("sbk,sbl->kl", block_scores, block_scores))


def forecast_sums(symbols: Integers, start: Array, matrices: Array) -> tuple[Array, Array]:
    """Return the symbols and their forecasts, summed by context. `forecasts.py` is the fast version.

    The forecast f_a is the probability of the symbol a, given the shot so far.

    Args:
        symbols: The records, of shape (shots, cycles).
        start: The starting state, of shape (size,).
        matrices: The transfer matrices, of shape (cases, kinds × symbols, size, size). Three cases apply
            after an attentive cycle, after a lazy one, and in the first. Two apply in an attentive and in a
            lazy cycle.

    Returns:
        The count of each symbol, of shape (older symbol, previous symbol, symbol), and the sum of f_a·f_b, of
        shape (older symbol, previous symbol, a, b).
    """
    shots = len(symbols)
    counts = np.zeros((START + 1, START + 1, SYMBOLS))
    products = np.zeros((START + 1, START + 1, SYMBOLS, SYMBOLS))
    state = np.tile(start, (shots, 1))
    older = np.full(shots, START)
    previous = np.full(shots, START)
    for t, symbol in enumerate(symbols.T):
        case = symbol // 2 if len(matrices) == 2 else previous // 2
        next_states = np.einsum("si,saij->saj", state, _of_cycle(matrices, t)[case])
        forecast = next_states[:, :, 0]
        np.add.at(counts, (older, previous, symbol), 1)
        np.add.at(products, (older, previous), forecast[:, :, None] * forecast[:, None, :])
        state = next_states[np.arange(shots), symbol]
        state = state / state[:, :1]
        older = previous
        previous = symbol
    return counts, products


def _of_cycle(matrices: Array, t: int) -> Array:
    """Return the matrices (..., symbols, size, size) of cycle t, from those of all kinds of cycle."""
    first = SYMBOLS * t % matrices.shape[-3]
    return matrices[..., first : first + SYMBOLS, :, :]
