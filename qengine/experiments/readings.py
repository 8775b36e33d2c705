"""The part of a run that measures its work: the task of its energy readings, their forecast and result."""

from __future__ import annotations

import math
import numbers
import reprlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qengine import checks
from qengine.analysis.measured import Measurement
from qengine.analysis.measured.lanes import jump_probability, lane_results
from qengine.analysis.measured.result import MIN_QUANTUM, drive_readings
from qengine.analysis.statistics.estimates import Statistics, counted_shots, statistics, tally_of
from qengine.analysis.uncertainty import NO_SHOTS, Errors, Uncertain, errors_of, from_errors
from qengine.analysis.witness import Outlook, outlook
from qengine.backends.base import Role, Task
from qengine.errors import InputError, NotApplicableError
from qengine.experiments.base import TaskShots
from qengine.experiments.measuring import counting
from qengine.experiments.measuring.circuit import MeasuringShot
from qengine.experiments.measuring.expectation import (
    check_measurable,
    expected_contexts,
    expected_measurement,
    shot_design,
)
from qengine.experiments.measuring.schedule import LATEST_VERSION, Schedule
from qengine.model.prediction import Prediction
from qengine.records.readings import Readings
from qengine.records.records import Records
from qengine.storage.batch import Batch

#: The folder of the energy readings, within that of their run.
FOLDER = "measured-work"
#: The measuring shots as a share of the run's, unless another share is asked for.
USUAL_SHARE = 0.25
#: The smallest share that may be asked for.
LEAST_SHARE = 0.1


def checked_share(measure_work: object) -> float:
    """Return what `measure_work` asks for, as a share of the run's shots: 0, or one over a whole number."""
    if isinstance(measure_work, bool | np.bool_):
        return USUAL_SHARE if measure_work else 0.0
    if not isinstance(measure_work, numbers.Real) or not LEAST_SHARE <= float(measure_work) <= 1:
        raise InputError(
            f"measure_work must be True, False, or a share of the shots from {LEAST_SHARE} to 1, "
            f"got {reprlib.repr(measure_work)}"
        )
    return 1 / round(1 / float(measure_work))


def version_of_new_readings(share: float) -> int:
    """Return the `readings_version` of a new experiment. One that measures no work keeps the default, 1."""
    return LATEST_VERSION if share else 1


def measuring_tasks(runs: Sequence[Task], share: float, version: int) -> list[Task]:
    """Return a task of energy readings for each run. All have one length, so they can lie side by side.

    Args:
        runs: The main tasks.
        share: The measuring shots as a share of each run's. With 0 there are no tasks.
        version: The version of the measuring shot.
    """
    if not share:
        return []
    schedules = [Schedule.of(run.engine, run.cycles, version) for run in runs]
    registers = checks.cycles(max(schedule.registers for schedule in schedules))
    tasks = []
    for run, unpadded in zip(runs, schedules, strict=True):
        schedule = replace(unpadded, padded=registers)
        task = Task(
            f"{run.name}_{FOLDER}" if run.name else FOLDER,
            run.engine,
            registers,
            math.ceil(run.shots / round(1 / share)),
            vary=MeasuringShot(schedule),
            summarise=partial(counting.summarised, schedule=schedule) if run.summarise else None,
            merge=counting.merged,
            role=Role.READINGS,
        )
        if version > 1:  # a folder of format 3 may always grow, even if it can give no result
            check = partial(check_measurable, run.engine, schedule)
            task = replace(task, design={"readings_version": version}, check=check)
        tasks.append(task)
    return tasks


def measurement_of(run: Statistics, part: TaskShots) -> Measurement:
    """Return the measured work of a run.

    Args:
        run: The statistics of the main run.
        part: Its energy readings, of which there must be some.
    """
    schedule = schedule_of(part.task)
    if part.task.summarise:
        summaries = [batch.summary() for batch in part.batches]
    else:
        summaries = [counting.summarised(batch, schedule) for batch in part.batches]
    design = shot_design(run.engine, schedule)
    lanes = lane_results(tally_of(run).lane_contexts, counting.total(summaries), design, counted_shots(run))
    return Measurement(run.engine, run.cycles, lanes)


def readings_of(part: TaskShots) -> Readings:
    """Return a task's energy readings, in the form in which the records of their run keep them."""
    return Readings(part.held_batches(), partial(_measurement_of_records, task=part.task))


def _measurement_of_records(
    records: Records | Statistics, batches: Sequence[Batch], task: Task
) -> Measurement:
    return measurement_of(statistics(records), TaskShots(task, list(batches), records.origin))


def planned_stderr(tasks: Sequence[Task]) -> float | None:
    """Return the standard error that the measured work should have, in quanta, and of several the largest.

    Each reading is taken to have the largest possible variance, 1/4, so the figure errs on the wide side.
    It is None if no task reads the energy, or if the work quantum vanishes.
    """
    errors = []
    for task in tasks:
        if task.role is Role.READINGS and task.engine.work_quantum >= MIN_QUANTUM:
            schedule = schedule_of(task)
            gap = task.engine.counted_energy.weights[schedule.energy_qubit]
            errors.append(gap * schedule.cycles * _stderr_of_a_drive(task) / task.engine.work_quantum)
    return max(errors, default=None)


def planned_witness(prediction: Prediction, shots: int, readings: Task) -> Outlook | None:
    """Return what the tests of coherence and negativity should give, or None if they cannot be made.

    The work is the predicted one of all lanes. The systematic errors are those that the estimator would
    find on the lane of median quality.

    Args:
        prediction: The prediction for the run on its device.
        shots: The shots of the main run.
        readings: Its task of energy readings.
    """
    engine = prediction.engine
    try:
        expected = expected_measurement(prediction, schedule_of(readings))
    except NotApplicableError:
        return None
    if expected.work is None:
        return None
    exact = drive_readings(expected)

    (gap,) = engine.counted_energy.weights.values()
    work = float(prediction.true_mean_work[-1]) * engine.work_quantum / gap / prediction.cycles
    stderr = _stderr_of_a_drive(readings)
    jumps = sum(
        share * jump_probability(expected_contexts(lane).sum(axis=0)) for share, lane in prediction.parts
    )
    planned = exact._replace(
        work=_planned(work, stderr, exact.work),
        population_sum=_planned(2 * exact.population.value - work, stderr, exact.population_sum),
        recorded_jumps=_planned(
            float(jumps), math.sqrt(0.25 / shots / prediction.cycles), exact.recorded_jumps
        ),
    )
    return outlook(engine, planned, shots, readings.shots)


def _planned(value: float, stderr: float, exact: Uncertain) -> Uncertain:
    """A value with the standard error of the planned shots, and the systematic errors of endless ones."""
    return from_errors(value, Errors(Errors.of_size(stderr, NO_SHOTS).deviations, errors_of(exact).shifts))


def _stderr_of_a_drive(readings: Task) -> float:
    """The standard error of p_before ± p_after, if every reading has the variance 1/4."""
    schedule = schedule_of(readings)
    return math.sqrt((schedule.weights**2).sum() / 4 / readings.shots) / schedule.cycles


def schedule_of(readings: Task) -> Schedule:
    """Return which register of a task of energy readings holds which reading."""
    assert isinstance(readings.vary, MeasuringShot)
    return readings.vary.schedule
