"""What a folder knows of its jobs. All of it lies in the subfolder `ibm`, and needs no account to read."""

from __future__ import annotations

import hashlib
import io
import secrets
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qengine.backends.ibm.limits import JobSize
from qengine.devices.device import Device
from qengine.errors import InputError, RunError
from qengine.files import write_atomically
from qengine.storage import manifest
from qengine.storage.folder import Folder
from qengine.storage.lock import sole_writer
from qengine.storage.manifest import Json
from qengine.storage.settings import Settings

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

SUBFOLDER = "ibm"
LOCK_SECONDS = 30.0
REBUILD = "Rebuild the run in a new folder with: qengine fetch DIR --job ID"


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


TO_SEND = (State.UNSENT, State.UNCONFIRMED)
UNDER_WAY = (State.QUEUED, State.RUNNING)
LOST = (State.FAILED, State.TIMED_OUT, State.CANCELLED, State.MISSING)


@dataclass
class Job(JobSize):
    """A job, and what has become of it. Its circuits are counted in `Ledger.circuits`."""

    state: State = State.UNSENT
    id: str | None = None
    batch: str | None = None
    #: IBM's words on a failure.
    reason: str | None = None
    used_seconds: float | None = None
    #: Copies made by a repeated request, by id, with the state in which each was left.
    duplicates: dict[str, str] = field(default_factory=dict)
    #: The ids of failed attempts that the user has asked to repeat.
    earlier: list[str] = field(default_factory=list)

    def reopen(self) -> None:
        """Make a lost job one that is still to be sent."""
        self.earlier += [name for name in (self.id, *self.duplicates) if name]
        self.state, self.duplicates = State.UNSENT, {}
        self.id = self.batch = self.reason = self.used_seconds = None


@dataclass
class Ledger:
    """The jobs of one folder. It is a draft in memory until `save`, which needs `held` or `open`."""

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

    def device(self, circuit: int) -> Device:
        """The qubits that a circuit runs on, as they were calibrated at the first submission."""
        return Device.from_dict(self.about.get("other_devices", {}).get(str(circuit), self.about["device"]))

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
            yield cls.read(folder)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Lock the folder, provided that no other command has written since this ledger was read."""
        with self._lock():
            current = self.find(self.folder)
            if (current and current._on_disk) != self._on_disk:
                raise RunError(f"another command has just changed {self.folder}. Run this one again")
            yield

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

    def shots(self, *states: State, circuit: int = 0) -> int:
        """The shots of a circuit in the jobs that are in these states, or in all."""
        return sum(job.shots for _, job in self.numbered(*states) if circuit in job.circuits)

    @property
    def all_fetched(self) -> bool:
        """Then there is nothing left to ask IBM."""
        return all(job.state == State.FETCHED for job in self.jobs)

    def to_dict(self) -> Json:
        head = {key: getattr(self, key) for key in ("tag", "backend", "instance", "circuits_sha256", "about")}
        return head | {"jobs": [asdict(job) for job in self.jobs]}

    def save(self) -> None:
        if self._on_disk is None:
            from qiskit import qpy

            buffer = io.BytesIO()
            qpy.dump(self.circuits, buffer)
            write_atomically(self.path("circuits.qpy"), buffer.getvalue())
            self.circuits_sha256 = hashlib.sha256(buffer.getvalue()).hexdigest()
        content = self.to_dict()
        if content != self._on_disk:
            manifest.write_manifest(self.path("jobs.json"), content)
            self._on_disk = content

    @property
    def circuits(self) -> list[QuantumCircuit]:
        """The circuits as they are submitted, on the backend's own qubits."""
        if self._circuits is None:
            from qiskit import qpy

            path = self.path("circuits.qpy")
            content = path.read_bytes() if path.is_file() else b""
            if hashlib.sha256(content).hexdigest() != self.circuits_sha256:
                raise InputError(f"{path} is missing, truncated or altered. {REBUILD}")
            self._circuits = qpy.load(io.BytesIO(content))
        return self._circuits

    @circuits.setter
    def circuits(self, circuits: list[QuantumCircuit]) -> None:
        self._circuits = circuits

    def write_bits(self, number: int, bits: dict[int, NDArray[np.bool_]]) -> None:
        """Store, for each circuit of a job, an array (shots, clbits) that has clbit i in column i."""
        arrays: Json = {}
        for circuit, table in bits.items():
            arrays[f"circuit{circuit}"] = np.packbits(table, axis=1, bitorder="little")
            arrays[f"clbits{circuit}"] = table.shape[1]
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        write_atomically(self.path(f"job{number}.bits.npz"), buffer.getvalue())

    def read_bits(self, number: int) -> dict[int, NDArray[np.bool_]] | None:
        """What `write_bits` stored, or None if the file is absent or fails its checksum."""
        try:
            with np.load(io.BytesIO(self.path(f"job{number}.bits.npz").read_bytes())) as stored:
                return {
                    circuit: np.unpackbits(
                        stored[f"circuit{circuit}"],
                        axis=1,
                        count=int(stored[f"clbits{circuit}"]),
                        bitorder="little",
                    ).view(np.bool_)
                    for circuit in self.jobs[number - 1].circuits
                }
        except (FileNotFoundError, EOFError, ValueError, KeyError, zipfile.BadZipFile, zlib.error):
            return None


def tally(ledgers: Iterable[Ledger]) -> str:
    """Such as "2 jobs queued, 1 job done"."""
    counts = Counter(job.state for ledger in ledgers for job in ledger.jobs)
    return ", ".join(f"{count} job{'s' * (count > 1)} {state}" for state, count in counts.items())
