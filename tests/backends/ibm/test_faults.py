"""Each fault gets one line that says what to do, and loses nothing."""

import socket
import sys
import threading
from contextlib import nullcontext

import numpy as np
import pytest

import qengine as qe
from tests.backends.ibm import chips
from tests.backends.ibm.guard import HOST, environment

pytest.importorskip("qiskit_ibm_runtime")

from tests.backends.ibm.server import CANCELLED, FAILED, NO_MEMORY, RUNNING, TIMED_OUT, TOO_LARGE, failure


@pytest.fixture
def refusal(command, server, out):
    """The message of a `qengine submit` that must end with this status, having sent and written nothing."""

    def refusal(code, *arguments):
        ended = command("submit", "--device", "ibm_small", "--cycles", 2, "--out", out, "--yes", *arguments)
        assert (ended.code, ended.out, ended.err.count("\n")) == (code, "", 1)
        assert not server.jobs and not out.exists()
        return ended.err

    return refusal


def test_no_account(refusal, monkeypatch, server):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    message = refusal(1)
    assert "no IBM Quantum account" in message and "save_account" in message and not server.requests


def test_a_wrong_token_is_not_repeated(refusal, monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "mistyped-secret")
    message = refusal(1)
    assert "did not accept the API token" in message and "Create a key" in message
    assert "mistyped-secret" not in message


def test_no_network_is_not_called_a_wrong_token(refusal, monkeypatch, _guard, tmp_path):
    with socket.socket() as deaf:
        deaf.bind((HOST, 0))
        monkeypatch.setattr(_guard, "port", deaf.getsockname()[1])
        for name, value in environment(_guard.port, tmp_path).items():
            monkeypatch.setenv(name, value)
        assert "check the network" in refusal(1)


def test_no_ibm_extra(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    assert '".[ibm]"' in refusal(1)


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["--device", "ibm_nowhere"], 2, "online now: ibm_plain, ibm_small, ibm_static), got 'ibm_nowhere'"),
        (["--device", "ibm_asleep"], 1, "offline. Submit later, or choose another device; online now: ibm_p"),
        (["--device", "ibm_static"], 2, "no feed-forward"),
        (["--device", "example_chip"], 2, "must name an IBM backend"),
        (["--device", "absent.toml"], 2, "neither a file nor"),
        (["--cycles", 3000], 2, "at most 2,145"),
        (["--shots", "1e10"], 2, "shots must be at most"),
        (["--qubits", "1,9"], 2, "from 0 to 4, got 9"),
        (["--engine", "two-qubit", "--qubits", "0,2,4"], 2, "not coupled"),
        (["--max-seconds", 1], 2, "must exceed the estimate"),
        (["--max-seconds", 20_000], 2, "from 1 to 10,800"),
        (["--shots-per-job", 0], 2, "shots_per_job must be"),
    ],
)
def test_refusals_before_anything_is_sent(refusal, arguments, code, words):
    assert words in refusal(code, *arguments)


def test_the_rules_are_checked_again_before_a_later_submission(server, submit):
    submit()
    server.chips["ibm_small"] = chips.line("ibm_small", extras=["if_else"])
    with pytest.raises(qe.InputError, match=r"cannot run 'measure_2' on qubits \[3\]"):
        submit(shots=60)
    assert len(server.jobs) == 1


def test_a_job_that_ibm_refuses_is_reported_in_its_words(server, submit):
    server.fail("POST /jobs", 409)
    with pytest.raises(qe.RunError, match=r"could not submit job 1 of 1.*injected fault"):
        submit()


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (
            FAILED,
            "failed: Error code 9999; Internal error in the control system. To run it again: qengine resume",
        ),
        (CANCELLED, "was cancelled. To run it after all: qengine resume"),
        (
            CANCELLED | {"reason": "Instance time limit exceeded"},
            "was cancelled (Instance time limit exceeded)",
        ),
        (TIMED_OUT, "timed out at its cap of 16 s. To run it with twice the cap"),
        (TOO_LARGE, "To send it again in two smaller jobs: qengine resume"),
        (RUNNING, "Fetch again later"),
    ],
)
def test_a_job_without_a_result(server, submit, command, out, state, words):
    submit()
    server.jobs[0].state = state
    ended = command("fetch", out)
    assert (ended.code, ended.err.count("\n")) == (1, 1) and words in ended.err


def test_a_deleted_job(server, submit, out):
    submit()
    server.jobs.clear()
    assert "no longer kept by IBM" in str(qe.status(out))


