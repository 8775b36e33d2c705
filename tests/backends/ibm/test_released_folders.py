"""Jobs that the release sent are still fetched, and their folders still grow."""

import json
import shutil

import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from tests.backends.ibm.server import Job
from tests.release import cases, surface
from tests.release.frozen import FOLDER, broken_members, frozen


@pytest.fixture
def released(server, out, pauses, monkeypatch):
    """Copies a frozen folder to `out`, and gives the server its finished jobs."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **keywords: None)
    pauses.meanwhile = server.work

    def released(name, state):
        server.jobs += [Job(**job) for job in frozen(f"ibm-{name}-jobs")]
        server.requests += ["earlier"] * 1000  # the server numbers new jobs by its requests
        shutil.copytree(FOLDER / f"ibm-{name}-{state}", out)
        return frozen("folders")[f"ibm-{name}"]["stored"]

    return released


@pytest.mark.parametrize("name", cases.HARDWARE)
def test_pending_jobs_are_fetched_by_the_same_call_and_not_paid_again(server, released, out, name):
    expected, sent = released(name, "pending"), len(server.jobs)
    assert [job.state for job in qe.status(out).jobs] == ["done"] * sent
    assert cases.content(cases.HARDWARE[name](out=out, shots=cases.STORED)) == expected
    assert cases.content(cases.opened(name, out)) == expected and len(server.jobs) == sent


@pytest.mark.parametrize("state", ["pending", "fetched"])
@pytest.mark.parametrize("name", cases.HARDWARE)
def test_more_shots_pay_only_for_the_rest(server, released, out, name, state):
    released(name, state)
    sent = len(server.jobs)
    grown = cases.HARDWARE[name](out=out, shots=cases.GROWN)
    assert {job.program.shots for job in server.jobs[sent:]} == {cases.GROWN - cases.STORED}
    assert set(grown.table["shots"] if name == "sweep" else [grown.shots]) == {cases.GROWN}


@pytest.mark.parametrize("name", cases.HARDWARE)
def test_fetch_serves_each_kind(released, out, name):
    expected = released(name, "pending")
    assert cases.content(qe.fetch(out)) == expected


def test_a_lost_run_is_rebuilt_from_its_job(server, released, tmp_path):
    expected = released("run", "pending")
    assert cases.content(qe.fetch(tmp_path / "new", job=server.jobs[0].id)) == expected


def test_the_status_and_the_json_of_the_commands(server, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    server.on_job = server.run
    for line in surface.HARDWARE_COMMANDS:
        printed = json.loads(command(*line.split(), "--json").out)
        assert set(frozen("json")[line]) - surface.key_paths(printed) == set()
    status = qe.status("sent")
    for name, thing in (("Status", status), ("Job", status.jobs[0])):
        assert broken_members(frozen("members")[name], surface.members(thing)) == []
