"""The folder of an experiment, or of one of its circuits. docs/formats.md describes it.

The name of a batch file holds its range of shots and its checksum. So one atomic rename stores a batch, and
there is no index that could disagree with the files.
"""

from __future__ import annotations

import hashlib
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from qengine.checks import Analysis
from qengine.errors import InputError
from qengine.files import PathLike, as_path, holds_any, holds_files, write_atomically
from qengine.storage import manifest
from qengine.storage.batch import Batch, checksum
from qengine.storage.history import History
from qengine.storage.lock import sole_writer
from qengine.storage.manifest import Json
from qengine.storage.settings import Settings

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: A longer circuit is stored up to this cycle, since the rest only repeats.
MAX_STORED_CYCLES = 1000


class _FileNames(NamedTuple):
    """The paths of a manifest and of its backup, within their folder."""

    manifest: str
    backup: str


#: By the name of the experiment. Any other experiment uses the names of a run.
_NAMES = {
    "run": _FileNames("run.json", "records/run.backup"),
    "sweep": _FileNames("sweep.json", "sweep.backup"),
    "collection": _FileNames("sweep.json", "sweep.backup"),
    "probe": _FileNames("probe.json", "probe.backup"),
    "study": _FileNames("study.json", "study.backup"),
}
_MANIFEST_NAMES = [name for names in _NAMES.values() for name in names]
#: The file of the circuit.
CIRCUIT = "circuit.qasm"
_BATCH_NAME = re.compile(r"(?P<start>\d{12})-(?P<stop>\d{12})\.(?P<checksum>[0-9a-f]{16})\.np[yz]")


@dataclass(frozen=True)
class Contents:
    """What a scan of the batch files found."""

    #: The batches that match their checksums, in the order of their shots and without overlaps.
    sound: list[Batch]
    #: The files that do not match their checksums.
    damaged: list[Path] = field(default_factory=list)
    #: The files whose names are not those of batches, such as a file manager's copies.
    stray: list[Path] = field(default_factory=list)

    def gaps(self, shots: int) -> list[range]:
        """Return the ranges of the first `shots` shots that no sound batch holds."""
        gap_starts = [0] + [batch.span.stop for batch in self.sound]
        gap_stops = [min(batch.first_shot, shots) for batch in self.sound] + [shots]
        return [range(start, stop) for start, stop in zip(gap_starts, gap_stops, strict=True) if start < stop]


