import io
import math

import numpy as np
import pytest
from scipy import stats

import qengine as qe
from qengine.analysis.reference import reference_for
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.dispersion import covariance_of_contexts
from qengine.analysis.verdict.examination import examine
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.sample_size import shots_to_separate
from qengine.model.prediction import instrument_of
from tests.support import ENGINES, EXAGGERATED, LAZY, FeedbackOutsideFrame, NoFeedback, paper_chain, symbols


@pytest.mark.parametrize(("shots", "cycles"), [(30, 50), (1000, 12)])
def test_false_alarms_are_at_most_2_percent_of_500_runs(shots, cycles):
    rng = np.random.default_rng(1)
    assert sum(not qe.compare(paper_chain(LAZY, shots, cycles, rng)).consistent for _ in range(500)) <= 10


@pytest.mark.parametrize(
    ("engine", "device", "shots", "cycles"),
    [
        (qe.TwoQubitEngine(p_jump=0.02, p_lazy=0.98), None, 30, 12),
        (LAZY, EXAGGERATED, 30, 12),
        (qe.Engine(p_jump=0, p_lazy=0.9), EXAGGERATED, 100, 12),
        (
            qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7),
            qe.Device.from_noise(t1_us=3000, feedforward_ns=600),
            30,
            200,
        ),
    ],
    ids=["near a corner", "hidden state", "bunched jumps", "rare lasting damage"],
)
def test_false_alarms_stay_rare_in_hard_cases(engine, device, shots, cycles):
    records = qe.run(engine, cycles, 200 * shots, seed=1, backend="fast", device=device)
    expected = Expectation(
        reference_for(engine, cycles, device)
    )  # compiled once, where `compare` would each time
    alarms = 0
    for start in range(0, records.shots, shots):
        findings, _ = examine(Case(qe.statistics(records[start : start + shots]), expected))
        alarms += min(finding.p_value for finding in findings.values()) < 0.01
    assert alarms <= 4


@pytest.mark.parametrize(
    ("broken", "check"),
    [
        (LAZY.replace(theta=LAZY.theta + 0.03), "jump probability"),
        (LAZY.replace(theta=LAZY.theta - 0.03), "jump probability"),
        (LAZY.replace(p_lazy=0.71), "laziness"),
        (NoFeedback(p_jump=0.2, p_lazy=0.7), "feedback"),
        (FeedbackOutsideFrame(p_jump=0.2, p_lazy=0.7), "feedback"),
    ],
    ids=["theta up", "theta down", "laziness", "no feedback", "outside the frame"],
)
def test_broken_circuits_are_rejected_by_name(broken, check):
    records = qe.run(broken, cycles=50, shots=10_000, seed=1, backend="fast")
    verdict = qe.compare(qe.Records.from_arrays(LAZY, records.outcomes, records.lazy))
    assert not verdict.consistent
    assert verdict.p_value < 1e-9
    assert check in verdict.failed
    assert check in verdict.summary
    assert not {"drift", "ancilla independence"} & set(verdict.failed) or check == "feedback"


def test_a_broken_circuit_is_rejected_on_aer_too():
    assert (
        "feedback"
        in qe.compare(qe.run(FeedbackOutsideFrame(p_jump=0.2, p_lazy=0.7), 10, 1000, seed=1)).failed
    )


@pytest.mark.parametrize(
    ("check", "fault"),
    [
        ("memory", {"p_jump": lambda t, m, lazy: 0.2 + (t > 1) * 0.03 * (lazy[:, t - 2] - 0.7)}),
        ("memory", {"p_lazy": lambda t, m, lazy: 0.7 + (t > 0) * 0.03 * (lazy[:, t - 1] - 0.7)}),
        ("drift", {"p_jump": lambda t, m, lazy: 0.2 + 0.0005 * (t - 24.5)}),
        ("drift", {"p_lazy": lambda t, m, lazy: 0.7 - 0.0005 * (t - 24.5)}),
        ("drift", {"p_jump": lambda t, m, lazy: 0.24 if t == 31 else 0.2}),
        ("ancilla independence", {"p_lazy": lambda t, m, lazy: 0.7 + 0.02 * (m[:, t] - 0.34)}),
    ],
)
def test_faults_that_leave_the_rates_right_are_found(check, fault):
    verdict = qe.compare(paper_chain(LAZY, 10_000, 50, np.random.default_rng(1), **fault))
    assert check in verdict.failed
    assert not {"jump probability", "laziness"} & set(verdict.failed)


def test_shots_that_differ_from_each_other_show_in_the_distributions():
    spread = np.where(np.arange(10_000) % 2, 0.15, -0.15)
    verdict = qe.compare(
        paper_chain(LAZY, 10_000, 50, np.random.default_rng(1), p_lazy=lambda *_: 0.7 + spread)
    )
    assert {"work distribution", "first passage"} <= set(verdict.failed)


@pytest.mark.parametrize(("outcome", "lazy", "check"), [(1, 0, "jump probability"), (0, 1, "laziness")])
def test_one_impossible_event_is_enough(outcome, lazy, check):
    outcomes, laziness = np.zeros((2, 100, 10), bool)
    outcomes[3, 9], laziness[3, 9] = outcome, lazy
    verdict = qe.compare(qe.Records.from_arrays(qe.Engine(p_jump=0, p_lazy=0), outcomes, laziness))
    assert (verdict.p_value, verdict.failed) == (0, [check])


@pytest.mark.parametrize("kind", ENGINES)
def test_noisy_records_fit_their_device_and_nothing_else(kind):
    engine = kind(p_jump=0.2, p_lazy=0.7)
    records = qe.run(engine, 50, 50_000, seed=1, backend="fast", device="ibm_torino")
    assert qe.compare(records, device="ibm_torino").consistent
    assert not qe.compare(records).consistent
    assert not qe.compare(records, device=EXAGGERATED).consistent


