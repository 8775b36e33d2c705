"""The estimate of the SNR of first passage. benchmarks/passage_snr.py has the full trials."""

import json
import math

import numpy as np
import pytest

import qengine as qe
from benchmarks.passage_snr import naive
from tests.analysis.simulated import in_lanes
from tests.faulty_chip import Chip
from tests.support import LAZY, paper_chain


def snr_of(engine, cycles, shots, threshold=4, **options):
    records = qe.run(engine, cycles, shots, seed=1, backend="fast", **options)
    return qe.statistics(records, threshold=threshold).first_passage_snr


def test_with_a_third_of_the_shots_censored_the_errors_match_the_scatter_about_the_theory():
    rng = np.random.default_rng(1)
    exact = qe.theory.first_passage_snr(LAZY, 10)
    runs = [qe.statistics(paper_chain(LAZY, 2000, 20, rng), threshold=10) for _ in range(100)]
    estimates = [run.first_passage_snr for run in runs if not math.isnan(run.first_passage_snr.value)]
    scores = [(snr.value - exact) / snr.stderr for snr in estimates]
    assert len(scores) >= 95
    # Four standard errors of the mean, and of the standard deviation, of 100 normal scores.
    assert abs(np.mean(scores)) < 4 / math.sqrt(100)
    assert abs(np.std(scores) - 1) < 4 / math.sqrt(200)
    assert estimates[0].completed_share == pytest.approx(0.3, abs=0.04)
    assert naive(runs[0]) > 4 * exact


def test_lanes_that_differ_give_the_ratio_of_their_mixture():
    engines = [LAZY.replace(p_lazy=0.4), LAZY.replace(p_lazy=0.85)]
    runs = [
        Chip().run(0.2, engine.p_lazy, 20_000, 25, seed, control=0) for seed, engine in enumerate(engines)
    ]
    snr = qe.statistics(in_lanes(runs), threshold=10).first_passage_snr
    mean = np.mean([qe.theory.mean_first_passage(engine, 10) for engine in engines])
    square = np.mean([qe.theory.first_passage_second_moment(engine, 10) for engine in engines])
    assert snr.value == pytest.approx(mean**2 / (square - mean**2), abs=4 * snr.stderr)
    assert snr.stderr < 0.03 * snr.value


def test_a_threshold_below_the_start_is_reached_by_an_engine_that_loses():
    class Losing(qe.Engine):
        def step(self, was_minus, outcome, lazy):
            return -super().step(was_minus, outcome, lazy)

    records = paper_chain(LAZY, 3000, 20, np.random.default_rng(1))
    mirrored = qe.Records.from_arrays(Losing(p_jump=0.2, p_lazy=0.7), records.outcomes, records.lazy)
    upwards = qe.statistics(records, threshold=10).first_passage_snr
    assert qe.statistics(mirrored, threshold=-10).first_passage_snr == upwards and upwards > 0


@pytest.mark.parametrize(
    ("engine", "cycles", "shots", "threshold", "reason"),
    [
        (LAZY.replace(p_lazy=1), 30, 5000, 4, "mean time is infinite"),
        (LAZY, 30, 5000, -2, "mean time is infinite"),
        (LAZY.replace(p_lazy=0), 30, 500, 4, "in the same cycle"),
        (LAZY, 30, 60, 4, "at least 100 are needed"),
        (LAZY, 30, 5000, 40, "only 0 shots reached 40"),
        (LAZY, 50, 120, 1, "too few to measure"),
        (LAZY, 30, 1, 4, "No estimate"),
        (LAZY, 2, 500, 1, "too short"),
        (qe.PeriodicEngine(p_jump=0.2, p_lazy=0.75), 20, 5000, 10, "engine with a period"),
        (LAZY, 1000, 300, 480, r"records[:, :550]"),
    ],
)
def test_without_the_means_for_an_estimate_there_is_a_reason(engine, cycles, shots, threshold, reason):
    snr = snr_of(engine, cycles, shots, threshold)
    assert math.isnan(snr.value) and math.isnan(snr.stderr)
    assert reason in snr.note and reason in repr(snr)


def test_a_lane_that_does_not_drift_is_named():
    runs = [Chip().run(0.2, p_lazy, 2000, 25, seed, control=0) for seed, p_lazy in enumerate([0.7, 1, 0.7])]
    assert "the work of lane 1 drifts" in qe.statistics(in_lanes(runs)).first_passage_snr.note


