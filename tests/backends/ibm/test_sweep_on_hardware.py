"""A sweep through the real client."""

import json

import pytest

import qengine as qe
from qengine.backends import consent
from qengine.experiments import sweep as sweep_result
from tests.backends.ibm.server import FAILED


@pytest.fixture(autouse=True)
def _quick(server, pauses, monkeypatch):
    pauses.meanwhile = server.work
    monkeypatch.setattr(sweep_result, "write_plots", lambda *_: None)


@pytest.fixture
def a_job_for_each_point(monkeypatch):
    monkeypatch.setattr("qengine.backends.ibm.limits._BROADCASTS", {1: 5, 60: 4})


@pytest.fixture
def sweep(out):
    def sweep(**changes):
        usual = {"p_lazy": [0, 1], "cycles": 3, "shots": 30, "device": "ibm_small", "out": out, "yes": True}
        return qe.sweep(backend="ibm", **usual | changes)

    return sweep


def test_the_whole_sweep_is_estimated_and_confirmed_once(server, command, out, monkeypatch):
    answers = ["no", "yes"]
    monkeypatch.setattr(consent, "_read_answer", lambda *arguments: answers.pop(0))
    arguments = ["sweep", "--p-lazy", "0,1", "--cycles", 3, "--shots", 30, "--backend", "ibm", "--out", out]
    declined = command(*arguments, "--device", "ibm_small")
    assert (
        declined.code == 1
        and "1 job with 2 circuits × 30 shots" in declined.err
        and not server.jobs
        and not out.exists()
    )
    done = command(*arguments, "--device", "ibm_small", "--json")
    assert (
        not answers and done.err.count("capped at") == 1 and [len(job.circuits) for job in server.jobs] == [2]
    )
    result = json.loads(done.out)
    assert (result["simulated"], result["seed"], result["consistent"]) == (False, None, True)
    assert [qe.load(out / point["folder"]).lazy.mean() for point in result["points"]] == [0, 1]
    assert all(point["first_passage_device"] for point in result["points"])


def test_a_sweep_cut_short_pays_for_no_point_twice_and_is_later_read_with_no_account(
    server, sweep, out, a_job_for_each_point
):
    server.on_job = lambda job: server.fail("POST /jobs", 400)
    with pytest.raises(qe.RunError):
        sweep()
    assert len(server.jobs) == 1
    server.on_job = lambda job: None
    found = sweep()
    assert len(server.jobs) == 2 and not found.notes
    asked = len(server.requests)
    assert sweep(yes=False).table.equals(found.table) and qe.Sweep.load(out).table.equals(found.table)
    for other in ({"p_lazy": [0, 0.5, 1]}, {"device": "ibm_plain"}, {"shots": 20}, {"qubits": [0, 1]}):
        with pytest.raises(qe.InputError, match="use another folder"):
            sweep(**other)
    assert len(server.requests) == asked
    assert sweep(shots=40).table.shots.tolist() == [40, 40]
    assert [job.program.shots for job in server.jobs] == [30, 30, 10, 10]


def test_a_failed_point_is_named_and_can_be_sent_again(server, sweep, out, a_job_for_each_point):
    server.on_job = lambda job: len(server.jobs) == 1 and setattr(job, "state", FAILED)
    with pytest.warns(UserWarning):
        found = sweep()
    assert found.table.p_lazy.tolist() == [1]
    assert f"qengine resume {out} --retry" in found.notes[1] and "p_jump-0.2_p_lazy-0." in found.notes[2]
    assert sweep(retry=True).table.p_lazy.tolist() == [0, 1] and len(server.jobs) == 3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"cycles": 4000}, "cycles must be at most"),
        ({"p_lazy": [n / 210 for n in range(210)], "cycles": 2100}, "200 jobs"),
    ],
)
def test_what_hardware_cannot_run_is_refused_before_any_login(server, sweep, out, changes, words):
    with pytest.raises(qe.InputError, match=words):
        sweep(**changes)
    assert not server.requests and not out.exists()


def test_a_sweep_is_watched_and_cancelled_as_a_whole(server, sweep, pauses, out, a_job_for_each_point):
    def close_the_laptop():
        raise KeyboardInterrupt

    pauses.meanwhile = close_the_laptop
    with pytest.raises(KeyboardInterrupt):
        sweep()
    waiting = qe.status(out)
    assert (len(waiting.job_ids), waiting.finished) == (2, False)
    assert f"qengine fetch {out}" in waiting.notes[-1]
    with pytest.raises(qe.RunError, match="Fetch again later"):
        qe.fetch(out)
    assert [job.state for job in qe.cancel(out).jobs] == ["cancelled"] * 2
    assert f"qengine resume {out} --retry" in qe.status(out).notes[0]


def test_a_sweep_is_submitted_today_and_fetched_next_week(server, command, out, tmp_path):
    grid = ["--p-lazy", "0:1:3", "--cycles", 3, "--shots", 30, "--device", "ibm_small"]
    assert command("submit", "sweep", *grid, "--out", out, "--yes").code == 0 and len(server.jobs) == 1
    server.work()
    fetched = json.loads(command("fetch", out, "--json").out)
    assert [point["p_lazy"] for point in fetched["points"]] == [0, 0.5, 1]
    assert json.loads(command("analyze", out, "--json").out) == fetched
    point = out / fetched["points"][2]["folder"]
    assert qe.fetch(point).lazy.all() and qe.status(point).finished
    rebuilt = qe.fetch(tmp_path / "new", job=server.jobs[0].id)
    assert rebuilt.table.equals(qe.Sweep.load(out).table)
