import io
import warnings

import numpy as np
import pytest
from qiskit import qasm3, qpy
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.result import Result, marginal_counts
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import qengine as qe
from tests.support import LAZY, symbols


def aer(circuits, shots, seed=1, *, memory=True, **options):
    return AerSimulator(**options).run(circuits, shots=shots, seed_simulator=seed, memory=memory).result()


def drawn(shots, cycles, seed=0, chances=(0.25, 0.05, 0.5, 0.2)):
    return np.random.default_rng(seed).choice(4, (shots, cycles), p=chances).astype(np.uint8)


def pub(values):
    registers = {f"c{t + 1}": BitArray(values[..., t, None], 2) for t in range(values.shape[-1])}
    return SamplerPubResult(DataBin(**registers, shape=values.shape[:-2]))


def typed(cycles, **data):
    header = {"creg_sizes": [[f"c{t + 1}", 2] for t in range(cycles)], "memory_slots": 2 * cycles}
    return Result.from_dict(
        {"success": True, "results": [{"shots": 3, "success": True, "data": data, "header": header}]}
    )


def noted(result, note, engine=LAZY):
    with pytest.warns(UserWarning, match=note):
        records = qe.Records.from_result(engine, result)
    assert len(records.origin.notes) == 1
    return records


def test_copies_of_a_circuit_in_one_aer_job_count_each_shot_once():
    records = noted(aer([LAZY.circuit(2)] * 3, 2500), "Only 6,726 of the 7,500 shots")
    one_circuit = qe.Records.from_result(LAZY, aer(LAZY.circuit(2), 2500 + 2 * 2113))
    assert (symbols(records) == symbols(one_circuit)).all()


def test_of_counts_with_shared_seeds_only_circuits_that_share_none_are_kept():
    assert noted(aer([LAZY.circuit(1)] * 3, 2200, memory=False), "memory=True").shots == 4400


def test_results_with_nearby_seeds_are_mended_in_a_list_and_refused_in_a_sum():
    results = [aer(LAZY.circuit(3), 300, seed) for seed in (1, 101)]
    assert noted(results, "Only 400 of the 600").shots == 400
    first, second = (qe.Records.from_result(LAZY, result) for result in results)
    with pytest.raises(qe.InputError, match=r"share shots: .* both drew from 101"):
        first + second


@pytest.mark.parametrize("shape", [(), (2, 1)])
def test_a_sampler_that_gives_no_seeds_is_mended_by_the_shots_alone(shape):
    circuit = LAZY.circuit(2)
    if shape:
        circuit.rz(Parameter("unfelt"), 1)
    pubs = [(circuit, np.ones(shape))] if shape else [circuit] * 2
    for sampler in (SamplerV2(seed=1), BackendSamplerV2(backend=AerSimulator(seed_simulator=1))):
        records = noted(sampler.run(pubs, shots=2300).result(), "repeat shots")
        # The seeds are equal or 2,113 apart. Shots just before a copy may match by chance, and go with it.
        assert records.shots == 2300 or 0 <= 2300 + 2113 - records.shots < 10


@pytest.mark.parametrize(
    "repeated",
    [
        lambda values: PrimitiveResult([pub(values)] * 3),
        lambda values: PrimitiveResult([pub(values), pub(values[::-1])]),
        lambda values: PrimitiveResult([pub(values[:400]), pub(values[250:])]),
        lambda values: pub(np.stack([values] * 2)),
        lambda values: pub(np.tile(values, (3, 1))),
        lambda values: pub(np.repeat(values, 2, axis=0)),
    ],
)
def test_repeated_shots_are_dropped(repeated):
    values = drawn(600, 4)
    assert (symbols(noted(repeated(values), "Only 600 of")) == values).all()


@pytest.mark.parametrize("cycles", [1, 3, 30])
def test_sorted_shots_are_shuffled(cycles):
    values = drawn(2000, cycles)
    counts = BitArray.concatenate_bits(list(pub(values[np.lexsort(values.T)]).data.values())).get_counts()
    records = noted(BitArray.from_counts(counts), "came sorted")
    assert sorted(symbols(records).tolist()) == sorted(values.tolist())
    assert abs(np.corrcoef(symbols(records)[:, -1], np.arange(2000))[0, 1]) < 0.1


def test_registers_that_were_sorted_one_by_one_are_refused():
    with pytest.raises(qe.InputError, match="sorted on its own"):
        qe.Records.from_result(LAZY, pub(np.sort(drawn(200, 3), axis=0)))


def test_pooled_settings_are_named():
    values = np.stack([drawn(1000, 4), drawn(1000, 4, 1, (0.5, 0.1, 0.3, 0.1))])
    for result in (pub(values), pub(np.concatenate(values))):
        assert noted(result, "pools different settings").shots == 2000


