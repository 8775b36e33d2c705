"""The measured work, against a chip that plays the pulses, and against the compiled true work."""

import shutil

import numpy as np
import pytest

import qengine as qe
from qengine.analysis import measured as analysis
from qengine.backends.assignment import assign_lanes, executions, main_tasks
from qengine.backends.ibm.circuits import Circuits
from qengine.backends.request import Request
from qengine.experiments.base import Findings, TaskShots
from qengine.experiments.readings import Rounds
from qengine.experiments.run import RunExperiment
from qengine.experiments.sweep import SweepExperiment
from qengine.records.origin import Origin
from qengine.storage.batch import Batch, Stretch
from tests.engines.test_period import LIMPING, Clocked
from tests.pulse_chip import PulseChip
from tests.pulse_runs import FAULTS, pulse_runs
from tests.support import ENGINES, LAZY, ReversedDrive, symbols

CHIP = qe.Device.from_noise(
    t1_us=100, measure_ns=1400, feedforward_ns=700, p0_given_1=0.04, p1_given_0=0.02, gate_error=0.001
)


def measured(engine=LAZY, cycles=20, shots=4000, seed=1, **options):
    return qe.run(engine, cycles, shots, seed, **{"backend": "fast", "measure_work": True} | options)


def distance(work, true):
    return abs(work.value - true) / work.stderr


def true_work(records):
    return qe.predict(records.engine, records.cycles, records.origin.device).true_mean_work[-1]


@pytest.fixture(scope="module")
def on_lanes():
    return measured(shots=6000, device="ibm_kingston", parallel=3)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_interval_covers_the_true_work_of_a_chip_outside_the_model(fault):
    runs, true = pulse_runs(FAULTS[fault], LAZY, 23, 1600, trials=100, measure_work=1)
    values, errors = np.array([(run.measured_work.value, run.measured_work.stderr) for run in runs]).T
    assert np.mean(abs(values - true) < 1.96 * errors) >= 0.9
    assert 0.75 < values.std() / errors.mean() < 1.25
    # All trials together would show a bias of 2%, which one of them cannot.
    assert abs(values.mean() - true) < 3.5 * values.std() / 10 < 0.02 * true


def test_those_trials_reject_a_calibration_that_trusts_its_pulse(monkeypatch):
    monkeypatch.setattr(
        analysis, "_contrast", lambda counts: np.diff(analysis._ones(counts)[..., 1::2])[..., 0]
    )
    with pytest.raises(AssertionError):
        test_the_interval_covers_the_true_work_of_a_chip_outside_the_model("failing X")


@pytest.mark.parametrize("lanes", [None, 2])
@pytest.mark.parametrize(
    "engine",
    [*(kind(p_jump=0.2, p_lazy=0.7) for kind in ENGINES), Clocked(p_jump=0.2, p_lazy=2 / 3)],
    ids=repr,
)
def test_it_is_the_true_work_of_the_gates_and_not_the_recorded_one(engine, lanes):
    found = measured(
        engine, 25, 400_000, device=CHIP.overridden({"excitation": 0.03}), parallel=lanes, keep_records=False
    )
    assert distance(found.measured_work, true_work(found)) < 3.5
    if engine.qubits == 1:  # the records of two qubits are nearly right on this chip
        assert distance(found.measured_work, found.mean_work[-1].value) > 3.5


@pytest.mark.parametrize("kind", ENGINES)
def test_aer_measures_it_too(kind):
    records = measured(kind(p_jump=0.2, p_lazy=0.3), 8, 600, backend="aer", device=CHIP, measure_work=1)
    assert distance(records.measured_work, true_work(records)) < 3.5 < distance(records.measured_work, 0)


def test_it_sees_what_the_records_cannot():
    forward, back = measured(), measured(ReversedDrive(p_jump=0.2, p_lazy=0.7))
    assert distance(back.measured_work, true_work(back)) < 3.5
    assert back.measured_work < 0 < forward.measured_work
    assert qe.run(LAZY, 5, 10, backend="fast").measured_work is None
    assert (symbols(forward) == symbols(qe.run(LAZY, 20, 4000, 1, "fast"))).all()


@pytest.mark.parametrize("faults", [{"excitation": 0.02}, {"excited_start": 0.03, "over_rotation": 0.2}])
def test_the_calibration_takes_the_purer_ground_state(faults):
    found = measured(shots=10**6, device=CHIP.overridden(faults), keep_records=False)
    assert distance(found.measured_work, true_work(found)) < 3.5
    assert found.measured_work.stderr < 0.01 * found.measured_work.value


