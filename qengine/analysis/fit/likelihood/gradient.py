"""The log-likelihood and its gradient, by a forward and a backward pass through each shot.

With A_t the table's matrix for step t of a shot of n steps,

    forward:   α_0 = v_start,    α_t = α_(t−1) · A_t,    P = α_n[0]
    backward:  β_n = e_0 / P,    β_(t−1) = A_t · β_t
    ∂ ln P / ∂A_t[i, j] = α_(t−1)[i] · β_t[j]

These derivatives are summed for each entry of the table. The chain rule then carries them back to the
matrices of single symbols, and from there to the parameters. So the cost hardly depends on the number of
parameters.

`reference.log_likelihood_and_score` gives the same in plain NumPy.
"""

import math
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.fit.likelihood.encoding import EncodedShots
from qengine.analysis.fit.likelihood.products import (
    BYTE_ENTRIES,
    SINGLE_ENTRIES,
    SMALLEST_PROBABILITY,
    row_times_matrix,
)
from qengine.analysis.fit.model.fit_model import TransferMatrices
from qengine.kernels import Length, in_threads, kernel, load, padded, plus, shares, store, times
from qengine.model.instrument import Array
from qengine.storage.batch import Integers

# This many shots are interleaved, since each step of one shot has to wait for its previous step.
_INTERLEAVED = 16
# A state is normalised when its trace falls below this. It cannot underflow between two checks.
_SMALL_TRACE = 1e-100
_STEPS_PER_CHECK = 2
# Two probabilities above this can be multiplied without underflow.
_SAFE_FACTOR = 1e-150


def log_likelihood_and_score(shots: EncodedShots, model: TransferMatrices) -> tuple[float, Array]:
    """Return the log-likelihood of the shots, which is −∞ if one is impossible, and its gradient."""
    size = model.start.shape[1]
    dimension = (0,) * size
    width = padded(size)
    matrices = np.ascontiguousarray(model.matrices)

    def evaluate(share: slice) -> Array:
        result = np.zeros(len(model.start))
        entries = shots.entries[share]
        weights = shots.weights[share]
        _forward_backward(entries, weights, shots.factors, model.start, matrices, dimension, width, result)
        return result

    thread_shares = shares(len(shots.entries), shots.entries[:1].nbytes)
    total = reduce(np.add, in_threads(evaluate, thread_shares))
    return float(total[0]), total[1:]


