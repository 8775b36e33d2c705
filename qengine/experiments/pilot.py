"""What a pilot, an earlier run on the same chip, shows about that chip.

A calibration can be far off for one qubit, and only a trial run shows that. A pilot gives three things:

- the qubits to leave out, by the test in `screening`;
- the feed-forward wait, as the median of the waits in IBM's schedules of its jobs;
- a correction to the estimate of QPU time, from its bill (see `_billing_correction`).
"""

from __future__ import annotations

import statistics
import warnings
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.backends.base import Task
from qengine.backends.ibm import billing
from qengine.backends.ibm.circuit_files import circuits_of
from qengine.backends.ibm.job import Job, State
from qengine.backends.ibm.job_files import read_bits
from qengine.backends.ibm.ledger import SUBFOLDER, Ledger
from qengine.backends.request import Request
from qengine.devices.device import Pilot
from qengine.engines.base import BaseEngine
from qengine.engines.cycle import register_name
from qengine.errors import InputError
from qengine.experiments.base import restored
from qengine.experiments.screening import MIN_SHOTS, LaneShots, screen_qubits
from qengine.progress import stage
from qengine.records.packing import from_measured, pack, unpack
from qengine.storage.folder import Folder

#: A pilot that is older than so many days gets a warning.
MAX_AGE_DAYS = 7
#: The most shots of a task that are used on one lane. More would change no decision.
_MAX_SHOTS = 2000
#: Time is billed in whole seconds, so only executions that take this long in one job show their rate.
_SECONDS_TO_MEASURE_RATE = 5.0
#: What the rounding up adds to a job, on average.
_MEAN_ROUNDING_SECONDS = 0.5
_ISO_DATE_LENGTH = len("2026-01-31")


class _BillingCorrection(NamedTuple):
    """What a pilot's bill shows. At most one of the two figures is known."""

    #: The QPU time that it takes to load a job.
    loading_seconds: float | None = None
    #: The billed time of the executions, divided by our estimate of it.
    time_factor: float | None = None


def with_pilot(request: Request) -> Request:
    """Return the request with the findings of its pilot, if it names one.

    A folder that was started with this pilot has stored the findings, so the pilot is not read again.
    """
    if request.pilot is None or request.decided:
        return request
    stored = _stored_pilot(request.out) if request.out else None
    if stored and stored.name == request.pilot.resolve().name:
        return replace(request, decided=stored)
    return replace(request, decided=read_pilot(request.pilot))


def read_pilot(folder: Path) -> Pilot:
    """Return the findings of a pilot, with a warning if it is old or too small.

    Args:
        folder: The folder of any experiment that ran on IBM hardware, and has at least one fetched job.

    Raises:
        InputError: The folder holds no such experiment, or its bits are damaged.
    """
    ledgers = _fetched_ledgers(folder)
    with stage("Testing the pilot's qubits"):
        screening = screen_qubits([sample for ledger in ledgers for sample in _lane_shots(ledger)])
    waits = [job.wait_ns for ledger in ledgers for job in ledger.jobs if job.wait_ns is not None]
    correction = _billing_correction(ledgers)
    pilot = Pilot(
        name=folder.resolve().name,
        backend=ledgers[0].backend,
        date=_earliest_possible_date(ledgers[0]),
        left_out=tuple(sorted(screening.left_out.items())),
        judged=tuple(sorted(screening.tested)),
        wait_ns=statistics.median(waits) if waits else None,
        broadcast_bits=ledgers[0].device(0).broadcast_bits,
        job_seconds=correction.loading_seconds,
        time_factor=correction.time_factor,
    )

    age_days = (date.today() - date.fromisoformat(pilot.date)).days if pilot.date else 0
    if age_days > MAX_AGE_DAYS:
        warnings.warn(
            f"The pilot {folder} is {age_days:,} days old. Qubits change within days, so run a new one.",
            stacklevel=4,
        )
    if not screening.tested:
        warnings.warn(
            f"The pilot {folder} is too small to test a qubit, which takes {MIN_SHOTS} shots on its lane.",
            stacklevel=4,
        )
    return pilot


def _stored_pilot(folder: Path) -> Pilot | None:
    try:
        ledger = Ledger.find(folder)
        device = ledger.device(0) if ledger else Folder.open(folder).settings.device
    except InputError:  # the folder is new, or the driver will say what is wrong with it
        return None
    return device.pilot if device else None


def _fetched_ledgers(folder: Path) -> list[Ledger]:
    if not folder.is_dir():
        raise InputError(f"pilot must be the folder of a fetched run, and there is no folder {folder}")
    try:
        ledgers = Ledger.all_for(folder)
    except InputError:
        if (folder / SUBFOLDER / "jobs.json").exists():
            raise  # the message names the damage
        raise InputError(
            f"pilot must be a run on IBM hardware, and {folder} holds no IBM jobs. "
            "A simulation only repeats the calibration"
        ) from None
    if not any(ledger.numbered(State.FETCHED) for ledger in ledgers):
        raise InputError(f"the pilot {folder} has no shots yet. Get them with: {ledgers[0].fetch_command}")
    for ledger in ledgers:
        ledger.tasks = restored(ledger.settings, ledger.shots).tasks()
    return ledgers


