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
#: So many pairs of twins are treated at once. The flags of short shots then fit the processor's cache.
_BLOCK_TWINS = 128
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
    sums = np.zeros((lane_count, lane_count, len(FLAGS) + 1, 3))
    _sum_products(first_flags, second_flags, lane_indices, bounds, sums)
    first_lane, second_lane = np.nonzero(~np.eye(lane_count, dtype=bool))
    keys = np.column_stack([lane_numbers[first_lane], lane_numbers[second_lane]])
    return Sums(keys, sums[first_lane, second_lane])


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
        sums: The result, by (first lane, second lane, kind, sum).
    """
    lanes = len(sums)
    _, flags, words = first_flags.shape
    # The innermost loops run over a block of twins, so that the compiler can treat several at once.
    all_twins = len(bounds) - 1
    block = min(_BLOCK_TWINS, all_twins)
    differs = np.empty((lanes, flags, words, block), np.uint64)
    signs = np.zeros((lanes, flags, words, block), np.uint64)
    jump_difference = np.empty((lanes, block), np.int64)
    products = np.empty(block, np.int64)
    for start in range(0, all_twins, block):
        differs.fill(0)  # so that a lane which some twins lack adds nothing
        jump_difference.fill(0)
        for twins in range(min(block, all_twins - start)):
            for row in range(bounds[start + twins], bounds[start + twins + 1]):
                lane = lane_indices[row]
                for word in range(words):
                    for flag in range(flags):
                        first = first_flags[row, flag, word]
                        differs[lane, flag, word, twins] = first ^ second_flags[row, flag, word]
                        signs[lane, flag, word, twins] = first
                    jump_difference[lane, twins] += np.int64(count_ones(first_flags[row, JUMP, word]))
                    jump_difference[lane, twins] -= np.int64(count_ones(second_flags[row, JUMP, word]))

        for i in range(lanes):
            for j in range(lanes):
                if i == j:
                    continue
                for kind, (flag_i, flag_j) in enumerate(FLAGS):
                    _multiply(
                        differs[i, flag_i], signs[i, flag_i], differs[j, flag_j], signs[j, flag_j], products
                    )
                    _add_sums(products, sums[i, j, kind])
                for twins in range(block):
                    products[twins] = jump_difference[i, twins] * jump_difference[j, twins]
                _add_sums(products, sums[i, j, len(FLAGS)])


@kernel(inner=True)
def _multiply(
    differs_a: FlagWords, signs_a: FlagWords, differs_b: FlagWords, signs_b: FlagWords, products: Integers
) -> None:
    """Put x of each pair of twins into `products`. The other arrays have the shape (words, twins)."""
    for twins in range(len(products)):
        products[twins] = 0
    for word in range(len(differs_a)):
        for twins in range(len(products)):
            nonzero = differs_a[word, twins] & differs_b[word, twins]
            negative = nonzero & (signs_a[word, twins] ^ signs_b[word, twins])
            products[twins] += np.int64(count_ones(nonzero)) - 2 * np.int64(count_ones(negative))


@kernel(inner=True, reorder_sums=True)
def _add_sums(products: Integers, sums: NDArray[np.float64]) -> None:
    """Add Σ x, Σ x² and the number of x that are not 0 to the three `sums`."""
    total = 0.0
    squares = 0.0
    nonzero = 0
    for twins in range(len(products)):
        product = np.float64(products[twins])
        total += product
        squares += product * product
        nonzero += products[twins] != 0
    sums[PRODUCTS] += total
    sums[SQUARES] += squares
    sums[TWINS] += nonzero
