"""A user's own simulator or sampler: its physics, its seeds and its folders."""

import json

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import Aer, AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import SamplerV2
from scipy.stats import chi2_contingency

import qengine as qe
from qengine.backends.external.transpiling import Transpiler
from tests.backends.external.vendors import chip, misreading, spoil_readout
from tests.support import LAZY, UNLIKELY, symbols

IDEAL = {
    "simulator": lambda: AerSimulator(seed_simulator=7),
    "sampler": lambda: SamplerV2(seed=7),
    "other gates": lambda: chip(noise_info=False),
    "Qiskit's sampler": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 7}),
}
# Each of its cycles has two fair coins, so no two shots of 20 cycles are equal by chance.
COINS = qe.Engine(p_jump=0.5, p_lazy=0.5)


def pair_counts(records):
    """How often each record followed each other one, in the cycles 3 and 4, and in the last two."""
    found = symbols(records)
    return [np.bincount(4 * found[:, t] + found[:, t + 1], minlength=16) for t in (2, -2)]


def p_value_of_equality(first, second):
    tables = zip(pair_counts(first), pair_counts(second), strict=True)
    return min(chi2_contingency(np.array(table)[:, sum(table) >= 10]).pvalue for table in tables)


def distinct_shots(*runs):
    return len(np.unique(np.concatenate([symbols(run) for run in runs]), axis=0))


@pytest.fixture(scope="module")
def on_aer():
    return qe.run(LAZY, 20, 1500, seed=1)


@pytest.mark.parametrize("kind", IDEAL)
def test_the_guides_experiment_is_the_same_on_every_object(kind, on_aer):
    records = qe.run(LAZY, 20, 1500, seed=1, backend=IDEAL[kind]())
    assert p_value_of_equality(records, on_aer) > UNLIKELY
    assert qe.compare(records).p_value > UNLIKELY
    origin = records.origin
    assert (origin.simulated, origin.work_label, origin.seed, origin.notes) == (True, "work", 1, ())
    assert str(origin) in ("simulated on aer_simulator, ideal", "simulated on generic_backend_3q, ideal")
    assert (records + on_aer).shots == 3000  # the same seed gives another stream


@pytest.mark.parametrize(
    "with_noise",
    [
        lambda model: AerSimulator(noise_model=model),
        lambda model: SamplerV2(options={"backend_options": {"noise_model": model}}),
        lambda model: SamplerV2(options={"run_options": {"noise_model": model}}),
    ],
)
def test_the_users_noise_model_shows_in_the_records(with_noise):
    # The engine writes no sx. With p_lazy = 0 only the transpiled gates can flip the ancilla.
    model = NoiseModel()
    model.add_quantum_error(pauli_error([("X", 0.1), ("I", 0.9)]), "sx", [1])
    records = qe.run(qe.Engine(p_jump=0.2, p_lazy=0), 4, 500, seed=1, backend=with_noise(model))
    assert records.lazy.mean() == pytest.approx(2 * 0.1 * 0.9, abs=0.035)
    assert str(records.origin) == "simulated on aer_simulator, with its own noise model"
    assert records.origin.work_label == "recorded work"


def test_the_comparison_notices_noise(on_aer):
    noisy = qe.run(LAZY, 20, 1500, seed=1, backend=AerSimulator(noise_model=misreading(0.06)))
    assert p_value_of_equality(noisy, on_aer) < UNLIKELY


@pytest.mark.parametrize("engine_class", [qe.ExtractFirstEngine, qe.TwoQubitEngine])
def test_other_engines_run_on_a_line_of_qubits(engine_class):
    line = chip(4, ["sx", "rz", "ecr"], coupling_map=[[0, 1], [1, 2], [2, 3]], noise_info=False)
    records = qe.run(engine_class(p_jump=0.2, p_lazy=0.7), 4, 400, seed=1, backend=line)
    assert qe.compare(records).p_value > UNLIKELY


@pytest.mark.parametrize("kind", IDEAL)
def test_a_seed_repeats_a_run_and_batches_share_no_shots(kind):
    whole = qe.run(COINS, 20, 30, seed=1, backend=IDEAL[kind]())
    in_batches = qe.run(COINS, 20, 30, seed=1, backend=IDEAL[kind](), batch_shots=10)
    assert (symbols(whole) == symbols(in_batches)).all()
    assert distinct_shots(in_batches, qe.run(COINS, 20, 30, seed=2, backend=IDEAL[kind]())) == 60


