"""The ledger: a folder's list of its IBM jobs, which can be read without an account."""

from __future__ import annotations

import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

from qengine import advice
from qengine.backends.assignment import Assignment
from qengine.backends.base import Task
from qengine.backends.ibm.job import SUPERSEDED, Job, State
from qengine.backends.ibm.packing import billed_seconds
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
HOW_TO_REBUILD = f"Rebuild the run in a new folder with: {advice.command('fetch', 'DIR', job='ID')}"

_JOBS_FILE = "jobs.json"


class ChangedError(RunError):
    """Another command has written to the ledger since this command read it."""


class Shape(NamedTuple):
    """What decides whether IBM can run a circuit."""

    #: The name of its lane group, which in a study is that of its part.
    part: str
    #: The number of its lanes.
    lanes: int
    #: The cycles of the longest run in that part, as they were first planned.
    cycles: int
    #: Whether it only repeats a cycle. If not, its task builds it, as that of the energy readings does.
    repeats: bool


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
    #: Format 5 adds the "shapes" and "loads" of the circuits, and the chip's "longest_delay_us".
    #: It is replaced as a whole and never changed in place, so that `save` sees a change.
    about: Json
    #: The jobs, in the order of their numbers.
    jobs: list[Job] = field(default_factory=list)
    #: The tag on all its jobs. It is random, so two folders with equal settings are two experiments.
    tag: str = field(default_factory=lambda: f"qe-{secrets.token_hex(7)}")
    #: The checksum of the one file that holds all circuits, up to format 4.
    circuits_sha256: str | None = None
    #: The shots that were requested for task 0. Format 1 does not store them.
    wanted: int | None = None
    #: What later commands keep to. Each key may be absent: the "budget", the "excess" over it that a retry
    #: was allowed, a "delay_us" or "pilot" that the user has changed, the "rates" that the bills have shown,
    #: and whether jobs are "held_back".
    terms: Json = field(default_factory=dict)
    #: The experiment's tasks, from which a circuit is built when it is first needed. They are not stored.
    tasks: Sequence[Task] = field(default=(), repr=False, compare=False)
    #: The contents of files that `save` is still to write beside the ledger, by their names.
    new_files: dict[str, bytes] = field(default_factory=dict, repr=False)
    #: What other modules have worked out from the parts of this ledger that never change.
    derived: Json = field(default_factory=dict, repr=False, compare=False)
    _locked: bool = field(default=False, repr=False)
    _devices: dict[str, Device] = field(default_factory=dict, repr=False)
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
                f"with: {advice.command('fetch', 'DIR', job='ID')}"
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
            "terms": dict(self.terms),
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

    @property
    def shapes(self) -> list[Shape]:
        """The shape of each circuit. An older format has none until its next submission."""
        return [Shape(*shape) for shape in self.about.get("shapes", ())]

    @property
    def shortened(self) -> dict[str, int]:
        """The cycles of each part whose shots had to be made shorter than planned, by its name."""
        return dict(self.about["settings"].get("shortened", {}))

    @property
    def budget(self) -> float | None:
        """The QPU time that the folder may use, or None if it has no budget. Only a study has one."""
        if "budget" in self.terms:
            return float(self.terms["budget"])
        if self.about["settings"].get("experiment") == "study":
            # Format 4 did not store the budget, which the planned jobs had filled.
            return float(billed_seconds(job for job in self.jobs if job.completes is None))
        return None

    @property
    def in_trial(self) -> bool:
        """Whether the folder has a trial, and no other job yet."""
        return bool(self.jobs) and all(job.trial for job in self.jobs)

    def lanes_of(self, job: Job, circuit: int) -> list[int]:
        """Return the lanes that a job runs of one of its circuits."""
        return job.lanes or list(range(len(self.layout[circuit])))

    def delay_of(self, job: Job) -> float:
        """Return a job's delay between shots, in microseconds."""
        return self.device(0).calibration.rep_delay_us if job.delay_us is None else job.delay_us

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
    def fetch_command(self) -> str:
        """The command line that downloads the results."""
        return advice.command("fetch", self.experiment_folder)

    def resume_command(self, *, retry: bool = False) -> str:
        """Return the command line that sends the jobs that IBM lacks, and with `retry` also the lost ones."""
        return advice.command("resume", self.experiment_folder, retry=retry)

    def study_command(self, budget: int | None = None) -> str:
        """Return the command line that takes the folder's study to its budget, or to another, in seconds."""
        return advice.command("submit study", device=self.backend, budget=budget, out=self.folder)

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

    def holding_shots(self) -> list[tuple[int, Job]]:
        """Return the numbered jobs, but no replaced one that none completes. Its shots are free again."""
        completed = {job.completes for job in self.jobs}
        return [(n, job) for n, job in self.numbered() if job.state not in SUPERSEDED or n in completed]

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
        return all(job.state in (State.FETCHED, *SUPERSEDED) for job in self.jobs)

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

    @contextmanager
    def reread(self) -> Iterator[None]:
        """Return a context like `locked`, which first takes over what other commands have written."""
        with self._file_lock(), self._marked_as_locked():
            current = self.read(self.folder)
            self.about = current.about
            self.jobs = current.jobs
            self.wanted = current.wanted
            self.terms = current.terms
            self._on_disk = current._on_disk
            yield

    def save(self) -> None:
        """Write the new files, and then the ledger if it has changed.

        A ledger that is not locked is locked for the write alone, so a slow request blocks no other command.
        """
        content = self.to_dict()
        if content == self._on_disk and not self.new_files:
            return
        with nullcontext() if self._locked else self.locked():
            for name in list(self.new_files):
                write_atomically(self.path(name), self.new_files.pop(name))
            if content != self._on_disk:
                manifest.write_manifest(self.path(_JOBS_FILE), content)
                self._on_disk = content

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
