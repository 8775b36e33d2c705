"""The bound that unseen leakage puts on the SNR of first passage."""

import math

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.statistics.estimates import tally_of
from qengine.analysis.statistics.passage_leakage import share_left_by_leaks
from qengine.model.passage_moments import Moments

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.5)


def share_left(shots):
    """For shots of 12 cycles with no long run of either outcome, ⟨T⟩ = 8, Var T = 16 and the drift 1/2."""
    outcomes = np.tile([0, 1], (shots, 6))
    tally = tally_of(qe.statistics(qe.Records.from_arrays(ENGINE, outcomes, np.zeros_like(outcomes))))
    return share_left_by_leaks(tally, ENGINE, Moments(8.0, 80.0), 0.5, design_effect=1.0)


def test_by_hand():
    # No run in 1,000 shots allows −ln 0.025 of them. A leak into "−" has the drift 0, so it delays by its
    # length. That is exponential with the mean 100, and so has the mean square 2 · 100².
    rate = -math.log(0.025) / (1000 * math.exp(-12 / 100))
    added = 8 * rate * 2 * 100**2 / (1 - 100 * rate)
    assert share_left(1000) == pytest.approx(16 / (16 + added))


def test_leaks_that_may_never_let_the_work_arrive_leave_nothing():
    assert share_left(400) == 0
