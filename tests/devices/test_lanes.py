import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import qengine as qe
from qengine.backends.aer import for_aer, run_shots
from qengine.cli import main
from qengine.devices.chip_circuit import (
    Repeated,
    side_by_side,
    with_quickest_instructions,
    with_shared_registers,
)
from qengine.devices.lanes import MAX_LANE_ERROR, choose_lanes, lane_errors
from qengine.devices.loading import shipped_devices
from qengine.devices.lowering import lower
from qengine.devices.noise import noisy_cycle
from qengine.devices.timing import duration_ns
from qengine.engines.base import read_cycle
from qengine.model.prediction import instrument_of
from tests.support import ENGINES, EXAGGERATED, LAZY, UNLIKELY, Skewed, WeakMeasurement, whole_record_p_value

KINGSTON = qe.load_device("ibm_kingston")


def lanes_of(device, parallel, engine=LAZY):
    return choose_lanes(read_cycle(engine), device, parallel)


def on_chip(engine, device, cycles):
    cycle = read_cycle(engine)
    circuits = [lower(cycle, device.lane(k)).cycle.repeat(cycles) for k in range(device.lane_count)]
    return side_by_side(circuits, device)


class ResetsAfterwards(qe.Engine):
    def toss(self, circuit, record):
        circuit.ry(1.0, 1)
        circuit.measure(1, record[1])
        circuit.reset(1)


class TossesFirst(qe.Engine):
    stages = ("toss", "measure", "feed_back", "extract")


class ResetsItsQubit(qe.Engine):
    def feed_back(self, circuit, record):
        circuit.x(0)
        circuit.reset(0)
        circuit.h(0)


class TossesLate(qe.Engine):
    stages = ("measure", "feed_back", "extract", "toss")


@pytest.mark.parametrize("kind", [*ENGINES, ResetsAfterwards, TossesFirst, ResetsItsQubit])
def test_a_lane_without_noise_is_the_engine_as_written(kind):
    engine = kind(p_jump=0.2, p_lazy=0.7)
    lane = lanes_of(qe.Device.from_noise(), 2, engine).lane(1)
    written, native = qe.predict(engine, 4), qe.predict(engine, 4, lane)
    probabilities = [instrument_of(exact).record_probabilities(4) for exact in (written, native)]
    assert probabilities[1] == pytest.approx(probabilities[0], abs=1e-12)
    assert native.true_mean_work == pytest.approx(written.true_mean_work, abs=1e-10)
    resets = lower(read_cycle(engine), lane).cycle.repeat(1).count_ops().get("reset", 0)
    assert resets == (kind is ResetsItsQubit)


@pytest.mark.parametrize("kind", [Skewed, WeakMeasurement, TossesLate])
def test_an_engine_that_cannot_measure_at_once_is_refused(kind):
    with pytest.raises(qe.InputError, match=r"cannot run in lanes.*without parallel"):
        lanes_of(KINGSTON, 2, kind(p_jump=0.2))


@pytest.mark.parametrize("name", shipped_devices())
@pytest.mark.parametrize("kind", [qe.Engine, qe.TwoQubitEngine])
def test_the_circuit_is_native_and_has_one_broadcast_a_cycle(name, kind):
    engine = kind(p_jump=0.2, p_lazy=0.7)
    device = lanes_of(qe.load_device(name), 4, engine)
    chip = with_quickest_instructions(on_chip(engine, device, 3), device)
    operations = device.calibration.operations
    assert set(chip.count_ops()) <= {*operations, "barrier"} - {"reset"}
    assert ("measure" in chip.count_ops()) != ("measure_2" in operations)
    assert len(set(device.qubits)) == 4 * (kind.qubits + 1)
    for step in chip.data:
        qubits = tuple(chip.find_bit(qubit).index for qubit in step.qubits)
        assert step.name != "cz" or qubits in device.calibration.pairs
        assert step.name != "barrier" or set(qubits) == set(device.qubits)
    events = [
        step.name[0] for step in chip.data if step.name in ("barrier", "measure", "measure_2", "if_else")
    ]
    assert "".join(events) == ("b" + "m" * 8 + "b" + "i" * 8) * 3


def test_a_reset_that_has_to_stay_is_the_quick_one():
    engine = ResetsItsQubit(p_jump=0.2)
    device = lanes_of(qe.load_device("ibm_boston"), 2, engine)
    assert with_quickest_instructions(on_chip(engine, device, 3), device).count_ops()["reset_2"] == 6


