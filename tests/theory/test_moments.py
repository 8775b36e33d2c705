import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx

import qengine as qe
from qengine import theory
from tests.theory.oracles import ENGINES, POINTS, examples, histories, precise_moments, probabilities, times


@pytest.mark.parametrize(
    ("p_jump", "p_lazy", "t", "mean", "second"),
    [
        (0.2, 0.7, 10, 5.52193791226816, 45.58963804536972),
        (0.2, 1, 100, 1.5, 392.5),
        (0.9, 0.5, 7, 2.3160256, 8.363488),
        (1, 1, 5, -1, 1),
    ],
)
def test_reference_values(p_jump, p_lazy, t, mean, second):
    engine = qe.Engine(p_jump=p_jump, p_lazy=p_lazy)
    assert theory.mean_work(engine, t) == approx(mean, rel=1e-13)
    assert theory.mean_squared_displacement(engine, t) == approx(second, rel=1e-13)


@pytest.mark.parametrize("kind", ENGINES)
def test_moments_match_exact_fractions(kind):
    for p_jump, p_lazy in POINTS:
        engine, t = kind(p_jump=p_jump, p_lazy=p_lazy), np.arange(6)
        paths = [(np.array(work, dtype=object), p) for (work, _), p in histories(engine, 5).items()]
        mean, second = (sum(p * work**order for work, p in paths) for order in (1, 2))
        shifted = sum(p * (work - 3) ** 2 for work, p in paths)
        for found, exact in [
            (theory.mean_work(engine, t), mean),
            (theory.mean_work(engine, t, start=-3), mean - 3),
            (theory.mean_step(engine, t[1:]), np.diff(mean)),
            (theory.mean_squared_displacement(engine, t), second),
            (theory.second_moment(engine, t, start=-3), shifted),
        ]:
            assert found == approx(exact.astype(float), rel=1e-13, abs=1e-15), engine
        # No absolute tolerance: a certain result has a variance of exactly 0.
        assert theory.work_variance(engine, t) == approx((second - mean**2).astype(float), rel=1e-13, abs=0)


@examples(70)
@given(st.sampled_from(ENGINES), probabilities, probabilities, times)
@example(qe.Engine, 1e-300, 1.0, 10**9)
@example(qe.Engine, 1e-300, 1 - 1e-16, 10**9)
@example(qe.Engine, 1e-9, 1 - 1e-9, 10**9)
@example(qe.Engine, 1.0, 1 - 1e-16, 10**9)
@example(qe.Engine, 1 - 1e-16, 1.0, 10**9 - 1)
@example(qe.Engine, 0.3, 1.0, 10**9)
@example(qe.TwoQubitEngine, 1 - 1e-16, 0.3, 10**9)
@example(qe.ExtractFirstEngine, 1 - 1e-9, 1 - 1e-9, 10**9)
def test_moments_keep_their_digits_everywhere(kind, p_jump, p_lazy, t):
    engine = kind(p_jump=p_jump, p_lazy=p_lazy)
    mean, second, variance, minus, step = precise_moments(engine, t)
    heat = mean + minus * {qe.Engine: 2, qe.ExtractFirstEngine: 0, qe.TwoQubitEngine: 1}[kind]
    assert theory.mean_work(engine, t) == approx(mean, rel=1e-9, abs=1e-12)
    assert theory.mean_heat(engine, t) == approx(heat, rel=1e-9, abs=1e-12)
    assert theory.mean_squared_displacement(engine, t) == approx(second, rel=1e-9, abs=1e-12)
    assert theory.work_variance(engine, t) == approx(variance, rel=1e-9, abs=1e-280)
    if t < 10**9:
        assert theory.mean_step(engine, t + 1) == approx(step, rel=1e-9, abs=1e-12)


def test_arrays_agree_with_single_times_and_keep_their_shape():
    engine = qe.TwoQubitEngine(p_jump=0.01, p_lazy=0.99)
    t = np.array([[7, 10**9, 2], [7, 12345, 3]])
    for function in (theory.mean_work, theory.work_variance, theory.diffusion_exponent, theory.mean_heat):
        single = [[function(engine, int(x)) for x in row] for row in t]
        assert all(type(x) is float for row in single for x in row)
        assert function(engine, t) == approx(np.array(single), rel=1e-14)
        assert function(engine, []).shape == (0,)
    long = theory.work_variance(engine, np.arange(20_001))
    assert long[[8191, 8192, 20_000]] == approx([precise_moments(engine, t)[2] for t in (8191, 8192, 20_000)])


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize(("p_jump", "p_lazy"), [(0.2, 0.7), (0.8, 1), (0, 1), (1, 0.5)])
def test_long_time_limits(kind, p_jump, p_lazy):
    engine = kind(p_jump=p_jump, p_lazy=p_lazy)
    (mean, _, variance, _, step), later = precise_moments(engine, 200), precise_moments(engine, 201)
    assert theory.steady_step(engine) == approx(step, abs=1e-12)
    assert theory.work_offset(engine) == approx(mean - 200 * step, abs=1e-11)
    assert theory.variance_rate(engine) == approx(later[2] - variance, abs=1e-11)
    assert theory.steady_exponent(engine) == round(theory.diffusion_exponent(engine, 10**9))


def test_exponent_is_undefined_at_one_and_minus_infinity_with_no_displacement():
    flipping = qe.Engine(p_jump=1, p_lazy=1)
    np.testing.assert_array_equal(theory.diffusion_exponent(flipping, [1, 2, 3]), [math.nan, -math.inf, 0])
    with pytest.raises(qe.InputError, match="at least 2"):
        theory.diffusion_exponent(flipping, 1)
    engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    assert 10 ** theory.diffusion_exponent(engine, 10) == approx(45.58963804536972)


def test_extract_first_is_the_main_engine_one_cycle_late():
    main, late = (kind(p_jump=0.3, p_lazy=0.6) for kind in (qe.Engine, qe.ExtractFirstEngine))
    assert theory.work_distribution(late, 21)[2:] == approx(theory.work_distribution(main, 20), rel=1e-13)
