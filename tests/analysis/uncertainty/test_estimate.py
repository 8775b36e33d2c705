"""An estimate in the hands of a user of NumPy and matplotlib."""

import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from qengine import Estimate

ONE = Estimate(5.0, 0.25)
MANY = Estimate(np.array([1.0, -2.0, 4.0]), np.array([0.1, 0.2, 0.4]))


@pytest.mark.parametrize(
    ("found", "value", "stderr"),
    [
        (ONE / 50, 0.1, 0.005),
        (-2 * ONE, -10, 0.5),
        (np.float64(2) * ONE, 10, 0.5),
        (1 - ONE, -4, 0.25),
        (ONE - 1, 4, 0.25),
        (10 / ONE, 2, 0.1),
        (ONE**2, 25, 2.5),
        (abs(MANY), [1, 2, 4], [0.1, 0.2, 0.4]),
        (np.array([1, -1, 0]) * MANY, [1, 2, 0], [0.1, 0.2, 0]),
        (MANY / [1, 2, 4], [1, -1, 1], [0.1, 0.1, 0.1]),
        (np.arange(2) + ONE, [5, 6], [0.25, 0.25]),
        (MANY[MANY > 0], [1, 4], [0.1, 0.4]),
    ],
)
def test_arithmetic_carries_the_error(found, value, stderr):
    assert found.to_dict() == {"value": pytest.approx(value), "stderr": pytest.approx(stderr)}


@pytest.mark.parametrize("operation", ["ONE + ONE", "MANY[1] - MANY[0]", "MANY / ONE", "sum(MANY)"])
def test_what_needs_a_covariance_is_refused(operation):
    with pytest.raises(TypeError, match="covariance"):
        eval(operation)


def test_it_stands_for_its_value():
    assert (float(ONE), round(ONE), math.sqrt(MANY[2]), len(MANY), np.mean(MANY)) == (5, 5, 2, 3, 1)
    assert (
        np.array(list(MANY)).tolist() == np.asarray(MANY).tolist() == pd.Series(MANY).astype(float).tolist()
    )
    assert (ONE > 4, ONE <= 4, max(MANY), sorted(MANY)[0]) == (True, False, MANY[2], MANY[1])
    assert MANY == MANY * 1 != MANY * 2
    assert ONE == 5 != Estimate(5.1, 0.25)
    assert pytest.approx(5.001, abs=0.01) == ONE
    with pytest.raises(TypeError, match="take one entry"):
        float(MANY)
    with pytest.raises(TypeError, match="single number"):
        list(ONE)


def test_formats():
    assert f"{ONE}|{ONE:.1e}|{ONE:+.3f}" == "5.00 ± 0.25|5.0e+00 ± 2.5e-01|+5.000 ± 0.250"
    assert f"{ONE:13.2f}|{ONE:<13}|{ONE / 100:.1%}" == "  5.00 ± 0.25|5.00 ± 0.25  |5.0% ± 0.2%"
    assert f"{MANY[:2]:.1f}" == "[1.0 ± 0.1, -2.0 ± 0.2]"
    assert str(ONE * 1e-24 * 1.1) == "(5.50 ± 0.28)e-24"


def test_plots():
    ax = Figure().subplots()
    lines = [*ax.plot(MANY), *ax.plot(range(3), list(MANY)), ax.errorbar(range(3), MANY, MANY.stderr)[0]]
    assert [line.get_xydata()[:, 1].tolist() for line in lines] == [[1, -2, 4]] * 3
    assert [bar.get_height() for bar in ax.bar(range(3), MANY)] == [1, -2, 4]
    ax.scatter(range(3), MANY)
    ax.axhline(ONE)
    ax.fill_between(range(3), MANY - MANY.stderr, MANY + MANY.stderr)
    ax.figure.draw_without_rendering()
