"""The interval of the cost of erasure holds the exact steady cost of a noisy chip."""

import math

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.statistics.cost_errors import steady_cost
from qengine.analysis.statistics.cost_leakage import LaterLeakage
from qengine.analysis.uncertainty import Estimate

ATTENTIVE = qe.Engine(p_jump=0.2, p_lazy=0)

LEAKY = {"excitation": 0.008, "leakage": 4e-4, "leakage_return": 0.02, "over_rotation": 0.02}
MISREADING = {"p0_given_1": 0.04, "p1_given_0": 0.02}
DECAYING = {"t1_us": 50.0, "measure_ns": 2000.0}


@pytest.mark.parametrize(
    ("faults", "engine", "source"),
    [
        (LEAKY, qe.Engine(theta=0.3, p_lazy=0), "longer memory"),
        (MISREADING, qe.Engine(theta=0.3, p_lazy=0), "longer memory"),
        (DECAYING, qe.Engine(theta=0.3, p_lazy=0.9), "start of the shots"),
        (LEAKY, qe.PeriodicEngine(theta=0.3, p_lazy=0.5), "longer memory"),
    ],
)
def test_the_interval_holds_the_steady_cost_where_the_statistical_error_does_not(faults, engine, source):
    device = qe.Device.from_noise(**faults)
    run = qe.run(engine, 50, 400_000, seed=1, backend="fast", device=device, measure_work=True)
    prediction = qe.predict(engine, 50, device)
    exact = {False: prediction.landauer_cost, True: prediction.stored_landauer_cost}
    costs = {stored_only: qe.energetics(run, 1, stored_only=stored_only).cost for stored_only in exact}
    for stored_only, cost in costs.items():
        low, high = cost.interval
        assert low < exact[stored_only] < high
        assert high - low < 0.3 * cost.value
        assert max(cost.budget[source]) > cost.stderr
    assert any(abs(cost.value - exact[stored_only]) > 4 * cost.stderr for stored_only, cost in costs.items())


def test_the_ideal_engine_needs_almost_no_allowance():
    run = qe.run(qe.Engine(theta=0.9, p_lazy=0.5), 50, 50_000, seed=1, backend="fast", measure_work=True)
    cost = qe.energetics(run, 1).cost
    assert max(cost.budget["longer memory"]) + max(cost.budget["start of the shots"]) < cost.stderr


def bounds(contexts, stored_only=False, leaked=0.0):
    leakage = LaterLeakage(leaked, 0.0, 0.0, owner="run")
    return steady_cost(Estimate(0.5, 1.0), ATTENTIVE, contexts, None, leakage, stored_only=stored_only).budget


def test_by_hand_the_older_record_bounds_the_longer_memory():
    # Each outcome repeats the last but one. So it has the entropy ln 2 given one record, and none given two.
    contexts = np.zeros((5, 5, 4))
    for older, previous in np.ndindex(2, 2):
        contexts[older, previous, older] = 1
    assert bounds(contexts)["longer memory"] == pytest.approx((math.log(2), 0))
    assert bounds(contexts, stored_only=True)["longer memory"] == pytest.approx((2 * math.log(2), 0))


def test_by_hand_the_start_counts_one_and_a_half_times():
    # A quarter of the cycles are first ones, which are certain. All others are fair coins.
    contexts = np.zeros((5, 5, 4))
    contexts[:2, :2, :2] = 3
    contexts[4, 4, 0] = 8
    assert bounds(contexts)["start of the shots"] == pytest.approx((0, 1.5 * math.log(2) / 4))


def test_by_hand_a_little_leakage_may_cost_from_nothing_to_a_bit():
    contexts = np.zeros((5, 5, 4))
    contexts[:2, :2, :2] = 1
    budget = bounds(contexts, leaked=0.01)
    assert budget["settling"] == pytest.approx((0.01 * 0.5, 0))
    assert budget["leaked outcomes"] == pytest.approx((0.01 * 0.1, 0.01 * (math.log(2) + 0.1)))
