import warnings

import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import QubitProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeMarrakesh

import qengine as qe
from tests.support import LAZY


def test_a_fake_backend_is_its_snapshot_but_names_no_chip_to_pay_for():
    device = qe.load_device(FakeMarrakesh())
    assert device.same_as(qe.load_device("ibm_marrakesh"))
    assert (device.name, device.backend) == ("fake_marrakesh", None)


@pytest.mark.parametrize("form", [lambda b: b, lambda b: b.target, AerSimulator.from_backend])
def test_any_backend_with_a_target_is_a_device(form):
    backend = GenericBackendV2(4, seed=1)
    target = backend.target
    target["sx"][2,].error = 1.0
    device = qe.load_device(form(backend))
    qubit = device.calibration.qubits[3]
    assert qubit.t1_us == pytest.approx(1e6 * target.qubit_properties[3].t1, rel=1e-5)
    assert qubit.measure_ns == pytest.approx(1e9 * target["measure"][3,].duration, rel=1e-5)
    assert qubit.p0_given_1 == pytest.approx(target["measure"][3,].error, rel=1e-5)
    assert list(device.calibration.qubits) == [0, 1, 3]
    assert "qubits 2" in device.assumptions[0]
    assert qe.predict(LAZY, 3, form(backend)).mean_work[-1] != qe.predict(LAZY, 3).mean_work[-1]


def test_a_backend_with_no_figures_is_ideal_and_says_so():
    device = qe.load_device(AerSimulator())
    assert qe.predict(LAZY, 3, device).mean_work == pytest.approx(qe.predict(LAZY, 3).mean_work)
    assert "nothing decays" in device.assumptions[0]


def test_a_noise_model_is_refused_with_the_reason():
    model = NoiseModel.from_backend(FakeManilaV2())
    for given in (model, AerSimulator(noise_model=model)):
        with pytest.raises(qe.InputError, match="no decay while a qubit waits"):
            qe.load_device(given)
    with pytest.raises(qe.InputError, match=r"FakeManilaV2\(\)"):
        qe.load_device(FakeManilaV2)


def test_a_change_to_a_target_counts_or_is_said_not_to():
    backend = FakeManilaV2()
    for qubit in range(5):
        backend.target["measure"][qubit,].error = 0.2
    backend.target.qubit_properties = [QubitProperties(t1=70e-6, t2=50e-6)] * 5
    backend.target["x"][0,].error = 0.1
    with (
        pytest.warns(UserWarning, match="T1, T2, measure, and the target counts"),
        pytest.warns(UserWarning, match="change to x does not count"),
    ):
        qubit = qe.load_device(backend).calibration.qubits[1]
    assert (qubit.p0_given_1, qubit.p1_given_0, qubit.t1_us) == (0.2, 0.2, 70)


def test_a_noise_model_of_ones_own_is_said_not_to_count():
    backend = GenericBackendV2(2, seed=1)
    simulator = AerSimulator.from_backend(backend)
    with warnings.catch_warnings(action="error"):
        qe.load_device(simulator)
    simulator.options.noise_model.add_quantum_error(depolarizing_error(0.1, 1), "sx", [1], warnings=False)
    for changed in (simulator, AerSimulator.from_backend(backend, noise_model=NoiseModel())):
        with pytest.warns(UserWarning, match="own Aer noise model does not count"):
            qe.load_device(changed)
