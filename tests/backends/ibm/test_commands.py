"""The commands, in the order in which a researcher types them."""

import json
import shutil

import pytest

pytest.importorskip("qiskit_ibm_runtime")

from tests.backends.ibm.server import FAILED

RUN = ["--device", "ibm_small", "--cycles", 5, "--shots", 200, "--yes"]


@pytest.fixture(autouse=True)
def _reports_without_pictures(monkeypatch):
    """These tests read a report's words. Its pictures take seconds, and are tested elsewhere."""
    monkeypatch.setattr("qengine.report.run.sections.section_blocks", lambda *_: [])


def test_submit_status_fetch_and_analyze_when_a_job_fails(server, command, out, monkeypatch):
    submitted = command("submit", *RUN, "--shots-per-job", 100, "--out", out)
    assert submitted.code == 0 and all(job.id in submitted.out for job in server.jobs)
    server.jobs[0].state = FAILED | {"reason": "<b>cold</b> lost"}
    server.work()
    status = json.loads(command("status", out, "--json").out)
    assert status["finished"] and [job["state"] for job in status["jobs"]] == ["failed", "done"]

    fetched = json.loads(command("fetch", out, "--json").out)
    assert (fetched["shots"], fetched["backend"], fetched["simulated"]) == (100, "ibm", False)
    report = (out / "report.html").read_text(encoding="utf-8")
    for words in ("only 100 of the 200 shots", "&lt;b&gt;cold"):
        assert words in report

    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    server.requests.clear()
    analyzed = json.loads(command("analyze", out, "--json").out)
    assert analyzed["p_value"] == fetched["p_value"] and set(fetched["notes"]) <= set(analyzed["notes"])
    assert not server.requests


def test_run_waits_and_its_folder_can_be_rebuilt(server, command, out, pauses):
    pauses.meanwhile = server.work
    ran = command("run", "--backend", "ibm", *RUN, "--out", out, "--json")
    assert ran.code == 0 and "Waiting for ibm_small: 1 job queued" in ran.err
    assert json.loads(ran.out)["shots"] == 200
    shutil.rmtree(out)
    assert command("fetch", out, "--job", server.jobs[0].id, "--wait", "--json").out == ran.out


def test_an_interrupted_wait_leaves_the_job_to_be_cancelled_and_retried(server, command, out, pauses):
    def interrupt():
        raise KeyboardInterrupt

    pauses.meanwhile = interrupt
    assert command("run", "--backend", "ibm", *RUN, "--out", out).code == 130
    assert len(server.live_jobs) == 1
    cancelled = command("cancel", out)
    assert cancelled.code == 0 and "was cancelled" in cancelled.out and not server.live_jobs
    assert command("submit", *RUN, "--out", out, "--retry").code == 0 and len(server.live_jobs) == 1
