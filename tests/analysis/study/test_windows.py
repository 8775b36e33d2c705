"""The windows of a calibration run, as counted and as predicted."""

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.study.chain import NO_NOISE, LaneModel, cycles_of
from qengine.analysis.study.windows import WINDOWS, Windows, classes_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_windows_of_one_shot():
    engine = qe.Engine(p_jump=0.2, p_lazy=0.5).with_twirling()
    records = qe.Records.from_arrays(engine, [[1, 0, 0, 1, 0, 1, 0]], [[0, 1, 0, 1, 1, 0, 1]])
    windows = Windows.of(records, np.array([0]))
    # The records are 1, 2, 0, 3, 2, 1, 2. A window's last one loses its lazy bit.
    indices = [1 + 2 * 4 + 3 * 64, 2 + 3 * 16 + 2 * 64 + 256, 3 * 4 + 2 * 16 + 64]
    assert np.argwhere(windows.counts[0, 0]).tolist() == [[0, indices[0]], [2, indices[1]], [3, indices[2]]]
    assert windows.laziness[0] == pytest.approx([2 / 4, 2 / 3])


def test_each_lane_fills_every_block_although_the_lanes_ran_one_after_the_other():
    device = qe.Device.from_noise(p0_given_1=0.01)
    run = qe.run(qe.Engine(p_jump=0.2), 10, 3 * 64, 1, "fast", device, parallel=3)
    windows = Windows.of(run[np.argsort(run.lanes, kind="stable")], np.array([0, 2]))
    assert windows.counts[:, :, 0].sum(axis=-1).tolist() == [[2] * 32] * 2


@pytest.mark.parametrize("engine", [qe.Engine(theta=1, p_lazy=0.6), qe.PeriodicEngine(theta=1, p_lazy=2 / 3)])
def test_their_probabilities_are_those_of_a_plain_sum_over_the_cycles(engine):
    engine = engine.with_twirling()
    period, cycles = engine.circuit_period, 23
    values = NO_NOISE + np.random.default_rng(1).uniform(0, 0.05, len(NO_NOISE))
    laziness = np.linspace(0.2, 0.8, period)
    windows = Windows(engine, cycles, np.zeros(0), laziness[None])
    given_the_lazy_bits = windows.probabilities(cycles_of(engine, values[None]))[0]

    process = LaneModel(engine, cycles, values, np.column_stack([laziness, laziness])).instrument
    classes = classes_of(cycles, period)
    digits = np.arange(WINDOWS)[:, None] >> 2 * np.arange(4) & 3
    for number in set(classes.tolist()):
        first_cycles = np.flatnonzero(classes == number)
        start = process.states(cycles)[first_cycles].mean(axis=0)
        joint = type(process)(start, process.maps, process.trace).record_probabilities(5)
        lazy = laziness[(first_cycles[0] + np.arange(4)) % period]
        of_the_lazy_bits = np.where(digits > 1, lazy, 1 - lazy).prod(axis=1)
        assert given_the_lazy_bits[number] * of_the_lazy_bits == pytest.approx(
            joint[:WINDOWS] + joint[WINDOWS:]
        )