@pytest.mark.parametrize("kind", ["simulator", "sampler"])
def test_points_share_no_shots(kind):
    sweep = qe.sweep(p_jump=0.5, p_lazy=[0.5, 0.50001], cycles=20, shots=30, backend=IDEAL[kind]())
    assert distinct_shots(*sweep.runs) == 60


def test_the_object_is_not_modified():
    model = misreading(0.1)
    simulator = AerSimulator(noise_model=model, seed_simulator=7, shot_branching_enable=True)
    fake, sampled_fake = chip(), chip()
    samplers = [SamplerV2(seed=7), BackendSamplerV2(backend=sampled_fake, options={"seed_simulator": 7})]

    def state():
        backends = [(dict(b.options), set(b.target.operation_names)) for b in (simulator, fake, sampled_fake)]
        return repr([backends, model.to_dict(), samplers[0].seed, [s.options for s in samplers], fake._sim])

    before = state()
    for backend in (simulator, fake, *samplers):
        qe.run(LAZY, 2, 10, backend=backend)
    assert state() == before


def test_a_control_and_measured_work_are_stored_extended_and_reported(tmp_path, qengine):
    def run(shots, out):
        backend = AerSimulator(noise_model=misreading(0.02))
        return qe.run(LAZY, 6, shots, seed=1, backend=backend, control=True, measure_work=1, out=out)

    run(200, tmp_path / "run")
    extended = run(600, tmp_path / "run")
    loaded = qe.load(tmp_path / "run")
    assert (symbols(loaded) == symbols(run(600, None))).all()
    assert (loaded.origin, loaded.measured_work) == (extended.origin, extended.measured_work)
    assert (loaded.control.shots, loaded.control.engine.theta) == (150, 0)
    exact = qe.predict(LAZY, 6, qe.Device.from_noise(p0_given_1=0.02, p1_given_0=0.02)).true_mean_work[-1]
    assert abs(loaded.measured_work.value - exact) < 4 * loaded.measured_work.stderr
    analysed = qengine("analyze run")
    assert analysed.status == 0
    assert "with its own noise model" in analysed.out
    assert "with no noise is the true work" not in analysed.out


def test_a_folder_refuses_another_backend_or_noise_model(tmp_path):
    def run(backend, folder, **options):
        return qe.run(LAZY, 2, 10, backend=backend, out=tmp_path / folder, **options)

    run(AerSimulator(noise_model=misreading(0.1)), "aer")
    run(AerSimulator(noise_model=misreading(0.1), seed_simulator=3), "aer")
    for other in (AerSimulator(noise_model=misreading(0.11)), AerSimulator(), SamplerV2(), "aer"):
        with pytest.raises(qe.InputError, match=r"holds another run .*backend"):
            run(other, "aer")

    fake = chip()
    run(fake, "fake")
    fake.run(qe.Engine(p_jump=0).circuit(1), shots=1).result()  # which gives it its noise model
    run(fake, "fake")
    for other, options in ((chip(seed=5), {}), (fake, {"qubits": [2, 1]})):
        with pytest.raises(qe.InputError, match=r"holds another run .*backend"):
            run(other, "fake", **options)


def test_a_probe_measures_the_work(tmp_path):
    probe = qe.probe_energy(LAZY, 2, 2000, backend=SamplerV2(seed=7), out=tmp_path / "probe")
    assert abs(probe.work.value - qe.theory.mean_step(LAZY, 2)) < 4 * probe.work.stderr
    assert qe.load(tmp_path / "probe").origin == probe.origin


def test_a_probe_of_two_noisy_qubits_says_what_it_leaves_out():
    engine = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)
    for noise_model in (None, misreading(0.02)):
        probe = qe.probe_energy(engine, 1, 100, backend=AerSimulator(noise_model=noise_model))
        assert any("missing term" in note for note in probe.notes) == (noise_model is not None)


