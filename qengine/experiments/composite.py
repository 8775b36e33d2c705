"""An experiment that consists of other experiments, and knows nothing of their circuits."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

from qengine.backends.base import LaneGroup, Task
from qengine.checks import Analysis
from qengine.experiments.base import Experiment, Findings, Outcome, TaskShots
from qengine.storage.batch import Batch, Summary

Entry = TypeVar("Entry")


class PartTask(NamedTuple):
    """One task of a part."""

    #: The name of the part.
    part: str
    #: The task, named and grouped as it is within the whole.
    task: Task


@dataclass(frozen=True)
class Composite(Experiment[Outcome]):
    """A subclass lists its parts in `list_parts`, and makes its result from theirs in `combine`.

    A part is any experiment, and may be a composite itself. It gets a folder of its name, which opens on its
    own, and a seed that follows from that name. Parts may differ in engine, cycles, shots and lanes. On
    hardware, circuits that run equally often share jobs, whichever parts they belong to.

    The composite's `engine` and `shots` must be those of the first task of its first part, because a folder
    is restored from them. No part may have fewer shots when `shots` grows.
    """

    @abstractmethod
    def list_parts(self) -> dict[str, Experiment[object]]:
        """Return the parts, by the names of their folders."""

    @abstractmethod
    def combine(self, results: dict[str, object], found: Findings) -> Outcome:
        """Return the result of the whole.

        Args:
            results: The result of each part that has enough shots for one, by name. There is at least one.
            found: The shots, origin and folder of the whole.
        """

    def lane_group(self, part: str, group: LaneGroup) -> LaneGroup:
        """Return the lane group within the whole of the tasks that have `group` within a part.

        By default no two parts share a circuit. Set `parallel` here to give a part its own number of lanes.
        """
        return replace(group, name=joined(part, group.name))

    @cached_property
    def parts(self) -> dict[str, Experiment[object]]:
        """What `list_parts` gives, built once."""
        return self.list_parts()

    def list_tasks(self) -> list[PartTask]:
        """Return the first task of every part, then the second of every part, and so on."""
        numbered = []
        for name, part in self.parts.items():
            for number, task in enumerate(part.tasks()):
                nested = replace(task, name=joined(name, task.name), group=self.lane_group(name, task.group))
                numbered.append((number, PartTask(name, nested)))
        numbered.sort(key=lambda entry: entry[0])
        return [part_task for _, part_task in numbered]

    def tasks(self) -> list[Task]:
        """Return the tasks of all parts."""
        return [task for _, task in self._part_tasks]

    def of_part(self, name: str, entries: Sequence[Entry]) -> list[Entry]:
        """Return one part's entries out of a list with an entry for each task, such as their devices."""
        return [entries[index] for index in self._task_indices[name]]

    def findings_of(self, name: str, found: Findings) -> Findings:
        """Return what one part makes its result from."""
        shots = self.of_part(name, found.parts)
        origin = shots[0].origin
        for task_shots in shots[1:]:
            origin = origin.noting(*task_shots.origin.notes)
        return replace(
            found, parts=shots, origin=origin, folder=found.folder and found.folder / name, is_part=True
        )

    def result(self, found: Findings) -> Outcome:
        """Return the combined results of the parts that have one."""
        first = found.parts[0]
        # Within a larger composite, the total is known already.
        total_bytes = max(
            sum(shots.record_bytes for shots in found.parts), first.record_bytes + first.bytes_of_others
        )
        sized = [replace(shots, bytes_of_others=total_bytes - shots.record_bytes) for shots in found.parts]
        found = replace(found, parts=sized)
        results = {}
        for name, part in self.parts.items():
            findings = self.findings_of(name, found)
            if part.has_result(findings.parts):
                results[name] = part.result(findings)
        return self.combine(results, found)

    def has_result(self, parts: Sequence[TaskShots]) -> bool:
        """Return whether any part has a result."""
        return any(part.has_result(self.of_part(name, parts)) for name, part in self.parts.items())

    def folders(self) -> dict[str, Experiment[object]]:
        """Return the experiment that each folder holds, by its path."""
        folders = super().folders()
        for name, part in self.parts.items():
            for path, experiment in part.folders().items():
                folders[joined(name, path)] = experiment
        return folders

    def counter(self, task: Task, analysis: Analysis) -> Callable[[Batch], Summary] | None:
        """Return what the task's part will count in its batches."""
        name, _, name_in_part = task.name.partition("/")
        if name not in self.parts:
            return None
        return self.parts[name].counter(replace(task, name=name_in_part), analysis)

    @cached_property
    def _part_tasks(self) -> list[PartTask]:
        return self.list_tasks()

    @cached_property
    def _task_indices(self) -> dict[str, list[int]]:
        indices: dict[str, list[int]] = {name: [] for name in self.parts}
        for index, (name, _) in enumerate(self._part_tasks):
            indices[name].append(index)
        return indices


def joined(part: str, inner: str) -> str:
    """Return the path of something within a part. The part's own folder has the inner path ""."""
    return f"{part}/{inner}" if inner else part
