"""Which jobs a folder still needs. Working that out costs no QPU time."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

from qengine import checks
from qengine.backends.base import Task
from qengine.backends.ibm import jobs, limits
from qengine.backends.ibm.circuits import native_circuits, submitted
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.errors import explained
from qengine.backends.ibm.ledger import LOST, TO_SEND, Job, Ledger, State
from qengine.devices.calibration import Calibration
from qengine.devices.config import DeviceLike, load_device, shipped_devices
from qengine.devices.device import Device
from qengine.errors import InputError, RunError
from qengine.storage.settings import Settings, differences

NEEDS = "the backend 'ibm' needs a device, and a folder for its jobs (--device and --out)"


class Site:
    """The backend that the user has named. It is contacted, once, only when a job has to be sent."""

    def __init__(self, device: DeviceLike | None, qubits: Iterable[int] | None, account: Account) -> None:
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
    add jobs, and `retry` reopens those that failed, timed out or were cancelled.
    """
    site = sending.site
    ledger = _resume(folder, site) if Ledger.find(folder) else _draft(folder, settings, tasks, site)
    for _, job in ledger.numbered(*LOST) if sending.retry else ():
        if job.state == State.TIMED_OUT:
            job.max_seconds = min(2 * job.max_seconds, limits.MAX_JOB_SECONDS)
        job.reopen()
    if missing := tasks[0].shots - ledger.shots():
        seconds = ledger.about["shot_seconds"]
        sizes = limits.split_into_jobs(ledger.circuits, seconds, missing, shots_per_job=sending.shots_per_job)
        ledger.jobs += [Job(**asdict(size)) for size in sizes]
    if not ledger.numbered(*TO_SEND):
        return ledger
    if site.account.backend(site.name)[1] != ledger.instance:
        raise RunError(
            f"the jobs of {ledger.folder} are in another IBM instance than new ones would go to. Set "
            f"the account's instance, or QISKIT_IBM_INSTANCE, to {site.account.instance(ledger.instance)}"
        )
    for circuit in ledger.circuits:
        limits.check_native(circuit, site.device)
    for _, job in ledger.numbered(*TO_SEND):
        job.max_seconds = sending.max_seconds or job.max_seconds
        if job.max_seconds < job.estimated_seconds:
            raise InputError(
                f"max_seconds must exceed the estimate of {job.estimated_seconds:.1f} s for a job, since "
                f"one that times out is paid for and gives nothing, got {sending.max_seconds}"
            )
    return ledger


def _resume(folder: Path, site: Site) -> Ledger:
    with Ledger.open(folder) as ledger:
        layout = list(ledger.device(0).qubits or ())
        asked = {"device": site.name, "qubits": str(layout if site.qubits is None else site.qubits)}
        if changed := differences({"device": ledger.backend, "qubits": str(layout)}, asked):
            raise InputError(f"{folder} holds other IBM jobs ({changed[0]}); use another folder")
        if not ledger.all_fetched:
            jobs.settle(ledger, site.account)
        return ledger


def _draft(folder: Path, settings: Settings, tasks: Sequence[Task], site: Site) -> Ledger:
    backend, instance = site.account.backend(site.name)
    native = native_circuits(tasks, site.device.pinned(site.qubits))
    first, *others = (one.lowered.device for one in native)
    about = {
        "settings": settings.to_dict(),
        "device": first.to_dict(),
        "other_devices": {str(n): device.to_dict() for n, device in enumerate(others, 1) if device != first},
        "shot_seconds": [one.seconds for one in native],
    }
    ledger = Ledger(folder, site.name, instance, about)
    ledger.circuits = [submitted(one, backend.target) for one in native]
    return ledger
