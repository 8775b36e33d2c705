"""The ledger: a folder's list of its IBM jobs and their circuits, which can be read without an account."""

from __future__ import annotations

import hashlib
import io
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict, dataclass, field
from pathlib import Path

from qiskit import QuantumCircuit, qpy

from qengine.backends.assignment import Assignment
from qengine.backends.ibm.billing import loading_seconds
from qengine.backends.ibm.job import Job, State
from qengine.backends.ibm.packing import job_size
from qengine.devices.chip_circuit import with_shared_registers
from qengine.devices.device import Device
from qengine.display import plural
from qengine.errors import InputError, RunError
from qengine.files import write_atomically
from qengine.storage import manifest
from qengine.storage.folder import Folder
from qengine.storage.lock import sole_writer
from qengine.storage.manifest import Json
from qengine.storage.settings import Settings

#: The part of an experiment's folder that holds the ledger and the raw results.
SUBFOLDER = "ibm"
#: How long a command waits for another command to release the ledger.
LOCK_SECONDS = 30.0
#: The advice for a ledger that is lost or damaged.
HOW_TO_REBUILD = "Rebuild the run in a new folder with: qengine fetch DIR --job ID"

_JOBS_FILE = "jobs.json"
_CIRCUITS_FILE = "circuits.qpy"


class ChangedError(RunError):
    """Another command has written to the ledger since this command read it."""


