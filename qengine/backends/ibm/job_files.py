"""The files that a fetched job leaves beside the ledger: its bits, its schedules and its calibration."""

import gzip
import io
import json
import zipfile
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qengine.backends.ibm.ledger import Ledger
from qengine.files import write_atomically
from qengine.storage.manifest import Json

#: The measured bits of a job, by the index of the circuit. Each array has the shape (executions, clbits), and
#: a row holds the bits of lane 0 in order, then those of lane 1, and so on.
Bits = dict[int, NDArray[np.bool_]]

_DAMAGED_ARCHIVE = (FileNotFoundError, EOFError, ValueError, KeyError, zipfile.BadZipFile, zlib.error)


def write_bits(ledger: Ledger, number: int, bits: Bits) -> None:
    """Store the measured bits of the job with this number, eight in a byte."""
    arrays: Json = {}
    for circuit, table in bits.items():
        arrays[f"circuit{circuit}"] = np.packbits(table, axis=1, bitorder="little")
        arrays[f"clbits{circuit}"] = table.shape[1]
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    write_atomically(_bits_path(ledger, number), buffer.getvalue())


def read_bits(ledger: Ledger, number: int) -> Bits | None:
    """Return what `write_bits` stored, or None if the file is absent or fails its checksum."""
    bits = {}
    try:
        with np.load(io.BytesIO(_bits_path(ledger, number).read_bytes())) as stored:
            for circuit in ledger.job(number).circuits:
                clbits = int(stored[f"clbits{circuit}"])
                table = np.unpackbits(stored[f"circuit{circuit}"], axis=1, count=clbits, bitorder="little")
                bits[circuit] = table.view(np.bool_)
    except _DAMAGED_ARCHIVE:
        return None
    return bits


def write_schedule(ledger: Ledger, number: int, circuit: int, schedule: str) -> None:
    """Store IBM's schedule of one circuit of the job with this number."""
    compressed = gzip.compress(schedule.encode(), compresslevel=3, mtime=0)
    write_atomically(ledger.path(f"job{number}.schedule{circuit}.csv.gz"), compressed)


def write_calibration(ledger: Ledger, number: int, properties: Json) -> None:
    """Store the calibration of the qubits in use, at the time when a job ran.

    Args:
        ledger: The ledger of the job.
        number: The job's number.
        properties: IBM's `BackendProperties` of the whole chip, as a dictionary.
    """
    tasks = {task for lanes in ledger.layout for task in lanes}
    used_qubits = {qubit for task in tasks for qubit in ledger.device(task).qubits or ()}
    calibration = {
        "last_update_date": properties["last_update_date"],
        "qubits": {qubit: properties["qubits"][qubit] for qubit in sorted(used_qubits)},
        "gates": [gate for gate in properties["gates"] if set(gate["qubits"]) <= used_qubits],
    }
    write_atomically(_calibration_path(ledger, number), json.dumps(calibration, indent=1, default=str))


def read_calibration(ledger: Ledger, number: int) -> str | None:
    """Return the JSON text that `write_calibration` stored, or None if it cannot be read."""
    try:
        return _calibration_path(ledger, number).read_text("utf-8")
    except (OSError, UnicodeError):
        return None


def _bits_path(ledger: Ledger, number: int) -> Path:
    return ledger.path(f"job{number}.bits.npz")


def _calibration_path(ledger: Ledger, number: int) -> Path:
    return ledger.path(f"job{number}.calibration.json")
