"""What a user must know of a folder's jobs: those that are lost, and those that ran in another form."""

from collections import defaultdict
from collections.abc import Iterable

from qengine import advice
from qengine.backends.ibm import remedies
from qengine.backends.ibm.failures import PermanentFailure, permanent_failure
from qengine.backends.ibm.job import LOST, SUCCEEDED, SUPERSEDED, TO_SEND, UNDER_WAY, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.display import plural


def job_notes(ledger: Ledger, circuits: set[int] | None = None) -> list[str]:
    """Return a note for each job that is lost, in an unknown state, uncalibrated or paid for twice.

    Args:
        ledger: The jobs.
        circuits: Only the jobs that hold one of these circuits get a note. None means all jobs.

    Returns:
        Sentences that say what happened and what to do.
    """
    notes = []
    names_by_failure: dict[str, list[str]] = defaultdict(list)  # jobs of one shape tend to fail alike
    for number, job in ledger.numbered():
        if circuits is not None and circuits.isdisjoint(job.circuits):
            continue
        name = f"Job {number} ({job.id})" if job.id else f"Job {number}"
        if job.state == State.FAILED:
            names_by_failure[describe_loss(job, ledger)].append(name.removeprefix("Job "))
        elif job.state in LOST:
            notes.append(f"{name} {describe_loss(job, ledger)}")
        if job.state == State.UNKNOWN:
            notes.append(
                f"{name} is in the state {job.reason}, which this release of qengine does not know. Look at "
                "it in IBM's dashboard. If it will not finish, stop the folder's jobs with: "
                f"{advice.command('cancel', ledger.experiment_folder)}"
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
    failures = []
    for failure, names in names_by_failure.items():
        subject = f"Each of the jobs {', '.join(names)}" if len(names) > 1 else f"Job {names[0]}"
        failures.append(f"{subject} {failure}")
    return failures + notes


def describe_loss(job: Job, ledger: Ledger) -> str:
    """Return the rest of a note that begins with the name of a lost job. It ends with what to do."""
    retry = ledger.resume_command(retry=True)
    reason = (job.reason or "IBM gave no reason").rstrip(".")
    if job.state == State.TIMED_OUT:
        return f"timed out at its cap of {job.max_seconds:,} s. To run it with twice the cap: {retry}"
    if job.state == State.CANCELLED:
        cancelled = f"was cancelled ({reason})" if job.reason else "was cancelled"
        return f"{cancelled}. To run it after all: {retry}"
    if job.state == State.NO_RESULT:
        fetch_retries = " Each fetch asks for the result again." if job.id else ""
        return f"has no result: {job.reason}.{fetch_retries} To run these shots again: {retry}"
    if job.state == State.MISSING:
        return f"is no longer kept by IBM. To run it again: {retry}"
    if permanent_failure(job) is None:
        return f"failed: {reason}. To run it again: {retry}"
    if ledger.budget is not None and not ledger.shapes and permanent_failure(job) != PermanentFailure.INVALID:
        return f"failed: {reason}. To send it again in a form that avoids this: {retry}"  # from format 4
    bounds = remedies.remedy(ledger, job)
    if bounds is not None:
        is_smaller_trial = job.trial and len(job.circuits) > 1 and not bounds.delay_us
        how = "with half of its circuits" if is_smaller_trial else remedies.in_words(bounds)
        return f"failed: {reason}. To send it again {how}: {retry}"
    if ledger.budget is not None:
        return f"failed: {reason}. It would fail in any form that qengine can give it, so it is left out."
    if permanent_failure(job) == PermanentFailure.INVALID:
        advised = "The same circuit would fail again. Submit to a new folder, so that it is built afresh"
    else:
        advised = "The same job would fail again. Submit to a new folder with fewer cycles, which may fit"
    return f"failed: {reason}. {advised}."


def next_step_notes(ledger: Ledger) -> list[str]:
    """Return a note on how to send the jobs that the folder lacks, if nothing else must come first."""
    if ledger.numbered(*TO_SEND):
        return [f"The submission was interrupted. To send the rest: {ledger.resume_command()}"]
    trial = [job for job in ledger.jobs if job.trial and job.state not in SUPERSEDED]
    if any(job.state in UNDER_WAY for job in trial):
        wait = advice.command("status", ledger.folder, wait=True)
        return [f"The rest of the study waits for the trial. To wait for its jobs: {wait}"]
    if not trial or not all(job.state in SUCCEEDED for job in trial):
        return []
    if ledger.in_trial:
        return [f"The trial has succeeded. To send the rest of the study: {ledger.study_command()}"]
    if ledger.terms.get("held_back"):
        return [f"The trial has succeeded. To send the jobs that waited for it: {ledger.resume_command()}"]
    return []


def changes(ledger: Ledger, circuits: set[int] | None = None) -> list[str]:
    """Return a note for each part whose shots did not all run as they were first planned.

    Args:
        ledger: The jobs.
        circuits: Only the parts that hold one of these circuits get a note. None means all parts.
    """
    shapes = ledger.shapes
    jobs_by_part: dict[str, list[tuple[int, Job]]] = defaultdict(list)
    for number, job in ledger.numbered(*SUCCEEDED) if shapes else ():
        for part in remedies.parts_of(ledger, job):
            jobs_by_part[part].append((number, job))
    notes = []
    for part, shape in {shape.part: shape for shape in shapes}.items():
        is_asked_for = circuits is None or any(shapes[circuit].part == part for circuit in circuits)
        jobs = jobs_by_part[part]
        if not (is_asked_for and jobs):
            continue
        subject = f"The part {part}" if part else "This experiment"
        notes += _timing_notes(ledger, subject, jobs, shape.lanes)
        if part in ledger.shortened:
            cut = " Longer shots that had succeeded are cut to that length."
            has_longer = any(job.cycles != ledger.shortened[part] for _, job in jobs)
            notes.append(
                f"{subject} has shots of {ledger.shortened[part]:,} cycles, since IBM could not run the "
                f"planned {shape.cycles:,}.{cut if has_longer else ''}"
            )
        smaller = [(number, job) for number, job in jobs if job.forgone]
        if smaller:
            least = min(job.shots / job.planned for _, job in smaller)
            notes.append(
                f"{subject} has fewer shots than planned, to stay within the budget: "
                f"{_named(number for number, _ in smaller)} ran as little as {least:.0%} of them."
            )
    return notes


def _timing_notes(ledger: Ledger, subject: str, jobs: list[tuple[int, Job]], lanes: int) -> list[str]:
    """The delay decides how well the qubits start, and the number of lanes how long the feedback takes."""
    numbers_by_timing: dict[tuple[float, int], list[int]] = defaultdict(list)
    for number, job in jobs:
        numbers_by_timing[ledger.delay_of(job), len(job.lanes or range(lanes))].append(number)
    planned = (ledger.device(0).calibration.rep_delay_us, lanes)
    if list(numbers_by_timing) == [planned]:
        return []
    if len(numbers_by_timing) == 1:
        (timing,) = numbers_by_timing
        pairs = zip(_timing_phrases(*timing), _timing_phrases(*planned), strict=True)
        changes = [f"{actual}, in place of {intended}" for actual, intended in pairs if actual != intended]
        return [f"{subject} ran with {', and with '.join(changes)}."]
    kinds = [
        f"{_named(numbers)} ran with {' and '.join(_timing_phrases(*timing))}"
        for timing, numbers in numbers_by_timing.items()
    ]
    return [f"{subject} mixes shots of different timing: {'; '.join(kinds)}."]


def _timing_phrases(delay_us: float, lanes: int) -> tuple[str, str]:
    return f"{delay_us:g} µs between shots", f"{plural(lanes, 'lane')} at a time"


def _named(numbers: Iterable[int]) -> str:
    listed = list(map(str, numbers))
    return f"{'jobs' if len(listed) > 1 else 'job'} {', '.join(listed)}"
