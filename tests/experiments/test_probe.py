"""The work measured from the qubit's energy, on Aer."""

import json
import math
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import qengine as qe
from qengine.backends import aer, simulation
from qengine.backends.request import Request
from qengine.experiments.driver import Driver
from qengine.experiments.probe import Probe, ProbeExperiment
from qengine.experiments.probe.counts import Counts
from qengine.experiments.probe.estimator import energy_difference
from qengine.experiments.probe.experiment import MAX_TOTAL
from qengine.model.program import execute, translate
from qengine.records.origin import Origin
from qengine.report.plots.probe import probed_work
from qengine.report.style import offscreen_figure
from qengine.storage import manifest
from qengine.storage.batch import Batch
from qengine.storage.lock import sole_writer
from tests.support import ENGINES, EXAGGERATED, LAZY, ROOT, ReversedDrive

FIXTURE = ROOT / "tests" / "fixtures" / "probe-format-1"


def probe_cycles(engine, cycles, shots, seed, device, **options):
    found = Driver(
        ProbeExperiment.of(engine, cycles, shots, False), Request(device=device, seed=seed, **options)
    ).run()
    return found if isinstance(found, list) else [found]


def near(estimate, value):
    return abs(estimate.value - value) < 4 * estimate.stderr


def far(estimate, value):
    return abs(estimate.value - value) > 6 * estimate.stderr


def true_step(engine, cycle, device):
    return np.diff(qe.predict(engine, cycle, device).true_mean_work)[cycle - 1]


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **keywords: None)


@pytest.fixture
def exact_counts(monkeypatch):
    """In place of Aer, the density matrix of each whole circuit gives the counts of endless shots."""

    def exactly(work):
        circuit, readout = work.simulator.circuit, work.simulator.readout
        ground = np.zeros((2**circuit.num_qubits,) * 2, complex)
        ground[0, 0] = 1
        total = 0
        for (value, _), state in execute(translate(circuit, readout), {(0, ()): ground}).items():
            shot = Batch.of(np.array([list(value.to_bytes(2, "little"))], np.uint8))
            total = total + state.trace().real * work.summarise(shot)["counts"]
        return work.task, Batch(0, len(work.span), {"counts": np.rint(1e14 * total).astype(int)})

    def unconverted(circuit, readout):
        return SimpleNamespace(circuit=circuit, readout=readout, batch_shots=MAX_TOTAL)

    monkeypatch.setattr(simulation, "AerBackend", unconverted)
    monkeypatch.setattr(simulation._BatchOrder, "__call__", exactly)


@pytest.mark.parametrize("kind", ENGINES)
def test_ideal_circuits_give_the_mean_step_exactly(exact_counts, kind):
    engine = kind(p_jump=0.2, p_lazy=0.7)
    for probe in probe_cycles(engine, [1, 2, 3], 10, 1, None):
        step = pytest.approx(qe.theory.mean_step(engine, probe.cycle), abs=1e-9)
        assert [probe.work.value, probe.inferred_work.value] == [step, step]
        assert [probe.theory_work, probe.predicted_work] == [step, step]


@pytest.mark.parametrize("kind", ENGINES)
def test_noisy_circuits_give_the_predicted_true_work_exactly(exact_counts, kind):
    engine = kind(p_jump=0.2, p_lazy=0.7)
    probe, exact = qe.probe_energy(engine, 2, device=EXAGGERATED), qe.predict(engine, 2, EXAGGERATED)
    true, inferred = np.diff(exact.true_mean_work)[1], np.diff(exact.mean_work)[1]
    assert abs(true - inferred) > 0.02
    assert [probe.work.value, probe.predicted_work] == pytest.approx([true] * 2, abs=1e-9)
    assert [probe.inferred_work.value, probe.predicted_inferred_work] == pytest.approx(
        [inferred] * 2, abs=1e-9
    )
    assert [probe.p1_given_0.value, probe.p0_given_1.value] == pytest.approx([0.05, 0.12], abs=1e-9)


@pytest.mark.parametrize("kind", ENGINES)
def test_on_aer_the_ideal_work_is_the_mean_step(kind):
    engine = kind(p_jump=0.3, p_lazy=0.9)
    probe, step = qe.probe_energy(engine, cycle=2, shots=3000), qe.theory.mean_step(engine, 2)
    assert near(probe.work, step) and near(probe.inferred_work, step)
    assert far(probe.work, qe.theory.mean_step(engine, 1))


