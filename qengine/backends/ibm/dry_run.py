"""A dry run: IBM validates the jobs of a submission on a mock device, and reports their usage and schedules.

It costs no QPU time. Its bits are random, so they are never stored. Its jobs carry neither the tag of a
ledger nor a copy of it, so no later command can take them for real jobs.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from qengine.backends.ibm import estimates, tracking
from qengine.backends.ibm.circuit_files import circuits_of
from qengine.backends.ibm.cost_summary import assumptions_block
from qengine.backends.ibm.destination import Destination
from qengine.backends.ibm.errors import TransientError, translated_errors
from qengine.backends.ibm.job import TO_SEND, UNDER_WAY, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.schedule import feedforward_wait_ns, schedules_of
from qengine.backends.ibm.spending import Pace, sampler_for, with_metadata
from qengine.devices.device import Device
from qengine.display import Answer, Block, Note, Result, Table, Text, figure, plural
from qengine.errors import RunError
from qengine.records.dashboard import DRY_RUN_KEY

if TYPE_CHECKING:
    from qiskit.primitives import PrimitiveResult
    from qiskit_ibm_runtime import IBMBackend, RuntimeJobV2

#: The only tag on the jobs of a dry run.
DRY_RUN_TAG = "qengine-dry-run"
#: The pause between two polls, and the longest time to wait for all jobs, in seconds.
POLL_SECONDS = 5.0
PATIENCE_SECONDS = 600.0

_HEADER = ("job", "IBM's check", "QPU seconds", "resource units", "µs per execution", "feed-forward ns")
_CAPTION = (
    "Each figure is IBM's, with our estimate in brackets. An execution includes the delay between shots."
)


@dataclass(frozen=True)
class CheckedJob:
    """One job of a dry run, with our estimates and IBM's figures. A figure that IBM did not give is None."""

    #: The number that the job would have in its folder.
    number: int
    #: The executions of each of its circuits.
    shots: int
    #: Our estimate of its billed time, in seconds.
    planned_seconds: int
    #: Our estimate of one execution of all its circuits, with their delays, in microseconds.
    planned_execution_us: float
    #: Our estimate of the feed-forward wait, in nanoseconds.
    planned_wait_ns: float
    #: Whether IBM found it valid. None if IBM did not check it, or did not answer in time.
    valid: bool | None = None
    #: IBM's reason for rejecting it.
    reason: str | None = None
    #: IBM's id of the dry-run job.
    id: str | None = None
    #: The QPU time that IBM would bill.
    seconds: float | None = None
    #: The resource units that IBM would bill.
    units: float | None = None
    #: One execution of all its circuits by IBM's schedules, with their delays, in microseconds.
    execution_us: float | None = None
    #: The feed-forward wait in IBM's schedules, in nanoseconds.
    wait_ns: float | None = None


@dataclass(frozen=True, repr=False)
class DryRun(Result):
    """What `qe.submit` returns with `dry_run`. It is true if IBM found every job valid."""

    #: The device, restricted to the qubits that the live calibration gives.
    device: Device
    #: Whether the account's plan offers dry runs on this backend.
    available: bool
    #: The jobs that the same call without `dry_run` would send.
    jobs: tuple[CheckedJob, ...]

    @property
    def rejected(self) -> list[CheckedJob]:
        """The jobs that IBM found not valid."""
        return [job for job in self.jobs if job.valid is False]

    def __bool__(self) -> bool:
        return all(job.valid for job in self.jobs)

    def _describe(self) -> Iterator[Block]:
        data = {
            "backend": self.device.backend,
            "dry_run": True,
            "available": self.available,
            "valid": bool(self),
            "jobs": [asdict(job) for job in self.jobs],
        }
        yield Answer(self._summary(), data=data)
        if self.jobs:
            yield Table([_row(job) for job in self.jobs], _HEADER, _CAPTION)
        for job in self.rejected:
            yield Note(f"IBM rejected job {job.number}: {job.reason}")
        yield Text("This was a dry run: no QPU time was spent, and no records were stored.")
        yield assumptions_block(self.device)

    def _summary(self) -> str:
        backend = self.device.backend
        jobs = plural(len(self.jobs), "job")
        estimate = f"We estimate {sum(job.planned_seconds for job in self.jobs):,} s."
        unanswered = [job for job in self.jobs if job.valid is None]
        if not self.jobs:
            return "There is nothing to check: IBM already has all the jobs of this folder."
        if not self.available:
            return (
                f"IBM checked nothing, because this account has no dry runs on {backend}. Only the Flex, "
                f"Premium and On-Prem plans have them. Our own checks passed for {jobs}. {estimate}"
            )
        if self.rejected:
            return f"IBM rejected {len(self.rejected):,} of {jobs} for {backend}."
        if unanswered:
            return f"IBM did not finish checking {len(unanswered):,} of {jobs} in time. Try again later."
        ibm_times = [job.seconds for job in self.jobs if job.seconds is not None]
        if len(ibm_times) < len(self.jobs):
            return f"IBM accepts {jobs} for {backend}, but gave no time. {estimate}"
        return f"IBM accepts {jobs} for {backend}, and would bill {sum(ibm_times):,g} s. {estimate}"

    __repr__ = Result.__str__


