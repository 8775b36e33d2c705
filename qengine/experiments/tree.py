"""The folders of one experiment, and the check that they belong together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from qengine.backends.assignment import assign_lanes, distinct_lanes, main_tasks
from qengine.backends.base import Role, Task, seed_of_path
from qengine.devices.device import Device
from qengine.devices.lowering import placer_for
from qengine.engines.base import BaseEngine, engine_from_dict, engine_to_dict, read_cycle
from qengine.errors import InputError
from qengine.experiments.base import Experiment
from qengine.storage.folder import Folder
from qengine.storage.history import History
from qengine.storage.manifest import Json
from qengine.storage.settings import differences


@dataclass(frozen=True)
class Node:
    """What one folder of an experiment is meant to hold: a task's shots, a composite part, or the whole."""

    #: Its path within the experiment's folder, which itself has the path "".
    name: str
    #: What is on the disk.
    folder: Folder
    #: The index of its task, or of the first task within it.
    index: int
    #: That task.
    task: Task
    #: The experiment that it opens as. It is None for a task that is no experiment itself.
    experiment: Experiment[object] | None
    #: The folder around it, or None for the experiment's own.
    parent: Node | None

    @property
    def holds_shots(self) -> bool:
        """Whether the batches of `task` are kept in this very folder."""
        return self.task.name == self.name

    @property
    def cycles(self) -> int:
        """The cycles that its settings name."""
        return (self.experiment or self.task).cycles

    @property
    def shots(self) -> int:
        """The shots that its manifest asks for."""
        return (self.experiment or self.task).shots

    @property
    def design(self) -> Json:
        """The settings that only its kind of experiment understands."""
        return (self.experiment or self.task).design

    def kind(self) -> str:
        """Return the name of the experiment that its settings give. A plain task opens as a run."""
        if self.experiment:
            return self.experiment.name
        assert self.parent is not None
        return f"part of a {self.parent.kind()}" if self.task.build or self.task.vary else "run"

    def seed(self, seed: int | None) -> int | None:
        """Return the seed that its settings name, given that of the whole experiment."""
        if seed is None:
            return None
        return seed_of_path(seed, self.task.engine, self.name) if self.experiment else self.task.seed(seed)


