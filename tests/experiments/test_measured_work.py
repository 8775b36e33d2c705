"""The measured work, against a chip that plays the pulses, and against the compiled true work."""

import math
import shutil

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.measured import readout
from qengine.backends.assignment import assign_lanes, executions, main_tasks
from qengine.backends.ibm.circuits import Circuits
from qengine.backends.request import Request
from qengine.experiments.base import Findings, TaskShots
from qengine.experiments.measuring.expectation import expected_measurement
from qengine.experiments.measuring.schedule import Schedule
from qengine.experiments.run import RunExperiment
from qengine.experiments.sweep import SweepExperiment
from qengine.records.origin import Origin
from qengine.storage.batch import Batch, Stretch
from tests.engines.test_period import LIMPING, Clocked
from tests.pulse_chip import PulseChip
from tests.pulse_runs import CALIBRATION_FAULTS, FAULTS, pulse_runs
from tests.release.frozen import HERE
from tests.support import ENGINES, LAZY, ReversedDrive, symbols

CHIP = qe.Device.from_noise(
    t1_us=100, measure_ns=1400, feedforward_ns=700, p0_given_1=0.04, p1_given_0=0.02, gate_error=0.001
)


def measured(engine=LAZY, cycles=20, shots=4000, seed=1, **options):
    return qe.run(engine, cycles, shots, seed, **{"backend": "fast", "measure_work": True} | options)


def distance(work, true):
    return abs(work.value - true) / work.stderr


def covers(work, true):
    return work.interval[0] <= true <= work.interval[1]


def numbers(work):
    return [work.value, work.stderr, *work.interval]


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


def _break_the_calibration(monkeypatch, **figures):
    """Each keyword names a figure of a calibration block, and gives the function that replaces it."""
    sound = readout._Block.__init__

    def broken(block, pairs):
        sound(block, pairs)
        vars(block).update({name: figure(block) for name, figure in figures.items()})

    monkeypatch.setattr(readout._Block, "__init__", broken)


def test_those_trials_reject_a_calibration_that_trusts_its_pulse(monkeypatch):
    _break_the_calibration(monkeypatch, pulse_failure=lambda block: 0 * block.pulse_failure)
    with pytest.raises(AssertionError):
        test_the_interval_covers_the_true_work_of_a_chip_outside_the_model("failing X")


def _precise_run(chip, engine):
    """Its statistical error is 0.3% of the work, so that a bias of 1% shows."""
    (run,), true = pulse_runs(chip, engine, 24, 400_000, measure_work=1)
    work = run.measured_work
    below, above = work.systematic
    return work, max(work.value - below - true, true - work.value - above) / work.stderr


@pytest.mark.parametrize("fault", CALIBRATION_FAULTS)
def test_a_misleading_calibration_is_corrected_or_inside_the_interval(fault):
    work, sigmas_outside = _precise_run(CALIBRATION_FAULTS[fault], qe.Engine(p_jump=0.5, p_lazy=0))
    assert sigmas_outside < 3.5
    assert sum(work.systematic) < 0.04 * work.value


def test_that_run_rejects_a_calibration_that_ignores_the_reading_before(monkeypatch):
    sound = readout._Block.readout

    def only_after_0(block, early_flips):
        return readout.Readout(*(figure[..., [0, 0]] for figure in sound(block, early_flips)))

    monkeypatch.setattr(readout._Block, "readout", only_after_0)
    assert _precise_run(CALIBRATION_FAULTS["errors after a 1"], qe.Engine(p_jump=0.5, p_lazy=0))[1] > 3.5


@pytest.mark.parametrize(
    ("faults", "impurity"),
    [
        ({}, 0),
        ({"excited_start": 0.03}, 0),
        ({"excited_start": 0.01, "excitation": 0.0025}, 0.0025),
        ({"excited_start": 0.01, "excitation": 0.01}, 0.01),
    ],
)
def test_the_ground_state_gives_a_one_sided_error_that_misreadings_do_not_inflate(faults, impurity):
    device = qe.Device.from_noise(p1_given_0=0.02, p0_given_1=0.02, **faults)
    prediction = qe.predict(LAZY, 50, device)
    work = expected_measurement(prediction, Schedule.of(LAZY, 50)).work
    assert work.budget["ground state"] == pytest.approx((2 * impurity * work.value, 0), rel=0.1, abs=0.01)
    assert work.value - prediction.true_mean_work[-1] == pytest.approx(2 * impurity * work.value, abs=0.04)


