"""The compiled passes that take one shot after another."""

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics.by_cycle import Words
from qengine.kernels import kernel
from qengine.model.instrument import START
from qengine.storage.batch import Integers

_SIX_SYMBOLS = 4**6


@kernel()
def count_contexts(words_at: Words, cycles: int, groups: NDArray[np.uint8], contexts: Integers) -> None:
    """`words_at[i]` is the word that starts at byte i of the records. Each shot is in one of 256 groups.

    A byte with the two symbols before it holds four contexts, so those windows are counted, and taken
    apart afterwards. One group is done at a time, so that their table stays in the fastest cache.
    """
    width, whole = (cycles + 3) // 4, cycles // 4
    windows = np.zeros(_SIX_SYMBOLS, np.uint32)
    order, ends = _in_order_of(groups)
    for group, counts in enumerate(contexts):
        members = order[ends[group - 1] if group else 0 : ends[group]]
        for shot in members:
            start = np.uint64(shot * width)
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
        if len(members) and whole > 1:
            _take_apart(windows, counts)


@kernel()
def _in_order_of(groups: NDArray[np.uint8]) -> tuple[Integers, Integers]:
    """A counting sort: the shots by their group, and where each group ends."""
    ends, order = np.zeros(257, np.int64), np.empty(len(groups), np.int64)
    for group in groups:
        ends[group + 1] += 1
    for place in range(256):
        ends[place + 1] += ends[place]
    for shot, group in enumerate(groups):
        order[ends[group]] = shot
        ends[group] += 1
    return order, ends


@kernel()
def _take_apart(windows: Words, counts: Integers) -> None:
    """Empty the windows into the contexts, by way of their first four and their last four symbols."""
    fours = np.zeros(256, np.uint32)
    for high in range(16):
        row = windows[256 * high : 256 * high + 256]
        for low in range(256):
            fours[low] += row[low]
    for high in range(256):
        for low in range(16):
            fours[high] += windows[16 * high + low]
    windows[:] = 0
    for four, count in enumerate(fours):  # the earliest symbol is in the lowest bits
        counts[four & 3, four >> 2 & 3, four >> 4 & 3] += count
        counts[four >> 2 & 3, four >> 4 & 3, four >> 6] += count


@kernel()
def sum_by_block(numbers: Integers, jobs: Integers, level: int, of_shots: Words) -> Integers:
    """A row for consecutive shots of one job whose numbers agree but for their last `level` bits.

    It holds the place of the first, how many they are, the sums of the two `of_shots`, and of their squares.
    """
    rows, count, start = np.empty((len(numbers), 6), np.int64), 0, 0
    while start < len(numbers):
        stop = start + 1
        while stop < len(numbers) and numbers[stop] >> level == numbers[start] >> level:
            if jobs[stop] != jobs[start]:
                break
            stop += 1
        rows[count, 0], rows[count, 1] = start, stop - start
        for kind in range(2):
            total = squares = np.int64(0)
            for value in of_shots[kind, start:stop]:
                total, squares = total + np.int64(value), squares + np.int64(value) ** 2
            rows[count, 2 + kind], rows[count, 4 + kind] = total, squares
        count, start = count + 1, stop
    return rows[:count]
