"""Lanes and control runs through the real client, and their plans."""

import itertools

import numpy as np
import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from qengine.devices.snapshots import stored_snapshots
from tests.backends.ibm import chips
from tests.support import ENGINES, LAZY


@pytest.fixture(autouse=True)
def _wide(server, pauses, monkeypatch):
    server.chips["ibm_wide"] = chips.line("ibm_wide", [0.002 + 0.001 * n for n in range(10)])
    pauses.meanwhile = server.work
    for module in ("sweep", "probe.experiment"):
        monkeypatch.setattr(f"qengine.experiments.{module}.write_plots", lambda *_: None)


def as_measured(jobs, lanes, cycles, bit, circuit=0):
    """(shots, cycles), with the lanes of each execution in turn."""
    by_job = [
        [[job.bits[circuit][f"c{t + 1}"][:, 2 * k + bit] for t in range(cycles)] for k in lanes]
        for job in jobs
    ]
    return np.concatenate([np.transpose(bits, (2, 0, 1)).reshape(-1, cycles) for bits in by_job])


@pytest.mark.parametrize("kind", ENGINES)
def test_a_certain_record_comes_back_on_every_lane(server, submit, out, kind):
    submit(kind(p_jump=1, p_lazy=1), cycles=12, shots=6, device="ibm_wide", parallel=3)
    records = qe.fetch(out, wait=True)
    assert records.outcomes.tolist() == [[True, False] * 6] * 6 and records.lazy.all()
    assert records.lanes.tolist() == [0, 1, 2] * 2 and server.jobs[0].program.shots == 2


def test_every_bit_keeps_its_lane_its_job_and_its_cycle_and_a_surplus_is_not_paid_twice(server, submit, out):
    run = {"engine": qe.Engine(p_jump=0.5, p_lazy=0.5), "cycles": 11, "device": "ibm_wide", "parallel": 4}
    submit(**run, shots=22, shots_per_job=12)
    assert qe.fetch(out, wait=True).jobs.tolist() == [1] * 12 + [2] * 10
    submit(**run, shots=24)
    assert qe.fetch(out).shots == 24 and len(server.jobs) == 2
    submit(**run, shots=29)
    for records in (qe.fetch(out, wait=True), qe.load(out)):
        assert np.array_equal(records.outcomes, as_measured(server.jobs, range(4), 11, 0)[:29])
        assert np.array_equal(records.lazy, as_measured(server.jobs, range(4), 11, 1)[:29])
        assert records.lanes.tolist() == [n % 4 for n in range(29)] and not records.origin.notes
    for other in (None, 3):
        with pytest.raises(qe.InputError, match=f"parallel is 4 there and {other} here"):
            submit(**run | {"parallel": other}, shots=29)


@pytest.mark.parametrize(("name", "kind"), list(zip(stored_snapshots(), itertools.cycle(ENGINES))))
def test_the_whole_chip_of_each_shipped_device_runs_the_circuit(server, submit, out, name, kind):
    server.chips[name] = chips.snapshot(name.removeprefix("ibm_"))
    submit(kind(p_jump=1, p_lazy=1), cycles=2, shots=100, device=name, parallel="max")
    (circuit,) = server.jobs[0].circuits
    measuring = [
        flag for flag, _ in itertools.groupby(step.name.startswith("measure") for step in circuit.data)
    ]
    assert sum(measuring) == 2  # one moment of measurement in each cycle
    assert ("measure_2" in circuit.count_ops()) == server.chips[name].supports("measure_2", [0])
    records = qe.fetch(out, wait=True)
    assert records.outcomes.tolist() == [[True, False]] * 100 and len(set(records.lanes)) >= 15


