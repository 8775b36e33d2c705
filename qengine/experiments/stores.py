"""Where the driver keeps an experiment's batches: in memory, or in a folder that has one for each task."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial

from qengine.backends.base import Backend, Order, Task
from qengine.backends.simulator import draw_seed
from qengine.checks import Analysis
from qengine.devices.device import Device
from qengine.errors import InputError
from qengine.experiments.base import Experiment
from qengine.experiments.tree import Node, Tree, stored_lanes
from qengine.records.packing import row_bytes
from qengine.storage import manifest
from qengine.storage.batch import Batch
from qengine.storage.digests import digests_of
from qengine.storage.folder import Contents, Folder
from qengine.storage.scratch import Scratch, check_room
from qengine.storage.settings import Settings

#: Batches, each with the index of its task.
Arriving = Iterable[tuple[int, Batch]]


class Store:
    """Keeps batches in memory. Building one checks the request, and has the backend choose its qubits."""

    def __init__(self, experiment: Experiment[object], backend: Backend, seed: int | None) -> None:
        """With no `seed`, one is drawn if the backend takes one."""
        self._experiment = experiment
        self._backend = backend
        #: The tasks of the experiment.
        self.tasks = experiment.tasks()
        #: The seed of the whole experiment, or None on a backend that takes none.
        self.seed = None
        if backend.seeded:
            self.seed = draw_seed() if seed is None else seed
        #: The device of each task.
        self.devices = self._choose_devices()

    def claimed(self) -> AbstractContextManager[None]:
        """Return a context within which this process is the only writer."""
        return nullcontext()

    def begin(self, analysis: Analysis) -> Analysis:
        """Get ready for batches, and return the analysis that applies: the one given, over any stored."""
        return analysis

    def contents(self, index: int) -> Contents:
        """Return the batches that a task has already."""
        return Contents([])

    def digest(self, index: int) -> str | None:
        """Return the digest of the settings under which a task's batches are stored, if they are."""
        return None

    def keep(self, arriving: Arriving) -> Iterator[tuple[int, Batch]]:
        """Keep each batch, and yield it as it is kept.

        A task's summaries are merged as they come, so that their size does not grow with the shots.
        """
        scratch = Scratch(sum(_record_bytes(task, task.shots) for task in self.tasks))
        unfinished: dict[int, Batch] = {}
        for index, batch in arriving:
            task = self.tasks[index]
            if index in unfinished:
                batch = _merged(task, unfinished.pop(index), batch)
            if task.summarise and batch.shots < task.shots:
                unfinished[index] = batch
            else:
                yield index, scratch.add(batch)
        for index, batch in unfinished.items():  # the backend gave fewer shots than were asked for
            yield index, scratch.add(batch)

    def stages(self, index: int) -> dict[str, str]:
        """Return the digests of a main task's engine, which tell its shots from those of an edited one."""
        task = self.tasks[index]
        return digests_of(task.engine, task.cycles)

    def keep_notes(self) -> None:
        """Keep what the backend has to say of the batches."""

    def save(self, result: object) -> None:
        """Keep the result's files for people."""

    def _choose_devices(self) -> Sequence[Device | None]:
        return self._backend.place(Order(self.tasks, self.seed, [None] * len(self.tasks)))


