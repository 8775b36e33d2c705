"""Any circuits on IBM hardware, in four steps. An engine run, a probe and a sweep all take them.

    account = Account(service)
    site = Site(device, qubits, account)
    orders = [prepare(experiment, site) for experiment in experiments]    # costs nothing
    confirm(orders, account, yes=yes)                                     # in hardware_confirm; asks once
    send(orders, account)                                                 # one Batch for all
    tables = fetched_bits(collect(folder, account, wait=True))            # for each folder

The same steps on the same folders take up where an earlier attempt stopped, and ask only if there is
something left to pay for. For whole engine runs, `hardware.prepare_run`, `send_runs` and `fetch_run`
take these steps and also keep the run folder.
"""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qengine import checks
from qengine.backends.ibm import jobs, limits, results
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.errors import TransientError, explained
from qengine.backends.ibm.ledger import LOST, TO_SEND, UNDER_WAY, Job, Ledger, State
from qengine.devices.calibration import MID_CIRCUIT_MEASURE, Calibration
from qengine.devices.config import DeviceLike, load_device, shipped_devices
from qengine.devices.device import Device
from qengine.devices.lowering import Lowered, lower
from qengine.engines.cycle import Cycle
from qengine.errors import InputError, RunError
from qengine.storage.manifest import differences

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: The pause between two looks at a waiting job grows from the first of these to the second.
POLL_SECONDS = (2.0, 60.0)
#: Waiting outlasts this many failed looks in a row.
PATIENCE = 20


@dataclass(frozen=True)
class Experiment:
    """Circuits to be run `shots` times each, with their jobs and bits kept in `folder`."""

    folder: Path
    #: JSON that tells this experiment from others. A folder that holds other settings is refused.
    settings: dict[str, Any]
    #: What the qubits are chosen for.
    cycle: Cycle
    #: Builds the circuits, on the qubits of `lowered.cycle`, from its stages or other native gates.
    circuits: Callable[[Lowered], list[QuantumCircuit]]
    shots: int


@dataclass(frozen=True)
class Order:
    """An experiment's ledger as it will be once sent. `backend` is None if no job is left to send."""

    ledger: Ledger
    backend: Any = None

    @property
    def jobs(self) -> list[Job]:
        """The jobs that `send` would pay for."""
        return [job for _, job in self.ledger.numbered(*TO_SEND)]


class Site:
    """The backend that the user has named. It is contacted, once, only when a job has to be sent."""

    def __init__(self, device: DeviceLike | None, qubits: Iterable[int] | None, account: Account) -> None:
        if device is None:
            raise InputError("running on IBM hardware needs a device, such as ibm_kingston")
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


def stored_device(ledger: Ledger) -> Device:
    """The qubits that a ledger's jobs run on, as they were calibrated at its first submission."""
    return Device.from_dict(ledger.about["device"])


def prepare(
    experiment: Experiment,
    site: Site,
    *,
    shots_per_job: int | None = None,
    max_seconds: int | None = None,
    retry: bool = False,
) -> Order:
    """Work out which jobs the folder still needs, and check them against the hardware rules.

    A new folder is not created. In one that exists, the jobs are found again, more shots than before
    add jobs, and `retry` reopens those that failed, timed out or were cancelled.
    """
    if not isinstance(retry, bool):
        raise InputError(f"retry must be True or False, got {retry!r}")
    if max_seconds is not None:
        max_seconds = checks.integer("max_seconds", max_seconds, 1, limits.MAX_JOB_SECONDS)
    if shots_per_job is not None:
        shots_per_job = checks.integer("shots_per_job", shots_per_job, 1, checks.MAX_SHOTS)
    ledger = _resume(experiment, site) or _draft(experiment, site)
    for _, job in ledger.numbered(*LOST) if retry else ():
        if job.state == State.TIMED_OUT:
            job.max_seconds = min(2 * job.max_seconds, limits.MAX_JOB_SECONDS)
        job.reopen()
    if missing := experiment.shots - ledger.shots():
        seconds = ledger.about["shot_seconds"]
        sizes = limits.split_into_jobs(ledger.circuits, seconds, missing, shots_per_job=shots_per_job)
        ledger.jobs += [Job(**asdict(size)) for size in sizes]
    if not ledger.numbered(*TO_SEND):
        return Order(ledger)
    backend, instance = site.account.backend(site.name)
    if instance != ledger.instance:
        raise RunError(
            f"the jobs of {ledger.folder} are in another IBM instance than new ones would go to. Set "
            f"the account's instance, or QISKIT_IBM_INSTANCE, to {site.account.instance(ledger.instance)}"
        )
    order = Order(ledger, backend)
    for circuit in ledger.circuits:
        limits.check_native(circuit, site.device)
    for job in order.jobs:
        job.max_seconds = max_seconds or job.max_seconds
        if job.max_seconds < job.estimated_seconds:
            raise InputError(
                f"max_seconds must exceed the estimate of {job.estimated_seconds:.1f} s for a job, since "
                f"one that times out is paid for and gives nothing, got {max_seconds}"
            )
    return order