def test_naming_the_device_again_means_the_qubits_of_the_run():
    records = qe.run(LAZY, 20, 5000, seed=1, backend="fast", device="ibm_kingston", qubits=[1, 5])
    assert qe.compare(records, device="ibm_kingston").consistent
    assert not qe.compare(records, device=qe.predict(LAZY, device="ibm_kingston").device).consistent


def test_the_table_predicts_what_the_theory_does():
    table = qe.compare(qe.run(LAZY, 30, 10, seed=1, backend="fast"), ratio=2).table
    expected = {
        "mean_work": qe.theory.mean_work(LAZY, 30),
        "diffusion_exponent": qe.theory.diffusion_exponent(LAZY, 30),
        "survival": qe.theory.survival(LAZY, 4, 30)[-1],
        "mean_waiting_time_minus": qe.theory.mean_waiting_time(LAZY, "-"),
        "landauer_cost": qe.theory.landauer_cost(LAZY),
        "power": qe.theory.power(LAZY, 2, np.arange(1, 31)).mean(),
        "steady_power": qe.theory.steady_power(LAZY, 2),
        "efficiency": qe.theory.efficiency(LAZY, 2, 30),
    }
    assert {name: table[name].predicted for name in expected} == pytest.approx(expected, rel=1e-10)


def test_the_planned_shots_separate_the_device_from_the_theory():
    shots = shots_to_separate(qe.predict(LAZY, 20, "ibm_fez"))
    records = qe.run(LAZY, 20, 50 * shots, seed=1, backend="fast", device="ibm_fez")

    def rejections(size):
        return sum(not qe.compare(records[i * size : (i + 1) * size]).consistent for i in range(50))

    assert rejections(shots) >= 40
    assert rejections(shots // 10) <= 20
    assert shots_to_separate(qe.predict(LAZY, 20, qe.Device.from_noise())) is None


@pytest.mark.parametrize("table", [[[3, 9], [12, 4]], [[0, 5], [7, 1]], [[500, 9000], [700, 11000]]])
@pytest.mark.parametrize("odds", [1, 0.6])
def test_fisher_agrees_with_scipy(table, odds):
    (a, b), (c, d) = table
    law = stats.nchypergeom_fisher(a + b + c + d, a + b, a + c, odds)
    mass = law.pmf(np.arange(a + min(b, c) + 1))
    found = significance.fisher(np.array(table), np.array([[odds, 1], [1, 1]]))
    assert found == pytest.approx(min(1, 2 * mass[: a + 1].sum(), 2 * mass[a:].sum()), rel=1e-6)


def test_huge_counts_keep_their_p_values():
    table = np.array([[2e9 + 9e4, 8e9], [2e9, 8e9]])
    assert significance.fisher(table, np.ones((2, 2))) == pytest.approx(
        stats.chi2_contingency(table)[1], rel=1e-3
    )
    three_sigma = 2e11 + 3 * math.sqrt(1e12 * 0.16)
    assert significance.binomial(three_sigma, 1e12, 0.2) == pytest.approx(2 * stats.norm.sf(3), rel=1e-3)


@pytest.mark.parametrize("cycles", [1, 2, 3, 4, 5, 6, 8])
def test_the_variance_of_a_sum_over_windows_equals_that_over_all_records(cycles):
    process = instrument_of(qe.predict(qe.TwoQubitEngine(p_jump=0.3, p_lazy=0.6), cycles, EXAGGERATED))
    chances = process.record_probabilities(cycles)
    digits = np.arange(4**cycles)[:, None] // 4 ** np.arange(cycles) % 4
    weights = np.random.default_rng(1).normal(size=(5, 5, 4))
    digits = np.pad(digits, ((0, 0), (2, 0)), constant_values=4)
    sums = weights[digits[:, :-2], digits[:, 1:-1], digits[:, 2:]].sum(axis=1)
    mean = chances @ sums
    found = weights.ravel() @ covariance_of_contexts(process, cycles) @ weights.ravel()
    assert found == pytest.approx(chances @ (sums - mean) ** 2, rel=1e-10)


def test_a_bare_name_means_the_calibration_that_the_records_were_taken_with():
    live = qe.load_device("ibm_kingston").overridden({"p0_given_1": 0.04})
    records = qe.run(LAZY, 20, 20_000, seed=1, backend="fast", device=live)
    assert qe.compare(records, device="ibm_kingston").p_value == qe.compare(records, device=live).p_value
    assert not qe.compare(records, device=qe.load_device("ibm_kingston")).consistent


def test_a_verdict_is_false_when_it_rejects_and_prints_in_any_encoding(monkeypatch):
    records = qe.run(LAZY, 20, 2000, seed=1, backend="fast")
    rejected = qe.compare(records.with_engine(LAZY.replace(p_lazy=0.6)), ratio=2)
    assert (bool(qe.compare(records)), bool(rejected)) == (True, False)
    monkeypatch.setattr("sys.stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    print(rejected, repr(rejected), rejected.details())
    printed = console.buffer.getvalue().decode("cp1252")
    assert "mean waiting time in - (cycles)" in printed and "?" not in printed and "\\" not in printed


def test_records_and_verdict_do_not_depend_on_the_number_of_threads(monkeypatch):
    found = []
    for threads in (1, 2, 7):
        monkeypatch.setattr("qengine.kernels.threads.thread_count", lambda threads=threads: threads)
        records = qe.run(LAZY, 99, 40_001, seed=1, backend="fast", device="ibm_fez")
        found.append((symbols(records).tobytes(), qe.compare(records).to_dict()))
    assert found[0] == found[1] == found[2]
