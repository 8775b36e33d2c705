"""A cycle in native gates does what the engine's own circuit does."""

import pytest

import qengine as qe
from qengine.devices import snapshots
from qengine.devices.chip_circuit import side_by_side
from qengine.devices.lowering import lower
from qengine.engines.base import read_cycle
from qengine.model.prediction import instrument_of
from tests.support import ENGINES


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize(("p_jump", "p_lazy"), [(0.2, 0.7), (0, 1), (1, 0), (0.5, 1e-9)])
def test_native_gates_keep_the_meaning_of_the_circuit(kind, p_jump, p_lazy):
    engine = kind(p_jump=p_jump, p_lazy=p_lazy)
    written, native = qe.predict(engine, 4), qe.predict(engine, 4, qe.Device.from_noise())
    probabilities = [instrument_of(exact).record_probabilities(4) for exact in (written, native)]
    assert probabilities[1] == pytest.approx(probabilities[0], abs=1e-12)
    assert native.true_mean_work == pytest.approx(written.true_mean_work, abs=1e-10)


def test_a_gate_with_one_direction_is_turned_round():
    device = qe.Device("sherbrooke", snapshots.load_snapshot("ibm_sherbrooke"), "ibm_sherbrooke")
    a, b = next(iter(device.calibration.pairs))
    for qubits in ([a, b, 60], [b, a, 60]):
        lowered = lower(read_cycle(qe.TwoQubitEngine(p_jump=0.2)), device.pinned(qubits))
        chip = side_by_side([lowered.cycle.repeat(1)], lowered.device)
        assert {tuple(chip.find_bit(q).index for q in i.qubits) for i in chip.data if i.name == "ecr"} == {
            (a, b)
        }
