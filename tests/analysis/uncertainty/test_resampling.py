"""The jackknife, on cases that can be worked out by hand."""

import math

import numpy as np
import pytest

from qengine.analysis.uncertainty import jackknife, jackknife_deviations

# The counts of 0 and of 1 in each group. The last is empty.
GROUPS = np.array([[9, 1], [8, 2], [4, 6], [0, 0]])


def share(counts):
    return counts[..., 1] / counts.sum(axis=-1)


def test_a_mean_has_the_standard_error_of_the_groups():
    # The shares 0.1, 0.2 and 0.6 have the variance 0.07.
    found = jackknife(share, GROUPS, debias=True)
    assert (found.value, found.stderr) == pytest.approx((0.3, math.sqrt(0.07 / 3)))


def test_the_bias_of_a_square_is_its_variance():
    assert jackknife(lambda counts: share(counts) ** 2, GROUPS, debias=True).value == pytest.approx(
        0.09 - 0.07 / 3
    )


def test_groups_of_unequal_size():
    # The means 1 and 5 of 1 and 3 shots give 4. Then h = (4, 4/3), and b = (−3, 1).
    correction, deviations = jackknife_deviations(4.0, np.array([5.0, 1.0]), [1, 3])
    assert (correction, *deviations) == pytest.approx((0, 3 / math.sqrt(6), -1 / math.sqrt(2 / 3)))


def test_functions_of_the_same_groups_are_correlated():
    assert (jackknife(share, GROUPS) + jackknife(lambda counts: 1 - share(counts), GROUPS)).stderr < 1e-15


def test_one_group_gives_no_error():
    found = jackknife(share, GROUPS[2:], debias=True)
    assert found.value == 0.6 and math.isnan(found.stderr)
