"""The backend that computes batches now: with a simulator, here or on a Dask cluster."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING

from qengine import checks
from qengine.backends import cluster
from qengine.backends.aer import AerBackend
from qengine.backends.assignment import assign_lanes, devices_for, distinct_lanes
from qengine.backends.base import SIMULATORS, Backend, Gaps, Order, Task, WorkerStep
from qengine.backends.request import Request
from qengine.backends.simulator import Lanes, Simulator
from qengine.devices.device import Device
from qengine.devices.lanes import check_has_device
from qengine.devices.loading import optional_device
from qengine.devices.lowering import Lowered, lower
from qengine.devices.noise import NoisyCycle, add_noise, without_noise
from qengine.engines.base import read_cycle, step_table
from qengine.engines.cycle import Cycle
from qengine.errors import InputError, NotApplicableError
from qengine.records.packing import Decoder, row_bytes
from qengine.storage.batch import Batch, Stretch, Summary
from qengine.storage.history import History
from qengine.storage.scratch import MAX_BYTES_IN_MEMORY

if TYPE_CHECKING:
    from distributed import Client
    from qiskit import QuantumCircuit

_MAX_BATCHES = 10**6

#: Returns the simulator of one task on one lane.
_Builder = Callable[[], Simulator]


def check_size(backend: str, cycles: int, shots: int) -> None:
    """Refuse more cycles in a shot, or more cycles in all, than a simulator runs."""
    max_cycles, max_total = SIMULATORS[backend]
    advice = "" if backend == "fast" else "; the backend 'fast' goes further"
    if cycles > max_cycles:
        raise InputError(f"backend {backend!r} runs at most {max_cycles:,} cycles, got {cycles:,}{advice}")
    if cycles * shots > max_total:
        raise InputError(
            f"backend {backend!r} runs at most {max_total:,} cycles in all (shots × cycles), "
            f"got {cycles * shots:,}{advice}"
        )


def checked_batch_shots(batch_shots: object, task: Task) -> int | None:
    """Return the argument `batch_shots`, unless a task's batches would be too many or too large."""
    if batch_shots is None:
        return None
    least = math.ceil(task.shots / _MAX_BATCHES)
    most = MAX_BYTES_IN_MEMORY // row_bytes(task.cycles)
    return checks.integer("batch_shots", batch_shots, least, most)


@dataclass(frozen=True)
class _BatchOrder:
    """One batch to be computed, here or on a worker."""

    task: int
    simulator: Simulator
    seed: int
    span: range
    stretch: Stretch
    summarise: Callable[[Batch], Summary] | None
    worker_step: WorkerStep

    def __call__(self) -> tuple[int, Batch]:
        rows = self.simulator.sample(self.seed, self.span.start, len(self.span))
        batch = Batch.of(rows, self.span.start, self.stretch)
        if self.summarise:
            batch = batch.holding(self.summarise(batch))
        return self.task, self.worker_step(batch)


