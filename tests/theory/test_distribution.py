"""The distribution of the work, against exact fractions and the master equation."""

from collections import deque

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import qengine as qe
from qengine import theory
from qengine.theory import distribution
from tests.theory.oracles import ENGINES, POINTS, histories, master_equation


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize("state", [0, 1])
def test_propagator_matches_exact_fractions(kind, state):
    for p_jump, p_lazy in POINTS:
        engine = kind(p_jump=p_jump, p_lazy=p_lazy)
        for t in (0, 1, 4, 5):
            exact = np.zeros((2, 2 * t + 1), dtype=object)
            for (work, last), probability in histories(engine, t, state).items():
                exact[last, work[-1] + t] += probability
            work, *joint = theory.propagator(engine, t, start=7, start_state="+-"[state])
            assert work.tolist() == list(range(7 - t, 8 + t))
            np.testing.assert_allclose(joint, exact.astype(float), rtol=1e-14, atol=0)


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize(("p_jump", "p_lazy"), [(0.2, 0.7), (1e-7, 1), (0.999, 0.999), (1, 0.5), (0, 0.5)])
def test_both_methods_match_the_master_equation(kind, p_jump, p_lazy, monkeypatch):
    engine = kind(p_jump=p_jump, p_lazy=p_lazy)
    exact = deque(master_equation(engine, 301), 1)[0].sum(axis=0)
    np.testing.assert_allclose(theory.work_distribution(engine, 301), exact, rtol=1e-11, atol=1e-300)
    monkeypatch.setattr(distribution, "DIRECT_CYCLES", 8)
    by_fft = theory.work_distribution(engine, 301)
    np.testing.assert_allclose(by_fft, exact, rtol=1e-11, atol=1e-14)
    assert by_fft.min() == 0
    assert not by_fft[exact == 0].any()


def test_the_longest_distribution_is_binomial_when_cycles_forget():
    t = 100_000
    found = theory.work_distribution(qe.Engine(p_jump=0.5, p_lazy=0.5), t)
    np.testing.assert_allclose(found[::2], stats.binom.pmf(np.arange(t + 1), t, 0.75), rtol=1e-9, atol=1e-15)
    assert not found[1::2].any()


def test_a_long_distribution_with_a_spike_has_the_right_moments():
    engine, t = qe.TwoQubitEngine(p_jump=1e-9, p_lazy=1 - 1e-5), 30_001
    p, n = theory.work_distribution(engine, t), np.arange(-t, t + 1)
    mean = theory.mean_work(engine, t)
    assert p @ n == approx(mean, rel=1e-12)
    assert p @ (n - mean) ** 2 == approx(theory.work_variance(engine, t), rel=1e-9)
