"""Stability, leakage, lanes and crosstalk. benchmarks/verdict_trials.py has the full trials."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import qengine as qe
from benchmarks import verdict_trials as trials
from qengine.analysis.statistics.estimates import tally_of
from qengine.analysis.statistics.tally import STREAKS
from tests.analysis.simulated import in_lanes
from tests.faulty_chip import SOUND, STEADY_FAULTS, Chip, chip_with, with_crosstalk
from tests.support import LAZY, NoFeedback


def records_of(chip, shots=10_000, seed=1):
    return in_lanes([chip.run(0.2, 0.7, shots, 50, seed, control=0)])


def test_a_wandering_angle_is_found_and_a_steady_fault_is_no_change():
    assert trials.shares(trials.on_chip(Chip(wander=0.05), None, 8, seed=1), "stability fails") == [100]
    steady = trials.on_chip(replace(chip_with(*STEADY_FAULTS), jobs=4), None, 50, seed=1, shots=1000)
    rejected, unstable = trials.shares(steady, "rejected", "stability fails")
    assert (rejected, unstable <= 4) == (100, True)


def test_a_change_between_jobs_is_named_with_its_jobs():
    runs = [chip.run(0.2, 0.7, 3000, 50, 1 + k, control=0) for k, chip in enumerate([SOUND, SOUND])]
    runs.insert(1, replace(SOUND, p1_given_0=0.03).run(0.2, 0.7, 3000, 50, 9, control=0))
    whole = replace(
        runs[0],
        outcomes=np.vstack([run.outcomes for run in runs]),
        lazy=np.vstack([run.lazy for run in runs]),
        jobs=np.repeat([1, 2, 3], 3000),
    )
    verdict = qe.compare(in_lanes([whole]), device=trials.CALIBRATION)
    assert verdict.failed[0] == "stability"
    assert "job 2" in verdict.checks["stability"].finding or "shots 3," in verdict.checks["stability"].finding


def test_stored_statistics_keep_the_course_of_their_run(tmp_path):
    records = records_of(Chip(wander=0.05))
    whole = qe.compare(records)
    merged = qe.compare(sum(qe.statistics(records[start : start + 2500]) for start in (7500, 0, 5000, 2500)))
    assert merged.checks["stability"] == whole.checks["stability"] and "stability" in merged.failed

    size = {"cycles": 20, "shots": 3000, "seed": 1, "backend": "fast", "device": "ibm_fez", "parallel": 3}
    qe.run(LAZY, **size, keep_records=False, batch_shots=700, out=tmp_path)
    stored, kept = (qe.compare(run, device="ibm_fez") for run in (qe.load(tmp_path), qe.run(LAZY, **size)))
    assert stored.checks.keys() == kept.checks.keys() >= {"stability", "leakage", "lanes", "crosstalk"}
    for name, check in kept.checks.items():
        assert stored.checks[name].p_value == pytest.approx(check.p_value, rel=1e-6), name


def test_leakage_is_named_and_the_feedback_is_not_blamed():
    verdict = qe.compare(records_of(chip_with("leakage")), device=trials.CALIBRATION)
    assert verdict.failed[0] == "leakage" and "feedback" not in verdict.failed
    assert qe.compare(records_of(SOUND), device=trials.CALIBRATION)


def test_a_broken_feedback_is_not_taken_for_leakage():
    broken = qe.run(NoFeedback(p_jump=0.2, p_lazy=0.7), 50, 10_000, seed=1, backend="fast")
    failed = qe.compare(qe.Records.from_arrays(LAZY, broken.outcomes, broken.lazy)).failed
    assert failed[0] == "feedback" and "leakage" not in failed


@pytest.mark.parametrize("cycles", [11, 12, 13, 37, 100])
def test_long_runs_of_one_outcome_are_counted_as_plain_python_counts_them(cycles):
    flips = np.random.default_rng(cycles).random((300, cycles)) < 0.05
    outcomes = np.logical_xor.accumulate(flips, axis=1)
    counted = tally_of(qe.statistics(qe.Records.from_arrays(LAZY, outcomes, flips))).streaks.values[0]
    for outcome in (0, 1):
        runs = [len(run) for row in outcomes for run in "".join(" x"[int(o == outcome)] for o in row).split()]
        assert counted[outcome].tolist() == [sum(n >= least for n in runs) for least in STREAKS]


def test_lanes_are_judged_against_their_mixture():
    (rejected,) = trials.shares(trials.on_lanes("ibm_torino", 5, 40, trials=60, seed=1), "rejected")
    assert rejected <= 4
    records = qe.run(LAZY, 50, 40_000, seed=1, backend="fast", device="ibm_torino", parallel=20)
    chip = records.origin.device
    assert qe.compare(records, device=chip) and not qe.compare(records, device=chip.lane(0))

    alone = [qe.predict(LAZY, 50, chip.lane(lane)) for lane in range(20)]
    mixture = qe.predict(LAZY, 50, "ibm_torino", parallel=20)
    chances, work = np.mean([one.work_distribution() for one in alone], axis=0), np.arange(-50, 51)
    assert mixture.work_distribution() == pytest.approx(chances)
    assert mixture.work_variance[-1] == pytest.approx(chances @ work**2 - (chances @ work) ** 2)
    assert mixture.true_steady_step == pytest.approx(np.mean([one.true_steady_step for one in alone]))
    # Lanes that are left out leave the prediction too.
    fewer = qe.compare(records[records.lanes >= 18], device=chip).table["mean_work"].predicted
    assert fewer == pytest.approx(np.mean([one.mean_work[-1] for one in alone[18:]]))


@pytest.mark.parametrize("lanes", [1, 2])
def test_a_p_value_allows_for_every_check_that_was_made(lanes):
    """Šidák's rule, on the exact binomial test of the laziness. One execution can show no crosstalk."""
    records = in_lanes([Chip().run(0.2, 0.76, 1, 400 // lanes, seed, control=0) for seed in range(lanes)])
    verdict = qe.compare(records)
    alone = 2 * binom.sf(records.lazy.sum() - 1, records.lazy.size, 0.7)
    assert ("lanes" in verdict.checks) == ("crosstalk" in verdict.checks) == (lanes > 1)
    assert verdict.checks["laziness"].p_value == pytest.approx(1 - (1 - alone) ** len(verdict.checks))


def test_a_device_that_lists_the_lanes_in_another_order_judges_each_by_its_qubits():
    lanes = [(0, 1), (2, 3)]
    chip = qe.load_device("ibm_torino")
    records = qe.run(LAZY, 20, 4000, seed=1, backend="fast", device=chip.with_lanes(lanes))
    mine = replace(chip.with_lanes(lanes[::-1]), name="mine")
    works = [qe.predict(LAZY, 20, chip.with_lanes(lanes).lane(lane)).mean_work[-1] for lane in (0, 1)]
    assert abs(works[0] - works[1]) > 0.1
    for lane, work in enumerate(works):
        verdict = qe.compare(records[records.lanes == lane], device=mine)
        assert verdict.table["mean_work"].predicted == pytest.approx(work)
    assert qe.compare(records, device=mine)


def test_a_bad_lane_is_named_and_kept():
    chips = [Chip(), Chip(), Chip(p1_given_0=0.03), Chip()]
    records = in_lanes([chip.run(0.2, 0.7, 1000, 50, seed, control=0) for seed, chip in enumerate(chips)])
    verdict = qe.compare(records)
    assert (verdict.bad_lanes, verdict.failed[0], verdict.statistics.shots) == ([2], "lanes", 4000)
    assert "Lane 2 is far" in verdict.summary
    assert qe.compare(records[records.lanes != 2])


def test_crosstalk_is_found_with_its_lanes():
    runs = with_crosstalk(0.2, 0.7, 1000, 50, 1, lanes=6, copied=0.08, listeners=[4])
    verdict = qe.compare(in_lanes(runs))
    assert verdict.failed == ["crosstalk"]
    assert "jumps of lane 0 are correlated with lane 4's" in verdict.summary
    assert qe.compare(in_lanes(with_crosstalk(0.2, 0.7, 1000, 50, 1, lanes=6, copied=0)))


def test_error_bars_hold_under_crosstalk_where_those_of_independent_shots_would_not():
    verdicts = list(trials.crosstalking(60, seed=1, executions=300, copied=0.9))
    distances = np.array([verdict.table["p_jump"].distance for verdict in verdicts])
    widening = np.sqrt([verdict.statistics.design_effect for verdict in verdicts])
    # The standard deviation of 60 normal scores has an error of 0.09.
    assert 0.7 < distances.std() < 1.3 and (distances * widening).std() > 2
    assert trials.shares(verdicts, "crosstalk fails")[0] == 100
    assert trials.shares(verdicts, "another check fails")[0] <= 4


@pytest.mark.parametrize("parallel", [None, 3])
def test_the_statistics_of_any_two_halves_add_up_to_the_whole(parallel):
    records = qe.run(LAZY, 13, 900, seed=1, backend="fast", device="ibm_fez", parallel=parallel)
    mask = np.random.default_rng(1).random(900) < 0.4
    whole, merged = qe.statistics(records), qe.statistics(records[mask]) + qe.statistics(records[~mask])
    assert merged.mean_work.value == pytest.approx(whole.mean_work.value)
    assert merged.p_jump.stderr == pytest.approx(whole.p_jump.stderr)
    assert qe.compare(merged).checks["stability"] == qe.compare(whole).checks["stability"]


def test_the_fluctuation_relations_count_lanes_that_copy_each_other_once():
    run = Chip().run(0.2, 0.7, 5000, 20, 1, control=0)
    once, four_times = (qe.fluctuations(in_lanes([run] * lanes)) for lanes in (1, 4))
    assert four_times.integral.stderr[5] == pytest.approx(once.integral.stderr[5], rel=0.1)
    assert four_times.affinity.stderr == pytest.approx(once.affinity.stderr, rel=0.2)


def test_a_fault_that_all_lanes_share_is_not_blamed_on_the_worst():
    chips = [Chip(ancilla_p0_given_1=error) for error in (0.012, 0.012, 0.012, 0.03)]
    verdict = qe.compare(in_lanes([c.run(0.2, 0.7, 700, 50, k, control=0) for k, c in enumerate(chips)]))
    assert 3 in verdict.bad_lanes and verdict.failed[0] == "laziness"


@pytest.mark.parametrize("name", ["ibm_kingston", None])
def test_imported_lanes_get_the_verdict_of_their_run_or_their_qubits_are_asked_for(name, tmp_path):
    chip = name or qe.Device.from_noise(reset_error=0.05, p0_given_1=0.02)
    run = qe.run(LAZY, 5, 3000, seed=1, backend="fast", device=chip, parallel=3)
    qe.export_csv(run, tmp_path / "a.csv")
    back, own = qe.import_csv(tmp_path / "a.csv", LAZY), qe.compare(run, device=chip).p_value
    if name:
        for part in (back, back[back.lanes == 2], qe.statistics(back)):
            with pytest.raises(qe.InputError, match="ran on lanes"):
                qe.compare(part, device=name)
        chip = qe.load_device(name, qubits=run.origin.device.qubits)
    for device in (chip, run.origin.device):
        assert qe.compare(back, device=device).p_value == pytest.approx(own) and own < 1