def test_scattered_copies_of_long_shots_are_named():
    values = drawn(500, 60)
    noted(pub(values[np.random.default_rng(1).integers(0, 500, 500)]), "shots are repeated")


@pytest.mark.parametrize("cycles", [1, 2, 5, 40])
@pytest.mark.parametrize(
    "chances", [(1, 0, 0, 0), (0.999, 0.001, 0, 0), (0.97, 0.01, 0.01, 0.01), (0, 0, 0.8, 0.2), (0.25,) * 4]
)
def test_independent_shots_raise_no_alarm_however_often_they_are_equal(cycles, chances):
    for seed, (circuits, shots) in enumerate([(1, 1), (2, 3), (100, 2), (5, 40), (3, 4000)]):
        values = drawn(circuits * shots, cycles, seed, chances)
        with warnings.catch_warnings(action="error"):
            records = qe.Records.from_result(LAZY, pub(values.reshape(circuits, shots, cycles)))
            again = drawn(len(values), cycles, 99, chances)
            joined = records + qe.Records.from_arrays(LAZY, again & 1, again >> 1)
        assert (symbols(joined) == np.concatenate([values, again])).all()


def test_a_device_that_is_stuck_for_a_while_loses_no_shots():
    values = drawn(6000, 3)
    values[1000:2500] = values[4000:5000] = 3
    with pytest.warns(UserWarning, match="device changed"):
        assert (symbols(qe.Records.from_result(LAZY, pub(values))) == values).all()


@pytest.mark.parametrize(
    ("rows", "note"), [(np.tile(np.arange(300), 2), "300 of the shots repeat"), (None, "are sorted")]
)
def test_arrays_keep_their_rows_and_get_a_note(rows, note):
    values = drawn(300, 20)
    values = values[np.argsort((values == 3).sum(axis=1)) if rows is None else rows]
    with pytest.warns(UserWarning, match=note):
        assert (symbols(qe.Records.from_arrays(LAZY, values & 1, values >> 1)) == values).all()


def test_memory_is_read_as_qiskit_reads_it():
    result = typed(1, memory=["10", "11", "01"])
    assert qe.Records.from_result(LAZY, result).lazy.ravel().tolist() == [1, 1, 0]
    for memory in (["110110"], ["11 01 10"], ["0b110110"], ["0x36"], [0x36]):
        assert symbols(qe.Records.from_result(LAZY, typed(3, memory=memory))).tolist() == [[2, 1, 3]]
    assert symbols(qe.Records.from_result(LAZY, typed(2, counts={"10 01": 2}))).tolist() == [[1, 2]] * 2


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"memory": ["0x10"]}, "more than the circuit's 4 bits"),
        ({"memory": ["1a"]}, "must be bits"),
        ({"memory": [[[0.1, 0.2]]]}, "classified first"),
        ({"counts": {"0x1": 0.5}}, "a count must be a whole number"),
        ({"memory": []}, "no shots"),
    ],
)
def test_what_is_not_shots_is_refused(data, message):
    with pytest.raises(qe.InputError, match=message):
        qe.Records.from_result(LAZY, typed(2, **data))


def test_the_register_of_measure_all_is_named_among_many():
    circuit = LAZY.circuit(9)
    circuit.measure_all()
    with pytest.raises(qe.InputError, match=r"register meas does not belong: measure_all\(\)"):
        qe.Records.from_result(LAZY, aer(circuit, 1))


@pytest.mark.parametrize("run", [lambda c: aer(c, 5), lambda c: SamplerV2(seed=1).run(c, shots=5).result()])
def test_the_result_of_another_engine_is_refused_or_noted(run):
    other = qe.ExtractFirstEngine(p_jump=0.2, p_lazy=0.7)
    with pytest.raises(qe.InputError, match="that of ExtractFirstEngine"):
        qe.Records.from_result(LAZY, run([other.circuit(2)]))
    with pytest.raises(qe.InputError, match="pools circuits of different engines"):
        qe.Records.from_result(LAZY, run([LAZY.circuit(2), LAZY.replace(p_lazy=0.1).circuit(2)]))
    noted(run([LAZY.replace(p_lazy=0.1).circuit(2)]), r"that of Engine\(p_jump=0.2, p_lazy=0.1\)")
    same = qe.Engine(theta=LAZY.theta, p_lazy=0.7)
    assert not qe.Records.from_result(same, run([LAZY.circuit(2)])).origin.notes


def test_a_circuit_without_metadata_still_shows_its_qubits():
    circuit = qe.TwoQubitEngine(p_jump=0.2).circuit(1)
    circuit.metadata = {}
    with pytest.raises(qe.InputError, match="2 working qubit"):
        qe.Records.from_result(LAZY, aer(circuit, 1))


