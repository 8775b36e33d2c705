"""The compiled pass that counts contexts. `plain.count_contexts` is its plain equivalent.

A *context* is the record of a cycle together with the two records before it. One byte holds four records, so
with the two before it, it is a *window* of six records that holds four contexts. The kernel counts windows,
and splits them into contexts afterwards. It takes one group of shots at a time, so that the table of windows
stays in the fastest cache. In all bit patterns, the earliest record is in the lowest two bits.
"""

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics.by_cycle import Words
from qengine.engines.cycle import SYMBOLS
from qengine.kernels import add, kernel
from qengine.model.instrument import START
from qengine.storage.batch import Integers

#: Execution i belongs to group i mod GROUPS. The scatter between groups gives the error bars.
GROUPS = 256

# The number of different sequences of two, four and six records.
_PAIRS = SYMBOLS**2
_QUADRUPLES = SYMBOLS**4
_WINDOWS = SYMBOLS**6
# In a group with fewer cycles, counting them one by one is quicker than splitting the table of windows.
_FEW_CYCLES = 2000


def count_contexts(words_at: Words, cycles: int, groups: NDArray[np.uint8]) -> Integers:
    """Return the counts by (group, older, previous, current), of shape (256, 5, 5, 4).

    Args:
        words_at: The records, as `by_cycle.overlapping_words` gives them.
        cycles: The length of a shot.
        groups: The group of each shot, of shape (shots,).
    """
    contexts = np.zeros((GROUPS, START + 1, START + 1, SYMBOLS), np.int64)
    order = np.empty(len(groups), np.uint32)
    group_ends = np.zeros(GROUPS + 1, np.int64)
    windows = np.zeros(_WINDOWS, np.uint32)
    quadruples = np.zeros(_QUADRUPLES, np.uint32)
    _count_groups(words_at, cycles, groups, order, group_ends, windows, quadruples, contexts)
    return contexts


@kernel()
def _count_groups(
    words_at: Words,
    cycles: int,
    groups: NDArray[np.uint8],
    order: Words,
    group_ends: Integers,
    windows: Words,
    quadruples: Words,
    contexts: Integers,
) -> None:
    """Fill `contexts`. The four arrays before it are scratch space."""
    shot_bytes = (cycles + 3) // 4
    _sort_by_group(groups, order, group_ends)
    group_start = 0
    for group in range(GROUPS):
        counts = contexts[group]
        is_small = (group_ends[group] - group_start) * cycles < _FEW_CYCLES
        full_bytes = 0 if is_small else cycles // 4
        for member in range(group_start, group_ends[group]):
            first_byte = np.uint64(order[np.uint64(member)] * shot_bytes)
            # The first byte, or the whole shot of a small group, cycle by cycle.
            older = np.uint64(START)
            previous = np.uint64(START)
            for t in range(4 if full_bytes else cycles):
                current = np.uint64((words_at[first_byte + np.uint64(t >> 2)] >> (2 * (t & 3))) & 3)
                counts[older, previous, current] += 1
                older = previous
                previous = current
            # Each later full byte, as a window.
            for byte in range(full_bytes - 1):
                windows[np.uint64((words_at[first_byte + np.uint64(byte)] >> 4) & (_WINDOWS - 1))] += 1
            # The cycles of a last byte that is not full.
            for t in range(cycles % 4 if full_bytes else 0):
                context = words_at[first_byte + np.uint64(full_bytes - 1)] >> (4 + 2 * t)
                counts[context & 3, (context >> 2) & 3, (context >> 4) & 3] += 1
        if full_bytes > 1:
            _split_windows(windows, quadruples, counts)
        group_start = group_ends[group]


@kernel(inner=True)
def _sort_by_group(groups: NDArray[np.uint8], order: Words, group_ends: Integers) -> None:
    """Fill `order` with the shots sorted by group, and `group_ends` with where each ends (counting sort)."""
    for shot in range(len(groups)):
        group_ends[groups[shot] + 1] += 1
    for group in range(GROUPS):
        group_ends[group + 1] += group_ends[group]
    for shot in range(len(groups)):
        order[np.uint64(group_ends[groups[shot]])] = shot
        group_ends[groups[shot]] += 1


@kernel(inner=True)
def _split_windows(windows: Words, quadruples: Words, counts: Integers) -> None:
    """Empty the windows into `counts`. Their first and their last four records hold two contexts each."""
    for last_two in range(_PAIRS):
        for first_four in range(_QUADRUPLES):
            quadruples[first_four] += windows[_QUADRUPLES * last_two + first_four]
    for last_four in range(_QUADRUPLES):
        total = np.uint32(0)
        for first_two in range(_PAIRS):
            total = add(total, windows[_PAIRS * last_four + first_two])
            windows[_PAIRS * last_four + first_two] = 0
        quadruples[last_four] += total
    for four in range(_QUADRUPLES):
        counts[four & 3, (four >> 2) & 3, (four >> 4) & 3] += quadruples[four]
        counts[(four >> 2) & 3, (four >> 4) & 3, four >> 6] += quadruples[four]
        quadruples[four] = 0