@pytest.mark.parametrize(
    "faults",
    [
        {"excited_start": 0.01, "excitation": 0.01},
        {"early_decay": 0.03, "early_excitation": 0.005},
        {"failed_feedback": 0.03, "over_rotation": 0.05},
        {"leakage": 0.004, "leakage_return": 0.02, "leaked_reads_0": 0.2, "leaked_start": 0.01},
        {"p0_given_1": 0.1, "p1_given_0": 0.06, "t1_us": 40},
    ],
    ids=lambda faults: next(iter(faults)),
)
def test_the_systematic_errors_hold_the_exact_bias(faults):
    """To 0.001 quanta a cycle, which is the statistical error of two million shots."""
    device = CHIP.overridden({"p0_given_1": 0.015, "p1_given_0": 0.007} | faults)
    for engine, cycles in [
        (LAZY, 50),
        (LAZY, 3),
        (qe.Engine(theta=0.3, p_lazy=1), 50),
        (qe.ExtractFirstEngine(theta=1.5, p_lazy=0), 12),
        (qe.PeriodicEngine(p_jump=0.2, p_lazy=0.95), 50),
        (qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7), 25),
    ]:
        prediction = qe.predict(engine, cycles, device)
        expected = expected_measurement(prediction, Schedule.of(engine, cycles))
        pairs = [(expected.work / cycles, prediction.true_mean_work[-1] / cycles)]
        if engine.qubits == 1:
            pairs.append((expected.steady_step, prediction.true_steady_step))
        for estimate, true in pairs:
            assert estimate.interval[0] - 0.001 < true < estimate.interval[1] + 0.001, (engine, cycles)


@pytest.mark.parametrize("kind", [*ENGINES, qe.PeriodicEngine])
def test_without_noise_the_expectation_is_the_true_work_at_every_edge(kind):
    for theta in (0, 0.3, math.pi / 2, 3, math.pi):
        for p_lazy, cycles in ((0, 1), (0.7, 30), (1, 5), (1, 30)):
            engine = kind(theta=theta, p_lazy=p_lazy)
            prediction = qe.predict(engine, cycles)
            expected = expected_measurement(prediction, Schedule.of(engine, cycles))
            if engine.work_quantum:
                assert expected.work.value == pytest.approx(prediction.true_mean_work[-1], abs=1e-6)
            else:
                assert expected.work is None and "vanishes" in expected.notes[0]


@pytest.mark.parametrize(
    ("engine", "cycles", "true"),
    [
        (qe.ExtractFirstEngine(p_jump=0.2, p_lazy=1), 5, 1 + 0.6 + 0.6**2 + 0.6**3 + 0.6**4),
        (qe.TwoQubitEngine(theta=0, p_lazy=1), 30, 30),
        (qe.TwoQubitEngine(theta=math.pi, p_lazy=1), 30, 0),
    ],
)
def test_a_blind_engine_whose_records_miss_a_class_is_measured_rightly(engine, cycles, true):
    work = measured(engine, cycles, 40_000).measured_work
    assert distance(work, true) < 3.5 and work.stderr < 0.07


def test_a_record_that_the_readings_lack_is_named_and_inside_the_interval():
    engine = qe.TwoQubitEngine(p_jump=0.01, p_lazy=0.5)
    runs = [measured(engine, 10, 200, seed) for seed in range(60)]
    assert np.mean([covers(run.measured_work, true_work(runs[0])) for run in runs]) >= 0.9
    lacking = [run for run in runs if max(run.measured_work.budget["unread records"]) > 0]
    assert lacking and all("no energy reading follows" in run.origin.notes[-1] for run in lacking)


class WithBattery(qe.Engine):
    """Its drive moves energy to a second qubit, whose coherence every reading destroys."""

    qubits = 2
    run_and_tumble = False

    def prepare(self, circuit):
        super().prepare(circuit)
        circuit.h(1)

    def extract(self, circuit, record):
        from qiskit.circuit.library import XXPlusYYGate

        circuit.append(XXPlusYYGate(self.theta, math.pi / 2), [0, 1])


