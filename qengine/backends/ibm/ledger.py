"""What a folder knows of its jobs. All of it lies in the subfolder `ibm`, and needs no account to read."""

from __future__ import annotations

import gzip
import hashlib
import io
import json
import secrets
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, qpy

from qengine.backends.assignment import Assignment
from qengine.backends.ibm.limits import JobSize, job_seconds, sized
from qengine.devices.device import Device
from qengine.devices.lanes import with_shared_registers
from qengine.errors import InputError, RunError
from qengine.files import write_atomically
from qengine.storage import manifest
from qengine.storage.folder import Folder, sole_writer
from qengine.storage.manifest import Json
from qengine.storage.settings import Settings

# One job, and what has become of it.


#: What the tag of a request begins with.
REQUEST = "qr-"


class State(StrEnum):
    UNSENT = "not sent"
    #: A request may have left, and IBM's answer was not seen.
    UNCONFIRMED = "unconfirmed"
    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FETCHED = "fetched"
    FAILED = "failed"
    TIMED_OUT = "timed out"
    CANCELLED = "cancelled"
    MISSING = "missing"
    #: It ended well, but its result is empty or cannot be read. For the rest of a short result, too.
    NO_RESULT = "no result"
    #: It was too large, and smaller jobs have taken its place.
    SPLIT = "split"
    #: One that this release does not know. IBM's word for it is the job's `reason`.
    UNKNOWN = "unknown"


TO_SEND = (State.UNSENT, State.UNCONFIRMED)
UNDER_WAY = (State.QUEUED, State.RUNNING, State.UNKNOWN)
LOST = (State.FAILED, State.TIMED_OUT, State.CANCELLED, State.MISSING, State.NO_RESULT)


@dataclass
class Job(JobSize):
    """Its circuits are counted in `Ledger.circuits`."""

    state: State = State.UNSENT
    id: str | None = None
    batch: str | None = None
    #: IBM's words on a failure or a cancellation.
    reason: str | None = None
    used_seconds: float | None = None
    #: Copies made by a repeated request, by id, with the state in which each was left.
    duplicates: dict[str, str] = field(default_factory=dict)
    #: The ids of failed attempts that the user has asked to repeat.
    earlier: list[str] = field(default_factory=list)
    #: A random tag for each attempt, the present one last. A copy of the folder draws other ones for the
    #: jobs that it adds, and so never takes this folder's for its own. Format 1 has none.
    requests: list[str] = field(default_factory=list)
    #: The QPU time that the earlier attempts used.
    earlier_seconds: float = 0.0
    #: The executions that came back, if they were fewer than `shots`.
    arrived: int | None = None
    #: The number of the job whose short result this one completes, or of which it is a part.
    completes: int | None = None
    #: The feed-forward wait in IBM's schedule of the job.
    wait_ns: float | None = None
    #: Why the calibration of its time is still to be fetched.
    uncalibrated: str | None = None

    @property
    def shown_state(self) -> str:
        return f"in the state {self.reason}" if self.state == State.UNKNOWN else self.state

    def reopen(self) -> None:
        """Make it a job that is still to be sent."""
        self.earlier += [name for name in (self.id, *self.duplicates) if name]
        self.earlier_seconds += self.used_seconds or 0.0
        self.requests.append(REQUEST + secrets.token_hex(8))
        self.state, self.duplicates = State.UNSENT, {}
        self.id = self.batch = self.reason = self.used_seconds = None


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
        """A folder's own, those of the points of a sweep of format 1, or that of a folder around it."""
        inner = [cls.read(path.parents[1]) for path in sorted(folder.glob(f"*/{SUBFOLDER}/jobs.json"))]
        if inner and Folder(folder, "sweep").started:
            return inner
        home = folder
        while not cls.find(home) and (Folder(home).started or Folder(home, "sweep").started):
            home = home.absolute().parent
        return [cls.find(home) or cls.read(folder)]

    @property
    def settings(self) -> Settings:
        return Settings.from_dict(self.about["settings"])

    @property
    def seats(self) -> Assignment:
        seats: Assignment = self.about.get("seats", [[n] for n in range(len(self.about["shot_seconds"]))])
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
        return all(job.state in (State.FETCHED, State.SPLIT) for job in self.jobs)

    def sized(self, circuits: list[int], executions: int) -> Job:
        """A job of these circuits, with its estimate."""
        seconds = sum(self.about["shot_seconds"][circuit] for circuit in circuits)
        return Job(**asdict(sized(circuits, executions, seconds, job_seconds(self.device(0)))))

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
            self.circuits = qpy.load(io.BytesIO(content))
        assert self._circuits is not None
        return self._circuits

    @circuits.setter
    def circuits(self, circuits: list[QuantumCircuit]) -> None:
        # Format 2 has a register for each lane, of which a job holds far fewer.
        self._circuits = list(map(with_shared_registers, circuits))


def tally(ledgers: Iterable[Ledger]) -> str:
    """Such as "2 jobs queued, 1 job done"."""
    counts = Counter(job.shown_state for ledger in ledgers for job in ledger.jobs)
    return ", ".join(f"{count} job{'s' * (count > 1)} {state}" for state, count in counts.items())


# What came back of each job, beside the ledger: its bits, its schedule and the day's calibration.


#: For each circuit of a job, an array (executions, clbits): the bits of lane 0 in order, then of lane 1, …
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
