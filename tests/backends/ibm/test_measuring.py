"""The shots that measure the work, through the real client."""

import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from tests.backends.ibm import chips


@pytest.fixture(autouse=True)
def _wide(server, pauses, monkeypatch):
    server.chips["ibm_wide"] = chips.line("ibm_wide", [0.002 + 0.001 * n for n in range(10)])
    pauses.meanwhile = server.work
    monkeypatch.setattr("qengine.experiments.sweep.write_plots", lambda *_: None)


@pytest.mark.parametrize(
    ("kind", "parallel"), [(qe.Engine, None), (qe.ExtractFirstEngine, 2), (qe.TwoQubitEngine, 2)]
)
def test_the_work_is_measured_fetched_and_rebuilt(server, submit, out, tmp_path, kind, parallel):
    engine = kind(p_jump=0.4, p_lazy=0.2)
    submit(engine, cycles=4, shots=400, device="ibm_wide", parallel=parallel, measure_work=0.5)
    work = qe.fetch(out, wait=True).measured_work
    assert abs(work.value - qe.theory.mean_work(engine, 4)) < 3.5 * work.stderr < work.value
    for found in (qe.load(out), qe.fetch(tmp_path / "new", job=server.jobs[0].id)):
        assert (found.measured_work, found.measurement.shots) == (work, 200)


def test_points_of_different_periods_are_measured_side_by_side(out):
    where = {"backend": "ibm", "device": "ibm_wide", "out": out, "yes": True, "parallel": 2}
    table = qe.sweep(
        qe.PeriodicEngine, p_jump=0.4, p_lazy=[0, 2 / 3], cycles=3, shots=300, measure_work=1, **where
    ).table
    assert (abs(table.measured_work - table.mean_work) < 3.5 * table.measured_work_stderr).all()
    assert (table.measured_work_stderr < 0.3).all()


def test_on_a_whole_chip_the_readings_cost_one_job_and_at_most_five_seconds():
    size = {"cycles": 50, "shots": 10**6, "device": "ibm_kingston", "parallel": "max"}
    engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    plain, measuring = qe.plan(engine, **size), qe.plan(engine, **size, measure_work=True)
    assert len(measuring.jobs) == len(plain.jobs) + 1
    assert measuring.qpu_seconds <= plain.qpu_seconds + 5
