"""A study's folder keeps its budget, a trial comes first, and a part that IBM cannot run is sent again."""

import json
import re
from collections import Counter

import numpy as np
import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from qengine.backends.ibm.estimates import Rates, fitted_rates
from qengine.backends.ibm.ledger import Ledger
from tests.backends.ibm import studies
from tests.backends.ibm.server import FAILED
from tests.backends.ibm.studies import LONG, MEDIUM, billed, qengine, succeeded, suggested

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("short_study")]

ONE_PART = ["--only", "trajectories", "--parallel", 2]
TWO_PARTS = ["--only", "alpha,first-passage", "--parallel", 2]


@pytest.fixture
def study(server, out):
    """`qengine submit study` with these options, after which the jobs run."""

    def study(*options, code=0):
        ended = qengine("submit", "study", "--device", "ibm_small", "--out", out, "--yes", *options)
        assert ended.code == code, ended.said
        server.work()
        return ended

    return study


def test_a_larger_budget_alone_keeps_the_delay(server, study):
    study(*ONE_PART, "--budget", 6, "--rep-delay", "1000us")
    study("--budget", 12)
    assert billed(server.jobs) == 12 and {server.delay_of(job) for job in server.jobs} == {1000e-6}
    study()
    study("--budget", 12)
    assert len(server.jobs) == 2
    assert "cannot be 8 s" in study("--budget", 8, code=2).said


def test_a_larger_budget_alone_keeps_the_pilot(server, study, submit, tmp_path):
    server.loading = 4.2
    submit(out=tmp_path / "pilot")
    server.work()
    qe.fetch(tmp_path / "pilot")
    study(*ONE_PART, "--budget", 6, "--pilot", tmp_path / "pilot")
    study("--budget", 12)
    assert len(server.jobs) == 3 and billed(server.jobs[1:]) <= 12


def test_a_changed_delay_is_kept_and_the_mixture_is_named(server, study, out):
    study(*ONE_PART, "--budget", 3)
    study("--budget", 6, "--rep-delay", "1000us")
    study("--budget", 9)
    assert [round(1e6 * server.delay_of(job)) for job in server.jobs] == [250, 1000, 1000]
    assert billed(server.jobs) == 9
    fetched = qe.fetch(out)
    run = fetched.parts["work"].runs[0]
    assert [device.calibration.rep_delay_us for device in run.origin.calibrations.values()] == [
        250,
        1000,
        1000,
    ]
    mixture = "mixes shots of different timing: job 1 ran with 250 µs .*; jobs 2, 3 ran with 1000 µs"
    assert re.search(mixture, " ".join(run.origin.notes))
    assert re.search(mixture, fetched.methods)


def test_a_retry_keeps_the_budget_and_the_delay_and_says_its_excess(server, study):
    study(*ONE_PART, "--budget", 5)
    server.jobs[0].state = FAILED
    server.chips["ibm_small"].configuration["default_rep_delay"] = 500.0
    assert "EXCEEDS it by 5 s" in study("--retry").said
    failed, again = server.jobs
    assert (again.program.shots, server.delay_of(again)) == (failed.program.shots, 250e-6)
    assert "5 s more than the budget of 5 s. Jobs that failed took 5 s" in " ".join(study().out.split())
    assert len(server.jobs) == 2


def test_the_worst_case_is_shown_before_and_an_excess_after(server, study, out):
    server.slowness = 3
    asked = study(*ONE_PART, "--budget", 5).said
    assert re.search(rf"worst case +{server.jobs[0].payload['cost']} s", asked) and "--trial" in asked
    assert (
        f"billed {billed(server.jobs)} s, which is {billed(server.jobs) - 5} s more"
        in qe.status(out).notes[0]
    )


def test_bills_that_come_while_it_sends_shrink_the_rest_or_stop_it(server, study, out, tmp_path):
    options = [*TWO_PARTS, "--budget", 24, "--shots-per-job", 4000]
    server.on_job = server.run
    server.loading = 2.7
    assert "of their shots, to keep" in study(*options).said
    # Only the last job's bill was not known in time.
    assert len(server.jobs) > 2 and billed(server.jobs) <= 24 + 1

    server.jobs.clear()
    server.loading = 19
    stopped = qengine(
        "submit", "study", "--device", "ibm_small", "--out", tmp_path / "slow", "--yes", *options
    )
    assert stopped.code == 1 and len(server.jobs) == 1
    server.loading = 1.7
    larger = suggested(stopped.said)[-1]
    assert qengine(*larger, "--yes").code == 0 and len(server.jobs) > 2


@pytest.mark.parametrize(("slowness", "loading"), [(1.8, 1.7), (1, 2.6)])
def test_a_trial_counts_and_its_bills_size_the_rest(server, study, out, slowness, loading):
    server.slowness, server.loading = slowness, loading
    options = [*TWO_PARTS, "--budget", 60, "--rep-delay", "2000us"]
    study(*options, "--trial")
    study(*options, "--trial")
    trial = list(server.jobs)
    assert sorted(len(job.circuits[0].cregs) for job in trial) == [MEDIUM, LONG] and billed(trial) < 20

    asked = study(*options).said
    worst = billed(trial) + sum(job.payload["cost"] for job in server.jobs[2:])
    assert re.search(rf"worst case +{worst} s", asked) and worst <= 1.5 * 60
    assert succeeded(server) == server.jobs and 0.8 * 60 <= billed(server.jobs) <= 60
    sent = len(server.jobs)
    study(*options)
    assert len(server.jobs) == sent