def _lane_shots(ledger: Ledger) -> list[LaneShots]:
    """Return the shots of each task on each lane. They come from the raw bits, which all experiments keep."""
    tasks = ledger.tasks
    parts: dict[tuple[int, int], list[NDArray[np.uint8]]] = defaultdict(list)  # by task and lane
    for number, job in ledger.numbered(State.FETCHED):
        bits = read_bits(ledger, number)
        if bits is None:
            raise InputError(
                f"the bits of the pilot's job {number} are damaged. "
                f"Download them again with: {ledger.fetch_command}"
            )
        for circuit, table in bits.items():
            lanes = ledger.lanes_of(job, circuit)
            for lane, lane_bits in zip(lanes, np.split(table[:_MAX_SHOTS], len(lanes), axis=1), strict=True):
                task = ledger.layout[circuit][lane]
                cycles = _ordinary_cycles(ledger, tasks[task], job, circuit)
                if cycles:
                    parts[task, lane].append(_symbols(lane_bits, tasks[task].engine, cycles))

    samples = []
    for (task, lane), symbols in parts.items():
        device = ledger.device(task).lane(lane)
        samples.append(LaneShots(tasks[task].engine, device, np.concatenate(symbols)[:_MAX_SHOTS]))
    return samples


def _symbols(bits: NDArray[np.bool_], engine: BaseEngine, cycles: int) -> NDArray[np.uint8]:
    """Return the symbols (outcome + 2 · lazy) of the first cycles of one lane, of shape (shots, cycles).

    Args:
        bits: The measured bits, of shape (shots, bits). Each cycle has two, the ancilla's last.
        engine: The engine, which says what the measured bits mean.
        cycles: The number of cycles to take.
    """
    measured = bits[:, 0 : 2 * cycles : 2].astype(np.uint8)
    lazy = bits[:, 1 : 2 * cycles : 2].astype(np.uint8)
    return unpack(from_measured(pack(measured + 2 * lazy), engine, cycles), cycles)


def _ordinary_cycles(ledger: Ledger, task: Task, job: Job, circuit: int) -> int:
    """Return the number of unchanged cycles of its engine with which a task's circuit begins."""
    if not task.build:
        return 0 if task.vary else task.cycles
    if ledger.settings.experiment != "probe":
        return 0
    registers = circuits_of(ledger, job)[job.circuits.index(circuit)].cregs
    if any(register.name == register_name(1) for register in registers):
        return task.cycles - 1  # the last cycle of a probe may stop before its measurement
    return 0


def _earliest_possible_date(ledger: Ledger) -> str | None:
    """Return the later of two dates that precede the run: those of its calibration and of its submission."""
    timestamps = [ledger.device(0).calibration.date]
    with suppress(InputError):
        timestamps.append(Folder.open(ledger.folder).stored.get("created"))
    return max((timestamp[:_ISO_DATE_LENGTH] for timestamp in timestamps if timestamp), default=None)


def _billing_correction(ledgers: Sequence[Ledger]) -> _BillingCorrection:
    """Return the correction that makes our estimate of QPU time agree with a pilot's bill.

    Let T be our estimate for the executions of a job, and b its billed time, which IBM has rounded up. The
    time B that the job really took is then taken to be

        B = LOADING_SECONDS + T, if that rounds up to b, since the bill then confirms our estimate
        B = b − 1/2, otherwise

    B and T are averaged over the complete jobs. One bill fixes one figure. With short jobs, it is the time to
    load a job, and with long jobs, the rate of the executions:

        T < 5 s:    loading_seconds = max(B − T, 0)
        otherwise:  time_factor = (B − LOADING_SECONDS) / T
    """
    job_times = []
    execution_times = []
    for ledger in ledgers:
        for _, job in ledger.numbered(State.FETCHED):
            if job.used_seconds and not job.arrived:
                executing = _time_of_executions(ledger, job)
                estimate = billing.LOADING_SECONDS + executing
                confirmed = billing.billed(estimate) == job.used_seconds
                job_times.append(estimate if confirmed else job.used_seconds - _MEAN_ROUNDING_SECONDS)
                execution_times.append(executing)
    if not job_times:
        return _BillingCorrection()

    job_time = statistics.mean(job_times)
    executing = statistics.mean(execution_times)
    if executing < _SECONDS_TO_MEASURE_RATE or job_time <= billing.LOADING_SECONDS:
        return _BillingCorrection(loading_seconds=round(max(job_time - executing, 0.0), 2))
    return _BillingCorrection(time_factor=round((job_time - billing.LOADING_SECONDS) / executing, 3))


def _time_of_executions(ledger: Ledger, job: Job) -> float:
    """Return our estimate for a job without its loading time, with the wait that the job really had."""
    true_wait = {} if job.wait_ns is None else {"feedforward_ns": job.wait_ns}
    seconds = 0.0
    for index, circuit in zip(job.circuits, circuits_of(ledger, job), strict=True):
        device = ledger.circuit_device(index).overridden(true_wait)
        calibration = replace(device.calibration, rep_delay_us=ledger.delay_of(job))
        seconds += billing.execution_seconds(circuit, replace(device, calibration=calibration))
    # The pilot may have had a pilot of its own, whose correction must not be applied twice.
    return job.shots * seconds / billing.time_factor(ledger.device(0))
