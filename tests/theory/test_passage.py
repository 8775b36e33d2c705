import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import qengine as qe
from qengine import theory
from qengine.theory import passage
from tests.theory.oracles import ENGINES, POINTS, arrivals, examples, histories, probabilities

THRESHOLDS = (1, 2, 3, -1, -2, -3)


def test_reference_values():
    engine = qe.Engine(p_jump=0.1, p_lazy=0.5)
    assert theory.first_passage(engine, 4, 8)[4::2] == approx([0.81450625, 0.08959569, 0.04446186], abs=5e-9)
    assert theory.mean_first_passage(engine, 4) == approx(4.8)


@pytest.mark.parametrize("kind", ENGINES)
def test_distribution_and_survival_match_exact_fractions(kind):
    for p_jump, p_lazy in POINTS:
        engine = kind(p_jump=p_jump, p_lazy=p_lazy)
        paths = histories(engine, 6)
        for threshold in (*THRESHOLDS, 7):
            exact = np.zeros(7, dtype=object)
            for (work, _), probability in paths.items():
                if threshold in work:
                    exact[work.index(threshold)] += probability
            found = theory.first_passage(engine, threshold, 6), theory.survival(engine, threshold, 6)
            np.testing.assert_allclose(found, np.array([exact, 1 - exact.cumsum()], float), rtol=1e-14)


@pytest.mark.parametrize("kind", ENGINES)
def test_inversion_and_transform_match_the_master_equation(kind, monkeypatch):
    monkeypatch.setattr(passage, "STEPPED_CYCLES", 0)
    u = np.array([0, 0.6, -0.6, 0.3 - 0.5j])
    for p_jump, p_lazy in [*POINTS, (1e-9, 1), (1 - 1e-9, 1), (0.3, 0.3), (1, 0.7)]:
        engine = kind(p_jump=p_jump, p_lazy=p_lazy)
        for threshold in (1, 5, -2):
            exact, found = arrivals(engine, threshold, 80), theory.first_passage(engine, threshold, 80)
            np.testing.assert_allclose(found, exact, rtol=0, atol=1e-14)
            assert found.min() == 0
            assert not found[exact == 0].any(), (engine, threshold)
            transform = theory.first_passage_transform(engine, threshold, u)
            np.testing.assert_allclose(transform, np.polyval(exact[::-1], u), rtol=1e-12, atol=1e-17)


@pytest.mark.parametrize("threshold", [1, -300])
def test_the_longest_distribution_obeys_the_ballot_theorem_when_cycles_forget(threshold):
    engine, t, size = qe.Engine(p_jump=0.5, p_lazy=1), np.arange(100_001), abs(threshold)
    exact = size / np.maximum(t, 1) * stats.binom.pmf((t + size) / 2, t, 0.5)
    np.testing.assert_allclose(theory.first_passage(engine, threshold, 100_000), exact, rtol=0, atol=1e-12)
    np.testing.assert_allclose(theory.survival(engine, threshold, 100_000), 1 - exact.cumsum(), atol=1e-10)


def test_certain_arrivals_stay_certain_past_the_stepped_cycles():
    for kind in ENGINES:
        found = theory.first_passage(kind(p_jump=0, p_lazy=1), 5000, 6000)
        assert np.flatnonzero(found).tolist() == [5000]
        assert found[5000] == 1


@pytest.mark.parametrize("kind", ENGINES)
def test_moments_and_arrival_probability_match_the_distribution(kind):
    t = np.arange(201)
    for p_jump, p_lazy in [(0.25, 0.25), (0.5, 0.125), *POINTS[3:6], *POINTS[7:]]:
        engine = kind(p_jump=p_jump, p_lazy=p_lazy)
        for threshold in (1, 3, -1, -2):
            found = theory.first_passage(engine, threshold, 200)
            assert theory.first_passage_probability(engine, threshold) == approx(found.sum(), rel=1e-9)
            assert theory.first_passage_transform(engine, threshold, 1) == approx(found.sum(), rel=1e-9)
            mean = second = variance = math.inf
            snr = 0
            if found.sum() > 1 - 1e-9:
                mean, second = found @ t, found @ t**2
                variance = found @ (t - mean) ** 2
                snr = mean**2 / variance if variance else math.inf
            assert theory.mean_first_passage(engine, threshold) == approx(mean), (engine, threshold)
            assert theory.first_passage_second_moment(engine, threshold) == approx(second)
            assert theory.first_passage_variance(engine, threshold) == approx(variance)
            assert theory.first_passage_snr(engine, threshold) == approx(snr)


@examples(60)
@given(probabilities, probabilities, st.integers(1, 100_000))
def test_moments_equal_the_closed_forms_in_exact_fractions(p_jump, p_lazy, n):
    engine, j, z = qe.Engine(p_jump=p_jump, p_lazy=p_lazy), Fraction(p_jump), Fraction(p_lazy)
    if j * z == 0:
        mean, second, snr = n, n * n, math.inf
    elif z == 1:
        mean, second, snr = math.inf, math.inf, 0
    else:
        d, back = 1 - z + 2 * j * z, 4 * j * z * (1 - z + j * z)
        mean, second = n * d / (1 - z), n * n + n * back * ((n - 1) * (1 - z) - 2 * j * z + 2) / (1 - z) ** 3
        snr = n * (1 - z) * d**2 / (back * (1 + z - 2 * j * z))
    assert theory.mean_first_passage(engine, n) == float(mean)
    assert theory.first_passage_second_moment(engine, n) == float(second)
    assert theory.first_passage_snr(engine, n) == (float(snr) if snr < 2**1024 else math.inf)


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize("threshold", [4, -3])
def test_a_blind_engine_arrives_for_certain_but_with_a_power_law_tail(kind, threshold):
    engine = kind(p_jump=0.3, p_lazy=1)
    assert theory.first_passage_probability(engine, threshold) == 1
    assert theory.mean_first_passage(engine, threshold) == math.inf
    t = 10_000 + threshold
    exact = theory.first_passage(engine, threshold, t)[t]
    assert theory.first_passage_tail(engine, threshold, t) == approx(exact, rel=1e-3)


@pytest.mark.parametrize(("p_jump", "p_lazy"), [(0.2, 0.99), (0, 1), (1, 1)])
def test_the_tail_is_refused_without_pure_diffusion(p_jump, p_lazy):
    with pytest.raises(qe.NotApplicableError, match="tail"):
        theory.first_passage_tail(qe.Engine(p_jump=p_jump, p_lazy=p_lazy), 4, 100)