def test_the_rest_waits_for_the_trial_and_a_failed_shape_is_refused(server, study, out):
    studies.fails_by_length(server, too_long=LONG, overflows=0)
    options = ["submit", "study", "--device", "ibm_small", "--out", out, "--yes", *TWO_PARTS, "--budget", 36]
    qengine(*options, "--trial")
    early = qengine(*options)
    assert (early.code, len(server.jobs)) == (1, 2) and suggested(early.said) == [
        ["status", str(out), "--wait"]
    ]
    server.work()
    assert qe.fetch(out).missing == ["alpha"]

    assert "the jobs of diffusion wait: their trial" in study().said
    assert {len(job.circuits[0].cregs) for job in server.jobs[2:]} == {MEDIUM}
    sent = len(server.jobs)
    assert "6073" in study(code=2).said and len(server.jobs) == sent
    studies.follow(server, ["status", out], quick=True)
    assert billed(succeeded(server)) <= 36 and not Ledger.read(out).terms["held_back"]


@pytest.mark.parametrize("trial", [False, True])
def test_failed_jobs_are_completed_by_following_the_messages(server, out, tmp_path, trial):
    studies.fails_by_length(server, too_long=LONG, overflows=MEDIUM, needed_delay=2000e-6)
    first = ["submit", "study", "--device", "ibm_small", "--out", out, "--budget", 60, "--parallel", 2]
    first += ["--rep-delay", "1000us"]
    studies.follow(server, [*first, "--only", "alpha,first-passage", *["--trial"] * trial], quick=True)
    assert {job.state.get("reason_code") for job in server.jobs} == {None, 6073, 8045}
    assert billed(succeeded(server)) <= 60

    # After the trial, the folder is rebuilt from one of its jobs, as if it had been lost.
    folder = tmp_path / "rebuilt" if trial else out
    study = qe.fetch(folder, job=server.jobs[0].id)
    assert study.missing == [] and not any(" only " in note for note in study.origin.notes)
    assert f"diffusion has shots of {LONG // 2} cycles" in study.methods
    assert "passage ran with 2000 µs" in study.methods
    for run in study.parts["diffusion"].runs:
        assert run.cycles == LONG // 2
    reopened = qe.load(next(folder.glob("passage/*p_lazy-1")))
    assert "fewer shots than planned" in str(reopened.origin.notes) or trial
    assert "missing" not in str(reopened.origin.notes)


def test_longer_shots_that_succeeded_are_cut_and_not_paid_for_again(server, study, out):
    options = {"only": ["alpha"], "parallel": 1, "backend": "ibm", "device": "ibm_small", "yes": True}
    study("--only", "alpha", "--parallel", 1, "--budget", 3)
    before = qe.fetch(out).parts["diffusion"].runs[1]
    studies.fails_by_length(server, too_long=LONG, overflows=0)
    study("--budget", 6)
    server.on_job = server.run
    while any(len(job.circuits) > 1 for job in qe.status(out).jobs if job.state == "failed"):
        qe.resume(out, retry=True, yes=True)  # its circuits are first sent apart
    after = qe.study(out=out, retry=True, **options).parts["diffusion"].runs[1]
    assert after.cycles == LONG // 2 and after.shots > before.shots
    assert np.array_equal(after.outcomes[: before.shots], before.outcomes[:, : LONG // 2])
    assert qe.load(out / f"diffusion.longer-than-{LONG // 2}").runs[1].cycles == LONG
    assert "cut to that length" in " ".join(after.origin.notes)
    assert [len(job.circuits[0].cregs) for job in succeeded(server)].count(LONG) == 1


def test_the_rule_holds_in_random_sequences(server, tmp_path, pauses):
    happened = Counter()
    for seed in range(4):
        server.jobs.clear()
        pauses.lengths.clear()
        happened += studies.act_at_random(server, tmp_path / str(seed), seed, steps=7)
    assert {"trial", "retry", "grow", "exit None", "excess", "code 6073", "code 8045"} <= set(happened)


def test_the_random_sequences_notice_a_folder_that_forgets_its_bills(server, tmp_path, monkeypatch):
    for module in ("backends.ibm.budget", "experiments.study.budget"):
        monkeypatch.setattr(f"qengine.{module}.committed", lambda ledger: 0)
    with pytest.raises(AssertionError, match="submit"):
        studies.act_at_random(server, tmp_path / "study", seed=0, steps=7)


def test_rates_from_bills():
    usual = Rates(1.7)
    assert fitted_rates([0.2, 7.2], [2, 9], usual) == usual
    # 1.7 + 2 T gives 2.1, 4.1 and 21.7 s. The longest job fixes the factor between 1.93 and 2.03.
    assert fitted_rates([0.2, 1.2, 10], [3, 5, 22], usual).factor == pytest.approx(2 * 1.05, abs=0.08)
    # Three seconds more for every job, whatever its length, are the loading time.
    loading, factor = fitted_rates([0.2, 1.2, 10.2], [5, 6, 15], usual)
    assert (loading, factor) == (pytest.approx(4.2, abs=0.5), pytest.approx(1.05, abs=0.06))


def test_the_status_of_a_trial_is_json_too(study, out):
    printed = json.loads(study(*ONE_PART, "--budget", 8, "--trial", "--json").out)
    assert [job["trial"] for job in printed["jobs"]] == [True] and Ledger.read(out).budget == 8
