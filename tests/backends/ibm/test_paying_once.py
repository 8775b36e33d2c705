"""Whatever interrupts a submission, the same command finishes it, and no job is paid for twice."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import pytest

import qengine as qe
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.ledger import Ledger
from tests.backends.ibm.guard import INSTANCE


class Killed(BaseException):
    pass


@pytest.fixture
def fuse(monkeypatch):
    """Kills at the n-th step that changes the disk or the server. Once blown, every step fails."""
    from qiskit_ibm_runtime.api.session import RetrySession

    state = {"steps": None}

    def guarded(function, changes):
        def step(*arguments, **keywords):
            if state["steps"] is not None:
                state["steps"] -= changes(*arguments)
                if state["steps"] < 0:
                    raise Killed
            return function(*arguments, **keywords)

        return step

    monkeypatch.setattr(Path, "replace", guarded(Path.replace, lambda *_: True))
    monkeypatch.setattr(RetrySession, "request", guarded(RetrySession.request, lambda *a: a[1] != "GET"))
    return lambda steps: state.update(steps=steps)


def test_a_kill_at_every_step_of_a_submission_with_a_server_error(server, submit, fuse, tmp_path):
    jobs_at_kill, service = set(), Account().service
    for steps in itertools.count():
        server.reset()
        server.fail("POST /jobs", 502, after=True)
        arguments = {"cycles": 1, "shots_per_job": 15, "out": tmp_path / str(steps), "service": service}
        fuse(steps)
        try:
            submit(**arguments)
            break
        except Killed:
            jobs_at_kill.add((len(server.jobs), len(server.live_jobs)))
        fuse(None)
        assert submit(**arguments).job_ids == [job.id for job in server.live_jobs]
        assert (len(server.jobs), len(server.live_jobs)) == (3, 2)
    assert jobs_at_kill == {(0, 0), (2, 2), (2, 1), (3, 2)}


def test_a_kill_at_every_step_of_a_fetch(server, submit, fuse, out):
    submit(cycles=1)
    server.work()
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    for steps in itertools.count():
        for path in [path for path in out.rglob("*") if path.is_file()]:
            path.write_bytes(before[path]) if path in before else path.unlink()
        fuse(steps)
        try:
            qe.fetch(out)
            break
        except Killed:
            fuse(None)
        records = qe.fetch(out)
        assert records.lazy[:, 0].tolist() == server.jobs[0].bits[0]["c1"][:, 1].tolist()
        assert not records.origin.notes
    assert steps >= 5 and len(server.jobs) == 1


def test_a_real_process_killed_while_its_request_is_unanswered(server, command, out):
    arguments = ["submit", "--device", "ibm_small", "--cycles", "2", "--shots", "20", "--out", str(out)]
    arguments += ["--shots-per-job", "10", "--yes"]
    program = (
        f"from tests.backends.ibm.guard import Guard; Guard().port = {server.port}\n"
        f"from qengine.cli import main; main({arguments!r})"
    )
    with subprocess.Popen([sys.executable, "-c", program], cwd=Path(__file__).parents[3]) as process:
        server.on_job = lambda job: process.kill()
        assert process.wait(timeout=300) != 0
    server.on_job = lambda job: None
    assert [(job.state, job.id) for job in Ledger.read(out).jobs] == [
        ("unconfirmed", None),
        ("not sent", None),
    ]
    assert len(server.jobs) == 1

    finished = command(*arguments, "--json")
    assert [job["id"] for job in json.loads(finished.out)["jobs"]] == [job.id for job in server.jobs]
    assert len(server.jobs) == 2 and "1 job of 10 shots" in finished.err


def test_the_intent_is_on_disk_when_the_request_arrives(server, submit, out):
    seen = []
    server.on_job = lambda job: seen.append(Ledger.read(out))
    submit()
    assert seen[0].jobs[0].state == "unconfirmed" and seen[0].job_tag(1) in server.jobs[0].payload["tags"]


def test_the_same_command_sends_nothing_and_asks_nothing(server, submit):
    assert submit().job_ids == submit(yes=False).job_ids
    assert len(server.jobs) == 1


def test_the_same_settings_in_another_folder_are_another_experiment(server, submit, tmp_path):
    assert submit().job_ids != submit(out=tmp_path / "again").job_ids
    assert len(server.live_jobs) == 2


@pytest.mark.parametrize(("errors", "made"), [(1, 2), (6, 5)], ids=["one 502", "only 502s"])
def test_duplicates_from_the_clients_retry_are_cancelled(server, submit, errors, made):
    """The sixth request within a minute makes no job."""
    server.fail("POST /jobs", 502, times=errors, after=True)
    (job,) = submit().jobs
    assert len(server.jobs) == made and [live.id for live in server.live_jobs] == [job.id]
    assert list(job.duplicates.values()) == ["cancelled"] * (made - 1)


def test_of_two_copies_the_one_that_has_started_is_kept(server, submit):
    server.fail("POST /jobs", 502, after=True)
    server.on_job = lambda job: server.jobs[0].state.update(status="Running")
    assert submit().job_ids == [server.jobs[0].id] == [job.id for job in server.live_jobs]


def test_a_duplicate_that_has_already_run_is_reported_and_not_counted(server, submit, out):
    server.fail("POST /jobs", 502, after=True)
    server.on_job = server.run
    submit()
    with pytest.warns(UserWarning, match=f"its copy {server.jobs[0].id} had run"):
        assert qe.fetch(out).shots == 30


def test_a_duplicate_that_is_listed_late_is_cancelled_by_status(server, submit, out):
    server.fail("POST /jobs", 502, after=True)
    server.on_job = lambda job: setattr(job, "unlisted", 1)
    submit()
    assert len(server.live_jobs) == 2
    assert qe.status(out).job_ids == [job.id for job in server.live_jobs]


def test_an_unconfirmed_job_that_is_listed_late_is_not_sent_again(server, submit):
    server.fail("POST /jobs", 504, after=True)
    server.fail("POST /jobs", 504, times=5)
    server.on_job = lambda job: setattr(job, "unlisted", 3)
    with pytest.raises(qe.RunError, match=r"server error.*run the same command again"):
        submit()
    assert submit().job_ids == [job.id for job in server.jobs] and len(server.jobs) == 1


def test_server_errors_that_made_no_job(server, submit, out):
    server.fail("POST /jobs", 500, times=6)
    with pytest.raises(qe.RunError, match="could not submit job 1 of 1"):
        submit()
    assert f"qengine resume {out}" in str(qe.status(out)) and not server.jobs
    assert submit().job_ids == [server.jobs[0].id]


def test_nothing_is_sent_again_while_the_jobs_cannot_be_listed(server, submit):
    server.fail("POST /jobs", 502, times=6, after=True)
    server.fail("GET /jobs", 503, times=12)
    for _ in range(2):
        with pytest.raises(qe.RunError, match="could not list the jobs"):
            submit()
    submit()
    assert (len(server.jobs), len(server.live_jobs)) == (5, 1)


def test_the_rate_limit_is_waited_out(server, submit, pauses):
    server.fail("POST /jobs", 429, times=2)
    assert submit().job_ids == [job.id for job in server.jobs] and sum(pauses.lengths) > 30


def test_jobs_are_found_in_their_own_instance(server, submit, monkeypatch):
    first = submit()
    other = INSTANCE.replace("first", "second")
    server.instances.append(other)
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", other)
    assert submit().job_ids == first.job_ids
    # The client would send a new job to the second instance, where no later search would look.
    with pytest.raises(qe.RunError, match=f"another IBM instance.*to {INSTANCE}"):
        submit(shots=40)
    assert len(server.jobs) == 1
    server.instances.remove(INSTANCE)
    with pytest.raises(qe.RunError, match="Use the account that submitted them"):
        submit(shots=50)


def test_a_second_submission_during_the_question_stops_the_first(server, submit, monkeypatch):
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("builtins.input", lambda: submit() and "y")
    with pytest.raises(qe.RunError, match="another command has just changed"):
        submit(yes=False)
    assert len(server.jobs) == 1


def test_a_second_writer_is_refused(submit, out, monkeypatch):
    submit()
    monkeypatch.setattr("qengine.backends.ibm.ledger.LOCK_SECONDS", 0)
    with Ledger.open(out), pytest.raises(qe.RunError, match="another command is using"):
        submit(shots=60)
