import math

import pytest
from qiskit.quantum_info import Kraus, SuperOp, average_gate_fidelity
from qiskit_aer.noise import depolarizing_error, thermal_relaxation_error

import qengine as qe
from qengine.devices import kraus
from qengine.devices.calibration import QubitNoise


def test_the_channels_are_aers():
    relaxing = SuperOp(Kraus(kraus.relaxation(QubitNoise(t1_us=30, t2_us=45), 4000)))
    assert relaxing == thermal_relaxation_error(30, 45, 4).to_quantumchannel()
    for qubits in (1, 2):
        channel = SuperOp(Kraus(kraus.depolarizing(0.03, qubits)))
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
