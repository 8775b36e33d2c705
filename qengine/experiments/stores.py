"""Where the driver keeps an experiment's batches: in memory, or in a folder that has one for each task."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from qengine.backends.base import Backend, Order, Task
from qengine.backends.simulator import draw_seed
from qengine.checks import Analysis
from qengine.devices.device import Device
from qengine.experiments.base import Experiment
from qengine.records.packing import row_bytes
from qengine.storage import manifest
from qengine.storage.batch import Batch
from qengine.storage.folder import Contents, Folder
from qengine.storage.scratch import Scratch, check_room
from qengine.storage.settings import Settings

#: Batches, each with the place of its task.
Arriving = Iterable[tuple[int, Batch]]


class Store:
    """In memory. Building one checks the request and has the backend choose its qubits."""

    def __init__(self, experiment: Experiment[object], backend: Backend, seed: int | None) -> None:
        self.experiment, self.backend, self.tasks = experiment, backend, experiment.tasks()
        self.seed = (draw_seed() if seed is None else seed) if backend.seeded else None
        self.devices = self._placed()

    def claimed(self) -> AbstractContextManager[None]:
        return nullcontext()

    def begin(self, analysis: Analysis) -> Analysis:
        """Gives the analysis that applies: the one given, over any that was stored."""
        return analysis

    def contents(self, place: int) -> Contents:
        return Contents([])

    def digest(self, place: int) -> str | None:
        """That of the settings under which a task's batches are stored."""
        return None

    def keep(self, arriving: Arriving) -> Iterator[tuple[int, Batch]]:
        """A task's summaries are merged as they come, so that their size does not grow with the shots."""
        scratch, unfinished = (
            Scratch(sum(_bytes(task, task.shots) for task in self.tasks)),
            dict[int, Batch](),
        )
        for place, batch in arriving:
            task = self.tasks[place]
            if before := unfinished.pop(place, None):
                one, other = (before, batch) if batch.first_shot else (batch, before)  # shot 0 leads
                merged = task.merge(one.summary(), other.summary())
                batch = replace(batch, first_shot=0, shots=before.shots + batch.shots, source=merged)
            if task.summarise and batch.shots < task.shots:
                unfinished[place] = batch
            else:
                yield place, scratch.add(batch)

    def note(self) -> None:
        """Keep what the backend has to say of the batches."""

    def save(self, result: object) -> None:
        """Keep the result's files for people."""

    def _placed(self) -> Sequence[Device | None]:
        return self.backend.place(Order(self.tasks, self.seed, [None] * len(self.tasks)))


class FolderStore(Store):
    _settings: Settings

    def __init__(
        self,
        experiment: Experiment[object],
        backend: Backend,
        seed: int | None,
        path: Path,
        stored: Settings | None,
    ) -> None:
        """`stored` are the settings that the experiment was restored from, which then need no check."""
        self.root, self._stored = Folder(path, experiment.name), stored
        self.root.check_free(but=backend.subfolder)
        super().__init__(
            experiment, backend, self.root.settings.seed if seed is None and self.root.started else seed
        )
        self._settings = replace(self._settings, device=self.devices[0], jobs=backend.tag)
        self._check()

    def claimed(self) -> AbstractContextManager[None]:
        return self.root.claimed()

    def begin(self, analysis: Analysis) -> Analysis:
        for part in self.parts:
            if part.started and part is not self.root:
                with part.claimed():
                    pass  # a task that another process is extending stops the whole
        self._check()
        if self.parts[0] is self.root:
            self._begin(0)
        self.root.begin(self._settings, self.experiment.shots)
        self.root.update(analysis=self.root.analysis | analysis)
        return self.root.analysis

    def contents(self, place: int) -> Contents:
        part, old = self.parts[place], None
        if not part.started and self.backend.seeded:
            old = self.experiment.inherited(self.tasks[place], self.root.stored)
        if part.started or old:
            self._begin_with_history(place)
        if old:
            part.add(old)
        return part.mended()

    def digest(self, place: int) -> str:
        part = self.parts[place]
        return part.digest if part.started else manifest.digest(self._settings_of(place).to_dict())

    def keep(self, arriving: Arriving) -> Iterator[tuple[int, Batch]]:
        for count, (place, batch) in enumerate(arriving):
            if not count:
                self.root.note_versions()
            if not self.parts[place].started:
                self._begin_with_history(place)
            yield place, self.parts[place].add(batch)

    def note(self) -> None:
        self.root.update(notes=self.backend.notes())

    def save(self, result: object) -> None:
        self.experiment.save(result, self.root)

    def _placed(self) -> Sequence[Device | None]:
        experiment, self.parts = self.experiment, parts_of(self.root, self.tasks)
        if self._stored is None:
            settings = Settings.of(self.tasks[0].engine, experiment.cycles, self.backend.name, self.seed)
            self._settings = replace(settings, experiment=experiment.name, design=experiment.design)
            self.root.check_same(self._settings, experiment.shots, placed=False)
        else:
            self._settings = self._stored
        # A task that has not begun goes where the others went.
        known = (folder.settings.device for folder in (self.root, *self.parts) if folder.started)
        usual = next(filter(None, known), None)
        earlier = [part.settings.device if part.started else usual for part in self.parts]
        return self.backend.place(Order(self.tasks, self.seed, earlier, self.root.path, self._settings))

    def _settings_of(self, place: int) -> Settings:
        task = self.tasks[place]
        if not task.name:
            return self._settings
        seed = None if self.seed is None else task.seed(self.seed)
        own = Settings.of(task.engine, task.cycles, self.backend.name, seed, self.devices[place])
        kind = f"part of a {self.experiment.name}" if task.build else "run"
        return replace(own, experiment=kind, jobs=self.backend.tag, design=task.design)

    def _check(self) -> None:
        if self._stored:
            return
        self.root.check_same(self._settings, self.experiment.shots)
        needed = 0
        for place, (task, part) in enumerate(zip(self.tasks, self.parts, strict=True)):
            if part.started:
                part.check_same(self._settings_of(place), task.shots)
            elif task.name:
                part.check_free()
            needed += _bytes(task, task.shots - (part.shots if part.started else 0))
        check_room(self.root.path, needed)

    def _begin(self, place: int) -> None:
        task = self.tasks[place]
        circuit = None if task.build else partial(self.backend.circuit, place)
        self.parts[place].begin(self._settings_of(place), task.shots, circuit)

    def _begin_with_history(self, place: int) -> None:
        """A batch is never on the disk before its lanes and its job are."""
        self._begin(place)
        notes = {} if self.tasks[place].name else {"notes": self.backend.notes()}
        self.parts[place].update(**self.backend.history(place).to_dict() | notes)


def parts_of(root: Folder, tasks: Sequence[Task]) -> list[Folder]:
    return [Folder(root.path / task.name) if task.name else root for task in tasks]


def _bytes(task: Task, shots: int) -> int:
    return 0 if task.summarise else shots * row_bytes(task.cycles)
