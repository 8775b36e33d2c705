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
from qengine.records.packing import CYCLES_PER_BYTE, Packed, unpack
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
#: The bytes of records whose cycles fill one word of flags.
_BYTES_OF_A_WORD = _WORD_BITS // CYCLES_PER_BYTE

_SYMBOLS_OF_BYTE = unpack(np.arange(256, dtype=np.uint8)[:, None], CYCLES_PER_BYTE)
_VALUE_OF_BIT = 2 ** np.arange(CYCLES_PER_BYTE, dtype=np.uint64)
#: For each value of a byte of records, the outcomes of its cycles as four adjacent bits.
_OUTCOMES_OF_BYTE = (_SYMBOLS_OF_BYTE & 1) @ _VALUE_OF_BIT
#: The same for its lazy bits.
_LAZY_BITS_OF_BYTE = (_SYMBOLS_OF_BYTE >> 1) @ _VALUE_OF_BIT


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
    twin_numbers = twin_numbers[order]
    lanes = lanes[order]
    first_twins = np.flatnonzero((twin_numbers[1:] == twin_numbers[:-1]) & (lanes[1:] == lanes[:-1]))
    lane_numbers, lane_indices = np.unique(lanes[first_twins], return_inverse=True)
    lane_count = len(lane_numbers)
    if lane_count < 2:
        return NO_SUMS

    first_flags = _flags(packed, order[first_twins], cycles)
    second_flags = _flags(packed, order[first_twins + 1], cycles)
    bounds = np.r_[starts_of(twin_numbers[first_twins, None]), len(first_twins)]
    sums = np.zeros((lane_count, len(FLAGS) + 1, 3, lane_count))
    _sum_products(first_flags, second_flags, lane_indices, bounds, sums)
    first_lane, second_lane = np.nonzero(~np.eye(lane_count, dtype=bool))
    keys = np.column_stack([lane_numbers[first_lane], lane_numbers[second_lane]])
    return Sums(keys, sums[first_lane, :, :, second_lane])


def _flags(packed: Packed, shots: Integers, cycles: int) -> FlagWords:
    """Return the four flags of some shots with one bit for each cycle, of shape (shots, 4, words)."""
    flags = np.empty((len(shots), 4, math.ceil(cycles / _WORD_BITS)), np.uint64)
    _fill_flags(packed, shots, flags)
    unused_bits = -cycles % _WORD_BITS
    flags[..., -1] &= np.uint64((2**_WORD_BITS - 1) >> unused_bits)
    return flags


@kernel()
def _fill_flags(packed: Packed, shots: Integers, flags: FlagWords) -> None:
    """Fill what `_flags` returns. The bits past the last cycle mean nothing."""
    one = np.uint64(1)
    highest_bit = np.uint64(_WORD_BITS - 1)
    for row, shot in enumerate(shots):
        # These two bits of a word's last cycle pass on to the first cycle of the next word.
        last_outcome = np.uint64(0)
        last_minus = np.uint64(0)
        for word in range(flags.shape[2]):
            outcomes = np.uint64(0)
            lazy = np.uint64(0)
            first_column = word * _BYTES_OF_A_WORD
            for index in range(min(_BYTES_OF_A_WORD, packed.shape[1] - first_column)):
                byte = packed[shot, first_column + index]
                shift = np.uint64(CYCLES_PER_BYTE * index)
                outcomes |= _OUTCOMES_OF_BYTE[byte] << shift
                lazy |= _LAZY_BITS_OF_BYTE[byte] << shift
            leaves_minus = outcomes & lazy
            flags[row, OUTCOME, word] = outcomes
            flags[row, IS_LAZY, word] = lazy
            flags[row, JUMP, word] = outcomes ^ (leaves_minus << one | last_minus)
            flags[row, PREVIOUS_OUTCOME, word] = outcomes << one | last_outcome
            last_outcome = outcomes >> highest_bit
            last_minus = leaves_minus >> highest_bit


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
