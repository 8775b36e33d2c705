"""Write the data package of a stored run, sweep or study. Its tables and figures come from its own shots."""

from __future__ import annotations

import hashlib
import io
import json
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import IO, NamedTuple, cast

import numpy as np
import pandas as pd
from qiskit import QuantumCircuit

from qengine import __version__
from qengine.analysis.measured.readout import BLOCK_PULSES
from qengine.analysis.statistics.estimates import statistics
from qengine.analysis.sweep_table import as_csv
from qengine.backends.base import Role
from qengine.backends.ibm.circuit_files import stored_circuits
from qengine.backends.ibm.ledger import Ledger
from qengine.display import plural
from qengine.engines.base import engine_to_dict, read_cycle, step_table
from qengine.errors import InputError
from qengine.experiments.base import Experiment, Findings, TaskShots
from qengine.experiments.loading import SELECTION, Choices, Stored
from qengine.experiments.logbook import ARCHIVED
from qengine.experiments.measuring.expectation import shot_design
from qengine.experiments.package import descriptor, tables
from qengine.experiments.package.archive import MAX_BYTES, opened
from qengine.experiments.package.layout import (
    LAYOUT,
    STEMS,
    PackedFolder,
    layout_as_stored,
    left_out_stem,
    new_layout,
    runs_in,
    stems_of,
)
from qengine.experiments.package.qpy_file import write_qpy
from qengine.experiments.package.unpacking import SENT_CIRCUITS, SOURCE
from qengine.experiments.readings import schedule_of
from qengine.experiments.run import RunExperiment
from qengine.files import PathLike, as_path, atomic_writer, make_folder
from qengine.progress import stage
from qengine.records.package_files import PACKAGE_COMMENT, PACKAGE_TABLE
from qengine.records.records import Records, batches_of
from qengine.records.saving import LABELS
from qengine.records.selection import numbers_in, picked
from qengine.records.tables.writer import check_replaceable, write_text_table
from qengine.storage import manifest
from qengine.storage.batch import Batch
from qengine.storage.folder import CIRCUIT, MAX_STORED_CYCLES, Folder
from qengine.storage.manifest import Json

#: A run with more cycles than this gets no records.csv, which takes about 16 bytes for each.
_MOST_CYCLES_IN_A_TABLE = 2 * 10**8
#: Of the files that a study writes for people, the package takes those with these endings.
_STUDY_SUFFIXES = (".csv", ".md", ".pdf", ".tex", ".txt")

_RECORDS_TABLE = f"""
### {PACKAGE_TABLE}: one row for each shot and cycle

| Column | Meaning |
|---|---|
| `shot`, `cycle` | The shot, from 0, and its cycle, from 1 |
| `outcome`, `lazy` | The two bits of the cycle, as described below |
| `work` | The recorded work after that cycle |
| `lane`, `job` | Where the shot ran, if the run had lanes or jobs |
"""


class Package(NamedTuple):
    """What a data package holds."""

    #: The number of runs.
    runs: int
    #: Their main shots, in all.
    shots: int
    #: The cycles in a shot of the first.
    cycles: int


