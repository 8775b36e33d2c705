"""A sweep: a run at each point of a grid."""

from __future__ import annotations

import itertools
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import cast

from qengine import checks, defaults, theory
from qengine.analysis.planned_optimum import planned_optimum_error
from qengine.analysis.reference import reference_for
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.sweep_table import as_csv
from qengine.backends.base import LaneGroup, Role
from qengine.backends.options import options_of, request_of, takes_options
from qengine.backends.request import BackendLike
from qengine.backends.rotation import assign_curves, assign_points_of_format_3
from qengine.checks import Analysis
from qengine.devices.device import Device
from qengine.devices.loading import DeviceLike
from qengine.engines.base import BaseEngine, engine_to_dict, rotation_angle, twirled_if
from qengine.engines.measure_first import Engine
from qengine.engines.parameters import rebuilt
from qengine.errors import InputError
from qengine.experiments.bad_jobs import notes_on_bad_jobs
from qengine.experiments.base import Experiment, Findings, Forecast, TaskShots
from qengine.experiments.composite import Composite, PartTask
from qengine.experiments.driver import Driver
from qengine.experiments.grid import Values, around, axes, key
from qengine.experiments.readings import planned_stderr
from qengine.experiments.run import RunExperiment
from qengine.experiments.sweep_result import NAMED_POINTS, notes_of_points, sweep_of
from qengine.experiments.sweep_result import Sweep as Sweep
from qengine.files import PathLike, write_atomically
from qengine.records.packing import row_bytes
from qengine.records.records import Records
from qengine.report.sweep.page import sweep_plots
from qengine.report.writing import write_plots
from qengine.storage.folder import Folder
from qengine.storage.scratch import MAX_BYTES_IN_MEMORY

#: The `layout_version` of a new sweep.
_LAYOUT_VERSION = 2
#: The laziness of a curve's control. Both kinds of cycle are frequent, and a schedule can keep it too.
_CONTROL_LAZINESS = 2 / 3


