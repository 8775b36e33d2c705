"""The compiled passes that take one shot after another."""

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics.by_cycle import Words
from qengine.engines.symbols import SYMBOLS
from qengine.kernels import add, kernel
from qengine.model.instrument import START
from qengine.storage.batch import Integers

#: Execution i belongs to group i mod GROUPS, and groups are compared to find error bars.
GROUPS = 256
_SIX_SYMBOLS = 4**6


def count_contexts(words_at: Words, cycles: int, groups: NDArray[np.uint8]) -> Integers:
    """[group, older, previous, current]. `words_at[i]` is the word that starts at byte i of the records.

    A byte with the two symbols before it holds four contexts, so those windows are counted, and taken
    apart afterwards. One group is done at a time, so that their table stays in the fastest cache.
    """
    contexts = np.zeros((GROUPS, START + 1, START + 1, SYMBOLS), np.int64)
    order, ends = np.empty(len(groups), np.uint32), np.zeros(GROUPS + 1, np.int64)
    windows, fours = np.zeros(_SIX_SYMBOLS, np.uint32), np.zeros(256, np.uint32)
    _by_group(words_at, cycles, groups, order, ends, windows, fours, contexts)
    return contexts


@kernel()
def _by_group(
    words_at: Words,
    cycles: int,
    groups: NDArray[np.uint8],
    order: Words,
    ends: Integers,
    windows: Words,
    fours: Words,
    contexts: Integers,
) -> None:
    width, whole, begin = (cycles + 3) // 4, cycles // 4, 0
    _sort(groups, order, ends)
    for group in range(GROUPS):
        counts = contexts[group]
        for member in range(begin, ends[group]):
            start = np.uint64(order[np.uint64(member)] * width)
            older = previous = np.uint64(START)
            for t in range(min(4, cycles)):
                current = np.uint64(words_at[start] >> 2 * t & 3)
                counts[older, previous, current] += 1
                older, previous = previous, current
            for column in range(whole - 1):
                windows[np.uint64(words_at[start + np.uint64(column)] >> 4 & _SIX_SYMBOLS - 1)] += 1
            for t in range(cycles % 4 if whole else 0):
                three = words_at[start + np.uint64(whole - 1)] >> 4 + 2 * t
                counts[three & 3, three >> 2 & 3, three >> 4 & 3] += 1
        if ends[group] > begin and whole > 1:
            _take_apart(windows, fours, counts)
        begin = ends[group]


@kernel(inner=True)
def _sort(groups: NDArray[np.uint8], order: Words, ends: Integers) -> None:
    """A counting sort: the shots by their group, and where each group ends."""
    for shot in range(len(groups)):
        ends[groups[shot] + 1] += 1
    for group in range(GROUPS):
        ends[group + 1] += ends[group]
    for shot in range(len(groups)):
        order[np.uint64(ends[groups[shot]])] = shot
        ends[groups[shot]] += 1


@kernel(inner=True)
def _take_apart(windows: Words, fours: Words, counts: Integers) -> None:
    """Empty the windows into the contexts, by way of their first four and their last four symbols."""
    for high in range(16):
        for low in range(256):
            fours[low] += windows[256 * high + low]
    for high in range(256):
        total = np.uint32(0)
        for low in range(16):
            total, windows[16 * high + low] = add(total, windows[16 * high + low]), 0
        fours[high] += total
    for four in range(256):  # the earliest symbol is in the lowest bits
        counts[four & 3, four >> 2 & 3, four >> 4 & 3] += fours[four]
        counts[four >> 2 & 3, four >> 4 & 3, four >> 6] += fours[four]
        fours[four] = 0


def sum_by_block(numbers: Integers, jobs: Integers, level: int, of_shots: Words) -> Integers:
    """A row for consecutive shots of one job whose numbers agree but for their last `level` bits.

    It holds the place of the first, how many they are, the sums of the two `of_shots`, and of their squares.
    """
    rows = np.empty((len(numbers), 6), np.int64)
    return rows[: _fill_blocks(numbers, jobs, level, of_shots, rows)]


@kernel()
def _fill_blocks(numbers: Integers, jobs: Integers, level: int, of_shots: Words, rows: Integers) -> int:
    count = start = 0
    while start < len(numbers):
        stop = start + 1
        while stop < len(numbers) and numbers[stop] >> level == numbers[start] >> level:
            if jobs[stop] != jobs[start]:
                break
            stop += 1
        rows[count, 0], rows[count, 1] = start, stop - start
        for kind in range(2):
            total, squares, block = np.int64(0), np.int64(0), of_shots[kind, start:stop]
            for shot in range(len(block)):
                total, squares = total + block[shot], squares + np.int64(block[shot]) * block[shot]
            rows[count, 2 + kind], rows[count, 4 + kind] = total, squares
        count, start = count + 1, stop
    return count
