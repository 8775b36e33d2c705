"""Twirling of the measurement, against a chain that is written out by hand, and against Aer."""

import math

import numpy as np
import pytest
from qiskit_aer import AerSimulator

import qengine as qe
from qengine.devices.lowering import lower
from qengine.devices.pulses import pulses_of
from qengine.engines.base import engine_from_dict, engine_to_dict, read_cycle
from qengine.model.prediction import instrument_of
from tests.support import EXAGGERATED, LAZY, UNLIKELY, WeakMeasurement, symbols, whole_record_p_value

BLIND = qe.Engine(p_jump=0.2, p_lazy=1)
DECAYING = qe.Device.from_noise(t1_us=100, feedforward_ns=2020)
FAULTY = EXAGGERATED.overridden({"leakage": 0.02, "leakage_return": 0.2, "excitation": 0.03})
SHIPPED = [qe.Engine, qe.ExtractFirstEngine, qe.PeriodicEngine]


class Slanted(qe.Engine):
    """Measures along y, corrects partly about another axis, and turns back with other phases."""

    run_and_tumble = False

    def measure(self, circuit, record):
        circuit.rz(0.4, 0)
        circuit.sx(0)
        circuit.measure(0, record[0])

    def feed_back(self, circuit, record):
        with circuit.if_test(self.needs_feedback(record)):
            circuit.ry(2.0, 0)
        circuit.t(0)
        circuit.ry(math.pi / 2, 0)


class Hesitating(qe.Engine):
    """Its ancilla is not certain at p_lazy = 1."""

    def toss(self, circuit, record):
        circuit.reset(1)
        circuit.ry(2 * self.p_lazy, 1)
        circuit.measure(1, record[1])


class OwnCircuit(qe.Engine):
    def circuit(self, cycles):
        return super().circuit(cycles)


class ResettingFeedback(qe.Engine):
    def feed_back(self, circuit, record):
        circuit.reset(0)
        circuit.h(0)


def chances(engine, cycles, device=None):
    return instrument_of(qe.predict(engine, cycles, device)).record_probabilities(cycles)


@pytest.mark.parametrize(
    ("p_lazy", "twirl", "steady", "true", "recorded"),
    [
        (0, True, 0.97986159, 48.99345757, 50),
        (0.7, False, 0.52667455, 26.66978274, 26.40010544),
        (0.7, True, 0.49959394, 25.33977611, 25.85757650),
        (1, False, 0.04853744, 3.78479337, 2.84175356),
        (1, True, 0, 1.44516618, 1.47465537),
    ],
)
def test_predict_gives_the_values_of_a_chain_written_by_hand(p_lazy, twirl, steady, true, recorded):
    # The qubit is measured, decays from the outcome that is stored as |1⟩, and gets its feedback.
    decay = 1 - math.exp(-2020 / 100_000)
    minus, true_steps, recorded_steps = 0.0, [], []
    for t in range(400):
        seen_minus = 0.2 + 0.6 * minus
        loses_minus, loses_plus = (0, decay) if twirl and t % 2 else (decay, 0)
        minus = (1 - seen_minus) * loses_plus
        minus += seen_minus * (p_lazy * (1 - loses_minus) + (1 - p_lazy) * loses_minus)
        true_steps.append(1 - 2 * minus)
        recorded_steps.append(1 - 2 * seen_minus * p_lazy)
    by_hand = (np.mean(true_steps[-2:]), sum(true_steps[:50]), sum(recorded_steps[:50]))
    assert by_hand == pytest.approx((steady, true, recorded), abs=1e-8)

    exact = qe.predict(qe.Engine(p_jump=0.2, p_lazy=p_lazy), 50, DECAYING, twirl=twirl)
    predicted = (exact.true_steady_step, exact.true_mean_work[-1], exact.mean_work[-1])
    assert predicted == pytest.approx(by_hand, abs=1e-9)
    assert sum(exact.ledger.values()) == pytest.approx(0, abs=1e-9)
    assert exact.ledger["drive"] == pytest.approx(-steady, abs=1e-8)


@pytest.mark.parametrize("kind", [*SHIPPED, Slanted])
@pytest.mark.parametrize("p_lazy", [2 / 3, 1])
def test_without_noise_nothing_changes(kind, p_lazy):
    plain = kind(p_jump=0.2, p_lazy=p_lazy)
    twirled = plain.with_twirling()
    assert chances(twirled, 6) == pytest.approx(chances(plain, 6), abs=1e-12)
    assert qe.predict(twirled, 7).true_mean_work == pytest.approx(qe.predict(plain, 7).true_mean_work)


@pytest.mark.parametrize("kind", SHIPPED)
@pytest.mark.parametrize("parallel", [None, 2])
def test_the_blind_engine_has_no_steady_work_whatever_the_noise(kind, parallel):
    blind = kind(p_jump=0.2, p_lazy=1)
    twirled = qe.predict(blind, 5, FAULTY, parallel=parallel, twirl=True)
    assert (twirled.steady_step, twirled.true_steady_step) == pytest.approx((0, 0), abs=1e-9)
    assert qe.predict(blind, 5, FAULTY, parallel=parallel).true_steady_step > 0.05


