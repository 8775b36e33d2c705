"""The last step of a submission: send the jobs. This is the only module that spends QPU time.

Three rules ensure that a job is paid for once:

1. The ledger on disk says "unconfirmed" before the request is made.
2. The request carries a tag that is stored in the ledger.
3. An unconfirmed job is sent again only after searches for that tag have found nothing.

The circuits of each job are built just before it is sent, and the folder's budget is checked then too.
"""

from __future__ import annotations

import gc
import math
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from time import monotonic
from typing import TYPE_CHECKING, NamedTuple

from qengine import progress
from qengine.backends.ibm import budget, limits, tracking
from qengine.backends.ibm.circuit_files import circuits_of
from qengine.backends.ibm.client import Account, runtime
from qengine.backends.ibm.errors import RateLimitError, TransientError, translated_errors
from qengine.backends.ibm.job import TO_SEND, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.packing import SECONDS_TO_SEND, batch_sizes
from qengine.backends.ibm.rebuilding import ledger_metadata
from qengine.errors import RunError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit_ibm_runtime import Batch, IBMBackend
    from qiskit_ibm_runtime.executor_sampler import Sampler

#: The tag on all our jobs, by which a user finds them in IBM's dashboard.
COMMON_TAG = "qengine"
#: A submission stops once IBM has answered "too many requests" so often in a row.
MAX_REFUSALS = 8
#: A job may take so long from the decision to send it until IBM has it, in seconds.
_UPLOAD_SECONDS = 10


class _UnsentJob(NamedTuple):
    ledger: Ledger
    number: int

    @property
    def job(self) -> Job:
        """The job, as its ledger has it now."""
        return self.ledger.job(self.number)


class Pace:
    """Spaces the requests that create so many jobs evenly, at IBM's limit.

    A burst would reach the limit, and the pause after it would be long enough to deactivate the Batch.
    """

    def __init__(self, jobs: int) -> None:
        #: Whether the jobs are too many to be sent at once.
        self.is_needed = jobs > limits.JOBS_PER_MINUTE
        self._last_start = -math.inf
        self._answer_times: list[float] = []
        self._refusals = 0

    def wait(self) -> None:
        """Return when the next request may start."""
        if not (self.is_needed or self._refusals):
            return
        due = self._last_start + SECONDS_TO_SEND
        if len(self._answer_times) >= limits.JOBS_PER_MINUTE:
            due = max(due, self._answer_times[-limits.JOBS_PER_MINUTE] + 60)
        pause = due - monotonic()
        if pause > 0:
            time.sleep(pause)

    @contextmanager
    def request(self) -> Iterator[None]:
        """Return the context of one request. It hides "too many requests", so that the caller tries again."""
        self._last_start = monotonic()
        try:
            yield
        except RateLimitError:  # the account has created other jobs too
            self._refusals += 1
            if self._refusals >= MAX_REFUSALS:
                raise
        else:
            self._refusals = 0
            self._answer_times.append(monotonic())


class _Batches:
    """Gives each job a Batch that is active, and that will live long enough to run it."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._batch: Batch | None = None
        self._lifetime = 0
        self._room = 0
        self._last_moment = math.inf  # at which the open Batch should get a job
        self._job_times: list[float] = []

    def mode_for(self, unsent: Sequence[_UnsentJob]) -> IBMBackend | Batch:
        """Return where the first of the unsent jobs is to go. A single job goes in job mode."""
        ledger = unsent[0].ledger
        self._lifetime = self._account.batch_seconds(ledger.instance)
        if not self._room or monotonic() + _UPLOAD_SECONDS > self._last_moment:
            self.close()
        if self._batch is None:
            backend = self._account.connect(ledger.backend).backend
            self._room = batch_sizes([entry.job for entry in unsent], self._lifetime)[0]
            if self._room == 1:
                return backend
            with translated_errors("open a batch"):
                self._batch = runtime().Batch(backend)
        return self._batch

    def count_job(self) -> None:
        """Note that a job has been sent. A Batch can start with its first job, and then begins to age."""
        self._room -= 1
        self._job_times.append(monotonic())
        idle_at = self._job_times[-1] + limits.IDLE_BATCH_SECONDS
        too_old_at = self._job_times[0] + 2 / 3 * self._lifetime
        self._last_moment = min(idle_at, too_old_at)

    def has_ended(self, refusal: RunError) -> bool:
        """Return whether a Batch that took jobs takes no more, by its state or else by a refusal's words."""
        if self._batch is None or not self._job_times:
            return False
        with suppress(RunError), translated_errors("read the state of the batch"):
            return not self._batch.details()["accepting_jobs"]
        return any(word in str(refusal).lower() for word in ("batch", "session"))

    def close(self) -> None:
        """Tell IBM that no more jobs come. A Batch that is left open costs nothing, and expires."""
        if self._batch is not None:
            with suppress(RunError), translated_errors("close the batch"):
                self._batch.close()
        self._batch = None
        self._last_moment = math.inf
        self._job_times = []


