import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import qengine as qe
from qengine.records.packing import pack, unpack
from tests.support import ENGINES, LAZY, symbols

OUTCOMES, LAZINESS = [[0, 1, 1, 1, 0]], [[1, 0, 1, 1, 0]]


@given(arrays(np.uint8, array_shapes(min_dims=2, max_dims=2, max_side=19), elements=st.integers(0, 3)))
@settings(derandomize=True, deadline=None, max_examples=60)
def test_packing_is_numpys_little_endian_bit_order(values):
    bits = np.stack([values & 1, values >> 1], axis=2).reshape(len(values), -1)
    assert (pack(values) == np.packbits(bits, axis=1, bitorder="little")).all()
    assert (unpack(pack(values), values.shape[1]) == values).all()


@pytest.mark.parametrize(
    ("kind", "work", "heat"),
    [
        (qe.Engine, [0, 1, 2, 1, 0, 1], [0, 1, 2, 3, 2, 1]),
        (qe.ExtractFirstEngine, [0, 1, 2, 3, 2, 1], [0, 1, 2, 3, 2, 1]),
        (qe.TwoQubitEngine, [0, 1, 1, 0, -1, 0], [0, 1, 1, 1, 0, 0]),
    ],
)
def test_work_and_heat_of_one_record_worked_out_step_by_step(kind, work, heat):
    records = qe.Records.from_arrays(kind(p_jump=0.2), OUTCOMES, LAZINESS)
    assert records.work().tolist() == [work]
    assert records.heat().tolist() == [heat]


def test_the_first_law_holds_on_every_trajectory():
    records = qe.run(LAZY, 40, 300, seed=1, backend="fast")
    last_step = np.diff(records.work(), axis=1)
    assert ((records.heat() - records.work())[:, 1:] == 1 - last_step).all()


@pytest.mark.parametrize(
    ("outcomes", "lazy", "named"),
    [
        ([0, 1], [0, 1], "shape"),
        ([[]], [[]], "shape"),
        ([[0, 1]], [[0]], "differ in shape"),
        ([[0, 1], [0]], [[0]], "same number of cycles"),
        ([[1, -1]], [[0, 0]], "got -1"),
        ([[0, 1]], [[0, np.nan]], "lazy must hold only"),
        (np.ma.masked_equal([[0, 1]], 1), [[0, 0]], "masked"),
        ([["0", "1"]], [[0, 0]], "got '0'"),
    ],
)
def test_bad_arrays_are_named(outcomes, lazy, named):
    with pytest.raises(ValueError, match=named):
        qe.Records.from_arrays(LAZY, outcomes, lazy)


@pytest.mark.parametrize("kind", ENGINES)
def test_results_of_a_users_own_run_give_the_same_records(kind):
    engine = kind(p_jump=0.2, p_lazy=0.7)
    circuit = engine.circuit(11)  # c10 and c11 sort before c2

    def bare(**options):
        result = AerSimulator().run(circuit, shots=300, seed_simulator=7, **options).result()
        return qe.Records.from_result(engine, result)

    with_memory = bare(memory=True)
    sampled = SamplerV2(seed=7).run([circuit], shots=300).result()
    memory = AerSimulator().run(circuit, shots=300, seed_simulator=7, memory=True).result().get_memory()
    measured = np.array([[int(register, 2) for register in shot.split()[::-1]] for shot in memory])
    assert (symbols(with_memory) == measured ^ (kind is qe.TwoQubitEngine)).all()  # there, 1 is lucky
    assert (symbols(qe.Records.from_result(engine, sampled)) == symbols(with_memory)).all()
    assert (symbols(qe.Records.from_result(engine, sampled[0])) == symbols(with_memory)).all()
    assert sorted(symbols(bare()).tolist()) == sorted(symbols(with_memory).tolist())


def test_the_result_of_another_circuit_is_refused():
    circuit = LAZY.circuit(2)
    circuit.measure_all()
    job = AerSimulator().run(circuit, shots=2)
    with pytest.raises(ValueError, match="it has c1, c2, meas"):
        qe.Records.from_result(LAZY, job.result())
    with pytest.raises(ValueError, match=r"job\.result\(\)"):
        qe.Records.from_result(LAZY, job)


def test_the_pandas_table_is_tidy():
    table = qe.Records.from_arrays(LAZY, [[0, 1], [1, 1]], [[1, 1], [0, 1]]).to_pandas()
    assert list(table) == ["shot", "cycle", "outcome", "lazy", "work"]
    assert table.to_numpy().tolist() == [[0, 1, 0, 1, 1], [0, 2, 1, 1, 0], [1, 1, 1, 0, 1], [1, 2, 1, 1, 0]]


def test_a_range_of_shots_crosses_batches():
    records = qe.run(LAZY, 9, 100, seed=1, backend="fast", batch_shots=30)
    assert (symbols(records[25:95]) == symbols(records)[25:95]).all()
    assert (symbols(records[-3:]) == symbols(records)[-3:]).all()
    with pytest.raises(ValueError, match="range"):
        records[200:]


def test_records_too_large_for_memory_wait_on_disk(monkeypatch, tmp_path):
    small = qe.run(LAZY, 40, 500, seed=1, backend="fast")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("qengine.storage.scratch.MAX_BYTES_IN_MEMORY", 2000)
    spilled = qe.run(LAZY, 40, 500, seed=1, backend="fast", batch_shots=100)
    assert len(list(tmp_path.glob("*/*.npy"))) == 5
    assert (symbols(spilled) == symbols(small)).all()

    monkeypatch.setattr("qengine.records.arrays.MAX_UNPACKED", 1000)
    with pytest.raises(ValueError, match=r"qe\.statistics"):
        spilled.work()
    del spilled
    assert not list(tmp_path.iterdir())


def test_lazy_follows_from_an_engine_that_always_or_never_is():
    for p_lazy in (0, 1):
        records = qe.Records.from_arrays(qe.Engine(p_jump=0.2, p_lazy=p_lazy), [[0, 1], [1, 1]])
        assert records.lazy.tolist() == [[p_lazy] * 2] * 2
    with pytest.raises(qe.InputError, match="lazy is needed"):
        qe.Records.from_arrays(qe.Engine(p_jump=0.2, p_lazy=0.5), [[0, 1]])
