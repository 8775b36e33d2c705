"""Write the data package of a stored run, sweep or study."""

from __future__ import annotations

import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from qengine import __version__
from qengine.analysis.measured.readout import BLOCK_PULSES
from qengine.analysis.statistics.estimates import Statistics, statistics
from qengine.analysis.sweep_table import as_csv
from qengine.backends.base import Role
from qengine.backends.ibm.ledger import Ledger
from qengine.display import plural
from qengine.engines.base import engine_to_dict, read_cycle, step_table
from qengine.errors import InputError
from qengine.experiments.base import Experiment, Findings, TaskShots
from qengine.experiments.composite import Composite, joined
from qengine.experiments.loading import Choices, Stored
from qengine.experiments.measuring.expectation import shot_design
from qengine.experiments.package import tables
from qengine.experiments.readings import schedule_of
from qengine.experiments.run import RunExperiment
from qengine.files import PathLike, as_path, atomic_writer, make_folder
from qengine.progress import stage
from qengine.records.records import Records, batches_of
from qengine.records.tables.sources import PACKAGE_COMMENT, PACKAGE_TABLE
from qengine.records.tables.writer import check_replaceable, write_text_table
from qengine.storage.batch import Batch
from qengine.storage.folder import MAX_STORED_CYCLES, Folder
from qengine.storage.manifest import Json

_RECORDS_TABLE = f"""
### {PACKAGE_TABLE}: one row for each shot and cycle

| Column | Meaning |
|---|---|
| `shot`, `cycle` | The shot, from 0, and its cycle, from 1 |
| `outcome`, `lazy` | The two bits of the cycle, as described below |
| `work` | The recorded work after that cycle |
| `lane`, `job` | Where the shot ran, if the run had lanes or jobs |
"""
_STUDY_TABLES = """
### claims.csv: one row for each claim that was tested

| Column | Meaning |
|---|---|
| `claim`, `quantity`, `work_kind` | The claim, the number that tests it, and the kind of work behind that |
| `theory` | That number for the ideal engine |
| `observed`, `stderr`, `low`, `high` | Its value in the data |
| `sigmas` | Its distance from the theory, or for a claim about a sign from 0, after systematic errors |
| `result` | "agree", "disagree" or "cannot be distinguished" |

### figures/NAME.csv: one row for each point of a figure

NAME.pdf is the figure, and NAME.txt its caption. methods.md has the methods and the error budget.

| Column | Meaning |
|---|---|
| `engine`, `quantity` | The kind of engine, and what the row holds |
| `theta`, `p_jump`, `p_lazy`, `cycle` | The engine and the time, as in the tables above |
| `ratio` | ħω/k_BT, for the cost of erasure. Power is in units of Ω·k_BT, with Ω the Rabi frequency |
| `threshold`, `work`, `shot` | The work that first passage is to, a value of the work, and a single shot |
| `bin_first`, `bin_last`, `bin_cycles` | A bin of first passage, and how many of its cycles allow arrival |
| `count` | The shots that arrived in that bin. The values are means over its possible cycles |
| `exact`, `exact_stored` | The ideal theory, with the paper's cost of erasure or that of what was stored |
| `observed`, `stderr`, `low`, `high` | A data point. Rows of theory alone leave these empty |
| `work_kind` | Whether the point rests on the recorded or on the measured work |
"""


class Package(NamedTuple):
    """What a data package holds."""

    #: The number of runs.
    runs: int
    #: Their main shots, in all.
    shots: int
    #: The cycles in a shot of the first.
    cycles: int


class _Run(NamedTuple):
    #: Its folder within the package.
    name: str
    records: Records | Statistics
    #: The shots of each of its tasks, by their role.
    shots: dict[Role, TaskShots]


