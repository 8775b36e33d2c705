"""The copy of the ledger that each job carries in its metadata, from which a lost folder is rebuilt."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from qengine.backends.ibm import circuit_files
from qengine.backends.ibm.client import Account, fingerprint
from qengine.backends.ibm.errors import translated_errors
from qengine.backends.ibm.job import SUPERSEDED, State
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.tracking import job_number, look_up, request_tag, search
from qengine.errors import InputError
from qengine.records.dashboard import LEDGER_KEY, refuse_dry_run
from qengine.storage.manifest import FORMAT, Json

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit_ibm_runtime import RuntimeJobV2


class LedgerCopy(NamedTuple):
    """The ledger as it was when a job was sent."""

    #: The ledger, without the ids and states of its jobs.
    ledger: Ledger
    #: The number of the job that carried it.
    number: int


def ledger_metadata(ledger: Ledger, number: int) -> dict[str, str]:
    """Return the metadata for the first circuit of the job with this number.

    IBM keeps it with the job's input, and returns it with the result. It leaves out all that IBM can report.
    """
    jobs = []
    for job in ledger.jobs:
        copied = replace(job.successor(job.completes), requests=job.requests)
        if job.state in SUPERSEDED:  # IBM is not asked about it again
            copied = replace(copied, state=job.state, reason=job.reason, used_seconds=job.used_seconds)
        jobs.append(copied)
    copy = replace(ledger, jobs=jobs, circuits_sha256=None)
    return {LEDGER_KEY: json.dumps({"format": FORMAT, "ledger": copy.to_dict(), "number": number})}


def read_ledger_copy(folder: Path, metadata: Json, source: str) -> LedgerCopy:
    """Return the ledger that a job carried.

    Args:
        folder: The folder that the ledger is to belong to.
        metadata: The JSON that `ledger_metadata` wrote, parsed.
        source: The name of the job or its file, for error messages.

    Raises:
        InputError: The metadata are not ours, or are of a newer format.
    """
    try:
        if metadata["format"] <= FORMAT:
            ledger = Ledger.from_dict(folder, metadata["ledger"])
            if metadata["number"] not in range(1, len(ledger.jobs) + 1):
                raise ValueError("the ledger has no such job")
            return LedgerCopy(ledger, int(metadata["number"]))
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{source} was not submitted by qengine, or has been altered") from None
    raise InputError(f"{source} was submitted by a newer qengine; upgrade to read it")


def rebuild(folder: Path, job_id: str, account: Account) -> Ledger:
    """Return the ledger that a job was sent from, with the jobs that were added to it later.

    Args:
        folder: The folder that the ledger is to belong to. Nothing is written.
        job_id: IBM's id of any one job of the experiment.
        account: The account that holds the job.

    Returns:
        A ledger in which the other jobs are still to be found, by `tracking.refresh`.
    """
    job_id = _checked_job_id(job_id)
    remote = look_up(account, job_id)
    if remote is None:
        raise InputError(f"job must be the id of a job of this account, got {job_id!r}")
    first_copy, circuits = _read_input(folder, remote)
    ledger = first_copy.ledger
    ledger.instance = fingerprint(account.service.active_instance())
    ledger.job(first_copy.number).id = job_id
    circuit_files.keep(ledger, ledger.job(first_copy.number), circuits)

    # Another job may hold other circuits, or know of shots that were added later.
    for other in search(ledger, account):
        if other.job_id() == job_id or _adds_nothing(other, ledger):
            continue
        other_copy, circuits = _read_input(folder, other)
        if same_history(ledger, other_copy.ledger):
            merge_later_jobs(ledger, other_copy.ledger)
            circuit_files.keep(ledger, ledger.job(other_copy.number), circuits)
    return ledger


def same_history(ledger: Ledger, other: Ledger) -> bool:
    """Return whether two ledgers agree on the attempts that both know.

    They do not if a folder was copied, and both folders then sent jobs of their own.
    """
    for job, other_job in zip(ledger.jobs, other.jobs, strict=False):
        common = min(len(job.requests), len(other_job.requests))
        if job.requests[:common] != other_job.requests[:common]:
            return False
        if (job.circuits, job.planned) != (other_job.circuits, other_job.planned):
            return False
    return True


def merge_later_jobs(ledger: Ledger, later: Ledger) -> None:
    """Add to a ledger the jobs, attempts and shots that only another with the `same_history` has."""
    for job, later_job in zip(ledger.jobs, later.jobs, strict=False):
        if job.state == State.FETCHED:
            continue
        if len(later_job.requests) > len(job.requests):  # the job was sent again
            job.reopen()
            job.requests = later_job.requests
        if later_job.forgone > job.forgone:  # the job was made smaller before it was sent
            job.shots = later_job.shots
            job.forgone = later_job.forgone
            job.estimated_seconds = later_job.estimated_seconds
        if later_job.state in SUPERSEDED:
            job.state = later_job.state
            job.reason = later_job.reason
            job.used_seconds = later_job.used_seconds
    if len(later.jobs) > len(ledger.jobs):
        ledger.jobs += later.jobs[len(ledger.jobs) :]
        ledger.about = later.about
        ledger.terms = later.terms
    ledger.wanted = max(ledger.wanted or 0, later.wanted or 0) or None


def _checked_job_id(job_id: object) -> str:
    if isinstance(job_id, str) and re.fullmatch(r"[\w-]{1,100}", job_id.strip()):
        return job_id.strip()
    raise InputError(f"job must be an IBM job id, of letters and digits, got {job_id!r}")


def _adds_nothing(remote: RuntimeJobV2, ledger: Ledger) -> bool:
    """Return whether a job and its circuits are known already, so that its input need not be downloaded."""
    number = job_number(ledger, remote)
    # Where there is a budget, only a job itself tells whether it was made smaller.
    if not 1 <= number <= len(ledger.jobs) or ledger.budget is not None:
        return False
    job = ledger.job(number)
    return request_tag(remote) in (None, *job.requests) and circuit_files.are_kept(ledger, job)


def _read_input(folder: Path, remote: RuntimeJobV2) -> tuple[LedgerCopy, list[QuantumCircuit]]:
    """Return the ledger that a job carried, and the job's circuits."""
    with translated_errors(f"read the input of job {remote.job_id()}"):
        inputs = remote.inputs
    try:
        program = inputs["quantum_program"]
        first_metadata = program.passthrough_data["post_processor"]["circuits_metadata"][0]
        refuse_dry_run(first_metadata, f"job {remote.job_id()}")
        metadata = json.loads(first_metadata[LEDGER_KEY])
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"job must be one that qengine submitted, got {remote.job_id()!r}") from None
    copy = read_ledger_copy(folder, metadata, f"job {remote.job_id()}")
    return copy, [item.circuit for item in program.items]