@pytest.mark.parametrize("period", [1, 2, 3, 7, 20])
def test_each_place_counts_as_often_as_the_run_has_it(period):
    for cycles in (1, 9, 50, 333):
        plan = Rounds.of(Clocked(p_jump=0.2, gap=period), cycles)
        _, places, driven = np.array(plan.rounds).T
        for side in (0, 1):
            counted = np.bincount(places, plan.weights * (driven == side), period)
            assert counted == pytest.approx(np.bincount(np.arange(cycles) % period, minlength=period))
        assert plan.weights.min() >= 0


def test_lanes_that_copy_each_other_tell_no_more_than_one(tmp_path):
    experiment = RunExperiment.of(LAZY, 20, 4000, measure_work=True)
    alone = measured(out=tmp_path)
    rows = [
        np.concatenate([np.load(file) for file in sorted((folder / "records").glob("*.npy"))])
        for folder in (tmp_path, tmp_path / "measured-work")
    ]
    parts = [
        TaskShots(task, [Batch.of(np.repeat(own, 4, axis=0), 0, Stretch(lanes=(0, 1, 2, 3)))], Origin())
        for task, own in zip(experiment.tasks(), rows, strict=True)
    ]
    copies = experiment.result(Findings(parts, Origin(), {}, None)).measured_work
    assert copies.to_dict() == pytest.approx(alone.measured_work.to_dict())


@pytest.mark.parametrize("keep", [True, False])
def test_a_folder_keeps_the_shots_grows_and_mends(tmp_path, keep):
    options = {"device": CHIP, "parallel": 2, "control": True, "keep_records": keep}
    whole = measured(**options).measured_work
    measured(shots=1500, out=tmp_path, batch_shots=300, **options)
    min((tmp_path / "measured-work").glob("*/*.np?")).unlink()
    for found in (measured(out=tmp_path, **options), qe.load(tmp_path)):
        assert found.measured_work.to_dict() == pytest.approx(whole.to_dict())
        assert (found.measurement.shots, found.control.shots) == (1000, 1000)
    shutil.rmtree(tmp_path / "measured-work")
    bare = qe.load(tmp_path)
    assert bare.measured_work is None
    assert "no measured work" in bare.origin.notes[-1]


def test_a_selection_keeps_it_only_for_whole_lanes(on_lanes):
    one, rest = on_lanes[on_lanes.lanes == 1], on_lanes[on_lanes.lanes != 1]
    assert one.measured_work == on_lanes.measurement.by_lane[1] != on_lanes.measured_work
    for again in (one + rest, qe.statistics(one) + qe.statistics(rest), on_lanes[:]):
        assert again.measured_work.to_dict() == pytest.approx(on_lanes.measured_work.to_dict())
    few = measured(shots=400, device="ibm_kingston", parallel=3)
    assert few.measured_work
    lucky = on_lanes[on_lanes.work()[:, -1] > 10]
    for part in (on_lanes[:3000], on_lanes[:, :10], lucky, few[few.lanes == 1]):
        assert part.measured_work is None
        assert "no measured work" in part.origin.notes[-1]


def test_runs_join_by_their_shots():
    small, large = measured(shots=2000), measured(shots=6000, seed=2)
    (a, da), (b, db) = (run.measured_work.to_dict().values() for run in (small, large))
    both = (small + large).measured_work
    assert (both.value, both.stderr) == pytest.approx(
        (a / 4 + 3 * b / 4, np.hypot(da / 4, 3 * db / 4)), rel=1e-3
    )
    mixed = small + qe.run(LAZY, 20, 100, 3, "fast")
    assert mixed.measured_work is None
    assert "only some" in mixed.origin.notes[-1]


def test_it_is_saved_and_follows_the_quantum_of_another_engine(on_lanes, tmp_path):
    for name, records in {"lanes": on_lanes[on_lanes.lanes > 0], "plain": measured()}.items():
        records.save(tmp_path / name)
        assert qe.load(tmp_path / name).measured_work == records.measured_work
    with pytest.raises(qe.InputError):  # more shots would leave the saved figure behind
        qe.run(LAZY, 20, 8000, 1, "fast", out=tmp_path / "plain")
    wider = on_lanes.with_engine(LAZY.replace(p_jump=0.5))
    assert wider.measured_work.value == pytest.approx(on_lanes.measured_work.value * 0.4 / 0.5)
    assert on_lanes.with_engine(qe.TwoQubitEngine(p_jump=0.2)).measured_work is None