@pytest.mark.parametrize("parallel", [None, 3])
def test_a_control_run_shares_the_job_the_lanes_and_the_pulses(server, submit, out, tmp_path, parallel):
    submit(qe.Engine(p_jump=0.4, p_lazy=0.5), shots=120, device="ibm_wide", parallel=parallel, control=True)
    records, (job,) = qe.fetch(out, wait=True), server.jobs
    pulses = [
        {name: n for name, n in circuit.count_ops().items() if name != "rz"} for circuit in job.circuits
    ]
    assert len(pulses) == 5 and all(one == pulses[0] for one in pulses)
    assert 5 * job.program.shots * (parallel or 1) == 150
    for found in (records, qe.load(out), qe.fetch(tmp_path / "new", job=job.id)):
        idle = found.control
        assert (found.shots, idle.shots, idle.engine.theta) == (120, 30, 0)
        assert found.outcomes.any() and not idle.outcomes.any() and idle.lazy.any()
        assert np.bincount(idle.lanes).tolist() == (np.bincount(found.lanes) // 4).tolist()


def test_a_sweep_moves_its_points_round_the_lanes(server, out):
    where = {"backend": "ibm", "device": "ibm_wide", "out": out, "yes": True}
    found = qe.sweep(p_jump=[0, 1], p_lazy=[0, 1], cycles=2, shots=12, parallel=4, **where)
    assert [len(job.circuits) for job in server.jobs] == [4] and server.jobs[0].program.shots == 3
    for point in found.table.itertuples():
        records = qe.load(out / point.folder)
        assert np.bincount(records.lanes).tolist() == [3] * 4
        assert (records.lazy == point.p_lazy).all() and (records.outcomes[:, 0] == point.p_jump).all()


def test_a_probe_runs_on_all_lanes(server, out):
    probe = qe.probe_energy(LAZY, 2, 900, device="ibm_wide", backend="ibm", parallel=3, out=out, yes=True)
    assert (probe.shots, server.jobs[0].program.shots, probe.counts["excited"].excited) == (900, 300, 900)
    assert abs(probe.work.value - qe.theory.mean_step(LAZY, 2)) < 4 * probe.work.stderr


def test_the_whole_chip_needs_a_fortieth_of_the_time_and_a_plain_plan_says_so():
    size = {"cycles": 50, "shots": 10**6, "device": "ibm_kingston"}
    plain, wide = qe.plan(LAZY, **size), qe.plan(LAZY, **size, parallel="max")
    assert wide.qpu_seconds <= 9 < plain.qpu_seconds / 40
    assert (plain.parallel_lanes, plain.parallel_seconds) == (wide.lanes, wide.qpu_seconds)
    assert f"with --parallel {wide.lanes}" in str(plain) and "an estimate for" in str(wide.details())


def test_the_plan_counts_the_control_and_its_estimate_is_that_of_the_whole_circuit(server, submit):
    from qengine.backends.ibm.billing import execution_seconds

    server.chips["ibm_fez"] = chips.snapshot("fez")
    size = {"cycles": 7, "shots": 8000, "device": "ibm_fez", "parallel": 2}
    alone, both = qe.plan(LAZY, **size), qe.plan(LAZY, **size, control=True)
    executing = [sum(job.estimated_seconds - 1.7 for job in plan.jobs) for plan in (alone, both)]
    assert both.control_shots == 2000 and executing[1] == pytest.approx(1.25 * executing[0])
    submit(**size)
    whole = execution_seconds(server.jobs[0].circuits[0], alone.device)
    assert executing[0] == pytest.approx(4000 * whole, rel=1e-4)


def test_too_many_lanes_or_cycles_are_refused_with_the_size_that_fits():
    def plan(cycles, parallel):
        return qe.plan(LAZY, cycles=cycles, shots=1, device="ibm_kingston", parallel=parallel)

    with pytest.raises(qe.InputError, match=r"parallel must be at most 7\d"):
        plan(5, 100)
    with pytest.raises(qe.InputError, match=r"at most 231 .* 40 lanes.*300 cycles with --parallel 23"):
        plan(300, 40)
    assert not plan(300, 23).notes
    with pytest.warns(UserWarning, match="100% of a job's capacity.*up to 80%, would leave a margin"):
        assert plan(231, 40).max_cycles == 231 and plan(300, 30).max_cycles == 300


def test_a_plain_run_is_warned_where_two_broadcasts_a_cycle_would_not_fit(recwarn):
    size = {"shots": 1, "device": "ibm_fez", "qubits": [0, 1]}
    assert (
        not qe.plan(LAZY, cycles=1072, **size).notes
        and not qe.plan(LAZY, cycles=1700, parallel=1, **size).notes
    )
    assert not recwarn
    with pytest.warns(UserWarning, match="only about 1,072 cycles"):
        qe.plan(LAZY, cycles=1073, **size)


def test_the_whole_chip_fills_under_half_a_job_by_the_servers_count_and_every_bit_finds_its_place(
    server, submit, out
):
    """benchmarks/pilot.py sends all 50 cycles."""
    server.chips["ibm_kingston"] = chips.snapshot("kingston")
    size = {"cycles": 4, "shots": 1, "device": "ibm_kingston", "parallel": "max"}
    engine = qe.Engine(p_jump=1, p_lazy=1)
    plan = qe.plan(engine, **size)
    submit(engine, **size | {"shots": plan.lanes})
    (circuit,) = server.jobs[0].circuits
    assert plan.lanes >= 60 and chips.broadcasts(circuit) == [2 * plan.lanes] * 4
    assert plan.max_cycles >= 2 * 50 and plan.max_cycles == int(4 / chips.memory_used([circuit]))
    # The record is certain, and alike on all lanes but those whose qubit or ancilla reads the opposite.
    inverted = [3, 31, 58]
    server.chips["ibm_kingston"].misreads = {plan.device.lanes[k][0]: (1, 1) for k in inverted}
    records = qe.fetch(out, wait=True)
    assert records.lanes.tolist() == list(range(plan.lanes)) and records.lazy.all()
    assert records.outcomes.tolist() == [[k not in inverted, k in inverted] * 2 for k in range(plan.lanes)]


def test_a_register_for_each_lane_is_too_much_for_the_server_and_for_our_count(server, submit, monkeypatch):
    from qengine.backends.ibm import building
    from qengine.devices.chip_circuit import side_by_side

    run = {"cycles": 10, "shots": 4, "device": "ibm_wide", "parallel": 4}
    shared = qe.plan(LAZY, **run | {"device": "ibm_fez"})
    monkeypatch.setattr(
        building, "side_by_side", lambda circuits, device, **_: side_by_side(circuits, device)
    )
    monkeypatch.setattr(building.CircuitBuilder, "period", lambda *_: None)
    assert (shared.max_cycles, qe.plan(LAZY, **run | {"device": "ibm_fez"}).max_cycles) == (1311, 536)
    submit(**run)
    server.memory = 10 / 1311
    server.work()
    assert chips.broadcasts(server.jobs[0].circuits[0]) == [2] * 40
    assert server.jobs[0].state["reason_code"] == 6073


@pytest.mark.parametrize(
    "what", [{"cycles": 4, "control": True}, {"probe": [2, 3]}, {"cycles": 4, "sweep": {"p_lazy": [0, 1]}}]
)
@pytest.mark.parametrize("parallel", [None, 3])
def test_we_and_the_server_count_the_same_broadcasts(server, submit, what, parallel):
    from qengine.backends.ibm.limits import Load

    submit(**{"cycles": None} | what, device="ibm_wide", parallel=parallel)
    circuits = server.jobs[0].circuits
    ours = sum(Load.of(circuit, 0).broadcasts for circuit in circuits)
    assert 0 < float(ours) == pytest.approx(chips.memory_used(circuits), abs=1e-8)


def test_circuits_share_a_job_only_up_to_a_stated_margin():
    size = {"shots": 65, "device": "ibm_kingston", "parallel": "max", "control": True}
    tight, roomy = (qe.plan(LAZY, cycles=cycles, **size) for cycles in (29, 23))
    assert 0.9 < 5 * 29 / tight.max_cycles < 1 and "share a job up to 80%" in str(tight)
    assert [len(job.circuits) for job in tight.jobs] == [4, 1] and len(roomy.jobs) == 1