def _resume(experiment: Experiment, site: Site) -> Ledger | None:
    if not Ledger.find(experiment.folder):
        return None
    with Ledger.open(experiment.folder) as ledger:
        layout = list(stored_device(ledger).qubits or ())
        had = {**ledger.about["settings"], "device": ledger.backend, "qubits": str(layout)}
        pinned = layout if site.qubits is None else site.qubits
        asked = {**experiment.settings, "device": site.name, "qubits": str(pinned)}
        if experiment.shots < ledger.shots():
            had["shots"], asked["shots"] = ledger.shots(), experiment.shots
        if changed := differences(had, asked):
            raise InputError(f"{experiment.folder} holds other IBM jobs ({changed[0]}); use another folder")
        if not ledger.all_fetched:
            jobs.settle(ledger, site.account)
        return ledger


def _draft(experiment: Experiment, site: Site) -> Ledger:
    backend, instance = site.account.backend(site.name)
    limits.check_feed_forward(site.device)
    lowered = lower(experiment.cycle, site.device.pinned(site.qubits))
    circuits = experiment.circuits(lowered)
    about = {
        "settings": experiment.settings,
        "device": lowered.device.to_dict(),
        "shot_seconds": [limits.shot_seconds(circuit, lowered) for circuit in circuits],
    }
    ledger = Ledger(experiment.folder, site.name, instance, about)
    ledger.circuits = [_measuring_mid_circuit(lowered.on_chip(circuit), backend) for circuit in circuits]
    return ledger


def _measuring_mid_circuit(circuit: QuantumCircuit, backend: Any) -> QuantumCircuit:
    if MID_CIRCUIT_MEASURE not in backend.target:
        return circuit
    from qiskit_ibm_runtime.transpiler.passes import ConvertToMidCircuitMeasure

    return ConvertToMidCircuitMeasure(backend.target)(circuit)


def send(orders: Sequence[Order], account: Account) -> None:
    """Write every order to its folder, then send the jobs: alone in job mode, several in one Batch."""
    for order in orders:
        with order.ledger.held():
            order.ledger.save()
    waiting = [order for order in orders if order.jobs]
    # A Batch belongs to one backend.
    for backend in {id(order.backend): order.backend for order in waiting}.values():
        together = [order for order in waiting if order.backend is backend]
        with jobs.execution_mode(backend, sum(len(order.jobs) for order in together)) as mode:
            for order in together:
                with order.ledger.held():
                    jobs.send(order.ledger, account, mode)


def collect(folder: Path, account: Account, *, wait: bool = False) -> Ledger:
    """Download what has finished; with `wait`, go on until no job is queued or running.

    A folder whose jobs are all fetched needs no account. It is not locked between two looks, so
    `status` and `cancel` work while this waits. `errors.advice(ledger)` tells of jobs that were lost.
    """
    pause, failures, told = POLL_SECONDS[0], 0, ""
    while True:
        try:
            with Ledger.open(folder) as ledger:
                results.forget_damaged(ledger)
                if not ledger.all_fetched:
                    jobs.refresh(ledger, account)
                    results.download(ledger, account)
        except TransientError:
            failures += 1
            if not wait or failures > PATIENCE:
                raise
        else:
            failures = 0
            if not (wait and ledger.numbered(*UNDER_WAY)):
                return ledger
            if told != ledger.tally():
                hint = "" if told else f" Ctrl-C stops only the waiting. To go on: {ledger.next_step}"
                print(f"Waiting for {ledger.backend}: {ledger.tally()}.{hint}", file=sys.stderr)
                told = ledger.tally()
        time.sleep(pause)
        pause = min(1.5 * pause, POLL_SECONDS[1])


def fetched_bits(ledger: Ledger) -> list[NDArray[np.bool_]]:
    """For each circuit, the shots that have been fetched: (shots, clbits), with clbit i in column i."""
    parts = [[np.zeros((0, circuit.num_clbits), dtype=np.bool_)] for circuit in ledger.circuits]
    for number, _ in ledger.numbered(State.FETCHED):
        bits = ledger.read_bits(number)
        if bits is None:
            raise RunError(f"the bits of job {number} in {ledger.folder} are damaged; fetch them again")
        for index, table in bits.items():
            parts[index].append(table)
    return [np.concatenate(tables) for tables in parts]
