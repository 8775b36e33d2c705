"""What a folder knows of its jobs. All of it lies in the subfolder `ibm`, and needs no account to read."""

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

from qengine.backends.ibm.job import Job, State
from qengine.backends.seating import Seating
from qengine.devices.device import Device
from qengine.errors import InputError, RunError
from qengine.files import write_atomically
from qengine.storage import manifest
from qengine.storage.folder import Folder
from qengine.storage.lock import sole_writer
from qengine.storage.manifest import Json
from qengine.storage.settings import Settings

SUBFOLDER = "ibm"
LOCK_SECONDS = 30.0
REBUILD = "Rebuild the run in a new folder with: qengine fetch DIR --job ID"


class ChangedError(RunError):
    """Another command has written to the ledger since this one read it."""


@dataclass
class Ledger:
    """The jobs of one folder. It is a draft in memory until `save`."""

    folder: Path
    backend: str
    #: `client.fingerprint` of the instance.
    instance: str
    #: Whatever the owner needs to make sense of the bits, as JSON. It also travels with each job.
    about: Json
    jobs: list[Job] = field(default_factory=list)
    #: Random, so that two folders with the same settings are two experiments.
    tag: str = field(default_factory=lambda: f"qe-{secrets.token_hex(7)}")
    circuits_sha256: str | None = None
    wanted: int | None = None
    _locked: bool = field(default=False, repr=False)
    _devices: dict[str, Device] = field(default_factory=dict, repr=False)
    _circuits: list[QuantumCircuit] | None = field(default=None, repr=False)
    _on_disk: Json | None = field(default=None, repr=False)

    @classmethod
    def find(cls, folder: Path) -> Ledger | None:
        path = folder / SUBFOLDER / "jobs.json"
        if not path.is_file():
            return None
        try:
            ledger = cls.from_dict(folder, manifest.read_manifest(path))
        except manifest.DamagedError as damage:
            raise InputError(f"{damage}. {REBUILD}") from None
        ledger._on_disk = ledger.to_dict()
        return ledger

    @classmethod
    def read(cls, folder: Path) -> Ledger:
        if ledger := cls.find(folder):
            return ledger
        raise InputError(
            f"{folder} holds no IBM jobs. Give the --out folder of a submit command, or rebuild one "
            "with: qengine fetch DIR --job ID"
        )

    @classmethod
    def all_for(cls, folder: Path) -> list[Ledger]:
        """A folder's own, those of the points of a sweep of format 1, or that of the folder around it."""
        inner = [cls.read(path.parents[1]) for path in sorted(folder.glob(f"*/{SUBFOLDER}/jobs.json"))]
        if inner and Folder(folder, "sweep").started:
            return inner
        around = (
            None if cls.find(folder) or not Folder(folder).started else cls.find(folder.absolute().parent)
        )
        return [around or cls.read(folder)]

    @property
    def settings(self) -> Settings:
        return Settings.from_dict(self.about["settings"])

    @property
    def seats(self) -> Seating:
        seats: Seating = self.about.get("seats", [[n] for n in range(len(self.about["shot_seconds"]))])
        return seats

    def device(self, task: int) -> Device:
        """The qubits that a task runs on, as they were calibrated at the first submission."""
        key = str(task) if str(task) in self.about.get("other_devices", {}) else ""
        if key not in self._devices:
            self._devices[key] = Device.from_dict(
                self.about["other_devices"][key] if key else self.about["device"]
            )
        return self._devices[key]

    @property
    def home(self) -> Path:
        """The folder of the whole experiment. In format 1, each point of a sweep has a ledger."""
        return self.folder.parent if (self.folder.parent / "sweep.json").exists() else self.folder

    @property
    def command(self) -> str:
        """The command that a user repeats to send these jobs again."""
        return str(
            self.about["settings"].get("experiment", "submit" if self.home == self.folder else "sweep")
        )

    @property
    def next_step(self) -> str:
        return f"qengine fetch {self.home}"

    @classmethod
    def from_dict(cls, folder: Path, stored: Json) -> Ledger:
        jobs = [Job(**job | {"state": State(job["state"])}) for job in stored["jobs"]]
        return cls(folder, jobs=jobs, **{key: value for key, value in stored.items() if key != "jobs"})

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator[Ledger]:
        """The ledger as it is on disk now, locked."""
        with cls.read(folder)._lock():
            ledger = cls.read(folder)
            with ledger._holding():
                yield ledger

    @contextmanager
    def held(self) -> Iterator[None]:
        """Lock the folder, provided that no other command has written since this ledger was read."""
        with self._lock(), self._holding():
            current = self.find(self.folder)
            if (current and current._on_disk) != self._on_disk:
                raise ChangedError(f"another command has just changed {self.folder}. Run this one again")
            yield

    @contextmanager
    def _holding(self) -> Iterator[None]:
        self._locked = True
        try:
            yield
        finally:
            self._locked = False

    def _lock(self) -> AbstractContextManager[None]:
        busy = RunError(f"another command is using {self.folder}. Try again when it has ended")
        return sole_writer(self.folder / SUBFOLDER, patience=LOCK_SECONDS, busy=busy)

    def path(self, name: str) -> Path:
        return self.folder / SUBFOLDER / name

    def job_tag(self, number: int) -> str:
        return f"{self.tag}-{number}"

    def numbered(self, *states: State) -> list[tuple[int, Job]]:
        """The jobs in these states, or all, with their numbers, which count from 1."""
        return [(n, job) for n, job in enumerate(self.jobs, 1) if not states or job.state in states]

    @property
    def executions(self) -> int:
        """Those that are planned for each circuit."""
        return sum(job.shots for job in self.jobs if 0 in job.circuits and job.completes is None)

    @property
    def shots(self) -> int:
        """Those that were asked of the first task. The last execution may give a few more."""
        return self.wanted or self.executions

    @property
    def all_fetched(self) -> bool:
        return all(job.state == State.FETCHED for job in self.jobs)

    def to_dict(self) -> Json:
        head = {
            key: getattr(self, key)
            for key in ("tag", "backend", "instance", "circuits_sha256", "wanted", "about")
        }
        return head | {"jobs": [asdict(job) for job in self.jobs]}

    def save(self) -> None:
        """Without the lock, it takes that for the write alone: a slow request then holds nobody up."""
        if self.to_dict() == self._on_disk:
            return
        with nullcontext() if self._locked else self.held():
            if self._on_disk is None:
                buffer = io.BytesIO()
                qpy.dump(self.circuits, buffer)
                write_atomically(self.path("circuits.qpy"), buffer.getvalue())
                self.circuits_sha256 = hashlib.sha256(buffer.getvalue()).hexdigest()
            manifest.write_manifest(self.path("jobs.json"), content := self.to_dict())
            self._on_disk = content

    @property
    def circuits(self) -> list[QuantumCircuit]:
        """The circuits as they are submitted, on the backend's own qubits."""
        if self._circuits is None:
            path = self.path("circuits.qpy")
            content = path.read_bytes() if path.is_file() else b""
            if hashlib.sha256(content).hexdigest() != self.circuits_sha256:
                raise InputError(f"{path} is missing, truncated or altered. {REBUILD}")
            self._circuits = qpy.load(io.BytesIO(content))
        return self._circuits

    @circuits.setter
    def circuits(self, circuits: list[QuantumCircuit]) -> None:
        self._circuits = circuits


def tally(ledgers: Iterable[Ledger]) -> str:
    """Such as "2 jobs queued, 1 job done"."""
    counts = Counter(job.shown_state for ledger in ledgers for job in ledger.jobs)
    return ", ".join(f"{count} job{'s' * (count > 1)} {state}" for state, count in counts.items())
