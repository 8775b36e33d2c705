"""The folder of an experiment, or of one of its circuits. docs/formats.md describes it.

A batch file's name holds its range of shots and its checksum, so a batch is stored by one atomic
rename, and no index can fall out of step with the files.
"""

from __future__ import annotations

import bisect
import errno
import hashlib
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from qengine.checks import Analysis
from qengine.devices.device import Device
from qengine.errors import InputError
from qengine.files import (
    PathLike,
    as_path,
    clear_partial_files,
    holds_any,
    holds_files,
    make_folder,
    write_atomically,
)
from qengine.storage import manifest
from qengine.storage.batch import Batch, Stretch, checksum
from qengine.storage.manifest import Json
from qengine.storage.settings import Settings

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


# What a backend knows of a task's shots beside their bits. The folder keeps it with them.


@dataclass(frozen=True)
class History:
    #: What a reader of the results must know.
    notes: tuple[str, ...] = ()
    #: The jobs and lanes of the shots, in their order. There are none for a plain simulation.
    stretches: tuple[Stretch, ...] = ()
    #: The device as it was when each job ran.
    calibrations: Mapping[int, Device] = field(default_factory=dict)

    def stretch_of(self, shot: int) -> Stretch:
        place = bisect.bisect(self.stretches, shot, key=lambda stretch: stretch.first_shot)
        return self.stretches[place - 1] if place else Stretch()

    def to_dict(self) -> Json:
        """Entries of the manifest. Jobs that saw the same calibration share it."""
        shared: list[tuple[Device, list[int]]] = []
        for job, device in self.calibrations.items():
            if not shared or shared[-1][0] != device:
                shared.append((device, []))
            shared[-1][1].append(job)
        more = {
            "stretches": [asdict(stretch) | {"lanes": list(stretch.lanes)} for stretch in self.stretches],
            "calibrations": [{"jobs": jobs, "device": device.to_dict()} for device, jobs in shared],
        }
        return {"notes": list(self.notes)} | (more if self.stretches else {})

    @classmethod
    def from_dict(cls, stored: Json) -> History:
        stretches = (Stretch(**one | {"lanes": tuple(one["lanes"])}) for one in stored.get("stretches", ()))
        calibrations: dict[int, Device] = {}
        for one in stored.get("calibrations", ()):
            calibrations |= dict.fromkeys(one["jobs"], Device.from_dict(one["device"]))
        return cls(tuple(stored.get("notes", ())), tuple(stretches), calibrations)


#: A longer circuit is stored up to this cycle, since the rest only repeats.
MAX_STORED_CYCLES = 1000

# The manifest and its copy. Any other experiment uses the names of a run.
_NAMES = {
    "run": ("run.json", "records/run.backup"),
    "sweep": ("sweep.json", "sweep.backup"),
    "probe": ("probe.json", "probe.backup"),
    "study": ("study.json", "study.backup"),
}
_CIRCUIT = "circuit.qasm"
_BATCH_NAME = re.compile(r"(\d{12})-(\d{12})\.([0-9a-f]{16})\.np[yz]")


@dataclass(frozen=True)
class Contents:
    """What a scan of the batch files found."""

    sound: list[Batch]
    damaged: list[Path] = field(default_factory=list)
    #: Files whose names are not those of batches, such as a file manager's copies.
    stray: list[Path] = field(default_factory=list)

    def gaps(self, shots: int) -> list[range]:
        """The ranges of the first `shots` shots that no sound batch holds."""
        starts = [min(batch.first_shot, shots) for batch in self.sound] + [shots]
        ends = [0] + [batch.span.stop for batch in self.sound]
        return [range(end, start) for end, start in zip(ends, starts, strict=True) if end < start]