class Folder:
    """The manifest, circuit and batches in a folder. Creating one only reads; write within `claimed()`.

    Args:
        path: The folder, which need not exist.
        experiment: The name of the class of experiment, which determines the name of the manifest.

    Raises:
        InputError: If the manifest and its backup are both damaged, or are those of another experiment.
    """

    #: The stored settings. They exist only once the folder has `started`.
    settings: Settings

    def __init__(self, path: Path, experiment: str = "run") -> None:
        #: Where the folder is.
        self.path = path
        #: The manifest as it is stored. The checksums of the batches cover this form of the settings.
        self.stored: Json = {}
        self._experiment = experiment
        self._names = _names_for(experiment)
        self._manifest_path = path / self._names.manifest
        self._backup_path = path / self._names.backup
        self._manifest_faults: list[str] = []
        self._read()

    @classmethod
    def open(cls, path: PathLike) -> Folder:
        """Return the started folder of any experiment.

        Raises:
            InputError: If there is none at this path.
        """
        folder_path = as_path("folder", path)
        for experiment in _NAMES:
            folder = cls(folder_path, experiment)
            if folder.started:
                return folder
        reason = "it has no run.json" if folder_path.is_dir() else "there is no such folder"
        raise InputError(f"{folder_path} is not the folder of a run, a probe, a sweep or a study: {reason}")

    @property
    def started(self) -> bool:
        """Whether the folder has a manifest."""
        return bool(self.stored)

    @property
    def shots(self) -> int:
        """The number of shots that was requested. Fewer may be stored."""
        return int(self.stored["shots"])

    @property
    def digest(self) -> str:
        """The digest of the settings, which the checksum of each batch covers."""
        return manifest.digest(self.stored["settings"])

    @property
    def notes(self) -> tuple[str, ...]:
        """The stored warnings that a reader of the results must see."""
        return tuple(self.stored.get("notes", ()))

    @property
    def analysis(self) -> Analysis:
        """The threshold and the ratio that the user chose, if any."""
        analysis: Analysis = self.stored.get("analysis", {})
        return analysis

    def check_free(self, but: str = "") -> None:
        """Raise `InputError` unless the folder is started, empty or absent.

        Args:
            but: The name of a subfolder that does not count, since the backend has put it there.
        """
        if self.path.is_file():
            raise InputError(f"cannot use {self.path} as a folder: a file has that name")
        if not self.started and holds_files(self.path, but):
            raise InputError(
                f"{self.path} holds other files and no {self._experiment}; use a new or an empty folder"
            )

    def check_same(self, settings: Settings, shots: int, *, placed: bool = True) -> None:
        """Raise `InputError` if the folder holds another experiment, as `Settings.check_same` does."""
        if self.started:
            self.settings.check_same(settings, (self.shots, shots), self.path, placed=placed)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Lock the folder for writing, and read its manifest again, which another writer may have changed."""
        with sole_writer(self.path):
            self._read()
            yield

    def begin(
        self,
        settings: Settings,
        shots: int,
        circuit: Callable[[int], QuantumCircuit] | None = None,
        **further_entries: object,
    ) -> None:
        """Write the manifest and the circuit of a new experiment, or set the shots of a started one.

        Args:
            settings: The settings. In a started folder they must have passed `check_same`.
            shots: The number of shots that is requested.
            circuit: Returns the circuit for a number of cycles. It is called only if the folder lacks a
                sound circuit file.
            further_entries: Other entries of the manifest, which is then written only once.
        """
        entries: Json = {"shots": shots}
        if not self.started:
            self.settings = settings
            entries = {
                "settings": settings.to_dict(),
                "notes": [],
                "analysis": {},
                "stages": settings.stages,
                "shots": shots,
                **manifest.provenance(),
            }
        qasm = None
        if circuit and ("circuit" not in self.stored or self.circuit_faults()):
            from qiskit import qasm3

            cycles = min(settings.cycles, MAX_STORED_CYCLES)
            qasm = qasm3.dumps(circuit(cycles)).encode()
            entries["circuit"] = {"cycles": cycles, "sha256": hashlib.sha256(qasm).hexdigest()}
        self.update(**(entries | further_entries))
        if qasm is not None:
            _rename_as_damaged(self.path / CIRCUIT)
            write_atomically(self.path / CIRCUIT, qasm)

    def update(self, **entries: object) -> None:
        """Set entries of the manifest, and write it and its backup if they changed or were damaged."""
        if self._manifest_faults and self._manifest_path.exists():
            for fault in self._manifest_faults:
                warnings.warn(fault, stacklevel=2)
            _rename_as_damaged(self._manifest_path)
        updated = self.stored | entries
        if self._manifest_faults or updated != self.stored or self._backup_faults():
            self.stored = updated
            self._manifest_faults = []
            self._backup_path.parent.mkdir(parents=True, exist_ok=True)
            manifest.write_manifest(self._manifest_path, self.stored, self._backup_path)

    def note_versions(self) -> None:
        """Record the versions of the libraries, and warn, if they changed since shots were last added."""
        extensions = self.stored.get("extended", [])
        previous_versions = (extensions[-1] if extensions else self.stored)["versions"]
        provenance = manifest.provenance()
        versions = provenance["versions"]
        changed = [name for name, old in previous_versions.items() if versions.get(name, old) != old]

        # Every release of qengine itself gives the same records for a seed.
        libraries = [name for name in changed if name != "qengine"]
        if libraries:
            changes = ", ".join(
                f"{name} {previous_versions[name]} is now {versions[name]}" for name in libraries
            )
            message = f"{self.path} was begun with other versions: {changes}."
            if self.settings.seed is not None:
                message += " The new shots may not be those that the seed would have given."
            warnings.warn(message, stacklevel=2)
        if changed:
            self.update(extended=[*extensions, provenance])

    def add(self, batch: Batch) -> Batch:
        """Write a batch to its file, and return the batch that refers to that file."""
        file = batch.as_file(self.digest)
        path = self.path / "records" / file.name
        write_atomically(path, *(piece.data for piece in file.content))
        return batch.holding(path)

    def scan(self, history: History | None = None) -> Contents:
        """Return the batch files, each checked against its checksum.

        Args:
            history: The jobs and lanes of the shots, if they are not to be taken from the manifest.
        """
        contents = Contents(sound=[])
        if not self.started:
            return contents
        history = history or History.from_dict(self.stored)
        next_shot = 0
        for path in sorted((self.path / "records").glob("[!.]*.np[yz]")):
            name = _BATCH_NAME.fullmatch(path.name)
            if name is None:
                contents.stray.append(path)
                continue
            span = range(int(name["start"]), int(name["stop"]))
            if not self._matches_checksum(path, span, name["checksum"]):
                contents.damaged.append(path)
            elif span.start >= next_shot:  # a batch restored from a copy may overlap its replacement
                contents.sound.append(
                    Batch(span.start, len(span), path, stretch=history.stretch_of(span.start))
                )
                next_shot = span.stop
        return contents

    def mended(self) -> Contents:
        """Return a scan, after renaming the damaged batches so that they are made again but not lost."""
        contents = self.scan()
        for path in contents.damaged:
            warnings.warn(f"{path} is truncated or altered, and is being replaced", stacklevel=2)
            _rename_as_damaged(path)
        return contents

    def faults(self, contents: Contents | None = None) -> list[str]:
        """Return a message for each thing that is damaged or missing.

        Args:
            contents: A scan of the folder. Without it, only the manifest and the circuit are checked.
        """
        faults = [*self._manifest_faults, *self._backup_faults(), *self.circuit_faults()]
        if contents is None:
            return faults
        faults += self.settings.class_faults()
        faults += [f"{path} is a stray file, and was ignored." for path in contents.stray]
        faults += [f"{path} is truncated or altered, and was left out." for path in contents.damaged]
        gaps = contents.gaps(self.shots)
        missing_shots = sum(len(gap) for gap in gaps) - self.stored.get("forgone", 0)
        if missing_shots > 0:
            message = (
                f"{missing_shots:,} of the {self.shots:,} shots are missing from {self.path}, "
                f"starting with shots {gaps[0].start:,} to {gaps[0].stop - 1:,}."
            )
            if self.settings.seed is not None:
                message += " The same command finishes the run."
            faults.append(message)
        return faults

    def _read(self) -> None:
        if not holds_any(self.path, *self._names):
            return
        path = self._manifest_path
        self.stored, self._manifest_faults = manifest.read_with_copy(path, self._backup_path)
        if "settings" not in self.stored:
            raise InputError(f"{path} does not describe a {self._experiment}")
        self.settings = Settings.from_dict(self.stored["settings"])
        expected_names = _names_for(self.settings.experiment)
        if expected_names != self._names:
            experiment = self.settings.experiment
            raise InputError(
                f"{path} describes a {experiment}, and should be named {expected_names.manifest}"
            )

    def _backup_faults(self) -> list[str]:
        try:
            manifest.read_manifest(self._backup_path)
        except InputError as damage:
            return [f"{damage}."]
        return []

    def circuit_faults(self) -> list[str]:
        """Return a message if the circuit's file is missing or altered."""
        if "circuit" not in self.stored:
            return []
        path = self.path / CIRCUIT
        try:
            qasm = path.read_bytes().replace(b"\r\n", b"\n")  # other line endings are no damage
        except OSError:
            return [f"{path} is missing."]
        if hashlib.sha256(qasm).hexdigest() != self.stored["circuit"]["sha256"]:
            return [f"{path} is truncated or altered."]
        return []

    def _matches_checksum(self, path: Path, span: range, expected: str) -> bool:
        try:
            return checksum(self.digest, span, path.read_bytes()) == expected
        except OSError:
            return False


def holds_experiment(path: Path) -> bool:
    """Return whether a folder has the manifest of any experiment, or its backup."""
    return holds_any(path, *_MANIFEST_NAMES)


def check_not_stored(path: Path) -> None:
    """Raise `InputError` if writing to this path would replace a stored file, or add to stored records."""
    possible_owners = [parent.parent for parent in path.parents if parent.name in ("records", "ibm")]
    if path.name in (*_MANIFEST_NAMES, CIRCUIT, "labels.npz"):
        possible_owners.append(path.parent)
    if any(holds_experiment(folder) for folder in possible_owners):
        raise InputError(f"{path} belongs to a run, among its stored records; write to another file")


def _names_for(experiment: str) -> _FileNames:
    return _NAMES.get(experiment, _NAMES["run"])


def _rename_as_damaged(path: Path) -> None:
    if path.exists():
        path.replace(path.with_name(path.name + ".damaged"))
