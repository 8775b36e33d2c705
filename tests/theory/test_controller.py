"""The best fixed gap, against value iteration over all rules for when to pay attention."""

import math

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import qengine as qe
from qengine.theory import CRITICAL_RATIO, max_net_work, optimal_gap


def value_iteration(theta, ratio, oldest=400):
    """The best net work per cycle of the decision process, and the age at which its policy first looks.

    The state is the number of cycles since the last look. The belief at each age comes from the jump matrix.
    """
    p_jump = math.sin(theta / 2) ** 2
    jump = np.array([[1 - p_jump, p_jump], [p_jump, 1 - p_jump]])
    beliefs = np.array([np.linalg.matrix_power(jump, age)[0] for age in range(1, oldest + 1)])
    quantum = ratio * math.sin(theta) / 2
    for_looking = quantum - stats.entropy(beliefs, axis=1)
    for_waiting = quantum * (beliefs @ [1, -1])
    value = np.zeros(oldest)
    for _ in range(200_000):
        looking = for_looking + value[0]
        waiting = for_waiting + np.r_[value[1:], value[-1]]
        gain = np.maximum(looking, waiting) - value
        if np.ptp(gain) < 1e-11:
            looks = np.flatnonzero(looking > waiting)
            return gain.mean(), looks[0] + 1 if looks.size else math.inf
        value += (gain - gain[0]) / 2  # Half a step, since the best policy is periodic.
    raise AssertionError("value iteration did not converge")


@pytest.mark.parametrize(
    ("theta", "ratio"),
    [(1, 2), (1, 0.8), (1, 0.7), (0.3, 0.25), (0.1, 0.3), (1.5, 1.4), (math.pi / 2, 3), (2, 2), (2.5, 0.5)],
)
def test_no_policy_beats_the_best_gap(theta, ratio):
    net_work, gap = value_iteration(theta, ratio)
    assert max_net_work(theta, ratio) == approx(net_work, abs=1e-10)
    assert optimal_gap(theta, ratio) == gap


def test_check_values():
    ratios = [CRITICAL_RATIO, 2, 0.8, 0.7]
    assert optimal_gap(1, ratios).tolist() == [3, 2, 8, math.inf]
    assert max_net_work(1, ratios) == approx([0.12933861, 0.32310496, 0.00421958, 0], abs=6e-9)


@pytest.mark.parametrize(("theta", "ratio"), [(0.02, 1), (1e-3, 0.01), (1e-6, 2), (0.05, 0.0347)])
def test_long_gaps_beat_their_neighbours_in_high_precision(theta, ratio):
    def net_work(gap):
        cosine = mpmath.cos(theta)
        p_minus = (1 - cosine**gap) / 2
        entropy = -p_minus * mpmath.log(p_minus) - (1 - p_minus) * mpmath.log(1 - p_minus)
        return (ratio * mpmath.sin(theta) * p_minus / (1 - cosine) - entropy) / gap

    gap = int(optimal_gap(theta, ratio))
    with mpmath.workdps(50):
        assert gap > 20
        assert max_net_work(theta, ratio) == approx(float(net_work(gap)), rel=1e-10, abs=0)
        # Neighbouring gaps of a million cycles differ by less than a float can show.
        step = 1 + gap // 10_000
        assert net_work(gap - step) < net_work(gap) > net_work(gap + step)


@pytest.mark.parametrize("theta", [0.01, 1, 1.5])
def test_profit_begins_at_the_critical_ratio(theta):
    critical = math.log(4) * math.tan(theta / 2)
    assert max_net_work(theta, critical * (1 + 1e-9)) > 0
    assert (max_net_work(theta, critical * (1 - 1e-9)), optimal_gap(theta, critical * (1 - 1e-9))) == (
        0,
        math.inf,
    )


def test_the_compiled_circuit_of_that_gap_gives_that_work_and_a_coin_gives_less():
    clock = qe.PeriodicEngine(theta=0.5, p_lazy=1 - 1 / optimal_gap(0.5, 1))
    assert qe.predict(clock, 1).net_work(1, stored_only=True) == approx(max_net_work(0.5, 1), abs=1e-9)
    coin = qe.Engine(theta=0.5, p_lazy=qe.theory.optimal_laziness(0.5, 1, stored_only=True))
    assert 0 < qe.theory.net_work(coin, 1, stored_only=True) < max_net_work(0.5, 1)


def test_the_best_angle():
    best = optimize.minimize_scalar(lambda theta: -max_net_work(theta, CRITICAL_RATIO), (0.6, 0.63, 0.66))
    assert [best.x, -best.fun] == [approx(0.63291, abs=6e-6), approx(0.15527398, abs=6e-9)]
    assert optimal_gap(best.x, CRITICAL_RATIO) == 4
    angles = np.linspace(0, math.pi / 2, 1001)
    below, at, above = max_net_work(angles[:, None], [2.1, CRITICAL_RATIO, 2.12]).T
    assert at.max() <= -best.fun
    assert below.argmax() < 1000 and above.argmax() == 1000
    assert above.max() == approx(2.12 / 2 - math.log(2))