class Simulation(Backend):
    """Runs tasks on the simulator that a request names. `Backend` describes the methods."""

    def __init__(self, request: Request) -> None:
        self.name = request.backend
        self._request = request
        self._batch_shots = request.batch_shots
        self._device = optional_device(request.device, request.qubits)
        check_has_device(self._device, request.parallel)
        self._stack = ExitStack()
        self._client: Client | None = None
        # Lanes that start from one cycle share its translation into native gates.
        self._read_cycle = cache(read_cycle)

    def place(self, order: Order) -> Sequence[Device | None]:
        """Return the device of each task, or refuse what this simulator cannot run."""
        self._order = order
        tasks = order.tasks
        for task in tasks:
            self._check(task)
        self._devices: Sequence[Device | None] = [None] * len(tasks)
        self._stretches = [Stretch()] * len(tasks)
        if self._device:
            devices = devices_for(tasks, self._device, self._request, order.earlier)
            lanes = distinct_lanes(assign_lanes(tasks, [device.lane_count for device in devices]))
            self._devices = devices
            self._stretches = [Stretch(lanes=lanes[index]) for index in range(len(tasks))]
        # What a simulator refuses, it refuses on every lane. The other lanes wait for the task's turn, so
        # that a large sweep never holds the simulators of all its points.
        self._first_builders = {index: next(self._builders(index)) for index in range(len(tasks))}
        return self._devices

    def reserve(self) -> None:
        """Connect to the cluster, if there is one."""
        if self._request.scheduler is not None:
            self._client = self._stack.enter_context(cluster.connect(self._request.scheduler))

    def batches(self, gaps: Gaps, worker_step: Callable[[int], WorkerStep]) -> Iterator[tuple[int, Batch]]:
        """Compute the missing shots, and yield each batch with the index of its task."""
        orders = self._batch_orders(gaps, worker_step)
        if self._client:
            return cluster.spread(self._client, orders)
        return (compute() for compute in orders)

    def circuit(self, task: int, cycles: int) -> QuantumCircuit:
        """Return a task's circuit. With a device it is that of the first lane, in native gates."""
        engine = self._order.tasks[task].engine
        device = self._devices[task]
        if device is None:
            return engine.circuit(cycles)
        return lower(self._read_cycle(engine, cycles), device.lane(0)).cycle.repeat(cycles)

    def history(self, task: int) -> History:
        """Return the lanes that give a task's shots in turn."""
        device = self._devices[task]
        return History(stretches=(self._stretches[task],) if device and device.lanes else ())

    def close(self) -> None:
        """Disconnect from the cluster."""
        self._stack.close()

    def _check(self, task: Task) -> None:
        check_size(self.name, task.cycles, task.shots)
        check_has_device(self._device, task.group.parallel)
        step_table(task.engine)
        self._batch_shots = checked_batch_shots(self._batch_shots, task)

    def _builders(self, index: int, skip: int = 0) -> Iterator[_Builder]:
        """Yield a builder for each lane of a task, after the first `skip` lanes."""
        task = self._order.tasks[index]
        device = self._devices[index]
        for lane in self._stretches[index].lanes[skip:]:
            lowered = None
            if device:
                lowered = task.lowered(device.lane(lane), self._read_cycle(task.engine, task.cycles))
            yield self._builder(task, lowered)

    def _builder(self, task: Task, lowered: Lowered | None) -> _Builder:
        """Refuse now whatever can be refused. Whole circuits are large, so only the builder makes one."""
        engine = task.engine
        try:
            noisy = add_noise(lowered) if lowered else without_noise(task.cycle())
        except NotApplicableError:
            if lowered or task.build or self.name != "aer":
                raise
            # Without noise, Aer needs no cycle that repeats.
            return lambda: AerBackend(engine.circuit(task.cycles), (), task.decoder())
        if self.name == "aer":
            return partial(_on_aer, task, noisy, lowered)
        if task.build:
            raise InputError(f"backend must be aer or ibm, which run the gates, got {self.name!r}")
        from qengine.backends.fast import FastBackend  # Numba is slow to import

        sampler = FastBackend(noisy, engine.lucky_bit, task.cycles)
        return lambda: sampler

    def _simulator(self, index: int) -> Simulator:
        """Return the simulator of a task on all its lanes."""
        # The first lane's builder may hold large tables, so it is let go once it has served.
        builders = [self._first_builders.pop(index)] if index in self._first_builders else []
        builders += self._builders(index, skip=len(builders))
        simulators = [build() for build in builders]
        device = self._devices[index]
        if device and device.lanes:
            return Lanes(dict(zip(self._stretches[index].lanes, simulators, strict=True)))
        # A device without lanes keeps the task's own stream, from which released seeds draw.
        return simulators[0]

    def _batch_orders(self, gaps: Gaps, worker_step: Callable[[int], WorkerStep]) -> Iterator[_BatchOrder]:
        assert self._order.seed is not None
        for index, task in enumerate(self._order.tasks):
            if not gaps[index]:
                continue
            simulator = self._simulator(index)
            seed = task.seed(self._order.seed)
            size = self._batch_shots or simulator.batch_shots
            step = worker_step(index) if self._client else WorkerStep()
            stretch = self._stretches[index]
            for gap in gaps[index]:
                for start in range(0, len(gap), size):
                    span = gap[start : start + size]
                    yield _BatchOrder(index, simulator, seed, span, stretch, task.summarise, step)


def _on_aer(task: Task, noisy: NoisyCycle, lowered: Lowered | None) -> AerBackend:
    """Return Aer's simulator of a task's whole circuit."""
    if task.build is None:
        # Barriers mean nothing to Aer, and double the time that it takes to load a circuit.
        circuit = noisy.cycle.repeat(task.cycles, barriers=False)
        return AerBackend(circuit, noisy.readout, Decoder.of(task.engine, task.cycles, noisy.cycle.decodings))

    def with_noise(gates: QuantumCircuit) -> QuantumCircuit:
        if lowered is None:
            return gates
        return add_noise(replace(lowered, cycle=Cycle(gates, {}))).cycle.preparation

    return AerBackend(task.build(noisy.cycle, with_noise), noisy.readout)
