"""The interval of the cost of erasure holds the exact steady cost of a noisy chip."""

import pytest

import qengine as qe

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