class FolderStore(Store):
    """Keeps batches in a folder. `Store` describes the methods."""

    def __init__(
        self,
        experiment: Experiment[object],
        backend: Backend,
        seed: int | None,
        root: Folder,
        stored: Settings | None,
    ) -> None:
        """`stored` are the settings that the experiment was restored from, which then need no check."""
        self._root = root
        self._stored = stored
        self._settings: dict[str, Settings] = {}
        root.check_free(but=backend.subfolder)
        if seed is None and root.started:
            seed = root.settings.seed
        super().__init__(experiment, backend, seed)
        self._settings[""] = replace(self._settings[""], device=self.devices[0], jobs=backend.tag)
        self._check()

    def claimed(self) -> AbstractContextManager[None]:
        """Return a context within which this process is the folder's only writer."""
        return self._root.claimed()

    def begin(self, analysis: Analysis) -> Analysis:
        """Write the manifests, and return the analysis that applies."""
        started = [node for node in self._tree.nodes.values() if node.parent and node.folder.started]
        for node in started:
            with node.folder.claimed():
                pass  # a part that another process is extending stops the whole
        self._check()
        self._begin(self._tree.root)
        self._root.update(analysis=self._root.analysis | analysis, **self._backend.manifest_entries())
        for node in started:
            if not node.holds_shots:
                self._begin(node)
        return self._root.analysis

    def contents(self, index: int) -> Contents:
        """Return a task's sound batches. Damaged ones are set aside, so that they are made again."""
        node = self._tree.of_task[index]
        inherited = None
        if not node.folder.started and self._backend.seeded:
            inherited = self._experiment.inherited(node.task, self._root.stored)
        if node.folder.started or inherited:
            self._begin_with_history(node)
        if inherited:
            node.folder.add(inherited)
        return node.folder.mended()

    def digest(self, index: int) -> str:
        """Return the digest of the settings under which a task's batches are stored."""
        node = self._tree.of_task[index]
        if node.folder.started:
            return node.folder.digest
        return manifest.digest(self._settings_of(node).to_dict())

    def keep(self, arriving: Arriving) -> Iterator[tuple[int, Batch]]:
        """Write each batch, and yield it as its file."""
        for count, (index, batch) in enumerate(arriving):
            if count == 0:
                self._root.note_versions()
            node = self._tree.of_task[index]
            if node.name not in self._with_history:
                self._begin_with_history(node)
            yield index, node.folder.add(batch)

    def stages(self, index: int) -> dict[str, str]:
        """Return the digests of a main task's engine, as its folder stores them."""
        return self._settings_of(self._tree.of_task[index] if index else self._tree.root).digests

    def keep_notes(self) -> None:
        """Write the backend's notes into the manifest."""
        self._root.update(notes=self._backend.notes())

    def save(self, result: object) -> None:
        """Write the result's files for people."""
        self._experiment.save(result, self._root)

    def _choose_devices(self) -> Sequence[Device | None]:
        experiment = self._experiment
        self._tree = Tree(experiment, self.tasks, self._root)
        self._with_history: set[str] = set()
        settings = self._stored
        if settings is None:
            settings = Settings.of(self.tasks[0].engine, experiment.cycles, self._backend.name, self.seed)
            settings = replace(settings, experiment=experiment.name, design=experiment.design)
            self._root.check_same(settings, experiment.shots, placed=False)
        self._settings[""] = settings
        self._refuse_foreign_parts()
        # A task that has not begun goes where the others of its group went.
        group_devices = self._tree.group_devices()
        earlier = [
            node.folder.settings.device if node.folder.started else group_devices.get(node.task.group.name)
            for node in self._tree.of_task
        ]
        order = Order(self.tasks, self.seed, earlier, self._root.path, settings, self._root.stored)
        return self._backend.place(order)

    def _refuse_foreign_parts(self) -> None:
        for sentence in self._tree.foreign().values():
            raise InputError(f"{sentence}; move it out of {self._root.path}, and repeat the command")

    def _settings_of(self, node: Node) -> Settings:
        if node.name not in self._settings:
            seed = node.seed(self.seed)
            device = self.devices[node.index]
            settings = Settings.of(node.task.engine, node.cycles, self._backend.name, seed, device)
            self._settings[node.name] = replace(
                settings, experiment=node.kind(), jobs=self._backend.tag, design=node.design
            )
        return self._settings[node.name]

    def _check(self) -> None:
        """Refuse a folder that holds anything but fewer shots of this experiment, or has too little room."""
        if self._stored:
            return
        needed = 0
        for node in self._tree.nodes.values():
            folder = node.folder
            if folder.started:
                folder.check_same(self._settings_of(node), node.shots)
            elif node.parent:
                folder.check_free()
            if node.holds_shots:
                self._check_lanes(node)
                needed += _record_bytes(node.task, node.shots - (folder.shots if folder.started else 0))
        check_room(self._root.path, needed)

    def _check_lanes(self, node: Node) -> None:
        """Refuse to extend the point of a sweep alone, if it has only some of its device's lanes."""
        lanes = stored_lanes(node.folder) if self._backend.seeded else None
        if lanes and [lanes] != [stretch.lanes for stretch in self._backend.history(node.index).stretches]:
            raise InputError(
                f"{node.folder.path} holds shots on the lanes that its sweep gave it; extend the whole sweep"
            )

    def _begin(self, node: Node, **entries: object) -> None:
        """Write a folder's manifest, with any further entries, after those of the folders around it."""
        if node.parent and not node.parent.folder.started:
            self._begin(node.parent)
        task = node.task
        repeats_its_cycle = node.holds_shots and not (task.build or task.vary)
        circuit = partial(self._backend.circuit, node.index) if repeats_its_cycle else None
        if node.parent and node.experiment:
            entries["analysis"] = node.folder.analysis | self._root.analysis
        node.folder.begin(self._settings_of(node), node.shots, circuit, **entries)

    def _begin_with_history(self, node: Node) -> None:
        """A batch is never on the disk before its lanes and its job are."""
        entries = self._backend.history(node.index).to_dict()
        if node.parent is None:
            entries["notes"] = self._backend.notes()
        self._begin(node, **entries)
        self._with_history.add(node.name)


def _merged(task: Task, earlier: Batch, arrived: Batch) -> Batch:
    """Return one summary of two batches. That with shot 0 leads, whichever came first."""
    if arrived.first_shot == 0:
        summary = task.merge(arrived.summary(), earlier.summary())
    else:
        summary = task.merge(earlier.summary(), arrived.summary())
    return replace(arrived, first_shot=0, shots=earlier.shots + arrived.shots, source=summary)


def _record_bytes(task: Task, shots: int) -> int:
    return 0 if task.summarise else shots * row_bytes(task.cycles)
