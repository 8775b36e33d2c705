"""Copies of a folder, results that are missing or short, and replies that are odd or never come."""

import shutil
import threading

import numpy as np
import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from tests.backends.ibm.server import FAILED, RAN_TOO_LONG, TIMED_OUT, usage

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def lazy_bits(*jobs):
    return np.concatenate([job.bits[0]["c1"][:, 1] for job in jobs]).tolist()


def test_a_copy_of_a_folder_keeps_its_own_jobs_and_is_rebuilt_as_itself(server, submit, out, tmp_path):
    submit()
    server.work()
    qe.fetch(out)
    copy = shutil.copytree(out, tmp_path / "copy")
    submit(shots=100)
    submit(shots=50, out=copy)
    assert qe.status(out).job_ids != qe.status(copy).job_ids and len(server.live_jobs) == 3
    server.work()
    first, more, fewer = server.jobs
    for folder, own in ((out, more), (copy, fewer)):
        assert qe.fetch(folder).lazy[:, 0].tolist() == lazy_bits(first, own)
        assert qe.fetch(tmp_path / own.id, job=own.id).lazy[:, 0].tolist() == lazy_bits(first, own)


def test_two_copies_that_both_send_a_failed_job_again_do_not_meet(server, submit, out, tmp_path):
    submit(shots_per_job=15)
    server.jobs[1].state = FAILED
    copy = shutil.copytree(out, tmp_path / "copy")
    for folder in (out, copy, out):
        submit(retry=True, out=folder)
    assert [job.status for job in server.jobs] == ["Queued", "Failed", "Queued", "Queued"]
    server.work()
    rebuilt = qe.fetch(tmp_path / "new", job=server.jobs[0].id)
    assert rebuilt.lazy[:, 0].tolist() == lazy_bits(server.jobs[0], server.jobs[2])


@pytest.mark.parametrize(("request_", "status"), [("results", 204), ("results", 404), ("", 404)])
def test_a_passing_fault_is_waited_out(server, submit, out, request_, status):
    submit()
    server.work()
    server.fail(f"GET /jobs/{server.jobs[0].id}/{request_}".rstrip("/"), status)
    records = qe.fetch(out)
    assert (records.shots, records.origin.notes, server.faults[0].times) == (30, (), 0)


def empty(server, job):
    job.result = ""


def misshapen(server, job):
    server.deliver(job, [{name: bits[:, :1] for name, bits in job.bits[0].items()}])


def not_found(server, job):
    server.fail(f"GET /jobs/{job.id}(/.*)?", 404, times=1000)


@pytest.mark.parametrize("spoil", [empty, misshapen, not_found])
def test_a_result_that_never_comes_blocks_nothing_and_can_be_sent_again(server, submit, out, spoil):
    submit(shots_per_job=15)
    server.work()
    spoil(server, server.jobs[0])
    kept = qe.fetch(out, wait=True)
    assert kept.lazy[:, 0].tolist() == lazy_bits(server.jobs[1]) and "--retry" in kept.origin.notes[1]
    submit()
    assert len(server.jobs) == 2
    submit(retry=True)
    server.work()
    whole = qe.fetch(out)
    assert whole.lazy[:, 0].tolist() == lazy_bits(server.jobs[2], server.jobs[1]) and not whole.origin.notes


def test_a_result_that_turns_up_late_is_not_paid_for_again(server, submit, out):
    submit()
    server.work()
    result, server.jobs[0].result = server.jobs[0].result, ""
    with pytest.raises(qe.RunError, match="answer was empty"):
        qe.fetch(out)
    server.jobs[0].result = result
    assert submit(retry=True).finished and qe.fetch(out).shots == 30 and len(server.jobs) == 1


def test_a_short_result_is_kept_and_only_its_rest_is_sent_again(server, submit, out, tmp_path):
    submit(shots_per_job=15)
    server.work()
    short = server.jobs[0]
    short.bits = [{name: bits[:11] for name, bits in short.bits[0].items()}]
    server.deliver(short, short.bits)
    kept = qe.fetch(out)
    assert kept.shots == 26 and "returned 11 of its 15 shots" in kept.origin.notes[1]
    submit(retry=True)
    server.work()
    assert [job.program.shots for job in server.jobs] == [15, 15, 4]
    for whole in (qe.fetch(out), qe.load(out), qe.fetch(tmp_path / "new", job=short.id)):
        assert whole.lazy[:, 0].tolist() == lazy_bits(short, server.jobs[2], server.jobs[1])
        assert whole.jobs.tolist() == [1] * 11 + [3] * 4 + [2] * 15 and not whole.origin.notes


def test_the_job_that_completes_a_short_result_adds_nothing_to_the_shots_ordered(server, submit, out):
    submit()
    server.work()
    (short,) = server.jobs
    server.deliver(short, [{name: bits[:22] for name, bits in short.bits[0].items()}])
    assert qe.fetch(out).shots == 22
    submit(retry=True)
    submit(shots=40)
    server.work()
    assert [job.program.shots for job in server.jobs] == [30, 8, 10]
    assert qe.fetch(out).shots == 40


def test_a_request_that_stalls_times_out_and_cancel_works_meanwhile(server, submit, out, monkeypatch):
    submit(shots_per_job=15)
    server.run(server.jobs[0])
    monkeypatch.setattr("qengine.backends.ibm.ledger.LOCK_SECONDS", 0)
    monkeypatch.setattr("qengine.backends.ibm.timeouts.REQUEST_SECONDS", 3.0)
    stalled, over, fetched = threading.Event(), threading.Event(), []

    def stall_once(request):
        if request == "GET /jobs" and not stalled.is_set():
            stalled.set()
            over.wait(120)

    server.on_request = stall_once
    waiter = threading.Thread(target=lambda: fetched.append(qe.fetch(out, wait=True)))
    waiter.start()
    try:
        assert stalled.wait(60)
        assert [job.state for job in qe.cancel(out).jobs] == ["done", "cancelled"]
        waiter.join(60)
        assert [records.shots for records in fetched] == [15]
    finally:
        over.set()


