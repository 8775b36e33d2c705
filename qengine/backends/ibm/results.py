"""The download of finished jobs into their folder."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.backends.ibm import estimates, job_files
from qengine.backends.ibm.circuit_files import circuits_of
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.errors import TransientError, translated_errors
from qengine.backends.ibm.job import Job, State
from qengine.backends.ibm.job_files import Bits
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.schedule import feedforward_wait_ns, schedules_of
from qengine.backends.ibm.tracking import SEARCH_PAUSES, look_up
from qengine.devices.chip_circuit import lane_register
from qengine.errors import RunError
from qengine.progress import stage

if TYPE_CHECKING:
    from qiskit import ClassicalRegister, QuantumCircuit
    from qiskit.primitives import DataBin, PrimitiveResult


class JobResult(NamedTuple):
    """What is kept of the result of a job."""

    #: The measured bits.
    bits: Bits
    #: IBM's schedule of each circuit for which it gave one, by the circuit's index.
    schedules: dict[int, str]


def forget_damaged(ledger: Ledger) -> None:
    """Mark each job whose file of bits is lost or altered, so that it is downloaded again."""
    for number, job in ledger.numbered(State.FETCHED):
        if job_files.read_bits(ledger, number) is None:
            job.state = State.DONE


def download(ledger: Ledger, account: Account) -> None:
    """Store the result and the calibration of each job that is done, or that still lacks either.

    A result that cannot be read does not stop the others.

    Raises:
        TransientError: IBM could not be reached for a job that is done.
    """
    for number, job in ledger.numbered(State.FETCHED):
        if job.uncalibrated:
            _download_calibration(ledger, number, account)

    newly_done = [number for number, _ in ledger.numbered(State.DONE)]
    tried_before = [number for number, job in ledger.numbered(State.NO_RESULT) if job.id]
    errors = _download_each(ledger, newly_done + tried_before, account)
    # IBM may report a job as done a little before it serves the result.
    for pause in SEARCH_PAUSES:
        late = [number for number in newly_done if ledger.job(number).state == State.NO_RESULT]
        if not late:
            break
        time.sleep(pause)
        errors += _download_each(ledger, late, account)
    if errors and ledger.numbered(State.DONE):
        raise errors[0]


def read(ledger: Ledger, job: Job, result: PrimitiveResult) -> JobResult:
    """Return the measured bits and the schedules in the result of a job.

    Raises:
        RunError: The result does not have the circuits or the registers that were sent.
    """
    if len(result) != len(job.circuits):
        raise RunError(f"the result has {len(result)} circuits, but {len(job.circuits)} were sent")
    circuits = circuits_of(ledger, job)
    bits = {}
    for index, circuit, item in zip(job.circuits, circuits, result, strict=True):
        bits[index] = _bits_by_lane(circuit, item.data, lanes=len(ledger.lanes_of(job, index)))
    return JobResult(bits, schedules_of(job, circuits, result))


def store(ledger: Ledger, number: int, result: JobResult) -> None:
    """Store the bits and the schedules of a job, mark it as fetched, and save the ledger."""
    job = ledger.job(number)
    bits, schedules = result
    arrived = min(job.shots, *(len(table) for table in bits.values()))
    job_files.write_bits(ledger, number, {circuit: table[:arrived] for circuit, table in bits.items()})
    if arrived < job.shots:
        _add_job_for_missing_shots(ledger, number, arrived)

    for circuit, schedule in schedules.items():
        job_files.write_schedule(ledger, number, circuit, schedule)
    job.wait_ns = feedforward_wait_ns(ledger, schedules)

    job.state = State.FETCHED
    job.reason = None
    has_calibration = job_files.read_calibration(ledger, number)
    job.uncalibrated = None if has_calibration else "IBM has not been asked for it"
    ledger.save()


def _download_each(ledger: Ledger, numbers: list[int], account: Account) -> list[TransientError]:
    """Download some jobs, and return the errors after which a later attempt may succeed."""
    errors = []
    with stage("Downloading", len(numbers), "jobs") as advance:
        for number in numbers:
            try:
                _download_job(ledger, number, account)
            except TransientError as error:
                errors.append(error)
            advance()
    return errors


def _download_job(ledger: Ledger, number: int, account: Account) -> None:
    job = ledger.job(number)
    try:
        with translated_errors("read the result"):
            remote = look_up(account, str(job.id))
            # Without a time-out, the client would wait for ever if IBM now reported an unknown state.
            result = remote.result(timeout=0) if remote else None
            if not result:
                raise RunError("IBM's answer was empty")
            content = read(ledger, job, result)
    except TransientError:
        raise
    except RunError as error:
        job.state = State.NO_RESULT
        job.reason = str(error)
        ledger.save()
        return
    # The shots are stored first, so that they can be used even if the calibration never arrives.
    store(ledger, number, content)
    _download_calibration(ledger, number, account)


def _download_calibration(ledger: Ledger, number: int, account: Account) -> None:
    job = ledger.job(number)
    try:
        with translated_errors("read the calibration"):
            remote = look_up(account, job.id) if job.id else None
            if not remote:
                raise RunError("IBM does not know the job")
            properties = remote.properties().to_dict()
        job_files.write_calibration(ledger, number, properties)
    except RunError as error:
        first_sentence, _, _ = str(error).partition(". ")
        job.uncalibrated = first_sentence
    except LookupError:
        job.uncalibrated = "IBM's calibration is incomplete"
    else:
        job.uncalibrated = None
    ledger.save()


def _bits_by_lane(circuit: QuantumCircuit, data: DataBin, lanes: int) -> NDArray[np.bool_]:
    """Return a circuit's bits, of shape (executions, clbits): those of lane 0, then of lane 1, and so on.

    In the circuit, each register holds the bits of all lanes in turn. The result's registers are taken by
    name, since their order may differ from the circuit's.
    """
    blocks: list[NDArray[np.bool_]] = []
    column_keys: list[tuple[int, int]] = []  # the lane and the clbit of each column
    for register in circuit.cregs:
        names = _names_in_result(register, data, lanes)
        for name in names:
            block = _register_bits(data, name, width=len(register) // len(names))
            if blocks and len(block) != len(blocks[0]):
                raise RunError(f"the register {name} has another number of shots than the rest of the result")
            blocks.append(block)
        for position, clbit in enumerate(register):
            lane = position * lanes // len(register)
            column_keys.append((lane, circuit.find_bit(clbit).index))
    column_order = sorted(range(len(column_keys)), key=lambda column: column_keys[column])
    return np.hstack(blocks)[:, column_order]


def _names_in_result(register: ClassicalRegister, data: DataBin, lanes: int) -> list[str]:
    """Return the names under which a result holds a register. A job of format 2 has one for each lane."""
    lane_names = [lane_register(lane, register.name) for lane in range(lanes)]
    return lane_names if lane_names[0] in data else [register.name]


def _register_bits(data: DataBin, name: str, width: int) -> NDArray[np.bool_]:
    """Return the bits of one register, of shape (executions, width), with bit 0 in column 0."""
    if name in data:
        bits: NDArray[np.bool_] = data[name].to_bool_array(order="little")
        if bits.shape[1:] == (width,) and len(bits):
            return bits
    raise RunError(f"the result lacks the {width} bits of the register {name}")


def _add_job_for_missing_shots(ledger: Ledger, number: int, arrived: int) -> None:
    """Record what a short result lacks as a lost job, which the user may send with `retry`."""
    job = ledger.job(number)
    job.arrived = arrived
    if any(other.completes == number for other in ledger.jobs):
        return
    rest = job.successor(completes=number)
    rest.shots -= arrived
    estimates.estimate(ledger, [rest])
    rest.state = State.NO_RESULT
    rest.reason = f"it is the rest of job {number}, which returned {arrived:,} of its {job.shots:,} shots"
    ledger.jobs.append(rest)
