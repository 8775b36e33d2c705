"""The lengths of the stays in each state."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import qengine as qe
from qengine import theory
from tests.theory.oracles import ENGINES


@pytest.mark.parametrize("kind", ENGINES)
def test_waiting_times_count_the_stays(kind):
    engine, length = kind(p_jump=0.25, p_lazy=0.5), np.arange(1, 400)
    for state, stay in (("+", 7 / 8), ("-", 3 / 8), ("−", 3 / 8)):
        found = theory.waiting_time(engine, state, length)
        np.testing.assert_allclose(found, stats.geom.pmf(length, 1 - stay), rtol=1e-12)
        assert theory.mean_waiting_time(engine, state) == approx(found @ length)


def test_waiting_times_at_the_ends():
    assert theory.mean_waiting_time(qe.Engine(p_jump=0.3, p_lazy=0), "+") == np.inf
    assert theory.mean_waiting_time(qe.Engine(p_jump=1e-300, p_lazy=1e-300), "+") == np.inf
    assert theory.waiting_time(qe.Engine(p_jump=0.3, p_lazy=0), "+", 1) == 0
    assert theory.waiting_time(qe.Engine(p_jump=1, p_lazy=1), "+", [1, 2]).tolist() == [1, 0]
    rare = theory.waiting_time(qe.Engine(p_jump=1e-9, p_lazy=1), "-", 10**9)
    assert rare == approx(1e-9 * np.exp(-1 + 0.5e-9), rel=1e-12, abs=0)
