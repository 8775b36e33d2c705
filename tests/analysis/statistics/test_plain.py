"""Each compiled kernel against its equivalent in plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qengine.analysis.statistics import plain, timeline
from qengine.analysis.statistics.by_cycle import count_by_cycle, overlapping_words
from qengine.analysis.statistics.contexts import count_contexts
from qengine.analysis.statistics.joint import count_joint
from qengine.analysis.statistics.pairs import count_pairs
from qengine.analysis.statistics.tally import STREAKS
from qengine.records.packing import pack
from qengine.storage.batch import Labels

# All eight entries matter, and no shipped engine has this rule.
STEPS = np.array([[1, 0, -1, 1], [-1, 1, 0, -1]], np.int8)


def random_records(*shape):
    """The outcomes of each shot change with a probability of its own, so that runs of every length occur."""
    rng = np.random.default_rng(shape)
    changes = rng.random(shape) < rng.random((*shape[:-1], 1)) ** 2
    return np.logical_xor.accumulate(changes, axis=-1) + 2 * (rng.random(shape) < 0.8)


@pytest.mark.parametrize(("shots", "cycles"), [(1, 1), (7, 11), (40, 12), (1031, 13), (200, 24), (31, 75)])
@pytest.mark.parametrize(("threshold", "twirled"), [(3, False), (-2, False), (3, True)])
def test_the_counts_by_cycle(shots, cycles, threshold, twirled):
    records = random_records(shots, cycles) ^ (twirled * np.arange(cycles) % 2)
    reference = plain.states_and_work(records, STEPS)[1][0]
    compiled = count_by_cycle(overlapping_words(pack(records)), shots, STEPS, threshold, reference, twirled)
    expected = plain.count_by_cycle(records, STEPS, threshold, reference, twirled)
    for name in ("powers", "events", "final", "stays", "of_shots"):
        assert_array_equal(getattr(compiled, name), getattr(expected, name), name)
    assert_array_equal(compiled.streaks[min(STREAKS) :], expected.streaks[min(STREAKS) :])


@pytest.mark.parametrize("cycles", [1, 3, 4, 7, 8, 9, 50])
def test_the_contexts_of_small_and_of_large_groups(cycles):
    records = random_records(3000, cycles)
    groups = np.where(np.arange(3000) % 10, 7, np.arange(3000) % 256).astype(np.uint8)
    compiled = count_contexts(overlapping_words(pack(records)), cycles, groups)
    assert_array_equal(compiled, plain.count_contexts(records, groups))


@pytest.mark.parametrize("cycles", [1, 6, 32])
def test_the_joint_counts_of_state_and_work(cycles):
    records = random_records(300, 35)
    compiled = count_joint(pack(records), cycles, STEPS)
    assert_array_equal(compiled, plain.count_joint(records[:, :cycles], STEPS))


def test_the_timeline():
    numbers = np.arange(5, 3000, 3)
    lanes = np.full(len(numbers), 2)
    jobs = 1 + numbers // 1001
    of_shots = np.random.default_rng(1).integers(0, 100_000, (2, len(numbers)))
    compiled = timeline.timeline_of(Labels(numbers, lanes, jobs, numbers), of_shots.astype(np.uint32))
    expected = plain.timeline_of(numbers, lanes, jobs, of_shots, level=4)  # 256 blocks of 8 are too few
    assert_array_equal(compiled.keys, expected.keys)
    assert_array_equal(compiled.values, expected.values)


@pytest.mark.parametrize("cycles", [1, 9, 64, 65, 130])
@pytest.mark.parametrize("count", [40, 600], ids=["one block of twins", "several"])
def test_the_products_of_pairs_of_lanes(cycles, count):
    records = random_records(count, 5, cycles)
    shuffled = np.random.default_rng(1).permutation(5 * count)
    executions, lanes = np.divmod(shuffled, 5)
    compiled = count_pairs(pack(records[executions, lanes]), executions, lanes, cycles)
    assert len(compiled) == 5 * 4
    assert_array_equal(compiled.values, plain.count_pairs(records)[tuple(compiled.keys.T)])
