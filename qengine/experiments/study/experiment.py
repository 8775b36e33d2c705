"""A study as a composite experiment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

from qengine.backends.base import LaneGroup
from qengine.experiments.base import Experiment, Findings
from qengine.experiments.composite import Composite
from qengine.experiments.study.parts import parts_for
from qengine.experiments.study.result import Study
from qengine.experiments.sweep_result import Sweep
from qengine.storage.folder import Folder


@dataclass(frozen=True)
class StudyExperiment(Composite[Study]):
    """The sweeps that some figures need. Its `engine`, `cycles` and `shots` are those of the first point."""

    #: The names of the figures, in the paper's order.
    figures: list[str]
    #: The number of lanes of each part, by its name.
    lanes: dict[str, int]

    name = "study"
    sized_for_device = True

    @classmethod
    def of(cls, figures: Sequence[str], lanes: Mapping[str, int], size: int) -> StudyExperiment:
        """Return a study in which each part has its weight times `size` shots at each point."""
        first = parts_for(figures)[0]
        return cls(first.first_engine, first.cycles, first.weight * size, list(figures), dict(lanes))

    @property
    def size(self) -> int:
        """The number that all its shots are multiples of."""
        return self.shots // parts_for(self.figures)[0].weight

    def list_parts(self) -> dict[str, Experiment[object]]:
        """Return the sweep of each part."""
        return {part.name: part.sweep(self.size) for part in parts_for(self.figures)}

    def lane_group(self, part: str, group: LaneGroup) -> LaneGroup:
        """Return the part's own group, on its number of lanes."""
        return replace(super().lane_group(part, group), parallel=self.lanes[part])

    def combine(self, results: dict[str, object], found: Findings) -> Study:
        """Return the sweeps that have shots, with the claims that they test."""
        return Study(self.figures, cast(dict[str, Sweep], results), found.origin, found.folder)

    def save(self, result: object, folder: Folder) -> None:
        """Write the figures, the methods section and the report."""
        cast(Study, result)._write_files(folder.path)