def test_failed_jobs_leave_the_others_shots_and_are_sent_again_only_on_request(server, submit, out):
    submit(shots_per_job=10)
    server.jobs[0].state, server.jobs[2].state = FAILED, TIMED_OUT
    server.work()
    with pytest.warns(UserWarning) as warned:
        kept = qe.fetch(out)
    assert "only 10 of the 30 shots" in str(warned[0].message)
    assert kept.shots == 10 and server.jobs[0].id in kept.origin.notes[1]

    assert [job.state for job in submit(shots_per_job=10).jobs] == ["failed", "fetched", "timed out"]
    assert len(server.jobs) == 3
    submit(retry=True)
    submit(retry=True)
    assert [job.payload["cost"] for job in server.jobs] == [16, 16, 16, 16, 32]
    server.work()
    whole = qe.fetch(out)
    assert whole.shots == 30 and not whole.origin.notes
    assert np.array_equal(whole.work()[10:20], kept.work())


def test_finished_jobs_can_be_fetched_while_others_wait(server, submit, out):
    submit(shots_per_job=15)
    server.run(server.jobs[1])
    with pytest.warns(UserWarning, match="15 of the 30 shots.*1 job queued"):
        assert qe.fetch(out).shots == 15


def test_cancel_stops_what_has_not_ended(server, submit, out):
    submit(shots_per_job=10)
    server.run(server.jobs[0])
    server.jobs[1].state = RUNNING
    assert [job.state for job in qe.cancel(out).jobs] == ["done", "cancelled", "cancelled"]
    assert server.live_jobs == server.jobs[:1]
    with pytest.warns(UserWarning):
        assert qe.fetch(out).shots == 10


def test_cancel_withdraws_jobs_that_were_never_sent(server, submit, out):
    server.fail("POST /jobs", 500, times=6)
    with pytest.raises(qe.RunError):
        submit()
    qe.cancel(out)
    assert submit().jobs[0].state == "cancelled" and not server.jobs


def test_damaged_bits_and_records_are_fetched_again(server, submit, out):
    submit()
    server.work()
    work = qe.fetch(out).work()
    for path in (out / "ibm/job1.bits.npz", *out.glob("records/*.npy")):
        path.write_bytes(path.read_bytes()[:-30])
    assert np.array_equal(qe.fetch(out).work(), work) and len(server.jobs) == 1


@pytest.mark.parametrize("lost", [False, True])
def test_a_damaged_circuit_is_built_again(server, submit, out, lost):
    submit()
    path = out / "ibm/circuit0.qpy.gz"
    path.unlink() if lost else path.write_bytes(path.read_bytes()[:-30])
    with nullcontext() if lost else pytest.warns(UserWarning, match="its circuit is built again"):
        submit(shots=31)
    assert [job.program.shots for job in server.jobs] == [30, 1]
    assert server.jobs[0].circuits == server.jobs[1].circuits


@pytest.mark.parametrize("lost", [False, True])
def test_a_damaged_ledger_never_leads_to_a_second_payment(server, submit, out, lost):
    submit()
    path = out / "ibm/jobs.json"
    path.unlink() if lost else path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(qe.InputError, match=r"jobs.json.*--job ID"):
        submit(shots=31)
    assert len(server.jobs) == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cycles": 4}, "cycles is 3 there and 4 here"),
        ({"shots": 29}, "shots is 30 there and 29 here"),
        ({"device": "ibm_plain"}, "device is ibm_small there"),
        ({"qubits": (4, 3)}, r"qubits is \[3, 4\] there"),
        ({"engine": qe.Engine(p_jump=0.2, p_lazy=0.5)}, "p_lazy is 0.7 there"),
    ],
)
def test_other_settings_on_a_folder_are_refused(server, submit, change, words):
    submit()
    with pytest.raises(qe.InputError, match=words):
        submit(**change)
    assert len(server.jobs) == 1


def test_a_folder_with_something_else_is_refused_before_any_login(server, submit, tmp_path):
    qe.Records.from_arrays(qe.Engine(p_jump=0.2), [[0]], [[0]]).save(tmp_path / "stored")
    for path, words in [("stored", "another run"), (".", "other files"), ("stored/run.json", "a file has")]:
        with pytest.raises(qe.InputError, match=words):
            submit(out=tmp_path / path)
    assert not server.requests


@pytest.mark.parametrize("name", ["status", "fetch", "cancel"])
def test_a_folder_without_jobs(command, out, name):
    ended = command(name, out)
    assert ended.code == 2 and "holds no IBM jobs" in ended.err and not out.exists()


