"""The run folder. docs/formats.md describes it.

A batch file's name holds its range of shots and its checksum, so a batch is stored by one atomic
rename, and no index can fall out of step with the files.
"""

from __future__ import annotations

import hashlib
import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qengine.engines.base import BaseEngine, engine_from_dict
from qengine.errors import InputError
from qengine.files import PathLike, as_path, write_atomically
from qengine.records.origin import Origin
from qengine.records.packing import Packed, row_bytes
from qengine.records.records import Records
from qengine.records.settings import stored_origin
from qengine.storage import manifest
from qengine.storage.batch import Batch

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: Packed records beyond this size stay on disk, and are read a batch at a time.
MAX_BYTES_IN_MEMORY = 2**28
#: A longer circuit is stored up to this cycle, since the rest only repeats.
MAX_STORED_CYCLES = 1000

_MANIFEST, _BACKUP, _CIRCUIT = "run.json", "records/run.backup", "circuit.qasm"
_BATCH_NAME = re.compile(r"(\d{12})-(\d{12})\.([0-9a-f]{16})\.np[yz]")


@dataclass(frozen=True)
class Contents:
    """What a scan of the batch files found."""

    sound: list[Batch]
    damaged: list[Path]

    def gaps(self, shots: int) -> list[range]:
        """The ranges of the first `shots` shots that no sound batch holds."""
        starts = [batch.first_shot for batch in self.sound] + [shots]
        ends = [0] + [batch.first_shot + batch.shots for batch in self.sound]
        return [range(end, start) for end, start in zip(ends, starts, strict=True) if end < start]


