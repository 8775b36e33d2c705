"""How many long runs of one outcome a process is expected to give."""

import numpy as np

from qengine.analysis.statistics.tally import STREAKS
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import Array, Instrument


def expected_streaks(process: Instrument, cycles: int, outcome: int) -> Array:
    """Return the expected number of long runs of one outcome in a shot.

        N_k = (start + Σ_{t < cycles − k} state_t · M_other) · M_same^k · trace

    A run begins in the first cycle or after the other outcome, and then has k equal outcomes.

    Args:
        process: The process that emits the records.
        cycles: The length of a shot.
        outcome: 0 for runs of "+", 1 for runs of "−".

    Returns:
        For each length k in `STREAKS`, the runs that last at least k cycles.
    """
    same_outcome = process.maps[outcome:SYMBOLS:2].sum(axis=0)
    other_outcome = process.maps[1 - outcome : SYMBOLS : 2].sum(axis=0)
    run_starts = np.vstack([process.start, process.states(cycles - 1) @ other_outcome])
    starts_until = np.cumsum(run_starts, axis=0)
    runs = np.zeros(len(STREAKS))
    for index, length in enumerate(STREAKS):
        if length <= cycles:
            repeated = np.linalg.matrix_power(same_outcome, length)
            runs[index] = starts_until[cycles - length] @ repeated @ process.trace
    return np.maximum(runs, 0.0)
