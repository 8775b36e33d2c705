"""Works out the experiment in a data package of version 0.4, which has no layout and no checksums."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from typing import cast

import numpy as np

from qengine.analysis.statistics.estimates import statistics
from qengine.backends.base import Role, Task
from qengine.devices.device import Device
from qengine.engines.base import engine_from_dict, engine_to_dict
from qengine.errors import InputError
from qengine.experiments.base import Experiment, TaskShots, restored
from qengine.experiments.composite import Composite
from qengine.experiments.package.archive import Archive
from qengine.experiments.package.layout import PackedFolder, new_layout, stems_of
from qengine.records.origin import Origin
from qengine.records.packing import row_bytes
from qengine.records.records import Records
from qengine.report.figures.catalogue import DATA_FIGURES
from qengine.storage.batch import Batch, Stretch
from qengine.storage.manifest import Json
from qengine.storage.settings import Settings

#: The columns of runs.csv that are read.
_COLUMNS = {"run", "theta", "p_lazy", "shots", "lanes", "backend", "device", "simulated", "notes"}
_COLUMNS |= {"recorded_work", "measuring_shots", "measured_work"}
#: Each stretch of shots becomes a file, so lanes in no regular order cannot be kept.
_MOST_STRETCHES = 2000
#: The most bytes of one batch.
_BATCH_BYTES = 2**24
#: A number of shots that every weight of a study's sweeps divides.
_TRIAL_SHOTS = 480
#: Measured work takes at least one reading for so many main shots.
_MOST_SHOTS_PER_READING = 10


@dataclass(frozen=True)
class _Run:
    """What a package says of one run."""

    #: Its row of runs.csv.
    row: Mapping[str, str]
    #: Its run.json.
    about: Json
    #: Where its shots came from.
    origin: Origin
    #: Whether it has a control run.
    has_control: bool

    @property
    def shots(self) -> int:
        return int(self.row["shots"])

    @property
    def design(self) -> Json:
        """The settings that a run and a sweep have in common."""
        design: Json = {"control": self.has_control}
        if self.about["readings"]:
            shots_per_reading = round(self.shots / int(self.row["measuring_shots"]))
            design["measure_work"] = 1 / min(max(shots_per_reading, 1), _MOST_SHOTS_PER_READING)
            design["readings_version"] = self.about["readings"]["version"]
        return design


def layout_of_unchecked(archive: Archive) -> list[PackedFolder]:
    """Return the folders of the package's experiment, whose notes say what the package lacks."""
    runs = {row["run"]: _run_in(archive, row) for row in _rows_of_runs(archive)}
    experiment = _experiment_of(archive, runs)
    stems = stems_of(experiment)
    unplaced = runs.keys() - {stem.rpartition("/")[0] for stem in stems}
    unlisted = {name.rpartition("/")[0] for name in archive.sizes if name.endswith("/records.npy")} - set(
        runs
    )
    if unplaced or unlisted:
        raise archive.damaged(f"{min(unplaced | unlisted)} is not one of its runs")

    parts = []
    for task, stem in zip(experiment.tasks(), stems, strict=True):
        run = runs.get(stem.rpartition("/")[0])
        if run and (task.role is Role.MAIN or f"{stem}.npy" in archive):
            parts.append(_shots_of(archive, task, stem, run))
        else:
            parts.append(TaskShots(task, [], Origin()))
    # With gaps, the shots have lost their numbers, and so no longer follow from the seed.
    only = runs.get("run")
    seed = only.about["seed"] if only and "are missing" not in only.row["notes"] else None
    return new_layout(experiment, parts, seed, [_what_it_lacks(runs, seed)])


def _rows_of_runs(archive: Archive) -> list[dict[str, str]]:
    try:
        rows = list(csv.DictReader(io.StringIO(archive.text("runs.csv"), newline="")))
    except csv.Error:
        rows = []
    if not rows or not rows[0].keys() >= _COLUMNS:
        raise archive.damaged("runs.csv lacks its rows or its header, as after saving in a spreadsheet")
    for row in rows:
        if f"{row['run']}/run.json" not in archive:
            raise archive.damaged(f"runs.csv lists the run {row['run']!r}, which is not there")
    return rows


