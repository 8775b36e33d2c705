"""The requests that keep a ledger in step with what IBM has. None of them costs QPU time."""

from __future__ import annotations

import re
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from qengine.backends.ibm.client import Account, runtime
from qengine.backends.ibm.errors import TIME_OUT_CODE, NotFoundError, explained, one_line
from qengine.backends.ibm.job import LOST, REQUEST, UNDER_WAY, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.errors import RunError

if TYPE_CHECKING:
    from qiskit_ibm_runtime import RuntimeJobV2

#: The pauses before a job or a result that should be there is given up. IBM may show either late.
SEARCH_PAUSES = (2.0, 8.0, 20.0)
#: The tag on all our jobs, and the key of the ledger in a circuit's metadata.
MARK = "qengine"

_STATES = {"RUNNING": State.RUNNING, "DONE": State.DONE, "ERROR": State.FAILED, "CANCELLED": State.CANCELLED}
_STATES |= dict.fromkeys(("INITIALIZING", "QUEUED"), State.QUEUED)
#: Of several copies of a job, the one that comes first here is kept.
_PREFERENCE = (
    State.DONE,
    State.RUNNING,
    State.QUEUED,
    State.UNKNOWN,
    State.TIMED_OUT,
    State.FAILED,
    State.CANCELLED,
    State.MISSING,
)


def refresh(ledger: Ledger, account: Account) -> None:
    """Find the ledger's jobs by tag, note their states and their usage, and cancel duplicates."""
    gone = ledger.numbered(State.MISSING)
    for pause in () if ledger.all_fetched else (0.0, *SEARCH_PAUSES):
        if pause:
            time.sleep(pause)
        listed = search(ledger, account)
        for number, job in ledger.numbered():
            update(ledger, number, job, listed, account)
        if len(ledger.numbered(State.MISSING)) <= len(gone):
            break
    note_usage(ledger, account)


def settle(ledger: Ledger, account: Account) -> None:
    """Refresh a locked ledger, and decide about each unconfirmed job whether it reached IBM."""
    refresh(ledger, account)
    for pause in SEARCH_PAUSES:
        if not ledger.numbered(State.UNCONFIRMED):
            return
        time.sleep(pause)
        refresh(ledger, account)
    for _, job in ledger.numbered(State.UNCONFIRMED):
        job.state = State.UNSENT
    ledger.save()


def search(ledger: Ledger, account: Account) -> list[RuntimeJobV2]:
    """The jobs with the ledger's tag, oldest first."""
    instance = account.instance(ledger.instance)
    with explained("list the jobs"):
        return account.service.jobs(limit=None, job_tags=[ledger.tag], instance=instance)[::-1]


def look_up(account: Account, job_id: str) -> RuntimeJobV2 | None:
    """The client's object for a job, or None if IBM knows no such job."""
    with explained(f"look up job {job_id}"), suppress(runtime().RuntimeJobNotFound):
        return account.service.job(job_id)
    return None


def update(ledger: Ledger, number: int, job: Job, listed: list[RuntimeJobV2], account: Account) -> None:
    request = job.requests[-1] if job.requests else None
    copies = {
        remote.job_id(): remote
        for remote in listed
        if (number_of(ledger, remote), request_of(remote)) == (number, request)
        and remote.job_id() not in job.earlier
    }
    if job.state == State.FETCHED:
        copies.pop(job.id, None)
    elif job.id and job.id not in copies:
        if remote := look_up(account, job.id):
            copies[job.id] = remote
        else:
            job.state = State.MISSING
    states = {name: _state(remote) for name, remote in copies.items()}
    if copies and job.state != State.FETCHED:
        job.id = min(copies, key=lambda name: (_PREFERENCE.index(states[name][0]), name != job.id))
        state, reason = states.pop(job.id)
        if (job.state, state) != (State.NO_RESULT, State.DONE):  # only its result can mend that
            job.state, job.reason = state, reason
        job.duplicates.pop(job.id, None)
    ledger.save()
    for name, (state, _) in states.items():
        job.duplicates[name] = _stop(copies[name]) if state in UNDER_WAY else state
        ledger.save()


def note_usage(ledger: Ledger, account: Account) -> None:
    """IBM counts for a while after a job has ended, well or not, so it is asked until it has finished."""
    with suppress(RunError), explained("read the usage"):
        for _, job in ledger.numbered(State.DONE, State.FETCHED, *LOST):
            if (
                job.id
                and job.used_seconds is None
                and job.state != State.MISSING
                and (remote := look_up(account, job.id))
            ):
                usage = remote.metrics().get("usage", {})
                if usage.get("status", "pending") != "pending":
                    job.used_seconds = usage.get("qpu_charge_time_seconds") or 0.0
    ledger.save()


def cancel(ledger: Ledger, account: Account) -> None:
    """Stop every job that has not ended, and withdraw those not sent. Finished ones stay fetchable."""
    settle(ledger, account)
    for _, job in ledger.numbered(State.UNSENT, *UNDER_WAY):
        remote = job.id and look_up(account, job.id)
        job.state = _stop(remote) if remote else State.CANCELLED
        ledger.save()


def number_of(ledger: Ledger, remote: RuntimeJobV2) -> int:
    """The number of a job in its ledger, read from its tags; 0 if they were taken off."""
    found = re.search(rf"{ledger.tag}-(\d+)", " ".join(remote.tags or ()))
    return int(found[1]) if found else 0


def request_of(remote: RuntimeJobV2) -> str | None:
    return next((tag for tag in remote.tags or () if tag.startswith(REQUEST)), None)


def _state(remote: RuntimeJobV2) -> tuple[State, str | None]:
    try:
        with explained(f"read the state of job {remote.job_id()}"):
            state = _STATES.get(word := remote.status(), State.UNKNOWN)
            if state != State.FAILED:
                return state, one_line(word, 40) if state == State.UNKNOWN else None
            try:
                remote.result()
            except runtime().RuntimeJobMaxTimeoutError:
                return State.TIMED_OUT, f"error code {TIME_OUT_CODE}"
            except runtime().RuntimeJobFailureError:
                pass
            return state, one_line(remote.error_message().partition("\n")[2])
    except NotFoundError:  # it is listed, but cannot be looked at; the other jobs go on
        return State.MISSING, None


def _stop(remote: RuntimeJobV2) -> State:
    """Cancel a job, which may have ended in the meantime, and give its state."""
    with explained(f"cancel job {remote.job_id()}"), suppress(runtime().RuntimeInvalidStateError):
        remote.cancel()
    return _state(remote)[0]