def _row(job: CheckedJob) -> list[str]:
    check = {True: "valid", False: "rejected", None: "not checked"}[job.valid]
    return [
        str(job.number),
        check,
        f"{figure(job.seconds)} ({job.planned_seconds})",
        figure(job.units),
        f"{figure(job.execution_us, 4)} ({job.planned_execution_us:.4g})",
        f"{figure(job.wait_ns, 4)} ({job.planned_wait_ns:.4g})",
    ]


class _Candidate(NamedTuple):
    """A job that a submission would send."""

    ledger: Ledger
    number: int
    job: Job

    @property
    def contents(self) -> tuple[object, ...]:
        """All that decides IBM's answer. Jobs with equal contents are checked once."""
        job = self.job
        form = (tuple(job.lanes or ()), job.cycles, job.delay_us)
        return (self.ledger.tag, tuple(job.circuits), job.shots, job.max_seconds, *form)


def check_jobs(ledgers: Sequence[Ledger], destination: Destination) -> DryRun:
    """Return IBM's answer to a dry run of the jobs that are to be sent, after waiting for it.

    Args:
        ledgers: The ledgers from `planning.plan_jobs`. They are neither changed nor saved.
        destination: The backend and the account.
    """
    candidates = []
    for ledger in ledgers:
        candidates += [_Candidate(ledger, number, job) for number, job in ledger.numbered(*TO_SEND)]
    device = ledgers[0].device(0)
    if not candidates:
        return DryRun(device, available=True, jobs=())
    mock = destination.account.mock_device(destination.name)
    if mock is None:
        return DryRun(device, available=False, jobs=tuple(map(_with_estimates, candidates)))

    distinct = {candidate.contents: candidate for candidate in candidates}
    answers = {}
    remotes = {}
    pace = Pace(len(distinct))
    for contents, candidate in distinct.items():
        try:
            remotes[contents] = _send(candidate, mock, pace)
        except TransientError:
            raise
        except RunError as refusal:
            answers[contents] = replace(_with_estimates(candidate), valid=False, reason=str(refusal))
    _wait_for(list(remotes.values()))
    for contents, remote in remotes.items():
        answers[contents] = _read_answer(distinct[contents], remote)
    jobs = [replace(answers[candidate.contents], number=candidate.number) for candidate in candidates]
    return DryRun(device, available=True, jobs=tuple(jobs))


def _with_estimates(candidate: _Candidate) -> CheckedJob:
    ledger, number, job = candidate
    return CheckedJob(
        number=number,
        shots=job.shots,
        planned_seconds=job.billed_seconds,
        planned_execution_us=1e6 * estimates.execution_seconds(ledger, job),
        planned_wait_ns=ledger.circuit_device(job.circuits[0]).feedforward_ns,
    )


def _send(candidate: _Candidate, mock: IBMBackend, pace: Pace) -> RuntimeJobV2:
    ledger, number, job = candidate
    circuits = with_metadata(circuits_of(ledger, job, mock.target), {DRY_RUN_KEY: "random bits"})
    # Naming the mock device would be enough, and so would `dry_run`. With both, no job can reach a QPU.
    sampler = sampler_for(ledger, job, mock, [DRY_RUN_TAG])

    while True:
        pace.wait()
        with pace.request(), translated_errors(f"submit the dry run of job {number}"):
            return sampler.run(circuits, shots=job.shots, dry_run=True)


def _wait_for(remotes: list[RuntimeJobV2]) -> None:
    """Return when all jobs have ended, or after `PATIENCE_SECONDS`."""
    for poll in range(round(PATIENCE_SECONDS / POLL_SECONDS)):
        remotes = [remote for remote in remotes if tracking.remote_state(remote).state in UNDER_WAY]
        if not remotes:
            return
        if poll == 0:
            minutes = PATIENCE_SECONDS / 60
            print(f"Waiting up to {minutes:g} minutes for IBM's dry run.", file=sys.stderr)
        time.sleep(POLL_SECONDS)


def _read_answer(candidate: _Candidate, remote: RuntimeJobV2) -> CheckedJob:
    checked = replace(_with_estimates(candidate), id=remote.job_id())
    report = tracking.remote_state(remote)
    if report.state in (State.FAILED, State.TIMED_OUT):
        return replace(checked, valid=False, reason=report.reason or "IBM gave no reason")
    if report.state != State.DONE:
        return checked

    usage = tracking.final_usage(remote)
    for pause in tracking.SEARCH_PAUSES:
        if usage != tracking.Usage():
            break
        time.sleep(pause)
        usage = tracking.final_usage(remote)
    checked = replace(checked, valid=True, seconds=usage.seconds, units=usage.units)

    with translated_errors("read the schedules of the dry run"):
        result = remote.result()
    if not result:
        return checked
    ledger, _, job = candidate
    wait_ns = feedforward_wait_ns(ledger, schedules_of(job, circuits_of(ledger, job), result))
    return replace(checked, wait_ns=wait_ns, execution_us=_execution_us(ledger, job, result))


def _execution_us(ledger: Ledger, job: Job, result: PrimitiveResult) -> float | None:
    """Return Σ (scheduled duration + delay between shots) over a job's circuits, in microseconds."""
    dt_ns = ledger.about.get("dt_ns")
    total = 0.0
    for item in result:
        steps = item.metadata.get("compilation", {}).get("scheduler_timing", {}).get("circuit_duration")
        if not steps or not dt_ns:
            return None
        total += 1e-3 * steps * dt_ns + ledger.delay_of(job)
    return total