def _what_it_lacks(runs: Mapping[str, _Run], seed: int | None) -> str:
    lacks = ["checksums", "the date", "any chosen ratio or threshold"]
    if any(run.origin.backend == "ibm" for run in runs.values()):
        lacks.append("the jobs' ids and bills")
    if seed is None and any(run.about["seed"] is not None for run in runs.values()):
        lacks.append("the seed of the whole experiment")
    if any(run.row["measured_work"] and not run.about["readings"] for run in runs.values()):
        lacks.append("the energy readings behind the measured work in its runs.csv")
    note = f"This package of qengine 0.4 lacks {', '.join(lacks[:-1])} and {lacks[-1]}."
    if any(int(run.row["lanes"]) > 1 for run in runs.values()):
        note += " Which shots ran side by side was inferred from their order, so errors may differ slightly."
    return note


def _run_in(archive: Archive, row: Mapping[str, str]) -> _Run:
    name = row["run"]
    device = None
    calibrations = {}
    if row["device"]:
        stored = archive.json(f"{name}/calibration.json")
        calibrations = {int(job): Device.from_dict(entry) for job, entry in stored.pop("at_job").items()}
        device = Device.from_dict(stored)
        figures = [value for noise in device.calibration.qubits.values() for value in astuple(noise)]
        has_numbers = all(value is None or isinstance(value, int | float) for value in figures)
        if device.name != row["device"].removeprefix("'") or not has_numbers:
            raise archive.damaged(f"{name}/calibration.json is not a calibration of the device in runs.csv")
    notes = (row["notes"].removeprefix("'"),) if row["notes"] else ()
    origin = Origin(row["backend"], None, device, notes, calibrations)
    if row["simulated"].lower() == "true" and not origin.simulated:
        origin = replace(origin, all_simulated=True)
    about = archive.json(f"{name}/run.json")
    try:
        engine = engine_from_dict(about["engine"])
    except InputError as error:
        raise InputError(f"the engine in {name}/run.json of {archive.path} cannot be used: {error}") from None
    if not np.allclose([engine.theta, engine.p_lazy], [float(row["theta"]), float(row["p_lazy"])], 0, 1e-9):
        raise archive.damaged(f"run.json and runs.csv name different engines for {name}")
    return _Run(row, about, origin, f"{name}/control.npy" in archive)


def _experiment_of(archive: Archive, runs: Mapping[str, _Run]) -> Experiment[object]:
    """Return the run, the sweep or the study. The depth of a run's folder tells them apart."""
    name, first = next(iter(runs.items()))
    if name == "run":
        return _restored("run", first.about, first.shots, first.design)
    if name.count("/") == 2:
        return _study_of(archive, runs)

    axis = name.removeprefix("runs/").partition("-")[0]
    design: Json = {"axis": axis}
    for run in runs.values():
        design |= {key: value for key, value in run.design.items() if value}
    for key in (axis, "p_lazy"):
        design[key] = sorted({run.about["engine"][key] for run in runs.values()})
    design["layout_version"] = design.get("readings_version", 2)
    return _restored("sweep", first.about, max(run.shots for run in runs.values()), design)


