"""A sweep through the real client."""

import json

import pytest

import qengine as qe
from qengine.experiments import hardware_confirm, sweep_result
from qengine.experiments.sweep import Sweep
from tests.backends.ibm.server import FAILED


@pytest.fixture(autouse=True)
def _quick(server, pauses, monkeypatch):
    pauses.meanwhile = server.work
    monkeypatch.setattr(sweep_result, "_PLOTS", ())


@pytest.fixture
def sweep(out):
    def sweep(**changes):
        usual = {"p_lazy": [0, 1], "cycles": 3, "shots": 30, "device": "ibm_small", "out": out, "yes": True}
        return qe.sweep(backend="ibm", **usual | changes)

    return sweep


def test_the_whole_sweep_is_estimated_and_confirmed_once(server, command, out, monkeypatch):
    answers = ["no", "yes"]
    monkeypatch.setattr(hardware_confirm, "_ask", lambda *arguments: answers.pop(0))
    arguments = ["sweep", "--p-lazy", "0,1", "--cycles", 3, "--shots", 30, "--backend", "ibm", "--out", out]
    declined = command(*arguments, "--device", "ibm_small")
    assert (
        declined.code == 1 and "2 jobs of 30 shots" in declined.err and not server.jobs and not out.exists()
    )
    done = command(*arguments, "--device", "ibm_small", "--json")
    assert not answers and done.err.count("capped at") == 1 and len(server.batches) == 1
    result = json.loads(done.out)
    assert (result["simulated"], result["seed"], result["consistent"]) == (False, None, True)
    assert [qe.load(out / point["folder"]).lazy.mean() for point in result["points"]] == [0, 1]
    assert all(point["first_passage_device"] for point in result["points"])


def test_a_sweep_cut_short_pays_for_no_point_twice_and_is_later_read_with_no_account(server, sweep, out):
    server.on_job = lambda job: server.fail("POST /jobs", 400)
    with pytest.raises(qe.RunError):
        sweep()
    assert len(server.jobs) == 1
    server.on_job = lambda job: None
    found = sweep()
    assert len(server.jobs) == 2 and not found.notes
    asked = len(server.requests)
    assert sweep(yes=False).table.equals(found.table) and Sweep.load(out).table.equals(found.table)
    for other in ({"p_lazy": [0, 0.5, 1]}, {"device": "ibm_plain"}, {"shots": 20}, {"qubits": [0, 1]}):
        with pytest.raises(qe.InputError, match="use another folder"):
            sweep(**other)
    assert len(server.requests) == asked
    assert sweep(shots=40).table.shots.tolist() == [40, 40]
    assert [job.program.shots for job in server.jobs] == [30, 30, 10, 10]


def test_a_failed_point_is_named_and_can_be_sent_again(server, sweep):
    server.on_job = lambda job: len(server.jobs) == 1 and setattr(job, "state", FAILED)
    with pytest.warns(UserWarning, match=r"p_lazy-0 has no results.*'qengine sweep' with --retry"):
        assert sweep().table.p_lazy.tolist() == [1]
    assert sweep(retry=True).table.p_lazy.tolist() == [0, 1] and len(server.jobs) == 3


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"cycles": 4000}, "cycles must be at most"), ({"p_lazy": [n / 200 for n in range(201)]}, "200 points")],
)
def test_what_hardware_cannot_run_is_refused_before_any_login(server, sweep, out, changes, words):
    with pytest.raises(qe.InputError, match=words):
        sweep(**changes)
    assert not server.requests and not out.exists()


def test_a_sweep_is_watched_and_cancelled_as_a_whole(server, sweep, pauses, out):
    def close_the_laptop():
        raise KeyboardInterrupt

    pauses.meanwhile = close_the_laptop
    with pytest.raises(KeyboardInterrupt):
        sweep()
    waiting = qe.status(out)
    assert (len(waiting.job_ids), waiting.finished) == (2, False)
    assert "the same qengine sweep command" in waiting.notes[-1]
    with pytest.raises(qe.InputError, match="holds a sweep"):
        qe.fetch(out)
    assert [job.state for job in qe.cancel(out).jobs] == ["cancelled"] * 2
    assert "'qengine sweep' with --retry" in qe.status(out).notes[0]
