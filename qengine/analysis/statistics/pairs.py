"""The correlations between the records of two lanes. `plain.count_pairs` is the plain equivalent.

Executions 2k and 2k + 1 are *twins*. For a flag a of lane i and a flag b of lane j, each pair of twins gives

    x = Σ_cycles (a_i in the first twin − a_i in the second)·(b_j in the first twin − b_j in the second)

If the lanes are independent, x is as likely to be positive as negative. That holds whatever distribution each
lane follows, and also if the whole chip drifts, so Σ x can be tested without a model.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics.sums import NO_SUMS, Sums, starts_of
from qengine.kernels import count_ones, kernel
from qengine.records.packing import Packed
from qengine.storage.batch import Integers

FlagWords = NDArray[np.uint64]

#: The flags that each cycle has.
JUMP, IS_LAZY, OUTCOME, PREVIOUS_OUTCOME = range(4)
#: The kinds of product, as the flags of the first and of the second lane. One more kind follows these: the
#: product of the differences in the number of jumps of the whole shot.
FLAGS = ((JUMP, JUMP), (IS_LAZY, IS_LAZY), (JUMP, OUTCOME), (JUMP, PREVIOUS_OUTCOME), (IS_LAZY, OUTCOME))
#: The last axis of the values: Σ x, Σ x², and the number of twins whose x is not 0.
PRODUCTS, SQUARES, TWINS = range(3)

_WORD_BITS = 64


def count_pairs(packed: Packed, executions: Integers, lanes: Integers, cycles: int) -> Sums:
    """Return the sums of x over all twins. A shot without its twin is left out.

    Args:
        packed: The packed records, of shape (shots, bytes).
        executions: The execution of each shot, of shape (shots,).
        lanes: The lane of each shot, of shape (shots,).
        cycles: The length of a shot.

    Returns:
        Sums with the keys (first lane, second lane), and values of shape (pairs of lanes, 6 kinds, 3 sums).
    """
    twin_numbers = executions >> 1
    order = np.lexsort((executions, lanes, twin_numbers))
    twin_and_lane = np.column_stack([twin_numbers, lanes])[order]
    first_twins = np.flatnonzero((twin_and_lane[1:] == twin_and_lane[:-1]).all(axis=1))
    lane_numbers, lane_indices = np.unique(twin_and_lane[first_twins, 1], return_inverse=True)
    lane_count = len(lane_numbers)
    if lane_count < 2:
        return NO_SUMS

    first_flags = _flags(packed[order[first_twins]], cycles)
    second_flags = _flags(packed[order[first_twins + 1]], cycles)
    bounds = np.r_[starts_of(twin_and_lane[first_twins, :1]), len(first_twins)]
    sums = np.zeros((lane_count, len(FLAGS) + 1, 3, lane_count))
    _sum_products(first_flags, second_flags, lane_indices, bounds, sums)
    first_lane, second_lane = np.nonzero(~np.eye(lane_count, dtype=bool))
    keys = np.column_stack([lane_numbers[first_lane], lane_numbers[second_lane]])
    return Sums(keys, sums[first_lane, :, :, second_lane])


def _flags(packed: Packed, cycles: int) -> FlagWords:
    """Return the four flags with one bit for each cycle, of shape (shots, 4, words)."""
    bits = np.unpackbits(packed, axis=1, count=2 * cycles, bitorder="little")
    outcomes = np.packbits(bits[:, 0::2].copy(), axis=1, bitorder="little")
    lazy = np.packbits(bits[:, 1::2].copy(), axis=1, bitorder="little")
    flags = np.zeros((len(packed), 4, math.ceil(cycles / _WORD_BITS)), np.uint64)
    flag_bytes = flags.view(np.uint8)
    flag_bytes[:, OUTCOME, : outcomes.shape[1]] = outcomes
    flag_bytes[:, IS_LAZY, : outcomes.shape[1]] = lazy
    was_minus = _delayed(flags[:, OUTCOME] & flags[:, IS_LAZY])
    flags[:, JUMP] = flags[:, OUTCOME] ^ was_minus
    flags[:, PREVIOUS_OUTCOME] = _delayed(flags[:, OUTCOME])
    unused_bits = -cycles % _WORD_BITS
    flags[..., -1] &= np.uint64((2**_WORD_BITS - 1) >> unused_bits)
    return flags


def _delayed(words: FlagWords) -> FlagWords:
    """Return the flags (shots, words), each moved to the next cycle."""
    later = words << np.uint64(1)
    later[:, 1:] |= words[:, :-1] >> np.uint64(_WORD_BITS - 1)
    return later


@kernel()
def _sum_products(
    first_flags: FlagWords,
    second_flags: FlagWords,
    lane_indices: Integers,
    bounds: Integers,
    sums: NDArray[np.float64],
) -> None:
    """Add x of each pair of twins to `sums`.

    A difference of flags is −1, 0 or +1. It is held as two bits: whether the twins differ, and the first
    twin's flag, which then gives the sign.

    Args:
        first_flags: The flags in the first twin, of shape (rows, 4, words).
        second_flags: The flags of the same lanes in the second twin.
        lane_indices: The lane of each row, of shape (rows,).
        bounds: Rows `bounds[k]` to `bounds[k + 1]` belong to one pair of twins.
        sums: The result, by (first lane, kind, sum, second lane). The innermost loops run over the second
            lane, so that the compiler can treat several at once.
    """
    lanes = len(sums)
    _, flags, words = first_flags.shape
    differs = np.zeros((flags, words, lanes), np.uint64)
    signs = np.zeros((flags, words, lanes), np.uint64)
    jump_difference = np.zeros(lanes, np.int64)
    products = np.zeros(lanes, np.int64)
    for twins in range(len(bounds) - 1):
        differs.fill(0)  # so that a lane which these twins lack adds nothing
        jump_difference.fill(0)
        for row in range(bounds[twins], bounds[twins + 1]):
            lane = lane_indices[row]
            for word in range(words):
                for flag in range(flags):
                    differs[flag, word, lane] = first_flags[row, flag, word] ^ second_flags[row, flag, word]
                    signs[flag, word, lane] = first_flags[row, flag, word]
                jump_difference[lane] += np.int64(count_ones(first_flags[row, JUMP, word]))
                jump_difference[lane] -= np.int64(count_ones(second_flags[row, JUMP, word]))

        for row in range(bounds[twins], bounds[twins + 1]):
            i = lane_indices[row]
            for kind in range(len(FLAGS) + 1):
                is_whole_shot = kind == len(FLAGS)
                whole_shot_factor = jump_difference[i] if is_whole_shot else 0
                for j in range(lanes):
                    products[j] = whole_shot_factor * jump_difference[j]
                for word in range(0 if is_whole_shot else words):
                    flag_i, flag_j = FLAGS[kind]
                    differs_i = differs[flag_i, word, i]
                    signs_i = signs[flag_i, word, i]
                    for j in range(lanes):
                        nonzero = differs_i & differs[flag_j, word, j]
                        negative = nonzero & (signs_i ^ signs[flag_j, word, j])
                        products[j] += np.int64(count_ones(nonzero)) - 2 * np.int64(count_ones(negative))
                for j in range(lanes):
                    product = np.float64(products[j])
                    sums[i, kind, PRODUCTS, j] += product
                    sums[i, kind, SQUARES, j] += product * product
                    sums[i, kind, TWINS, j] += product != 0
