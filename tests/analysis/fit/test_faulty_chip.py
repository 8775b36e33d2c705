"""The simulator that judges the fit is itself held against known results."""

import numpy as np
import pytest

from tests.faulty_chip import DRIFTS, STEADY_FAULTS, Chip, chip_with


def test_an_ideal_chip_gives_the_work_of_the_master_equation():
    assert Chip().run(0.2, 0.7, 4, 10, seed=1).true_work == pytest.approx(5.52193791226816)


@pytest.mark.parametrize(("gap_ratio", "step"), [(0, 0.17012927), (50, -0.7426362)])
def test_two_qubits_that_decay_have_the_known_steady_step(gap_ratio, step):
    chip = Chip(decay=-np.expm1(-0.0202))
    short, long = (chip.run(0.2, 0.7, 4, n, 1, qubits=2, gap_ratio=gap_ratio) for n in (1000, 1001))
    assert long.true_work - short.true_work == pytest.approx(step, abs=1e-6)


def test_a_feedback_that_fails_acts_like_more_laziness():
    failing = Chip(failed_feedback=0.4).run(0.2, 0.5, 20_000, 10, seed=1)
    assert failing.true_work == pytest.approx(Chip().run(0.2, 0.7, 4, 10, seed=1).true_work)
    assert abs(failing.delivered.mean() - failing.true_work) < 4 * failing.delivered.std() / np.sqrt(20_000)


@pytest.mark.parametrize("qubits", [1, 2])
def test_the_shots_deliver_the_expected_work(qubits):
    run = chip_with(*STEADY_FAULTS, *DRIFTS).run(0.2, 0.7, 20_000, 20, seed=1, qubits=qubits)
    assert abs(run.delivered.mean() - run.true_work) < 4 * run.delivered.std() / np.sqrt(20_000)
    assert run.control.outcomes.shape == (5000, 20)
    assert set(run.jobs) == set(run.control.jobs) == set(range(1, 9))