@kernel()
def _forward_backward(
    entries: NDArray[np.uint16],
    weights: Array,
    factors: Integers,
    start: Array,
    matrices: Array,
    dimension: Length,
    width: Length,
    result: Array,
) -> None:
    """Write the log-likelihood to `result[0]`, and its gradient to the rest.

    It is a single call, because lanes that are fitted in threads wait for each other between calls. All work
    arrays are flat, and each row of a matrix and each state is padded to `width`.
    """
    size = len(dimension)
    stride = len(width)
    steps = entries.shape[1]
    matrix_length = size * stride
    bytes_per_entry = 2 if len(factors) > BYTE_ENTRIES else 1
    smallest_probability = SMALLEST_PROBABILITY**bytes_per_entry

    table = np.zeros(len(factors) * matrix_length)  # (entry, row, column)
    transposed = np.zeros(len(factors) * matrix_length)
    table_gradient = np.zeros(len(factors) * matrix_length)
    _fill_table(matrices, factors, table, transposed, dimension, width)

    alpha = np.zeros((steps + 1) * _INTERLEAVED * stride)  # (step, shot, coordinate)
    beta = np.zeros(_INTERLEAVED * stride)  # (shot, coordinate)
    scales = np.empty(steps * _INTERLEAVED)  # (step, shot)
    matrix_starts = np.empty(steps * _INTERLEAVED, np.int64)  # (step, shot)
    start_gradient = np.zeros(size)
    log_likelihood = 0.0
    pending_product = 1.0  # of probabilities whose logarithm is not yet taken
    for shot in range(_INTERLEAVED):
        for i in range(size):
            alpha[shot * stride + i] = start[0, i]

    for first_shot in range(0, len(entries), _INTERLEAVED):
        shot_count = min(_INTERLEAVED, len(entries) - first_shot)

        # The forward pass.
        for step in range(steps):
            for shot in range(shot_count):
                slot = step * _INTERLEAVED + shot
                matrix_start = entries[np.uint64(first_shot + shot), np.uint64(step)] * matrix_length
                matrix_starts[np.uint64(slot)] = matrix_start
                before = slot * stride
                after = before + _INTERLEAVED * stride
                store(alpha, after, row_times_matrix(alpha, before, table, matrix_start, dimension, width))
                if not alpha[np.uint64(after)] > smallest_probability * alpha[np.uint64(before)]:
                    result[0] = -np.inf
                    return
            if step % _STEPS_PER_CHECK == _STEPS_PER_CHECK - 1:
                for slot in range(step * _INTERLEAVED, step * _INTERLEAVED + shot_count):
                    after = (slot + _INTERLEAVED) * stride
                    scales[slot] = 1.0
                    if alpha[after] < _SMALL_TRACE:
                        scales[slot] = 1 / alpha[after]
                        log_likelihood += weights[first_shot + slot % _INTERLEAVED] * math.log(alpha[after])
                        store(alpha, after, times(load(alpha, after, width), scales[slot]))

        # The probability of each shot, which also starts the backward pass.
        for shot in range(shot_count):
            probability = alpha[(steps * _INTERLEAVED + shot) * stride]
            weight = weights[first_shot + shot]
            if weight == 1 and min(probability, pending_product) > _SAFE_FACTOR:
                pending_product *= probability  # a logarithm takes as long as four steps
            else:
                log_likelihood += weight * math.log(probability) + math.log(pending_product)
                pending_product = 1.0
            for j in range(size):
                beta[shot * stride + j] = weight / probability if j == 0 else 0.0

        # The backward pass.
        for step in range(steps - 1, -1, -1):
            if step % _STEPS_PER_CHECK == _STEPS_PER_CHECK - 1:
                for shot in range(shot_count):
                    scale = scales[step * _INTERLEAVED + shot]
                    store(beta, shot * stride, times(load(beta, shot * stride, width), scale))
            for shot in range(shot_count):
                slot = step * _INTERLEAVED + shot
                matrix_start = matrix_starts[np.uint64(slot)]
                beta_after = load(beta, shot * stride, width)
                beta_before = row_times_matrix(
                    beta, shot * stride, transposed, matrix_start, dimension, width
                )
                store(beta, shot * stride, beta_before)
                for i in range(size):
                    row = matrix_start + i * stride
                    term = times(beta_after, alpha[np.uint64(slot * stride + i)])
                    store(table_gradient, row, plus(load(table_gradient, row, width), term))
        for shot in range(shot_count):
            for i in range(size):
                start_gradient[i] += beta[shot * stride + i]

    result[0] = log_likelihood + math.log(pending_product)
    _propagate_to_symbols(factors, transposed, table_gradient, dimension, width)
    for k in range(1, len(result)):
        for i in range(size):
            result[k] += start[k, i] * start_gradient[i]
            for entry in range(SINGLE_ENTRIES):
                symbol = entry % matrices.shape[1]
                row = entry * matrix_length + i * stride
                for j in range(size):
                    result[k] += matrices[k, symbol, i, j] * table_gradient[row + j]


@kernel(inner=True)
def _fill_table(
    matrices: Array, factors: Integers, table: Array, transposed: Array, dimension: Length, width: Length
) -> None:
    """Set table[entry] = table[left] @ table[right] for the factors of each entry, and its transpose."""
    size = len(dimension)
    stride = len(width)
    for entry in range(len(factors)):
        for i in range(size):
            row = (entry * size + i) * stride
            if entry < SINGLE_ENTRIES:
                for j in range(size):
                    table[row + j] = matrices[0, entry % matrices.shape[1], i, j]
            else:
                left_row = (factors[entry, 0] * size + i) * stride
                right = factors[entry, 1] * size * stride
                store(table, row, row_times_matrix(table, left_row, table, right, dimension, width))
            for j in range(size):
                transposed[(entry * size + j) * stride + i] = table[row + j]


@kernel(inner=True)
def _propagate_to_symbols(
    factors: Integers, transposed: Array, gradient: Array, dimension: Length, width: Length
) -> None:
    """Apply the chain rule to each product C = A·B, the longest first: ∇A += ∇C·Bᵀ and ∇B += Aᵀ·∇C."""
    stride = len(width)
    matrix_length = len(dimension) * stride
    for entry in range(len(factors) - 1, SINGLE_ENTRIES - 1, -1):
        product = entry * matrix_length
        left = factors[entry, 0] * matrix_length
        right = factors[entry, 1] * matrix_length
        for row in range(0, matrix_length, stride):
            to_left = row_times_matrix(gradient, product + row, transposed, right, dimension, width)
            to_right = row_times_matrix(transposed, left + row, gradient, product, dimension, width)
            store(gradient, left + row, plus(load(gradient, left + row, width), to_left))
            store(gradient, right + row, plus(load(gradient, right + row, width), to_right))
