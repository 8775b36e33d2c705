"""The state of a folder's IBM jobs, as users see it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from qengine.backends.ibm import tracking
from qengine.backends.ibm.budget import excess_notes
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.hardware import update_without_lock, wait_for_jobs
from qengine.backends.ibm.job import TO_SEND, UNDER_WAY, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.notes import changes, job_notes, next_step_notes
from qengine.display import Answer, Block, Details, Result, Table, Text, figure, plural

_HEADER = ("job", "id", "shots", "state", "QPU seconds used", "resource units", "duplicates")
#: A longer table of jobs is shown only with the details.
_MOST_JOBS_SHOWN = 10


@dataclass(frozen=True, repr=False)
class Status(Result):
    """The IBM jobs of a folder, as `qe.submit`, `qe.status` and `qe.cancel` return them."""

    #: The experiment's folder.
    folder: Path
    #: The name of the IBM backend.
    backend: str
    #: The jobs. Each has an `id`, a `state`, its `shots` (executions) and what was billed for it,
    #: as `used_seconds` and `used_units`.
    jobs: tuple[Job, ...]
    #: What went wrong, and what to do next.
    notes: tuple[str, ...]

    @classmethod
    def of(cls, *ledgers: Ledger) -> Status:
        """Return the status that some ledgers hold, without asking IBM.

        Args:
            *ledgers: The folder's ledger. A sweep of format 1 has one for each point.
        """
        first = ledgers[0]
        notes = []
        for ledger in ledgers:
            prefix = f"{ledger.folder.name}: " if len(ledgers) > 1 else ""
            notes += [prefix + note for note in (*job_notes(ledger), *changes(ledger), *excess_notes(ledger))]

        jobs = tuple(job for ledger in ledgers for job in ledger.jobs)
        states = {job.state for job in jobs}
        lanes = first.device(0).lane_count
        if lanes > 1:
            notes.append(f"Each of a job's shots is one execution on {lanes} lanes.")
        notes += dict.fromkeys(note for ledger in ledgers for note in next_step_notes(ledger))
        if State.DONE in states and not first.in_trial:
            notes.append(f"Get the results with: {first.fetch_command}")
        elif states.intersection(UNDER_WAY) and not first.in_trial:
            notes.append(f"The jobs run without this computer. Fetch them later with: {first.fetch_command}")

        folder = first.experiment_folder if len(ledgers) > 1 else first.folder
        return cls(folder, first.backend, jobs, tuple(notes))

    @property
    def job_ids(self) -> list[str]:
        """IBM's ids of the jobs that have been sent."""
        return [job.id for job in self.jobs if job.id]

    @property
    def finished(self) -> bool:
        """Whether every job has ended, successfully or not."""
        return all(job.state not in (*TO_SEND, *UNDER_WAY) for job in self.jobs)

    def _describe(self) -> Iterator[Block]:
        states = Counter(job.shown_state for job in self.jobs)
        counts = ", ".join(f"{count:,} {state}" for state, count in states.items())
        yield Answer(
            f"{self.folder} has {plural(len(self.jobs), 'job')} on {self.backend}: {counts}.",
            data={"folder": str(self.folder), "backend": self.backend, "finished": self.finished},
        )
        rows = [_job_row(number, job) for number, job in enumerate(self.jobs, 1)]
        data = {"jobs": [asdict(job) for job in self.jobs], "notes": list(self.notes)}
        table = Table(rows, _HEADER, data=data)
        yield table if len(rows) <= _MOST_JOBS_SHOWN else Details("Each job", [table])
        for note in self.notes:
            yield Text(note)

    __repr__ = Result.__str__


def _job_row(number: int, job: Job) -> list[str]:
    duplicates = ", ".join(f"{job_id} ({state})" for job_id, state in job.duplicates.items())
    return [
        str(number),
        job.id or "–",
        f"{job.shots:,}",
        job.shown_state,
        _usage_cell(job.used_seconds, job.earlier_seconds),
        _usage_cell(job.used_units, job.earlier_units),
        duplicates or "–",
    ]


def _usage_cell(used: float | None, earlier: float) -> str:
    return f"{figure(used)}, and {earlier:g} before" if earlier else figure(used)


def refresh_folder(folder: Path, account: Account, *, wait: bool = False) -> Status:
    """Return the status of a folder's jobs, after asking IBM, and with `wait` once they have ended."""
    ledgers = Ledger.all_for(folder)

    def poll() -> list[Ledger]:
        ledgers[:] = [update_without_lock(tracking.refresh, ledger.folder, account) for ledger in ledgers]
        return ledgers

    if wait:
        wait_for_jobs(poll)
    else:
        poll()
    return Status.of(*ledgers)


def cancel_folder(folder: Path, account: Account) -> Status:
    """Return the status of a folder's jobs, after cancelling those that have not ended."""
    ledgers = []
    for stored in Ledger.all_for(folder):
        with Ledger.open(stored.folder) as ledger:
            tracking.cancel(ledger, account)
            ledgers.append(ledger)
    return Status.of(*ledgers)