def test_on_aer_the_noisy_work_is_the_true_work_once_corrected():
    engine = qe.Engine(p_jump=0.4, p_lazy=0)
    device = qe.Device.from_noise(t1_us=20, measure_ns=1000, p0_given_1=0.2, p1_given_0=0.1)
    probe, true = qe.probe_energy(engine, cycle=1, shots=12_000, device=device), true_step(engine, 1, device)
    assert near(probe.work, true) and far(probe.work, probe.inferred_work.value)
    uncorrected = (probe.counts["before"].share - probe.counts["after"].share) / engine.work_quantum
    assert far(probe.work, uncorrected)
    assert probe.simulated and "simulated on Aer, with the noise of custom" in str(probe)


def test_a_reversed_drive_changes_the_sign_of_the_work_and_not_of_the_records():
    probe = qe.probe_energy(ReversedDrive(p_jump=0.2, p_lazy=0.7), cycle=2, shots=2000)
    step = qe.theory.mean_step(LAZY, 2)
    assert near(probe.work, -step) and far(probe.work, 0) and near(probe.inferred_work, step)
    assert qe.probe_energy(LAZY, cycle=2, shots=2000, reverse_drive=True).counts == probe.counts


def test_the_option_reverses_any_drive_that_has_a_direction(exact_counts):
    engine = qe.ExtractFirstEngine(p_jump=0.2, p_lazy=0.7)
    probe = qe.probe_energy(engine, cycle=2, reverse_drive=True)
    assert [probe.work.value, probe.predicted_work] == pytest.approx([-qe.theory.mean_step(engine, 2)] * 2)
    assert probe.engine == engine and "drive reversed" in str(probe)
    with pytest.raises(qe.NotApplicableError, match="its own inverse or has none"):
        qe.probe_energy(qe.TwoQubitEngine(p_jump=0.2), reverse_drive=True)


def test_two_qubits_give_the_whole_true_work_with_gap_ratio_and_else_say_what_is_missing(exact_counts):
    part, whole = (qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7, **more) for more in ({}, {"gap_ratio": 50}))
    partly, wholly = (qe.probe_energy(engine, 3, device=EXAGGERATED) for engine in (part, whole))
    assert (
        wholly.work.value
        == pytest.approx(true_step(whole, 3, EXAGGERATED), abs=1e-8)
        == wholly.predicted_work
    )
    assert wholly.work.value < 0 < partly.work.value and not wholly.notes
    missing = (wholly.work.value - partly.work.value) / 50
    assert "the detuning's part" in partly.notes[0] and f"{missing:.3g}" in partly.notes[0]


def test_the_error_bar_of_two_qubits_allows_for_their_shared_excitation():
    rng, read, gaps = np.random.default_rng(2), np.array([[0.97, 0.03], [0.05, 0.95]]), np.array([50.0, 51.0])
    states = {
        "before": [0, 0.2, 0.8, 0],
        "after": [0, 0.8, 0.2, 0],
        "ground": [1, 0, 0, 0],
        "excited": [0, 0, 0, 1],
    }
    covered = []
    for _ in range(1000):
        drawn = {name: rng.multinomial(5000, p @ np.kron(read, read)).tolist() for name, p in states.items()}
        counts = {name: Counts(5000, joint[2] + joint[3], [], joint) for name, joint in drawn.items()}
        found = energy_difference(counts, gaps, "before", "after")
        covered.append(abs(found.value - 0.6) < 1.96 * found.stderr)
    assert 0.93 < np.mean(covered) < 0.97


def test_a_probe_on_lanes_measures_their_mean():
    probe = qe.probe_energy(LAZY, 2, 3000, device="ibm_kingston", parallel=3)
    each = [true_step(LAZY, 2, probe.origin.device.lane(lane)) for lane in range(3)]
    assert min(each) < probe.predicted_work < max(each) and near(probe.work, probe.predicted_work)
    assert probe.shots == 3000 and "3 lanes are pooled" in probe.notes[0]


def test_a_step_that_the_stopped_circuit_cannot_know_is_not_inferred(exact_counts):
    class Late(qe.ExtractFirstEngine):
        kind = "late"
        run_and_tumble = False
        step = qe.Engine.step

    probe = qe.probe_energy(Late(p_jump=0.2, p_lazy=0.7), cycle=1)
    assert math.isnan(probe.inferred_work.value) and probe.work.value == pytest.approx(1)


