"""Laziness by the clock: the closed forms against all tapes, the compiled circuit and Aer."""

import itertools
import json
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import qengine as qe
from qengine import theory
from qengine.cli import main
from qengine.cli.sweep import grid_values
from qengine.model.prediction import instrument_of
from tests.support import EXAGGERATED, UNLIKELY, whole_record_p_value

THIRD = qe.PeriodicEngine(p_jump=0.2, p_lazy=2 / 3)
SHARES = sorted({Fraction(lazy, period) for period in range(1, 21) for lazy in range(period + 1)})
NOISY = qe.Device.from_noise(t1_us=100, feedforward_ns=1000, p0_given_1=0.02, p1_given_0=0.01)


def all_tapes(p_jump, lazy):
    """The mean work after each cycle, and the entropy of the stored outcomes, from every history."""
    work, stored = np.zeros(len(lazy) + 1), Counter()
    for outcomes in itertools.product((0, 1), repeat=len(lazy)):
        states = [0, *(outcome & skipped for outcome, skipped in zip(outcomes, lazy, strict=True))]
        jumps = sum(outcome != state for outcome, state in zip(outcomes, states, strict=False))
        chance = p_jump**jumps * (1 - p_jump) ** (len(lazy) - jumps)
        work[1:] += chance * np.cumsum(1 - 2 * np.array(states[1:]))
        stored[tuple(itertools.compress(outcomes, np.logical_not(lazy)))] += chance
    return work, -sum(chance * math.log(chance) for chance in stored.values() if chance)


def test_every_schedule_has_its_share_and_is_spread_evenly():
    for share in SHARES[:-1]:
        gaps = qe.PeriodicEngine(p_jump=0.2, p_lazy=share).attentive_gaps
        assert 1 - Fraction(len(gaps), sum(gaps)) == share and max(gaps) - min(gaps) <= 1
    assert qe.run(THIRD.replace(p_lazy=1), 3, 2, seed=1).lazy.all()
    assert THIRD.replace(p_lazy=1 - 1 / 3) == THIRD == THIRD.replace(p_lazy=0.666666666667)


@pytest.mark.parametrize(("p_lazy", "nearest"), [(0.67, "2/3"), (0.98, "1"), (1 / 21, "1/20")])
def test_another_laziness_is_refused_with_the_nearest(p_lazy, nearest):
    with pytest.raises(qe.InputError, match=f"at most 20 cycles.*the nearest is {nearest}$"):
        qe.PeriodicEngine(p_jump=0.2, p_lazy=p_lazy)


@pytest.mark.parametrize(
    ("p_lazy", "step", "cost"),
    [(0.5, 0.8, 0.31343473), (2 / 3, 0.65333333, 0.22321144), (0.7, 0.6096, 0.20239941)],
)
def test_known_values(p_lazy, step, cost):
    engine = THIRD.replace(p_lazy=p_lazy)
    found = theory.steady_step(engine), theory.landauer_cost(engine, stored_only=True)
    assert found == pytest.approx((step, cost), abs=1e-8)


@pytest.mark.parametrize(("p_jump", "p_lazy"), [(0.2, 0.7), (0.2, 0.4), (0.9, 0.8), (0.05, 0.5), (0.3, 0)])
def test_all_tapes_the_closed_forms_and_the_compiled_circuit_agree(p_jump, p_lazy):
    engine, times = qe.PeriodicEngine(p_jump=p_jump, p_lazy=p_lazy), np.arange(11)
    work, entropy = all_tapes(p_jump, qe.run(engine, 10, 1, seed=1).lazy[0].astype(int).tolist())
    exact = qe.predict(engine, 10)
    for means in (theory.mean_work(engine, times), exact.mean_work, exact.true_mean_work):
        assert means == pytest.approx(work)
    assert theory.mean_step(engine, times[1:]) == pytest.approx(np.diff(work))
    assert theory.mean_work(engine, 10**9 - 3) == pytest.approx((10**8 - 1) * work[10] + work[7], rel=1e-12)
    assert theory.mean_heat(engine, times) == pytest.approx(exact.mean_heat)
    assert [theory.steady_step(engine), exact.steady_step] == pytest.approx([work[10] / 10] * 2)
    costs = theory.landauer_cost(engine, stored_only=True), exact.stored_landauer_cost
    assert costs == pytest.approx([entropy / 10] * 2)
    assert exact.landauer_cost == pytest.approx(theory.landauer_cost(engine))


@pytest.mark.parametrize("device", [None, EXAGGERATED])
def test_aer_follows_the_compiled_circuit_and_not_the_coin(device):
    records = qe.run(THIRD, 5, 2000, seed=1, device=device)
    own, coin = (
        instrument_of(qe.predict(engine, 5, device)).record_probabilities(5)
        for engine in (THIRD, qe.Engine(p_jump=0.2, p_lazy=2 / 3))
    )
    assert whole_record_p_value(records, own) > UNLIKELY > whole_record_p_value(records, coin)


def test_the_best_schedule_gives_31_percent_more_than_the_best_coin():
    engine, ratio = qe.PeriodicEngine(theta=1), math.log(4)
    for stored, best, power in ((True, 2 / 3, 0.12933861), (False, 1 / 2, 0.17965404)):
        assert theory.best_laziness(engine, ratio, stored_only=stored) == best
        assert theory.steady_power(engine.replace(p_lazy=best), ratio, stored_only=stored) == pytest.approx(
            power
        )
    assert qe.predict(engine).best_laziness(ratio, stored_only=True) == 2 / 3


