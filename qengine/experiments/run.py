"""A run: one circuit, whose shots are kept as records or as their statistics."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from qengine.analysis.statistics import stored
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.verdict.separation import shots_to_separate
from qengine.backends.base import Task
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, step_table
from qengine.experiments.base import Experiment, Findings, Forecast, Part
from qengine.model.predict import predict
from qengine.records.records import Records
from qengine.records.saving import CONTROL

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

    def result(self, found: Findings) -> Records | Statistics:
        main, *control = (run_result(part, self.statistics_threshold) for part in found.parts if part.batches)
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
    if threshold is None:
        return Task(name, engine, cycles, shots)
    count = partial(stored.summarised, cycles=cycles, steps=step_table(engine), threshold=threshold)
    return Task(
        name,
        engine,
        cycles,
        shots,
        summarise=count,
        merge=stored.merged,
        design={"statistics_threshold": threshold},
    )


def run_result(part: Part, threshold: int | None) -> Records | Statistics:
    if threshold is None:
        return part.records()
    return stored.statistics_of(part.task.engine, threshold, part.batches, part.origin)