@dataclass
class Ledger:
    """The jobs of one folder. Changes stay in memory until `save`.

    Jobs have *numbers*, which count from 1. Circuits, tasks and lanes have indices, which count from 0.
    """

    #: The experiment's folder.
    folder: Path
    #: The name of the IBM backend.
    backend: str
    #: The `client.fingerprint` of the instance that holds the jobs.
    instance: str
    #: What is needed to interpret the bits, as JSON. Each job carries a copy. The keys are "settings",
    #: "device" (of task 0), "other_devices" (of tasks on other qubits), "seats" (see `layout`),
    #: "shot_seconds" (the time of one execution of each circuit), "dt_ns" and "rep_delay" (in seconds).
    about: Json
    #: The jobs, in the order of their numbers.
    jobs: list[Job] = field(default_factory=list)
    #: The tag on all its jobs. It is random, so two folders with equal settings are two experiments.
    tag: str = field(default_factory=lambda: f"qe-{secrets.token_hex(7)}")
    #: The checksum of the file of circuits.
    circuits_sha256: str | None = None
    #: The shots that were requested for task 0. Format 1 does not store them.
    wanted: int | None = None
    _locked: bool = field(default=False, repr=False)
    _devices: dict[str, Device] = field(default_factory=dict, repr=False)
    _circuits: list[QuantumCircuit] | None = field(default=None, repr=False)
    _on_disk: Json | None = field(default=None, repr=False)

    @classmethod
    def find(cls, folder: Path) -> Ledger | None:
        """Return the ledger of a folder, or None if it has none. A damaged ledger is an `InputError`."""
        path = folder / SUBFOLDER / _JOBS_FILE
        if not path.is_file():
            return None
        try:
            ledger = cls.from_dict(folder, manifest.read_manifest(path))
        except manifest.DamagedError as damage:
            raise InputError(f"{damage}. {HOW_TO_REBUILD}") from None
        ledger._on_disk = ledger.to_dict()
        return ledger

    @classmethod
    def read(cls, folder: Path) -> Ledger:
        """Return the ledger of a folder. A folder without one is an `InputError`."""
        ledger = cls.find(folder)
        if ledger is None:
            raise InputError(
                f"{folder} holds no IBM jobs. Give the --out folder of a submit command, or rebuild one "
                "with: qengine fetch DIR --job ID"
            )
        return ledger

    @classmethod
    def all_for(cls, folder: Path) -> list[Ledger]:
        """Return the ledgers that hold the jobs of a folder.

        That is usually the folder's own ledger. A part of an experiment, such as a point of a sweep, has the
        ledger of a folder around it. A sweep of format 1 has a ledger for each point.
        """
        point_files = sorted(folder.glob(f"*/{SUBFOLDER}/{_JOBS_FILE}"))
        point_ledgers = [cls.read(path.parents[1]) for path in point_files]
        if point_ledgers and Folder(folder, "sweep").started:
            return point_ledgers
        outer = folder
        while not cls.find(outer) and (Folder(outer).started or Folder(outer, "sweep").started):
            outer = outer.absolute().parent
        return [cls.find(outer) or cls.read(folder)]

    @classmethod
    def from_dict(cls, folder: Path, stored: Json) -> Ledger:
        """Return the ledger that `to_dict` described, as the ledger of `folder`."""
        jobs = [Job(**job | {"state": State(job["state"])}) for job in stored["jobs"]]
        other_fields = {key: value for key, value in stored.items() if key != "jobs"}
        return cls(folder, jobs=jobs, **other_fields)

    def to_dict(self) -> Json:
        """Return the content of the file jobs.json."""
        return {
            "tag": self.tag,
            "backend": self.backend,
            "instance": self.instance,
            "circuits_sha256": self.circuits_sha256,
            "wanted": self.wanted,
            "about": self.about,
            "jobs": [asdict(job) for job in self.jobs],
        }

    @property
    def settings(self) -> Settings:
        """The settings of the experiment."""
        return Settings.from_dict(self.about["settings"])

    @property
    def layout(self) -> Assignment:
        """The index of the task that runs on each lane of each circuit, as `layout[circuit][lane]`."""
        if "seats" in self.about:
            stored: Assignment = self.about["seats"]
            return stored
        # Format 1 has no lanes, and one circuit for each task.
        return [[task] for task in range(len(self.about["shot_seconds"]))]

    def device(self, task: int) -> Device:
        """Return the qubits that a task runs on, as they were calibrated at the first submission."""
        other_devices = self.about.get("other_devices", {})
        key = str(task) if str(task) in other_devices else "0"
        if key not in self._devices:
            self._devices[key] = Device.from_dict(other_devices.get(key, self.about["device"]))
        return self._devices[key]

    def circuit_device(self, circuit: int) -> Device:
        """Return the qubits that a circuit runs on. The tasks on its lanes share one device."""
        return self.device(self.layout[circuit][0])

    @property
    def experiment_folder(self) -> Path:
        """The folder of the whole experiment. It differs from `folder` for a point of a sweep of format 1."""
        if (self.folder.parent / "sweep.json").exists():
            return self.folder.parent
        return self.folder

    @property
    def command(self) -> str:
        """The name of the command that the user repeats to send these jobs again."""
        default = "submit" if self.experiment_folder == self.folder else "sweep"
        return str(self.about["settings"].get("experiment", default))

    @property
    def fetch_command(self) -> str:
        """The command line that downloads the results."""
        return f"qengine fetch {self.experiment_folder}"

    def path(self, name: str) -> Path:
        """Return the path of a file beside the ledger."""
        return self.folder / SUBFOLDER / name

    def job(self, number: int) -> Job:
        """Return the job with this number."""
        return self.jobs[number - 1]

    def job_tag(self, number: int) -> str:
        """Return the tag by which the job with this number is found at IBM."""
        return f"{self.tag}-{number}"

    def numbered(self, *states: State) -> list[tuple[int, Job]]:
        """Return the number and the job for each job in one of these states, or with no state, for all."""
        return [(number, job) for number, job in enumerate(self.jobs, 1) if not states or job.state in states]

    @property
    def executions(self) -> int:
        """The number of executions that the jobs give circuit 0. Replacement jobs add none."""
        return sum(job.shots for job in self.jobs if 0 in job.circuits and job.completes is None)

    @property
    def shots(self) -> int:
        """The shots that were requested for task 0. On lanes, the last execution may give a few more."""
        return self.wanted or self.executions

    @property
    def all_fetched(self) -> bool:
        """Whether the folder holds the result of every job."""
        return all(job.state in (State.FETCHED, State.SPLIT) for job in self.jobs)

    def new_job(self, circuits: list[int], executions: int) -> Job:
        """Return a job that runs each of these circuits so many times. It is not added to the ledger."""
        execution_seconds = sum(self.about["shot_seconds"][circuit] for circuit in circuits)
        size = job_size(circuits, executions, execution_seconds, loading_seconds(self.device(0)))
        return Job(**asdict(size))

    @property
    def circuits(self) -> list[QuantumCircuit]:
        """The circuits as they are submitted, on the backend's physical qubits."""
        if self._circuits is None:
            path = self.path(_CIRCUITS_FILE)
            content = path.read_bytes() if path.is_file() else b""
            if hashlib.sha256(content).hexdigest() != self.circuits_sha256:
                raise InputError(f"{path} is missing, truncated or altered. {HOW_TO_REBUILD}")
            self.circuits = qpy.load(io.BytesIO(content))
        assert self._circuits is not None
        return self._circuits

    @circuits.setter
    def circuits(self, circuits: list[QuantumCircuit]) -> None:
        # Format 2 has a register for each lane. Each register costs a broadcast, so they are merged.
        self._circuits = [with_shared_registers(circuit) for circuit in circuits]

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator[Ledger]:
        """Return a context that locks a folder's ledger, and gives it as it is on disk."""
        with cls.read(folder)._file_lock():
            ledger = cls.read(folder)  # again, since it may have changed while we waited for the lock
            with ledger._marked_as_locked():
                yield ledger

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Return a context in which no other command can write to this ledger.

        Raises:
            ChangedError: Another command has written since this ledger was read.
        """
        with self._file_lock(), self._marked_as_locked():
            current = self.find(self.folder)
            content_on_disk = current._on_disk if current else None
            if content_on_disk != self._on_disk:
                raise ChangedError(f"another command has just changed {self.folder}. Run this command again")
            yield

    def save(self) -> None:
        """Write the ledger if it has changed, and the first time its circuits too.

        A ledger that is not locked is locked for the write alone, so a slow request blocks no other command.
        """
        if self.to_dict() == self._on_disk:
            return
        with nullcontext() if self._locked else self.locked():
            if self._on_disk is None:
                self._save_circuits()
            content = self.to_dict()
            manifest.write_manifest(self.path(_JOBS_FILE), content)
            self._on_disk = content

    def _save_circuits(self) -> None:
        buffer = io.BytesIO()
        qpy.dump(self.circuits, buffer)
        write_atomically(self.path(_CIRCUITS_FILE), buffer.getvalue())
        self.circuits_sha256 = hashlib.sha256(buffer.getvalue()).hexdigest()

    @contextmanager
    def _marked_as_locked(self) -> Iterator[None]:
        self._locked = True
        try:
            yield
        finally:
            self._locked = False

    def _file_lock(self) -> AbstractContextManager[None]:
        busy = RunError(f"another command is using {self.folder}. Try again when it has ended")
        return sole_writer(self.folder / SUBFOLDER, patience=LOCK_SECONDS, busy=busy)


def state_summary(ledgers: Iterable[Ledger]) -> str:
    """Return the number of jobs in each state, such as "2 jobs queued, 1 job done"."""
    counts = Counter(job.shown_state for ledger in ledgers for job in ledger.jobs)
    return ", ".join(f"{plural(count, 'job')} {state}" for state, count in counts.items())
