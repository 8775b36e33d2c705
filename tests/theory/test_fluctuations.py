import math

import numpy as np
import pytest
from pytest import approx

import qengine as qe
from qengine import theory
from tests.theory.oracles import ENGINES, POINTS, arrivals, master_equation, moves

LAZY = qe.Engine(p_jump=0.2, p_lazy=0.7)
TWO_SIDED = [(0.2, 0.7), (0.875, 0.5), (0.375, 1.0)]


def test_reference_values():
    found = [
        theory.affinity(LAZY),
        *theory.cumulant_function(LAZY, [0.5, -0.5]),
        *theory.rate_function(LAZY, [0, 0.25]),
        theory.integral_weight(LAZY, 0, "-"),
        theory.loss_probability(LAZY, 4),
        theory.uncertainty_product(LAZY),
    ]
    expected = [0.4289956055, 0.3868169701, 0.0408746367, 0.059572169, 0.0172963846, 2.0465116279]
    assert found == approx([*expected, 0.0878504694, 1.4873207929], abs=6e-11)


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize(("p_jump", "p_lazy"), POINTS)
def test_the_cumulant_function_is_the_growth_of_the_tilted_master_equation(kind, p_jump, p_lazy):
    engine = kind(p_jump=p_jump, p_lazy=p_lazy)
    for s in (-1.5, 0.7):
        tilted = np.zeros((2, 2))
        for before, after, step, chance in moves(engine, float):
            tilted[before, after] += chance * math.exp(s * step)
        early, late = (np.linalg.matrix_power(tilted, t)[0].sum() for t in (300, 302))
        assert theory.cumulant_function(engine, s) == approx(math.log(late / early) / 2, abs=1e-9)
    assert theory.rate_function(engine, theory.steady_step(engine)) == approx(0, abs=1e-9)


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize(("p_jump", "p_lazy"), TWO_SIDED)
def test_the_relations_hold_for_the_master_equation(kind, p_jump, p_lazy):
    engine, cycles = kind(p_jump=p_jump, p_lazy=p_lazy), 9
    work, centre = np.arange(-cycles, cycles + 1), 1 if kind is qe.ExtractFirstEngine else -1
    weights = np.array([theory.integral_weight(engine, work, state) for state in "+-"])
    shifts = np.arange(cycles)
    for joint in master_equation(engine, cycles):
        assert (joint * weights).sum() == approx(1, abs=1e-12)
        gains, losses = (joint[1, cycles + centre + sign * shifts] for sign in (1, -1))
        assert gains == approx(losses * theory.detailed_ratio(engine, centre + shifts), abs=1e-15)
    steps = np.array([0.1, 0.6, 1])
    asymmetry = theory.rate_function(engine, -steps) - theory.rate_function(engine, steps)
    assert asymmetry == approx(theory.affinity(engine) * steps, abs=1e-9)


@pytest.mark.parametrize("kind", ENGINES)
def test_the_deepest_loss_is_that_of_the_master_equation(kind):
    engine = kind(p_jump=0.2, p_lazy=0.4)
    expected = [arrivals(engine, -depth, 300).sum() for depth in (1, 2, 5)]
    assert theory.loss_probability(engine, [1, 2, 5]) == approx(expected, rel=1e-9)


def test_the_rate_function_is_the_decay_of_the_distribution():
    chances = [theory.work_distribution(LAZY, t)[t + t // 4] * math.sqrt(t) for t in (2000, 4000)]
    assert math.log(chances[0] / chances[1]) / 2000 == approx(theory.rate_function(LAZY, 0.25), rel=1e-4)
    assert theory.rate_function(LAZY, [-1, 1]) == approx(-np.log([0.56, 0.86]), abs=1e-11)
    assert np.isinf(theory.rate_function(LAZY, [-1 - 1e-9, 1e300])).all()


def test_the_ends():
    attentive, blind = LAZY.replace(p_lazy=0), LAZY.replace(p_lazy=1)
    assert (theory.affinity(attentive), theory.affinity(blind)) == (math.inf, 0)
    assert theory.rate_function(attentive, [0.999, 1]) == approx([math.inf, 0])
    assert theory.loss_probability(attentive, [1, 2]).tolist() == [0, 0]
    for p_lazy, product in ((0, 0), (1e-12, 0), (1 - 1e-12, 2), (1, 2)):
        assert theory.uncertainty_product(LAZY.replace(p_lazy=p_lazy)) == approx(product, abs=1e-9)
    with pytest.raises(qe.NotApplicableError, match="cannot have both"):
        theory.detailed_ratio(attentive, 1)


def test_an_engine_without_the_symmetry_has_no_affinity():
    class Toll(qe.Engine):
        def step(self, was_minus, outcome, lazy):
            return -1 if outcome and not lazy else 1

    with pytest.raises(qe.NotApplicableError, match="no affinity"):
        theory.affinity(Toll(p_jump=0.3, p_lazy=0.6))
