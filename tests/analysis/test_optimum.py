"""The best laziness of a curve, from exact net works with and without errors."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.optimum import continuous_optimum, discrete_optimum
from qengine.analysis.uncertainty import NO_SHOTS, Uncertain, of_shots, on_one_curve, shifted

GRID = np.linspace(0, 1, 9)
NONE = np.zeros(len(GRID))


def ideal_net_works(theta, ratio, stored_only=False, kind=qe.Engine, grid=GRID):
    engines = [kind(theta=theta, p_lazy=p_lazy) for p_lazy in grid]
    return np.array([qe.theory.net_work(engine, ratio, stored_only=stored_only) for engine in engines])


def curve_of(grid, net_work, stderr, shifts=0.0):
    points = {}
    for p_lazy, value, error, shift in np.broadcast(grid, net_work, stderr, shifts):
        point = shifted(of_shots(Uncertain(value, error), NO_SHOTS), "ground state", shift)
        points[float(p_lazy)] = on_one_curve(point, "curve")
    return points


def optimum(theta, net_work, stderr, below=NONE, stored_only=False):
    curve = curve_of(GRID, net_work, stderr, -below)
    best = continuous_optimum(curve, [math.sin(theta / 2) ** 2], stored_only=stored_only)
    low, high = best.p_lazy.interval
    return SimpleNamespace(
        p_lazy=best.p_lazy.value, stderr=best.p_lazy.stderr, low=low, high=high, net_work=best.net_work.value
    )


@pytest.mark.parametrize(
    ("theta", "ratio", "stored_only", "best", "net_work"),
    [
        (1, math.log(4), False, 0.54555, 0.13085925),
        (1, math.log(4), True, 0.547615, 0.09845103),
        (1, 2, True, 0.138, None),
        (2, 1.2, False, 1, 0),  # the power is convex here, and its stationary point is a minimum
        (1.5, 3, False, 0, None),
    ],
)
def test_exact_points_give_the_exact_optimum(theta, ratio, stored_only, best, net_work):
    found = optimum(theta, ideal_net_works(theta, ratio, stored_only), 1e-7, stored_only=stored_only)
    assert found.p_lazy == pytest.approx(best, abs=6e-4) and found.high - found.low < 0.002
    assert net_work is None or found.net_work == pytest.approx(net_work, abs=1e-6)


@pytest.mark.parametrize(("theta", "ratio"), [(0.3, 0.5), (0.9, 3), (1.5, math.log(4)), (1.5, 0.5)])
def test_the_interval_covers_and_is_not_much_wider_than_the_scatter(theta, ratio):
    rng = np.random.default_rng(1)
    exact = ideal_net_works(theta, ratio)
    true = float(qe.theory.optimal_laziness(theta, ratio))
    trials = [optimum(theta, exact + 3e-4 * rng.standard_normal(9), 3e-4) for _ in range(40)]
    assert sum(trial.low <= true <= trial.high for trial in trials) >= 36
    scatter = np.std([trial.p_lazy for trial in trials])
    assert np.median([trial.high - trial.low for trial in trials]) < 12 * scatter + 0.003


def test_a_scale_error_of_the_work_is_missed_without_its_bound_and_covered_with_it():
    true = float(qe.theory.optimal_laziness(1, 2))
    exact = ideal_net_works(1, 2)
    excess = ideal_net_works(1, 2 * 1.03) - exact
    assert optimum(1, exact + excess, 1e-5).high < true - 0.01
    bounded = optimum(1, exact + excess, 1e-5, below=1.1 * excess)
    assert bounded.low < true < bounded.high < true + 0.01


def test_two_equal_ends_are_both_in_the_interval():
    found = optimum(math.pi / 2, ideal_net_works(math.pi / 2, math.log(4)), 1e-4)
    assert (found.low, found.high) == (0, 1)


def test_a_curve_of_another_shape_takes_more_functions():
    true = 0.4
    found = optimum(1, np.cos(3 * (GRID - true)), 1e-5)
    assert found.low <= true <= found.high < found.low + 0.02


def test_gaps_that_were_not_swept_are_excluded_only_behind_one_that_is():
    def best_gaps(gaps, stderr):
        grid = 1 - 1 / np.array(gaps)
        net_work = ideal_net_works(1, math.log(4), True, qe.PeriodicEngine, grid)
        curve = curve_of(grid, net_work, stderr)
        found = discrete_optimum(curve, [1 - 1 / gap for gap in range(1, 8)])
        return [round(1 / (1 - p_lazy)) for p_lazy in (found.p_lazy.value, *found.not_excluded)]

    assert best_gaps([1, 2, 3, 4, 5], 1e-4) == [3, 3]
    assert best_gaps([1, 2, 3, 4, 5], 4e-3) == [3, 2, 3, 4]
    assert best_gaps([1, 2, 3, 6], 1e-4) == [3, 3, 4, 5]


def test_by_hand_the_errors_of_a_parabolas_peak():
    # Through (0, a), (1/2, 1) and (1, c), the peak is at 1/2 + (c − a)/8 to first order.
    curve = curve_of([0, 0.5, 1], [0, 1, 0], 0.01, shifts=[0, 0, 0.08])
    best = continuous_optimum(curve, [0.5], stored_only=False)
    assert best.p_lazy.value == 0.5
    assert best.p_lazy.stderr == pytest.approx(0.01 * math.sqrt(2) / 8, rel=0.07)  # 3σ of 1,000 draws
    assert best.p_lazy.budget["ground state"] == pytest.approx((0, 0.01), abs=1e-4)
    assert (best.net_work.value, best.net_work.stderr) == pytest.approx((1, 0.01))


@pytest.mark.parametrize("side", [-1, 1])
def test_the_interval_reaches_the_peak_of_either_systematic_extreme(side):
    curve = curve_of([0, 0.5, 1], [0, 1, 0], 1e-6, shifts=[0, 0, 0.4 * side])
    low, high = continuous_optimum(curve, [0.5], stored_only=False).p_lazy.interval
    peak = 0.5 + 0.4 * side / (8 - 1.6 * side)
    assert (low, high) == pytest.approx(sorted([0.5, peak]), abs=1e-3)


def test_the_standard_error_is_the_scatter():
    rng = np.random.default_rng(1)
    exact = ideal_net_works(1, 2)
    trials = [optimum(1, exact + 4e-3 * rng.standard_normal(9), 4e-3) for _ in range(250)]
    typical = math.sqrt(np.mean([trial.stderr**2 for trial in trials]))
    assert typical == pytest.approx(np.std([trial.p_lazy for trial in trials]), rel=0.25)


def test_the_best_net_work_is_covered_where_the_grid_ends_before_the_optimum():
    rng = np.random.default_rng(1)
    grid = np.array([0, 0.05, 0.1])
    exact = ideal_net_works(1, 1.2, grid=grid)
    (true,) = ideal_net_works(1, 1.2, grid=[qe.theory.optimal_laziness(1, 1.2)])
    covered = 0
    for _ in range(60):
        curve = curve_of(grid, exact + 0.002 * rng.standard_normal(3), 0.002)
        low, high = continuous_optimum(curve, [math.sin(0.5) ** 2], stored_only=False).net_work.interval
        covered += low <= true <= high
    assert covered >= 54


@pytest.mark.filterwarnings("ignore:The engine has not settled")
def test_a_grid_far_from_the_optimum_says_that_it_cannot_tell():
    sweep = qe.sweep(theta=1, p_lazy=[0.98, 0.99, 1], shots=4000, seed=1, backend="fast")
    row = sweep.optimum(2).iloc[0]
    assert row.low <= row.theory <= row.high and "cannot tell whether it lies below 0.98" in row.note


@pytest.mark.filterwarnings("ignore:The engine has not settled")
def test_a_point_whose_shots_never_leave_a_state_gives_no_power_beyond_the_bound():
    row = (
        qe.sweep(theta=0.2, p_lazy=np.linspace(0, 1, 5), shots=30, seed=23, backend="fast").optimum(2).iloc[0]
    )
    assert row.power_low < 0.86749 < row.power_high <= math.sin(0.2) / 0.2 + 1e-12
    assert row.low <= row.theory <= row.high


def test_optima_of_one_curve_share_their_errors():
    curve = curve_of(GRID, ideal_net_works(1, 2), 1e-3)
    first, second = (continuous_optimum(curve, [math.sin(0.5) ** 2], stored_only=False) for _ in range(2))
    assert first.p_lazy.stderr > 1e-3 and (first.p_lazy - second.p_lazy).stderr < 1e-12


def test_what_the_shape_of_the_curve_leaves_open_stays_in_a_difference_of_two_optima():
    curve = curve_of(GRID, ideal_net_works(0.3, 0.5), 0.002)
    best = continuous_optimum(curve, [math.sin(0.15) ** 2], stored_only=False).p_lazy
    assert max(best.budget["shape of the curve"]) > 0
    low, high = (best - of_shots(Uncertain(0.0, 1e-9), NO_SHOTS)).interval
    assert low <= best.interval[0] + 1e-6 and best.interval[1] - 1e-6 <= high