@pytest.mark.parametrize("shared", [False, True])
def test_lanes_joined_from_their_stages_equal_those_joined_from_whole_circuits(shared):
    engines = [LAZY, qe.PeriodicEngine(p_jump=0.2, p_lazy=0.75), LAZY.with_twirling()]
    device = lanes_of(KINGSTON, 3)
    cycles = [lower(read_cycle(engine), device.lane(k)).cycle for k, engine in enumerate(engines)]
    expected = side_by_side([cycle.repeat(5) for cycle in cycles], device)
    joined = side_by_side([Repeated(cycle, 5) for cycle in cycles], device, shared_registers=shared)
    assert joined == (with_shared_registers(expected) if shared else expected)
    assert joined != side_by_side(
        [Repeated(cycle, 5) for cycle in cycles[::-1]], device, shared_registers=shared
    )


def test_on_aer_three_lanes_together_give_what_they_give_apart():
    cycles, engines = (
        2,
        [LAZY, qe.Engine(p_jump=0.6, p_lazy=0.3), qe.ExtractFirstEngine(p_jump=0.1, p_lazy=0.5)],
    )
    device = lanes_of(EXAGGERATED, 3)
    qubits = {
        n: replace(qubit, t1_us=5 + 6 * n, p0_given_1=0.3 - 0.05 * n, p1_given_0=0.03 * n)
        for n, qubit in device.calibration.qubits.items()
    }
    device = replace(device, calibration=replace(device.calibration, qubits=qubits))
    noisy = [noisy_cycle(engine, cycles, device.lane(k)) for k, engine in enumerate(engines)]
    chip = with_shared_registers(side_by_side([one.cycle.repeat(cycles) for one in noisy], device))
    readout = [errors for one in noisy for errors in one.readout]
    memory = run_shots(for_aer(chip), readout, seed=1, first_shot=0, shots=3000)
    bits = np.array([int(shot, 16) for shot in memory])[:, None] >> np.arange(6 * cycles) & 1
    bits = bits.reshape(-1, cycles, 3, 2).swapaxes(1, 2)
    for k, engine in enumerate(engines):
        records = qe.Records.from_arrays(engine, bits[:, k, :, 0], bits[:, k, :, 1])
        for other in range(3):
            exact = instrument_of(qe.predict(engine, cycles, device.lane(other)))
            assert (whole_record_p_value(records, exact.record_probabilities(cycles)) > UNLIKELY) == (
                k == other
            )


def test_a_misread_ancilla_is_left_excited():
    lane = lanes_of(qe.Device.from_noise(ancilla_p1_given_0=0.1), 1).lane(0)
    chances = instrument_of(qe.predict(qe.Engine(p_jump=0, p_lazy=0), 2, lane)).record_probabilities(2)
    # Read as lazy by mistake, it is flipped to 1, and is read as lazy again for certain.
    assert chances[[0, 2, 8, 10]] == pytest.approx([0.81, 0, 0.09, 0.1])


def test_a_lane_waits_for_one_measurement_and_one_broadcast():
    device = qe.Device.from_noise(t1_us=1, measure_ns=100, reset_ns=5000, feedforward_ns=300)
    exact = qe.predict(qe.Engine(p_jump=1, p_lazy=0), 2, lanes_of(device, 2).lane(0))
    # A "−" that has decayed is corrected into a "−", whose drive costs work and ends in "+".
    outcomes = instrument_of(exact).record_probabilities(2).reshape(4, 4).sum(axis=1)
    assert outcomes[1] == pytest.approx(np.exp(-0.4))


def test_a_cycle_of_many_lanes_takes_one_wait():
    given = {"measure_ns": 1000, "reset_ns": 5000, "feedforward_ns": 300, "gate_ns": 10, "t1_us": 100}
    device = lanes_of(qe.Device.from_noise(**given), 3)
    # Two pulses toss the ancilla. The flip and the H take one each, and the drive two.
    cycle_ns = 20 + 1000 + 300 + 40
    assert lower(read_cycle(LAZY), device.lane(0)).cycle_ns == cycle_ns
    # Once the lanes are joined, the ancilla is tossed while its qubit is driven.
    assert duration_ns(on_chip(LAZY, device, 5), device) == 20 + 5 * (cycle_ns - 10)


def test_the_wait_grows_with_the_bits_unless_it_is_given():
    waits = [lanes_of(KINGSTON, lanes).lane(0).feedforward_ns for lanes in (1, 14, 60)]
    assert waits[:2] == [KINGSTON.feedforward_ns, 600 + 1220 - 832]
    assert waits[2] > 1500
    assert lanes_of(KINGSTON.overridden({"feedforward_ns": 700}), 60).lane(3).feedforward_ns == 700


