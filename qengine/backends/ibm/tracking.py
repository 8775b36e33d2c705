"""The requests that bring a ledger up to date with IBM's list of jobs. None of them costs QPU time."""

from __future__ import annotations

import re
import time
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from qengine.backends.ibm.client import Account, runtime
from qengine.backends.ibm.errors import NotFoundError, one_line, translated_errors
from qengine.backends.ibm.failures import TIME_OUT_CODES
from qengine.backends.ibm.job import LOST, REQUEST_TAG_PREFIX, SUCCEEDED, SUPERSEDED, UNDER_WAY, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.errors import RunError

if TYPE_CHECKING:
    from qiskit_ibm_runtime import RuntimeJobV2

#: The pauses, in seconds, between searches for a job or a result that should exist. IBM may list either late.
SEARCH_PAUSES = (2.0, 8.0, 20.0)

#: Our state for each status of IBM's client.
_STATES = {
    "INITIALIZING": State.QUEUED,
    "QUEUED": State.QUEUED,
    "RUNNING": State.RUNNING,
    "DONE": State.DONE,
    "ERROR": State.FAILED,
    "FAILED": State.FAILED,
    "CANCELLED": State.CANCELLED,
}
_TIME_OUT_WORDS = "ran too long"
#: Of several copies of a job, we keep the copy whose state comes first here.
_PREFERRED_STATES = (
    State.DONE,
    State.RUNNING,
    State.QUEUED,
    State.UNKNOWN,
    State.TIMED_OUT,
    State.FAILED,
    State.CANCELLED,
    State.MISSING,
)


class RemoteState(NamedTuple):
    """What IBM reports about a job."""

    #: The job's state.
    state: State
    #: IBM's reason for a failure or a cancellation, or IBM's name for an unknown state.
    reason: str | None = None


class Usage(NamedTuple):
    """What IBM billed for a job. A figure that IBM does not give is None."""

    #: The QPU time.
    seconds: float | None = None
    #: The resource units. IBM has no fixed rate between them and seconds.
    units: float | None = None
    #: When the job began to run, as an ISO date and time.
    ran_at: str | None = None


def refresh(ledger: Ledger, account: Account) -> None:
    """Find the ledger's jobs by their tag, store their states and usage, and cancel duplicates."""
    if not ledger.all_fetched:
        missing_before = len(ledger.numbered(State.MISSING))
        _update_jobs(ledger, account)
        for pause in SEARCH_PAUSES:
            if len(ledger.numbered(State.MISSING)) <= missing_before:
                break
            time.sleep(pause)
            _update_jobs(ledger, account)
    _update_usage(ledger, account)


def collect_bills(ledger: Ledger, account: Account) -> None:
    """Store the states and bills of the oldest jobs, up to the first that has not ended.

    It takes a request or two, so it can come before each job of a submission. An error changes nothing.
    """
    with suppress(RunError):
        for _, job in ledger.numbered(*UNDER_WAY):
            remote = look_up(account, str(job.id))
            report = remote_state(remote) if remote else RemoteState(State.MISSING)
            if report.state in (*UNDER_WAY, State.MISSING):
                break
            job.state, job.reason = report
    _update_usage(ledger, account)


def resolve_unconfirmed(ledger: Ledger, account: Account) -> None:
    """Refresh a locked ledger, and decide for each unconfirmed job whether it reached IBM.

    A job counts as not sent only if IBM still does not list it after all `SEARCH_PAUSES`.
    """
    refresh(ledger, account)
    for pause in SEARCH_PAUSES:
        if not ledger.numbered(State.UNCONFIRMED):
            return
        time.sleep(pause)
        refresh(ledger, account)
    for _, job in ledger.numbered(State.UNCONFIRMED):
        job.state = State.UNSENT
    ledger.save()


