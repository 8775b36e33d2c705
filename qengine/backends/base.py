"""The interface between experiments and backends: the tasks that are asked for, and what runs them."""

# ruff: noqa: B027

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from qengine import checks
from qengine.backends.simulator import scramble
from qengine.devices.device import Device
from qengine.devices.lanes import Parallel
from qengine.devices.lowering import Lowered, lower
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.cycle import Cycle
from qengine.records.packing import Decoder
from qengine.storage.batch import Batch, Summary
from qengine.storage.history import History
from qengine.storage.manifest import Json
from qengine.storage.settings import Settings

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: For each simulator, the most cycles in a shot and the most shots × cycles.
SIMULATORS: dict[str, tuple[int, int]] = {"aer": (5000, 10**10), "fast": (checks.MAX_CYCLES, 10**12)}

#: Takes native gates of the experiment's own, and gives them as they are to be run: with a device's noise.
Ready = Callable[["QuantumCircuit"], "QuantumCircuit"]
#: The missing shots of each task.
Gaps = Sequence[Sequence[range]]
#: For each circuit, the index of the task that runs on each lane.
Assignment = list[list[int]]

#: Dropping this many of a seed's 64 bits leaves the 15 digits that spreadsheets keep.
_DROPPED_SEED_BITS = 15


class Role(Enum):
    """What a task is to its run."""

    #: The circuit that the experiment is about.
    MAIN = auto()
    #: The control run, at θ = 0. It keeps the qubits, pulses and waits of the main task.
    CONTROL = auto()
    #: The energy readings that measure the work, on the qubits of the main task.
    READINGS = auto()


@dataclass(frozen=True)
class LaneGroup:
    """What the tasks that share one choice of lanes have in common. Two groups never share a circuit.

    If a group has control runs or readings, the k-th of them belongs to the group's k-th main task. If there
    is only one for every n main tasks, it belongs to the first of those.
    """

    #: Tells the groups of one experiment apart.
    name: str = ""
    #: Returns the assignment of the group's tasks, numbered from 0, to a number of lanes. By default each
    #: task has a circuit of its own.
    assign: Callable[[Sequence[Task], int], Assignment] | None = None
    #: The number of lanes, or "max", in place of the request's `parallel`.
    parallel: Parallel | None = None


def added(first: Summary, second: Summary) -> Summary:
    """Return the sum of two summaries, array by array."""
    return {name: np.add(first[name], second[name]) for name in first}


@dataclass(frozen=True)
class Task:
    """One circuit, and what to keep of its shots."""

    #: The path of its folder within that of the experiment, or "" for that folder itself.
    name: str
    #: The engine whose cycle the circuit is made from.
    engine: BaseEngine
    #: The cycles in a shot.
    cycles: int
    #: The shots that are wanted, over all lanes.
    shots: int
    #: Builds the circuit from the cycle as it is to be run. Its batches then hold classical bit i in bit i.
    #: Without it the cycle is repeated, and the batches hold packed records.
    build: Callable[[Cycle, Ready], QuantumCircuit] | None = None
    #: Returns what to keep in place of a batch's rows. It may run on a worker.
    summarise: Callable[[Batch], Summary] | None = None
    #: Makes one summary out of two.
    merge: Callable[[Summary, Summary], Summary] = added
    #: Numbers that choose its random stream, in place of the last part of its name.
    stream: tuple[int, ...] = ()
    #: Settings of its own folder, beside the engine and the size.
    design: Json = field(default_factory=dict)
    #: Makes another cycle, which is repeated in its place, out of the engine's in the gates that are run.
    vary: Callable[[Cycle], Cycle] | None = None
    #: Raises if its shots could give no result. It is called before any is spent, and not on loading.
    check: Callable[[], None] | None = None
    #: What it is to its run.
    role: Role = Role.MAIN
    #: The tasks with which it shares its lanes.
    group: LaneGroup = LaneGroup()

    def cycle(self) -> Cycle:
        """Return the cycle that it repeats, in the gates in which the engine is written."""
        cycle = read_cycle(self.engine, self.cycles)
        return self.vary(cycle) if self.vary else cycle

    def decoder(self) -> Decoder:
        """Return what turns its measured bits into packed records. A task with `build` keeps its bits."""
        is_reordered = self.vary is not None and self.engine.twirled
        return Decoder.of(self.engine, self.cycles, self.cycle().decodings if is_reordered else ())

    def lowered(self, device: Device, read: Cycle | None = None) -> Lowered:
        """Return the cycle that it repeats, in the native gates of one lane.

        Args:
            device: The lane.
            read: The engine's cycle, if it has been read already. Lanes that share it share the work of
                translating it.
        """
        lowered = lower(read or read_cycle(self.engine, self.cycles), device)
        if self.vary is None:
            return lowered
        varied = lowered.cycle.derived(("varied", self.vary), partial(self.vary, lowered.cycle))
        return replace(lowered, cycle=varied)

    def seed(self, seed: int) -> int:
        """Return the seed of its own shots, which no other task affects.

        Args:
            seed: The seed of the whole experiment.
        """
        if not self.stream:
            return seed_of_path(seed, self.engine, self.name)
        folder_around = self.name.rpartition("/")[0]
        return scramble(seed_of_path(seed, self.engine, folder_around), *self.stream)