def test_the_error_bar_covers_the_truth_only_with_the_calibration_in_it():
    stored, rng, shots = manifest.read_manifest(FIXTURE / "probe.json"), np.random.default_rng(1), 2000
    stored |= {"work_quantum": 1.0, "x_gate_error": 0.0}
    energies = {"before": 0.95, "after": 0.05, "ground": 0.0, "excited": 1.0}
    circuits = stored["cycles"]["2"]["counts"] | stored["calibration"]
    covered = []
    for _ in range(3000):
        for name, energy in energies.items():
            circuits[name].update(shots=shots, excited=rng.binomial(shots, 0.15 + 0.6 * energy))
        probe = Probe(LAZY, stored, 2, False, Origin())
        partial = math.sqrt(probe.counts["before"].variance + probe.counts["after"].variance) / 0.6
        misses = [probe.work.value - 0.9, probe.work.value - 0.9, probe.energy_after.value - 0.05]
        covered.append(
            np.abs(misses) < 1.96 * np.array([probe.work.stderr, partial, probe.energy_after.stderr])
        )
    work, without_calibration, energy = np.mean(covered, axis=0)
    assert 0.935 < work < 0.965 and 0.935 < energy < 0.965 and without_calibration < 0.9


def test_no_two_circuits_or_seeds_share_a_stream(monkeypatch):
    from qiskit_aer import AerSimulator

    starts, run = [], AerSimulator.run

    def spy(self, circuit, **options):
        starts.append(options["seed_simulator"])
        return run(self, circuit, **options)

    monkeypatch.setattr(AerSimulator, "run", spy)
    first, _ = (probe_cycles(LAZY, [1, 2], 200, seed, None) for seed in (1, 2))
    assert len(starts) == 12 and np.diff(sorted(starts)).min() > MAX_TOTAL
    (alone,) = probe_cycles(LAZY, [2], 200, 1, None, batch_shots=150)
    assert alone.counts == first[1].counts and starts[13] == starts[12] + 150


@pytest.mark.parametrize("theta", [0, math.pi])
def test_with_no_work_quantum_the_energies_are_given_in_gaps(qengine, theta):
    probe = qe.probe_energy(qe.Engine(theta=theta, p_lazy=0.5), cycle=1, shots=300)
    assert math.isnan(probe.work.value) and "work quantum vanishes" in str(probe)
    assert near(probe.energy_before, 0.5) and near(probe.energy_released, 0)
    result = qengine(f"probe --theta {theta} --cycle 1 --shots 300 --seed 1 --json").json
    assert result["work"]["value"] is None and "vanishes" in result["notes"][0]


def test_a_readout_that_tells_nothing_is_not_divided_by():
    blind = qe.Device.from_noise("<b>$x_{$", p0_given_1=0.5, p1_given_0=0.5)
    probe = qe.probe_energy(LAZY, cycle=1, shots=300, device=blind)
    assert math.isnan(probe.work.value) and math.isnan(probe.energy_before.value)
    assert "too poor to correct" in probe._repr_html_() and "&lt;b&gt;$x" in probe._repr_html_()
    ax = probe.plot(offscreen_figure().subplots())
    ax.figure.draw_without_rendering()
    assert "readout is too poor" in ax.get_title().replace("\n", " ")


def test_the_plot_has_the_probe_beside_the_inferred_work():
    probes = [Probe.load(FIXTURE, cycle=cycle) for cycle in (1, 2)]
    ax = offscreen_figure().subplots()
    assert probed_work(probes, ax=ax) is ax and "simulated" in ax.get_title()
    drawn = {bars.get_label(): bars.lines[0].get_ydata().tolist() for bars in ax.containers}
    assert drawn == {
        "measured from the energy": [probe.work.value for probe in probes],
        "recorded: the controller's belief": [probe.inferred_work.value for probe in probes],
    }
    assert all(bars.has_yerr for bars in ax.containers)
    with pytest.raises(qe.InputError, match="probes must be"):
        probed_work([])


