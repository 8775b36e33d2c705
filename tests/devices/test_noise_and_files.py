import json
import math

import numpy as np
import pytest
from qiskit.quantum_info import Kraus, SuperOp, average_gate_fidelity
from qiskit_aer.noise import depolarizing_error, thermal_relaxation_error

import qengine as qe
from qengine.devices import noise, snapshots
from qengine.devices.calibration import QubitNoise
from qengine.devices.config import shipped_devices
from qengine.devices.lowering import lower
from qengine.engines.base import read_cycle
from qengine.model.prediction import instrument_of
from tests.support import ENGINES, LAZY

CLEAN = 'name = "café"\n\n[noise]\nt1_us = 150.0  # µs\np0_given_1 = 0.012\n'
IBM = ["ibm_boston", "ibm_fez", "ibm_kingston", "ibm_marrakesh", "ibm_pittsburgh", "ibm_torino"]


def load(tmp_path, content):
    path = tmp_path / "chip.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return qe.load_device(path)


def test_the_command_lists_the_shipped_devices(qengine):
    assert [entry["name"] for entry in qengine("devices --json").json["devices"]] == ["example_chip", *IBM]
    assert all(qe.load_device(name.upper()).name == name for name in shipped_devices())
    assert "ibm_kingston" in qengine("devices").out


@pytest.mark.parametrize("name", ["ibm_kingston", "ibm_torino"])
def test_stored_snapshots_are_those_of_the_client(name):
    assert snapshots.load_snapshot(name) == snapshots.snapshot_of_client(name)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("t1_us", "T1_us").replace("noise", "Noise").encode(),
    ],
    ids=["mark", "utf-16", "no mark", "cp1252", "crlf", "cr", "case"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    assert load(tmp_path, saved) == qe.Device.from_noise("café", t1_us=150, p0_given_1=0.012)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("[noise]\nt1_uss = 3", "'t1_uss' in .noise.; did you mean 't1_us'"),
        ("[nois]\nt1_us = 3", "did you mean 'noise'"),
        ("t1_us = 3", "belongs under"),
        ("[noise]\nqubits = [1, 2]", "belongs above"),
        ("[noise]\nt1_us = 50\nt2_us = 101", "t2_us = 101 is more than twice t1_us = 50"),
        ("[noise]\nt1_us = 50\nT1_US = 60", "given twice"),
        ("[noise]\nt1_us = nan", "t1_us must be"),
        ("[noise]\np0_given_1 = 1.2", "p0_given_1 must be"),
        ('[noise]\nmeasure_ns = "long"', "measure_ns must be"),
        ("[noise]\nt1_us = 1,5", "not valid TOML.*line 2"),
        ("name = 3", "name must be text"),
        ("", "empty"),
        ('backend = "ibm_nowhere"', "no calibration snapshot"),
        ('backend = "ibm_fez"\nqubits = [1, 1]', "differ"),
        ('backend = "ibm_fez"\nqubits = [1, 156]', "0 to 155"),
    ],
)
def test_a_wrong_file_is_named_with_its_fault(tmp_path, content, named):
    with pytest.raises(ValueError, match=f"chip.toml: .*{named}"):
        load(tmp_path, content)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match="ibm_kingston"):
        qe.load_device("kingston")


def test_a_hand_figure_overrides_the_snapshot_and_leaves_the_rest(tmp_path):
    device = load(tmp_path, 'backend = "ibm_fez"\nqubits = [5, 9]\n[noise]\np1_given_0 = 0.25')
    qubit = qe.predict(LAZY, 1, device).device.calibration.qubits[9]
    assert (qubit.p1_given_0, qubit.t1_us) == (0.25, qe.load_device("ibm_fez").calibration.qubits[9].t1_us)
    with pytest.raises(ValueError, match=r"t2_us = 5000 is more than twice.*on qubit"):
        qe.predict(LAZY, 1, load(tmp_path, 'backend = "ibm_fez"\n[noise]\nt2_us = 5000'))


@pytest.mark.parametrize("name", IBM)
def test_the_chosen_qubits_are_good_and_a_pair_is_coupled(name):
    whole = qe.load_device(name).calibration
    misread = {number: q.p0_given_1 + q.p1_given_0 for number, q in whole.qubits.items()}
    single, pair = (
        lower(read_cycle(k(p_jump=0.2)), qe.load_device(name)) for k in (qe.Engine, qe.TwoQubitEngine)
    )
    assert max(misread[q] for q in (*single.layout, *pair.layout)) < np.median(list(misread.values()))
    assert pair.layout[:2] in whole.pairs
    assert qe.Device.from_dict(json.loads(json.dumps(pair.device.to_dict()))) == pair.device


def test_coherence_counts_in_the_choice():
    from dataclasses import replace

    device = qe.Device.from_noise(t1_us=100, feedforward_ns=3000, p0_given_1=0.01)
    qubits = device.calibration.qubits
    qubits[0] = replace(qubits[0], p0_given_1=0.0, t1_us=10)
    qubits[3] = replace(qubits[3], t1_us=400)
    assert lower(read_cycle(LAZY), device).layout == (3, 1)


