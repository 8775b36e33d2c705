"""The loopback server enforces IBM's rules, and what we send and plan agrees with it."""

import tomllib

import pytest

pytest.importorskip("qiskit_ibm_runtime")

import numpy as np
import qiskit
from packaging.requirements import Requirement
from qiskit import QuantumCircuit, qpy
from qiskit_ibm_runtime import Batch, QiskitRuntimeService, Session
from qiskit_ibm_runtime.executor_sampler import Sampler
from scipy.stats import chi2_contingency

import qengine as qe
from tests.backends.ibm import chips
from tests.backends.ibm.server import QPY_VERSIONS
from tests.support import LAZY, ROOT, UNLIKELY


def plain(circuit):
    circuit.x(0)


def not_native(circuit):
    circuit.h(0)


def uncoupled(circuit):
    circuit.cz(0, 2)


def nested(circuit):
    with circuit.if_test((0, 1)), circuit.if_test((1, 1)):
        circuit.x(0)


def resetting(circuit):
    with circuit.if_test((0, 1)):
        circuit.reset(0)


def wide(circuit):
    with circuit.if_test((circuit.cregs[0], 1)):
        circuit.x(0)


def ending(server, write, shots=1):
    """The state in which a job ends that bypasses our own checks."""
    circuit = QuantumCircuit(3, 33)
    circuit.measure([0, 1], [0, 1])
    write(circuit)
    backend = QiskitRuntimeService().backend("ibm_small")
    Sampler(mode=backend, options={"max_execution_time": 5}).run([circuit], shots=shots)
    server.work()
    return server.jobs[-1].state


@pytest.mark.parametrize("write", [not_native, uncoupled, nested, resetting, wide])
def test_a_circuit_that_hardware_cannot_run_fails(server, write):
    assert ending(server, write)["reason_code"] == 1517


def test_the_limits_on_executions_time_and_qpy(server, monkeypatch):
    assert ending(server, plain) == {"status": "Completed"}
    assert ending(server, plain, 10**7 + 1)["reason_code"] == 1520
    assert ending(server, plain, 10**5) == {"status": "Cancelled - Ran too long"}
    monkeypatch.setattr("tests.backends.ibm.server.QPY_VERSIONS", range(13, qpy.QPY_VERSION))
    assert ending(server, plain)["reason_code"] == 3211


def test_the_rate_of_jobs_and_the_range_of_the_delay(server):
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    backend = QiskitRuntimeService().backend("ibm_small")

    def send(delay=None):
        options = {"max_execution_time": 5, "execution": {"rep_delay": delay}}
        Sampler(mode=backend, options=options).run([circuit], shots=1)

    with pytest.raises(Exception, match="out of range"):
        send(2001e-6)
    for delay in (0, 19e-6, 20e-6, 2000e-6, None):
        send(delay)
    server.clock += 59
    with pytest.raises(Exception, match="too many requests"):
        send()
    server.clock += 1
    send()
    server.work()
    assert [job.seconds == 5 for job in server.jobs] == [True] * 2 + [False] * 4


def test_a_batch_goes_idle_after_a_minute_and_lives_for_ten(server):
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    sampler = Sampler(
        mode=Batch(QiskitRuntimeService().backend("ibm_small")), options={"max_execution_time": 5}
    )
    for pause, idle in [(1000, []), (60, []), (61, ["batch0"])]:  # it starts when its first job runs
        server.work()
        server.clock += pause
        sampler.run([circuit], shots=1)
        assert server.idle == idle
    server.clock += 480
    with pytest.raises(Exception, match="closed"):
        sampler.run([circuit], shots=1)
    server.work()
    assert [job.status for job in server.jobs] == ["Completed", "Completed", "Failed"]


def test_the_quick_simulator_agrees_with_aer(server, submit):
    submit(qe.Engine(p_jump=0.3, p_lazy=0.5), cycles=3, parallel=2)
    (circuit,) = server.jobs[0].circuits
    counts = []
    for execute in (chips.execute, chips.execute_unentangled):
        bits = execute(circuit, server.chip("ibm_small"), 4000, 1)
        second_lane = np.hstack([register[:, 2:] for register in bits.values()])
        counts.append(np.bincount(second_lane @ 2 ** np.arange(6), minlength=64))
    seen = np.sum(counts, axis=0) > 0
    assert chi2_contingency(np.array(counts)[:, seen]).pvalue > UNLIKELY


def test_the_open_plan_has_no_sessions(server):
    with pytest.raises(Exception, match="no sessions"):
        Session(QiskitRuntimeService().backend("ibm_small"))


def test_the_ibm_extra_allows_only_the_qiskit_whose_qpy_is_tested():
    """The client sends the newest QPY of the installed Qiskit, and IBM's servers can lag behind."""
    extra = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"][
        "ibm"
    ]
    (allowed,) = (needed.specifier for needed in map(Requirement, extra) if needed.name == "qiskit")
    major, minor, *_ = qiskit.__version__.split(".")
    assert qiskit.__version__ in allowed and f"{major}.{int(minor) + 1}.0" not in allowed
    assert QPY_VERSIONS[-1] == qpy.QPY_VERSION


def test_nothing_is_asked_for_that_would_change_the_engine(server, submit):
    submit()
    (job,) = server.jobs
    assert not job.program.passthrough_data["post_processor"]["twirling"]
    assert "delay" not in job.circuits[0].count_ops() and job.payload["params"]["options"]["init_qubits"]


@pytest.mark.parametrize("parallel", [None, 8])
def test_the_plan_is_what_the_server_bills_by_its_own_schedule(server, submit, out, monkeypatch, parallel):
    server.chips["ibm_kingston"] = chips.snapshot("kingston")
    # The time is what matters here, so the server need not simulate.
    monkeypatch.setattr(server, "deliver", lambda job, *_: setattr(job, "state", {"status": "Completed"}))
    monkeypatch.setattr(chips, "execute", lambda *_: None)
    size = {"cycles": 10, "shots": 20_000 * (parallel or 1), "device": "ibm_kingston", "parallel": parallel}
    planned = qe.plan(LAZY, **size)
    submit(LAZY, **size)
    server.work()
    assert planned.jobs[0].estimated_seconds == pytest.approx(server.jobs[0].seconds, rel=0.02)
    assert qe.status(out).jobs[0].used_seconds == planned.qpu_seconds == 8