def test_registers_in_alphabetical_order_are_ordered_by_their_numbers():
    values = drawn(50, 12)
    alphabetical = sorted(range(12), key=lambda t: f"c{t + 1}")
    memory = [" ".join(f"{row[t]:02b}" for t in reversed(alphabetical)) for row in values]
    result = typed(12, memory=memory)
    result.results[0].header["creg_sizes"] = [[f"c{t + 1}", 2] for t in alphabetical]
    sampled = SamplerPubResult(DataBin(**dict(sorted(pub(values).data.items()))))
    for form in (result, sampled):
        assert (symbols(qe.Records.from_result(LAZY, form)) == values).all()


def test_a_circuit_with_reversed_bits_is_refused():
    reversed_circuit = typed(3, memory=["0x1"])
    reversed_circuit.results[0].header["creg_sizes"].reverse()
    with pytest.raises(qe.InputError, match="reverse_bits"):
        qe.Records.from_result(LAZY, reversed_circuit)


@pytest.mark.parametrize("form", ["qpy", "qasm"])
def test_the_circuit_of_a_chip_is_read_with_its_lanes(qengine, tmp_path, form):
    path = tmp_path / f"chip.{form}"
    qengine(f"circuit --device ibm_fez --parallel 2 --cycles 3 --out {path}")
    circuit = qpy.load(io.BytesIO(path.read_bytes()))[0] if form == "qpy" else qasm3.load(path)
    result = aer(circuit, 200)
    records = qe.Records.from_result(LAZY, result)
    assert (records.shots, records.cycles, records.origin.notes) == (400, 3, ())

    names = [register.name for register in circuit.cregs]
    executions = [dict(zip(names, shot.split()[::-1], strict=True)) for shot in result.get_memory()]
    for lane in (0, 1):
        if form == "qpy":
            expected = [[int(bits[f"c{t}"], 2) >> 2 * lane & 3 for t in (1, 2, 3)] for bits in executions]
        else:
            expected = [[int(bits[f"lane{lane}_c{t}"], 2) for t in (1, 2, 3)] for bits in executions]
        assert symbols(records[records.lanes == lane]).tolist() == expected
    verdict = qe.compare(records)
    assert verdict and len(verdict.lanes) == 2

    sampled = qe.Records.from_result(LAZY, SamplerV2(seed=1).run([circuit], shots=200).result())
    assert (symbols(sampled) == symbols(records)).all() and (sampled.lanes == records.lanes).all()
    records.save(tmp_path / "run")
    assert (qe.load(tmp_path / "run").lanes == records.lanes).all()
    assert noted([result, result], "Only 200 of the 400").shots == 400
    with pytest.raises(qe.InputError, match="share shots"):
        records + qe.Records.from_result(LAZY, aer(circuit, 50, seed=190))


def test_wide_registers_are_split_into_lanes():
    values = drawn(300, 20).reshape(300, 5, 4)
    numbers = (values.astype(int) << 2 * np.arange(5)[:, None]).sum(axis=1)
    wide = {f"c{t + 1}": BitArray.from_samples(numbers[:, t].tolist(), 10) for t in range(4)}
    two_qubits = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)
    records = qe.Records.from_result(two_qubits, SamplerPubResult(DataBin(**wide)))
    assert (symbols(records) == values.reshape(1500, 4) ^ 1).all()
    assert records.lanes[:7].tolist() == [0, 1, 2, 3, 4, 0, 1]
    noted(SamplerPubResult(DataBin(c1=wide["c1"])), "one cycle on 5 lanes")
    with pytest.raises(qe.InputError, match=r"\[1, 5\] lanes"):
        qe.Records.from_result(LAZY, [SamplerPubResult(DataBin(**wide)), pub(values[:, 0])])


def test_after_marginal_counts_the_counts_are_used_and_not_the_garbled_memory():
    result = aer(LAZY.circuit(6), 300)
    first_cycles = qe.Records.from_result(LAZY, result)[:, :3]
    marginal = noted(marginal_counts(result, list(range(6))), "memory contradicts its counts")
    assert sorted(symbols(marginal).tolist()) == sorted(symbols(first_cycles).tolist())
    assert not marginal.origin.ordered


def test_a_memory_that_was_filtered_is_used_with_a_note():
    assert noted(typed(2, memory=["0x1", "0x2"], counts={"0x1": 2, "0x2": 1}), "number of shots").shots == 2
    agreeing = typed(2, memory=["0x1", "0x2"], counts={"00 01": 1, "0x2": 1, "0x3": 0})
    assert not qe.Records.from_result(LAZY, agreeing).origin.notes
