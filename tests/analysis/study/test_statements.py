"""The estimators that only the claims use, on cases worked out by hand."""

import math

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.study import statements
from qengine.analysis.study.curves import smooth_peak
from qengine.analysis.uncertainty import Errors, from_errors, shifted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BLIND = qe.Engine(p_jump=0.1, p_lazy=1)


def blind_shots(*kinds):
    """Statistics of shots, of which each kind is (count, its outcomes as a string of + and -)."""
    outcomes = np.array([[sign == "-" for sign in signs] for count, signs in kinds for _ in range(count)])
    return qe.statistics(qe.Records.from_arrays(BLIND, outcomes, np.ones_like(outcomes)), threshold=4)


def test_the_exponent_of_a_power_law():
    passage = np.r_[0, np.arange(1.0, 3201) ** -1.7]
    assert statements.tail_exponent(passage) == pytest.approx(1.7, abs=1e-3)


def test_the_tail_from_the_arrivals_in_two_octaves():
    """Of 32 cycles, the octaves are 5 to 8 and 17 to 32. The 50 arrivals at 12 lie between them."""
    arrivals = {6: 400, 12: 50, 20: 100}
    counts = blind_shots(
        *((count, ("-+" * (time // 2 - 2)).ljust(32, "+")) for time, count in arrivals.items())
    )
    tail = statements.observed_tail_exponent(counts)
    assert tail.value == pytest.approx(2)
    assert tail.stderr == pytest.approx(math.sqrt(counts.design_effect * 0.0125) / math.log(4))


def test_a_shot_that_never_arrives_counts_in_full():
    assert statements.restricted_mean(np.array([0, 0.5, 0.25, 0, 0])) == 0.5 + 0.5 + 0.25 * 4


def test_the_late_probability_of_staying():
    """With the start, 40 stays last 12 cycles and are at risk 3 times. 60 outlast all 10 ages."""
    staying = statements.late_staying(blind_shots((40, "+" * 11 + "-" * 19), (60, "+" * 30)))
    assert staying.value == pytest.approx(1 - 40 / (40 * 3 + 60 * 10))


def test_the_peak_of_a_predicted_curve_moves_with_the_errors_of_its_points():
    """At p_j = 1/2 the fit is a polynomial. Adding 0.1 p to −(p − 0.4)² moves the peak by 0.05."""
    lazinesses = [0, 0.25, 0.5, 0.75, 1]
    points = [
        shifted(from_errors(-((p - 0.4) ** 2), Errors()), "drift", 0.1 * p, owner=1) for p in lazinesses
    ]
    position, height = smooth_peak(lazinesses, points, p_jump=0.5, stored_only=False)
    assert [position.value, *position.systematic] == pytest.approx([0.4, 0, 0.05], abs=1e-6)
    assert [height.value, *height.systematic] == pytest.approx([0, 0, 0.04], abs=1e-6)
