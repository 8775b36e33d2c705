"""Excitation, leakage, over-rotation and the ancilla's own readout."""

import itertools
import math

import numpy as np
import pytest

import qengine as qe
from qengine.devices.lanes import choose_lanes
from qengine.engines.base import read_cycle
from qengine.model.prediction import instrument_of
from tests.support import ENGINES, EXAGGERATED, LAZY, UNLIKELY, whole_record_p_value

FAULTS = {
    "excitation": 0.11,
    "leakage": 0.13,
    "leakage_return": 0.3,
    "over_rotation": 0.2,
    "ancilla_p0_given_1": 0.17,
    "ancilla_p1_given_0": 0.02,
    "leaked_reads_0": 0.25,
    "leaked_start": 0.09,
    "excited_start": 0.06,
    "early_decay": 0.12,
    "early_excitation": 0.04,
    "failed_feedback": 0.08,
}
DECAY, P0_GIVEN_1, P1_GIVEN_0 = 0.07, 0.05, 0.03
BASE = {"t1_us": 1, "feedforward_ns": -1000 * math.log1p(-DECAY)}
BASE |= {"p0_given_1": P0_GIVEN_1, "p1_given_0": P1_GIVEN_0}


def chances(engine, cycles, device):
    return instrument_of(qe.predict(engine, cycles, device)).record_probabilities(cycles)


def three_level_chain(engine, cycles, faults):
    """The chance of each record and the true work, with each qubit in 0, 1 or leaked (2) when it is read."""
    up, out, back, excess, missed, imagined, hidden, gone, warm, fall, rise, failed = (
        faults.get(key, 0.0) for key in FAULTS
    )
    missed = missed if "ancilla_p0_given_1" in faults else P0_GIVEN_1
    imagined = imagined if "ancilla_p1_given_0" in faults else P1_GIVEN_0
    angle = engine.theta * (1 + excess)
    jump, lazy = math.sin(angle / 2) ** 2, engine.p_lazy * (1 - missed) + (1 - engine.p_lazy) * imagined
    wait = np.array([[1, 0, 0], [DECAY, 1 - DECAY, 0], [0, 0, 1]])
    wait = wait @ [[1 - up, up, 0], [0, 1, 0], [0, back, 1 - back]]
    wait = wait @ [[1 - out, 0, out], [0, 1 - out, out], [0, 0, 1]]
    flip, reads_1 = np.eye(3)[[1, 0, 2]], np.array([P1_GIVEN_0, 1 - P0_GIVEN_1, 0])
    reads_1[2] = reads_1 @ [hidden, 1 - hidden, 0]
    undone = (1 - failed) * np.eye(3) + failed * flip
    first = np.array([(1 - gone) * (1 - warm), (1 - gone) * warm, gone])
    early = np.array([[1, 0, 0], [fall, 1 - fall, 0], [0, 0, 1]]) @ [
        [1 - rise, rise, 0],
        [0, 1, 0],
        [0, 0, 1],
    ]
    if engine.qubits == 1:
        start, minus, feedback = first, reads_1, (np.eye(3), flip @ undone)
        turn = np.array([[1 - jump, jump, 0], [jump, 1 - jump, 0], [0, 0, 1]]) @ early
        work = [move @ [1, -1, 0] * math.sin(angle) / math.sin(engine.theta) for move in feedback]
    else:
        a, b = np.divmod(np.arange(9), 3)
        start, minus, feedback = (
            np.kron(first @ flip, first),
            1 - reads_1[b],
            (np.kron(flip, flip), np.kron(undone, undone)),
        )
        turn = jump * np.eye(9) + (1 - jump) * np.eye(9)[np.where((a < 2) & (b < 2), 3 * b + a, 3 * a + b)]
        turn = turn @ np.kron(np.eye(3), early)
        wait, work = np.kron(wait, wait), [(b > 0) - move @ (b > 0) for move in feedback]
    states, total = start[None], 0.0
    for _ in range(cycles):
        following = []
        for was_lazy, outcome in itertools.product((0, 1), repeat=2):
            read = states @ turn * (minus if outcome else 1 - minus) * (lazy if was_lazy else 1 - lazy)
            corrected = int(outcome and not was_lazy)
            total += (read @ wait @ work[corrected]).sum()
            following.append(read @ wait @ feedback[corrected])
        states = np.concatenate(following)
    return states.sum(axis=1), total


