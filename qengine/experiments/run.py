"""A run: one circuit, whose shots are kept as records or as their statistics."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from qengine import defaults
from qengine.analysis.statistics import stored
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.verdict.separation import shots_to_separate
from qengine.backends.base import Task
from qengine.checks import Analysis
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, step_table
from qengine.experiments.base import Experiment, Findings, Forecast, Part
from qengine.model.predict import predict
from qengine.records.records import Records, counted_in
from qengine.records.saving import CONTROL
from qengine.storage.batch import Batch, Summary

SHOTS_PER_CONTROL_SHOT = 4


@dataclass(frozen=True)
class RunExperiment(Experiment[Records | Statistics]):
    #: If it is given, the statistics for this threshold of first passage are kept in place of the records.
    statistics_threshold: int | None = None
    #: Whether a share of shots at θ = 0 is added.
    control: bool = False

    name = "run"

    def tasks(self) -> list[Task]:
        main = run_task("", self.engine, self.cycles, self.shots, self.statistics_threshold)
        if not self.control:
            return [main]
        idle, shots = self.engine.replace(theta=0), -(-self.shots // SHOTS_PER_CONTROL_SHOT)
        control = run_task(CONTROL, idle, self.cycles, shots, self.statistics_threshold)
        return [replace(main, weight=SHOTS_PER_CONTROL_SHOT), replace(control, control_of=self.engine)]

    def has_result(self, parts: Sequence[Part]) -> bool:
        return bool(parts[0].batches)

    def counter(self, task: Task, analysis: Analysis) -> Callable[[Batch], Summary] | None:
        return counter_of(task, analysis)

    def result(self, found: Findings) -> Records | Statistics:
        main, *control = (run_result(part, found.analysis) for part in found.parts if part.batches)
        if self.control:
            main.origin = main.origin.noting(*found.origin.notes)
            if control:
                main.control = control[0]
            else:
                main.origin = main.origin.noting("The control run has no shots yet.")
        return main

    def forecast(self, devices: Sequence[Device]) -> Forecast:
        exact = predict(self.engine, self.cycles, devices[0])
        return Forecast(
            float(exact.mean_work[-1]),
            math.sqrt(max(exact.work_variance[-1], 0.0) / self.shots),
            "the final work inferred from the records",
            shots_to_separate(self.engine, self.cycles, devices[0]),
        )


def run_task(name: str, engine: BaseEngine, cycles: int, shots: int, threshold: int | None) -> Task:
    """With a `threshold`, the statistics for it are kept in place of the records."""
    task = Task(name, engine, cycles, shots, merge=stored.merged)
    if threshold is None:
        return task
    count = counter_of(task, {"threshold": threshold})
    return replace(task, summarise=count, design={"statistics_threshold": threshold})


def counter_of(task: Task, analysis: Analysis) -> Callable[[Batch], Summary] | None:
    if task.summarise:
        return None
    threshold = analysis.get("threshold", defaults.THRESHOLD)
    return partial(stored.summarised, cycles=task.cycles, steps=step_table(task.engine), threshold=threshold)


def run_result(part: Part, analysis: Analysis) -> Records | Statistics:
    task = part.task
    if task.summarise:
        return stored.statistics_of(
            task.engine, task.design["statistics_threshold"], part.batches, part.origin
        )
    records = part.records()
    if part.counted:
        counted_in(records)[task.engine, analysis.get("threshold", defaults.THRESHOLD)] = part.counted
    return records