@pytest.mark.parametrize(
    ("engine", "parallel"),
    [(LAZY, None), (BLIND, 1), (qe.ExtractFirstEngine(p_jump=0.3, p_lazy=0.4), 1), (BLIND, None)],
)
def test_aer_the_sampler_and_the_compiler_agree(engine, parallel):
    for backend, shots in (("aer", 5000), ("fast", 100_000)):
        records = qe.run(engine, 4, shots, 1, backend, FAULTY, parallel=parallel, twirl=True)
        assert whole_record_p_value(records, chances(records.engine, 4, records.origin.device)) > UNLIKELY
        assert whole_record_p_value(records, chances(engine, 4, records.origin.device)) < UNLIKELY
        assert records.lazy.all() == (engine.p_lazy == 1)


def test_every_second_raw_outcome_is_inverted_and_from_result_decodes_it():
    engine = qe.Engine(p_jump=0, p_lazy=0).with_twirling()
    result = AerSimulator().run(engine.circuit(5), shots=40, memory=True).result()
    assert set(result.get_memory()) == {"00 01 00 01 00"}
    assert not symbols(qe.Records.from_result(engine, result)).any()
    with pytest.raises(qe.InputError, match=r"the circuit was twirled.*add \.with_twirling"):
        qe.Records.from_result(engine.with_twirling(False), result)


@pytest.mark.parametrize("kind", [*SHIPPED, Slanted])
@pytest.mark.parametrize("p_lazy", [0.5, 1])
def test_it_costs_no_pulse_and_no_time(kind, p_lazy):
    engine = kind(p_jump=0.2, p_lazy=p_lazy)
    chip = qe.load_device("ibm_kingston")
    plain, twirled = (lower(read_cycle(own), chip) for own in (engine, engine.with_twirling()))
    pulses, twirled_pulses = (pulses_of(own.cycle.repeat(2)) for own in (plain, twirled))
    assert twirled_pulses[1] == pulses[1]
    if p_lazy < 1:
        assert twirled_pulses[0] == pulses[0]
        assert twirled.cycle_ns == plain.cycle_ns
    else:
        bodies = [step.operation.blocks[0] for step in twirled.cycle.repeat(2).data if step.is_control_flow()]
        assert [pulses_of(body) for body in bodies] == [[[]], [[]]]
        assert len(twirled_pulses[0]) < len(pulses[0])
        assert plain.cycle_ns - 100 < twirled.cycle_ns <= plain.cycle_ns


@pytest.mark.parametrize(
    ("engine", "reason"),
    [
        (qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7), "measured with no quarter turn"),
        (WeakMeasurement(p_jump=0.2), "measured with no quarter turn"),
        (ResettingFeedback(p_jump=0.2), "takes its qubit back"),
        (Hesitating(p_jump=0.2, p_lazy=1), "do not always set the ancilla"),
        (OwnCircuit(p_jump=0.2), "writes its whole circuit itself"),
    ],
)
def test_an_engine_that_cannot_be_twirled_is_refused_with_the_reason(engine, reason, tmp_path):
    with pytest.raises(qe.NotApplicableError, match=f"cannot be twirled: .*{reason}"):
        qe.run(engine, twirl=True, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_twirling_is_a_part_of_the_engine():
    twirled = LAZY.with_twirling()
    assert twirled != LAZY
    assert not LAZY.twirled
    assert twirled.with_twirling(False) == LAZY
    assert twirled.replace(theta=0).twirled
    assert twirled.parameters == {}
    assert engine_from_dict(engine_to_dict(twirled)) == twirled
    assert "twirl" not in engine_to_dict(twirled.with_twirling(False))
    assert repr(twirled) == "Engine(p_jump=0.2, p_lazy=0.7).with_twirling()"
    assert qe.PeriodicEngine(p_jump=0.2, p_lazy=2 / 3).with_twirling().circuit_period == 6
    with pytest.raises(qe.InputError, match="twirl must be"):
        qe.predict(LAZY, twirl="no")


def test_a_twirled_folder_opens_grows_and_is_not_mixed_with_a_plain_one(tmp_path):
    options = {"seed": 1, "backend": "fast", "device": DECAYING, "control": True, "measure_work": True}
    qe.run(LAZY, 9, 400, out=tmp_path, twirl=True, **options)
    qe.run(LAZY, 9, 800, out=tmp_path, twirl=True, **options)
    loaded, direct = qe.load(tmp_path), qe.run(LAZY, 9, 800, twirl=True, **options)
    assert loaded.engine.twirled
    assert loaded.control.engine.twirled
    assert (symbols(loaded) == symbols(direct)).all()
    assert loaded.measured_work.value == pytest.approx(direct.measured_work.value)
    with pytest.raises(qe.InputError, match="it is twirled there and not here"):
        qe.run(LAZY, 9, 800, out=tmp_path, **options)


def test_a_sweep_twirls_every_point(tmp_path):
    qe.sweep(p_lazy=[0.5, 1], cycles=6, shots=200, backend="fast", device=FAULTY, twirl=True, out=tmp_path)
    lazy, blind = qe.load(tmp_path).runs
    assert lazy.engine.twirled
    assert blind.lazy.all()
