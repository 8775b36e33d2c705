"""The score of each byte of each shot, summed into the total score and the Fisher information.

Each state carries its derivatives through the forward pass, which costs several times as much as
`gradient.py`. With v the normalised state, A the matrix of the next byte, and a prime for a derivative by a
parameter,

    u = v·A,    u' = v'·A + v·A',    score g = u'[0] / u[0]
    next v = u / u[0],    next v' = u' / u[0] − g · next v

`reference.information` gives the same in plain NumPy.
"""

from typing import NamedTuple

import numpy as np

from qengine.analysis.fit.likelihood.products import (
    BYTE_ENTRIES,
    BYTE_FACTORS,
    LARGEST_UNROLLED_SIZE,
    SINGLE_ENTRIES,
    SMALLEST_PROBABILITY,
    byte_layout,
)
from qengine.analysis.fit.model.fit_model import TransferMatrices
from qengine.kernels import Length, aligned, in_threads, kernel, load, padded, plus, shares, store, times
from qengine.model.instrument import Array
from qengine.records.packing import CYCLES_PER_BYTE, Packed

# This many shots are interleaved, since each step of one shot has to wait for its previous step.
_INTERLEAVED = 4


class ScoreSums(NamedTuple):
    """Sums over the bytes of each group of shots."""

    #: Σ g, of shape (groups, parameters).
    score: Array
    #: Σ g gᵀ, of shape (groups, parameters, parameters).
    information: Array


def score_sums(
    rows: Packed, weights: Array, cycles: int, model: TransferMatrices, groups: list[slice]
) -> ScoreSums:
    """Return the score and the information of each group of shots.

    Args:
        rows: The packed shots, of shape (shots, bytes).
        weights: How often each shot occurred.
        cycles: The number of cycles in a shot.
        model: The starting state and the transfer matrices, with their derivatives.
        groups: The shots of each group.
    """
    parameter_count = len(model.start) - 1
    size = model.start.shape[1]
    # The derivatives by all the parameters lie along the last axis, where they fill vector registers.
    width = padded(parameter_count)
    start_slopes = np.zeros((size, len(width)))
    start_slopes[:, :parameter_count] = model.start[1:].T
    table = np.zeros((BYTE_ENTRIES, size, size))
    matrices = model.matrices[:, np.arange(SINGLE_ENTRIES) % model.matrices.shape[1]]
    table[:SINGLE_ENTRIES] = matrices[0]
    table_slopes = aligned(BYTE_ENTRIES, size, size, len(width))
    table_slopes[:SINGLE_ENTRIES, ..., :parameter_count] = matrices[1:].transpose(1, 2, 3, 0)
    _fill_table(table, table_slopes)

    dimension = (0,) * size if size <= LARGEST_UNROLLED_SIZE else ()
    sums = aligned(len(groups), 1 + parameter_count, len(width))

    def sum_groups(indices: range) -> None:
        for index in indices:
            _add_scores(
                rows[groups[index]],
                weights[groups[index]],
                cycles,
                model.start[0],
                start_slopes.ravel(),
                table.ravel(),
                table_slopes.ravel(),
                dimension,
                width,
                parameter_count,
                sums[index].ravel(),
            )

    threads = len(shares(*rows.shape))
    in_threads(sum_groups, [range(first, len(groups), threads) for first in range(threads)])
    return ScoreSums(sums[:, 0, :parameter_count], sums[:, 1:, :parameter_count])


@kernel()
def _fill_table(table: Array, slopes: Array) -> None:
    """Set each product C = A·B and its derivatives C' = A·B' + A'·B, from the entries of single symbols."""
    _, size, _, stride = slopes.shape
    for entry in range(SINGLE_ENTRIES, BYTE_ENTRIES):
        left = BYTE_FACTORS[entry, 0]
        right = BYTE_FACTORS[entry, 1]
        for i in range(size):
            for j in range(size):
                for m in range(size):
                    a = table[left, i, m]
                    b = table[right, m, j]
                    table[entry, i, j] += a * b
                    for k in range(stride):
                        slopes[entry, i, j, k] += a * slopes[right, m, j, k] + slopes[left, i, m, k] * b


