"""Why a job gave no shots, whether sending it again can help, and what to tell the user."""

import re
from enum import Enum

from qengine.backends.assignment import lanes_of_task
from qengine.backends.ibm.job import LOST, Job, State
from qengine.backends.ibm.ledger import Ledger

#: IBM's error code for a job that reached its cap on QPU time.
TIME_OUT_CODE = 1305


class PermanentFailure(Enum):
    """A failure that the same job would meet again, and be charged for again.

    The values are the codes in IBM's registry of errors.
    """

    #: The job has too many executions, or its result is too large.
    TOO_MANY_SHOTS = (1103, 1520, 5302, 6000)
    #: The job's circuits are too long or too many.
    CIRCUITS_TOO_LARGE = (1001, 1102, 6002, 6073)
    #: The backend cannot run the job at any size.
    INVALID = (1002, 1003, 1005, 1517, 1519, 3211, 7000, 7001)


def permanent_failure(job: Job) -> PermanentFailure | None:
    """Return the kind of a job's failure, or None if it has not failed or may succeed next time."""
    if job.state != State.FAILED:
        return None
    code = re.match(r"Error code (\d+)", job.reason or "")
    for failure in PermanentFailure:
        if code and int(code[1]) in failure.value:
            return failure
    # IBM's validation has more codes than we know, and they share these words.
    if "job not valid" in (job.reason or "").lower():
        return PermanentFailure.INVALID
    return None


def can_be_split(job: Job) -> bool:
    """Return whether a job failed for its size, and has several circuits to share among smaller jobs."""
    too_large = permanent_failure(job) not in (None, PermanentFailure.INVALID)
    return too_large and len(job.circuits) > 1


def remedy(job: Job, ledger: Ledger) -> str:
    """Return the advice for a job that has failed permanently and cannot be split."""
    failure = permanent_failure(job)
    if failure == PermanentFailure.INVALID:
        return "The same circuit would fail again. Submit to a new folder, so that it is built afresh"
    if failure == PermanentFailure.TOO_MANY_SHOTS:
        shots = job.shots * len(lanes_of_task(ledger.layout, 0))
        options = f"--shots-per-job {max(1, shots // 4)}"
    else:
        options = f"--cycles {max(1, ledger.settings.cycles // 2)}"
        lanes = ledger.device(0).lane_count
        if lanes > 1:
            options += f" or --parallel {lanes // 2}"
    return f"The same job would fail again. Submit to a new folder with {options}, which may fit"


def job_notes(ledger: Ledger, circuits: set[int] | None = None) -> list[str]:
    """Return a note for each job that is lost, in an unknown state, uncalibrated or paid for twice.

    Args:
        ledger: The jobs.
        circuits: Only the jobs that hold one of these circuits get a note. None means all jobs.

    Returns:
        Sentences that say what happened and what to do.
    """
    notes = []
    for number, job in ledger.numbered():
        if circuits is not None and circuits.isdisjoint(job.circuits):
            continue
        name = f"Job {number} ({job.id})" if job.id else f"Job {number}"
        if job.state in LOST:
            notes.append(f"{name} {_describe_loss(job, ledger)}.")
        if job.state == State.UNKNOWN:
            notes.append(
                f"{name} is in the state {job.reason}, which this release of qengine does not know. Look at "
                "it in IBM's dashboard. If it will not finish, run 'qengine cancel' on its folder, and then "
                f"repeat 'qengine {ledger.command}' with --retry."
            )
        if job.state == State.FETCHED and job.uncalibrated:
            notes.append(
                f"{name} is compared with the calibration of the first submission, since that of its own "
                f"time is missing ({job.uncalibrated}). Each fetch asks for it again."
            )
        finished_copies = [job_id for job_id, state in job.duplicates.items() if state == State.DONE]
        if finished_copies:
            notes.append(
                f"{name} was created twice after a server error, and its copy {', '.join(finished_copies)} "
                "had run before it could be cancelled. The copy's shots are not used."
            )
    return notes


def _describe_loss(job: Job, ledger: Ledger) -> str:
    """Return the rest of a sentence that begins with the name of a lost job."""
    retry = f"repeat 'qengine {ledger.command}' with --retry"
    reason = (job.reason or "IBM gave no reason").rstrip(".")
    if job.state == State.TIMED_OUT:
        return f"timed out at its cap of {job.max_seconds:,} s. To run it with twice the cap, {retry}"
    if job.state == State.CANCELLED:
        cancelled = f"was cancelled ({reason})" if job.reason else "was cancelled"
        return f"{cancelled}. To run it after all, {retry}"
    if job.state == State.NO_RESULT:
        fetch_retries = " Each fetch asks for the result again." if job.id else ""
        return f"has no result: {job.reason}.{fetch_retries} To run these shots again, {retry}"
    if job.state == State.MISSING:
        return f"is no longer kept by IBM. To run it again, {retry}"
    if can_be_split(job):
        return f"failed: {reason}. To run its circuits in two smaller jobs, {retry}"
    if permanent_failure(job):
        return f"failed: {reason}. {remedy(job, ledger)}"
    return f"failed: {reason}. To run it again, {retry}"
