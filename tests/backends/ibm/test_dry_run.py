"""IBM's free check of a submission, whose random bits never become records."""

import json

import pytest

pytest.importorskip("qiskit_ibm_runtime")

from qiskit_ibm_runtime import QiskitRuntimeService

import qengine as qe
from tests.backends.ibm import timing
from tests.backends.ibm.server import failure, usage
from tests.support import LAZY

RUN = ["--device", "ibm_small", "--cycles", 3, "--shots", 30]


@pytest.fixture(autouse=True)
def _premium(server, pauses):
    server.plan = "Premium"
    pauses.meanwhile = server.work


def test_ibms_figures_stand_beside_ours_and_nothing_is_spent_asked_or_written(server, submit, out):
    run = {"shots": 8000, "parallel": 2, "control": True, "rep_delay": 100e-6}
    checked = submit(**run, dry_run=True, yes=False)
    (job,), (mock,) = checked.jobs, server.jobs
    assert checked and mock.payload["backend"] == "mock_small" and not server.live_jobs and not out.exists()
    assert (job.id, job.seconds, job.units, job.planned_seconds) == (mock.id, 3, 0.050001, 3)
    assert job.execution_us == pytest.approx(1e6 * (mock.seconds - 1.7) / job.shots)
    assert job.planned_execution_us == pytest.approx(job.execution_us, rel=0.05)
    assert job.wait_ns == pytest.approx(timing.LATENCY_NS[2] - timing.CAPTURE_LEAD_NS, abs=90)
    assert "would bill 3 s. We estimate 3 s" in str(checked) and f"{job.wait_ns:g} (" in str(checked)

    submit(**run)
    (real,) = server.live_jobs
    assert real.circuits == mock.circuits and real.program.shots == mock.program.shots
    assert real.payload["params"]["options"] == mock.payload["params"]["options"]


def test_equal_jobs_are_checked_once_and_an_existing_folder_is_left_as_it_is(server, submit, out):
    submit()
    before = (out / "ibm/jobs.json").read_bytes()
    assert "nothing to check" in str(submit(dry_run=True))
    checked = submit(shots=61, shots_per_job=11, dry_run=True)
    assert [(job.number, job.shots, job.valid) for job in checked.jobs] == [
        (2, 11, True),
        (3, 10, True),
        (4, 10, True),
    ]
    assert len(server.jobs) == 1 + 2 and (out / "ibm/jobs.json").read_bytes() == before
    assert qe.fetch(out).lazy[:, 0].tolist() == server.jobs[0].bits[0]["c1"][:, 1].tolist()


@pytest.mark.parametrize("plan", ["Open", "Pay-As-You-Go"])
def test_a_plan_without_dry_runs_sends_nothing_and_says_so(server, submit, command, out, plan):
    server.plan = plan
    checked = submit(dry_run=True)
    assert not checked and not checked.available and checked.jobs[0].planned_seconds == 2
    ended = command("submit", *RUN, "--out", out, "--dry-run", "--yes")
    assert ended.code == 0 and ended.out.startswith("IBM checked nothing")
    assert not server.jobs and not out.exists()


@pytest.mark.parametrize("at_once", [False, True])
def test_a_rejection_is_given_in_ibms_words_and_fails_the_command(server, command, out, at_once):
    if at_once:
        server.fail("POST /jobs", 400)
    server.on_job = lambda job: setattr(job, "state", failure(3211, "Job not valid. An injected fault."))
    ended = command("submit", *RUN, "--out", out, "--dry-run", "--json")
    (job,) = json.loads(ended.out)["jobs"]
    assert ended.code == 1 and job["valid"] is False and "injected fault" in job["reason"]


def test_an_answer_or_a_usage_that_never_comes_ends_the_waiting(server, submit, pauses):
    server.on_job = lambda job: setattr(job, "usage", usage(1) | {"status": "pending"})
    assert "but gave no time" in str(submit(dry_run=True))
    server.on_job = lambda job: setattr(job, "state", {"status": "Hibernating"})
    checked = submit(dry_run=True)
    assert not checked and not checked.rejected and "did not finish checking 1 of 1 job" in str(checked)


def test_its_random_bits_cannot_be_fetched_imported_or_read(server, submit, command, out, tmp_path):
    submit(dry_run=True)
    (job,) = server.jobs
    file = tmp_path / f"job-{job.id}-result.json"
    file.write_text(job.result)
    result = QiskitRuntimeService().job(job.id).result()
    for attempt in (
        lambda: qe.fetch(out, job=job.id),
        lambda: qe.Records.from_result(LAZY, file),
        lambda: qe.Records.from_result(LAZY, result),
    ):
        with pytest.raises(qe.InputError, match="from a dry run, whose bits are random"):
            attempt()
    assert "dry run" in command("import", file, "--out", out, "--p-jump", 0.2, "--p-lazy", 0.7).err
    with pytest.raises(qe.InputError, match="must be a backend of this account"):
        submit(device="mock_small")
    assert not out.exists()


def test_dry_run_must_be_a_flag(server, submit):
    with pytest.raises(qe.InputError, match="dry_run"):
        submit(dry_run="yes")
    assert not server.jobs