def test_what_cannot_be_measured_is_none_with_the_reason():
    blind = qe.Device.from_noise(p0_given_1=0.5, p1_given_0=0.49)
    cases = {"too poor": measured(device=blind), "vanishes": measured(LAZY.replace(theta=0))}
    for reason, records in (*cases.items(), ("too poor", measured(shots=1))):
        assert records.measured_work is None
        assert reason in records.origin.notes[-1]
        assert reason in " ".join(str(records.measurement).split())


def test_each_lane_has_its_own_readout_and_a_blind_one_is_named():
    experiment = RunExperiment.of(LAZY, 20, 2 * 40_000, measure_work=1)
    circuits = Circuits(experiment.tasks(), qe.load_device("ibm_kingston"), Request("ibm"))
    circuit_of = [circuits.built(circuits.seats.index([place])) for place in range(2)]

    def beside_a_sound_lane(chip):
        rng, parts, works = np.random.default_rng(1), [], []
        for task, circuit in zip(circuits.tasks, circuit_of, strict=True):
            played = [
                one.play(circuit, circuits.devices[0].qubits[0], 40_000, rng) for one in (PulseChip(), chip)
            ]
            bits = np.stack([own for own, _ in played], axis=1).reshape(task.shots, -1)
            rows = np.packbits(bits, axis=1, bitorder="little")
            parts.append(TaskShots(task, [Batch.of(rows, 0, Stretch(lanes=(0, 1)))], Origin()))
            works.append(np.mean([work for _, work in played]) / LAZY.work_quantum)
        return experiment.result(Findings(parts, Origin(), {}, None)), works[0]

    poor, true = beside_a_sound_lane(PulseChip(p0_given_1=0.25))
    assert distance(poor.measured_work, true) < 3.5
    blind, _ = beside_a_sound_lane(PulseChip(p0_given_1=0.5, p1_given_0=0.5))
    assert blind.measured_work is None
    assert "lane 1 is too poor" in blind.origin.notes[-1]
    assert blind[blind.lanes == 0].measured_work


def test_a_probe_follows_the_period():
    exact = np.diff(qe.predict(LIMPING, 5).true_mean_work)
    work = qe.probe_energy(LIMPING, 4, 3000).work
    assert distance(work, exact[3]) < 3.5 < distance(work, exact[2])


def test_what_cannot_work_is_refused():
    for share in (0.01, 2, "yes", None, float("nan")):
        with pytest.raises(qe.InputError, match="measure_work must be"):
            measured(measure_work=share)
    with pytest.raises(qe.NotApplicableError, match="gap_ratio"):
        measured(qe.TwoQubitEngine(p_jump=0.2, gap_ratio=5))
    with pytest.raises(qe.NotApplicableError, match="no stage but"):
        measured(LIMPING)
    with pytest.raises(qe.InputError, match="probe"):
        qe.plan(LAZY, probe=3, shots=100, device="ibm_fez", measure_work=True)


def test_a_sweep_has_it_in_its_table(tmp_path, qengine, monkeypatch):
    monkeypatch.setattr("qengine.experiments.sweep.write_plots", lambda *_: None)
    grid = "--p-jump 0.2 --p-lazy 0.3,0.7 --cycles 20 --shots 4000"
    done = qengine(f"sweep {grid} --seed 1 --backend fast --measure-work --details --out s")
    assert done.status == 0, done.err
    assert "measured work" in done.out
    table = qe.load(tmp_path / "s").table
    assert (abs(table.measured_work - table.mean_work_theory) < 3.5 * table.measured_work_stderr).all()
    assert (table.measured_work_stderr < 1).all()


@pytest.mark.parametrize("share", [0.25, 0.5, 0.1])
def test_every_lane_of_a_run_has_its_share_of_measuring_shots(share):
    runs = [RunExperiment.of(LAZY, 20, 100, control=control, measure_work=share) for control in (False, True)]
    for experiment in (*runs, SweepExperiment.of(LAZY, 20, 100, None, [0.1, 0.2], [0, 0.5, 1], share)):
        tasks = experiment.tasks()
        mains = main_tasks(tasks)
        for lanes in (1, 4, 5, 65):
            seats = np.array(assign_lanes(tasks, [lanes] * len(tasks)))
            counts = np.array(executions(seats.tolist(), [task.shots for task in tasks]))
            assert all(len({bool(tasks[place].vary) for place in circuit}) == 1 for circuit in seats)
            for place, task in enumerate(tasks):
                if task.vary:
                    main = counts @ (seats == mains[place])
                    assert counts @ (seats == place) == pytest.approx(share * main, abs=1)