@kernel()
def _add_scores(
    rows: Packed,
    weights: Array,
    cycles: int,
    start: Array,
    start_slopes: Array,
    table: Array,
    table_slopes: Array,
    dimension: Length,
    width: Length,
    parameter_count: int,
    sums: Array,
) -> None:
    """Add Σ g to row 0 of `sums`, and Σ g gᵀ to the rows after it. All arrays but `rows` are flat.

    Coordinate 0 of a normalised state is always 1, with derivative 0. So it is left out of the products, and
    its slopes hold the score of the latest byte instead. `dimension` is empty if the loops are not unrolled.
    """
    size = len(dimension) or len(start)
    stride = len(width)
    slopes_length = size * stride
    states = np.empty(_INTERLEAVED * size)  # v, as (shot, coordinate)
    slopes = np.zeros(_INTERLEAVED * slopes_length)  # v', as (shot, coordinate, parameter)
    new_states = np.empty(_INTERLEAVED * size)  # u
    new_slopes = np.zeros(_INTERLEAVED * slopes_length)  # u'
    shot_weights = np.empty(_INTERLEAVED)  # 0 once a shot has become impossible

    for first_shot in range(0, len(rows), _INTERLEAVED):
        shot_count = min(_INTERLEAVED, len(rows) - first_shot)
        shot_weights[:] = 0.0
        for shot in range(shot_count):
            shot_weights[shot] = weights[first_shot + shot]
            for j in range(size):
                states[shot * size + j] = start[j]
                store(slopes, shot * slopes_length + j * stride, load(start_slopes, j * stride, width))

        for byte_index in range((cycles + CYCLES_PER_BYTE - 1) // CYCLES_PER_BYTE):
            offset, mask = byte_layout(byte_index, cycles)

            # u and u'.
            for shot in range(shot_count):
                entry = offset + (rows[np.uint64(first_shot + shot), np.uint64(byte_index)] & mask)
                matrix_start = entry * size * size
                for j in range(size):
                    value = table[np.uint64(matrix_start + j)]
                    slope = load(table_slopes, (matrix_start + j) * stride, width)
                    for i in range(1, size):
                        element_index = matrix_start + i * size + j
                        element = table[np.uint64(element_index)]
                        coordinate = states[np.uint64(shot * size + i)]
                        coordinate_slope = load(slopes, shot * slopes_length + i * stride, width)
                        slope = plus(
                            slope, times(load(table_slopes, element_index * stride, width), coordinate)
                        )
                        slope = plus(slope, times(coordinate_slope, element))
                        value += coordinate * element
                    new_states[np.uint64(shot * size + j)] = value
                    store(new_slopes, shot * slopes_length + j * stride, slope)

            # The score, and the next v and v'.
            total_score = load(sums, 0, width)
            for shot in range(shot_count):
                probability = new_states[np.uint64(shot * size)]
                if not probability > SMALLEST_PROBABILITY:
                    shot_weights[shot] = 0.0
                    probability = np.inf
                inverse = 1 / probability
                score = times(load(new_slopes, shot * slopes_length, width), inverse)
                store(slopes, shot * slopes_length, score)
                total_score = plus(total_score, times(score, shot_weights[np.uint64(shot)]))
                for j in range(1, size):
                    index = shot * size + j
                    value = new_states[np.uint64(index)] * inverse
                    states[np.uint64(index)] = value
                    slope = times(load(new_slopes, index * stride, width), inverse)
                    store(slopes, index * stride, plus(slope, times(score, -value)))
            store(sums, 0, total_score)

            # The outer products of the scores.
            for k in range(parameter_count):
                row = load(sums, (k + 1) * stride, width)
                for shot in range(_INTERLEAVED):
                    factor = shot_weights[np.uint64(shot)] * slopes[np.uint64(shot * slopes_length + k)]
                    row = plus(row, times(load(slopes, shot * slopes_length, width), factor))
                store(sums, (k + 1) * stride, row)