@pytest.mark.parametrize("kind", [qe.Engine, qe.TwoQubitEngine])
@pytest.mark.parametrize(
    "keys", ["exci", "leakage", "leaked", "early", "failed", "over_rotation", "ancilla", ""]
)
@pytest.mark.filterwarnings("ignore:with no leakage_return")
def test_the_prediction_is_that_of_a_chain_of_three_levels(kind, keys):
    engine, faults = kind(p_jump=0.2, p_lazy=0.7), {k: v for k, v in FAULTS.items() if k.startswith(keys)}
    exact = qe.predict(engine, 3, qe.Device.from_noise(**BASE, **faults))
    records, work = three_level_chain(engine, 3, faults)
    assert instrument_of(exact).record_probabilities(3) == pytest.approx(records, abs=1e-12)
    assert exact.true_mean_work[-1] == pytest.approx(work, abs=1e-10)


@pytest.mark.parametrize(
    ("kind", "parallel"), [(qe.Engine, None), (qe.ExtractFirstEngine, 1), (qe.TwoQubitEngine, None)]
)
def test_both_simulators_follow_the_prediction(kind, parallel):
    engine = kind(p_jump=0.2, p_lazy=0.7)
    sound = choose_lanes(read_cycle(engine), EXAGGERATED, parallel).lane(0)
    faulty = sound.overridden(FAULTS)
    right, wrong = chances(engine, 2, faulty), chances(engine, 2, sound)
    for backend, shots in (("aer", 1500), ("fast", 200_000)):
        records = qe.run(engine, 2, shots, seed=1, device=faulty, backend=backend)
        assert whole_record_p_value(records, right) > UNLIKELY > whole_record_p_value(records, wrong)


@pytest.mark.parametrize("backend", ["aer", "fast"])
def test_faults_of_zero_change_no_record(backend):
    zero = EXAGGERATED.overridden({key: 0 for key in FAULTS if "ancilla" not in key})
    one, other = (qe.run(LAZY, 4, 100, seed=1, device=d, backend=backend) for d in (EXAGGERATED, zero))
    assert np.array_equal(one.outcomes, other.outcomes)
    assert np.array_equal(one.lazy, other.lazy)


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize("theta", [0, math.pi / 2, math.pi])
def test_over_rotation_turns_further_also_where_pulses_are_saved(kind, theta):
    turned = kind(p_jump=math.sin(1.1 * theta / 2) ** 2, p_lazy=0.7)
    found = chances(kind(theta=theta, p_lazy=0.7), 3, qe.Device.from_noise(over_rotation=0.1))
    assert found == pytest.approx(chances(turned, 3, None), abs=1e-12)


def test_over_rotation_adds_no_gate_error():
    engine, device = qe.Engine(theta=math.pi), qe.Device.from_noise(gate_error=0.05)
    slightly = device.overridden({"over_rotation": 1e-4})
    assert chances(engine, 3, slightly) == pytest.approx(chances(engine, 3, device), abs=1e-6)


def test_over_rotation_is_refused_where_it_cannot_be_placed():
    class DrivenIfLazy(qe.Engine):
        def extract(self, circuit, record):
            with circuit.if_test((record[1], 1)):
                circuit.ry(-self.theta, 0)

    with pytest.raises(qe.InputError, match="over_rotation needs"):
        qe.predict(DrivenIfLazy(theta=1), 2, qe.Device.from_noise(over_rotation=0.1))
