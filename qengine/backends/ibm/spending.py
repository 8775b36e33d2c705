"""The last step of a submission: send the jobs. This is the only module that spends QPU time.

Three rules ensure that a job is paid for once:

1. The ledger on disk says "unconfirmed" before the request is made.
2. The request carries a tag that is stored in the ledger.
3. An unconfirmed job is sent again only after searches for that tag have found nothing.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from qengine.backends.ibm import tracking
from qengine.backends.ibm.client import Account, runtime
from qengine.backends.ibm.errors import RateLimitError, TransientError, translated_errors
from qengine.backends.ibm.job import TO_SEND, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.packing import batch_sizes
from qengine.backends.ibm.rebuilding import ledger_metadata
from qengine.errors import RunError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit_ibm_runtime import Batch, IBMBackend
    from qiskit_ibm_runtime.executor_sampler import Sampler

Reply = TypeVar("Reply")

#: The tag on all our jobs, by which a user finds them in IBM's dashboard.
COMMON_TAG = "qengine"
#: The pauses, in seconds, after the answer "too many requests". IBM accepts five new jobs a minute.
RATE_LIMIT_PAUSES = (15.0, 30.0, 60.0, 60.0)


class _UnsentJob(NamedTuple):
    ledger: Ledger
    number: int
    job: Job


def send(ledgers: Sequence[Ledger], account: Account) -> None:
    """Send all jobs of some saved ledgers that IBM does not have yet.

    A single job goes in job mode. Several go in as few Batches as will live long enough to run them.
    """
    unsent = _unsent_jobs(ledgers)
    while unsent:
        ledger = unsent[0].ledger
        lifetime = account.batch_seconds(ledger.instance)
        count = batch_sizes([entry.job for entry in unsent], lifetime)[0]
        _send_together(unsent[:count], account.connect(ledger.backend).backend, account)
        unsent = _unsent_jobs(ledgers)


def sampler_for(ledger: Ledger, job: Job, mode: IBMBackend | Batch, tags: list[str]) -> Sampler:
    """Return the Sampler that runs a job.

    Dynamical decoupling and twirling would change the engine, so they stay off, as they are by default.

    Args:
        ledger: The ledger, which gives the delay between shots.
        job: The job, which gives the cap on QPU time.
        mode: The backend for job mode, or a Batch.
        tags: The tags of the job at IBM.
    """
    from qiskit_ibm_runtime.executor_sampler import Sampler

    options = {
        "max_execution_time": job.max_seconds,
        "environment": {"job_tags": tags},
        "execution": {"scheduler_timing": True, "rep_delay": ledger.about.get("rep_delay")},
    }
    return Sampler(mode=mode, options=options)


def circuits_for(ledger: Ledger, job: Job, metadata: dict[str, str]) -> list[QuantumCircuit]:
    """Return the circuits of a job, the first as a copy that carries this metadata."""
    circuits = [ledger.circuits[index] for index in job.circuits]
    circuits[0] = circuits[0].copy()
    circuits[0].metadata = metadata
    return circuits


def within_rate_limit(request: Callable[[], Reply]) -> Reply:
    """Return `request()`, which is tried again after a pause while IBM answers "too many requests"."""
    for pause in RATE_LIMIT_PAUSES:
        with suppress(RateLimitError):
            return request()
        time.sleep(pause)
    return request()


def _unsent_jobs(ledgers: Sequence[Ledger]) -> list[_UnsentJob]:
    unsent = []
    for ledger in ledgers:
        unsent += [_UnsentJob(ledger, number, job) for number, job in ledger.numbered(*TO_SEND)]
    return unsent


def _send_together(unsent: list[_UnsentJob], backend: IBMBackend, account: Account) -> None:
    """Send jobs in one Batch. If it closes early, return and leave the rest for a new Batch."""
    with _execution_mode(backend, len(unsent)) as mode:
        for jobs_sent, entry in enumerate(unsent):
            try:
                with entry.ledger.locked():
                    within_rate_limit(partial(_send_unless_sent, entry.ledger, entry.number, account, mode))
            except TransientError:
                raise
            except RunError as error:
                if jobs_sent and _batch_has_closed(mode, error):
                    return
                raise


@contextmanager
def _execution_mode(backend: IBMBackend, jobs: int) -> Iterator[IBMBackend | Batch]:
    if jobs <= 1:
        yield backend
        return
    with translated_errors("open a batch"):
        batch = runtime().Batch(backend)
    try:
        yield batch
    finally:
        # Closing only tells IBM that no more jobs come. A Batch that is left open costs nothing, and expires.
        with suppress(RunError), translated_errors("close the batch"):
            batch.close()


def _batch_has_closed(batch: Batch, refusal: RunError) -> bool:
    """Return whether a Batch takes no more jobs, by its state or else by the wording of a refusal."""
    with suppress(RunError), translated_errors("read the state of the batch"):
        return not batch.details()["accepting_jobs"]
    return any(word in str(refusal).lower() for word in ("batch", "session"))


def _send_unless_sent(ledger: Ledger, number: int, account: Account, mode: IBMBackend | Batch) -> None:
    job = ledger.job(number)
    if job.state == State.UNCONFIRMED:
        tracking.resolve_unconfirmed(ledger, account)
    if job.state == State.UNSENT:
        _send_job(ledger, number, account, mode)


def _send_job(ledger: Ledger, number: int, account: Account, mode: IBMBackend | Batch) -> None:
    job = ledger.job(number)
    circuits = circuits_for(ledger, job, ledger_metadata(ledger, number))
    tags = [COMMON_TAG, ledger.tag, ledger.job_tag(number), *job.requests[-1:]]
    sampler = sampler_for(ledger, job, mode, tags)

    job.state = State.UNCONFIRMED
    job.batch = getattr(sampler.mode, "session_id", None)
    ledger.save()
    try:
        with translated_errors(f"submit job {number} of {len(ledger.jobs)}"):
            job.id = sampler.run(circuits, shots=job.shots).job_id()
    except RunError:
        # An error does not prove that no job was created.
        tracking.update_job(ledger, number, tracking.search(ledger, account), account)
        if job.state == State.UNCONFIRMED:
            raise
        return
    job.state = State.QUEUED
    ledger.save()

    # The client repeats its request after a server error, and reports only the last job that this created.
    listed = tracking.search(ledger, account)
    ids_with_this_number = {
        remote.job_id() for remote in listed if tracking.job_number(ledger, remote) == number
    }
    if ids_with_this_number - {job.id}:
        tracking.update_job(ledger, number, listed, account)
