"""The Aer backend, and each of Aer's traps that could touch it."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit_aer import AerSimulator

import qengine as qe
from qengine.backends.aer import for_aer, run_shots
from qengine.devices.noise import noisy_cycle
from tests.support import ENGINES, EXAGGERATED, LAZY, symbols


def shared_shots(first, second):
    return len({row.tobytes() for row in symbols(first)} & {row.tobytes() for row in symbols(second)})


@pytest.mark.parametrize("kind", ENGINES)
def test_each_engine_agrees_with_its_theory(kind):
    verdict = qe.compare(qe.run(kind(p_jump=0.2, p_lazy=0.7), cycles=12, shots=5000, seed=1))
    assert verdict.consistent, verdict.summary


@pytest.mark.parametrize("cycles", [1, 33, 65, 1000])
def test_long_records_decode_as_qiskit_reads_them(cycles):
    """Conditions on a wide register fail past bit 31, so the feedback must work in late cycles too."""
    engine = qe.Engine(p_jump=1, p_lazy=0.5)
    records = qe.run(engine, cycles, shots=8, seed=1)
    was_minus = np.pad(records.outcomes & records.lazy, ((0, 0), (1, 0)))[:, :-1]
    assert records.outcomes.shape == (8, cycles)
    assert (records.outcomes == ~was_minus).all()

    result = AerSimulator().run(LAZY.circuit(cycles), shots=8, memory=True, seed_simulator=3).result()
    by_qiskit = [[int(register, 2) for register in shot.split()[::-1]] for shot in result.get_memory()]
    assert symbols(qe.Records.from_result(LAZY, result)).tolist() == by_qiskit


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize(("p_jump", "p_lazy"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_the_deterministic_corners(kind, p_jump, p_lazy):
    engine = kind(p_jump=p_jump, p_lazy=p_lazy)
    records = qe.run(engine, cycles=5, shots=20, seed=1)
    assert np.allclose(records.work(), qe.theory.mean_work(engine, np.arange(6)), atol=1e-12)
    assert qe.compare(records).p_value == 1


@pytest.mark.parametrize("device", [None, EXAGGERATED], ids=["ideal", "noisy"])
def test_the_seed_alone_decides_the_records(device):
    whole = qe.run(LAZY, 10, 90, seed=5, device=device)
    in_batches = qe.run(LAZY, 10, 100, seed=5, device=device, batch_shots=33)
    assert (symbols(whole) == symbols(in_batches)[:90]).all()


def same_shots_once_rewritten(circuit, readout):
    written, rewritten = (
        run_shots(form, readout, seed=1, first_shot=0, shots=100) for form in (circuit, for_aer(circuit))
    )
    return written == rewritten and len(set(written)) > 1


@pytest.mark.parametrize("kind", ENGINES)
def test_bitwise_conditions_change_no_shot_of_a_noisy_engine(kind):
    noisy = noisy_cycle(kind(p_jump=0.2, p_lazy=0.7), 20, EXAGGERATED)
    circuit = noisy.cycle.repeat(20, barriers=False)
    assert for_aer(circuit) != circuit
    assert same_shots_once_rewritten(circuit, noisy.readout)


@pytest.mark.parametrize("value", range(6))
def test_bitwise_conditions_hold_for_any_value_and_with_an_else(value):
    tossed, result = ClassicalRegister(2), ClassicalRegister(1)
    circuit = QuantumCircuit(QuantumRegister(3), tossed, result)
    circuit.h([0, 1])
    circuit.measure([0, 1], tossed)
    with circuit.if_test((tossed, value)) as otherwise:
        circuit.x(2)
    with otherwise:
        circuit.h(2)
    circuit.measure(2, result)
    assert same_shots_once_rewritten(circuit, [(0.1, 0.2)] * 3)


def test_near_seeds_and_batches_share_no_shots():
    runs = [qe.run(LAZY, 60, 200, seed=seed, batch_shots=50) for seed in (1, 2, 100)]
    assert shared_shots(runs[0], runs[1]) == shared_shots(runs[0], runs[2]) == 0
    assert shared_shots(runs[0], runs[0]) == 200

    bare = [AerSimulator().run(LAZY.circuit(60), shots=200, memory=True, seed_simulator=s) for s in (1, 2)]
    assert shared_shots(*(qe.Records.from_result(LAZY, job.result()) for job in bare)) == 199


def test_a_run_without_a_seed_keeps_the_one_it_drew():
    first, second = qe.run(LAZY, 30, 20), qe.run(LAZY, 30, 20)
    assert first.seed != second.seed
    assert (symbols(qe.run(LAZY, 30, 20, seed=first.seed)) == symbols(first)).all()


def test_shots_come_in_no_order():
    """Shot branching would sort them by outcome."""
    first_outcomes = qe.run(qe.Engine(p_jump=0.5), 1, 1000, seed=1).outcomes[:, 0]
    assert 400 < np.count_nonzero(np.diff(first_outcomes)) < 600


def test_a_circuit_with_no_one_cycle_still_runs_on_aer():
    class LateFlip(qe.Engine):
        def circuit(self, cycles):
            circuit = super().circuit(cycles)
            circuit.x(self.ancilla)
            circuit.measure(self.ancilla, circuit.cregs[-1][1])
            return circuit

    engine = LateFlip(p_jump=0, p_lazy=0)
    assert qe.run(engine, 3, 2, seed=1).lazy.tolist() == [[False, False, True]] * 2
    with pytest.raises(qe.NotApplicableError, match="cycle 3"):
        qe.run(engine, 3, 2, backend="fast")


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"shots": 0}, "shots"),
        ({"cycles": 2.5}, "cycles"),
        ({"cycles": 5001}, "at most 5,000 cycles"),
        ({"cycles": 1000, "shots": 10**8}, "in all"),
        ({"seed": -1}, "seed"),
        ({"backend": "quick"}, "aer, fast, ibm"),
        ({"qubits": [0, 1]}, "give a device"),
        ({"batch_shots": 0}, "batch_shots"),
        ({"threshold": 3}, "keep_records"),
        ({"backend": "ibm"}, "needs a device"),
        ({"backend": "ibm", "device": "ibm_fez", "seed": 1}, "seed is for simulators"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(tmp_path, arguments, named):
    with pytest.raises(ValueError, match=named):
        qe.run(LAZY, out=tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()
