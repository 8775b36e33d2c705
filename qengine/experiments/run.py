"""A run: one circuit, whose shots are kept as records or as their statistics."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, overload

from qengine import checks, defaults
from qengine.analysis.statistics import estimates
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.verdict.sample_size import shots_to_separate
from qengine.backends.base import LaneGroup, Role, Task
from qengine.backends.options import request_of, takes_options
from qengine.backends.request import BackendLike
from qengine.backends.rotation import SHOTS_PER_CONTROL_SHOT, assign_run
from qengine.checks import Analysis
from qengine.devices.device import Device
from qengine.devices.loading import DeviceLike
from qengine.engines.base import BaseEngine, check_engine, step_table, twirled_if
from qengine.errors import InputError
from qengine.experiments.base import Experiment, Findings, Forecast, TaskShots
from qengine.experiments.driver import Driver
from qengine.experiments.readings import (
    checked_share,
    measurement_of,
    measuring_tasks,
    planned_witness,
    readings_of,
    version_of_new_readings,
)
from qengine.files import PathLike
from qengine.model.prediction import predict
from qengine.records.records import Records, batches_of, counted_in, keep_readings
from qengine.records.saving import CONTROL
from qengine.storage.batch import Batch, Counted, Summary

NO_SHOTS_YET = "There is no measured work, since none of its shots are here yet."
_NO_READINGS_LEFT = "There is no measured work, since the selection leaves none of its shots."
_NO_CONTROL_LEFT = "The selection leaves no shot of the control run."


@dataclass(frozen=True)
class RunExperiment(Experiment[Records | Statistics]):
    """The main circuit of one engine, and optionally its control and its energy readings."""

    #: If it is given, the statistics for this threshold of first passage are kept in place of the records.
    statistics_threshold: int | None = None
    #: Whether a share of shots at θ = 0 is added.
    control: bool = False
    #: The share of shots that is added to measure the work.
    measure_work: float = 0.0
    #: The version of the shot that measures the work. Folders of format 3 have version 1.
    readings_version: int = 1

    name = "run"
    version_fields = ("readings_version",)
    analysis_options = ("threshold", "ratio", "device")

    @classmethod
    def of(
        cls,
        engine: BaseEngine,
        cycles: object,
        shots: object,
        *,
        control: bool = False,
        measure_work: bool | float = False,
        keep_records: bool = True,
        threshold: int | None = None,
    ) -> RunExperiment:
        """Return a new run from the arguments of `qe.run`, which are checked."""
        statistics_threshold = None
        if not keep_records:
            statistics_threshold = checks.threshold(defaults.THRESHOLD if threshold is None else threshold)
        share = checked_share(measure_work)
        return cls(
            check_engine(engine),
            checks.cycles(cycles),
            checks.shots(shots),
            statistics_threshold,
            checks.flag("control", control),
            share,
            version_of_new_readings(share),
        )

    def tasks(self) -> list[Task]:
        """Return the main task, then the control and the readings if there are any."""
        main = self.main_task()
        tasks = [main]
        if self.control:
            shots = math.ceil(self.shots / SHOTS_PER_CONTROL_SHOT)
            control = self._task(CONTROL, self.engine.replace(theta=0), shots)
            tasks.append(replace(control, role=Role.CONTROL))
        tasks += self.readings_tasks([main])
        group = LaneGroup(assign=partial(assign_run, shots_per_reading=self.shots_per_reading))
        return [replace(task, group=group) for task in tasks]

    def main_task(self) -> Task:
        """Return the task of the main circuit."""
        return self._task("", self.engine, self.shots)

    def readings_tasks(self, main_tasks: Sequence[Task]) -> list[Task]:
        """Return a task of energy readings for each of these main tasks, or none if no work is measured."""
        return measuring_tasks(main_tasks, self.measure_work, self.readings_version)

    @property
    def shots_per_reading(self) -> int:
        """The main shots for each shot that measures the work."""
        return round(1 / self.measure_work) if self.measure_work else 1

    def has_result(self, parts: Sequence[TaskShots]) -> bool:
        """Return whether the main task has any shots."""
        return bool(parts[0].batches)

    def counter(self, task: Task, analysis: Analysis) -> Callable[[Batch], Summary] | None:
        """Return the function that gathers the statistics of a batch of records."""
        if task.summarise or task.role is Role.READINGS:
            return None
        return _statistics_counter(task, analysis.get("threshold", defaults.THRESHOLD))

    def result(self, found: Findings) -> Records | Statistics:
        """Return the main shots, with their control and their measured work as far as those have come."""
        first, *others = found.parts  # within a sweep, the first may be the control of a curve
        shots = {Role.MAIN: first} | {part.task.role: part for part in others}
        run = _records_or_statistics(shots[Role.MAIN], found.analysis)
        notes = list(found.origin.notes) if len(shots) > 1 else []
        if self.control and shots[Role.CONTROL].batches:
            run.control = _records_or_statistics(shots[Role.CONTROL], found.analysis)
        elif self.control:
            notes.append(_NO_CONTROL_LEFT if found.origin.selection else "The control run has no shots yet.")
        if self.measure_work and shots[Role.READINGS].batches:
            threshold = self.statistics_threshold or found.analysis.get("threshold")
            statistics = estimates.statistics(run, threshold=threshold)
            run.measurement = measurement_of(statistics, shots[Role.READINGS])
            notes += run.measurement.notes
            _remember_counts(run, statistics)
            if isinstance(run, Records):
                keep_readings(run, readings_of(shots[Role.READINGS]))
        elif self.measure_work:
            notes.append(_NO_READINGS_LEFT if found.origin.selection else NO_SHOTS_YET)
        if notes:
            run.origin = run.origin.noting(*notes)
        return run

    def forecast(self, devices: Sequence[Device], analysis: Analysis) -> Forecast:
        """Return the predicted recorded work with its error, and the outlook for the test of coherence."""
        prediction = predict(self.engine, self.cycles, devices[0])
        witness = None
        if self.measure_work:
            witness = planned_witness(prediction, self.shots, self.tasks()[-1])
        return Forecast(
            float(prediction.mean_work[-1]),
            math.sqrt(max(prediction.work_variance[-1], 0.0) / self.shots),
            "the recorded work",
            separable=True,
            shots_to_separate=shots_to_separate(prediction),
            witness=witness,
        )

    def _task(self, name: str, engine: BaseEngine, shots: int) -> Task:
        task = Task(name, engine, self.cycles, shots, merge=estimates.merged_summaries)
        threshold = self.statistics_threshold
        if threshold is None:
            return task
        summarise = _statistics_counter(task, threshold)
        return replace(task, summarise=summarise, design={"statistics_threshold": threshold})


def _statistics_counter(task: Task, threshold: int) -> Callable[[Batch], Summary]:
    steps = step_table(task.engine)
    return partial(
        estimates.summarised,
        cycles=task.cycles,
        steps=steps,
        threshold=threshold,
        twirled=task.engine.twirled,
    )


def _remember_counts(run: Records | Statistics, statistics: Statistics) -> None:
    """Keep the counts of records with them, so that their analysis need not read them again."""
    if isinstance(run, Records):
        first_shots = [batch.first_shot for batch in batches_of(run)]
        counted = Counted(first_shots, estimates.tally_of(statistics).to_arrays())
        counted_in(run)[run.engine, statistics.threshold] = counted


def _records_or_statistics(shots: TaskShots, analysis: Analysis) -> Records | Statistics:
    task = shots.task
    if task.summarise:
        threshold = task.design["statistics_threshold"]
        return estimates.statistics_of(task.engine, threshold, shots.batches, shots.origin)
    records = shots.records()
    if shots.counted:
        counted_in(records)[task.engine, analysis.get("threshold", defaults.THRESHOLD)] = shots.counted
    return records


# fmt: off
@overload
def run(
    engine: BaseEngine, cycles: int = ..., shots: int = ..., seed: int | None = ...,
    backend: BackendLike = ..., device: DeviceLike | None = ..., out: PathLike | None = ..., *,
    keep_records: Literal[True] = ...,
    **options: Any,
) -> Records: ...
@overload
def run(
    engine: BaseEngine, cycles: int = ..., shots: int = ..., seed: int | None = ...,
    backend: BackendLike = ..., device: DeviceLike | None = ..., out: PathLike | None = ..., *,
    keep_records: Literal[False],
    **options: Any,
) -> Statistics: ...
@overload
def run(
    engine: BaseEngine, cycles: int = ..., shots: int = ..., seed: int | None = ...,
    backend: BackendLike = ..., device: DeviceLike | None = ..., out: PathLike | None = ..., *,
    keep_records: bool,
    **options: Any,
) -> Records | Statistics: ...
# fmt: on
@takes_options("run")
def run(
    engine: BaseEngine,
    cycles: int = defaults.CYCLES,
    shots: int = defaults.SHOTS,
    seed: int | None = None,
    backend: BackendLike = "aer",
    device: DeviceLike | None = None,
    out: PathLike | None = None,
    *,
    control: bool = False,
    measure_work: bool | float = False,
    twirl: bool = False,
    keep_records: bool = True,
    threshold: int | None = None,
    **options: object,
) -> Records | Statistics:
    """Run the engine's circuit, and return its `Records`.

    Args:
        engine: The engine to run.
        cycles: The cycles in a shot.
        shots: The number of trajectories.
        seed: The same seed gives the same records on the same backend. With none, one is drawn, and
            kept as `records.seed`.
        backend: "aer" simulates the gates, "fast" samples the compiled cycle, and "ibm" submits to
            `device`, waits and fetches. A Qiskit `BackendV2` or `SamplerV2` runs them with its own noise,
            and takes no `device`; see docs/backends.md.
        device: A shipped name, a TOML file or a `Device`. A simulator then adds its noise.
        out: A run folder. The same call again finishes a broken run, and more shots extend it.
        control: Add a quarter as many shots at θ = 0, with the same pulses, as `records.control`.
        measure_work: Add a quarter as many shots that read the qubit's energy, and give
            `records.measured_work`. A number from 0.1 to 1 asks for about that share instead.
        twirl: Swap the two measured outcomes in every second cycle, so that decay does not favour "+".
        keep_records: If false, only `Statistics` are kept and returned, for the first-passage `threshold`.
        threshold: The work in quanta whose first passage is counted, if no records are kept or a Dask cluster
            gathers the statistics. By default 4.
        options: Where and how it runs. `takes_options` lists them here.

    Returns:
        The `Records`, or with `keep_records=False` their `Statistics`.

    >>> import qengine as qe
    >>> records = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), cycles=10, shots=100, seed=1)
    >>> records.outcomes.shape, records.work().shape
    ((100, 10), (100, 11))
    """
    request = request_of(options, backend=backend, device=device, out=out, seed=seed)
    if threshold is not None and keep_records and request.scheduler is None:
        raise InputError("threshold goes with keep_records=False; with records, pass it to qe.compare")
    experiment = RunExperiment.of(
        twirled_if(engine, twirl),
        cycles,
        shots,
        control=control,
        measure_work=measure_work,
        keep_records=keep_records,
        threshold=threshold,
    )
    return Driver(experiment, request).run(checks.analysis(threshold if keep_records else None, None))
