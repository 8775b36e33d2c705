"""The circuits of tasks, as hardware runs them. A plan and a submission both start here."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qengine.backends.assignment import (
    Assignment,
    assign_lanes,
    circuits_by_executions,
    devices_for,
    lane_groups,
    lanes_of_task,
)
from qengine.backends.base import Task
from qengine.backends.ibm import limits
from qengine.backends.request import Request
from qengine.devices.calibration import MID_CIRCUIT_MEASURE
from qengine.devices.device import Device
from qengine.devices.lanes import side_by_side, with_quickest_instructions, with_shared_registers
from qengine.devices.lowering import Lowered
from qengine.engines.base import read_cycle, step_table
from qengine.errors import InputError


def check_tasks(tasks: Sequence[Task], *, in_lanes: bool) -> None:
    """Refuse what no device could run, before any login and before any long circuit is built."""
    jobs = Fraction(0)
    for task in tasks:
        step_table(task.engine)
        load = limits.Load.of(read_cycle(task.engine, task.cycles).repeat(1), 0.0)
        _check_length(task.cycles, load.broadcasts, 1)
        jobs += min(task.cycles * load.broadcasts_at_worst, Fraction(1))
    if jobs > limits.MAX_JOBS and not in_lanes:
        raise InputError(
            f"these {len(tasks):,} circuits need more than {limits.MAX_JOBS} jobs; "
            f"about {math.floor(len(tasks) * limits.MAX_JOBS / jobs):,} of that length would fit"
        )


class Circuits:
    """Tasks seated on a device. Building one refuses what is too long for it."""

    def __init__(self, tasks: Sequence[Task], device: Device, request: Request) -> None:
        limits.check_feed_forward(device)
        self.tasks, self.devices = tasks, devices_for(tasks, device, request)
        self.lanes = self.devices[0].lane_count
        self.seats = assign_lanes(tasks, [placed.lane_count for placed in self.devices])
        self.lowered = cache(self._lowered)
        self._loads: dict[frozenset[int], limits.Load] = {}
        self._read = cache(read_cycle)
        #: What the first cycle of the first circuit takes.
        self.cycle = limits.Load.of(self.built(0, cycles=1), 0.0)
        for group in lane_groups(tasks):
            circuit = next(number for number, seated in enumerate(self.seats) if seated[0] in group)
            first_cycle = limits.Load.of(self.built(circuit, cycles=1), 0.0) if circuit else self.cycle
            cycles = max(tasks[index].cycles for index in group)
            _check_length(cycles, first_cycle.broadcasts, len(self.seats[circuit]))

    def device_of(self, circuit: int) -> Device:
        return self.devices[self.seats[circuit][0]]

    def built(self, circuit: int, cycles: int | None = None) -> QuantumCircuit:
        """On the chip's qubits. With `cycles`, so many whole cycles take the place of each task's circuit."""
        each: list[QuantumCircuit] = []
        made: dict[tuple[int, ...], QuantumCircuit] = {}  # most lanes have the very same gates
        for lane, place in enumerate(self.seats[circuit]):
            task, cycle = self.tasks[place], self.lowered(place, lane).cycle
            if (gates := (place, *map(id, cycle.parts))) not in made:
                made[gates] = (
                    task.build(cycle, lambda ready: ready)
                    if task.build and not cycles
                    else cycle.repeat(cycles or task.cycles)
                )
            each.append(made[gates])
        return with_shared_registers(side_by_side(each, self.device_of(circuit)))

    def load(self, circuit: int) -> limits.Load:
        """Return what one execution of a circuit takes.

        Circuits that hold the same tasks on other lanes count as equal. Their lengths differ only as the
        pulses of two qubits do, and a submission checks the limits on the circuits that it sends.
        """
        tasks = frozenset(self.seats[circuit])
        if tasks not in self._loads:
            self._loads[tasks] = self._counted_load(circuit)
        return self._loads[tasks]

    def _counted_load(self, circuit: int) -> limits.Load:
        """Cycles that repeat add the same each time, so a long circuit need not be built for this."""

        def of(cycles: int | None) -> limits.Load:
            built = self.built(circuit, cycles)
            return limits.Load.of(built, limits.shot_seconds(built, self.device_of(circuit)))

        task = self.tasks[self.seats[circuit][0]]
        period = math.lcm(*(self.tasks[place].engine.cycle_period for place in self.seats[circuit]))
        if task.build or task.vary or task.cycles < 3 * period:
            return of(None)
        periods, rest = divmod(task.cycles - 1, period)
        return of(rest + 1).continued(of(rest + 1 + period), periods)

    def submitted(self, circuit: int, target: Target | None = None) -> QuantumCircuit:
        built, device = self.built(circuit), self.device_of(circuit)
        if device.lanes or device.measure_reset or target is None:
            return with_quickest_instructions(built, device)
        if MID_CIRCUIT_MEASURE not in target:
            return built
        from qiskit_ibm_runtime.transpiler.passes import ConvertToMidCircuitMeasure

        return ConvertToMidCircuitMeasure(target)(built)

    def warn_of_length(self) -> list[str]:
        cycles = max(self.tasks[index].cycles for index in lane_groups(self.tasks)[0])
        if cycles * self.cycle.broadcasts_at_worst <= 1:
            return []
        note = (
            "This circuit measures twice in a row. If IBM makes two broadcasts of that, a job holds only "
            f"about {math.floor(1 / self.cycle.broadcasts_at_worst):,} cycles, not {cycles:,}. "
            "With --parallel 1 or more, each cycle has one broadcast."
        )
        warnings.warn(note, stacklevel=4)
        return [note]

    def _lowered(self, place: int, lane: int) -> Lowered:
        task = self.tasks[place]
        return task.lowered(self.devices[place].lane(lane), self._read(task.engine, task.cycles))


def jobs_for(
    loads: Sequence[limits.Load],
    seats: Assignment,
    executions: Sequence[int],
    per_job: int | None,
    loading: float,
) -> list[limits.JobSize]:
    """Return jobs that run each circuit so often. Circuits that run equally often share jobs.

    Args:
        loads: What one execution of each circuit takes.
        seats: The task on each lane of each circuit.
        executions: How often each circuit is to run.
        per_job: The most shots of one task in a job, if the user has set that.
        loading: The QPU seconds that it takes to load a job.
    """
    timed_jobs = []
    for count, circuits in circuits_by_executions(executions).items():
        first_task = min(min(seats[circuit]) for circuit in circuits)
        sizes = limits.split_into_jobs(
            [loads[circuit] for circuit in circuits],
            count,
            per_job=per_job,
            shots_each=len(lanes_of_task(seats, first_task)),
            loading=loading,
        )
        for number, size in enumerate(sizes):
            job = replace(size, circuits=[circuits[index] for index in size.circuits])
            timed_jobs.append(((number + 0.5) / len(sizes), job))
    if len(timed_jobs) > limits.MAX_JOBS:
        raise InputError(
            f"these circuits need {len(timed_jobs):,} jobs, and {limits.MAX_JOBS} jobs are the most at a time"
        )
    # The jobs take turns, so that a chip that drifts does so under all circuits alike.
    timed_jobs.sort(key=lambda entry: entry[0])
    return [job for _, job in timed_jobs]


def lanes_with_room(cycles: int, most: int) -> int:
    """The most lanes, of two bits each, whose broadcasts fit in a job."""
    return sum(cycles * limits.broadcast_share(2 * lanes) <= 1 for lanes in range(1, most + 1))


def _check_length(cycles: int, share: Fraction, lanes: int) -> None:
    """`share` is the part of a job's room for broadcasts that one cycle takes."""
    if cycles * share <= 1:
        return
    fewer = lanes_with_room(cycles, lanes - 1)
    where = f" with {lanes} lanes" if lanes > 1 else ""
    other = f", and so would {cycles:,} cycles with --parallel {fewer}" if fewer else ""
    raise InputError(
        f"cycles must be at most {math.floor(1 / share):,} on IBM hardware{where}, by our estimate of a "
        f"job's room for broadcasts, got {cycles:,}. More shots of a shorter run would fit{other}"
    )
