"""One scenario of later leakage moves the work and the cost."""

import math

import pytest

import qengine as qe
from qengine.analysis.statistics.cost_leakage import LaterLeakage, cost_shifts
from tests.analysis.endless import RATIO, endless, miss

ENGINE = qe.Engine(theta=1, p_lazy=0.5)


def test_fair_coins_get_cheaper_when_a_qubit_leaks_and_hardly_so_if_it_may_read_0():
    # Each outcome costs ln 2. A leaked qubit's cost less, but not nothing, since the leak must be recognised.
    coins = qe.Engine(p_jump=0.5, p_lazy=0)
    leaks = [LaterLeakage(0.01, reads_0, 0.0, None) for reads_0 in (0, 0.25)]
    silent, noisy = (cost_shifts(coins, 50, leak, stored_only=False) for leak in leaks)
    assert -math.log(2) < silent.with_the_work < noisy.with_the_work
    entropy_of_a_quarter = math.log(4) - 0.75 * math.log(3)
    assert entropy_of_a_quarter - math.log(2) < noisy.with_the_work < 0
    assert noisy.lowest_residual == pytest.approx(silent.with_the_work - noisy.with_the_work)


@pytest.mark.parametrize("leakage_return", [0.011, 0.02, 0.1])
@pytest.mark.parametrize("reads_0", [0, 0.2])
def test_the_net_work_is_covered_without_charging_the_leakage_twice(leakage_return, reads_0):
    faults = {
        "leakage": 4e-4,
        "leakage_return": leakage_return,
        "leaked_reads_0": reads_0,
        "p0_given_1": 0.01,
    }
    found = endless(ENGINE, faults)
    for name in ("cost", "stored cost", "net work", "stored net work"):
        assert miss(*found[name]) == 0, name
    work = found["step"][0] * (RATIO * ENGINE.work_quantum)
    (cost, _), (net_work, _) = found["cost"], found["net work"]
    cost_falls, cost_rises = cost.budget["settling"]
    assert (cost_falls > 0) == (reads_0 == 0)
    assert net_work.budget["settling"] == pytest.approx(
        (work.budget["settling"].below - cost_falls + cost_rises, 0)
    )


def test_two_qubits_get_a_bound_and_not_the_scenario_in_which_a_leak_stalls_them_for_good():
    engine = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)
    result = qe.energetics(qe.run(engine, seed=1, backend="fast", device="ibm_fez", control=True), 2)
    exact = qe.predict(engine, device="ibm_fez")
    low, high = result.cost.interval
    assert 0 < low < exact.landauer_cost < high < 2 * exact.landauer_cost
