"""The bounds on leakage, as multiples of its growth between the calibration blocks."""

import math

import numpy as np
import pytest

from qengine.analysis.measured.leakage import leakage_exposure


def test_a_shot_of_three_registers_beside_a_run_of_one_cycle():
    # With s = exp(−1/τ), the shot's leaked populations are 1, 1 + s and 1 + s + s², and the run's is 1.
    found = leakage_exposure(np.ones(1), np.ones(3), (0, 2), lambda leaked: leaked[1])
    briefest, longest = math.exp(-1 / 10), math.exp(-1 / 100)
    assert found.mismatch == pytest.approx(briefest / (briefest + briefest**2))
    assert found.still_to_come == pytest.approx((100 - 1) / (longest + longest**2))