def test_the_command_probes_several_cycles_and_stores_them(qengine, tmp_path):
    result = qengine("probe --cycle 2,1:2 --shots 200 --out p --json").json
    assert result["simulated"] and [probe["cycle"] for probe in result["probes"]] == [1, 2]
    assert (tmp_path / "p" / "probe.png").read_bytes().startswith(b"\x89PNG")
    assert Probe.load("p", cycle=2).to_dict() == result["probes"][1]
    with pytest.raises(qe.InputError, match=r"which are \[1, 2\], got None"):
        Probe.load("p")


def test_a_folder_is_read_again_or_extended_and_refuses_all_else(tmp_path, no_pictures, monkeypatch):
    def probe(engine=LAZY, **changes):
        return qe.probe_energy(engine, **{"cycle": 1, "shots": 100, "seed": None, "out": tmp_path} | changes)

    seed = probe().origin.seed
    longer = probe(shots=150)
    assert longer.counts == probe(shots=150, seed=seed, out=None).counts
    monkeypatch.delattr(aer, "run_shots")
    assert probe(shots=150).counts == longer.counts
    before = (tmp_path / "probe.json").read_bytes()
    others = [{"shots": 100}, {"cycle": 2}, {"seed": seed + 1}, {"reverse_drive": True}]
    for change in [*others, {"engine": ReversedDrive(p_jump=0.2, p_lazy=0.7)}]:
        with pytest.raises(qe.InputError, match="holds another probe"):
            probe(**{"shots": 150} | change)
    with sole_writer(tmp_path), pytest.raises(qe.InputError, match="another process"):
        probe(shots=150)
    assert (tmp_path / "probe.json").read_bytes() == before
    (tmp_path / "probe.backup").unlink()
    (tmp_path / "probe.json").rename(tmp_path / "thesis.tex")
    with pytest.raises(qe.InputError, match="holds other files"):
        probe()


def test_an_interrupted_probe_goes_on_from_its_last_batch(tmp_path, no_pictures, monkeypatch):
    calls, run_shots = [], aer.run_shots

    def interrupted_once(*arguments, **options):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return run_shots(*arguments, **options)

    monkeypatch.setattr(aer, "run_shots", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        qe.probe_energy(LAZY, 2, 100, seed=None, out=tmp_path)
    with pytest.raises(qe.InputError, match="no finished probe"):
        Probe.load(tmp_path)
    resumed = qe.probe_energy(LAZY, 2, 100, seed=None, out=tmp_path)
    assert len(calls) == 5 and resumed.counts == qe.probe_energy(LAZY, 2, 100, resumed.origin.seed).counts


def test_a_cluster_gives_the_same_counts(qengine):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": None}
    command = "probe --cycle 2 --shots 50 --seed 1 --device example_chip --json"
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        assert qengine(f"{command} --scheduler {cluster.scheduler_address}").json == qengine(command).json
        assert cluster.workers[0].state.executed_count == 4


def test_format_1_opens_and_damage_is_named(tmp_path):
    probe = Probe.load(FIXTURE, cycle=2)
    assert (probe.engine, probe.shots, probe.origin.seed, probe.origin.device.name) == (
        LAZY,
        2000,
        1,
        "example",
    )
    before, after, ground, excited = (counts.excited for counts in probe.counts.values())
    assert probe.work.value == pytest.approx((before - after) / (excited - ground) / 0.4, rel=1e-3)
    assert near(probe.work, probe.predicted_work)
    path = shutil.copytree(FIXTURE, tmp_path / "copy") / "probe.json"
    content = json.loads(path.read_text())
    for change, words in [({"shots": 1}, "probe.json was altered"), ({"format": 6}, "newer")]:
        path.write_text(json.dumps(content | change))
        with pytest.raises(qe.InputError, match=words):
            Probe.load(path.parent, cycle=2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--cycle 0", "cycle must be a whole number from 1 to 5,000, got 0"),
        ("--cycle 3:1", "cannot read '3:1' as cycles"),
        ("--cycle 1:1e20", "from 1 to 100 cycles"),
        ("--shots 1e10", "shots must be"),
        ("--qubits 1,2", "give a device too"),
        ("--backend fast", "invalid choice"),
        ("--backend ibm", "needs a device"),
        ("--backend ibm --seed 1", "seed is for simulators"),
    ],
)
def test_bad_input_gets_one_line(qengine, tmp_path, arguments, words):
    result = qengine(f"probe {arguments} --out p")
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1) and words in result.err
    assert not list(tmp_path.iterdir())
