"""From an engine to records, through the real client."""

import gzip
import json
import shutil

import numpy as np
import pytest
from qiskit import qpy

import qengine as qe
from tests.backends.ibm import chips
from tests.backends.ibm.guard import INSTANCE, TOKEN

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)


def used_qubits(circuit):
    return {circuit.find_bit(qubit).index for step in circuit.data for qubit in step.qubits}


def measured(jobs, bit, cycles):
    """What the server's simulator saw, as (shots, cycles)."""
    return np.vstack([np.array([job.bits[0][f"c{t + 1}"][:, bit] for t in range(cycles)]).T for job in jobs])


@pytest.mark.parametrize("kind", [qe.Engine, qe.ExtractFirstEngine, qe.TwoQubitEngine])
def test_a_certain_record_comes_back_in_order(server, submit, out, kind):
    # Always jumping and never corrected, the outcome alternates from "−". Reversed bits, reversed
    # registers, or registers in the order c1, c10, c11, c12, c2 would each give another record.
    submit(kind(p_jump=1, p_lazy=1), cycles=12, shots=3)
    server.work()
    records = qe.fetch(out)
    assert records.outcomes.tolist() == [[True, False] * 6] * 3
    assert records.lazy.all()


def test_every_bit_of_every_job_keeps_its_place(server, submit, out):
    submit(qe.Engine(p_jump=0.5, p_lazy=0.5), cycles=13, shots=31, shots_per_job=11)
    server.work()
    for job in server.jobs:
        server.deliver(job, [dict(sorted(job.bits[0].items(), reverse=True))])
    records = qe.fetch(out)
    assert [job.program.shots for job in server.jobs] == [11, 10, 10]
    assert np.array_equal(records.outcomes, measured(server.jobs, 0, 13))
    assert np.array_equal(records.lazy, measured(server.jobs, 1, 13))


def test_the_posted_circuit_is_the_engine(server, submit, out):
    submit(cycles=10, shots=2000)
    server.work()
    final = qe.fetch(out).work()[:, -1]
    error = final.std() / np.sqrt(len(final))
    assert abs(final.mean() - qe.theory.mean_work(ENGINE, 10)) < 4 * error
    assert abs(final.mean() - qe.theory.mean_work(ENGINE.replace(p_lazy=0.6), 10)) > 8 * error


def test_one_job_goes_in_job_mode_with_tags_and_a_cap(server, submit):
    (job,) = submit(shots=20_000).jobs
    (posted,) = server.jobs
    assert (posted.payload["program_id"], posted.program.semantic_role) == ("executor", "sampler_v2")
    assert not server.batches and "session_id" not in posted.payload
    assert "qengine" in posted.payload["tags"] and max(map(len, posted.payload["tags"])) <= 24
    assert 7 < job.estimated_seconds < 8 and posted.payload["cost"] == job.max_seconds == 32
    assert (job.id, job.state) == (posted.id, "queued")


def test_several_jobs_go_in_one_batch_which_is_closed(server, submit):
    submit(shots_per_job=10, max_seconds=5)
    ((name, batch),) = server.batches.items()
    assert (batch["mode"], batch["accepting_jobs"]) == ("batch", False)
    assert [(job.payload["session_id"], job.payload["cost"]) for job in server.jobs] == [(name, 5)] * 3
    assert len({tuple(job.payload["tags"]) for job in server.jobs}) == 3


@pytest.mark.parametrize(("device", "name"), [("ibm_small", "measure_2"), ("ibm_plain", "measure")])
def test_mid_circuit_measure_is_used_where_the_backend_has_it(server, submit, device, name):
    submit(device=device)
    counts = server.jobs[0].circuits[0].count_ops()
    assert {key: n for key, n in counts.items() if key.startswith("measure")} == {name: 6}


def test_qubits_come_from_the_live_calibration_unless_pinned(server, submit, tmp_path):
    server.chips["ibm_fez"] = chips.line("ibm_fez", readout=(0.1, 0.001, 0.1, 0.002, 0.1))
    described = tmp_path / "mine.toml"
    described.write_text('backend = "ibm_fez"\nqubits = [4, 2]\n[noise]\nfeedforward_ns = 900\nt1_us = 1')
    submit(device="ibm_fez", out=tmp_path / "a")
    submit(device="ibm_fez", out=tmp_path / "b", qubits=[0, 4])
    submit(device=described, out=tmp_path / "c")
    assert [used_qubits(job.circuits[0]) for job in server.jobs] == [{1, 3}, {0, 4}, {2, 4}]
    server.work()
    device = qe.fetch(tmp_path / "c").origin.device
    assert (device.qubits, device.feedforward_ns, device.calibration.qubits[4].t1_us) == ((4, 2), 900, 200)