def cancel(ledger: Ledger, account: Account) -> None:
    """Cancel every job of a locked ledger that has not ended, or has not been sent."""
    resolve_unconfirmed(ledger, account)
    for _, job in ledger.numbered(State.UNSENT, *UNDER_WAY):
        remote = look_up(account, job.id) if job.id else None
        job.state = _cancel_remote(remote) if remote else State.CANCELLED
        if job.state == State.UNKNOWN:
            # IBM refuses to cancel a job only if it has ended. Otherwise `retry` could never replace it.
            job.state = State.CANCELLED
            job.reason = f"IBM had ended it, in the state {job.reason}"
        elif job.state == State.CANCELLED:
            job.reason = None
        ledger.save()


def search(ledger: Ledger, account: Account, number: int | None = None) -> list[RuntimeJobV2]:
    """Return IBM's jobs that have the ledger's tag, or that of the job with this number, oldest first."""
    tag = ledger.tag if number is None else ledger.job_tag(number)
    crn = account.crn(ledger.instance)
    with translated_errors("list the jobs"):
        newest_first = account.service.jobs(limit=None, job_tags=[tag], instance=crn)
    return newest_first[::-1]


def look_up(account: Account, job_id: str) -> RuntimeJobV2 | None:
    """Return the client's object for a job, or None if IBM has no such job."""
    with translated_errors(f"look up job {job_id}"), suppress(runtime().RuntimeJobNotFound):
        return account.service.job(job_id)
    return None


def job_number(ledger: Ledger, remote: RuntimeJobV2) -> int:
    """Return the number that a job has in its ledger, read from its tags, or 0 if they were removed."""
    match = re.search(rf"{ledger.tag}-(\d+)", " ".join(remote.tags or ()))
    return int(match[1]) if match else 0


def request_tag(remote: RuntimeJobV2) -> str | None:
    """Return the tag of the attempt that created a job, if it has one."""
    return next((tag for tag in remote.tags or () if tag.startswith(REQUEST_TAG_PREFIX)), None)


def update_job(ledger: Ledger, number: int, listed: list[RuntimeJobV2], account: Account) -> None:
    """Store the id and the state of one job, and cancel its duplicates.

    IBM's client repeats a request after a server error, so one attempt can create several copies of a job.
    The copy that has come furthest is kept.

    Args:
        ledger: The ledger, which is saved.
        number: The job's number.
        listed: The result of `search`.
        account: The account that holds the jobs.
    """
    job = ledger.job(number)
    if job.state in SUPERSEDED:
        return
    copies = _copies_of_attempt(ledger, number, listed)
    if job.state == State.FETCHED:
        job.id = job.id or next(iter(copies), None)  # an imported file need not name its job
        copies.pop(job.id or "", None)
    elif job.id and job.id not in copies:
        # It is not listed yet, or its tags were removed.
        unlisted = look_up(account, job.id)
        if unlisted:
            copies[job.id] = unlisted
        else:
            job.state = State.MISSING

    reports = {job_id: remote_state(remote) for job_id, remote in copies.items()}
    if reports and job.state != State.FETCHED:
        _keep_best_copy(job, reports)
    ledger.save()

    for job_id, report in reports.items():
        if job_id != job.id:
            under_way = report.state in UNDER_WAY
            job.duplicates[job_id] = _cancel_remote(copies[job_id]) if under_way else report.state
            ledger.save()


def remote_state(remote: RuntimeJobV2) -> RemoteState:
    """Return the state that IBM reports for a job now."""
    try:
        with translated_errors(f"read the state of job {remote.job_id()}"):
            return _read_state(remote)
    except NotFoundError:  # the job is listed but cannot be opened, which must not stop the other jobs
        return RemoteState(State.MISSING)