def _study_of(archive: Archive, runs: Mapping[str, _Run]) -> Experiment[object]:
    of_part = {name.split("/")[1]: run for name, run in sorted(runs.items(), key=lambda item: item[1].shots)}
    any_run = next(iter(runs.values()))
    everything = [entry.name for entry in DATA_FIGURES]
    drawn = [name for name in everything if f"figures/{name}.csv" in archive]
    for figures in (drawn or everything, everything):
        design = {"figures": figures, "lanes": {}}
        trial = cast(Composite[object], _restored("study", any_run.about, _TRIAL_SHOTS, design))
        if of_part.keys() <= trial.parts.keys():
            break
    devices = {name: run.origin.device for name, run in of_part.items()}
    lanes = dict.fromkeys(trial.parts, 1) | {name: each.lane_count for name, each in devices.items() if each}
    # The shots of all sweeps are in fixed proportion.
    shots = max(run.shots * _TRIAL_SHOTS // trial.parts[name].shots for name, run in of_part.items())
    return replace(trial, shots=shots, lanes=lanes)  # type: ignore[call-arg]


def _restored(kind: str, about: Json, shots: int, design: Json) -> Experiment[object]:
    engine = dict(engine_to_dict(engine_from_dict(about["engine"])))
    return restored(
        Settings(engine, about["cycles"], "", None, None, None, experiment=kind, design=design), shots
    )


def _shots_of(archive: Archive, task: Task, stem: str, run: _Run) -> TaskShots:
    """Return one task's shots, after comparing them with what runs.csv says."""
    packed = archive.array(f"{stem}.npy", "uint8", row_bytes(task.cycles))
    lanes = archive.array(f"{stem}_lanes.npy", "int32")
    jobs = archive.array(f"{stem}_jobs.npy", "int32")
    listed = {Role.MAIN: run.shots, Role.READINGS: int(run.row["measuring_shots"])}.get(
        task.role, len(packed)
    )
    if not len(packed) == len(lanes) == len(jobs) == listed:
        raise archive.damaged(f"{stem}.npy, its lanes, its jobs and runs.csv differ in their number of shots")
    origin = run.origin
    if min(lanes.min(), jobs.min()) < 0 or (origin.device and lanes.max() >= origin.device.lane_count):
        raise archive.damaged(f"{stem}.npy names a lane or a job that does not exist")

    if task.role is Role.MAIN:
        records = Records(task.engine, task.cycles, [Batch.of(packed)], origin)
        work = statistics(records).mean_work[-1].value
        if engine_from_dict(run.about["engine"]) != task.engine:
            raise archive.damaged(f"{run.row['run']} holds another engine than its name says")
        if not math.isclose(work, float(run.row["recorded_work"]), abs_tol=1e-9):
            raise archive.damaged(f"{stem}.npy does not give the recorded work that runs.csv has")
    else:
        origin = replace(origin, notes=())
    if task.role is Role.CONTROL and origin.device:
        theta = run.about["engine"]["theta"]
        calibrations = {job: replace(each, pulses_theta=theta) for job, each in origin.calibrations.items()}
        origin = replace(origin, device=replace(origin.device, pulses_theta=theta), calibrations=calibrations)

    # Only the numbers and the stretches of these batches are used. The bits are read again later.
    most_shots = _BATCH_BYTES // packed.shape[1]
    batches = []
    for count, (stretch, stop) in enumerate(_stretches(lanes, jobs)):
        if count == _MOST_STRETCHES:
            raise InputError(
                f"the lanes in {archive.path} are in no regular order; unpack it, and import records.csv"
            )
        for start in range(stretch.first_shot, stop, most_shots):
            batches.append(Batch(start, min(most_shots, stop - start), {}, stretch=stretch))
    return TaskShots(task, batches, origin)


def _stretches(lanes: np.ndarray, jobs: np.ndarray) -> Iterator[tuple[Stretch, int]]:
    """Yield each stretch of shots in which some lanes take turns within one job, and the shot after it.

    >>> found = _stretches(np.array([0, 2, 0, 2, 1, 1]), np.array([1, 1, 1, 1, 1, 1]))
    >>> [(stretch.lanes, stop) for stretch, stop in found]
    [((0, 2), 4), ((1,), 6)]
    """
    start = 0
    while start < len(lanes):
        stop = start + _length_of_first(jobs[start:] == jobs[start])
        own = lanes[start:stop]
        turn = 1 + _length_of_first(own[1:] > own[:-1])  # the lanes of an execution are in rising order
        stop = start + _length_of_first(own == np.resize(own[:turn], len(own)))
        yield Stretch(start, int(jobs[start]), tuple(own[:turn].tolist())), stop
        start = stop


def _length_of_first(holds: np.ndarray) -> int:
    """Return for how many of its first entries a condition holds."""
    return len(holds) if holds.all() else int(holds.argmin())
