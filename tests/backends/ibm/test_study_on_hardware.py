"""A small study goes through IBM's client, survives a kill and a failed job, and pays for nothing twice."""

import json
import math

import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from tests.backends.ibm import chips
from tests.backends.ibm.studies import Killed, short_parts
from tests.release.cases import no_pictures

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STUDY = ["submit", "study", "--device", "ibm_small", "--only", "trajectories,first-passage", "--yes"]


@pytest.fixture(autouse=True)
def _short_shots(server):
    with short_parts(server), no_pictures():
        yield


def test_a_study_with_a_kill_and_a_failed_job(server, command, out, pauses, monkeypatch):
    from qiskit_ibm_runtime.api.session import RetrySession

    server.chips["ibm_small"] = chips.line("ibm_small", [0.002, 0.003, 0.004, 0.005])
    submission = [*STUDY, "--budget", "9s", "--shots-per-job", "200", "--rep-delay", "400us", "--out", out]
    request = RetrySession.request

    def die_once_a_job_has_arrived(session, *arguments, **keywords):
        reply = request(session, *arguments, **keywords)
        if server.jobs:
            raise Killed
        return reply

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(RetrySession, "request", die_once_a_job_has_arrived)
        command(*submission)
    assert len(server.jobs) == 1
    status = json.loads(command(*submission, "--json").out)
    jobs = list(server.jobs)
    assert [job["id"] for job in status["jobs"]] == [job.id for job in jobs] and len(jobs) > 1

    jobs[-1].state = {"status": "Failed", "reason": "Temporary internal error", "reason_code": 9707}
    pauses.meanwhile = server.work
    partial = json.loads(command("fetch", out, "--wait", "--json").out)
    assert not partial["simulated"] and any(jobs[-1].id in note for note in partial["notes"])
    assert (out / "figures" / "trajectories.csv").exists()
    assert command(*submission).code == 0 and server.jobs == jobs

    assert command(*submission, "--retry").code == 0 and len(server.jobs) == len(jobs) + 1
    study = qe.fetch(out, wait=True)
    assert study.missing == [] and len({run.shots for run in study.parts["work"].runs}) == 1
    billed = sum(math.ceil(job.seconds) for job in server.jobs)
    assert billed <= 9
    methods = (out / "methods.md").read_text("utf-8")
    assert (
        f"IBM billed {billed} s" in methods and server.jobs[-1].id in methods and chips.DATE[:10] in methods
    )
    assert "simulated" not in methods + (out / "figures" / "trajectories.txt").read_text("utf-8")

    shots = study.parts["work"].runs[0].shots
    assert command(*STUDY, "--budget", "14s", "--shots-per-job", "200", "--out", out).code == 0
    assert qe.fetch(out, wait=True).parts["work"].runs[0].shots > shots
    assert sum(math.ceil(job.seconds) for job in server.jobs) <= 14
