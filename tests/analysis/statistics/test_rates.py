"""Rates per cycle, from counts that can be followed by hand."""

import math

import numpy as np
import pytest

from qengine.analysis.statistics import rates
from tests.support import LAZY

# Eight cycles start in "+" and two of them leave it. Four start in "−", and two of them leave it.
COUNTS = np.zeros((5, 5, 4))
COUNTS[0, 0] = [6, 0, 0, 2]
COUNTS[0, 3] = [2, 0, 0, 2]


def test_steps_and_stays():
    assert rates.mean_step(COUNTS, LAZY, None) == pytest.approx(4 / 12)
    assert rates.mean_step(COUNTS * [[1], [1], [1], [3], [1]], LAZY, None, steady=True) == pytest.approx(
        1 / 3
    )
    assert (rates.mean_waiting_time(COUNTS, minus=False), rates.mean_waiting_time(COUNTS, minus=True)) == (
        4,
        2,
    )


def test_the_cost_and_the_net_work():
    entropy = (8 * (math.log(4) - 0.75 * math.log(3)) + 4 * math.log(2)) / 12
    assert rates.landauer_cost(COUNTS, None) == pytest.approx(8 / 12 * entropy)
    assert rates.net_work(COUNTS, LAZY, None, 2.0) == pytest.approx(2 * 0.4 / 3 - 8 / 12 * entropy)