def test_job_ids_that_rebuild_nothing(server, submit, out, tmp_path):
    submit()
    submit(out=tmp_path / "other")
    foreign, other = server.jobs
    foreign.payload["params"]["quantum_program"]["passthrough_data"] = None
    for folder, job, words in [
        (tmp_path / "new", "unknown", "id of a job of this account"),
        (tmp_path / "new", "a/b", "letters and digits"),
        (tmp_path / "new", foreign.id, "one that qengine submitted"),
        (out, other.id, "holds another run"),
    ]:
        with pytest.raises(qe.InputError, match=words):
            qe.fetch(folder, job=job)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    "change", [{"service": "my token"}, {"yes": "no"}, {"retry": "no"}, {"device": None}, {"qubits": "3,4"}]
)
def test_bad_python_arguments(server, submit, change):
    with pytest.raises(qe.InputError, match=next(iter(change))) as refused:
        submit(**change)
    assert not server.jobs and "my token" not in str(refused.value)


def test_an_old_client_is_named_before_any_login(refusal, monkeypatch, server):
    monkeypatch.setattr("qiskit_ibm_runtime.__version__", "0.49.0")
    assert "needs qiskit-ibm-runtime 0.52.1, and 0.49.0 is installed" in refusal(1) and not server.requests


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (NO_MEMORY, "6073.*new folder with fewer cycles, which may fit"),
        ({"status": "Failed", "reason": "Not on the target", "reason_code": 1517}, "1517.*built afresh"),
        (failure(1519, "An option does not apply"), "1519.*built afresh"),
        (failure(3211, "Circuit deserialization error."), "3211.*built afresh"),
        (failure(4321, "Job not valid. A new rule."), "4321.*built afresh"),
    ],
)
def test_a_job_that_would_fail_again_is_not_paid_for_again(server, submit, out, state, words):
    submit(cycles=6)
    server.jobs[0].state = state
    assert "--retry" not in str(qe.status(out))
    for more in ({"retry": True}, {"shots": 60}):
        with pytest.raises(qe.InputError, match=words):
            submit(cycles=6, **more)
    assert len(server.jobs) == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_job_of_several_circuits_that_is_too_large_is_split_until_it_fits(server, submit, out, tmp_path):
    run = {"engine": qe.Engine(p_jump=1, p_lazy=1), "control": True, "shots": 8}
    submit(**run)
    server.memory = 2 * chips.memory_used(server.jobs[0].circuits[:1]) + 1e-6
    server.work()
    assert "in two smaller jobs" in str(qe.status(out))
    for more in ({"retry": True}, {"retry": True}, {"retry": True}, {"shots": 16}):
        submit(**run | more)
        server.work()
    sizes = [(len(job.circuits), job.status == "Completed") for job in server.jobs]
    assert sizes == [(5, False), (2, True), (3, False), (1, True), (2, True), (2, True), (1, True), (2, True)]
    for records in (qe.fetch(out), qe.fetch(tmp_path / "new", job=server.jobs[0].id)):
        assert records.outcomes.tolist() == [[True, False, True]] * 16 and not records.origin.notes
        assert records.control.shots == 4 and not records.control.outcomes.any()


@pytest.mark.parametrize("stalled", ["POST /identity/token", "GET /backends", "POST /jobs"])
def test_a_request_that_stalls_is_given_up_once_and_not_repeated_behind_our_back(
    server, submit, monkeypatch, stalled
):
    over, seen, before = threading.Event(), [], set(threading.enumerate())

    def stall(request):
        if request == stalled:
            seen.append(request)
            over.wait(60)

    # Once the stall ends, IBM answers with an error after which the client would send the job again.
    server.fail("POST /jobs", 502)
    server.on_request = stall
    limit = "TRANSFER_SECONDS" if stalled == "POST /jobs" else "REQUEST_SECONDS"
    monkeypatch.setattr(f"qengine.backends.ibm.timeouts.{limit}", 0.5)
    try:
        with pytest.raises(qe.RunError, match="no answer from IBM"):
            submit()
    finally:
        over.set()
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
    assert not server.jobs and (stalled != "POST /jobs" or len(seen) == 1)


@pytest.mark.parametrize(("status", "times"), [(503, 10**6), (403, 1)])
def test_shots_open_without_their_calibration_which_is_asked_for_again(server, submit, out, status, times):
    submit()
    server.work()
    server.deliver(server.jobs[0], server.jobs[0].bits)  # with no schedule either

    def fail_once_the_result_is_in(request):
        if request.endswith("/results") and not server.faults:
            server.fail("GET /backends/ibm_small/properties", status, times=times)

    server.on_request = fail_once_the_result_is_in
    with pytest.warns(UserWarning, match="that of its own time is missing"):
        assert qe.fetch(out).shots == 30
    assert not qe.load(out).origin.calibrations and "asks for it again" in qe.load(out).origin.notes[0]
    server.faults[0].times = 0
    for records in (qe.fetch(out), qe.load(out)):
        assert list(records.origin.calibrations) == [1] and not records.origin.notes