def write_package(folder: PathLike, path: PathLike) -> Package:
    """Write a folder's data package, which names neither the IBM account nor a path of this computer.

    Args:
        folder: The folder of a run, a sweep or a study.
        path: The zip file. Only an earlier export is replaced, once the new one is whole.

    Raises:
        InputError: If the folder holds another kind of experiment, or has kept no records.
    """
    root = Folder.open(folder)
    target = as_path("path", path).resolve()
    check_replaceable(target)
    experiment, findings = Stored(root).findings(Choices())
    runs = list(_runs_of(experiment, findings, "runs" if isinstance(experiment, Composite) else "run"))
    if not all(isinstance(run.records, Records) for run in runs):
        raise InputError(f"a data package holds the raw records, and {root.path} kept only their statistics")

    make_folder(target.parent)
    with (
        atomic_writer(target) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.comment = PACKAGE_COMMENT
        _Writer(archive, root).write(runs, is_single_run=not isinstance(experiment, Composite))
    return Package(len(runs), sum(run.records.shots for run in runs), runs[0].records.cycles)


def _runs_of(experiment: Experiment[object], findings: Findings, name: str) -> Iterator[_Run]:
    """The runs that have shots, at any depth."""
    if isinstance(experiment, Composite):
        for part_name, part in experiment.parts.items():
            yield from _runs_of(part, experiment.findings_of(part_name, findings), joined(name, part_name))
    elif not isinstance(experiment, RunExperiment):
        raise InputError(f"a data package is for a run, a sweep or a study, and this is a {experiment.name}")
    elif experiment.has_result(findings.parts):
        with_shots = {shots.task.role: shots for shots in findings.parts if shots.batches}
        yield _Run(name, experiment.result(findings), with_shots)


class _Writer:
    def __init__(self, archive: zipfile.ZipFile, root: Folder) -> None:
        self._archive = archive
        self._root = root

    def write(self, runs: Sequence[_Run], *, is_single_run: bool) -> None:
        rows = []
        by_cycle = []
        with stage("Writing the package", len(runs), "runs") as advance:
            for run in runs:
                self._write_run(run)
                counts = statistics(run.records)
                rows.append(tables.run_row(run.name, counts))
                by_cycle.append(tables.work_by_cycle(run.name, counts))
                advance()
        self._write_text("runs.csv", as_csv(pd.DataFrame(rows)).decode())
        self._write_text("work_by_cycle.csv", as_csv(pd.concat(by_cycle)).decode())

        further_tables = ""
        if is_single_run:
            with self._archive.open(PACKAGE_TABLE, "w", force_zip64=True) as member:
                write_text_table(member, cast(Records, runs[0].records))
            further_tables = _RECORDS_TABLE
        elif (self._root.path / "claims.csv").is_file():
            self._copy_files_of_a_study()
            further_tables = _STUDY_TABLES
        self._write_submitted_circuits()

        own_files = resources.files(__package__)
        readme = own_files.joinpath("README.md").read_text("utf-8")
        self._write_text("README.md", readme.format(summary=_summary(runs), further_tables=further_tables))
        self._write_text("recompute.py", own_files.joinpath("recompute.py").read_text("utf-8"))

    def _write_run(self, run: _Run) -> None:
        records = cast(Records, run.records)
        self._write_shots(f"{run.name}/records", batches_of(records), run.shots[Role.MAIN])
        if records.control is not None:
            self._write_shots(f"{run.name}/control", batches_of(records.control), run.shots.get(Role.CONTROL))
        readings = run.shots.get(Role.READINGS)
        if readings is not None:
            self._write_shots(f"{run.name}/readings", readings.batches, readings)
        about = {
            "engine": engine_to_dict(records.engine),
            "cycles": records.cycles,
            "seed": records.origin.seed,
            "steps": step_table(records.engine).tolist(),
            "readings": None if readings is None else _design_of(readings),
        }
        self._write_text(f"{run.name}/run.json", json.dumps(about, indent=1))
        origin = records.origin
        if origin.device is not None:
            at_job = {job: device.to_dict() for job, device in origin.calibrations.items()}
            self._write_text(
                f"{run.name}/calibration.json", json.dumps(origin.device.to_dict() | {"at_job": at_job})
            )

    def _write_shots(self, stem: str, batches: Sequence[Batch], shots: TaskShots | None) -> None:
        self._write_array(f"{stem}.npy", batches, lambda batch: batch.read())
        self._write_array(f"{stem}_lanes.npy", batches, lambda batch: batch.labels().lanes.astype(np.int32))
        self._write_array(f"{stem}_jobs.npy", batches, lambda batch: batch.labels().jobs.astype(np.int32))
        if shots is not None:
            self._write_text(f"{stem}.qasm", _qasm_of(shots))

    def _write_array(
        self, name: str, batches: Sequence[Batch], rows_of: Callable[[Batch], np.ndarray]
    ) -> None:
        """One batch at a time, so that a run of any size fits in memory."""
        with self._archive.open(name, "w", force_zip64=True) as member:
            for index, batch in enumerate(batches):
                rows = np.ascontiguousarray(rows_of(batch))
                if index == 0:
                    shape = (sum(each.shots for each in batches), *rows.shape[1:])
                    header = np.lib.format.header_data_from_array_1_0(rows) | {"shape": shape}
                    np.lib.format.write_array_header_1_0(member, header)
                member.write(rows.tobytes())

    def _copy_files_of_a_study(self) -> None:
        folder = self._root.path
        figures = sorted(
            file for ending in ("csv", "txt", "pdf") for file in folder.glob(f"figures/*.{ending}")
        )
        for file in [folder / "claims.csv", folder / "methods.md", *figures]:
            name = file.relative_to(folder).as_posix()
            if file.suffix == ".pdf":
                self._archive.writestr(name, file.read_bytes())
            elif file.is_file():
                self._write_text(name, file.read_text("utf-8"))

    def _write_submitted_circuits(self) -> None:
        ledger = Ledger.find(self._root.path)
        if ledger is None:
            return
        from qiskit import qpy

        for circuit in ledger.circuits:
            circuit.metadata = {}  # a job's first circuit may carry its ledger, with the account's digest
        content = io.BytesIO()
        qpy.dump(ledger.circuits, content)
        self._archive.writestr("circuits.qpy", content.getvalue())

    def _write_text(self, name: str, text: str) -> None:
        """A note may name the folder, whose path often holds the user's name."""
        for private in (self._root.path.resolve(), self._root.path.absolute(), Path.home()):
            if private.parent != private:
                text = re.sub(rf"(?<![\w.]){re.escape(str(private))}(?!\w)", "…", text)
        self._archive.writestr(name, text)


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


def _summary(runs: Sequence[_Run]) -> str:
    shots = sum(run.records.shots for run in runs)
    size = f"qengine {__version__} wrote this package of {plural(len(runs), 'run')} and {shots:,} shots."
    if runs[0].records.origin.simulated:
        return f"{size} **All of them are simulated. No quantum computer ran them.**"
    return size
