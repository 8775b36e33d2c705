import dataclasses
import math
from xml.etree import ElementTree

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler.passes import RemoveBarriers

import qengine as qe
from qengine.engines.base import engine_from_dict, engine_to_dict, read_cycle
from tests.support import ENGINES, LAZY, ROOT, ReversedDrive


def energy_taken(engine, state):
    """In units of the gap, by the drive of the engine's own circuit."""
    before = Statevector.from_label("0" + state)
    after = before.evolve(Operator(read_cycle(engine).stages["extract"]))
    return before.probabilities([0])[1] - after.probabilities([0])[1]


@pytest.mark.parametrize("theta", [0, 0.3, math.pi / 2, 2.5, math.pi])
@pytest.mark.parametrize("kind", [qe.Engine, qe.ExtractFirstEngine])
def test_the_drive_takes_the_work_quantum_out_of_plus(kind, theta):
    engine = kind(theta=theta)
    assert energy_taken(engine, "+") == pytest.approx(math.sin(theta) / 2, abs=1e-14)
    assert energy_taken(engine, "-") == pytest.approx(-math.sin(theta) / 2, abs=1e-14)
    assert engine.work_quantum == pytest.approx(math.sin(theta) / 2, abs=1e-14)


def test_only_the_state_shows_a_reversed_drive():
    reversed_engine = ReversedDrive(p_jump=0.2, p_lazy=0.7)
    assert qe.compare(qe.run(reversed_engine, 20, 10_000, seed=1, backend="fast")).consistent
    assert energy_taken(reversed_engine, "+") == pytest.approx(-0.4)


@pytest.mark.parametrize("p_jump", [0, 0.2, 1])
def test_the_exchange_moves_the_excitation(p_jump):
    cycle = read_cycle(qe.TwoQubitEngine(p_jump=p_jump))
    state = Statevector(cycle.preparation).evolve(Operator(cycle.stages["exchange"]))
    assert state.probabilities([0, 1]) == pytest.approx([0, p_jump, 1 - p_jump, 0], abs=1e-14)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"theta": math.nan}, "theta"),
        ({"theta": -0.1}, "theta"),
        ({"theta": 3.2}, "theta"),
        ({"p_jump": 1.01}, "p_jump"),
        ({"p_jump": "0.2"}, "p_jump"),
        ({"p_jump": 10**5000}, "p_jump"),
        ({"p_jump": 0.2, "p_lazy": math.inf}, "p_lazy"),
        ({"p_jump": 0.2, "p_lazy": True}, "p_lazy"),
        ({"theta": 1, "p_jump": 0.2}, "not both"),
        ({}, "theta or p_jump"),
    ],
    ids=range(10),
)
def test_bad_parameters_are_named(arguments, named):
    with pytest.raises(ValueError, match=named):
        qe.Engine(**arguments)


@pytest.mark.parametrize("kind", ENGINES)
def test_engines_are_immutable_values_that_survive_storage(kind):
    engine = kind(p_jump=0.3, p_lazy=0.1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        engine.p_lazy = 0.5
    assert engine_from_dict(engine_to_dict(engine)) == engine
    assert len({engine, kind(p_jump=0.3, p_lazy=0.1), engine.replace(p_lazy=0.2)}) == 2


def test_the_circuit_is_the_one_that_a_user_would_write():
    qubit, ancilla, record = (
        QuantumRegister(1, "q"),
        QuantumRegister(1, "ancilla"),
        ClassicalRegister(2, "c1"),
    )
    circuit = QuantumCircuit(qubit, ancilla, record)
    circuit.h(0)
    circuit.ry(-LAZY.theta, 0)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.reset(1)
    circuit.ry(2 * math.asin(math.sqrt(0.7)), 1)
    circuit.measure(1, 1)
    with circuit.if_test((record, 1)):
        circuit.x(0)
    circuit.h(0)
    circuit.ry(-LAZY.theta, 0)
    assert RemoveBarriers()(LAZY.circuit(1)) == circuit
    assert "0.9273" in LAZY._repr_html_()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("theta", [np.float32(np.pi), math.nextafter(math.pi, 4)])
def test_round_off_past_pi_is_pi(theta):
    assert qe.Engine(theta=theta, p_lazy=np.float32(0.5)) == qe.Engine(theta=math.pi, p_lazy=0.5)


def test_a_new_engine_is_one_class(tmp_path):
    class HalfHearted(qe.Engine):
        kind = "half-hearted"
        run_and_tumble = False

        def feed_back(self, circuit, record):
            with circuit.if_test(self.needs_feedback(record)):
                circuit.rx(2.0, 0)
            circuit.h(0)

    engine = HalfHearted(p_jump=0.2, p_lazy=0.3)
    records = qe.run(engine, 10, 3000, seed=1, out=tmp_path)
    verdict = qe.compare(qe.load(tmp_path))
    assert (verdict.consistent, verdict.against) == (True, "ideal circuit")
    as_paper = qe.Records.from_arrays(LAZY.replace(p_lazy=0.3), records.outcomes, records.lazy)
    assert "feedback" in qe.compare(as_paper).failed
    with pytest.raises(qe.NotApplicableError):
        qe.theory.mean_work(engine, 3)


def test_the_readme_draws_the_current_cycle(qengine):
    assert "(circuits/cycle.svg)" in (ROOT / "README.md").read_text("utf-8")
    drawing = ElementTree.parse(ROOT / "circuits" / "cycle.svg")
    assert drawing.findtext(".//{*}description") == qengine("circuit --cycles 1 --format qasm3").out


@pytest.mark.parametrize(("name", "p_lazy"), [("attentive", 0), ("lazy", 0.7), ("blind", 1)])
def test_the_stored_circuits_are_current_and_run(qengine, name, p_lazy):
    from qiskit_aer import AerSimulator

    stored = {end: (ROOT / "circuits" / f"{name}.{end}").read_text("utf-8") for end in ("qasm", "txt", "svg")}
    assert qengine(f"circuit --p-lazy {p_lazy} --format qasm3").out == stored["qasm"]
    assert qengine(f"circuit --p-lazy {p_lazy} --format text").out == stored["txt"]
    # A drawing differs between versions of matplotlib, so it carries the program that it shows.
    assert ElementTree.fromstring(stored["svg"]).findtext(".//{*}description") == stored["qasm"]

    result = AerSimulator().run(qasm3.loads(stored["qasm"]), shots=4000, seed_simulator=1).result()
    records = qe.Records.from_result(LAZY.replace(p_lazy=p_lazy), result)
    assert qe.compare(records).consistent
    assert np.mean(records.lazy) == pytest.approx(p_lazy, abs=0.03)


def test_round_off_beyond_the_end_of_a_range_is_taken_as_that_end():
    assert qe.Engine(theta=math.pi + 1e-15, p_lazy=np.arange(0.4, 1.05, 0.2)[-1]) == qe.Engine(
        theta=math.pi, p_lazy=1
    )
    assert qe.Engine(theta=0.3 - 0.1 - 0.2, p_lazy=-1e-17) == qe.Engine(p_jump=-1e-17, p_lazy=0)
    grid = {"theta": [-1e-16, math.pi + 1e-15], "p_lazy": np.arange(0.4, 1.05, 0.2)[-1:]}
    table = qe.sweep(**grid, cycles=2, shots=20, seed=1, backend="fast").table
    assert (table.theta.tolist(), table.p_lazy.tolist()) == ([0, math.pi], [1, 1])
    with pytest.raises(qe.InputError, match="from 0 to 1"):
        qe.Engine(theta=1, p_lazy=1.000001)
