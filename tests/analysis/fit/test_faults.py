"""The fit on a chip that does not follow its calibration. The benchmark has the full trials."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, chi2, norm

import qengine as qe
from benchmarks import fit_coverage
from tests.analysis.simulated import ENGINE, covers, device_with, in_lanes, is_near, on_chip
from tests.faulty_chip import SOUND, STEADY_FAULTS, Chip, chip_with

FAULTY = chip_with(*STEADY_FAULTS)
PAIR = fit_coverage.PAIR


def called_for(found):
    return {name for name, effect in found.effects.items() if effect.called_for}


def pull(estimate, truth):
    """The miss, in standard errors."""
    return (estimate.value - truth) / estimate.stderr


def fit_95_percent(pulls):
    """Normal pulls fail the count once in 350 times, and the spread once in 100."""
    covered, squares = (abs(pulls) <= 1.96).sum(), (pulls**2).sum()
    return covered >= binom.ppf(0.005, len(pulls), 0.95) and 0.005 < chi2.cdf(squares, len(pulls)) < 0.995


def test_intervals_cover_the_truth_and_a_steady_chip_is_not_doubted():
    """With 60 trials, the spread rejects intervals that cover 80% in 98 of 100 attempts."""
    trials = []
    for trial in range(60):
        run, records, control = on_chip(FAULTY, shots=800, cycles=20, seed=(1, trial))
        truth = {"true_work": run.true_work, "p_jump": run.p_jump, "p_lazy": ENGINE.p_lazy}
        trials.append((qe.fit(records, control), truth))
    for name in ("true_work", "p_jump"):
        pulls = np.array([pull(getattr(found, name), truth[name]) for found, truth in trials])
        assert fit_95_percent(pulls), name
        assert not fit_95_percent(pulls * 1.96 / norm.ppf(0.9)), "intervals of 80% would pass"
    shares = fit_coverage.shares(trials)
    assert min(shares["true_work"], shares["p_jump"]) >= 90
    assert shares["p_lazy"] == 100
    assert shares["warned"] <= 7


@pytest.mark.parametrize("engine", [ENGINE, PAIR])
def test_every_fault_is_found_and_measured(engine):
    chip = replace(FAULTY, scrambling=0.02)
    run, records, control = on_chip(chip, engine, shots=8000)
    found = qe.fit(records, control)
    for name in (
        "p0_given_1",
        "p1_given_0",
        "decay",
        "excitation",
        "leakage",
        "leakage_return",
        "over_rotation",
    ):
        assert is_near(getattr(found, name), getattr(chip, name)), name
    assert is_near(found.true_work, run.true_work)
    assert called_for(found) == set(found.effects)
    assert found.consistent
    assert found.unexplained.interval[1] < 0.01
    absent = {"excitation": ["excitation"], "leakage": ["leakage"], "readout": ["p0_given_1", "p1_given_0"]}
    for name, figures in absent.items():
        mended = replace(chip, **dict.fromkeys(figures, 0.0))
        gained = mended.run(0.2, 0.7, 4, 30, 1, qubits=engine.qubits).true_work - run.true_work
        assert is_near(found.effects[name].cost, gained), name

    assert qe.predict(engine, 30, found.device).true_mean_work[-1] == pytest.approx(
        found.true_work.value, rel=1e-5
    )
    assert qe.compare(records, device=found.device).consistent
    assert not qe.compare(records, device=device_with(0.015, 0.005, 0.02)).consistent


def test_a_sound_chip_is_charged_with_nothing_else():
    assert called_for(qe.fit(*on_chip(SOUND, shots=8000)[1:])) == {"readout", "decay"}
    assert called_for(qe.fit(*on_chip(Chip())[1:])) == set()


def test_excitation_hides_without_a_control_and_the_fit_says_so():
    run, records, control = on_chip(replace(SOUND, excitation=0.03), shots=10_000)
    alone, together = qe.fit(records), qe.fit(records, control=control)
    assert alone.consistent
    assert not is_near(alone.true_work, run.true_work)
    assert not alone.excitation.fixed
    assert "excitation" not in alone.effects
    assert "IF there is no excitation" in str(alone).splitlines()[0]
    assert is_near(together.true_work, run.true_work)
    assert "no excitation" not in str(together)


def test_the_work_of_two_qubits_is_complete_or_labelled():
    run = SOUND.run(0.2, 0.7, 3000, 30, 1, qubits=2, gap_ratio=50)
    part = qe.fit(*fit_coverage.records_of(run, PAIR))
    whole = qe.fit(*fit_coverage.records_of(run, PAIR.replace(gap_ratio=50)))
    assert is_near(whole.true_work, run.true_work)
    assert whole.true_work.interval[1] < 0 < part.true_work.interval[0]
    assert whole.true_work.value == pytest.approx(
        part.true_work.value + 50 * part.missing_work.value, rel=0.01
    )
    assert "detuning's part" in str(part)
    assert "detuning's part" not in str(whole)


@pytest.mark.parametrize(("engine", "name"), [(ENGINE, "ibm_kingston"), (PAIR, "ibm_torino")])
def test_a_snapshot_with_gate_and_reset_errors_is_explained(engine, name):
    device = qe.load_device(name)
    records = qe.run(engine, 50, 20_000, seed=1, backend="fast", device=device, control=True)
    found = qe.fit(records)
    assert found.consistent
    assert covers(found.p_lazy, 0.7)
    assert is_near(found.p_jump, 0.2)
    assert is_near(found.true_work, qe.predict(engine, 50, device).true_mean_work[-1])
    assert found.device.qubits == records.origin.device.qubits
    assert qe.compare(records, device=found.device).consistent


def test_fair_coins_fix_nothing_but_the_laziness():
    """In many of these runs the likeliest chip always jumps, and has a readout that tells almost nothing."""
    for found, truth in fit_coverage.on_chip(Chip(), fit_coverage.COINS, 8, seed=1, shots=200, control=0):
        assert all(covers(getattr(found, name), value) for name, value in truth.items())
        assert (found.p_jump.fixed, found.true_work.fixed, found.p_lazy.fixed) == (False, False, True)
        assert "purely random" in str(found)


def test_a_control_fixes_the_work_of_fair_coins():
    run, records, control = on_chip(SOUND, fit_coverage.COINS)
    found = qe.fit(records, control)
    assert is_near(found.p_jump, 0.5)
    assert is_near(found.true_work, run.true_work)


@pytest.mark.parametrize(("drift", "name"), [("moving readout", "p1_given_0"), ("wandering angle", "p_jump")])
def test_drift_is_named_and_widens_the_interval(drift, name):
    drifting, steady = (qe.fit(*on_chip(chip, shots=10_000)[1:]) for chip in (chip_with(drift), SOUND))
    assert any("The chip drifts" in note and name in note for note in drifting.notes)
    assert getattr(drifting, name).stderr > 1.5 * getattr(steady, name).stderr
    assert "drifts" not in str(steady)


def test_lanes_are_fitted_one_by_one_and_pooled():
    chips = [SOUND, chip_with("excitation"), replace(SOUND, p0_given_1=0.08)]
    runs = [chip.run(0.2, 0.7, 1500, 30, seed) for seed, chip in enumerate(chips)]
    records = in_lanes(runs)
    found = qe.fit(records)
    assert [lane.effects["excitation"].called_for for lane in found.lanes.values()] == [False, True, False]
    for lane, run, chip in zip(found.lanes.values(), runs, chips, strict=True):
        assert is_near(lane.true_work, run.true_work)
        assert is_near(lane.p0_given_1, chip.p0_given_1)
    assert is_near(found.true_work, np.mean([run.true_work for run in runs]))
    assert found.true_work.stderr < min(lane.true_work.stderr for lane in found.lanes.values())
    assert found.consistent
    assert "3 lanes differ" in str(found)
    assert found.device.lane_count == 3
    assert qe.fit(records[records.lanes == 1]).excitation == found.lanes[1].excitation


def test_lanes_that_differ_count_by_their_shots():
    runs = [
        chip.run(0.2, 0.7, 3000, 30, seed) for seed, chip in enumerate([SOUND, replace(SOUND, decay=0.2)])
    ]
    records = in_lanes(runs)
    found = qe.fit(records[(records.lanes == 0) | (np.arange(6000) < 1500)], records.control)
    assert [lane.shots for lane in found.lanes.values()] == [3000, 750]
    works = [run.true_work for run in runs]
    assert is_near(found.true_work, np.average(works, weights=[3000, 750]))
    assert not is_near(found.true_work, np.mean(works))
    own = [lane.true_work.value for lane in found.lanes.values()]
    assert found.true_work.value == pytest.approx(np.average(own, weights=[3000, 750]))


def test_lanes_that_share_their_luck_do_not_count_as_independent():
    runs = [SOUND.run(0.2, 0.7, 800, 30, seed) for seed in range(4)]
    apart, copies = qe.fit(in_lanes(runs)), qe.fit(in_lanes(runs[:1] * 4))
    assert "4 lanes are alike" in str(apart)
    assert copies.true_work.stderr > 1.5 * apart.true_work.stderr


def test_the_memory_of_an_ancilla_that_is_reset_by_its_reading_counts_in_the_work():
    lane = device_with(0.01, 0.01, 0.02, ancilla_p0_given_1=0.08).with_lanes([(0, 1)]).lane(0)
    simulated = qe.run(ENGINE, 30, 20_000, seed=1, backend="fast", device=lane)
    records = qe.Records.from_arrays(ENGINE, simulated.outcomes, simulated.lazy)
    found = qe.fit(records)
    assert found.consistent
    assert is_near(found.true_work, qe.predict(ENGINE, 30, lane).true_mean_work[-1])
    assert qe.compare(records, device=found.device).consistent


@pytest.mark.parametrize("leakage", [0, 0.002])
def test_lanes_that_differ_are_not_taken_for_leakage(leakage):
    chips = [replace(SOUND, leakage=leakage, leakage_return=0.04)] * 11
    chips.append(replace(chips[0], p0_given_1=0.15, p1_given_0=0.15))
    found = qe.fit(in_lanes([chip.run(0.2, 0.7, 800, 50, seed) for seed, chip in enumerate(chips)]))
    assert found.effects["leakage"].called_for == (leakage > 0)
    assert covers(found.leakage, leakage)


def test_a_lane_that_leaves_a_cost_open_does_not_pass_for_an_error_bar():
    chips = [SOUND, chip_with("excitation"), replace(SOUND, p0_given_1=0.5, p1_given_0=0.5)]
    found = qe.fit(in_lanes([chip.run(0.2, 0.7, 100, 20, seed) for seed, chip in enumerate(chips)]))
    assert not found.lanes[2].true_work.fixed
    assert not found.effects["excitation"].cost.fixed


def test_a_fit_is_set_against_the_measured_work_of_its_run():
    chip = qe.Device.from_noise(excitation=0.05)
    records = qe.run(ENGINE, 20, 20_000, seed=1, backend="fast", device=chip, measure_work=1)
    text = str(qe.fit(records))  # without a control it takes the excitation for a wider angle
    assert f"Measured work: {records.measured_work.summary('quanta')}" in text
    assert "disagree" in text and "--measure-work" not in text
