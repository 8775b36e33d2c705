"""What came back of each job, beside the ledger: its bits, its schedule and the day's calibration."""

import gzip
import io
import json
import zipfile
import zlib

import numpy as np
from numpy.typing import NDArray

from qengine.backends.ibm.ledger import Ledger
from qengine.files import write_atomically
from qengine.storage.manifest import Json

#: For each circuit of a job, an array (executions, clbits) that has clbit i in column i.
Bits = dict[int, NDArray[np.bool_]]


def write_bits(ledger: Ledger, number: int, bits: Bits) -> None:
    arrays: Json = {}
    for circuit, table in bits.items():
        arrays[f"circuit{circuit}"] = np.packbits(table, axis=1, bitorder="little")
        arrays[f"clbits{circuit}"] = table.shape[1]
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    write_atomically(ledger.path(f"job{number}.bits.npz"), buffer.getvalue())


def read_bits(ledger: Ledger, number: int) -> Bits | None:
    """What `write_bits` stored, or None if the file is absent or fails its checksum."""
    try:
        with np.load(io.BytesIO(ledger.path(f"job{number}.bits.npz").read_bytes())) as stored:
            return {
                circuit: np.unpackbits(
                    stored[f"circuit{circuit}"],
                    axis=1,
                    count=int(stored[f"clbits{circuit}"]),
                    bitorder="little",
                ).view(np.bool_)
                for circuit in ledger.jobs[number - 1].circuits
            }
    except (FileNotFoundError, EOFError, ValueError, KeyError, zipfile.BadZipFile, zlib.error):
        return None


def write_schedule(ledger: Ledger, number: int, circuit: int, schedule: str) -> None:
    write_atomically(
        ledger.path(f"job{number}.schedule{circuit}.csv.gz"), gzip.compress(schedule.encode(), 3, mtime=0)
    )


def write_calibration(ledger: Ledger, number: int, properties: Json) -> None:
    """Of IBM's properties at the time that a job ran, those of the qubits in use."""
    used = {
        qubit for circuit in ledger.seats for task in circuit for qubit in ledger.device(task).qubits or ()
    }
    kept = {
        "last_update_date": properties["last_update_date"],
        "qubits": {qubit: properties["qubits"][qubit] for qubit in sorted(used)},
        "gates": [gate for gate in properties["gates"] if set(gate["qubits"]) <= used],
    }
    write_atomically(ledger.path(f"job{number}.calibration.json"), json.dumps(kept, indent=1, default=str))


def read_calibration(ledger: Ledger, number: int) -> str | None:
    try:
        return ledger.path(f"job{number}.calibration.json").read_text("utf-8")
    except (OSError, UnicodeError):
        return None