@dataclass(frozen=True)
class SweepExperiment(Composite[Sweep]):
    """A run at each point of a grid. `engine` gives every point its kind and its own parameters."""

    #: "theta" or "p_jump", whichever has values.
    axis: str
    #: The values of the laziness, in rising order.
    p_lazy: list[float]
    #: The values of the angle in radians, in rising order, if that is the axis.
    theta: list[float] | None = None
    #: The values of the jump probability, in rising order, if that is the axis.
    p_jump: list[float] | None = None
    #: If it is given, the statistics for this threshold of first passage are kept in place of the records.
    statistics_threshold: int | None = None
    #: The share of shots that is added to measure the work of each point.
    measure_work: float = 0.0
    #: Whether each point has a control run.
    control: bool = False
    #: 1 for a sweep that was begun in format 3 or earlier. Its energy readings lie beside the folders of
    #: its points, and its lanes are dealt out to points and not to curves.
    layout_version: int = 1
    #: The version of the shot that measures the work, as for a run.
    readings_version: int = 1
    #: Whether each curve has one control run, as large as a point, as in a study.
    calibrated: bool = False

    name = "sweep"
    analysis_options = ("threshold", "ratio", "device")
    version_fields = ("layout_version", "readings_version")

    @classmethod
    def of(
        cls,
        engine: BaseEngine,
        cycles: object,
        shots: object,
        theta: Values = None,
        p_jump: Values = None,
        p_lazy: Values = None,
        measure_work: bool | float = False,
        control: bool = False,
    ) -> SweepExperiment:
        """Return a new sweep from the arguments of `qe.sweep`, which are checked."""
        axis, angles, lazinesses = axes(theta, p_jump, p_lazy)
        run = RunExperiment.of(engine, cycles, shots, control=control, measure_work=measure_work)
        experiment = cls(
            engine,
            run.cycles,
            run.shots,
            axis,
            lazinesses,
            theta=angles if axis == "theta" else None,
            p_jump=angles if axis == "p_jump" else None,
            measure_work=run.measure_work,
            control=run.control,
            layout_version=_LAYOUT_VERSION,
            readings_version=run.readings_version,
        )
        # A point that could be run but not compared with its theory is refused before it costs anything.
        for point in experiment.points.values():
            reference_for(point.engine, point.cycles, None)
        return experiment

    @cached_property
    def points(self) -> dict[str, RunExperiment]:
        """The run of each point by its name, in rising order of the angle and then of the laziness."""
        points = {}
        for angle in self.theta or self.p_jump or ():
            for p_lazy in self.p_lazy:
                name = f"{self.axis}-{key(angle)}_p_lazy-{key(p_lazy)}"
                points[name] = RunExperiment(
                    self.engine.replace(**{self.axis: angle, "p_lazy": p_lazy}),
                    self.cycles,
                    self.shots,
                    self.statistics_threshold,
                    self.control,
                    self.measure_work,
                    self.readings_version,
                )
        return points

    @cached_property
    def controlled(self) -> dict[str, BaseEngine]:
        """The first engine of each curve that has a control, by the name of that control."""
        first_points = list(self.points.values())[:: len(self.p_lazy)] if self.calibrated else []
        engines = [point.engine for point in first_points]
        return {f"{self.axis}-{key(getattr(engine, self.axis))}_control": engine for engine in engines}

    def list_parts(self) -> dict[str, Experiment[object]]:
        """Return the run of each point, and then the control of each curve."""
        parts: dict[str, Experiment[object]] = dict(self.points)
        for name, engine in self.controlled.items():
            control = engine.replace(theta=0, p_lazy=_CONTROL_LAZINESS)
            parts[name] = RunExperiment(control, self.cycles, self.shots)
        return parts

    def lane_group(self, part: str, group: LaneGroup) -> LaneGroup:
        """Return the one group of all points. A curve runs along the laziness, if that has several values."""
        if self.layout_version == 1:
            shots_per_reading = self.points[part].shots_per_reading
            return LaneGroup(assign=partial(assign_points_of_format_3, shots_per_reading=shots_per_reading))
        curve_length = len(self.p_lazy) if len(self.p_lazy) > 1 else len(self.points)
        return LaneGroup(assign=partial(assign_curves, curve_length=curve_length))

    def list_tasks(self) -> list[PartTask]:
        """Return the tasks of all points. In the first layout, all readings had one length."""
        if self.layout_version > 1:
            return [
                PartTask(name, replace(task, role=Role.CONTROL) if name in self.controlled else task)
                for name, task in super().list_tasks()
            ]
        names = list(self.points)
        group = self.lane_group(names[0], LaneGroup())
        main_tasks = [replace(point.main_task(), name=name) for name, point in self.points.items()]
        tasks = main_tasks + self.points[names[0]].readings_tasks(main_tasks)
        return [
            PartTask(name, replace(task, group=group)) for name, task in zip(itertools.cycle(names), tasks)
        ]

    def folders(self) -> dict[str, Experiment[object]]:
        """Return the experiment in each folder. In the first layout, a point's held its main shots alone."""
        folders = super().folders()
        if self.layout_version == 1:
            for name, point in self.points.items():
                folders[name] = RunExperiment(
                    point.engine, point.cycles, point.shots, point.statistics_threshold
                )
        return folders

    def has_result(self, parts: Sequence[TaskShots]) -> bool:
        """Return whether any point has a result. A control alone gives none."""
        return any(point.has_result(self.of_part(name, parts)) for name, point in self.points.items())

    def combine(self, results: dict[str, object], found: Findings) -> Sweep:
        """Return the runs that have shots, with their table."""
        runs = cast(dict[str, Records | Statistics], dict(results))
        controls = {engine.theta: runs.pop(name) for name, engine in self.controlled.items() if name in runs}
        origin = replace(found.origin, device=next(iter(runs.values())).origin.device)
        notes = self._notes_on_runs(runs, found)
        if not found.is_part:
            notes += notes_on_bad_jobs(found)
        found = replace(found, origin=origin)
        return sweep_of(runs, self.axis, found, notes, measured=bool(self.measure_work), controls=controls)

    def _notes_on_runs(self, runs: dict[str, Records | Statistics], found: Findings) -> list[str]:
        """Return what the reader must know of the runs, beside the notes of the backend and of the folder."""
        notes = []
        absent = [name for name in self.points if name not in runs]
        if absent:
            notes.append(
                f"{len(absent):,} of the {len(self.points):,} points were left out, with no results: "
                f"{_listed(absent)}."
            )
        known_to_some: list[str] = []
        for name, run in runs.items():
            known = self.findings_of(name, found).origin.notes
            if run.shots < self.shots and not known:
                notes.append(f"{name} has {run.shots:,} of the {self.shots:,} shots.")
            known_to_some += known
        return notes + notes_of_points(runs, known_to_some)

    def save(self, result: object, folder: Folder) -> None:
        """Write the table and the plots."""
        write_sweep_files(cast(Sweep, result), folder.path)

    def forecast(self, devices: Sequence[Device], analysis: Analysis) -> Forecast:
        """Return the errors of the optimum, and the recorded work of the point where that varies most."""
        names = list(self.points)
        ratio = analysis.get("ratio", theory.CRITICAL_RATIO)
        tasks = self.tasks()
        errors = []
        for start in range(0, len(names), len(self.p_lazy)):
            curve = names[start : start + len(self.p_lazy)]
            engines = [self.points[name].engine for name in curve]
            measured_stderr = planned_stderr([task for name in curve for task in self.of_part(name, tasks)])
            errors.append(planned_optimum_error(engines, self.cycles, self.shots, ratio, measured_stderr))

        laziest = names[len(self.p_lazy) - 1]
        point = replace(self.points[laziest], measure_work=0.0)
        forecast = point.forecast(self.of_part(laziest, devices), analysis)
        return replace(
            forecast,
            about=f"{forecast.about} at {laziest}",
            points=len(names),
            optimum_errors=tuple(error for error in errors if error),
        )