def test_jobs_go_on_in_a_new_batch_when_one_has_expired(server, submit):
    def expire_after_three(job):
        if len(server.jobs) == 3:
            server.batches["batch0"]["accepting_jobs"] = False

    server.on_job = expire_after_three
    assert len(submit(cycles=1, shots=5, shots_per_job=1).job_ids) == 5
    assert [job.payload["session_id"] for job in server.jobs] == ["batch0"] * 3 + ["batch1"] * 2


def test_the_plan_and_the_submission_allow_for_the_life_of_a_batch(server, submit, monkeypatch):
    planned = qe.plan(
        qe.Engine(p_jump=0.2), cycles=1, shots=40, shots_per_job=1, device="ibm_fez", qubits=[0, 1]
    )
    assert "in one batch (2 on the Open plan" in str(planned)
    monkeypatch.setattr("qengine.backends.ibm.limits.OPEN_BATCH_SECONDS", 50)
    submit(cycles=1, shots=4, shots_per_job=1)
    assert [job.payload["session_id"] for job in server.jobs] == ["batch0"] * 2 + ["batch1"] * 2


def test_usage_is_asked_for_until_it_is_known_also_of_lost_jobs(server, submit, out):
    submit(shots_per_job=15)
    server.jobs[0].usage, server.jobs[1].state = usage(1) | {"status": "pending"}, TIMED_OUT
    server.jobs[1].usage = usage(3)
    server.work()
    qe.fetch(out)
    assert [job.used_seconds for job in qe.status(out).jobs] == [None, 3]
    submit(retry=True)
    server.work()
    qe.fetch(out)
    server.jobs[0].usage = {"status": "complete", "qpu_charge_time_seconds": 7}
    assert qe.status(out).jobs[0].used_seconds == 7 and "2, and 3 before" in str(qe.status(out))


def test_a_limit_that_is_reached_is_said_before_consent(server, submit, capsys):
    server.usage |= {"usage_consumed_seconds": 10, "usage_limit_reached": True}
    with pytest.raises(qe.InputError, match="no terminal"):
        submit(yes=False)
    said = capsys.readouterr().err
    assert "usage limit is reached" in said and "590" not in said


@pytest.mark.parametrize("miscount", [1, -1])
def test_a_list_with_a_wrong_count_ends(server, submit, out, miscount):
    server.miscount = miscount
    submit()
    server.work()
    assert qe.fetch(out).shots == 30 and server.requests.count("GET /jobs") < 10


def test_an_unknown_state_is_shown_as_it_is_and_waited_for(server, submit, out, pauses):
    submit()
    server.jobs[0].state = {"status": "Hibernating"}
    status = qe.status(out)
    assert "HIBERNATING" in str(status) and "queued" not in str(status) and not status.finished
    pauses.meanwhile = lambda: server.run(server.jobs[0])
    assert qe.fetch(out, wait=True).shots == 30


def test_waiting_for_an_unknown_state_says_so_and_ends_and_the_job_can_be_replaced(
    server, submit, out, pauses, capsys
):
    submit(shots_per_job=15)
    server.jobs[0].state = {"status": "Expired"}
    pauses.meanwhile = lambda: sum(pauses.lengths) > 1000 and server.work()  # the other job queues for long
    kept = qe.fetch(out, wait=True)
    assert "in the state EXPIRED, 1 job queued. qengine does not know that state" in capsys.readouterr().err
    assert kept.shots == 15 and "EXPIRED, which this release" in kept.origin.notes[1]
    assert 1500 < sum(pauses.lengths) < 1700

    submit(retry=True)
    assert len(server.jobs) == 2  # it might still run
    assert "IBM had ended it, in the state EXPIRED" in str(qe.cancel(out))
    submit(retry=True)
    server.work()
    assert qe.fetch(out, wait=True).shots == 30 and len(server.jobs) == 3


def test_a_job_whose_state_turns_unknown_before_its_download_does_not_hang(server, submit, out):
    submit()
    server.work()

    def archive_once_it_is_seen_done(request):
        if request.endswith("/metrics"):
            server.jobs[0].state = {"status": "Archived"}

    server.on_request = archive_once_it_is_seen_done
    with pytest.raises(qe.RunError, match="has no result"):
        qe.fetch(out)


@pytest.mark.parametrize(
    "state",
    [
        RAN_TOO_LONG,
        RAN_TOO_LONG | {"reason": "The job exceeded its time", "reason_code": 1305},
        {"status": "Cancelled", "reason": "RAN TOO LONG"},
        {"status": "Failed", "reason": "The job exceeded its time", "reasonCode": 1305},
    ],
)
def test_each_form_of_a_time_out_ends_the_waiting_and_is_sent_again(server, submit, out, pauses, state):
    submit()
    server.jobs[0].state = state
    with pytest.raises(qe.RunError, match="timed out at its cap of 16 s"):
        qe.fetch(out, wait=True)
    submit(retry=True)
    assert [job.payload["cost"] for job in server.jobs] == [16, 32] and not pauses.lengths


@pytest.mark.parametrize(
    ("status", "state"), [("Cancelled - By admin", "cancelled"), ("Failed - By admin", "failed")]
)
def test_a_known_state_with_a_new_detail_has_ended(server, submit, out, status, state):
    submit()
    server.jobs[0].state = {"status": status}
    (job,) = qe.status(out).jobs
    assert (job.state, job.reason) == (state, "By admin")