@pytest.mark.parametrize(("theta", "ratio"), [(0.3, 0.5), (1, 0.9), (1, 3), (2, 1.2), (2.8, 5)])
def test_no_schedule_beats_the_best_with_equal_gaps(theta, ratio):
    engine = qe.PeriodicEngine(theta=theta)
    net = {float(p): theory.net_work(engine.replace(p_lazy=p), ratio, stored_only=True) for p in SHARES}
    assert net[theory.best_laziness(engine, ratio, stored_only=True)] == pytest.approx(max(net.values()))


def test_what_has_no_closed_form_points_to_predict():
    for call in (
        lambda: theory.work_variance(THIRD, 5),
        lambda: theory.work_distribution(THIRD, 5),
        lambda: theory.mean_first_passage(THIRD, 4),
        lambda: theory.affinity(THIRD),
        lambda: theory.cumulant_function(THIRD, 0.5),
        lambda: theory.waiting_time(THIRD, "+", 1),
    ):
        with pytest.raises(qe.NotApplicableError, match=r"qe\.predict"):
            call()


@pytest.mark.parametrize(
    ("p_lazy", "cycles", "device"), [(2 / 3, 7, None), (0.7, 25, None), (0.95, 50, None), (0.8, 13, NOISY)]
)
def test_steady_estimates_hold_for_shots_that_end_within_a_period(p_lazy, cycles, device):
    engine = THIRD.replace(p_lazy=p_lazy)
    found = qe.run(engine, cycles, 200_000, seed=2, backend="fast", device=device, keep_records=False)
    exact = qe.predict(engine, cycles, device)
    cost = found.landauer_cost(stored_only=True)
    assert abs(cost.value - exact.stored_landauer_cost) < 4 * cost.stderr < 0.002
    net = found.net_work(2, steady=True, stored_only=True)
    assert abs(net.value - (0.8 * exact.steady_step - exact.stored_landauer_cost)) < 4 * net.stderr < 0.01
    if not device:
        bound = found.landauer_cost()
        assert abs(bound.value - theory.landauer_cost(engine)) < 4 * bound.stderr


def test_shots_shorter_than_a_period_have_no_steady_figures():
    found = qe.statistics(qe.run(THIRD, 2, 100, seed=1, backend="fast"))
    assert math.isnan(found.landauer_cost(stored_only=True).value)
    assert math.isnan(found.net_work(1, steady=True).value)


def test_the_verdict_rejects_a_coin_a_late_clock_and_a_dead_feedback():
    class Dead(qe.PeriodicEngine):
        def feed_back(self, circuit, record):
            circuit.h(0)

    records = qe.run(THIRD, 21, 3000, seed=3, backend="fast")
    assert qe.compare(records, ratio=2).consistent
    others = [
        qe.run(kind(p_jump=0.2, p_lazy=2 / 3), 21, 3000, seed=3, backend="fast") for kind in (qe.Engine, Dead)
    ]
    for outcomes, lazy in [(records.outcomes[:, 3:], np.roll(records.lazy, 1, 1)[:, 3:])] + [
        (other.outcomes, other.lazy) for other in others
    ]:
        assert qe.compare(qe.Records.from_arrays(THIRD, outcomes, lazy)).p_value < UNLIKELY


def test_the_command_reads_a_fraction(capsys):
    words = ["--engine", "periodic", "--theta", "1", "--p-lazy", "2/3", "--ratio", str(math.log(4))]
    assert not main(["theory", *words, "--json"])
    closed = json.loads(capsys.readouterr().out)
    assert (closed["stored_steady_power"], closed["work_variance"]) == (pytest.approx(0.12933861), None)


def test_a_sweep_has_the_power_of_each_schedule():
    lazies = grid_values("0:2/3:3,1/2")
    swept = qe.sweep(
        qe.PeriodicEngine, theta=1, p_lazy=lazies, cycles=14, shots=20_000, seed=1, backend="fast"
    )
    table = swept.table
    assert swept.consistent and table.p_lazy.tolist() == [0, 1 / 3, 1 / 2, 2 / 3]
    assert [table.power_theory[2], table.power_stored_theory[3]] == pytest.approx([0.17965404, 0.12933861])
    for name in ("power", "power_stored"):
        assert (abs(table[name] - table[f"{name}_theory"]) < 4 * table[f"{name}_stderr"]).all()


@pytest.mark.parametrize(("p_lazy", "lanes"), [(2 / 3, None), (0.7, 2)])
def test_the_fit_follows_the_schedule(p_lazy, lanes):
    engine = THIRD.replace(p_lazy=p_lazy)
    records = qe.run(engine, 14, 40_000, seed=4, backend="fast", device=NOISY, control=True, parallel=lanes)
    fitted, exact = qe.fit(records), qe.predict(engine, 14, NOISY, parallel=lanes)
    assert fitted.consistent and qe.compare(records, device=fitted.device).consistent
    for found, true in (
        (fitted.true_work, exact.true_mean_work[-1]),
        (fitted.p_jump, 0.2),
        (fitted.p0_given_1, 0.02),
        (fitted.p_lazy, p_lazy),
    ):
        assert abs(found.value - true) < 4 * found.stderr
    assert fitted.true_work.stderr < 0.1
    coin = qe.predict(qe.Engine(p_jump=0.2, p_lazy=p_lazy), 14, NOISY).true_mean_work[-1]
    assert fitted.true_work.interval[0] > coin


def test_the_fit_finds_nothing_in_an_ideal_schedule():
    fitted = qe.fit(qe.run(THIRD, 5, 20_000, seed=5, backend="fast", control=True))
    assert fitted.consistent and not fitted.effects["ancilla"].called_for
    assert fitted.p_lazy.value == pytest.approx(2 / 3, abs=0.005)