def refuse_useless_tasks(tasks: Sequence[Task]) -> None:
    """Refuse tasks whose shots could give no result."""
    for task in tasks:
        if task.check is not None:
            task.check()


def seed_of_path(seed: int, engine: BaseEngine, path: str) -> int:
    """Return the seed of a folder within an experiment.

    Each name of the path gives a new seed from the one before. So a part of a composite experiment has the
    shots that it would have alone, with the seed of its folder.

    Args:
        seed: The seed of the whole experiment.
        engine: The engine that runs there. Only its kind matters.
        path: Names that are joined by "/", or "" for the experiment's own folder.
    """
    for name in filter(None, path.split("/")):
        digest = hashlib.sha256(f"{engine.kind} {name}".encode()).digest()
        seed = scramble(seed, *digest[:16]) >> _DROPPED_SEED_BITS
    return seed


@dataclass(frozen=True)
class WorkerStep:
    """What a remote worker does to a batch beside making it, so that the client has only to write it."""

    #: The digest of the settings of the task's folder, if it has one.
    settings: str | None = None
    #: Returns the statistics of a batch, if the result will need them.
    count: Callable[[Batch], Summary] | None = None

    def __call__(self, batch: Batch) -> Batch:
        """Return the batch with its file and its statistics."""
        file = batch.as_file(self.settings) if self.settings else None
        counts = self.count(batch) if self.count else None
        return replace(batch, file=file, counts=counts)


@dataclass(frozen=True)
class Order:
    """The tasks of an experiment, and what is known of its folder."""

    #: All the tasks. Everything else refers to a task by its index here.
    tasks: Sequence[Task]
    #: The seed of the whole experiment, or None on a backend that takes none.
    seed: int | None
    #: For each task, the device that its folder holds, whose qubits it keeps.
    earlier: Sequence[Device | None]
    #: The experiment's folder, if it has one.
    folder: Path | None = None
    #: The folder's settings without the device, which the backend decides. None if there is no folder.
    settings: Settings | None = None
    #: The manifest of the folder, if it has been begun.
    stored: Json = field(default_factory=dict)


class Backend(ABC):
    """Turns tasks into batches, now or later. The driver calls the methods in this order."""

    #: The name under which folders and records know it.
    name: str
    #: What it keeps in the folder for itself.
    subfolder: ClassVar[str] = ""
    #: Whether a seed decides its shots.
    seeded: bool = True
    #: Whether its shots are made after `send`, so that `batches` has only to read them.
    answers_later: ClassVar[bool] = False
    #: The title of the progress bar while it makes batches.
    activity: str = "Simulating"
    #: Tells its runs apart, if no seed does.
    tag: str | None = None

    @abstractmethod
    def place(self, order: Order) -> Sequence[Device | None]:
        """Return the device of each task, or refuse what cannot be run. Nothing is written or paid."""

    def reserve(self) -> None:
        """Take what the run needs. This is the last chance to refuse before the folder is made."""

    def send(self) -> None:
        """Start what takes place without this process."""

    def wait(self) -> None:
        """Bring in what was sent. The folder is free meanwhile."""

    @abstractmethod
    def batches(self, gaps: Gaps, worker_step: Callable[[int], WorkerStep]) -> Iterator[tuple[int, Batch]]:
        """Yield what can be had of the missing shots, in any order, each batch with the index of its task.

        Args:
            gaps: The missing shots of each task.
            worker_step: Returns what a worker should do to the batches of a task. A backend with no
                workers leaves that undone.
        """

    @abstractmethod
    def circuit(self, task: int, cycles: int) -> QuantumCircuit:
        """Return a task's cycle, repeated `cycles` times, for the reader of its folder."""

    def history(self, task: int) -> History:
        """Return the jobs, lanes and calibrations of a task's shots."""
        return History()

    def manifest_entries(self) -> Json:
        """Return what the folder must keep for it. A later call finds that in `Order.stored`."""
        return {}

    def notes(self) -> list[str]:
        """Return what a reader of the whole result must know."""
        return []

    def close(self) -> None:
        """Let go of what `reserve` took."""
