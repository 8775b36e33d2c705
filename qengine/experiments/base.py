"""What an experiment is, and what it is handed to make its result from."""

from __future__ import annotations

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from pathlib import Path
from typing import ClassVar, Generic, Self, TypeVar

from qengine.analysis.planned_optimum import OptimumError
from qengine.analysis.witness import Outlook
from qengine.backends.base import Task
from qengine.checks import Analysis
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.experiments.logbook import Logbook
from qengine.records.origin import Origin
from qengine.records.packing import row_bytes
from qengine.records.records import Records
from qengine.storage import scratch
from qengine.storage.batch import Batch, Counted, Summary
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json
from qengine.storage.settings import Settings

Outcome = TypeVar("Outcome", covariant=True)

#: Every class of experiment that has been defined, by its name.
EXPERIMENTS: dict[str, type[Experiment[object]]] = {}


@dataclass(frozen=True)
class TaskShots:
    """The shots that there are of one task."""

    #: What was asked for.
    task: Task
    #: In the order of their shots.
    batches: list[Batch]
    #: Where they came from.
    origin: Origin
    #: What the experiment's `counter` gave for some of the batches.
    counted: Counted | None = None
    #: The size of other records that will be open beside these, in bytes.
    bytes_of_others: int = 0
    #: In a folder from `Records.save`, the same shots with their control and their measured work.
    saved: Records | None = None

    @property
    def shots(self) -> int:
        """The number of shots."""
        return sum(batch.shots for batch in self.batches)

    @property
    def record_bytes(self) -> int:
        """The size of the packed records, which is 0 if only their summaries are kept."""
        return 0 if self.task.summarise else self.shots * row_bytes(self.task.cycles)

    def records(self) -> Records:
        """Return the shots as records. If they are small, they no longer depend on their files."""
        if self.saved is not None:
            return self.saved
        origin = replace(self.origin, folder=self.folder)
        return Records(self.task.engine, self.task.cycles, self.held_batches(), origin)

    def held_batches(self) -> list[Batch]:
        """Return the batches for a result to keep, which are in memory if they are small."""
        if self.record_bytes + self.bytes_of_others <= scratch.MAX_BYTES_IN_MEMORY:
            return [batch.in_memory() for batch in self.batches]
        return self.batches

    def summary(self) -> Summary:
        """Return the summaries of all batches, merged into one."""
        return reduce(self.task.merge, (batch.summary() for batch in self.batches))

    @property
    def folder(self) -> Path | None:
        """The run folder whose `records/` holds the batches. A temporary folder does not count."""
        if self.origin.folder:
            return self.origin.folder
        for batch in self.batches:
            if isinstance(batch.source, Path) and not batch.owner:
                return batch.source.absolute().parents[1]
        return None


@dataclass(frozen=True)
class Findings:
    """All that an experiment makes its result from."""

    #: The shots of each task, in the order of the tasks.
    parts: list[TaskShots]
    #: The backend, seed and notes of the whole experiment, and the device of its first task.
    origin: Origin
    #: The threshold and the ratio, where the user has chosen them.
    analysis: Analysis
    #: The experiment's folder or its data package, if it has one. It is for messages, and is not to be read.
    folder: Path | None
    #: The device whose prediction the user wants the shots compared with, in place of their own.
    device: Device | None = None
    #: The logbook, if it is not in `folder`.
    logbook_elsewhere: Logbook | None = None
    #: Whether the experiment is being analysed as a part of a larger one.
    is_part: bool = False

    @property
    def logbook(self) -> Logbook:
        """The date, the libraries and the jobs of the experiment."""
        return self.logbook_elsewhere or Logbook(self.folder)


@dataclass(frozen=True)
class Forecast:
    """What the planned shots will show of an experiment's main figure."""

    #: The predicted mean, in quanta.
    mean: float
    #: The standard error that the shots will put on it, in quanta.
    stderr: float
    #: What it is the mean of, in words.
    about: str
    #: Whether its records can tell the device from the ideal engine at all.
    separable: bool = False
    #: The shots that tell the device's prediction from the ideal theory; None if no number does.
    shots_to_separate: int | None = None
    #: What the test of coherence should give, if the work is measured.
    witness: Outlook | None = None
    #: The number of points, if it has a grid.
    points: int | None = None
    #: The error of the best laziness at each angle of that grid.
    optimum_errors: tuple[OptimumError, ...] = ()