def test_a_study_runs_the_shots_that_its_budget_would_pay_for(tmp_path, monkeypatch):
    from dataclasses import replace

    from qengine.experiments.study import parts

    short = [replace(part, cycles=10, weight=1) for part in parts._PARTS[parts.LATEST_DESIGN]]
    monkeypatch.setitem(parts._PARTS, parts.LATEST_DESIGN, short)
    monkeypatch.setattr("qengine.experiments.study.budget.CostModel.largest_size", lambda *_, **__: 150)
    options = {"budget": 5, "only": ["trajectories"], "parallel": 2, "seed": 1}
    backend = AerSimulator(noise_model=misreading(0.02))
    study = qe.study(backend=backend, out=tmp_path / "study", **options)
    runs = qe.load(tmp_path / "study").parts["work"].runs
    assert [(run.shots, run.origin.device) for run in runs] == [(150, None)] * 4
    assert str(study.origin) == "simulated on aer_simulator, with its own noise model"
    methods = (tmp_path / "study" / "methods.md").read_text("utf-8")
    assert "One engine ran at a time" in methods
    assert "calibrated durations" not in methods


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": lambda: chip(control_flow=False)}, "no `if` in its target.*control_flow=True"),
        ({"backend": StatevectorSampler}, "no mid-circuit measurement"),
        ({"backend": lambda: chip(1, ["rx", "rz"])}, "cannot run the engine's circuit"),
        ({"backend": lambda: chip(gates=["x", "cz"])}, "cannot run the engine's circuit"),
        ({"backend": lambda: AerSimulator}, r"an instance, such as AerSimulator\(\)"),
        ({"backend": NoiseModel}, "BackendV2 or SamplerV2, got a NoiseModel"),
        ({"device": "ibm_fez"}, "brings its own noise"),
        ({"parallel": 2}, "one engine at a time"),
        ({"scheduler": "anywhere"}, "runs its jobs itself"),
        ({"rep_delay": 1e-4}, "for the backend 'ibm'"),
        ({"qubits": [0]}, "must name 2 qubits"),
        ({"qubits": [1, 1]}, "different"),
        ({"backend": chip, "qubits": [0, 3]}, "a qubit"),
        ({"yes": "no"}, "yes"),
    ],
)
def test_what_cannot_run_is_refused_before_anything_is_written(tmp_path, options, message):
    backend = options.get("backend", AerSimulator)()
    with pytest.raises(qe.InputError, match=message):
        qe.run(LAZY, 2, 10, out=tmp_path / "run", **options | {"backend": backend})
    assert not (tmp_path / "run").exists()


def test_the_best_qubits_are_chosen_and_stored(tmp_path):
    backend = chip(4)
    spoil_readout(backend, [0, 1])
    records = qe.run(qe.Engine(p_jump=0, p_lazy=0), 4, 100, seed=1, backend=backend, out=tmp_path)
    assert sorted(json.loads((tmp_path / "run.json").read_text())["backend_qubits"]) == [2, 3]
    assert records.lazy.mean() < 0.05
    pinned = qe.run(qe.Engine(p_jump=0, p_lazy=0), 4, 100, seed=1, backend=backend, qubits=[2, 0])
    assert pinned.lazy.mean() > 0.3


@pytest.mark.parametrize("p_lazy", [0.3, 1])
def test_a_twirled_run_is_decoded_and_gets_no_further_pulses(p_lazy):
    engine, backend = qe.Engine(p_jump=0.2, p_lazy=p_lazy), chip(noise_info=False)
    run = qe.run(engine, 6, 600, seed=1, backend=backend, twirl=True, measure_work=1)
    assert qe.compare(run).consistent
    assert abs(run.measured_work.value - qe.theory.mean_work(engine, 6)) < 3.5 * run.measured_work.stderr < 3

    backend = GenericBackendV2(2, control_flow=True, seed=1)  # with the gates rz, sx and x
    translate = Transpiler(backend, backend.target, engine, None).translate
    plain, twirled = (translate(own.circuit(2)).count_ops() for own in (engine, run.engine))
    assert twirled["sx"] == plain["sx"]


def test_aers_older_simulator_runs_although_it_lists_no_if():
    records = qe.run(LAZY, 4, 500, seed=1, backend=Aer.get_backend("qasm_simulator"))
    assert qe.compare(records).p_value > UNLIKELY
