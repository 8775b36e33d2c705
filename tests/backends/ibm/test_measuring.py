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


@pytest.mark.parametrize("parallel", [None, 2])
def test_a_twirled_run_is_decoded_with_its_control_and_its_readings(server, submit, out, tmp_path, parallel):
    engine = qe.Engine(p_jump=0.1, p_lazy=0.2)
    where = {"device": "ibm_wide", "parallel": parallel}
    submit(engine, cycles=5, shots=400, twirl=True, control=True, measure_work=0.5, **where)
    run = qe.fetch(out, wait=True)
    assert run.engine == engine.with_twirling()
    assert run.outcomes.mean(axis=0).max() < 0.2
    assert run.control.outcomes.mean(axis=0).max() < 0.06
    assert abs(run.measured_work.value - qe.theory.mean_work(engine, 5)) < 3.5 * run.measured_work.stderr < 3
    assert qe.compare(run, device=run.origin.device).consistent
    rebuilt = qe.fetch(tmp_path / "new", job=server.jobs[0].id)
    assert (rebuilt.outcomes == run.outcomes).all()
    assert rebuilt.measured_work == run.measured_work
    # Its raw bits are decoded for a pilot too, or every qubit would look broken.
    assert not qe.plan(
        engine, shots=100, pilot=out, **where | {"device": run.origin.device}
    ).device.pilot.left_out


def test_a_twirled_blind_point_runs_beside_lazy_ones(out):
    where = {"backend": "ibm", "device": "ibm_wide", "out": out, "yes": True, "parallel": 2}
    sweep = qe.sweep(p_jump=0.3, p_lazy=[0.5, 1], cycles=4, shots=300, twirl=True, measure_work=1, **where)
    assert sweep.consistent
    assert [run.lazy.all() for run in sweep.runs] == [False, True]
    assert (
        abs(sweep.table.measured_work - sweep.table.mean_work) < 3.5 * sweep.table.measured_work_stderr
    ).all()


@pytest.mark.parametrize("parallel", [None, 8])
@pytest.mark.parametrize("p_lazy", [0.7, 1])
def test_twirling_takes_no_more_qpu_time(parallel, p_lazy):
    size = {"cycles": 21, "shots": 10**6, "device": "ibm_kingston", "control": True, "measure_work": True}
    engine = qe.Engine(p_jump=0.2, p_lazy=p_lazy)
    plain, twirled = (qe.plan(engine, **size, parallel=parallel, twirl=twirl) for twirl in (False, True))
    assert twirled.engine.twirled
    assert twirled.qpu_seconds <= plain.qpu_seconds
    assert len(twirled.jobs) == len(plain.jobs)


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
