"""Predictions against the closed theory, sums by hand and sampled statistics."""

import math

import numpy as np
import pytest

import qengine as qe
from tests import support
from tests.support import ENGINES, EXAGGERATED, LAZY


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize(
    ("p_jump", "p_lazy"), [(0.2, 0.7), (0.9, 0.5), (0.5, 1), (0, 0.3), (1, 1), (1, 0), (1e-9, 1 - 1e-9)]
)
def test_ideal_predictions_equal_the_theory(kind, p_jump, p_lazy):
    engine, times = kind(p_jump=p_jump, p_lazy=p_lazy), np.arange(61)
    exact, theory = qe.predict(engine, 60), qe.theory
    pairs = [
        (exact.mean_work, theory.mean_work(engine, times)),
        (exact.true_mean_work, theory.mean_work(engine, times)),
        (exact.work_variance, theory.work_variance(engine, times)),
        (exact.mean_heat, theory.mean_heat(engine, times)),
        (exact.work_distribution(), theory.work_distribution(engine, 60)),
        (exact.first_passage(3), theory.first_passage(engine, 3, 60)),
        (exact.first_passage(-2), theory.first_passage(engine, -2, 60)),
        (exact.waiting_time("+")[1:], theory.waiting_time(engine, "+", times[1:])),
        (exact.landauer_cost, theory.landauer_cost(engine)),
    ]
    for predicted, expected in pairs:
        assert predicted == pytest.approx(expected, abs=1e-10, rel=0)
    # Round-off in the gates is divided by the rate of relaxation, which in the last case is 3e-9.
    assert exact.steady_step == pytest.approx(
        theory.steady_step(engine), abs=1e-10 if p_jump != 1e-9 else 1e-6
    )


@pytest.mark.parametrize(("p_jump", "p_lazy"), [(0.3, 0.6), (0, 0.5), (1, 1), (1e-4, 1)])
def test_long_distributions_keep_their_moments_under_noise_and_in_the_corners(p_jump, p_lazy):
    exact = qe.predict(
        qe.TwoQubitEngine(p_jump=p_jump, p_lazy=p_lazy), 2500, EXAGGERATED if p_jump == 0.3 else None
    )
    chances, work = exact.work_distribution(), np.arange(-2500, 2501)
    assert chances @ work == pytest.approx(exact.mean_work[-1], abs=1e-6)
    assert chances @ (work - exact.mean_work[-1]) ** 2 == pytest.approx(exact.work_variance[-1], abs=1e-3)


def test_a_long_prediction_keeps_its_accuracy():
    exact = qe.predict(LAZY, 20_000)
    assert exact.work_variance[-1] == pytest.approx(qe.theory.work_variance(LAZY, 20_000), rel=1e-10)
    assert exact.first_passage(-4) == pytest.approx(qe.theory.first_passage(LAZY, -4, 20_000), abs=1e-12)
    assert exact.work_distribution(3000) == pytest.approx(qe.theory.work_distribution(LAZY, 3000), abs=1e-12)


@pytest.mark.parametrize("error", [0.05, 0.4])
def test_a_misread_minus_gives_the_true_work_of_laziness(error):
    exact = qe.predict(qe.Engine(p_jump=0.2, p_lazy=0), 30, qe.Device.from_noise(p0_given_1=error))
    lazy = qe.theory.mean_work(qe.Engine(p_jump=0.2, p_lazy=error), np.arange(31))
    assert exact.true_mean_work == pytest.approx(lazy, abs=1e-10)
    assert exact.mean_work == pytest.approx(np.arange(31), abs=1e-10)


@pytest.mark.parametrize("p_lazy", [0, 1])
@pytest.mark.parametrize("wait", ["feedforward_ns", "reset_ns", "measure_ns"])
def test_two_percent_decay_parts_inferred_from_true_work(p_lazy, wait):
    """By hand: decay spoils a correction with chance 0.02, and turns a lazy "−" into "+" as often."""
    nanoseconds = -1e5 * math.log(0.98) / (2 if wait == "measure_ns" else 1)  # the qubit, then the ancilla
    exact = qe.predict(
        qe.Engine(p_jump=0.2, p_lazy=p_lazy), 5, qe.Device.from_noise(t1_us=100, **{wait: nanoseconds})
    )
    ends_minus = 0.98 if p_lazy else 0.02
    measured_minus = 0.2 / (1 - 0.6 * ends_minus)
    assert exact.true_steady_step == pytest.approx(1 - 2 * ends_minus * measured_minus, abs=1e-10)
    assert exact.steady_step == pytest.approx(1 - 2 * p_lazy * measured_minus, abs=1e-10)


def test_a_reversed_drive_reverses_only_the_true_work():
    exact = qe.predict(support.ReversedDrive(p_jump=0.2, p_lazy=0.7), 10)
    assert exact.true_mean_work == pytest.approx(-exact.mean_work, abs=1e-12)


@pytest.mark.parametrize(("theta", "ratio"), [(1, math.log(4)), (2, 1.2), (2, 5)])
def test_power_and_best_laziness_of_a_noiseless_device_are_the_theorys(theta, ratio):
    engine = qe.Engine(theta=theta, p_lazy=0.4)
    exact = qe.predict(engine, 1)
    assert exact.steady_power(ratio) == pytest.approx(qe.theory.steady_power(engine, ratio), abs=1e-10)
    assert exact.best_laziness(ratio) == pytest.approx(qe.theory.optimal_laziness(theta, ratio), abs=2e-4)


def test_the_best_laziness_on_a_device_beats_its_neighbours():
    best = qe.predict(LAZY, 1, "example_chip").best_laziness(2)
    net = [
        qe.predict(LAZY.replace(p_lazy=best + shift), 1, "example_chip").net_work(2)
        for shift in (-0.01, 0, 0.01)
    ]
    assert net[0] < net[1] > net[2]


def test_noisy_predictions_agree_with_sampled_statistics():
    engine = qe.TwoQubitEngine(p_jump=0.3, p_lazy=0.6)
    exact = qe.predict(engine, 200, EXAGGERATED)
    found = qe.run(engine, 200, 100_000, seed=1, backend="fast", device=EXAGGERATED, keep_records=False)
    pairs = [
        (found.work_variance[-1], exact.work_variance[-1]),
        (found.mean_heat[-1], exact.mean_heat[-1]),
        (found.first_passage[7], exact.first_passage()[7]),
        (found.waiting_time("-")[2], exact.waiting_time("-")[2]),
        (found.waiting_time("+")[3], exact.waiting_time("+")[3]),
    ]
    for estimate, predicted in pairs:
        assert estimate.value == pytest.approx(predicted, abs=4 * estimate.stderr)
