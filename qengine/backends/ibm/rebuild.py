"""A lost ledger, from the copies of it that travel with its jobs."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

from qengine.backends.ibm.client import Account, fingerprint
from qengine.backends.ibm.errors import explained
from qengine.backends.ibm.jobs import MARK, look_up, number_of, request_of, search
from qengine.backends.ibm.ledger import Ledger
from qengine.errors import InputError, RunError
from qengine.storage.manifest import FORMAT

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit_ibm_runtime import RuntimeJobV2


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
    for sister in search(ledger, account):
        number = number_of(ledger, sister)
        job = ledger.jobs[number - 1] if 0 < number <= len(ledger.jobs) else None
        if job and request_of(sister) in (None, *job.requests) and set(job.circuits) <= set(circuits):
            continue
        later, number, sent = _read_input(folder, sister)
        if _same_line(ledger, later):
            for mine, theirs in zip(ledger.jobs, later.jobs, strict=False):
                if len(theirs.requests) > len(mine.requests):  # it was sent again
                    mine.requests, mine.id = theirs.requests, None
            ledger.jobs += later.jobs[len(ledger.jobs) :]
            ledger.wanted = max(ledger.wanted or 0, later.wanted or 0) or None
            circuits.update(zip(ledger.jobs[number - 1].circuits, sent, strict=True))
    if set(circuits) != {index for job in ledger.jobs for index in job.circuits}:
        raise RunError(f"the run of job {job_id} cannot be rebuilt: some of its circuits never reached IBM")
    ledger.circuits = [circuits[index] for index in sorted(circuits)]
    return ledger


def _same_line(one: Ledger, other: Ledger) -> bool:
    """False for a copy of the folder that went on to send jobs of its own."""
    pairs = (zip(a.requests, b.requests, strict=False) for a, b in zip(one.jobs, other.jobs, strict=False))
    return all(mine == theirs for requests in pairs for mine, theirs in requests)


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