def test_max_takes_as_many_lanes_as_could_all_be_under_the_bound():
    cycle, device = read_cycle(LAZY), lanes_of(KINGSTON, "max")
    assert device.lane_count >= 55

    def worst_if_evened_out(device):
        working, ancillas = zip(*device.lanes, strict=True)
        return max(lane_errors(cycle, device.with_lanes(list(zip(working, ancillas[::-1], strict=True)))))

    assert worst_if_evened_out(device) < MAX_LANE_ERROR
    assert worst_if_evened_out(lanes_of(KINGSTON, device.lane_count + 1)) >= MAX_LANE_ERROR
    assert lanes_of(KINGSTON, device.lane_count) == device
    with pytest.raises(qe.InputError, match=r"no lane of exaggerated.*give a number"):
        lanes_of(EXAGGERATED, "max")


@pytest.mark.parametrize(("kind", "lanes"), [(qe.Engine, 40), (qe.TwoQubitEngine, 15)])
def test_working_qubits_are_good_and_apart_where_there_is_room(kind, lanes):
    device = lanes_of(KINGSTON, lanes, kind(p_jump=0.2))
    whole = KINGSTON.calibration
    for one, other in itertools.combinations(device.lanes, 2):
        assert not set(itertools.product(one[:-1], other[:-1])) & set(whole.pairs)
    assert max(whole.qubits[n].misread for n in device.qubits) < 0.03


@pytest.mark.parametrize("kind", [qe.Engine, qe.TwoQubitEngine])
@pytest.mark.parametrize("name", ["ibm_kingston", "example_chip"])
def test_too_many_lanes_are_refused_with_the_number_that_fits(name, kind):
    device, engine = qe.load_device(name), kind(p_jump=0.2)
    most = (300 if device.by_hand else len(device.calibration.qubits)) // (kind.qubits + 1)
    assert lanes_of(device, most, engine).lane_count == most
    for parallel in (most + 1, 10**30):
        with pytest.raises(qe.InputError, match=f"at most {most},"):
            lanes_of(device, parallel, engine)


@pytest.mark.parametrize("parallel", [0, -1, 2.5, True, "all", "", [2], float("nan"), float("inf")])
def test_parallel_is_a_number_or_max(parallel):
    with pytest.raises(qe.InputError, match='number of lanes from 1, or "max"'):
        lanes_of(KINGSTON, parallel)


def test_pinned_qubits_are_lanes_in_turn():
    pinned = KINGSTON.pinned([21, 109, 10, 148])
    assert lanes_of(pinned, 2).lanes == lanes_of(pinned, "MAX").lanes == ((21, 109), (10, 148))
    assert lanes_of(qe.load_device("example_chip", qubits=range(8)), 4.0).lanes[3] == (6, 7)
    with pytest.raises(qe.InputError, match=r"needs 6 qubits.*4 are pinned"):
        lanes_of(pinned, 3)
    with pytest.raises(qe.InputError, match="21 and 109 of ibm_kingston are not coupled"):
        lanes_of(KINGSTON.pinned([21, 109, 10]), 1, qe.TwoQubitEngine(p_jump=0.2))


def test_lanes_are_stored_and_kept():
    device = lanes_of(KINGSTON, 3)
    stored = qe.Device.from_dict(json.loads(json.dumps(device.to_dict())))
    assert stored == device == lanes_of(stored, "max") == lanes_of(stored, None)
    assert sorted(device.calibration.qubits) == sorted(device.qubits)
    assert (device.lane(2).qubits, device.lane(2).lanes) == (device.lanes[2], None)
    assert KINGSTON.lane(0) is KINGSTON
    with pytest.raises(qe.InputError, match="must be 3"):
        lanes_of(stored, 4)


def test_circuits_of_unequal_length_keep_their_bits_in_order():
    device = lanes_of(qe.Device.from_noise(), 2)
    engines = qe.Engine(p_jump=1, p_lazy=1), qe.Engine(p_jump=1, p_lazy=0)
    circuits = [lower(read_cycle(e), device.lane(k)).cycle.repeat(3 - k) for k, e in enumerate(engines)]
    (shot,) = run_shots(for_aer(side_by_side(circuits, device)), (), seed=1, first_shot=0, shots=1)
    assert f"{int(shot, 16):010b}"[::-1] == "110111" + "1010"


def test_a_folder_names_its_own_lanes(tmp_path, capsys):
    options = {"seed": 1, "backend": "fast", "device": "ibm_fez", "out": tmp_path / "three"}
    records = qe.run(LAZY, 2, 30, parallel=3, **options)
    with pytest.raises(qe.InputError, match="three holds shots on 3 lanes"):
        qe.run(LAZY, 2, 30, parallel=4, **options)
    records[records.lanes != 1].save(tmp_path / "two")
    assert main(["analyze", str(tmp_path / "two"), "--drop-lanes", "1"]) == 2
    assert "it has lanes 0, 2" in capsys.readouterr().err
