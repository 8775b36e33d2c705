"""The laziness that gives the most net work."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize

import qengine as qe
from qengine import theory
from qengine.theory.laziness import best_laziness_of_each
from tests.theory.oracles import ENGINES, examples


def test_reference_optimum():
    best = theory.optimal_laziness(1, math.log(4))
    assert best == approx(0.54555, abs=5e-6)
    assert theory.steady_power(qe.Engine(theta=1, p_lazy=best), math.log(4)) == approx(0.13085925, abs=5e-9)


@examples(40)
@given(st.sampled_from(ENGINES), st.floats(1e-3, math.pi - 1e-3), st.floats(-1.5, 1).map(lambda x: 10**x))
def test_no_laziness_beats_the_best(kind, theta, ratio):
    def net(p_lazy):
        return theory.net_work(kind(theta=theta, p_lazy=p_lazy), ratio)

    searched = optimize.minimize_scalar(lambda p: -net(p), bounds=(0, 1), options={"xatol": 1e-9})
    rival = max(net(0), net(1), -searched.fun) - 1e-14
    assert net(theory.best_laziness(kind(theta=theta, p_lazy=0.123), ratio)) >= rival
    if kind is not qe.TwoQubitEngine:
        assert net(theory.optimal_laziness(theta, ratio)) >= rival


def test_the_two_optima_agree_on_a_grid_with_its_ends():
    theta, ratio = np.array([0, 1e-200, 1e-9, *np.linspace(0.1, math.pi, 12)]), np.array([0.1, 1.2, 1.5, 9])
    single = [[theory.best_laziness(qe.Engine(theta=a), r) for r in ratio] for a in theta]
    np.testing.assert_allclose(theory.optimal_laziness(theta[:, None], ratio), single, atol=1e-12)


def test_the_critical_ratio_separates_lazy_from_attentive():
    ratios = theory.CRITICAL_RATIO * np.array([1 - 1e-4, 1, 1 + 1e-4])
    assert theory.optimal_laziness(math.pi / 2 - 1e-6, ratios) == approx([1, 0.5, 0], abs=1e-5)


@pytest.mark.parametrize("kind", [qe.Engine, qe.TwoQubitEngine, qe.PeriodicEngine])
def test_one_search_for_several_engines_finds_the_optimum_of_each(kind):
    engines = [kind(p_jump=p_jump, p_lazy=0) for p_jump in (0, 0.02, 0.2, 0.7, 1)]
    alone = [theory.best_laziness(engine, 1.2, stored_only=True) for engine in engines]
    assert best_laziness_of_each(engines, 1.2, stored_only=True) == approx(alone, abs=1e-6)