def test_a_memory_that_the_chain_lacks_gives_no_number():
    leaky = qe.Device.from_noise(leakage=1e-3, leakage_return=0.02)
    assert "do not reproduce" in snr_of(LAZY, 30, 20_000, 12, device=leaky).note
    spread = np.where(np.arange(20_000) % 2, 0.2, -0.2)
    mixed = paper_chain(LAZY, 20_000, 30, np.random.default_rng(1), p_lazy=lambda *_: 0.7 + spread)
    assert "do not reproduce" in qe.statistics(mixed, threshold=12).first_passage_snr.note


@pytest.mark.parametrize(
    ("engine", "cycles", "threshold", "faults"),
    [
        (LAZY.replace(p_lazy=0.9), 50, 4, {"leakage": 1e-5, "leakage_return": 0.01}),
        (LAZY, 20, 10, {"leakage": 1e-3, "leakage_return": 0.15, "p0_given_1": 0.03, "excitation": 0.008}),
    ],
)
def test_the_interval_allows_for_leakage_that_is_too_rare_to_show(engine, cycles, threshold, faults):
    device = qe.Device.from_noise(**faults)
    exact = qe.predict(engine, cycles, device).first_passage_snr(threshold)
    records = qe.run(engine, cycles, 200_000, seed=1, backend="fast", device=device)
    runs = [qe.statistics(records[k : k + 10_000], threshold=threshold) for k in range(0, 200_000, 10_000)]
    given = [run.first_passage_snr for run in runs if not math.isnan(run.first_passage_snr.value)]
    assert len(given) >= 10
    assert all(0 < snr.interval[0] < exact < snr.interval[1] for snr in given)
    # The estimates themselves are too high.
    assert np.mean([(snr.value - exact) / snr.stderr for snr in given]) > 3 / math.sqrt(len(given))


def test_the_allowance_for_leakage_shrinks_with_more_shots_and_is_absent_without_noise():
    noisy = qe.Device.from_noise(p0_given_1=0.01)
    few, many = (snr_of(LAZY, 50, shots, device=noisy) for shots in (2000, 200_000))
    assert few.systematic.below > 0.2 * few.value
    assert 0 < many.systematic.below < 0.05 * many.value
    assert "allows for leakage" in many.note and "95% interval" in repr(many)
    assert snr_of(LAZY, 50, 2000).systematic == (0, 0)


def test_shots_too_short_for_long_runs_cannot_limit_leakage():
    snr = snr_of(LAZY, 10, 5000, device=qe.Device.from_noise(p0_given_1=0.01))
    assert snr.value > 0 and snr.interval[0] == pytest.approx(0, abs=1e-12)


def test_without_censored_shots_the_errors_match_the_scatter():
    engine = LAZY.replace(p_lazy=0.3)
    rng = np.random.default_rng(1)
    exact = qe.theory.first_passage_snr(engine, 4)
    estimates = [qe.statistics(paper_chain(engine, 5000, 40, rng)).first_passage_snr for _ in range(60)]
    scores = [(snr.value - exact) / snr.stderr for snr in estimates if not snr.completed_share]
    assert len(scores) >= 50
    assert abs(np.mean(scores)) < 4 / math.sqrt(50)
    assert abs(np.std(scores) - 1) < 4 / math.sqrt(100)


def test_without_censored_shots_it_is_the_ratio_of_the_sample():
    records = qe.run(qe.PeriodicEngine(p_jump=0.2, p_lazy=0.5), 50, 5000, seed=1, backend="fast")
    times = (records.work() == 4).argmax(axis=1)
    snr = qe.statistics(records).first_passage_snr
    assert (snr.value, snr.completed_share) == (pytest.approx(times.mean() ** 2 / times.var()), 0)


def test_the_command_line_says_that_the_tail_was_completed(qengine):
    line = "run --backend fast --seed 1 --cycles 20 --shots 3000 --threshold 10 --drop-records"
    entry = json.loads(qengine(f"{line} --json").out)["first_passage_snr"]
    assert entry["value"] == pytest.approx(qe.theory.first_passage_snr(LAZY, 10), abs=4 * entry["stderr"])
    assert "tail was completed" in entry["note"]
    details = qengine(f"{line} --details").out
    assert entry["note"] in details and "The ideal theory gives 2.884" in details
