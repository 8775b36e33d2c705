"""A study as a composite experiment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

from qengine.backends.base import LaneGroup
from qengine.experiments.bad_jobs import bad_jobs
from qengine.experiments.base import Experiment, Findings
from qengine.experiments.composite import Composite
from qengine.experiments.study.parts import LATEST_DESIGN, Part, parts_for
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
    #: The version of the table of parts.
    design_version: int = 1
    #: The cycles of each part whose planned shots IBM could not run, by its name.
    shortened: dict[str, int] | None = None

    name = "study"
    sized_for_device = True
    analysis_options = ("threshold", "ratio", "device")

    @classmethod
    def of(cls, figures: Sequence[str], lanes: Mapping[str, int], size: int) -> StudyExperiment:
        """Return a new study in which each part has its weight times `size` shots at each point."""
        first = parts_for(figures)[0]
        shots = first.weight * size
        return cls(first.first_engine, first.cycles, shots, list(figures), dict(lanes), LATEST_DESIGN)

    @property
    def design_parts(self) -> list[Part]:
        """The rows of the table of parts that it has, with the cycles that they ran."""
        shortened = self.shortened or {}
        parts = parts_for(self.figures, self.design_version)
        return [replace(part, cycles=shortened.get(part.name, part.cycles)) for part in parts]

    @property
    def size(self) -> int:
        """The number that all its shots are multiples of."""
        return self.shots // self.design_parts[0].weight

    def resized(self, size: int) -> StudyExperiment:
        """Return the same study with another size."""
        return replace(self, shots=size * self.design_parts[0].weight)

    def list_parts(self) -> dict[str, Experiment[object]]:
        """Return the sweep of each part."""
        return {part.name: part.sweep(self.size) for part in self.design_parts}

    def lane_group(self, part: str, group: LaneGroup) -> LaneGroup:
        """Return the part's own group, on its number of lanes."""
        return replace(super().lane_group(part, group), parallel=self.lanes[part])

    def combine(self, results: dict[str, object], found: Findings) -> Study:
        """Return the sweeps that have shots, with the claims that they test."""
        sweeps = cast(dict[str, Sweep], results)
        return Study(
            self.figures,
            sweeps,
            found.origin,
            found.folder,
            logbook=found.logbook,
            planned={part.name: part for part in self.design_parts},
            analysis=found.analysis,
            device=found.device,
            bad_jobs=dict(bad_jobs(found.parts)),
        )

    def save(self, result: object, folder: Folder) -> None:
        """Write the figures, the methods section and the report."""
        cast(Study, result)._write_files(folder.path)
