"""How many long runs of one outcome a process is expected to give."""

import numpy as np

from qengine.analysis.statistics.tally import STREAKS
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import Array, Instrument


def expected_streaks(process: Instrument, cycles: int, outcome: int, twirled: bool = False) -> Array:
    """Return the expected number of long runs of one outcome in a shot.

        N_k = (start + Σ_{t < cycles − k} state_t · M_other) · M_same^k · trace

    A run begins in the first cycle or after the other outcome, and then has k equal outcomes.

    Args:
        process: The process that emits the records.
        cycles: The length of a shot.
        outcome: 0 for runs of "+", 1 for runs of "−".
        twirled: Whether the outcomes of even cycles are swapped first, which gives the runs of a raw bit.

    Returns:
        For each length k in `STREAKS`, the runs that last at least k cycles.
    """
    by_outcome = process.maps[:2] + process.maps[2:SYMBOLS]
    states = process.states(cycles - 1)
    runs = np.zeros(len(STREAKS))
    for parity in (0, 1):  # of the cycle t, counted from 0, in which a run begins
        first = outcome ^ (twirled and parity)
        second = first ^ twirled
        # The cycle before the run has the parity of its second cycle, and the other outcome.
        starts = np.vstack([process.start, states @ by_outcome[1 - second]])
        for index, length in enumerate(STREAKS):
            if length <= cycles:  # All the lengths are even.
                repeated = np.linalg.matrix_power(by_outcome[first] @ by_outcome[second], length // 2)
                runs[index] += starts[parity : cycles - length + 1 : 2].sum(axis=0) @ repeated @ process.trace
    return np.maximum(runs, 0.0)
