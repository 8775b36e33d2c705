"""The fit of a curve. At p_jump = 1/2 its first functions are 1, p and p², so it can be done by hand."""

import numpy as np
import pytest

from qengine.analysis.curve_fit import (
    CurveFit,
    chosen_fit,
    fits_of_each_size,
    independent_errors,
    systematic_extremes,
)
from qengine.analysis.uncertainty import NO_SHOTS, Uncertain, of_shots, shifted


def points(values, stderr):
    grid = np.linspace(0, 1, len(values)).tolist()
    return {p: of_shots(Uncertain(value, stderr), NO_SHOTS) for p, value in zip(grid, values, strict=True)}


def test_three_points_give_lagranges_parabola():
    fit = CurveFit(points([0, 1, 0], 0.1), 0.5, 3, stored_only=False)
    at_a_quarter = 500
    assert fit.weights(at_a_quarter) == pytest.approx([3 / 8, 6 / 8, -1 / 8])
    assert fit.fitted(np.array([0.0, 1, 0]))[at_a_quarter] == pytest.approx(0.75)
    assert fit.stderr()[at_a_quarter] == pytest.approx(0.1 * 46**0.5 / 8)
    assert fit.stderr_of_lead(0)[-1] == pytest.approx(0.1 * 2**0.5)


def test_a_poor_fit_has_larger_errors_and_takes_another_function():
    cubic = [1.0, -3, 3, -1]  # it is orthogonal to every parabola, so χ² = 20
    fits = fits_of_each_size(points(cubic, 1.0), 0.5, stored_only=False)
    assert fits[0].inflation == pytest.approx(20**0.5)
    assert chosen_fit(fits, np.array([cubic, np.divide(cubic, 10)])).tolist() == [1, 0]


def test_only_errors_of_either_sign_that_are_not_shared_count_as_independent():
    point = shifted(shifted(Uncertain(1.0, 0.3), "sorting", -0.784, 0.9), "leaked outcomes", -0.2, 0.1)
    assert independent_errors({0.0: point}) == pytest.approx([0.5])
    assert np.ravel(systematic_extremes({0.0: point})) == pytest.approx([1, 1 - 0.984, 2])
