"""Which jobs a folder still needs. Working that out costs no QPU time."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

from qengine import checks
from qengine.backends.base import Task
from qengine.backends.ibm import jobs, limits, results, rules
from qengine.backends.ibm.circuits import Circuits
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.errors import explained
from qengine.backends.ibm.job import LOST, TO_SEND, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.seating import executions, lanes_of
from qengine.devices.calibration import Calibration
from qengine.devices.config import DeviceLike, load_device, shipped_devices
from qengine.devices.device import Device
from qengine.devices.lanes import Parallel, check_parallel
from qengine.errors import InputError, RunError
from qengine.storage.settings import Settings, differences

NEEDS = "the backend 'ibm' needs a device, and a folder for its jobs (--device and --out)"


class Site:
    """The backend that the user has named. It is contacted, once, only when a job has to be sent."""

    def __init__(
        self,
        device: DeviceLike | None,
        qubits: Iterable[int] | None,
        account: Account,
        parallel: Parallel | None = None,
    ) -> None:
        if device is None:
            raise InputError(NEEDS)
        self.account = account
        name = device.strip().lower() if isinstance(device, str) else ""
        if (
            re.fullmatch(r"[\w-]+", name)
            and name not in shipped_devices()
            and not Path(str(device)).is_file()
        ):
            self._described = Device(name, Calibration({}), name)
        else:
            self._described = load_device(device)
        if not self._described.backend:
            raise InputError(
                f"device must name an IBM backend, got {self._described.name!r}, whose noise is given by "
                'hand. Add a line such as backend = "ibm_kingston" to its file'
            )
        self.name = self._described.backend
        qubits = self._described.qubits if qubits is None else qubits
        if isinstance(qubits, Iterable) and not isinstance(qubits, str):
            qubits = [checks.integer("a qubit", qubit, 0, 10**6) for qubit in qubits]
        self.qubits = qubits
        own = len(self._described.lanes) if self._described.lanes else None
        self.parallel: Parallel | None = own if parallel is None else check_parallel(parallel)

    @cached_property
    def device(self) -> Device:
        """The device as it is calibrated now. Of the noise given by hand only the feed-forward stays."""
        backend, _ = self.account.backend(self.name)
        with explained(f"read the calibration of {self.name}"):
            calibration = Calibration.from_backend(backend)
        wait = {key: value for key, value in self._described.noise.items() if key == "feedforward_ns"}
        return Device(self.name, calibration, self.name, wait)


@dataclass
class Sending:
    """Where new jobs go, and on what terms."""

    site: Site
    yes: bool = False
    retry: bool = False
    shots_per_job: int | None = None
    max_seconds: int | None = None

    def __post_init__(self) -> None:
        checks.flag("yes", self.yes)
        checks.flag("retry", self.retry)
        if self.max_seconds is not None:
            self.max_seconds = checks.integer("max_seconds", self.max_seconds, 1, limits.MAX_JOB_SECONDS)
        if self.shots_per_job is not None:
            self.shots_per_job = checks.integer("shots_per_job", self.shots_per_job, 1, checks.MAX_SHOTS)


def prepare(folder: Path, settings: Settings, tasks: Sequence[Task], sending: Sending) -> Ledger:
    """The folder's ledger as it will be once sent, checked against the hardware rules.

    A new folder is not created. In one that exists, the jobs are found again, more shots than before
    add jobs, and `retry` reopens those that were lost.
    """
    site = sending.site
    ledger = _resume(folder, sending) if Ledger.find(folder) else _draft(folder, settings, tasks, site)
    for _, job in ledger.numbered(*LOST) if sending.retry else ():
        if job.state == State.TIMED_OUT:
            job.max_seconds = min(2 * job.max_seconds, limits.MAX_JOB_SECONDS)
        job.reopen()
    ledger.wanted = tasks[0].shots
    if (missing := executions(ledger.seats, [task.shots for task in tasks]) - ledger.executions) > 0:
        loads = list(map(limits.Load.of, ledger.circuits, ledger.about["shot_seconds"]))
        each = len(lanes_of(ledger.seats, 0))
        for size in limits.split_into_jobs(loads, missing, per_job=sending.shots_per_job, shots_each=each):
            ledger.jobs.append(Job(**asdict(size)))
            ledger.jobs[-1].reopen()
    if not ledger.numbered(*TO_SEND):
        return ledger
    if site.account.backend(site.name)[1] != ledger.instance:
        raise RunError(
            f"the jobs of {ledger.folder} are in another IBM instance than new ones would go to. Set "
            f"the account's instance, or QISKIT_IBM_INSTANCE, to {site.account.instance(ledger.instance)}"
        )
    for circuit in ledger.circuits:
        rules.check_native(circuit, site.device)
    for _, job in ledger.numbered(*TO_SEND):
        job.max_seconds = sending.max_seconds or job.max_seconds
        if job.max_seconds < job.estimated_seconds:
            raise InputError(
                f"max_seconds must exceed the estimate of {job.estimated_seconds:.1f} s for a job, since "
                f"one that times out is paid for and gives nothing, got {sending.max_seconds}"
            )
    return ledger


def _resume(folder: Path, sending: Sending) -> Ledger:
    site = sending.site
    with Ledger.open(folder) as ledger:
        device = ledger.device(0)
        had = {
            "device": ledger.backend,
            "qubits": str(list(device.qubits or ())),
            "parallel": device.lanes and device.lane_count,
        }
        asked = {
            "device": site.name,
            "qubits": had["qubits"] if site.qubits is None else str(site.qubits),
            "parallel": had["parallel"] or "max" if site.parallel == "max" else site.parallel,
        }
        if changed := differences(had, asked):
            raise InputError(f"{folder} holds other IBM jobs ({changed[0]}); use another folder")
        if not ledger.all_fetched:
            jobs.settle(ledger, site.account)
        if sending.retry:  # a result that has turned up need not be paid for again, and a short one shows now
            results.download(ledger, site.account)
        return ledger


def _draft(folder: Path, settings: Settings, tasks: Sequence[Task], site: Site) -> Ledger:
    backend, instance = site.account.backend(site.name)
    circuits = Circuits(tasks, site.device.pinned(site.qubits), site.parallel)
    circuits.warn_of_length()
    first, *others = circuits.devices
    places = range(len(circuits.seats))
    about = {
        "settings": settings.to_dict(),
        "device": first.to_dict(),
        "other_devices": {str(n): device.to_dict() for n, device in enumerate(others, 1) if device != first},
        "seats": circuits.seats,
        "shot_seconds": [circuits.load(place).seconds for place in places],
        "dt_ns": backend.target.dt and 1e9 * backend.target.dt,
    }
    ledger = Ledger(folder, site.name, instance, about)
    ledger.circuits = [circuits.submitted(place, backend.target) for place in places]
    return ledger
