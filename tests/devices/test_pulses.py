"""The pulses of a control run, and of a condition whose gates cancel."""

import math

import pytest

import qengine as qe
from qengine.devices.lanes import choose_lanes
from qengine.devices.lowering import control_device, lower
from qengine.devices.pulses import pulses_of
from qengine.engines.base import read_cycle
from qengine.model.prediction import instrument_of
from tests.support import ENGINES, EXAGGERATED, UNLIKELY, whole_record_p_value

DECAY, P0_GIVEN_1, P1_GIVEN_0 = 0.07, 0.05, 0.03
BASE = {"t1_us": 1, "feedforward_ns": -1000 * math.log1p(-DECAY)}
BASE |= {"p0_given_1": P0_GIVEN_1, "p1_given_0": P1_GIVEN_0}


def chances(engine, cycles, device):
    return instrument_of(qe.predict(engine, cycles, device)).record_probabilities(cycles)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize("parallel", [None, 2])
def test_a_control_has_the_pulses_of_its_run_and_turns_by_nothing(kind, parallel):
    engine = kind(theta=0.9, p_lazy=0.7)
    idle, cycle = engine.replace(theta=0), read_cycle(engine)
    device = choose_lanes(cycle, EXAGGERATED, parallel)
    control = qe.Device.from_dict(control_device(engine, 3, device).to_dict()).lane(0)
    main, bare, kept = (
        pulses_of(lower(read_cycle(e), d).cycle.repeat(2))
        for e, d in ((engine, device.lane(0)), (idle, device.lane(0)), (idle, control))
    )
    assert kept == main != bare
    if kind.qubits == 1:  # a small angle keeps the pulses too
        small = chances(engine.replace(theta=1e-4), 3, device.lane(0))
        assert chances(idle, 3, control) == pytest.approx(small, abs=1e-7)
    ideal = control_device(engine, 3, qe.Device.from_noise(over_rotation=0.3))
    assert chances(idle, 3, ideal) == pytest.approx(chances(idle, 3, None), abs=1e-12)


def test_a_control_says_when_its_pulses_cannot_be_the_same():
    with pytest.warns(UserWarning, match="differs from the main one by a few pulses"):
        control_device(qe.Engine(theta=math.pi / 2), 3, EXAGGERATED)


@pytest.mark.parametrize("parallel", [None, 1])
def test_a_condition_whose_gates_cancel_is_the_limit_of_a_small_angle(parallel):
    class Hesitant(qe.Engine):
        def feed_back(self, circuit, record):
            with circuit.if_test(self.needs_feedback(record)):
                circuit.rx(angle, 0)
            circuit.h(0)

    engine, found = Hesitant(p_jump=0.2, p_lazy=0.3), []
    for angle in (0.0, 1e-4):  # noqa: B007 - the class reads it
        device = choose_lanes(read_cycle(engine), EXAGGERATED, parallel).lane(0)
        found.append(chances(engine, 3, device))
        assert whole_record_p_value(qe.run(engine, 3, 500, seed=1, device=device), found[-1]) > UNLIKELY
    assert found[0] == pytest.approx(found[1], abs=1e-7)


def test_a_condition_with_no_gates_changes_nothing():
    class Idle(qe.Engine):
        def feed_back(self, circuit, record):
            with circuit.if_test(self.needs_feedback(record)):
                pass
            circuit.h(0)

    engine = Idle(p_jump=0.2, p_lazy=0.7)
    assert chances(engine, 3, qe.Device.from_noise()) == pytest.approx(chances(engine, 3, None), abs=1e-12)
    assert (
        whole_record_p_value(
            qe.run(engine, 3, 500, seed=1, device=EXAGGERATED), chances(engine, 3, EXAGGERATED)
        )
        > UNLIKELY
    )
