"""The requests that keep a ledger and IBM in step. Each function expects its ledger to be locked.

A job is paid for once because of an order of steps: the ledger says "unconfirmed" on disk before a
request leaves, the request carries a tag that the ledger can reproduce, and no unconfirmed job is sent
again until a search for that tag has come back empty.
"""

from __future__ import annotations

import json
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from qengine.backends.ibm.client import Account, fingerprint, runtime
from qengine.backends.ibm.errors import TIME_OUT_CODE, RateLimitError, explained, one_line
from qengine.backends.ibm.ledger import TO_SEND, UNDER_WAY, Job, Ledger, State
from qengine.errors import InputError, RunError
from qengine.storage.manifest import FORMAT

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit_ibm_runtime import Batch, IBMBackend, RuntimeJobV2

#: The pauses between searches for an unconfirmed job, which IBM may list late.
SEARCH_PAUSES = (2.0, 8.0, 20.0)
#: The pauses after "too many requests". IBM's API reference allows five new jobs a minute.
RATE_PAUSES = (15.0, 30.0, 60.0, 60.0)
#: The tag on all our jobs, and the key of the ledger in a circuit's metadata.
MARK = "qengine"

_STATES = {"RUNNING": State.RUNNING, "DONE": State.DONE, "ERROR": State.FAILED, "CANCELLED": State.CANCELLED}
#: Of several copies of a job, the one that comes first here is kept.
_PREFERENCE = (State.DONE, State.RUNNING, State.QUEUED, State.TIMED_OUT, State.FAILED, State.CANCELLED)


def refresh(ledger: Ledger, account: Account) -> None:
    """Find the ledger's jobs by tag, note their states, and cancel duplicates. Costs no QPU time."""
    listed = _search(ledger, account)
    for number, job in ledger.numbered():
        _update(ledger, number, job, listed, account)


def settle(ledger: Ledger, account: Account) -> None:
    """Refresh, and decide about each unconfirmed job whether it reached IBM."""
    refresh(ledger, account)
    for pause in SEARCH_PAUSES:
        if not ledger.numbered(State.UNCONFIRMED):
            return
        time.sleep(pause)
        refresh(ledger, account)
    for _, job in ledger.numbered(State.UNCONFIRMED):
        job.state = State.UNSENT
    ledger.save()


def _search(ledger: Ledger, account: Account) -> list[RuntimeJobV2]:
    """The jobs with the ledger's tag, oldest first."""
    instance = account.instance(ledger.instance)
    with explained("list the jobs"):
        return account.service.jobs(limit=None, job_tags=[ledger.tag], instance=instance)[::-1]


def look_up(account: Account, job_id: str) -> RuntimeJobV2 | None:
    """The client's object for a job, or None if IBM knows no such job."""
    with explained(f"look up job {job_id}"), suppress(runtime().RuntimeJobNotFound):
        return account.service.job(job_id)
    return None


