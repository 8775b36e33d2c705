"""The import of qengine's own jobs from the files of IBM's dashboard, for a user who cannot log in."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from qengine.backends.ibm import results
from qengine.backends.ibm.job import State
from qengine.backends.ibm.job_files import read_bits
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.rebuilding import merge_later_jobs, read_ledger_copy, same_history
from qengine.errors import InputError, RunError
from qengine.experiments.base import restored
from qengine.experiments.hardware import Fetched, check_new_folder, collect_results
from qengine.files import PathLike, as_path
from qengine.records.dashboard import JobFile
from qengine.storage.folder import Folder


class _DownloadedJob(NamedTuple):
    file: JobFile
    #: The ledger as it was when the job was sent.
    ledger: Ledger
    #: The job's number in that ledger.
    number: int


def import_jobs(files: Sequence[JobFile], folder: PathLike) -> Fetched:
    """Store the results of some jobs, and return all that the folder then holds, as `qe.fetch` does.

    Args:
        files: Results of jobs that qengine submitted.
        folder: The folder that submitted them, or a new one. An existing folder ignores other runs' jobs.

    Raises:
        InputError: The jobs do not belong in this folder, or a result cannot be read.
    """
    path = as_path("out", folder)
    jobs = []
    for file in files:
        copy = read_ledger_copy(path, file.sent or {}, file.name)
        jobs.append(_DownloadedJob(file, copy.ledger, copy.number))

    if _holds_jobs(path):
        folder_tags = {ledger.tag for ledger in Ledger.all_for(path)}
        jobs = [job for job in jobs if job.ledger.tag in folder_tags]
        if not jobs:
            raise InputError(f"{path} holds another run than that of {files[0].name}; use another folder")
    else:
        experiments = len({job.ledger.tag for job in jobs})
        if experiments > 1:
            raise InputError(f"these jobs belong to {experiments} experiments; import one at a time")

    # A later job knows of the earlier ones, so the latest comes first and makes a new folder.
    for job in sorted(jobs, key=lambda job: -_history_length(job.ledger)):
        _import_job(job, path)
    return collect_results(path, online=False)


def _holds_jobs(path: Path) -> bool:
    return bool(Ledger.find(path)) or Folder(path, "sweep").started


def _history_length(ledger: Ledger) -> int:
    """Return a count that grows with each job and each attempt that is added to a ledger."""
    return sum(1 + len(job.requests) for job in ledger.jobs)


def _import_job(downloaded: _DownloadedJob, path: Path) -> None:
    file = downloaded.file
    number = downloaded.number
    if _holds_jobs(path):
        ledger = next(ledger for ledger in Ledger.all_for(path) if ledger.tag == downloaded.ledger.tag)
        # The folder may have been made from an older job, which knew nothing of this one.
        if same_history(ledger, downloaded.ledger):
            merge_later_jobs(ledger, downloaded.ledger)
    else:
        check_new_folder(path, file.name)
        ledger = downloaded.ledger
    # A result does not hold its circuits, so those that the folder lacks are built again.
    ledger.tasks = restored(ledger.settings, ledger.shots).tasks()
    for _, unsent in ledger.numbered(State.UNSENT):
        unsent.state = State.UNCONFIRMED  # only IBM can tell whether it has the other jobs

    if number > len(ledger.jobs) or ledger.job(number).requests != downloaded.ledger.job(number).requests:
        raise InputError(
            f"{file.name} is from a job that {path} did not send, or has sent again since; use a new folder"
        )
    job = ledger.job(number)
    try:
        content = results.read(ledger, job, file.result)
    except RunError as error:
        raise InputError(f"{file.name} cannot be read: {error}") from None
    with ledger.locked():
        job.id = job.id or file.job_id
        ledger.save()
        if job.state != State.FETCHED or read_bits(ledger, number) is None:
            results.store(ledger, number, content)
