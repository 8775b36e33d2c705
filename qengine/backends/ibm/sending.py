"""Send the jobs of ledgers. This is the only module that spends QPU time.

A job is paid for once because of an order of steps: the ledger says "unconfirmed" on disk before a
request leaves, the request carries a tag that the ledger can reproduce, and no unconfirmed job is sent
again until a search for that tag has come back empty.
"""

from __future__ import annotations

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from qengine.backends.ibm import limits
from qengine.backends.ibm.client import Account, runtime
from qengine.backends.ibm.errors import RateLimitError, TransientError, explained
from qengine.backends.ibm.job import TO_SEND, Job, State
from qengine.backends.ibm.jobs import MARK, number_of, search, settle, update
from qengine.backends.ibm.ledger import Ledger
from qengine.errors import RunError
from qengine.storage.manifest import FORMAT

if TYPE_CHECKING:
    from qiskit_ibm_runtime import Batch, IBMBackend

#: The pauses after "too many requests". IBM's API reference allows five new jobs a minute.
RATE_PAUSES = (15.0, 30.0, 60.0, 60.0)


def send(ledgers: Sequence[Ledger], account: Account) -> None:
    """A single job goes in job mode, and several go in as few Batches as will live to run them."""
    while waiting := [(ledger, n, job) for ledger in ledgers for n, job in ledger.numbered(*TO_SEND)]:
        first = waiting[0][0]
        size = limits.batch_sizes([job for *_, job in waiting], account.batch_seconds(first.instance))[0]
        with _execution_mode(account.backend(first.backend)[0], size) as mode:
            for sent, (ledger, number, job) in enumerate(waiting[:size]):
                try:
                    with ledger.held():
                        _send(ledger, number, job, account, mode)
                except RunError as error:
                    if isinstance(error, TransientError) or not sent or not _has_ended(mode, error):
                        raise
                    break  # the rest go in a new Batch


@contextmanager
def _execution_mode(backend: IBMBackend, jobs: int) -> Iterator[IBMBackend | Batch]:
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


def _has_ended(batch: Batch, error: RunError) -> bool:
    """Whether a job was refused because its Batch had closed, as its state or else the refusal shows."""
    with suppress(RunError), explained("read the state of the batch"):
        return not batch.details()["accepting_jobs"]
    return any(word in str(error).lower() for word in ("batch", "session"))


def _send(ledger: Ledger, number: int, job: Job, account: Account, mode: IBMBackend | Batch) -> None:
    for pause in (*RATE_PAUSES, None):
        try:
            if job.state == State.UNCONFIRMED:
                settle(ledger, account)
            if job.state == State.UNSENT:
                _request(ledger, number, job, account, mode)
            return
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
        "environment": {"job_tags": [MARK, ledger.tag, ledger.job_tag(number), *job.requests[-1:]]},
        "execution": {"scheduler_timing": True},
    }
    sampler = Sampler(mode=mode, options=options)
    job.state, job.batch = State.UNCONFIRMED, getattr(sampler.mode, "session_id", None)
    ledger.save()
    try:
        with explained(f"submit job {number} of {len(ledger.jobs)}"):
            job.id = sampler.run(circuits, shots=job.shots).job_id()
    except RunError:
        # An error does not prove that no job was made.
        update(ledger, number, job, search(ledger, account), account)
        if job.state == State.UNCONFIRMED:
            raise
    else:
        job.state = State.QUEUED
        ledger.save()
        # The client repeats its request after a server error, and tells of the last job only.
        listed = search(ledger, account)
        if any(number_of(ledger, remote) == number and remote.job_id() != job.id for remote in listed):
            update(ledger, number, job, listed, account)


def _intent(ledger: Ledger) -> Ledger:
    """The ledger without anything that has happened to its jobs."""
    jobs = [
        Job(
            j.circuits,
            j.shots,
            j.estimated_seconds,
            j.max_seconds,
            requests=j.requests,
            completes=j.completes,
        )
        for j in ledger.jobs
    ]
    return Ledger(
        ledger.folder, ledger.backend, ledger.instance, ledger.about, jobs, ledger.tag, wanted=ledger.wanted
    )
