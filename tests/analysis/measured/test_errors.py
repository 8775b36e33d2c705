"""Each error of the measured work, as a signed shift of the work of a cycle."""

import math
from dataclasses import replace

import numpy as np
import pytest

from qengine.analysis.measured import errors
from qengine.analysis.measured.counts import NoiseFreeCheck
from qengine.analysis.measured.estimator import work_per_cycle
from qengine.analysis.measured.leakage import LeakageExposure
from tests.analysis.measured.by_hand import CALIBRATION, COUNTS, DESIGN, FREQUENCIES

pytestmark = pytest.mark.filterwarnings("ignore:invalid value")  # two records have no readings

# A quarter of the outcomes read 1, so the attenuation is (1/4)(3/4) / ((0.25 − 0.05)(0.95 − 0.25)) − 1.
ATTENUATION = 0.1875 / 0.14 - 1
LEAKY = replace(DESIGN, leakage=LeakageExposure(mismatch=0.5, still_to_come=2.0))


def of_the_work(shifts):
    return {source: work_per_cycle(shift)[0].tolist() for source, shift in shifts.items()}


def test_the_shifts_of_every_work():
    found = of_the_work(errors.systematic_shifts(COUNTS, FREQUENCIES, CALIBRATION, LEAKY))
    by_a_perfect_readout = 0.2 - 1.2 * 2 / 9
    assert found["ground state"] == pytest.approx([by_a_perfect_readout])
    assert found["readout drift"] == pytest.approx([0, by_a_perfect_readout])
    # The correction of 2/9 was enlarged by 0.2. The truth lies from none of that to 1.5 attenuations.
    assert found["sorting"] == pytest.approx([2 / 9 * (1.5 * ATTENUATION - 0.2), -2 / 9 * 0.2])
    diluted = 0.02 * 0.5 * (4 / 9 + 0.25 * 4 / 9)
    assert found["leakage"] == pytest.approx([diluted, -diluted])
    assert found["unread records"] == [0, 0, 0, 0]


def test_a_tilt_counts_only_as_far_as_the_two_kinds_of_twirled_cycle_are_unbalanced():
    twirled = replace(DESIGN, twirled=True, imbalance=(0.1, -0.3))
    found = of_the_work(errors.systematic_shifts(COUNTS, FREQUENCIES, CALIBRATION, twirled))
    assert found["tilt"] == pytest.approx([0.034 / 2 * 0.4, -0.034 / 2 * 0.4])
    assert "tilt" not in errors.systematic_shifts(COUNTS, FREQUENCIES, CALIBRATION, DESIGN)


def test_an_unread_record_may_have_any_population_on_either_side():
    found = errors.systematic_shifts(COUNTS, np.array([[0.71, 0.04, 0, 0.25]]), CALIBRATION, DESIGN)
    assert of_the_work(found)["unread records"] == pytest.approx([0.02, -0.02, -0.02, 0.02])


def test_the_shifts_of_a_shot_whose_drive_comes_first():
    design = replace(DESIGN, known_bits=0, first_work=0.4, noise_free=NoiseFreeCheck(bias=0.003))
    found = of_the_work(errors.shifts_of_a_shot(COUNTS, FREQUENCIES, CALIBRATION, design))
    assert found["circuit"] == pytest.approx([-0.003])
    # A wrong start reverses the first work, so it can only lower the total.
    assert found["first cycle"] == pytest.approx([(0.4 - 4 / 9) / 10, -2 * 0.01 * 0.4 / 10])
    assert "first cycle" not in errors.shifts_of_a_shot(COUNTS, FREQUENCIES, CALIBRATION, DESIGN)


def test_the_shifts_of_the_steady_state():
    design = replace(LEAKY, noise_free=NoiseFreeCheck(steady_bias=-0.001))
    works = np.array([0.2]), np.array([0.25])
    found = of_the_work(errors.shifts_of_the_steady_state(*works, FREQUENCIES, CALIBRATION, design))
    assert found["circuit"] == pytest.approx([0.001])
    assert found["settling"] == pytest.approx([-0.2 * 0.02 * 2])
    assert found["extrapolation"] == pytest.approx([-0.05 * 1.5 * ATTENUATION, 0.05 * 1.5 * ATTENUATION])


def test_few_groups_get_students_quantile():
    found = errors.group_deviations(np.array(2.0), np.array([1.0, 9, 3]), np.array([True, False, True]))
    deviation = math.sqrt(1 / 2) * math.tan(0.475 * math.pi) / 1.96  # one degree of freedom is Cauchy's
    assert found == pytest.approx([-deviation, 0, deviation])