def test_pinned_qubits_must_fit_the_engine():
    with pytest.raises(ValueError, match="needs 2 qubits"):
        qe.predict(LAZY, 1, "ibm_fez", qubits=[1, 2, 3])
    with pytest.raises(ValueError, match="0 and 50 of ibm_fez are not coupled"):
        qe.predict(qe.TwoQubitEngine(p_jump=0.2), 1, "ibm_fez", qubits=[0, 50, 3])


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize(("p_jump", "p_lazy"), [(0.2, 0.7), (0, 1), (1, 0), (0.5, 1e-9)])
def test_native_gates_keep_the_meaning_of_the_circuit(kind, p_jump, p_lazy):
    engine = kind(p_jump=p_jump, p_lazy=p_lazy)
    written, native = qe.predict(engine, 4), qe.predict(engine, 4, qe.Device.from_noise())
    probabilities = [instrument_of(exact).record_probabilities(4) for exact in (written, native)]
    assert probabilities[1] == pytest.approx(probabilities[0], abs=1e-12)
    assert native.true_mean_work == pytest.approx(written.true_mean_work, abs=1e-10)


def test_a_gate_with_one_direction_is_turned_round(tmp_path):
    device = load(tmp_path, 'backend = "ibm_sherbrooke"')
    a, b = next(iter(device.calibration.pairs))
    for qubits in ([a, b, 60], [b, a, 60]):
        lowered = lower(read_cycle(qe.TwoQubitEngine(p_jump=0.2)), device.pinned(qubits))
        chip = lowered.on_chip(lowered.cycle.repeat(1))
        assert {tuple(chip.find_bit(q).index for q in i.qubits) for i in chip.data if i.name == "ecr"} == {
            (a, b)
        }


def test_the_channels_are_aers():
    relaxing = SuperOp(Kraus(noise.relaxation(QubitNoise(t1_us=30, t2_us=45), 4000)))
    assert relaxing == thermal_relaxation_error(30, 45, 4).to_quantumchannel()
    for qubits in (1, 2):
        channel = SuperOp(Kraus(noise.depolarizing(0.03, qubits)))
        assert average_gate_fidelity(channel) == pytest.approx(0.97)
        assert channel == depolarizing_error(0.03 / (1 - 0.5**qubits), qubits).to_quantumchannel()


def test_readout_is_asymmetric_and_the_feedback_sees_the_misread_bit():
    device = qe.Device.from_noise(p1_given_0=0.0, p0_given_1=1.0)
    always_missed = qe.run(qe.Engine(p_jump=1, p_lazy=0), 4, 20, seed=1, device=device)
    assert not always_missed.outcomes.any()

    # A "+" is read as "−" and "corrected" into a true "−", which is then read rightly and corrected back.
    false_alarms = qe.Device.from_noise(p1_given_0=0.3)
    records = qe.run(qe.Engine(p_jump=0, p_lazy=0), 2, 3000, seed=1, device=false_alarms)
    corrected = records.outcomes[:, 0] & ~records.lazy[:, 0]
    assert corrected.mean() == pytest.approx(0.21, abs=0.03)
    assert records.outcomes[corrected, 1].all()


def test_the_qubit_decays_while_it_waits_even_if_the_feedback_is_not_taken():
    device = qe.Device.from_noise(t1_us=1, measure_ns=100, reset_ns=300, feedforward_ns=293)
    records = qe.run(qe.Engine(p_jump=1, p_lazy=1), 2, 4000, seed=1, device=device)
    # It waits for the longer of its measurement and the reset, the ancilla's measurement, and the controller.
    assert records.outcomes[:, 1].mean() == pytest.approx(1 - math.exp(-0.693), abs=4 * 0.5 / math.sqrt(4000))


def test_reset_and_gate_errors_act():
    still = qe.Engine(p_jump=0, p_lazy=0)
    after_reset = qe.run(still, 1, 4000, seed=1, device=qe.Device.from_noise(reset_error=0.25))
    assert (after_reset.lazy.mean(), after_reset.outcomes.mean()) == pytest.approx((0.25, 0), abs=0.03)
    scrambled = qe.run(still, 1, 4000, seed=1, device=qe.Device.from_noise(gate_error=0.5))
    assert scrambled.outcomes.mean() == pytest.approx(0.5, abs=0.03)


def test_the_mid_circuit_measurement_is_rehearsed_with_its_own_figures():
    """Aer knows no `measure_2`, so its time and error go to a plain measurement."""
    from qiskit_ibm_runtime.fake_provider import FakeKingston

    figures = FakeKingston().target["measure_2"][21,]
    qubit = qe.load_device("ibm_kingston").calibration.qubits[21]
    assert qubit.measure_ns == pytest.approx(figures.duration * 1e9)
    assert (qubit.p0_given_1 + qubit.p1_given_0) / 2 == pytest.approx(figures.error, rel=1e-5)
    assert qubit.p0_given_1 != qubit.p1_given_0