def _update(ledger: Ledger, number: int, job: Job, listed: list[RuntimeJobV2], account: Account) -> None:
    copies = {
        remote.job_id(): remote
        for remote in listed
        if _number(ledger, remote) == number and remote.job_id() not in job.earlier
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
        job.state, job.reason = states.pop(job.id)
        job.duplicates.pop(job.id, None)
    ledger.save()
    for name, (state, _) in states.items():
        job.duplicates[name] = _stop(copies[name]) if state in UNDER_WAY else state
        ledger.save()


def _state(remote: RuntimeJobV2) -> tuple[State, str | None]:
    with explained(f"read the state of job {remote.job_id()}"):
        state = _STATES.get(remote.status(), State.QUEUED)
        if state != State.FAILED:
            return state, None
        try:
            remote.result()
        except runtime().RuntimeJobMaxTimeoutError:
            return State.TIMED_OUT, f"error code {TIME_OUT_CODE}"
        except runtime().RuntimeJobFailureError:
            pass
        return state, one_line(remote.error_message().partition("\n")[2])


def _stop(remote: RuntimeJobV2) -> State:
    """Cancel a job, which may have ended in the meantime, and give its state."""
    with explained(f"cancel job {remote.job_id()}"), suppress(runtime().RuntimeInvalidStateError):
        remote.cancel()
    return _state(remote)[0]


@contextmanager
def execution_mode(backend: IBMBackend, jobs: int) -> Iterator[IBMBackend | Batch]:
    """What `send` takes as `mode`: the backend itself for one job, and a Batch for several."""
    if jobs <= 1:
        yield backend
        return
    with explained("open a batch"):
        batch = runtime().Batch(backend)
    try:
        yield batch
    finally:
        # Closing only tells IBM that no more jobs come. A batch left open costs nothing, and expires.
        with suppress(RunError), explained("close the batch"):
            batch.close()


def send(ledger: Ledger, account: Account, mode: IBMBackend | Batch) -> None:
    """Send the jobs that are still to be sent. This is the only function that spends QPU time."""
    ledger.save()
    for number, job in ledger.numbered(*TO_SEND):
        for pause in (*RATE_PAUSES, None):
            try:
                if job.state == State.UNCONFIRMED:
                    settle(ledger, account)
                if job.state == State.UNSENT:
                    _request(ledger, number, job, account, mode)
                break
            except RateLimitError:
                if pause is None:
                    raise
                time.sleep(pause)


def _request(ledger: Ledger, number: int, job: Job, account: Account, mode: IBMBackend | Batch) -> None:
    from qiskit_ibm_runtime.executor_sampler import Sampler

    circuits = [ledger.circuits[index] for index in job.circuits]
    # IBM keeps a job's input, so this copy of the ledger lets `rebuild` start from a job id.
    circuits[0] = circuits[0].copy()
    description = {"format": FORMAT, "ledger": _intent(ledger).to_dict(), "number": number}
    circuits[0].metadata = {MARK: json.dumps(description)}
    options = {
        "max_execution_time": job.max_seconds,
        "environment": {"job_tags": [MARK, ledger.tag, ledger.job_tag(number)]},
    }
    sampler = Sampler(mode=mode, options=options)
    job.state, job.batch = State.UNCONFIRMED, getattr(sampler.mode, "session_id", None)
    ledger.save()
    try:
        with explained(f"submit job {number} of {len(ledger.jobs)}"):
            job.id = sampler.run(circuits, shots=job.shots).job_id()
    except RunError:
        # An error does not prove that no job was made.
        _update(ledger, number, job, _search(ledger, account), account)
        if job.state == State.UNCONFIRMED:
            raise
    else:
        job.state = State.QUEUED
        ledger.save()
        # The client repeats its request after a server error, and tells of the last job only.
        listed = _search(ledger, account)
        if any(_number(ledger, remote) == number and remote.job_id() != job.id for remote in listed):
            _update(ledger, number, job, listed, account)


def _intent(ledger: Ledger) -> Ledger:
    """The ledger without anything that has happened to its jobs."""
    jobs = [Job(job.circuits, job.shots, job.estimated_seconds, job.max_seconds) for job in ledger.jobs]
    return Ledger(ledger.folder, ledger.backend, ledger.instance, ledger.about, jobs, ledger.tag)


def cancel(ledger: Ledger, account: Account) -> None:
    """Stop every job that has not ended, and withdraw those not sent. Finished ones stay fetchable."""
    settle(ledger, account)
    for _, job in ledger.numbered(State.UNSENT, *UNDER_WAY):
        remote = job.id and look_up(account, job.id)
        job.state = _stop(remote) if remote else State.CANCELLED
        ledger.save()


def rebuild(folder: Path, job_id: str, account: Account) -> Ledger:
    """A draft of the ledger that a job was sent from, with all its sister jobs still to be found."""
    if not isinstance(job_id, str) or not re.fullmatch(r"[\w-]{1,100}", job_id := job_id.strip()):
        raise InputError(f"job must be an IBM job id, of letters and digits, got {job_id!r}")
    remote = look_up(account, job_id)
    if remote is None:
        raise InputError(f"job must be the id of a job of this account, got {job_id!r}")
    ledger, own_number, sent = _read_input(folder, remote)
    ledger.instance = fingerprint(account.service.active_instance())
    ledger.jobs[own_number - 1].id = job_id
    circuits = dict(zip(ledger.jobs[own_number - 1].circuits, sent, strict=True))
    # A sister may know of shots that were added later, or hold other circuits.
    for sister in reversed(_search(ledger, account)):
        number = _number(ledger, sister)
        if number > len(ledger.jobs) or not set(ledger.jobs[number - 1].circuits) <= set(circuits):
            known, number, sent = _read_input(folder, sister)
            ledger.jobs += known.jobs[len(ledger.jobs) :]
            circuits.update(zip(ledger.jobs[number - 1].circuits, sent, strict=True))
    if set(circuits) != {index for job in ledger.jobs for index in job.circuits}:
        raise RunError(f"the run of job {job_id} cannot be rebuilt: some of its circuits never reached IBM")
    ledger.circuits = [circuits[index] for index in sorted(circuits)]
    return ledger


def _number(ledger: Ledger, remote: RuntimeJobV2) -> int:
    """The number of a job in its ledger, read from its tags; 0 if they were taken off."""
    found = re.search(rf"{ledger.tag}-(\d+)", " ".join(remote.tags or ()))
    return int(found[1]) if found else 0


def _read_input(folder: Path, remote: RuntimeJobV2) -> tuple[Ledger, int, list[QuantumCircuit]]:
    """The ledger that a job was sent from, its number there, and its circuits."""
    with explained(f"read the input of job {remote.job_id()}"):
        inputs = remote.inputs
    try:
        program = inputs["quantum_program"]
        intent = json.loads(program.passthrough_data["post_processor"]["circuits_metadata"][0][MARK])
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"job must be one that qengine submitted, got {remote.job_id()!r}") from None
    if intent["format"] > FORMAT:
        raise InputError(f"job {remote.job_id()} was submitted by a newer qengine; upgrade to read it")
    return (
        Ledger.from_dict(folder, intent["ledger"]),
        intent["number"],
        [item.circuit for item in program.items],
    )
