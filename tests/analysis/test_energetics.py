"""Net work, power and efficiency are arithmetic on the steady work and the cost."""

import math

import pytest

import qengine as qe

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.5)  # its quantum is 0.4 ħω


@pytest.mark.filterwarnings("ignore:.*repeat earlier ones")
def test_by_hand():
    # Every cycle gains a quantum, and the first of two is a fair coin. The second repeats it.
    outcomes = [[0, 0], [1, 1]] * 256
    found = qe.energetics(qe.Records.from_arrays(ENGINE, outcomes, [[0, 0]] * 512), ratio=2)
    cost = math.log(2) / 2
    assert (found.step.value, found.cost.value) == pytest.approx((1, cost), abs=2e-3)
    assert found.net_work.value == pytest.approx(0.8 - found.cost.value)
    assert found.power.value == pytest.approx(found.net_work.value / ENGINE.theta)
    assert found.efficiency.value == pytest.approx(1 - found.cost.value / 0.8)


def test_the_recorded_net_work_has_the_covariance_of_its_terms():
    counts = qe.statistics(qe.run(ENGINE, 20, 2000, seed=1, backend="fast"))
    found, direct = qe.energetics(counts, 2).net_work, counts.net_work(2, steady=True)
    assert (found.value, found.stderr) == pytest.approx((direct.value, direct.stderr))


@pytest.mark.parametrize("kind", [{"measure_work": 1}, {"control": True}])
def test_leakage_that_lowers_the_work_lowers_the_cost_with_it(kind):
    device = qe.Device.from_noise(leakage=1e-3, leakage_return=0.02)
    found = qe.energetics(qe.run(ENGINE, 30, 20_000, seed=1, backend="fast", device=device, **kind), 2)
    of_work = 0.8 * found.step.budget["settling"].below
    of_cost = found.cost.budget["settling"].below
    assert 0 < of_cost < of_work
    assert found.net_work.budget["settling"].below == pytest.approx(of_work - of_cost)
    assert (found.net_work + found.cost).interval == pytest.approx((found.step * 0.8).interval, abs=2e-3)