class Tree:
    """All folders of an experiment. Building one reads their manifests, and writes nothing."""

    def __init__(self, experiment: Experiment[object], tasks: list[Task], root: Folder) -> None:
        """`tasks` are those of the experiment, and `root` is its own folder."""
        self._tasks = tasks
        experiments = experiment.folders()
        #: The experiment's own folder.
        self.root = Node("", root, 0, tasks[0], experiment, None)
        #: Every folder by its path. A folder comes before those within it.
        self.nodes = {"": self.root}
        for index, task in enumerate(tasks):
            parent = self.root
            for depth in range(task.name.count("/") + 1):
                name = "/".join(task.name.split("/")[: depth + 1])
                if name not in self.nodes:
                    part = experiments.get(name)
                    folder = Folder(root.path / name, part.name if part else "run")
                    self.nodes[name] = Node(name, folder, index, task, part, parent)
                parent = self.nodes[name]
        #: The folder that keeps the batches of each task.
        self.of_task = [self.nodes[task.name] for task in tasks]

    def foreign(self) -> dict[str, str]:
        """Return a sentence for each folder, by its path, that holds the shots of another experiment.

        The folders within such a one are listed too, with the same sentence.
        """
        sentences: dict[str, str] = {}
        if not self.root.folder.started:
            return sentences
        for name, node in self.nodes.items():
            if node.parent is None:
                continue
            if node.parent.name in sentences:
                sentences[name] = sentences[node.parent.name]
            elif node.folder.started:
                reasons = self._differences(node)
                if reasons:
                    sentences[name] = (
                        f"{node.folder.path} does not belong to this {self.root.kind()} ({reasons[0]})"
                    )
        return sentences

    def _differences(self, node: Node) -> list[str]:
        """Return in words how a started folder differs from what the experiment's own manifest implies."""
        whole = self.root.folder.settings
        stored = node.folder.settings
        try:
            engine = stored.built_engine()
        except InputError:
            return ["it has another kind of engine"]
        if engine != _as_stored(node.task.engine):
            return [f"it has the engine {engine!r}"]
        if self.root.experiment and self.root.experiment.parts_ran_separately:
            size = {"cycles": stored.cycles, "shots": node.folder.shots}
            return differences(size, {"cycles": node.cycles, "shots": node.shots})
        # A sweep of format 1 knows neither its jobs nor its device. Each of its points has its own.
        knows_more = whole.gates is not None
        if knows_more and stored.jobs != whole.jobs:
            return ["its shots come from other jobs"]
        there = {"experiment": stored.experiment, "backend": stored.backend, "seed": stored.seed}
        here = {"experiment": node.kind(), "backend": whole.backend, "seed": node.seed(whole.seed)}
        there |= {"cycles": stored.cycles, **stored.design}
        here |= {"cycles": node.cycles, **node.design}
        reasons = differences(there, here)
        if reasons or whole.seed is None:
            return reasons
        # The same seed gives other shots with other gates, other noise or other lanes.
        if self._has_other_gates(node):
            return ["it ran other gates"]
        if knows_more and self._has_other_device(node):
            return ["it ran on another device, or on other qubits"]
        if self._has_other_lanes(node):
            return ["it ran on other lanes"]
        if node.holds_shots and any(node.folder.path.glob(_batches_of_other_form(node.task))):
            return ["only one of the two kept its records"]
        return []

    def _has_other_gates(self, node: Node) -> bool:
        main = self._main_of(node).folder
        is_readings = node.task.role is Role.READINGS
        return is_readings and main.started and main.settings.gates != node.folder.settings.gates

    def _has_other_device(self, node: Node) -> bool:
        around = node.parent
        while around and not around.folder.started:
            around = around.parent
        assert around is not None
        expected = around.folder.settings.device
        stored = node.folder.settings.device
        if stored is None or expected is None:
            return stored is not expected
        main_engine = self._main_of(node).task.engine
        if node.task.role is Role.CONTROL:
            expected = replace(expected, pulses_theta=main_engine.theta)
        if stored == expected or stored.same_as(expected):
            return False
        may_have_other_qubits = node.task.group.name != around.task.group.name or (
            not expected.lanes and _couple_other_qubits(main_engine, around.task.engine, expected)
        )
        return not may_have_other_qubits or stored.name != expected.name

    def _has_other_lanes(self, node: Node) -> bool:
        lanes = stored_lanes(node.folder)
        if lanes is None or not node.holds_shots:
            return False
        if self.of_task[0] is self.root:  # it may be the point of a sweep, which chose its lanes
            return lanes != stored_lanes(self.root.folder)
        return lanes != self._assigned_lanes[node.index]

    def _main_of(self, node: Node) -> Node:
        return self.of_task[self._main_tasks[node.index]]

    @cached_property
    def _main_tasks(self) -> list[int]:
        return main_tasks(self._tasks)

    @cached_property
    def _assigned_lanes(self) -> dict[int, tuple[int, ...]]:
        by_group = {name: device.lane_count for name, device in self.group_devices().items()}
        lane_counts = [by_group.get(task.group.name, 1) for task in self._tasks]
        return distinct_lanes(assign_lanes(self._tasks, lane_counts))

    def group_devices(self) -> dict[str, Device]:
        """Return the first device that is stored for each lane group, by the group's name."""
        devices: dict[str, Device] = {}
        for node in self.nodes.values():
            if node.folder.started and node.folder.settings.device and node.task.role is Role.MAIN:
                devices.setdefault(node.task.group.name, node.folder.settings.device)
        return devices


def stored_lanes(folder: Folder) -> tuple[int, ...] | None:
    """Return the lanes that gave a simulated folder its shots, or None if it names none."""
    stretches = History.from_dict(folder.stored).stretches
    return stretches[0].lanes if stretches else None


def _as_stored(engine: BaseEngine) -> BaseEngine:
    """Return the engine as its folder opens it. A subclass with no kind of its own opens as its parent."""
    return engine_from_dict(engine_to_dict(engine))


def _couple_other_qubits(first: BaseEngine, second: BaseEngine, device: Device) -> bool:
    """Return whether two engines need different couplings, so that their best qubits may differ."""
    return placer_for(read_cycle(first), device).edges != placer_for(read_cycle(second), device).edges


def _batches_of_other_form(task: Task) -> str:
    """Return the pattern of batch files that hold rows where the task keeps summaries, or the reverse."""
    return "records/[0-9]*.npy" if task.summarise else "records/[0-9]*.npz"
