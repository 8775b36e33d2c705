"""The jumps and lazy cycles in the course of a run: for each job, lane and block of consecutive shots.

A block holds 2**level shots, with the lowest level at which `BLOCKS` of them span the run. Blocks only
ever merge in pairs, so the result does not depend on how the run was cut into batches.
"""

from collections.abc import Sequence

import numpy as np

from qengine.analysis.statistics.by_cycle import Words
from qengine.analysis.statistics.sums import Sums
from qengine.kernels import kernel
from qengine.records.identity import RUN_SPAN
from qengine.storage.batch import Integers, Labels

#: The largest number of blocks in a run.
BLOCKS = 256

#: The columns of the keys. `FIRST` is the lowest number that a shot of the block can have.
JOB, LANE, FIRST, LEVEL = range(4)
#: The column of the values that has the number of shots.
SHOTS = 0
#: The two columns that have the sums over the shots of their jumps, and of their lazy cycles.
COUNTS = slice(1, 3)
#: The two columns that have the sums of the squares of those numbers.
SQUARES = slice(3, 5)


def timeline_of(labels: Labels, of_shots: Words) -> Sums:
    """Return the timeline of some shots of one lane.

    Args:
        labels: The number, lane and job of each shot.
        of_shots: The number of jumps and of lazy cycles in each shot, of shape (2, shots).
    """
    level = _lowest_level(labels.numbers, 0)
    first_rows = np.empty(len(labels.numbers), np.int64)
    values = np.empty((len(labels.numbers), SQUARES.stop), np.int64)
    blocks = _sum_by_block(labels.numbers, labels.jobs, level, of_shots, first_rows, values)
    first_rows = first_rows[:blocks]
    levels = np.zeros(blocks, np.int64)
    keys = np.column_stack(
        [labels.jobs[first_rows], labels.lanes[first_rows], labels.numbers[first_rows], levels]
    )
    return _in_blocks(keys, values[:blocks].copy(), level)


def joined(parts: Sequence[Sums]) -> Sums:
    """Return the timeline of all the shots of several timelines, with larger blocks if they are needed."""
    keys = np.concatenate([part.keys for part in parts])
    values = np.concatenate([part.values for part in parts])
    if not len(keys):
        return parts[0]
    level = _lowest_level(keys[:, FIRST], int(keys[:, LEVEL].max()))
    return _in_blocks(keys, values, level)


def _lowest_level(numbers: Integers, at_least: int) -> int:
    """Return the lowest level at which `BLOCKS` span the shots. Pooled runs each get that many blocks."""
    within_run = numbers if numbers.max() < RUN_SPAN else numbers % RUN_SPAN
    lowest = int(within_run.min())
    highest = int(within_run.max())
    level = at_least
    while (highest >> level) - (lowest >> level) >= BLOCKS:
        level += 1
    return level


def _in_blocks(keys: Integers, values: Integers, level: int) -> Sums:
    """Return the rows merged into blocks of 2**level shots. It changes `keys`."""
    keys[:, FIRST] = (keys[:, FIRST] >> level) << level
    keys[:, LEVEL] = level
    return Sums.of(keys, values)


@kernel()
def _sum_by_block(
    numbers: Integers, jobs: Integers, level: int, of_shots: Words, first_rows: Integers, values: Integers
) -> int:
    """Sum over each stretch of consecutive shots of one job and block, and return the number of stretches.

    `first_rows` gets the index of each stretch's first shot, and `values` its `SHOTS`, `COUNTS` and
    `SQUARES`.
    """
    stretches = 0
    start = 0
    while start < len(numbers):
        stop = start + 1
        while stop < len(numbers) and numbers[stop] >> level == numbers[start] >> level:
            if jobs[stop] != jobs[start]:
                break
            stop += 1
        first_rows[stretches] = start
        values[stretches, SHOTS] = stop - start
        for event in range(2):
            counts = of_shots[event, start:stop]
            total = np.int64(0)
            squares = np.int64(0)
            for shot in range(len(counts)):
                total += counts[shot]
                squares += np.int64(counts[shot]) * counts[shot]
            values[stretches, 1 + event] = total
            values[stretches, 3 + event] = squares
        stretches += 1
        start = stop
    return stretches
