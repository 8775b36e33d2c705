"""The shortcut for sparse channels rounds exactly as the matrix products do, so seeds keep their records."""

import numpy as np
import pytest
from qiskit.circuit.library import RZGate, SXGate
from qiskit.quantum_info import DensityMatrix, Kraus, random_density_matrix

from qengine.devices import kraus
from qengine.devices.calibration import QubitNoise
from qengine.model.channel import Channel
from qengine.model.program import embedded

CHANNELS = {
    "relaxation": (kraus.relaxation(QubitNoise(t1_us=90.0, t2_us=70.0), 2200.0), [1]),
    "gate error": (kraus.depolarizing(3e-4, 1), [2]),
    "two-qubit gate error": (kraus.depolarizing(7e-3, 2), [2, 0]),
    "reset": (kraus.RESET, [0]),
    "leakage": (kraus.leaking(4e-4, 0.02), [0, 2]),
    "flagged heating": (kraus.unless_flagged(kraus.heating(0.008), 1), [0, 1]),
    "rz": ([RZGate(0.7).to_matrix()], [1]),
    "sx": ([SXGate().to_matrix()], [0]),
}


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize("count", [0, 1, 40])
def test_a_channel_agrees_with_the_matrix_products_to_the_last_bit_and_with_qiskit(name, count):
    operators, qubits = CHANNELS[name]
    channel = Channel(embedded(operators, qubits, 3))
    matrices = [random_density_matrix(8, seed=seed).data for seed in range(count)]
    states = np.array(matrices, complex).reshape(-1, 8, 8)
    images = channel.apply(states)
    assert np.array_equal(images, channel.apply_plainly(states))
    for state, image in zip(states[:2], images, strict=False):
        assert image == pytest.approx(DensityMatrix(state).evolve(Kraus(operators), qubits).data, abs=1e-14)
