"""The large deviations and the first passage of the recorded work."""

import math

import numpy as np
import pytest
from pytest import approx

import qengine as qe
from qengine import theory
from qengine.model import walk
from tests import support
from tests.support import EXAGGERATED, LAZY

PAIR = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)


@pytest.mark.parametrize("engine", [PAIR, support.WeakMeasurement(p_jump=0.3, p_lazy=0.6)])
def test_the_cumulant_function_under_noise_is_the_growth_of_the_distribution(engine):
    exact = qe.predict(engine, 202, EXAGGERATED)
    early, late = (exact.work_distribution(t) @ np.exp(-0.2 * np.arange(-t, t + 1)) for t in (200, 202))
    assert exact.cumulant_function(-0.2) == approx(math.log(late / early) / 2, abs=1e-8)
    assert exact.rate_function(exact.steady_step) == approx(0, abs=1e-10)


@pytest.mark.parametrize("bad", [math.nan, "1", [0, None], 101, 1j])
def test_a_bad_tilt_is_named(bad):
    with pytest.raises(qe.InputError, match="s must be"):
        qe.predict(LAZY, 1).cumulant_function(bad)


@pytest.mark.parametrize(("kind", "threshold"), [(qe.Engine, -4), (qe.TwoQubitEngine, 30)])
def test_late_passage_under_noise_is_that_of_the_master_equation(kind, threshold, monkeypatch):
    exact = qe.predict(kind(p_jump=0.2, p_lazy=1), 2500, "ibm_kingston")
    inverted = exact.first_passage(threshold)
    monkeypatch.setattr(walk, "descent_by_inversion", lambda *_: None)
    stepped = exact.first_passage(threshold)
    assert inverted == approx(stepped, abs=1e-13) and stepped[-1] > 1e-7
    assert ((inverted == 0) == (stepped == 0)).all() and (inverted != stepped).any()


@pytest.mark.parametrize(("p_lazy", "threshold"), [(1, 4), (1, -1000), (0.7, 40_000)])
def test_passage_over_the_longest_run_is_the_theorys(p_lazy, threshold):
    engine = LAZY.replace(p_lazy=p_lazy)
    found = qe.predict(engine, 100_000).first_passage(threshold)
    assert np.abs(found - theory.first_passage(engine, threshold, 100_000)).max() < 1e-11


@pytest.mark.parametrize("device", [None, EXAGGERATED])
def test_the_cumulant_function_of_a_period_is_the_growth_of_the_distribution(device):
    exact = qe.predict(qe.PeriodicEngine(p_jump=0.2, p_lazy=0.7), 110, device)
    early, late = (exact.work_distribution(t) @ np.exp(-0.2 * np.arange(-t, t + 1)) for t in (100, 110))
    assert exact.cumulant_function(-0.2) == approx(math.log(late / early) / 10, abs=1e-8)


def test_the_largest_tilts_do_not_overflow_in_the_longest_period():
    """By hand: one record dominates. It has no jump, or only one, in the first lazy cycle."""
    exact = qe.predict(qe.PeriodicEngine(p_jump=0.2, p_lazy=0.95), 1)
    most_work = 100 + 19 * math.log(0.8) / 20
    least_work = (100 * 18 + math.log(0.2) + 18 * math.log(0.8)) / 20
    assert exact.cumulant_function([100, -100]) == approx([most_work, least_work], abs=1e-10)
