"""What the compiled kernels of this package compute, in plain NumPy on unpacked records.

These functions are slow, and serve as documentation. The tests compare each kernel with its equivalent here.
`records` always has the shape (shots, cycles), and holds outcome + 2·lazy for each cycle.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics import pairs
from qengine.analysis.statistics.by_cycle import ENDED, IN_MINUS, JUMPED, LAZY, PASSED, UNFINISHED, ByCycle
from qengine.analysis.statistics.contexts import GROUPS
from qengine.analysis.statistics.sums import Sums
from qengine.engines.base import state_after
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import START
from qengine.storage.batch import Integers


def states_and_work(records: Integers, steps: NDArray[np.int8]) -> tuple[Integers, Integers]:
    """Return the state (1 for "−") and the work after 0, 1, …, cycles cycles, each (shots, cycles + 1)."""
    states = _with_initial_zero(state_after(records))
    work = _with_initial_zero(np.cumsum(steps[states[:, :-1], records], axis=1))
    return states, work


def count_by_cycle(
    records: Integers,
    steps: NDArray[np.int8],
    threshold: int,
    reference: Integers,
    twirled: bool = False,
) -> ByCycle:
    """Return what `by_cycle.count_by_cycle` does. Here the short runs of one outcome are counted too."""
    cycles = records.shape[1]
    outcomes = records & 1
    lazy = records >> 1
    states, work = states_and_work(records, steps)
    jumps = outcomes ^ states[:, :-1]

    offset = (work - reference).astype(float)
    powers = np.array([offset, offset**2, offset**3, offset**4, offset * states]).sum(axis=1)

    has_arrived = np.logical_or.accumulate(work == threshold, axis=1)
    events = np.zeros((4, cycles + 1), np.int64)
    events[JUMPED, 1:] = jumps.sum(axis=0)
    events[LAZY, 1:] = lazy.sum(axis=0)
    events[IN_MINUS] = states.sum(axis=0)
    events[PASSED, 1:] = np.diff(has_arrived.sum(axis=0))
    final = np.bincount(work[:, -1] + cycles, minlength=2 * cycles + 1)

    stays = np.zeros((2, 2, cycles + 1), np.int64)
    for shot in states:
        *ended, (last_state, last_length) = _runs(shot)
        for state, length in ended:
            stays[ENDED, state, length] += 1
        stays[UNFINISHED, last_state, last_length - 1] += 1  # it is longer than last_length − 1

    streaks = np.zeros((cycles + 1, 2), np.int64)
    for shot in outcomes ^ (twirled * np.arange(cycles) % 2):
        for outcome, length in _runs(shot):
            streaks[length, outcome] += 1

    of_shots = np.array([jumps.sum(axis=1), lazy.sum(axis=1)], np.uint32)
    return ByCycle(powers, events, final, stays, streaks, of_shots)


def count_contexts(records: Integers, groups: Integers) -> Integers:
    """Return what `contexts.count_contexts` does."""
    padded = np.pad(records, [(0, 0), (2, 0)], constant_values=START)
    contexts = np.zeros((GROUPS, START + 1, START + 1, SYMBOLS), np.int64)
    np.add.at(contexts, (groups[:, None], padded[:, :-2], padded[:, 1:-1], padded[:, 2:]), 1)
    return contexts


def count_joint(records: Integers, steps: NDArray[np.int8]) -> Integers:
    """Return what `joint.count_joint` does, for all the cycles of the records."""
    cycles = records.shape[1]
    states, work = states_and_work(records, steps)
    counts = np.zeros((cycles + 1, 2, 2 * cycles + 1), np.int64)
    np.add.at(counts, (np.arange(cycles + 1), states, work + cycles), 1)
    return counts


def timeline_of(numbers: Integers, lanes: Integers, jobs: Integers, of_shots: Integers, level: int) -> Sums:
    """Return what `timeline.timeline_of` does, for blocks of 2**level shots."""
    block_starts = numbers - numbers % 2**level
    keys = np.column_stack([jobs, lanes, block_starts, np.full(len(numbers), level)])
    values = np.column_stack([np.ones(len(numbers), np.int64), *of_shots, *of_shots**2])
    return Sums.of(keys, values)


def count_pairs(records: Integers) -> NDArray[np.float64]:
    """Return the values of `pairs.count_pairs`, for an even number of whole executions.

    Args:
        records: The records, here of shape (executions, lanes, cycles).

    Returns:
        The sums, of shape (first lane, second lane, 6 kinds, 3 sums).
    """
    outcomes = records & 1
    was_minus = _with_initial_zero(state_after(records))[..., :-1]
    flags = {
        pairs.JUMP: outcomes ^ was_minus,
        pairs.IS_LAZY: records >> 1,
        pairs.OUTCOME: outcomes,
        pairs.PREVIOUS_OUTCOME: _with_initial_zero(outcomes)[..., :-1],
    }
    differences = {name: flag[0::2] - flag[1::2] for name, flag in flags.items()}
    # The axes are the twins k, the lanes i and j, and the cycle t.
    kinds = [np.einsum("kit,kjt->kij", differences[a], differences[b]) for a, b in pairs.FLAGS]
    jump_difference = differences[pairs.JUMP].sum(axis=-1)
    kinds.append(np.einsum("ki,kj->kij", jump_difference, jump_difference))
    products = np.stack(kinds, axis=-1)
    return np.stack([products, products**2, products != 0], axis=-1).sum(axis=0, dtype=float)


def _with_initial_zero(values: np.ndarray) -> Integers:
    """Return the values with a 0 put first along their last axis."""
    return np.insert(values.astype(np.int64), 0, 0, axis=-1)


def _runs(values: Integers) -> list[tuple[int, int]]:
    """Return the value and the length of each run of equal values."""
    return [(value, len(list(run))) for value, run in itertools.groupby(values.tolist())]
