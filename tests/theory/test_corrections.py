"""One test for each place where docs/theory.md departs from the paper."""

import math

import numpy as np
from pytest import approx

import qengine as qe
from qengine import theory
from tests.theory.oracles import arrivals, master_equation


def test_the_work_quantum_belongs_to_a_gap_of_one_photon():
    theta = 0.8
    driven = np.array([[math.cos(0.4), math.sin(0.4)], [-math.sin(0.4), math.cos(0.4)]]) @ [1, 1] / 2**0.5
    half_sigma_z = np.diag([-0.5, 0.5])
    assert theory.work_quantum(qe.Engine(theta=theta), 1) == approx(-driven @ half_sigma_z @ driven)


def test_the_blind_engine_ends_one_quantum_short_of_the_printed_limit():
    engine = qe.Engine(p_jump=0.1, p_lazy=1)
    assert [theory.work_offset(engine), theory.mean_work(engine, 10**9)] == approx([1 / 0.2 - 1] * 2)


def test_past_a_right_angle_the_stationary_laziness_is_the_worst():
    power = [theory.steady_power(qe.Engine(theta=2, p_lazy=p), 1.2) for p in (0.3, 0.315, 0.33, 0, 1)]
    assert np.argmin(power) == 1
    assert np.argmax(power) == 4
    assert theory.optimal_laziness(2, 1.2) == 1


def test_minus_is_left_with_the_rate_of_the_master_equation():
    assert theory.waiting_time(qe.Engine(p_jump=0.2, p_lazy=0.7), "-", 1) == approx(1 - 0.8 * 0.7)


def test_the_displacement_leads_with_the_square_of_the_steady_step():
    leading = theory.mean_squared_displacement(qe.Engine(p_jump=0.2, p_lazy=0.7), 10**9) / 1e18
    assert leading == approx(0.3**2 / 0.58**2)


def test_waiting_times_are_geometric():
    waits = theory.waiting_time(qe.Engine(p_jump=0.2, p_lazy=0.7), "+", np.arange(1, 50))
    assert waits[1:] / waits[:-1] == approx(1 - 0.2 * 0.7)


def test_a_blind_engine_that_always_jumps_never_rises():
    engine = qe.Engine(p_jump=1, p_lazy=1)
    assert not theory.first_passage(engine, 1, 3000).any()
    assert theory.mean_first_passage(engine, 1) == math.inf
    assert theory.mean_first_passage(engine, -1) == 1


def test_blind_work_is_a_martingale_only_with_a_term_for_the_state():
    engine, shift = qe.Engine(p_jump=0.2, p_lazy=1), 0.6 / 0.4
    for state, sign in (("+", 1), ("-", -1)):
        n, plus, minus = theory.propagator(engine, 9, start_state=state)
        assert abs(n @ (plus + minus)) > 1
        assert (n + shift) @ plus + (n - shift) @ minus == approx(sign * shift)


def test_laziness_pays_at_small_ratio():
    assert theory.optimal_laziness(1, [0.01, 100]).tolist() == [1, 0]


def test_the_jump_probability_is_the_sine_squared():
    assert theory.mean_step(qe.Engine(theta=0.5, p_lazy=1), 3) == approx(math.cos(0.5) ** 3)


def test_two_qubits_match_one_only_when_blind():
    def gap(p_lazy):
        one, two = (kind(p_jump=0.2, p_lazy=p_lazy) for kind in (qe.Engine, qe.TwoQubitEngine))
        return np.abs(theory.work_distribution(one, 10) - theory.work_distribution(two, 10)).max()

    assert gap(1) < 1e-16
    assert gap(0.7) > 0.05


def test_the_propagator_below_the_start_is_not_the_formula_for_above_it():
    engine, u = qe.Engine(p_jump=0.2, p_lazy=0.7), 0.5
    above = theory.propagator_transform(engine, [1, 2], "+", u)
    below = sum(u**t * mass[0, 60 - 2] for t, mass in enumerate(master_equation(engine, 60)))
    assert theory.propagator_transform(engine, -2, "+", u) == approx(below)
    assert above[0] * (above[0] / above[1]) ** 3 > 100 * below


def test_a_blind_engine_that_never_jumps_arrives_at_once():
    engine = qe.Engine(p_jump=0, p_lazy=1)
    assert theory.mean_first_passage(engine, 4) == arrivals(engine, 4, 6).argmax() == 4
