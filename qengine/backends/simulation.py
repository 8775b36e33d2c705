"""The backend that computes batches now: with a simulator, here or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from qengine import checks
from qengine.backends import cluster
from qengine.backends.aer import AerBackend
from qengine.backends.base import Backend, Order, Task
from qengine.backends.simulator import Simulator, check_size
from qengine.devices.device import Device
from qengine.devices.lowering import Lowered, lower
from qengine.devices.noise import NoisyCycle, add_noise, noisy_cycle
from qengine.engines.base import read_cycle, step_table
from qengine.engines.cycle import Cycle
from qengine.errors import InputError, NotApplicableError
from qengine.records.packing import row_bytes
from qengine.storage.batch import Batch, Summary
from qengine.storage.scratch import MAX_BYTES_IN_MEMORY

if TYPE_CHECKING:
    from distributed import Client
    from qiskit import QuantumCircuit

_MAX_BATCHES = 10**6


@dataclass(frozen=True)
class _Work:
    """One batch to be computed, here or on a worker."""

    task: int
    simulator: Simulator
    seed: int
    span: range
    summarise: Callable[[Batch], Summary] | None

    def __call__(self) -> tuple[int, Batch]:
        batch = Batch.of(self.simulator.sample(self.seed, self.span.start, len(self.span)), self.span.start)
        return self.task, batch.holding(self.summarise(batch)) if self.summarise else batch


class Simulation(Backend):
    def __init__(
        self, name: str, device: Device | None, scheduler: str | None = None, batch_shots: int | None = None
    ) -> None:
        self.name, self._device, self._scheduler, self._batch_shots = name, device, scheduler, batch_shots
        self._stack = ExitStack()
        self._client: Client | None = None

    def place(self, order: Order) -> list[Device | None]:
        self._order = order
        for task in order.tasks:
            check_size(self.name, task.cycles, task.shots)
            step_table(task.engine)
            if self._batch_shots is not None:
                least, most = -(-task.shots // _MAX_BATCHES), MAX_BYTES_IN_MEMORY // row_bytes(task.cycles)
                self._batch_shots = checks.integer("batch_shots", self._batch_shots, least, most)
        self._lowered = [self._lower(*pair) for pair in zip(order.tasks, order.earlier, strict=True)]
        self._builders = [self._builder(*pair) for pair in zip(order.tasks, self._lowered, strict=True)]
        return [lowered.device if lowered else None for lowered in self._lowered]

    def reserve(self) -> None:
        if self._scheduler is not None:
            self._client = self._stack.enter_context(cluster.connect(self._scheduler))

    def batches(self, gaps: Sequence[Sequence[range]]) -> Iterator[tuple[int, Batch]]:
        work = (piece for task, spans in enumerate(gaps) if spans for piece in self._work(task, spans))
        return cluster.spread(self._client, work) if self._client else (piece() for piece in work)

    def circuit(self, task: int, cycles: int) -> QuantumCircuit:
        lowered = self._lowered[task]
        return lowered.cycle.repeat(cycles) if lowered else self._order.tasks[task].engine.circuit(cycles)

    def close(self) -> None:
        self._stack.close()

    def _lower(self, task: Task, earlier: Device | None) -> Lowered | None:
        if (device := self._device) is None:
            return None
        if earlier and device.qubits is None:
            with suppress(InputError):  # on another device, which the comparison of settings will name
                return lower(read_cycle(task.engine, task.cycles), device.pinned(earlier.qubits))
        return lower(read_cycle(task.engine, task.cycles), device)

    def _builder(self, task: Task, lowered: Lowered | None) -> Callable[[], Simulator]:
        """Whatever can be refused is refused now. Whole circuits are large, so each waits for its turn."""
        engine, cycles = task.engine, task.cycles
        try:
            noisy = add_noise(lowered) if lowered else noisy_cycle(engine, cycles, None)
        except NotApplicableError:
            if lowered or task.build or self.name != "aer":
                raise
            return lambda: AerBackend(engine.circuit(cycles), (), engine)  # it needs no cycle that repeats
        if self.name == "aer":
            return partial(_on_aer, task, noisy, lowered)
        if task.build:
            raise InputError(f"backend must be aer or ibm, which run the gates, got {self.name!r}")
        from qengine.backends.fast import FastBackend  # Numba is slow to import

        sampler = FastBackend(noisy, engine.lucky_bit, cycles)
        return lambda: sampler

    def _work(self, place: int, gaps: Sequence[range]) -> Iterator[_Work]:
        assert self._order.seed is not None
        task, simulator = self._order.tasks[place], self._builders[place]()
        seed, size = task.seed(self._order.seed), self._batch_shots or simulator.batch_shots
        for gap in gaps:
            for start in range(0, len(gap), size):
                yield _Work(place, simulator, seed, gap[start : start + size], task.summarise)


def _on_aer(task: Task, noisy: NoisyCycle, lowered: Lowered | None) -> AerBackend:
    if task.build is None:
        # Barriers mean nothing to Aer, and double the time that it takes to load a circuit.
        return AerBackend(noisy.cycle.repeat(task.cycles, barriers=False), noisy.readout, task.engine)

    def ready(gates: QuantumCircuit) -> QuantumCircuit:
        return add_noise(replace(lowered, cycle=Cycle(gates, {}))).cycle.preparation if lowered else gates

    return AerBackend(task.build(noisy.cycle, ready), noisy.readout)
