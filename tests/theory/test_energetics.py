"""Heat, net work, power and efficiency."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx
from scipy import constants, stats

import qengine as qe
from qengine import theory
from tests.theory.oracles import histories, precise_moments


def shannon(p):
    return stats.entropy([p, 1 - p])


def test_each_measurement_brings_in_the_step_before_it():
    engine = qe.Engine(p_jump=0.25, p_lazy=0.5)
    paths = histories(engine, 5)
    for work, last in paths:
        assert theory.trajectory_heat(engine, work[-1], bool(last)) == 1 + np.diff(work)[:-1].sum()
    assert theory.mean_heat(engine, 5) == approx(float(sum(p * (1 + w[-2]) for (w, _), p in paths.items())))


def test_the_cost_of_unknown_laziness_is_the_entropy_rate_of_the_outcomes():
    j, z = 0.3, 0.6

    def outcome_entropy(cycles):
        chances = np.zeros((2,) * cycles)
        for record in itertools.product(itertools.product((0, 1), repeat=2), repeat=cycles):
            chance, minus = 1.0, 0
            for outcome, lazy in record:
                chance *= (j if outcome != minus else 1 - j) * (z if lazy else 1 - z)
                minus = outcome & lazy
            chances[tuple(outcome for outcome, _ in record)] += chance
        return stats.entropy(chances.ravel())

    engine = qe.Engine(p_jump=j, p_lazy=z)
    # The difference of block entropies is within λ^6 = 2e-4 of the rate.
    assert theory.landauer_cost(engine, as_error=True) == approx(
        outcome_entropy(7) - outcome_entropy(6), 1e-4
    )
    assert theory.landauer_cost(engine) == approx((1 - z) * shannon(j))
    lost = theory.landauer_cost(engine, as_error=True) - theory.landauer_cost(engine)
    assert theory.net_work(engine, 2) - theory.net_work(engine, 2, as_error=True) == approx(lost)
    assert theory.steady_power(engine, 2) - theory.steady_power(engine, 2, as_error=True) == approx(
        lost / engine.theta
    )


@pytest.mark.parametrize("p_jump", [1e-300, 1e-17, 1 - 2**-53])
def test_the_cost_keeps_its_digits_at_the_ends(p_jump):
    small = min(p_jump, 1 - p_jump)
    for as_error, p_lazy in ((False, 0), (True, 0), (True, 1)):
        cost = theory.landauer_cost(qe.Engine(p_jump=p_jump, p_lazy=p_lazy), as_error=as_error)
        assert cost == approx(small * (1 - math.log(small)), rel=1e-12, abs=0)


@pytest.mark.parametrize("kind", [qe.Engine, qe.ExtractFirstEngine])
def test_power_and_efficiency(kind):
    engine, ratio = kind(theta=1.1, p_lazy=0.6), 3
    quantum, cost = ratio * math.sin(1.1) / 2, 0.4 * shannon(math.sin(0.55) ** 2)
    mean, _, _, minus, step = precise_moments(engine, 3)
    assert theory.power(engine, ratio, 4) == approx((quantum * step - cost) / 1.1)
    steady = 0.4 / 1.1 * (quantum / (1 - 0.6 * math.cos(1.1)) - cost / 0.4)
    assert [theory.steady_power(engine, ratio), theory.power(engine, ratio, 10**9)] == approx([steady] * 2)
    heat = mean + 2 * minus * (kind is qe.Engine)
    assert theory.efficiency(engine, ratio, 3) == approx((quantum * mean - 3 * cost) / (quantum * heat))
    assert theory.efficiency(engine, ratio) == approx(theory.efficiency(engine, ratio, 10**9))


@pytest.mark.parametrize("p_lazy", [0, 0.7, 1])
def test_power_and_efficiency_at_zero_angle_are_limits(p_lazy):
    zeno, near = (qe.Engine(theta=theta, p_lazy=p_lazy) for theta in (0, 1e-9))
    assert theory.steady_power(zeno, 3) == approx(theory.steady_power(near, 3))
    assert theory.power(zeno, 3, 5) == approx(1.5)
    assert theory.efficiency(zeno, 3) == approx(theory.efficiency(near, 3), nan_ok=p_lazy == 1)


def test_efficiency_is_undefined_where_no_energy_is_supplied():
    blind = qe.Engine(p_jump=0.2, p_lazy=1)
    assert np.isnan([theory.efficiency(blind, 1), theory.efficiency(blind, 1, as_error=True)]).all()
    assert theory.efficiency(blind, 1, 1) == approx(0.6)


def test_two_qubits_have_net_work_but_no_power():
    engine = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)
    assert theory.net_work(engine, 2) == approx(2 * (1 - 1.7 * 0.2 / 0.58) - 0.3 * shannon(0.2))
    with pytest.raises(qe.NotApplicableError, match="net_work"):
        theory.steady_power(engine, 2)
    with pytest.raises(qe.NotApplicableError, match="net_work"):
        theory.power(engine, 2, 1)


def test_joules_and_watts():
    units = theory.Units(qubit_frequency=5e9, temperature=0.05, rabi_frequency=2e7)
    engine, gap = qe.Engine(theta=1.0), constants.hbar * 2 * math.pi * 5e9
    work = gap * math.sin(1) / 2
    assert units.joules(theory.work_quantum(engine, units.ratio)) == approx(work, abs=0, rel=1e-9)
    watts = (work - constants.k * 0.05 * shannon(engine.p_jump)) / (1 / (2 * math.pi * 2e7))
    assert units.watts(theory.steady_power(engine, units.ratio)) == approx(watts, abs=0, rel=1e-9)
    with pytest.raises(qe.InputError, match="rabi_frequency"):
        theory.Units(qubit_frequency=5e9, temperature=0.05).watts(1)