def write_sweep_files(result: Sweep, folder: Path) -> None:
    """Write the table and the plots of a sweep."""
    write_atomically(folder / "sweep.csv", as_csv(result.table))
    write_plots(sweep_plots(result), folder)


def _listed(names: Sequence[str]) -> str:
    """Return the first few names of points, and how many more there are."""
    shown = ", ".join(names[:NAMED_POINTS])
    return shown if len(names) <= NAMED_POINTS else f"{shown} and {len(names) - NAMED_POINTS:,} more"


@takes_options("sweep", others="parameters")
def sweep(
    engine_class: type[BaseEngine] | BaseEngine = Engine,
    *,
    theta: Values = None,
    p_jump: Values = None,
    p_lazy: Values = None,
    cycles: int = defaults.CYCLES,
    shots: int = 1000,
    seed: int | None = None,
    backend: BackendLike = "aer",
    device: DeviceLike | None = None,
    control: bool = False,
    measure_work: bool | float = False,
    twirl: bool = False,
    out: PathLike | None = None,
    threshold: int | None = None,
    ratio: float | None = None,
    **options: object,
) -> Sweep:
    """Run the engine at every pair of an angle and a laziness, at most 1,000, and analyse them together.

    Args:
        engine_class: A class, or an engine, which gives the points all that is not swept.
        theta: The drive angles in radians, as a number or a sequence. Duplicates are merged.
        p_jump: The jump probabilities, in place of `theta`. With neither, it is 0.2.
        p_lazy: The values of the laziness, by default 0.7. With no values at all the grid has 3 × 6 points.
        cycles: The cycles in a shot.
        shots: The trajectories of each point.
        seed: A point's own seed follows from it and from the point's parameters. With none, that of `out`
            is taken, or one is drawn.
        backend: "aer", "fast", "ibm", or a Qiskit `BackendV2` or `SamplerV2`, as for `qe.run`.
        device: A shipped name, a TOML file or a `Device`.
        control: Give each point a control run at θ = 0, with a quarter as many shots.
        measure_work: Measure the work of each point, with a quarter as many shots or with this share.
        twirl: Swap the two measured outcomes in every second cycle, so that decay does not favour "+".
        out: A folder for the runs, the table and the plots. The same call again finishes a broken sweep,
            and more shots extend it. Without one, records beyond 256 MiB are kept only as `Statistics`.
        threshold: That of first passage, in quanta. By default it is that of `out`, or 4.
        ratio: ħω/k_BT, for the power and the best laziness. By default it is that of `out`. With none, the
            table's figures are those at ln 4, and the summary names no best laziness.
        options: Where and how it runs. `takes_options` lists them here.
        parameters: The engine's own, such as `gap_ratio`, for every point.

    Returns:
        The run of each point, their table, and their `optimum`.

    >>> import qengine as qe
    >>> result = qe.sweep(theta=1, p_lazy=[0, 0.5, 1], seed=1, backend="fast")
    >>> result.consistent, result.runs[1].engine.p_lazy
    (True, 0.5)
    """
    known = {field.name for field in options_of("sweep")}
    parameters = {name: options.pop(name) for name in list(options) if name not in known}
    request = request_of(options, backend=backend, device=device, out=out, seed=seed)
    if isinstance(engine_class, BaseEngine):
        engine = engine_class.replace(**parameters)  # type: ignore[arg-type]
        theta, p_jump, p_lazy = around(engine, theta, p_jump, p_lazy)
    elif isinstance(engine_class, type) and issubclass(engine_class, BaseEngine):
        engine = rebuilt(engine_class, rotation_angle(defaults.P_JUMP), defaults.P_JUMP, 0.0, parameters)
    else:
        raise InputError(f"engine_class must be an engine or its class, got {reprlib.repr(engine_class)}")
    engine = twirled_if(engine, twirl)
    analysis = checks.analysis(threshold, ratio)
    engine_to_dict(engine)  # an engine with no name is refused before it has run
    experiment = SweepExperiment.of(engine, cycles, shots, theta, p_jump, p_lazy, measure_work, control)
    record_bytes = sum(task.shots * row_bytes(task.cycles) for task in experiment.tasks())
    if out is None and record_bytes > MAX_BYTES_IN_MEMORY:
        experiment = replace(experiment, statistics_threshold=analysis.get("threshold", defaults.THRESHOLD))
    return Driver(experiment, request).run(analysis)