def _read_state(remote: RuntimeJobV2) -> RemoteState:
    # The client passes on a status that it does not know, such as "CANCELLED - RAN TOO LONG".
    status = remote.status()
    main_status, _, detail = status.partition(" - ")
    state = _STATES.get(main_status, State.UNKNOWN)
    if state == State.UNKNOWN:
        return RemoteState(state, one_line(status, width=40))
    if state not in (State.FAILED, State.CANCELLED):
        return RemoteState(state)

    # The client has no public access to the reason of a cancellation, or to an error code.
    reason = remote._reason or detail.capitalize()
    if remote._reason_code in TIME_OUT_CODES or _TIME_OUT_WORDS in f"{detail} {reason}".lower():
        return RemoteState(State.TIMED_OUT, one_line(reason))
    if status == "ERROR" and not reason:
        _, _, reason = remote.error_message().partition("\n")  # the first line only names the job
    return RemoteState(state, one_line(reason) or None)


def _update_jobs(ledger: Ledger, account: Account) -> None:
    listed = search(ledger, account)
    for number, _ in ledger.numbered():
        update_job(ledger, number, listed, account)


def _copies_of_attempt(ledger: Ledger, number: int, listed: list[RuntimeJobV2]) -> dict[str, RuntimeJobV2]:
    """Return, by id, the listed jobs that the present attempt to send a job has created."""
    job = ledger.job(number)
    present_tag = job.requests[-1] if job.requests else None
    copies = {}
    for remote in listed:
        same_attempt = job_number(ledger, remote) == number and request_tag(remote) == present_tag
        if same_attempt and remote.job_id() not in job.earlier:
            copies[remote.job_id()] = remote
    return copies


def _keep_best_copy(job: Job, reports: dict[str, RemoteState]) -> None:
    """Give a job the id and the state of the copy that has come furthest. In a tie, the id stays."""
    best_id = min(reports, key=lambda copy: (_PREFERRED_STATES.index(reports[copy].state), copy != job.id))
    job.id = best_id
    job.duplicates.pop(best_id, None)
    report = reports[best_id]
    if job.state == State.NO_RESULT and report.state == State.DONE:
        return  # only a successful download changes that
    if job.state == State.CANCELLED and report.state == State.UNKNOWN:
        return  # see `cancel`
    job.state = report.state
    job.reason = report.reason


def final_usage(remote: RuntimeJobV2) -> Usage:
    """Return what IBM billed for a job. Both figures are unknown while IBM is still working them out."""
    with translated_errors("read the usage"):
        metrics = remote.metrics()
        usage = metrics.get("usage") or {}
        if usage.get("status", "pending") == "pending":
            return Usage()
        # IBM has announced the end of this field. The time remains as the quantity of the job's one metric.
        seconds = usage.get("qpu_charge_time_seconds")
        details = usage.get("details") or []
        if seconds is None and len(details) == 1:
            seconds = (details[0].get("metric") or {}).get("value")
        return Usage(seconds, usage.get("value"), (metrics.get("timestamps") or {}).get("running"))


def _update_usage(ledger: Ledger, account: Account) -> None:
    """Store the billed usage of the jobs that have ended, as far as IBM can be asked."""
    with suppress(RunError):
        for _, job in ledger.numbered(*SUCCEEDED, *SUPERSEDED, *LOST):
            if not job.id or job.state == State.MISSING or _usage_is_known(job):
                continue
            remote = look_up(account, job.id)
            if remote:
                usage = final_usage(remote)
                job.used_seconds = usage.seconds
                job.used_units = usage.units
                job.ran_at = usage.ran_at
    ledger.save()


def _usage_is_known(job: Job) -> bool:
    if job.used_units is not None:
        return True
    # Format 3 stored a missing figure as 0 s, which a job that has run cannot have taken.
    has_run = job.state in SUCCEEDED
    return bool(job.used_seconds) if has_run else job.used_seconds is not None


def _cancel_remote(remote: RuntimeJobV2) -> State:
    """Cancel a job, which may have ended in the meantime, and return its state."""
    with translated_errors(f"cancel job {remote.job_id()}"), suppress(runtime().RuntimeInvalidStateError):
        remote.cancel()
    return remote_state(remote).state