@dataclass(frozen=True)
class Experiment(ABC, Generic[Outcome]):
    """Some circuits, and the way from their shots to a result.

    A subclass is a frozen dataclass with a `name`, and defining it registers it. The fields that it adds
    are JSON, and are stored. Its result may be any value. One that describes itself, as a `display.Result`,
    is printed and reported by its blocks.
    """

    #: The engine that runs. With several, it is the one from which the others are made.
    engine: BaseEngine
    #: The cycles in a shot.
    cycles: int
    #: The shots of the first task. It is the one field that may grow when a folder is extended.
    shots: int

    #: What folders and messages call it.
    name: ClassVar[str]
    #: The options with which a stored one can be analysed again, of "threshold", "ratio" and "device".
    analysis_options: ClassVar[tuple[str, ...]] = ()
    #: Fields that say in which version a folder was begun. Their defaults are those of the oldest folders.
    version_fields: ClassVar[tuple[str, ...]] = ()
    #: Whether the request's device and lanes decide its size, so that they go with any backend.
    sized_for_device: ClassVar[bool] = False
    #: Whether its parts are saved runs, which need not share a backend, a seed or a device.
    parts_ran_separately: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if hasattr(cls, "name"):
            EXPERIMENTS[cls.name] = cls

    @abstractmethod
    def tasks(self) -> list[Task]:
        """Return the circuits that it needs. Stored jobs refer to them by their order."""

    @abstractmethod
    def result(self, found: Findings) -> Outcome:
        """Return the result of these shots, for which `has_result` is true."""

    def has_result(self, parts: Sequence[TaskShots]) -> bool:
        """Return whether these shots of its tasks are enough for a result."""
        return all(part.batches for part in parts)

    def folders(self) -> dict[str, Experiment[object]]:
        """Return the experiment that each folder holds, by its path: this one at "", and then its parts."""
        return {"": self}

    def counter(self, task: Task, analysis: Analysis) -> Callable[[Batch], Summary] | None:
        """Return what the result will count in a task's batches, so that workers can do it ahead."""
        return None

    def save(self, result: object, folder: Folder) -> None:
        """Add files for people, such as tables and plots, to a finished folder."""

    def forecast(self, devices: Sequence[Device], analysis: Analysis) -> Forecast | None:
        """Return what a plan expects, given the device of each task and the options of the analysis."""
        return None

    def finished(self, folder: Folder) -> Outcome | None:
        """Return the result, if `save` has kept it in such a form that the batches need not be read again."""
        return None

    def inherited(self, task: Task, manifest: Json) -> Batch | None:
        """Return the shots of a task that an older format kept in the manifest."""
        return None

    @property
    def design(self) -> Json:
        """The fields that a subclass adds, where they differ from their defaults."""
        design = {}
        for field in fields(self)[len(fields(Experiment)) :]:
            if getattr(self, field.name) != field.default:
                design[field.name] = getattr(self, field.name)
        return design

    def continuing(self, stored: Settings) -> Self:
        """Return the experiment in the versions in which a folder was begun, so that it can extend it."""
        if stored.experiment != self.name:
            return self
        versions = {name: stored.design.get(name, getattr(type(self), name)) for name in self.version_fields}
        return replace(self, **versions)


def restored(settings: Settings, shots: int) -> Experiment[object]:
    """Return the experiment that a folder's settings describe, with so many shots.

    Raises:
        InputError: If no class of experiment has the name that is stored.
    """
    # Those that ship are modules of their own names, which register them. A run need not wait for the others.
    modules = {module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])}
    if settings.experiment in modules:
        importlib.import_module(f"{__package__}.{settings.experiment}")
    if settings.experiment not in EXPERIMENTS:
        raise InputError(
            f"this folder holds a {settings.experiment}, which cannot be opened: give the folder around it, "
            "or define the class of that experiment"
        )
    experiment_class = EXPERIMENTS[settings.experiment]
    return experiment_class(settings.built_engine(), settings.cycles, shots, **settings.design)