class RunFolder:
    """Open one with `RunFolder.open` to read, or with `RunFolder.claim` to write."""

    def __init__(self, path: Path) -> None:
        self.path = path
        #: The content of run.json. Empty until the run has started.
        self.info: dict[str, Any] = {}
        self._faults: list[str] = []

    @classmethod
    def open(cls, path: PathLike) -> RunFolder:
        folder = cls(as_path("folder", path))
        if not folder.started():
            reason = f"it has no {_MANIFEST}" if folder.path.is_dir() else "there is no such folder"
            if (folder.path / "sweep.json").exists():
                reason = "it holds a sweep, whose runs are the folders inside it"
            raise InputError(f"{folder.path} is not a run folder: {reason}")
        folder._read_info()
        return folder

    @classmethod
    @contextmanager
    def claim(cls, path: PathLike, *, shared: bool = False) -> Iterator[RunFolder]:
        """Become the one writer of a new, empty or started run folder, or with `shared`, of any folder."""
        folder = cls(as_path("out", path))
        if not (shared or folder.started()) and manifest.holds_files(folder.path):
            raise InputError(f"{folder.path} holds other files and no run; use a new or an empty folder")
        with manifest.sole_writer(folder.path):
            if folder.started():
                folder._read_info()
            yield folder

    @property
    def settings(self) -> dict[str, Any]:
        return self.info.get("settings", {})

    @property
    def engine(self) -> BaseEngine:
        return engine_from_dict(self.settings["engine"])

    @property
    def origin(self) -> Origin:
        return stored_origin(self.info)

    def begin(self, settings: dict[str, Any], shots: int, circuit: Callable[[int], QuantumCircuit]) -> None:
        """Start a run, or go on with the same one. `circuit` builds the circuit of so many cycles."""
        from qiskit import qasm3

        if self.info:
            self.check_same(settings, shots)
        stored = self.info.get("circuit", {})
        text = None
        if not stored or self._circuit_fault():
            cycles = min(settings["cycles"], MAX_STORED_CYCLES)
            text = qasm3.dumps(circuit(cycles)).encode()
            stored = {"cycles": cycles, "sha256": hashlib.sha256(text).hexdigest()}
        fresh = {} if self.info else {"notes": [], "analysis": {}, **manifest.provenance()}
        (self.path / "records").mkdir(exist_ok=True)
        self.update(settings=settings, shots=shots, circuit=stored, **fresh)
        if text is not None:
            _set_aside(self.path / _CIRCUIT)
            write_atomically(self.path / _CIRCUIT, text)

    def check_same(self, settings: dict[str, Any], shots: int) -> None:
        """Refuse anything but the run that the folder holds, or more shots of it."""
        if changed := manifest.differences(self.settings, settings):
            raise InputError(f"{self.path} holds another run ({changed[0]}); use another folder")
        manifest.check_grows(self.path, "run", self.info["shots"], shots)

    def update(self, **entries: Any) -> None:
        """Change entries of run.json."""
        if self._faults:
            _set_aside(self.path / _MANIFEST)
        elif self.info | entries == self.info and not self._copy_fault():
            return
        self.info, self._faults = self.info | entries, []
        for name in (_BACKUP, _MANIFEST):
            manifest.write_manifest(self.path / name, self.info)

    def add_batch(self, first_shot: int, packed: Packed) -> Batch:
        content = io.BytesIO()
        np.save(content, packed, allow_pickle=False)
        return self._add(first_shot, len(packed), content, ".npy")

    def add_tally(self, first_shot: int, shots: int, arrays: Mapping[str, NDArray[Any]]) -> Batch:
        """Store the statistics of a batch in place of its records."""
        content = io.BytesIO()
        named: dict[str, Any] = dict(arrays)
        np.savez_compressed(content, **named)
        return self._add(first_shot, shots, content, ".npz")

    def scan(self) -> Contents:
        """Check every batch file against its checksum."""
        contents, covered = Contents([], []), 0
        for path in sorted((self.path / "records").glob("[!.]*.np[yz]")):
            name = _BATCH_NAME.fullmatch(path.name)
            if name is None or not self._matches(path, int(name[1]), int(name[2]), name[3]):
                contents.damaged.append(path)
            elif int(name[1]) >= covered:  # a batch restored from a copy may overlap its replacement
                covered = int(name[2])
                contents.sound.append(Batch(int(name[1]), covered - int(name[1]), path))
        return contents

    def set_aside(self, contents: Contents) -> None:
        """Rename damaged batches, so that they are computed again but not lost."""
        for path in contents.damaged:
            warnings.warn(f"{path} is truncated or altered, and is being replaced", stacklevel=2)
            _set_aside(path)

    def faults(self, contents: Contents) -> list[str]:
        """In words, what is damaged or missing."""
        found = [*self._faults, *self._copy_fault(), *self._circuit_fault()]
        if subclass := self.settings["engine"].get("subclass"):
            found.append(f"The class {subclass} ran, but has no kind of its own, so it opens as its parent.")
        found += [f"{path} is truncated or altered, and was left out." for path in contents.damaged]
        if gaps := contents.gaps(self.info["shots"]):
            remedy = " The same command finishes the run." if self.origin.seed is not None else ""
            found.append(
                f"{sum(map(len, gaps)):,} of the {self.info['shots']:,} shots are missing from {self.path}, "
                f"first shots {gaps[0].start:,} to {gaps[0].stop - 1:,}.{remedy}"
            )
        return found

    def records(
        self, batches: list[Batch], origin: Origin | None = None, engine: BaseEngine | None = None
    ) -> Records:
        cycles = self.settings["cycles"]
        if sum(batch.shots for batch in batches) * row_bytes(cycles) <= MAX_BYTES_IN_MEMORY:
            batches = [batch.in_memory() for batch in batches]
        return Records(engine or self.engine, cycles, batches, origin or self.origin)

    def started(self) -> bool:
        return manifest.holds_any(self.path, _MANIFEST, _BACKUP)

    def _read_info(self) -> None:
        self.info, self._faults = manifest.read_with_copy(self.path / _MANIFEST, self.path / _BACKUP)

    def _copy_fault(self) -> list[str]:
        try:
            manifest.read_manifest(self.path / _BACKUP)
        except InputError as damage:
            return [f"{damage}."]
        return []

    def _circuit_fault(self) -> list[str]:
        path = self.path / _CIRCUIT
        try:
            text = path.read_bytes().replace(b"\r\n", b"\n")
        except OSError:
            return [f"{path} is missing."]
        sound = hashlib.sha256(text).hexdigest() == self.info["circuit"]["sha256"]
        return [] if sound else [f"{path} is truncated or altered."]

    def _checksum(self, first: int, stop: int, content: Any) -> str:
        """It covers the settings and the range too, so a file from another run or place fails it."""
        checksum = hashlib.sha256(f"{manifest.digest(self.settings)} {first} {stop} ".encode())
        checksum.update(content)
        return checksum.hexdigest()[:16]

    def _matches(self, path: Path, first: int, stop: int, checksum: str) -> bool:
        try:
            return self._checksum(first, stop, path.read_bytes()) == checksum
        except OSError:
            return False

    def _add(self, first: int, shots: int, content: io.BytesIO, suffix: str) -> Batch:
        data, stop = content.getvalue(), first + shots
        path = self.path / "records" / f"{first:012}-{stop:012}.{self._checksum(first, stop, data)}{suffix}"
        write_atomically(path, data)
        return Batch(first, shots, path)


def check_not_stored(path: Path) -> None:
    """Refuse to write other output over a file of a run folder."""
    in_records = (path.parent.parent / _BACKUP).exists() and path.parent.name == "records"
    if in_records or (path.name in (_MANIFEST, _CIRCUIT) and RunFolder(path.parent).started()):
        raise InputError(f"{path} belongs to a run; write to another file")


def _set_aside(path: Path) -> None:
    if path.exists():
        path.replace(path.with_name(path.name + ".damaged"))
