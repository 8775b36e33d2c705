"""Experiments that consist of others, through the real client."""

import shutil

import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from qengine.backends.request import Request
from qengine.experiments.driver import Driver
from qengine.experiments.plan import plan_of
from tests.backends.ibm import chips
from tests.experiments.campaign import Campaign


@pytest.fixture(autouse=True)
def _wide(server, pauses, monkeypatch):
    server.chips["ibm_wide"] = chips.line("ibm_wide", [0.002 + 0.001 * n for n in range(10)])
    pauses.meanwhile = server.work
    monkeypatch.setattr("qengine.experiments.sweep.write_plots", lambda *_: None)


def test_parts_on_different_lanes_are_paid_once_and_share_jobs_where_they_can(server, out):
    def run(shots):
        return Driver(Campaign.of(shots), Request("ibm", "ibm_wide", out=out, yes=True)).run()

    assert len(plan_of(Campaign.of(24), Request("ibm", "ibm_fez")).jobs) == 2
    run(24)
    assert sorted((job.program.shots, len(job.circuits)) for job in server.jobs) == [(4, 5), (12, 2)]
    grown = run(26)  # both parts need one more execution
    assert [(job.program.shots, len(job.circuits)) for job in server.jobs[2:]] == [(1, 7)]
    assert (grown["clock"].shots, set(grown["clock"].lanes)) == (52, {0, 1, 2})
    assert [point.lazy.mean() for point in grown["curve"].runs] == [0, 1]
    assert qe.fetch(out / "curve" / "p_jump-0.2_p_lazy-1").shots == 26
    assert qe.fetch(out / "curve").table.shots.tolist() == [26, 26] and len(server.jobs) == 3


def test_a_point_is_fetched_with_its_control_and_its_measured_work(server, submit, out):
    options = {"control": True, "measure_work": 1, "parallel": 2, "device": "ibm_wide"}
    submit(sweep={"p_lazy": [0, 0.5]}, cycles=3, shots=200, **options)
    sweep = qe.fetch(out, wait=True)
    point = qe.fetch(out / sweep.table.folder[1])
    assert (point.control.shots, point.measurement.shots) == (50, 200)
    assert point.measured_work.value == sweep.table.measured_work[1]
    assert (point.lanes == 0).sum() == 100


def test_the_control_of_other_jobs_is_refused_until_it_is_moved_away(server, submit, out, tmp_path):
    for folder in (out, tmp_path / "other"):
        submit(cycles=2, shots=8, control=True, out=folder)
        qe.fetch(folder, wait=True)
    shutil.rmtree(out / "control")
    shutil.copytree(tmp_path / "other" / "control", out / "control")
    with pytest.warns(UserWarning, match="come from other jobs"):
        assert qe.load(out).control is None
    for attempt in (lambda: qe.fetch(out), lambda: submit(cycles=2, shots=16, control=True)):
        with pytest.raises(qe.InputError, match="come from other jobs"):
            attempt()
    shutil.rmtree(out / "control")
    assert qe.fetch(out).control.shots == 2 and len(server.jobs) == 2
