"""A sweep: a run's circuit for each point of a grid."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

from qengine import defaults, theory
from qengine.analysis.reference import reference_for
from qengine.analysis.statistics.estimates import statistics
from qengine.backends.base import Task
from qengine.checks import Analysis
from qengine.devices.device import Device
from qengine.engines import BaseEngine
from qengine.experiments.base import Experiment, Findings, Forecast, Part
from qengine.experiments.run import RunExperiment, counter_of, run_result, run_task
from qengine.experiments.sweep.grid import Values, axes, key
from qengine.experiments.sweep.result import Sweep, write_results
from qengine.experiments.sweep.table import row_of
from qengine.storage.batch import Batch, Summary
from qengine.storage.folder import Folder

_UNSETTLED = (
    "The engine has not settled within these cycles, so the net work, the power and the best laziness "
    "are not those of the long run, which 'qengine predict' gives."
)


@dataclass(frozen=True)
class SweepExperiment(Experiment[Sweep]):
    """`engine` gives every point its kind and its own parameters."""

    #: "theta" or "p_jump": the one that has values.
    axis: str
    p_lazy: list[float]
    theta: list[float] | None = None
    p_jump: list[float] | None = None
    #: With no folder to keep records in, only their statistics for this threshold are gathered.
    statistics_threshold: int | None = None

    name = "sweep"

    @classmethod
    def of(
        cls,
        engine: BaseEngine,
        cycles: int,
        shots: int,
        theta: Values = None,
        p_jump: Values = None,
        p_lazy: Values = None,
    ) -> SweepExperiment:
        axis, values, lazies = axes(theta, p_jump, p_lazy)
        found = cls(
            engine, cycles, shots, axis, lazies, *((values, None) if axis == "theta" else (None, values))
        )
        for task in found.tasks():  # a point that could be run but not judged is refused before it costs
            reference_for(task.engine, cycles, None)
        return found

    def tasks(self) -> list[Task]:
        """In rising order of the angle, and for each in rising order of the laziness."""
        return [
            run_task(
                f"{self.axis}-{key(value)}_p_lazy-{key(lazy)}",
                self.engine.replace(
                    theta=value if self.theta else None, p_jump=None if self.theta else value, p_lazy=lazy
                ),
                self.cycles,
                self.shots,
                self.statistics_threshold,
            )
            for value in self.theta or self.p_jump or ()
            for lazy in self.p_lazy
        ]

    def counter(self, task: Task, analysis: Analysis) -> Callable[[Batch], Summary] | None:
        return counter_of(task, analysis)

    def result(self, found: Findings) -> Sweep:
        threshold = found.analysis.get("threshold", defaults.THRESHOLD)
        ratio = found.analysis.get("ratio", theory.CRITICAL_RATIO)
        present, rows, notes = [part for part in found.parts if part.batches], [], []
        if absent := [part.task.name for part in found.parts if not part.batches]:
            names = ", ".join(absent[:3]) + ", …" * (len(absent) > 3)
            notes.append(
                f"{len(absent):,} of the {len(found.parts):,} points were left out, with no results: {names}."
            )
        for part in present:
            counted = statistics(run_result(part, found.analysis), threshold=threshold)
            row, settled = row_of(counted, ratio, part.task.name if found.folder else "")
            rows.append(row)
            if not settled and _UNSETTLED not in notes:
                notes.append(_UNSETTLED)
            if part.shots < self.shots and not part.origin.notes:
                notes.append(f"{part.task.name} has {part.shots:,} of the {self.shots:,} shots.")
        for note in notes:
            warnings.warn(note, stacklevel=5)
        origin = replace(found.origin, device=present[0].origin.device, notes=(*found.origin.notes, *notes))
        return Sweep(present[0].task.engine, self.axis, rows, origin, found.folder)

    def has_result(self, parts: Sequence[Part]) -> bool:
        return any(part.batches for part in parts)

    def save(self, result: object, folder: Folder) -> None:
        write_results(cast(Sweep, result), folder.path)

    def forecast(self, devices: Sequence[Device]) -> Forecast | None:
        """Of the laziest point at the smallest angle, whose work strays furthest."""
        place = len(self.p_lazy) - 1
        task = self.tasks()[place]
        found = RunExperiment(task.engine, self.cycles, self.shots).forecast([devices[place]])
        return replace(found, about=f"{found.about} at {task.name}")