class Folder:
    """Building one reads what is there, and writes nothing. Writing needs `claimed`."""

    #: Known once the folder has `started`.
    settings: Settings

    def __init__(self, path: Path, experiment: str = "run") -> None:
        self.path, self._experiment = path, experiment
        self._names = _NAMES.get(experiment, _NAMES["run"])
        #: The manifest as it is stored. The checksums of the batches cover this spelling of the settings.
        self.stored: Json = {}
        self._faults: list[str] = []
        self._read()

    @classmethod
    def open(cls, path: PathLike) -> Folder:
        """The started folder of any experiment."""
        place = as_path("folder", path)
        for experiment in _NAMES:
            if (folder := cls(place, experiment)).started:
                return folder
        reason = "it has no run.json" if place.is_dir() else "there is no such folder"
        raise InputError(f"{place} is not the folder of a run, a probe or a sweep: {reason}")

    @property
    def started(self) -> bool:
        return bool(self.stored)

    @property
    def shots(self) -> int:
        """The number that was asked for."""
        return int(self.stored["shots"])

    @property
    def digest(self) -> str:
        """That of the settings, which the checksum of each batch covers."""
        return manifest.digest(self.stored["settings"])

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self.stored.get("notes", ()))

    @property
    def analysis(self) -> Analysis:
        analysis: Analysis = self.stored.get("analysis", {})
        return analysis

    def check_free(self, but: str = "") -> None:
        """A new experiment needs a folder that holds nothing `but` what its backend has put there."""
        if self.path.is_file():
            raise InputError(f"cannot use {self.path} as a folder: a file has that name")
        if not self.started and holds_files(self.path, but):
            raise InputError(
                f"{self.path} holds other files and no {self._experiment}; use a new or an empty folder"
            )

    def check_same(self, settings: Settings, shots: int, *, placed: bool = True) -> None:
        if self.started:
            self.settings.check_same(settings, (self.shots, shots), self.path, placed=placed)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Become the one writer."""
        with sole_writer(self.path):
            self._read()
            yield

    def begin(
        self, settings: Settings, shots: int, circuit: Callable[[int], QuantumCircuit] | None = None
    ) -> None:
        """Start, or go on with settings that have been checked. `circuit` builds so many cycles."""
        entries: Json = {"shots": shots}
        if not self.started:
            fresh = {"settings": settings.to_dict(), "notes": [], "analysis": {}, "stages": settings.stages}
            self.settings, entries = settings, fresh | entries | manifest.provenance()
        text = None
        if circuit and ("circuit" not in self.stored or self._circuit_fault()):
            from qiskit import qasm3

            cycles = min(settings.cycles, MAX_STORED_CYCLES)
            text = qasm3.dumps(circuit(cycles)).encode()
            entries["circuit"] = {"cycles": cycles, "sha256": hashlib.sha256(text).hexdigest()}
        self.update(**entries)
        if text is not None:
            _set_aside(self.path / _CIRCUIT)
            write_atomically(self.path / _CIRCUIT, text)

    def update(self, **entries: object) -> None:
        """Change entries of the manifest."""
        for fault in self._faults if (self.path / self._names[0]).exists() else ():
            warnings.warn(fault, stacklevel=2)
            _set_aside(self.path / self._names[0])
        if self._faults or self.stored | entries != self.stored or self._copy_fault():
            self.stored, self._faults = self.stored | entries, []
            (self.path / self._names[1]).parent.mkdir(parents=True, exist_ok=True)
            manifest.write_manifest(self.path / self._names[0], self.stored, self.path / self._names[1])

    def note_versions(self) -> None:
        """Before shots are added: keep the versions of the libraries, if they are not those last used."""
        later, now = self.stored.get("extended", []), manifest.provenance()
        before = (later[-1] if later else self.stored)["versions"]
        changed = {name: old for name, old in before.items() if now["versions"].get(name, old) != old}
        # Every release of qengine itself gives a seed the same records.
        if told := [f"{n} {old} is now {now['versions'][n]}" for n, old in changed.items() if n != "qengine"]:
            risk = " The new shots may not be those that the seed would have given." * (
                self.settings.seed is not None
            )
            warnings.warn(
                f"{self.path} was begun with other versions: {', '.join(told)}.{risk}", stacklevel=2
            )
        if changed:
            self.update(extended=[*later, now])

    def add(self, batch: Batch) -> Batch:
        file = batch.as_file(self.digest)
        write_atomically(path := self.path / "records" / file.name, *(piece.data for piece in file.content))
        return batch.holding(path)

    def scan(self, history: History | None = None) -> Contents:
        """Check every batch file against its checksum."""
        contents, covered, history = Contents([]), 0, history or History.from_dict(self.stored)
        for path in sorted((self.path / "records").glob("[!.]*.np[yz]")) if self.started else ():
            name = _BATCH_NAME.fullmatch(path.name)
            if name is None:
                contents.stray.append(path)
            elif not self._matches(path, int(name[1]), int(name[2]), name[3]):
                contents.damaged.append(path)
            elif int(name[1]) >= covered:  # a batch restored from a copy may overlap its replacement
                first, covered = int(name[1]), int(name[2])
                contents.sound.append(Batch(first, covered - first, path, stretch=history.stretch_of(first)))
        return contents

    def mended(self) -> Contents:
        """A scan that renames damaged batches, so that they are made again but not lost."""
        contents = self.scan()
        for path in contents.damaged:
            warnings.warn(f"{path} is truncated or altered, and is being replaced", stacklevel=2)
            _set_aside(path)
        return contents

    def faults(self, contents: Contents | None = None) -> list[str]:
        """In words, what is damaged or missing."""
        found = [*self._faults, *self._copy_fault(), *self._circuit_fault()]
        if contents is None:
            return found
        found += self.settings.class_faults()
        found += [f"{path} is a stray file, and was ignored." for path in contents.stray]
        found += [f"{path} is truncated or altered, and was left out." for path in contents.damaged]
        if gaps := contents.gaps(self.shots):
            remedy = " The same command finishes the run." if self.settings.seed is not None else ""
            found.append(
                f"{sum(map(len, gaps)):,} of the {self.shots:,} shots are missing from {self.path}, "
                f"first shots {gaps[0].start:,} to {gaps[0].stop - 1:,}.{remedy}"
            )
        return found

    def _read(self) -> None:
        if not holds_any(self.path, *self._names):
            return
        path, copy = (self.path / name for name in self._names)
        self.stored, self._faults = manifest.read_with_copy(path, copy)
        if "settings" not in self.stored:
            raise InputError(f"{path} does not describe a {self._experiment}")
        self.settings = Settings.from_dict(self.stored["settings"])
        if (names := _NAMES.get(self.settings.experiment, _NAMES["run"])) != self._names:
            raise InputError(f"{path} describes a {self.settings.experiment}, and should be named {names[0]}")

    def _copy_fault(self) -> list[str]:
        try:
            manifest.read_manifest(self.path / self._names[1])
        except InputError as damage:
            return [f"{damage}."]
        return []

    def _circuit_fault(self) -> list[str]:
        if "circuit" not in self.stored:
            return []
        path = self.path / _CIRCUIT
        try:
            text = path.read_bytes().replace(b"\r\n", b"\n")
        except OSError:
            return [f"{path} is missing."]
        sound = hashlib.sha256(text).hexdigest() == self.stored["circuit"]["sha256"]
        return [] if sound else [f"{path} is truncated or altered."]

    def _matches(self, path: Path, first: int, stop: int, named: str) -> bool:
        try:
            return checksum(self.digest, range(first, stop), path.read_bytes()) == named
        except OSError:
            return False


def check_not_stored(path: Path) -> None:
    """Refuse to write other output over a file that an experiment has stored, or among them."""
    manifests = [name for names in _NAMES.values() for name in names]
    homes = [folder.parent for folder in path.parents if folder.name in ("records", "ibm")]
    homes += [path.parent] if path.name in (*manifests, _CIRCUIT, "labels.npz") else []
    if any(holds_any(home, *manifests) for home in homes):
        raise InputError(f"{path} belongs to a run, among its stored records; write to another file")


def _set_aside(path: Path) -> None:
    if path.exists():
        path.replace(path.with_name(path.name + ".damaged"))


# One writer for a folder. The system drops the lock when its process dies, however it dies.


@contextmanager
def sole_writer(folder: Path, *, patience: float = 0.0, busy: Exception | None = None) -> Iterator[None]:
    """Create and lock a folder. If another process still has it after `patience` seconds, raise `busy`."""
    make_folder(folder)
    lock = FileLock(folder / ".lock", thread_local=False)
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        refusal = InputError(f"another process is writing to {folder}; wait for it, or use another folder")
        raise busy or refusal from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
        warnings.warn(
            f"the disk of {folder} has no locks, so let only one command at a time write there", stacklevel=2
        )
    try:
        clear_partial_files(folder / "records")
        yield
    finally:
        lock.release()