def test_two_qubit_engine_on_a_snapshot_of_156_qubits(server, submit, out):
    server.chips["ibm_kingston"] = chips.snapshot("kingston")
    engine = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)
    (job,) = submit(engine, device="ibm_kingston", shots=200).jobs
    server.work()
    records = qe.fetch(out)
    (circuit,) = server.jobs[0].circuits
    assert circuit.num_qubits == 156 and circuit.count_ops()["measure_2"] == 6
    assert np.array_equal(records.outcomes, ~measured(server.jobs, 0, 3))
    planned = qe.plan(engine, cycles=3, shots=200, device="ibm_kingston")
    assert records.origin.device.qubits == planned.qubits and set(planned.qubits) == used_qubits(circuit)
    assert job.estimated_seconds == pytest.approx(planned.jobs[0].estimated_seconds)


def test_the_folder_keeps_everything_and_needs_no_account(server, submit, out, monkeypatch):
    submit()
    server.work()
    records = qe.fetch(out)
    (posted,) = server.jobs
    ledger = json.loads((out / "ibm/jobs.json").read_text())
    assert (ledger["jobs"][0]["id"], ledger["jobs"][0]["used_seconds"]) == (posted.id, 2)
    assert ledger["about"]["device"]["qubits"] == [3, 4]
    assert ledger["about"]["device"]["calibration"]["qubits"]["3"]["p0_given_1"] == 0.003
    assert set(json.loads((out / "ibm/job1.calibration.json").read_text())["qubits"]) == {"3", "4"}
    with gzip.open(out / "ibm/circuit0.qpy.gz") as file:
        assert qpy.load(file) == posted.circuits
    raw = np.unpackbits(np.load(out / "ibm/job1.bits.npz")["circuit0"], axis=1, count=6, bitorder="little")
    assert np.array_equal(raw, np.hstack(list(posted.bits[0].values())))
    stored = b"".join(path.read_bytes() for path in out.rglob("*") if path.is_file())
    assert TOKEN.encode() not in stored and INSTANCE.encode() not in stored

    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    server.requests.clear()
    for again in (qe.load(out), qe.fetch(out)):
        assert np.array_equal(again.work(), records.work())
    assert qe.status(out).finished and qe.cancel(out).finished and submit().finished
    assert not server.requests


def test_a_run_is_rebuilt_from_any_one_job_id(server, submit, out, tmp_path):
    engine = qe.TwoQubitEngine(theta=0.9, p_lazy=1 / 3)
    submit(engine, shots_per_job=15)
    submit(engine, shots=40)
    server.work()
    records = qe.fetch(out)
    shutil.rmtree(out)
    rebuilt = qe.fetch(tmp_path / "new", job=server.jobs[0].id)
    assert (rebuilt.engine, rebuilt.shots, rebuilt.origin) == (engine, 40, records.origin)
    assert np.array_equal(rebuilt.work(), records.work())
    assert submit(engine, shots=40, out=tmp_path / "new").finished and len(server.jobs) == 3


def test_a_job_without_its_tags_is_still_found_by_its_id(server, submit, out, tmp_path):
    submit()
    server.jobs[0].payload["tags"] = ["renamed"]
    server.work()
    assert qe.fetch(out).shots == 30
    assert qe.fetch(tmp_path / "new", job=server.jobs[0].id).shots == 30


def test_more_shots_extend_a_run_on_the_same_qubits(server, submit, out):
    submit()
    server.work()
    first = qe.fetch(out)
    server.chips["ibm_small"] = chips.line("ibm_small", readout=(0.001, 0.001, 0.1, 0.1, 0.1))
    submit(shots=50)
    server.work()
    assert [(job.program.shots, used_qubits(job.circuits[0])) for job in server.jobs] == [
        (30, {3, 4}),
        (20, {3, 4}),
    ]
    assert np.array_equal(qe.fetch(out).work()[:30], first.work())


def test_the_users_own_service_is_used(server, submit, out, monkeypatch):
    from qiskit_ibm_runtime import QiskitRuntimeService

    service = QiskitRuntimeService()
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    submit(service=service)
    assert not qe.status(out, service=service).finished
    server.work()
    assert qe.cancel(out, service=service).jobs[0].state == "done"
    assert qe.fetch(out, service=service).shots == 30


def test_a_saved_account_is_used(server, submit, monkeypatch):
    from qiskit_ibm_runtime import QiskitRuntimeService

    url = f"http://127.0.0.1:{server.port}/experimental"
    QiskitRuntimeService.save_account(token=TOKEN, url=url, instance=INSTANCE)
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    assert submit().job_ids == [server.jobs[0].id]


def test_waiting_outlasts_server_errors_and_leaves_the_folder_free(server, out, pauses):
    def meanwhile():
        if len(pauses.lengths) == 1:
            assert qe.status(out).jobs[0].state == "queued"
            server.fail("GET /jobs", 503, times=12)
        elif len(pauses.lengths) == 4:
            server.work()

    pauses.meanwhile = meanwhile
    assert qe.run(ENGINE, backend="ibm", cycles=2, shots=5, device="ibm_small", out=out, yes=True).shots == 5
    assert len(pauses.lengths) == 4 and pauses.lengths == sorted(pauses.lengths)
