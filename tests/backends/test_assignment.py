"""Which task runs on which lane, and lanes and control runs on the simulators."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qengine as qe
from qengine.backends.assignment import assign_lanes, executions, lanes_of_task
from qengine.experiments.run import RunExperiment
from qengine.experiments.sweep import SweepExperiment
from qengine.model.prediction import instrument_of
from tests.support import LAZY, UNLIKELY, symbols, whole_record_p_value


def assignment_of(experiment, lanes):
    tasks = experiment.tasks()
    return tasks, assign_lanes(tasks, [lanes] * len(tasks))


def grid(angles, lazinesses, **options):
    values = {"p_jump": np.linspace(0.1, 0.5, angles), "p_lazy": np.linspace(0, 0.9, lazinesses)}
    return SweepExperiment.of(LAZY, 20, 1000, **values, **options)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(points=st.integers(1, 40), lanes=st.integers(1, 70))
def test_every_point_of_a_stored_sweep_moves_over_lanes_and_all_get_about_as_many(points, lanes):
    _, seats = assignment_of(replace(grid(1, points), layout_version=1), lanes)
    visited = [lanes_of_task(seats, point) for point in range(points)]
    assert all(len(set(own)) == len(own) >= min(lanes, 7) for own in visited)
    assert max(map(len, visited)) - min(map(len, visited)) <= 1


@settings(derandomize=True, deadline=None, max_examples=15)
@given(angles=st.integers(1, 6), lazinesses=st.integers(1, 4), lanes=st.integers(1, 70))
def test_all_tasks_of_a_curve_use_the_same_lanes_equally(angles, lazinesses, lanes):
    tasks, seats = assignment_of(grid(angles, lazinesses, control=True, measure_work=True), lanes)
    counts = executions(seats, [task.shots for task in tasks])
    lanes_of_curves = defaultdict(set)
    for index, task in enumerate(tasks):
        shots_by_lane = Counter()
        for circuit, count in zip(seats, counts, strict=True):
            shots_by_lane.update({lane: count for lane, other in enumerate(circuit) if other == index})
        assert len(set(shots_by_lane.values())) == 1 and len(shots_by_lane) >= min(lanes, 8)
        assert task.shots <= shots_by_lane.total() < 1.13 * task.shots + 2 * lanes
        curve = task.name.partition("_p_lazy")[0] if lazinesses > 1 else "along the angle"
        lanes_of_curves[curve].add(frozenset(shots_by_lane))
    assert all(len(sets) == 1 for sets in lanes_of_curves.values())


def test_only_equally_long_shots_share_a_circuit():
    clock = qe.PeriodicEngine(p_jump=0.2, p_lazy=0)
    tasks, seats = assignment_of(SweepExperiment.of(clock, 5, 100, None, [0.1, 0.2], [0, 0.75], 1), 20)
    assert len({task.cycles for task in tasks}) == 3
    assert all(len({tasks[index].cycles for index in circuit}) == 1 for circuit in seats)


@pytest.mark.parametrize("lanes", [1, 2, 5, 10, 63])
def test_each_lane_runs_the_control_once_in_five(lanes):
    _, seats = assignment_of(RunExperiment.of(LAZY, 1, 4, control=True), lanes)
    assert [Counter(lane) for lane in zip(*seats, strict=True)] == [{0: 4, 1: 1}] * lanes


@pytest.mark.parametrize(("backend", "shots"), [("aer", 9000), ("fast", 90_000)])
def test_each_lane_has_the_noise_of_its_own_qubits(backend, shots):
    device = qe.load_device("ibm_kingston")
    worst = max(device.calibration.qubits, key=lambda qubit: device.calibration.qubits[qubit].misread % 0.3)
    records = qe.run(LAZY, 3, shots, 1, backend, device, qubits=[21, 148, worst, 109], parallel=2)
    laws = [
        instrument_of(qe.predict(LAZY, 3, records.origin.device.lane(k))).record_probabilities(3)
        for k in (0, 1)
    ]
    for lane in (0, 1):
        own = records[records.lanes == lane]
        assert whole_record_p_value(own, laws[lane]) > UNLIKELY > whole_record_p_value(own, laws[1 - lane])


@pytest.mark.parametrize("backend", ["aer", "fast"])
def test_lanes_and_their_control_do_not_depend_on_batches_and_grow_in_a_folder(tmp_path, backend):
    def run(shots, **more):
        return qe.run(LAZY, 20, shots, 1, backend, "example_chip", parallel=3, control=True, **more)

    whole = run(50)
    run(22, out=tmp_path, batch_shots=7)
    for found in (run(50, out=tmp_path, batch_shots=20), qe.load(tmp_path)):
        for mine, theirs in ((found, whole), (found.control, whole.control)):
            assert np.array_equal(symbols(mine), symbols(theirs))
            assert mine.lanes.tolist() == [shot % 3 for shot in range(mine.shots)]
    assert (whole.control.shots, whole.control.engine) == (13, LAZY.replace(theta=0))
    assert len({shot.tobytes() for shot in np.vstack([whole.lazy, whole.control.lazy])}) == 63
    for change, words in (
        ({"parallel": None, "control": True}, "other device"),
        ({"parallel": 3}, "control is True"),
    ):
        with pytest.raises(qe.InputError, match=words):
            qe.run(LAZY, 20, 50, 1, backend, "example_chip", out=tmp_path, **change)


def test_a_control_leaves_the_main_records_as_they_are_and_serves_statistics_too(tmp_path):
    options = {"cycles": 5, "shots": 40, "seed": 1, "backend": "fast", "device": "ibm_fez"}
    with_control = qe.run(LAZY, **options, control=True)
    assert np.array_equal(symbols(with_control), symbols(qe.run(LAZY, **options)))
    qe.run(LAZY, **options, control=True, keep_records=False, out=tmp_path)
    for idle in (qe.load(tmp_path).control, qe.load(tmp_path / "control")):
        assert idle.mean_work[-1].value == with_control.control.work()[:, -1].mean()


def test_lanes_are_dropped_only_on_request_and_never_silently(qengine, monkeypatch):
    monkeypatch.setattr("qengine.report.writing.render", lambda *_: "")
    ran = qengine(
        "run --backend fast --device ibm_fez --parallel 3 --control --cycles 4 --shots 120 --out r --json"
    )
    assert (len(ran.json["lanes"]), ran.json["control_shots"], ran.json["notes"]) == (3, 30, [])
    fewer = qengine("analyze r --drop-lanes 1 --json").json
    assert (fewer["shots"], fewer["control_shots"]) == (80, 20) and "ane 1" in fewer["notes"][0]
    for arguments, words in [
        ("analyze r --drop-lanes 3", "no lane 3"),
        ("analyze r --drop-lanes 0,1,2", "every lane"),
        ("run --parallel 2", "needs a device"),
        ("run --device ibm_fez --parallel all", "number of lanes"),
        ("run --device ibm_fez --parallel 0", "number of lanes"),
    ]:
        assert words in qengine(arguments).err


def test_the_prediction_for_lanes_is_that_of_the_rehearsal(qengine):
    where = "--device ibm_fez --parallel 3 --cycles 4 --json"
    predicted, ran = qengine(f"predict {where}").json, qengine(f"run --backend fast --shots 30 {where}").json
    assert predicted["lanes"] == ran["lanes"]
    assert predicted["mean_work"] == pytest.approx(ran["device_verdict"]["table"]["mean_work"]["predicted"])
    assert "needs a device" in qengine("predict --parallel 2").err
