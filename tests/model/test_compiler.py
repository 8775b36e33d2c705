"""The compiled cycle against Aer, which shares its circuit and its noise but none of its algebra."""

import itertools

import pytest
from qiskit.circuit import Gate, Parameter

import qengine as qe
from qengine.model import compiler, hidden
from qengine.model.prediction import instrument_of
from tests import support
from tests.support import ENGINES, EXAGGERATED, LAZY, UNLIKELY, whole_record_p_value

ALTERED = (support.NoFeedback, support.FeedbackOutsideFrame, support.Skewed)
DEVICES = {"ideal": None, "snapshot": "ibm_torino", "exaggerated": EXAGGERATED}
CASES = [*itertools.product(ENGINES, DEVICES), *itertools.product(ALTERED, ["ideal", "exaggerated"])]


def record_probabilities(engine, device, cycles=3):
    return instrument_of(qe.predict(engine, cycles, device)).record_probabilities(cycles)


@pytest.mark.parametrize(("kind", "device"), CASES)
def test_aer_and_the_sampler_follow_the_compiled_probabilities(kind, device):
    engine, chip = kind(p_jump=0.3, p_lazy=0.6), DEVICES[device]
    on_aer = qe.run(engine, 3, 12_000, seed=1, device=chip)
    assert whole_record_p_value(on_aer, record_probabilities(engine, chip)) > UNLIKELY
    # Six cycles cross from one byte, and one table look-up, to the next.
    sampled = qe.run(engine, 6, 500_000, seed=1, backend="fast", device=chip)
    assert whole_record_p_value(sampled, record_probabilities(engine, chip, 6)) > UNLIKELY
    if kind in ALTERED or device == "exaggerated":
        unaltered = record_probabilities(qe.Engine(p_jump=0.3, p_lazy=0.6), None)
        assert whole_record_p_value(on_aer, unaltered) < 1e-12


def test_endless_hidden_states_are_predicted_but_not_sampled():
    engine = support.WeakMeasurement(p_jump=0.3, p_lazy=0.6)
    assert (
        whole_record_p_value(qe.run(engine, 3, 12_000, seed=1), record_probabilities(engine, None)) > UNLIKELY
    )
    with pytest.raises(qe.NotApplicableError, match=r"no finite set of hidden states.*Aer"):
        qe.run(engine, backend="fast")


def add_loop(circuit, record):
    with circuit.while_loop((record, 1)):
        circuit.measure(0, record[0])


@pytest.mark.parametrize(
    ("gates", "name"),
    [
        (add_loop, "while_loop"),
        (lambda circuit, _: circuit.append(Gate("mystery", 1, []), [0]), "mystery"),
        (lambda circuit, _: circuit.rx(Parameter("a"), 0), "'rx'"),
    ],
)
def test_what_cannot_be_compiled_is_refused_by_name(gates, name):
    class Odd(qe.Engine):
        def feed_back(self, circuit, record):
            gates(circuit, record)

    with pytest.raises(qe.NotApplicableError, match=name):
        qe.predict(Odd(p_jump=0.2))


def test_a_run_and_its_verdict_share_one_compiled_cycle(monkeypatch):
    searches, extend = [], compiler._extend
    monkeypatch.setattr(compiler, "_extend", lambda *args: searches.append(1) or extend(*args))
    engine = LAZY.replace(p_lazy=0.123456)
    records = qe.run(engine, 5, 100, seed=1, backend="fast", device="example_chip")
    first, rounds = qe.predict(engine, 5, "example_chip"), len(searches)
    qe.compare(records, device="example_chip")
    assert len(searches) == rounds > 0
    assert first._models[0][1].compiled in hidden._CHAINS  # the sampler's
    assert (
        qe.predict(engine.replace(p_lazy=0.123456 + 1e-15), 5, "example_chip")._models[0][1].compiled
        is not first._models[0][1].compiled
    )