def test_an_engine_that_the_readings_would_disturb_is_refused_before_any_shot(tmp_path):
    class Stored(WithBattery):
        kind = "with-battery"

    engine = Stored(p_jump=0.2, p_lazy=0.3)
    with pytest.raises(qe.NotApplicableError, match=r"even without noise.*true work of 0\.203"):
        measured(engine, 30, backend="aer", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    with pytest.raises(qe.NotApplicableError, match="even without noise"):
        qe.plan(engine, cycles=30, shots=100, device="ibm_fez", measure_work=True)


def test_the_steady_step_leaves_out_the_transient():
    engine = qe.Engine(theta=0.3, p_lazy=1)
    run = measured(engine, 50, 400_000, device=CHIP.overridden({"t1_us": 1e4}), keep_records=False)
    steady, true = run.measurement.steady_step, qe.predict(engine, 50, run.origin.device).true_steady_step
    assert covers(steady, true) and not covers(steady, run.measured_work.value / 50)
    assert measured(qe.Engine(theta=0.05, p_lazy=1)).measurement.steady_step is None


def test_a_folder_of_format_3_gets_the_wider_bound_that_its_data_allow():
    old = qe.load(HERE / "format3" / "work")
    warm = qe.predict(LAZY, 50, qe.Device.from_noise(p1_given_0=0.007, excited_start=0.01, excitation=0.0025))
    plain, repeated = (expected_measurement(warm, Schedule.of(LAZY, 50, version)).work for version in (1, 2))
    assert covers(plain, warm.true_mean_work[-1]) and covers(repeated, warm.true_mean_work[-1])
    impurities = [work.budget["ground state"].below / work.value / 2 for work in (plain, repeated)]
    assert impurities == pytest.approx([0.0095, 0.0025], rel=0.05)
    assert covers(old.measured_work, true_work(old)) and "only at their start" in old.measurement.details()
    saved = qe.load(HERE / "format3" / "work-saved")
    assert saved.measured_work.interval[0] < 0 and "without its calibration" in saved.measurement.notes[0]
    assert not saved.witness.passed and "not tested" in str(saved.witness)


@pytest.mark.parametrize("keep", ["", "--drop-records"])
def test_another_angle_changes_the_quantum_with_or_without_the_records(qengine, keep):
    made = qengine(
        f"run --p-lazy 0.3 --cycles 20 --seed 1 --backend fast --measure-work --json --out r {keep}"
    )
    again = qengine("analyze r --theta 1.3 --json").json
    before, after = made.json["work"]["measured"], again["work"]["measured"]
    scale = 0.8 / math.sin(1.3)
    assert [after["value"], *after["interval"]] == pytest.approx(
        np.multiply([before["value"], *before["interval"]], scale)
    )
    assert made.json["witness"]["negative"] and not again["witness"]["negative"]


def test_every_display_of_the_work_has_its_interval(qengine, tmp_path):
    printed = qengine("run --cycles 20 --seed 1 --backend fast --device ibm_fez --measure-work --out r").out
    run = qe.load(tmp_path / "r")
    interval = str(run.measured_work).partition("(")[2].rstrip(")")
    assert interval.startswith("95% interval")
    report = (tmp_path / "r" / "report.html").read_text("utf-8")
    for text in (printed, report, str(run.measurement), str(qe.compare(run)), str(qe.fit(run))):
        assert interval in text
    plain = qengine("run --cycles 5 --shots 50 --backend fast --json").json
    assert plain["measurement"] is None and plain["witness"] is None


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
        plan = Schedule.of(Clocked(p_jump=0.2, gap=period), cycles)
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
    assert numbers(copies) == pytest.approx(numbers(alone.measured_work), rel=1e-3)


@pytest.mark.parametrize("keep", [True, False])
def test_a_folder_keeps_the_shots_grows_and_mends(tmp_path, keep):
    options = {"device": CHIP, "parallel": 2, "control": True, "keep_records": keep}
    whole = measured(**options).measured_work
    measured(shots=1500, out=tmp_path, batch_shots=300, **options)
    min((tmp_path / "measured-work").glob("*/*.np?")).unlink()
    for found in (measured(out=tmp_path, **options), qe.load(tmp_path)):
        assert numbers(found.measured_work) == pytest.approx(numbers(whole))
        assert (found.measurement.shots, found.control.shots) == (1000, 1000)
    shutil.rmtree(tmp_path / "measured-work")
    bare = qe.load(tmp_path)
    assert bare.measured_work is None
    assert "no measured work" in bare.origin.notes[-1]


def test_a_selection_keeps_it_for_whole_lanes_and_not_by_outcomes(on_lanes):
    one, rest = on_lanes[on_lanes.lanes == 1], on_lanes[on_lanes.lanes != 1]
    # Within a run, a lane borrows the other lanes' readings of rare records. A selection must not.
    among_others = on_lanes.measurement.by_lane[1]
    assert 0 < abs(one.measured_work.value - among_others.value) < 0.2 * among_others.stderr
    for again in (one + rest, qe.statistics(one) + qe.statistics(rest), on_lanes[:]):
        assert numbers(again.measured_work) == pytest.approx(numbers(on_lanes.measured_work))
    few = measured(shots=400, device="ibm_kingston", parallel=3)
    assert few.measured_work
    lucky = on_lanes[on_lanes.work()[:, -1] > 10]
    assert few[few.lanes == 1].measurement.shots < few.measurement.shots
    for part in (on_lanes[:300], on_lanes[:, :10], lucky):
        assert part.measured_work is None
        assert "no measured work" in part.origin.notes[-1]


def test_runs_join_by_their_shots():
    small, large = measured(shots=2000), measured(shots=6000, seed=2)
    (a, da), (b, db) = (numbers(run.measured_work)[:2] for run in (small, large))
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
        again = qe.load(tmp_path / name)
        assert numbers(again.measured_work) == numbers(records.measured_work)
        assert again.witness.to_dict() == records.witness.to_dict()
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
    circuit_of = [circuits.built(circuits.layout.index([place])) for place in range(2)]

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
