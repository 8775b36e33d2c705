"""The hardware rules, the time of a circuit, and the split into jobs."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr

import qengine as qe
from qengine.backends.ibm import billing, limits, packing, rules
from qengine.devices.device import Device
from qengine.devices.timing import duration_ns


def split(circuits, seconds, shots):
    return packing.split_into_jobs(list(map(limits.Load.of, circuits, seconds)), shots)


def conditions(count, width):
    register = ClassicalRegister(width)
    one = QuantumCircuit(QuantumRegister(1), register)
    one.measure(0, 0)
    with one.if_test((register, 1)):
        one.x(0)
    circuit = one.copy_empty_like()
    for _ in range(count):
        for step in one.data:
            circuit.append(step, copy=False)
    return circuit


def nested(circuit):
    with circuit.if_test((0, 1)), circuit.if_test((1, 1)):
        circuit.x(0)


def measuring(circuit):
    with circuit.if_test((0, 1)):
        circuit.measure(0, 1)


def resetting_otherwise(circuit):
    with circuit.if_test((0, 1)) as otherwise:
        circuit.x(0)
    with otherwise:
        circuit.reset(0)


def looping(circuit):
    with circuit.for_loop(range(2)):
        circuit.x(0)


def switching(circuit):
    with circuit.switch(0) as case, case(0):
        circuit.x(0)


def wide(circuit):
    with circuit.if_test(expr.equal(circuit.cregs[0], 5)):
        circuit.x(0)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (nested, "cannot nest"),
        (measuring, "no 'measure' in the body"),
        (resetting_otherwise, "no 'reset' in the body"),
        (looping, "no 'for_loop'"),
        (switching, "no 'switch_case'"),
        (wide, "at most 32 bits, got 33"),
    ],
)
def test_control_flow_that_hardware_lacks(write, words):
    circuit = QuantumCircuit(1, 33)
    write(circuit)
    with pytest.raises(qe.InputError, match=words):
        split([circuit], [1e-3], 1)


def test_a_condition_of_32_bits_passes():
    assert len(split([conditions(1, 32)], [1e-3], 1)) == 1


def test_ibms_figure_for_broadcasts_of_one_bit_holds_for_a_job_and_not_a_circuit():
    half, more = conditions(960, 1), conditions(1, 1)  # two fill the 80% of 2,400 that circuits share
    assert [job.circuits for job in split([half, half, more], [1e-3] * 3, 1)] == [
        [0, 1],
        [2],
    ]
    assert len(split([conditions(2400, 1)], [1e-3], 1)) == 1
    with pytest.raises(qe.InputError, match=r"more conditions.*80% of its length would fit"):
        split([conditions(3000, 1)], [1e-3], 1)


def test_control_instructions_are_counted_on_the_busiest_qubit(monkeypatch):
    circuit = QuantumCircuit(2, 1)
    circuit.x(1)
    circuit.rz(1, 0)
    circuit.sx(0)
    circuit.reset(0)
    circuit.measure(0, 0)
    monkeypatch.setattr(limits, "MAX_INSTRUCTIONS", 50 + 1 + 2 + 17 + 10)
    assert len(split([circuit, circuit], [1e-3] * 2, 1)) == 2
    circuit.rz(1, 0)
    with pytest.raises(qe.InputError, match="control instructions"):
        split([circuit], [1e-3], 1)


@settings(derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck))
@given(
    shots=st.integers(1, 10**8),
    clbits=st.sampled_from([2, 100, 400]),
    seconds=st.floats(1e-5, 0.05),
    copies=st.integers(1, 3),
)
def test_every_split_keeps_every_limit(shots, clbits, seconds, copies):
    arguments = [QuantumCircuit(1, clbits)] * copies, [seconds] * copies
    try:
        jobs = split(*arguments, shots)
    except qe.InputError as refusal:
        shots = int(str(refusal).split()[5].replace(",", ""))
        jobs = split(*arguments, shots)
        assert len(jobs) == 200
    sizes = [job.shots for job in jobs]
    assert sum(sizes) == shots and max(sizes) - min(sizes) <= 1
    for job in jobs:
        assert job.shots * copies <= 10**7 and job.shots * copies * clbits < 2 * 10**8
        assert job.estimated_seconds == pytest.approx(1.7 + job.shots * copies * seconds)
        assert 3 * job.estimated_seconds < job.max_seconds <= 3 * 3600


def test_the_duration_is_the_longest_path():
    noise = {"gate_ns": 30, "measure_ns": 1000, "reset_ns": 2000, "two_qubit_gate_ns": 70}
    device = Device.from_noise().overridden(noise | {"feedforward_ns": 500}).restricted((0, 1))
    circuit = QuantumCircuit(2, 1)
    circuit.sx(0)
    circuit.rz(1, 0)
    circuit.cz(0, 1)
    circuit.reset(1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    circuit.delay(1, 0, unit="us")
    nanoseconds = 30 + 70 + 2000 + 500 + 30 + 1000
    assert duration_ns(circuit, device) == nanoseconds
    assert billing.execution_seconds(circuit, device) == pytest.approx(
        250e-6 + (nanoseconds + 4 * 2000) * 1e-9
    )
    assert rules.gate_counts(circuit) == dict.fromkeys(circuit.count_ops(), 1) | {"x": 1}


def test_broadcasts_are_counted_as_in_the_example_of_ibms_guide():
    from tests.backends.ibm import chips

    narrow, broad = ClassicalRegister(3), ClassicalRegister(5)
    circuit = QuantumCircuit(QuantumRegister(8), narrow, broad)
    circuit.measure(range(8), range(8))
    for condition in ((narrow, 1), (narrow, 3), (broad[2], 1)):
        with circuit.if_test(condition):
            circuit.x(0)
    assert chips.broadcasts(circuit) == [3, 1]
    assert limits.Load.of(circuit, 0).broadcasts == limits.broadcast_share(3) + limits.broadcast_share(1)


@pytest.mark.parametrize(("millions", "count"), [(0.5, 1), (1.00003, 1), (1.99, 1), (2.00005, 2), (3.5, 3)])
def test_our_own_limit_on_the_size_of_a_result_adds_no_job_for_a_remainder(millions, count):
    assert len(split([QuantumCircuit(1, 100)], [1e-4], round(1e6 * millions))) == count


def test_ibms_limit_on_executions_and_the_users_limit_do_add_a_job_for_a_remainder():
    load = limits.Load.of(QuantumCircuit(1, 2), 1e-4)
    assert len(packing.split_into_jobs([load], 10**7 + 1)) == 2
    assert len(packing.split_into_jobs([load], 101, shots_per_job=100)) == 2


@pytest.mark.parametrize(("execution", "bill"), [(0.01, 2), (0.27, 2), (0.33, 3), (77.92, 80)])
def test_a_job_is_billed_by_the_rule_that_real_bills_follow(execution, bill):
    """The published bills of 23 jobs equal ceil(execution + c), for any c from 1.672 to 1.725 s."""
    (job,) = split([QuantumCircuit(1, 2)], [execution / 1000], 1000)
    assert job.billed_seconds == bill
