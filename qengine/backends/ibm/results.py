"""Bring the bits of finished jobs into their folder."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qengine.backends.ibm.client import Account
from qengine.backends.ibm.errors import explained
from qengine.backends.ibm.jobs import look_up
from qengine.backends.ibm.ledger import Job, Ledger, State
from qengine.errors import RunError
from qengine.files import write_atomically
from qengine.storage.manifest import Json

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.primitives import DataBin


def forget_damaged(ledger: Ledger) -> None:
    """Mark as still to be downloaded each job whose file of bits has been lost or altered."""
    for number, job in ledger.numbered(State.FETCHED):
        if ledger.read_bits(number) is None:
            job.state = State.DONE


def download(ledger: Ledger, account: Account) -> None:
    """Store the bits of each job that is done. One that cannot be read does not hold up the others."""
    errors = []
    for number, job in ledger.numbered(State.DONE):
        try:
            _download(ledger, number, job, account)
        except RunError as error:
            errors.append(error)
    if errors:
        raise errors[0]


def _download(ledger: Ledger, number: int, job: Job, account: Account) -> None:
    remote = look_up(account, str(job.id))
    with explained(f"read the result of job {job.id}"):
        result = remote and remote.result()
        if not remote or not result:
            job.state = State.MISSING
            ledger.save()
            return
        bits = {
            index: _clbits(ledger.circuits[index], item.data, job.shots)
            for index, item in zip(job.circuits, result, strict=True)
        }
    ledger.write_bits(number, bits)
    calibration = None
    with suppress(RunError), explained("read what is nice to have"):
        job.used_seconds = remote.usage() or None
        calibration = _of_used_qubits(remote.properties().to_dict(), ledger)
    if calibration:
        content = json.dumps(calibration, indent=1, default=str).encode()
        write_atomically(ledger.path(f"job{number}.calibration.json"), content)
    job.state = State.FETCHED
    ledger.save()


def _clbits(circuit: QuantumCircuit, registers: DataBin, shots: int) -> NDArray[np.bool_]:
    """An array (shots, clbits). Registers are taken by name, so their order in the result is no matter."""
    table = np.zeros((shots, circuit.num_clbits), dtype=np.bool_)
    for register in circuit.cregs:
        bits = registers[register.name].to_bool_array(order="little") if register.name in registers else None
        if bits is None or bits.shape != (shots, len(register)):
            raise ValueError(f"it does not hold {shots:,} shots of the register {register.name}")
        table[:, [circuit.find_bit(bit).index for bit in register]] = bits
    return table


def _of_used_qubits(properties: Json, ledger: Ledger) -> Json:
    """IBM's calibration at the time that a job ran, which may be days after it was submitted."""
    used = {c.find_bit(qubit).index for c in ledger.circuits for step in c.data for qubit in step.qubits}
    return {
        "last_update_date": properties["last_update_date"],
        "qubits": {qubit: properties["qubits"][qubit] for qubit in sorted(used)},
        "gates": [gate for gate in properties["gates"] if set(gate["qubits"]) <= used],
    }