def send(ledgers: Sequence[Ledger], account: Account, show_progress: bool | None = None) -> None:
    """Send all jobs of some saved ledgers that IBM does not have yet.

    A ledger is locked only while a job is sent, so `status` and `cancel` work in between.
    """
    unsent = [_UnsentJob(ledger, number) for ledger in ledgers for number, _ in ledger.numbered(*TO_SEND)]
    total = len(unsent)
    pace = Pace(total)
    reports = pace.is_needed and show_progress is not False
    if reports:
        minutes = math.ceil((total - 1) * SECONDS_TO_SEND / 60)
        progress.say(
            f"Sending {total} jobs takes about {minutes} min, since IBM accepts {limits.JOBS_PER_MINUTE} a "
            f"minute. If it is interrupted, continue with: {ledgers[0].resume_command()}",
            sys.stderr,
        )
    with (
        closing(_Batches(account)) as batches,
        progress.stage("Sending", total, "jobs", shown=show_progress and total > 0) as advance,
    ):
        while unsent:
            with _one_garbage_collection():
                _try_first(unsent, account, pace, batches)
            if unsent[0].job.state not in TO_SEND:
                job = unsent.pop(0).job
                advance()
                if reports:
                    progress.say(f"{total - len(unsent)} of {total}: {job.id or job.state}", sys.stderr)


def sampler_for(ledger: Ledger, job: Job, mode: IBMBackend | Batch, tags: list[str]) -> Sampler:
    """Return the Sampler that runs a job.

    Dynamical decoupling and twirling would change the engine, so they stay off, as they are by default.

    Args:
        ledger: The ledger of the job.
        job: The job, which gives the cap on QPU time and the delay between shots.
        mode: The backend for job mode, or a Batch.
        tags: The tags of the job at IBM.
    """
    from qiskit_ibm_runtime.executor_sampler import Sampler

    delay = ledger.about.get("rep_delay") if job.delay_us is None else job.delay_us / 1e6
    options = {
        "max_execution_time": job.max_seconds,
        "environment": {"job_tags": tags},
        "execution": {"scheduler_timing": True, "rep_delay": delay},
    }
    return Sampler(mode=mode, options=options)


def with_metadata(circuits: list[QuantumCircuit], metadata: dict[str, str]) -> list[QuantumCircuit]:
    """Return the circuits of a job, after giving this metadata to the first. A copy would take long."""
    for circuit in circuits:  # one that an older format keeps in memory may have led another job
        circuit.metadata = {key: value for key, value in circuit.metadata.items() if key not in metadata}
    circuits[0].metadata = metadata
    return circuits


@contextmanager
def _one_garbage_collection() -> Iterator[None]:
    """Collect the garbage of a job once, when the job has left.

    A circuit refers to itself, so those of many jobs would pile up. Before the job has left, a collection
    would only scan thousands of `if` bodies that are still in use.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.collect(1)
        if was_enabled:
            gc.enable()


def _try_first(unsent: Sequence[_UnsentJob], account: Account, pace: Pace, batches: _Batches) -> None:
    """Make one attempt to send the first job. It stays unsent if IBM asks for a pause or a new Batch."""
    ledger, number = unsent[0]
    if ledger.job(number).state == State.UNCONFIRMED:
        with ledger.reread():
            tracking.resolve_unconfirmed(ledger, account)
    if ledger.job(number).state != State.UNSENT:
        return
    circuits = circuits_of(ledger, ledger.job(number), account.connect(ledger.backend).backend.target)
    pace.wait()
    with ledger.reread():
        if ledger.job(number).state != State.UNSENT:  # another command has sent or cancelled it
            return
        if ledger.budget is not None:
            tracking.collect_bills(ledger, account)
            budget.hold(ledger)
        mode = batches.mode_for(unsent)
        try:
            with pace.request():
                _send_job(ledger, number, circuits, account, mode)
                batches.count_job()
        except RunError as error:
            if isinstance(error, TransientError) or not batches.has_ended(error):
                raise
            batches.close()


def _send_job(
    ledger: Ledger, number: int, circuits: list[QuantumCircuit], account: Account, mode: IBMBackend | Batch
) -> None:
    job = ledger.job(number)
    circuits = with_metadata(circuits, ledger_metadata(ledger, number))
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
        tracking.update_job(ledger, number, tracking.search(ledger, account, number), account)
        if job.state == State.UNCONFIRMED:
            raise
        return
    job.state = State.QUEUED
    ledger.save()

    # The client repeats its request after a server error, and reports only the last job that this created.
    listed = tracking.search(ledger, account, number)
    if any(remote.job_id() != job.id for remote in listed):
        tracking.update_job(ledger, number, listed, account)
