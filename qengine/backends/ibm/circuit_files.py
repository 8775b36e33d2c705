"""The circuits of a folder's jobs. Each is built when a job first needs it, and kept in a compressed file.

Later jobs send the stored circuit, so that all shots of a folder run the same gates.
"""

from __future__ import annotations

import gzip
import hashlib
import io
import warnings
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from qiskit import QuantumCircuit, qpy

from qengine.backends.ibm.building import CircuitBuilder, whole
from qengine.backends.ibm.job import Job
from qengine.backends.ibm.ledger import HOW_TO_REBUILD, Ledger
from qengine.devices.chip_circuit import with_shared_registers
from qengine.errors import InputError

if TYPE_CHECKING:
    from qiskit.transpiler import Target

#: Up to format 4, this file holds all circuits.
_FILE_OF_ALL = "circuits.qpy"


def circuits_of(ledger: Ledger, job: Job, target: Target | None = None) -> list[QuantumCircuit]:
    """Return the circuits of a job as they are sent. The ledger's next `save` stores those that were new.

    Args:
        ledger: The ledger of the job, with its `tasks`.
        job: The job.
        target: The live backend's target, if it is at hand.
    """
    circuits = []
    for index in job.circuits:
        circuit = _stored(ledger, job, index)
        if circuit is None:
            # The task of a shortened part no longer has the length that an earlier job ran.
            shape = ledger.shapes[index] if ledger.shortened else None
            planned_cycles = shape.cycles if shape and shape.part in ledger.shortened else None
            circuit = builder_of(ledger).pattern(index, target, job.cycles or planned_cycles, job.lanes)
            ledger.new_files[_file_name(job, index)] = _compressed(circuit)
        circuits.append(whole(circuit))
    return circuits


def stored_circuits(ledger: Ledger) -> Iterator[QuantumCircuit]:
    """Yield each circuit that the folder has stored, once and in the order of their indices."""
    by_name = {_file_name(job, index): (index, job) for job in ledger.jobs for index in job.circuits}
    for index, job in sorted(by_name.values(), key=lambda entry: entry[0]):
        circuit = _stored(ledger, job, index)
        if circuit is not None:
            yield whole(circuit)


def keep(ledger: Ledger, job: Job, circuits: list[QuantumCircuit]) -> None:
    """Have the ledger's next `save` store the circuits that IBM holds of a job."""
    for index, circuit in zip(job.circuits, circuits, strict=True):
        circuit.metadata = {}
        # Format 2 has a register for each lane. Each register costs a broadcast, so they are merged.
        ledger.new_files[_file_name(job, index)] = _compressed(with_shared_registers(circuit))


def are_kept(ledger: Ledger, job: Job) -> bool:
    """Return whether `keep` has been given all the circuits of a job."""
    return all(_file_name(job, index) in ledger.new_files for index in job.circuits)


def builder_of(ledger: Ledger) -> CircuitBuilder:
    """Return what builds circuits from a ledger's tasks, on the qubits of its first submission."""
    if "builder" not in ledger.derived:
        devices = [ledger.device(task) for task in range(len(ledger.tasks))]
        ledger.derived["builder"] = CircuitBuilder(ledger.tasks, devices, ledger.layout)
    builder: CircuitBuilder = ledger.derived["builder"]
    return builder


def _file_name(job: Job, index: int) -> str:
    lanes = f".lanes{job.lanes[0]}-{job.lanes[-1]}" if job.lanes else ""
    cycles = f".cycles{job.cycles}" if job.cycles else ""
    return f"circuit{index}{lanes}{cycles}.qpy.gz"


def _compressed(circuit: QuantumCircuit) -> bytes:
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    return gzip.compress(buffer.getbuffer(), compresslevel=6, mtime=0)


def _stored(ledger: Ledger, job: Job, index: int) -> QuantumCircuit | None:
    """Return the pattern of one circuit of a job from the folder, or None if it has to be built."""
    if ledger.circuits_sha256 and not (job.lanes or job.cycles):
        return _circuits_of_format_4(ledger)[index]
    name = _file_name(job, index)
    path = ledger.path(name)
    if name not in ledger.new_files and not path.is_file():
        return None
    try:
        content = gzip.decompress(ledger.new_files.get(name) or path.read_bytes())  # it has a checksum
    except (gzip.BadGzipFile, EOFError, zlib.error):
        content = b""
    if not content:
        warnings.warn(f"{path} is truncated or altered, so its circuit is built again", stacklevel=2)
        return None
    (circuit,) = qpy.load(io.BytesIO(content))
    return circuit


def _circuits_of_format_4(ledger: Ledger) -> list[QuantumCircuit]:
    if "circuits" not in ledger.derived:
        path = ledger.path(_FILE_OF_ALL)
        content = path.read_bytes() if path.is_file() else b""
        if hashlib.sha256(content).hexdigest() != ledger.circuits_sha256:
            raise InputError(f"{path} is missing, truncated or altered. {HOW_TO_REBUILD}")
        ledger.derived["circuits"] = [with_shared_registers(one) for one in qpy.load(io.BytesIO(content))]
    circuits: list[QuantumCircuit] = ledger.derived["circuits"]
    return circuits
