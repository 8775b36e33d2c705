"""The compiled pass that counts shots by state and work. `plain.count_joint` is its plain equivalent."""

import numpy as np
from numpy.typing import NDArray

from qengine.engines.base import state_after
from qengine.engines.cycle import SYMBOLS
from qengine.kernels import kernel
from qengine.records.packing import Packed
from qengine.storage.batch import Integers


def count_joint(packed: Packed, cycles: int, steps: NDArray[np.int8]) -> Integers:
    """Return how many shots have each state and work n after each of their first cycles.

    Args:
        packed: The packed records, of shape (shots, bytes).
        cycles: How many cycles to follow.
        steps: The engine's `step_table`, of shape (2, 4).

    Returns:
        The counts by (t, state, n + cycles), of shape (cycles + 1, 2, 2·cycles + 1).
    """
    # A cell is the flattened pair (state, n + cycles).
    levels = 2 * cycles + 1
    state, level, record = np.indices((2, levels, SYMBOLS))
    next_level = np.clip(level + steps[state, record], 0, levels - 1)
    next_cell = (levels * state_after(record) + next_level).ravel()
    counts = np.zeros((cycles + 1, 2 * levels), np.int64)
    _follow_shots(np.ascontiguousarray(packed), next_cell, counts)
    return counts.reshape(cycles + 1, 2, levels)


@kernel()
def _follow_shots(packed: Packed, next_cell: Integers, counts: Integers) -> None:
    """Count the cell of each shot after each cycle. `next_cell` has an entry for each (cell, record)."""
    cycles = len(counts) - 1
    for shot in range(len(packed)):
        cell = cycles  # no work yet, in the state "+"
        counts[0, cell] += 1
        for t in range(cycles):
            record = (packed[shot, t >> 2] >> (2 * (t & 3))) & 3
            cell = next_cell[np.uint64(SYMBOLS * cell + record)]
            counts[t + 1, np.uint64(cell)] += 1