def write_package(
    folder: PathLike, path: PathLike, choices: Choices | None = None, user_entries: Json | None = None
) -> Package:
    """Write an experiment's data package, which names neither the IBM account nor a path of this computer.

    Args:
        folder: The folder of a run, a sweep or a study, or another package.
        path: The zip file. Only an earlier export is replaced, once the new one is whole.
        choices: What to leave out of the tables and figures, and their threshold and ratio.
        user_entries: The authors and the licence. By default, those of the package that the folder came
            from, or of the export that is replaced.

    Raises:
        InputError: If the folder holds another kind of experiment, or has kept no records.
    """
    stored = Stored.open(folder)
    target = as_path("path", path).resolve()
    check_replaceable(target)
    experiment, everything = stored.everything
    if not all(isinstance(run, RunExperiment) for _, run, _ in runs_in(experiment)):
        raise InputError(f"a data package is for a run, a sweep or a study, and this is a {experiment.name}")
    if any(part.task.summarise for part in everything.parts):
        raise InputError(
            f"a data package holds the raw records, and {stored.path} kept only their statistics"
        )
    _, chosen = stored.findings(choices or Choices())
    entries = _earlier_entries(stored.root.path, target) | (user_entries or {})

    make_folder(target.parent)
    with (
        atomic_writer(target) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.comment = PACKAGE_COMMENT
        files = _Files(archive, _private_words(stored))
        package = _Writer(files, stored, chosen).write(entries)
    if sum(written.size for written in files.written.values()) > MAX_BYTES:
        warnings.warn(
            f"{target.name} unpacks to more than {MAX_BYTES // 2**30} GiB, so qengine will not open it; "
            "keep the folder too",
            stacklevel=2,
        )
    return package


class _Files:
    """Writes the files of the archive, and keeps their checksums."""

    def __init__(self, archive: zipfile.ZipFile, private_words: dict[str, str]) -> None:
        #: Each file so far, by its path.
        self.written: dict[str, descriptor.Written] = {}
        self._archive = archive
        self._private_words = private_words

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        with self._archive.open(name, "w", force_zip64=True) as member:
            stream = _Hashing(member)
            yield cast(IO[bytes], stream)
        self.written[name] = descriptor.Written(stream.size, stream.digest.hexdigest())

    def write(self, name: str, content: bytes) -> None:
        with self.open(name) as file:
            file.write(content)

    def write_text(self, name: str, text: str) -> None:
        for private, public in self._private_words.items():
            for spelling in (private, json.dumps(private)[1:-1]):
                text = re.sub(rf"(?<![\w.]){re.escape(spelling)}(?!\w)", public, text)
        self.write(name, text.encode())

    def write_array(
        self, name: str, batches: Sequence[Batch], rows_of: Callable[[Batch], np.ndarray]
    ) -> None:
        """One batch at a time, so that a run of any size fits in memory."""
        with self.open(name) as file:
            for index, batch in enumerate(batches):
                rows = np.ascontiguousarray(rows_of(batch))
                if index == 0:
                    shape = (sum(each.shots for each in batches), *rows.shape[1:])
                    header = np.lib.format.header_data_from_array_1_0(rows) | {"shape": shape}
                    np.lib.format.write_array_header_1_0(file, header)
                file.write(rows.tobytes())


class _Hashing(io.RawIOBase):
    """A stream that passes on what is written to it, and keeps its length and its checksum."""

    def __init__(self, target: IO[bytes]) -> None:
        self.size = 0
        self.digest = hashlib.sha256()
        self._target = target

    def write(self, content: bytes) -> int:  # type: ignore[override]
        self.size += len(content)
        self.digest.update(content)
        return self._target.write(content)


class _Writer:
    def __init__(self, files: _Files, stored: Stored, chosen: Findings) -> None:
        """`chosen` are the shots that the selection keeps."""
        self._files = files
        self._stored = stored
        self._root = stored.root.path
        self._experiment, self._everything = stored.everything
        self._chosen = chosen

    def write(self, user_entries: Json) -> Package:
        files = self._files
        self._write_all_shots()
        runs = self._write_runs()
        ledger = self._chosen.logbook.ledger
        self._write_layout(ledger)
        further_tables = _RECORDS_TABLE if PACKAGE_TABLE in files.written else ""
        if ledger is not None:
            files.write_text("jobs.csv", as_csv(tables.jobs(ledger, self._chosen.origin.selection)).decode())
            self._write_sent_circuits()
        if self._write_files_of_a_study():
            further_tables += "\n" + _own_file("README-study.md")

        summary = _summary(runs, self._chosen)
        files.write_text(
            "README.md", _own_file("README.md").format(summary=summary, further_tables=further_tables)
        )
        files.write_text("recompute.py", _own_file("recompute.py"))
        described = descriptor.descriptor_text(files.written, summary.replace("**", ""), user_entries)
        files.write(descriptor.CHECKSUMS, descriptor.checksums_text(files.written).encode())
        files.write(descriptor.DESCRIPTOR, described.encode())
        return Package(len(runs), int(runs["shots"].sum()), int(runs["cycles"].iloc[0]))

    def _write_all_shots(self) -> None:
        stems = stems_of(self._experiment)
        with stage("Writing the package", len(stems), "circuits") as advance:
            for stem, whole, kept in zip(stems, self._everything.parts, self._chosen.parts, strict=True):
                if whole.batches:
                    self._write_shots(stem, whole.batches, kept.batches)
                    self._copy_circuit_and_labels(stem, self._root / whole.task.name, whole)
                if whole.saved is not None and whole.saved.control is not None:
                    control_stem = f"{stem.rpartition('/')[0]}/{STEMS[Role.CONTROL]}"
                    kept_control = kept.saved and kept.saved.control
                    kept_batches = batches_of(kept_control) if kept_control else ()
                    self._write_shots(control_stem, batches_of(whole.saved.control), kept_batches)
                    self._copy_circuit_and_labels(
                        control_stem, self._root / whole.task.name / "control", None
                    )
                advance()

    def _write_shots(self, stem: str, whole: Sequence[Batch], kept: Sequence[Batch]) -> None:
        """Write the shots that count, and apart from them those that a selection has left out."""
        groups = {stem: kept}
        if sum(batch.shots for batch in kept) < sum(batch.shots for batch in whole):
            rows = np.flatnonzero(~np.isin(numbers_in(whole), numbers_in(kept) if kept else []))
            groups[left_out_stem(stem)] = picked(whole, rows)
            with self._files.open(f"{left_out_stem(stem)}_rows.npy") as file:
                np.lib.format.write_array(file, rows.astype(np.int64), allow_pickle=False)
        for name, batches in groups.items():
            if batches:
                write = self._files.write_array
                write(f"{name}.npy", batches, lambda batch: batch.read())
                write(f"{name}_lanes.npy", batches, lambda batch: batch.labels().lanes.astype(np.int32))
                write(f"{name}_jobs.npy", batches, lambda batch: batch.labels().jobs.astype(np.int32))

    def _copy_circuit_and_labels(self, stem: str, folder: Path, shots: TaskShots | None) -> None:
        """The circuit is the one that ran, unless the folder has none that is sound."""
        stored = Folder(folder)
        if "circuit" in stored.stored and not stored.circuit_faults():
            self._files.write_text(f"{stem}.qasm", (folder / CIRCUIT).read_text("utf-8"))
        elif shots is not None:
            self._files.write_text(f"{stem}.qasm", _qasm_of(shots))
        if "labels" in stored.stored and (folder / LABELS).is_file():
            self._files.write(f"{stem}_{LABELS}", (folder / LABELS).read_bytes())

    def _write_runs(self) -> pd.DataFrame:
        """Write what describes each run that keeps any shot, and the tables. Return that of runs.csv."""
        rows = []
        by_cycle = []
        runs = list(runs_in(self._experiment))
        with stage("Writing the tables", len(runs), "runs") as advance:
            for name, run, indices in runs:
                parts = [self._chosen.parts[index] for index in indices]
                if run.has_result(parts):
                    records = _records_of(run, replace(self._chosen, parts=parts))
                    self._describe_run(name, records, parts)
                    counts = statistics(records, threshold=self._chosen.analysis.get("threshold"))
                    rows.append(tables.run_row(name, counts))
                    by_cycle.append(tables.work_by_cycle(name, counts))
                    if self._stored.is_run and records.shots * records.cycles <= _MOST_CYCLES_IN_A_TABLE:
                        with self._files.open(PACKAGE_TABLE) as file:
                            write_text_table(file, records)
                advance()
        table = pd.DataFrame(rows)
        self._files.write_text("runs.csv", as_csv(table).decode())
        self._files.write_text("work_by_cycle.csv", as_csv(pd.concat(by_cycle)).decode())
        return table

    def _describe_run(self, name: str, records: Records, parts: Sequence[TaskShots]) -> None:
        readings = [part for part in parts if part.task.role is Role.READINGS and part.batches]
        about = {
            "engine": engine_to_dict(records.engine),
            "cycles": records.cycles,
            "seed": records.origin.seed,
            "steps": step_table(records.engine).tolist(),
            "readings": _design_of(readings[0]) if readings else None,
        }
        self._files.write_text(f"{name}/run.json", json.dumps(about, indent=1))
        origin = records.origin
        if origin.device is not None:
            at_job = {job: device.to_dict() for job, device in origin.calibrations.items()}
            calibration = origin.device.to_dict() | {"at_job": at_job}
            self._files.write_text(f"{name}/calibration.json", json.dumps(calibration))

    def _write_layout(self, ledger: Ledger | None) -> None:
        parts = self._everything.parts
        if self._stored.borrows_shots:
            folders = new_layout(self._experiment, parts, None, ())
        else:
            folders = layout_as_stored(self._root, self._experiment, parts)
        layout = {
            "format": manifest.FORMAT,
            "folders": [self._with_choices(folder).to_dict() for folder in folders],
            "jobs": None if ledger is None else _without_account(ledger),
        }
        self._files.write_text(LAYOUT, json.dumps(layout))

    def _with_choices(self, folder: PackedFolder) -> PackedFolder:
        """Every manifest gets the choices, so that a part which is opened alone has them too."""
        entries = {key: value for key, value in folder.manifest.items() if key not in (SELECTION, SOURCE)}
        entries["analysis"] = entries.get("analysis", {}) | self._chosen.analysis
        if self._chosen.origin.selection:
            entries[SELECTION] = self._chosen.origin.selection.options
        return replace(folder, manifest=entries)

    def _write_files_of_a_study(self) -> bool:
        """Write the claims, figures and methods of the chosen shots, and return whether there are any."""
        if self._experiment.name != "study":
            return False
        with tempfile.TemporaryDirectory() as temporary:
            self._experiment.save(self._experiment.result(self._chosen), Folder(Path(temporary)))
            for file in sorted(Path(temporary).rglob("*")):
                name = file.relative_to(temporary).as_posix()
                if file.suffix in _STUDY_SUFFIXES and descriptor.is_text(name):
                    self._files.write_text(name, file.read_bytes().decode())
                elif file.suffix in _STUDY_SUFFIXES:
                    self._files.write(name, file.read_bytes())
        return True

    def _write_sent_circuits(self) -> None:
        archived = self._root / ARCHIVED / SENT_CIRCUITS
        if archived.is_file():
            with archived.open("rb") as source, self._files.open(SENT_CIRCUITS) as target:
                shutil.copyfileobj(source, target)
        ledger = Ledger.find(self._root)
        if ledger is None:
            return
        with stage("Writing the circuits that were sent"), self._files.open(SENT_CIRCUITS) as target:
            write_qpy(map(_without_metadata, stored_circuits(ledger)), target)


def _without_metadata(circuit: QuantumCircuit) -> QuantumCircuit:
    circuit.metadata = {}  # a job's first circuit may carry its ledger, with the account's digest
    return circuit


def _records_of(run: Experiment[object], found: Findings) -> Records:
    """Return the result of one run, with the notes of all its tasks."""
    origin = found.parts[0].origin.noting(*(note for part in found.parts for note in part.origin.notes))
    return cast(Records, run.result(replace(found, origin=origin)))


def _private_words(stored: Stored) -> dict[str, str]:
    """Return what must not be published, each with what takes its place.

    A note may name the folder, whose path often holds the user's name. The jobs' tag finds them at IBM.
    """
    paths = [stored.root.path.resolve(), stored.path.resolve(), stored.path.absolute(), Path.home()]
    words = {str(path): "…" for path in paths if path.parent != path}
    for part in stored.everything[1].parts:
        with suppress(InputError):
            tag = Folder.open(stored.root.path / part.task.name).settings.jobs
            if tag and not tag.startswith(ARCHIVED):
                words[tag] = f"{ARCHIVED}-{manifest.digest(tag)[:14]}"
    return words


def _without_account(ledger: Ledger) -> Json:
    """Return a ledger as JSON, without what belongs to the account or identifies its requests."""
    jobs = [replace(job, batch=None, requests=[]) for job in ledger.jobs]
    return replace(ledger, instance="", jobs=jobs).to_dict()


def _earlier_entries(folder: Path, target: Path) -> Json:
    """Return what the user has entered in the package that a folder came from, and in the one at `target`."""
    entries: Json = {}
    with suppress(OSError, ValueError, TypeError):
        entries |= json.loads((folder / ARCHIVED / descriptor.DESCRIPTOR).read_bytes())
    if zipfile.is_zipfile(target):
        with suppress(InputError), opened(target) as archive:
            entries |= descriptor.credits_in(archive)
    return entries


def _own_file(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _design_of(readings: TaskShots) -> Json:
    engine = readings.task.engine
    schedule = schedule_of(readings.task)
    quantum = engine.work_quantum
    rounds = [
        {"register": reading.register, "driven": reading.driven, "weight": weight}
        for reading, weight in zip(schedule.rounds, schedule.weights.tolist(), strict=True)
    ]
    return {
        "version": schedule.version,
        "registers": schedule.registers,
        "rounds": rounds,
        "known_bits": schedule.known_bits,
        "block_starts": schedule.block_starts,
        "block_pulses": BLOCK_PULSES[schedule.version],
        "reading_time": shot_design(engine, schedule).reading_time,
        "lucky_bit": schedule.lucky_bit,
        "swapped": [register for register, own in enumerate(readings.task.cycle().decodings) if own.swapped],
        "energy_qubit": schedule.energy_qubit,
        "quanta_per_gap": engine.counted_energy.weights[schedule.energy_qubit] / quantum if quantum else None,
    }


def _qasm_of(shots: TaskShots) -> str:
    from qiskit import qasm3

    task = shots.task
    device = shots.origin.device
    cycles = min(task.cycles, MAX_STORED_CYCLES)
    if device is None:
        return qasm3.dumps(task.cycle().repeat(cycles) if task.vary else task.engine.circuit(cycles))
    lowered = task.lowered(device.lane(0), read_cycle(task.engine, task.cycles))
    return qasm3.dumps(lowered.cycle.repeat(cycles))


def _summary(runs: pd.DataFrame, chosen: Findings) -> str:
    size = f"{plural(len(runs), 'run')} and {int(runs['shots'].sum()):,} shots"
    sentences = [f"qengine {__version__} wrote this package of {size}."]
    if runs["simulated"].all():
        sentences.append("**All of them are simulated. No quantum computer ran them.**")
    elif runs["simulated"].any():
        sentences.append("**Some of them are simulated, as runs.csv says.**")
    if chosen.origin.selection:
        sentences.append(
            f"**Its tables, figures and methods leave out {chosen.origin.selection}.** Those further shots "
            "are in the folders named left-out."
        )
    return " ".join(sentences)
