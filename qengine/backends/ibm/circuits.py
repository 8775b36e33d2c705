"""The circuits of an experiment, as IBM hardware runs them. A plan and a submission both start here."""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from functools import cache

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qengine.backends.assignment import assign_lanes, devices_for, lane_groups
from qengine.backends.base import Task
from qengine.backends.ibm import billing, rules
from qengine.backends.ibm.limits import Load, broadcast_share
from qengine.backends.ibm.packing import MAX_JOBS, SAFE_BROADCAST_SHARE
from qengine.backends.request import Request
from qengine.devices.chip_circuit import side_by_side, with_quickest_instructions, with_shared_registers
from qengine.devices.device import Device
from qengine.devices.lowering import Lowered
from qengine.devices.sources import MID_CIRCUIT_MEASURE
from qengine.engines.base import read_cycle, step_table
from qengine.errors import InputError

_BITS_PER_LANE = 2
#: The load of a circuit with at least so many periods is extrapolated from two short circuits.
_PERIODS_WORTH_EXTRAPOLATING = 3


def check_tasks(tasks: Sequence[Task], *, in_lanes: bool) -> None:
    """Raise an `InputError` for what no device could run, before any login or any long circuit is built.

    Args:
        tasks: The tasks of an experiment.
        in_lanes: Whether tasks may share a circuit, in which case the number of jobs is not known yet.
    """
    jobs = Fraction(0)
    for task in tasks:
        step_table(task.engine)  # raises if the engine's rule for the work is not valid
        one_cycle = Load.of(read_cycle(task.engine, task.cycles).repeat(1), seconds=0.0)
        _check_length(task.cycles, one_cycle.broadcasts, lanes=1)
        jobs += min(task.cycles * one_cycle.broadcasts_at_worst / SAFE_BROADCAST_SHARE, Fraction(1))
    if jobs > MAX_JOBS and not in_lanes:
        fitting = math.floor(len(tasks) * MAX_JOBS / jobs)
        raise InputError(
            f"these {len(tasks):,} circuits need more than {MAX_JOBS} jobs; "
            f"about {fitting:,} of that length would fit"
        )


class Circuits:
    """The tasks of an experiment, laid out on the qubits of a device.

    Args:
        tasks: The tasks.
        device: The whole chip, or the qubits that the user has pinned.
        request: Gives the number of lanes, the drive, the delay between shots and the pilot.

    Raises:
        InputError: The device has no feed-forward, or a circuit is too long for a job.
    """

    def __init__(self, tasks: Sequence[Task], device: Device, request: Request) -> None:
        rules.check_feed_forward(device)
        #: The tasks.
        self.tasks = tasks
        #: The device of each task, restricted to its qubits.
        self.devices = devices_for(tasks, device, request)
        #: The number of lanes of task 0.
        self.lanes = self.devices[0].lane_count
        #: The index of the task on each lane of each circuit, as `layout[circuit][lane]`.
        self.layout = assign_lanes(tasks, [task_device.lane_count for task_device in self.devices])
        self._lowered: dict[tuple[int, int], Lowered] = {}
        self._loads: dict[frozenset[int], Load] = {}
        self._read_cycle = cache(read_cycle)
        #: The load of the first cycle of circuit 0, without its time.
        self.cycle = self._load_of_first_cycle(0)

        self._largest_share = Fraction(0)  # of a job's broadcasts, over all circuits
        for group in lane_groups(tasks):
            circuit = next(index for index, lanes in enumerate(self.layout) if lanes[0] in group)
            first_cycle = self._load_of_first_cycle(circuit) if circuit else self.cycle
            cycles = max(tasks[task].cycles for task in group)
            _check_length(cycles, first_cycle.broadcasts, lanes=len(self.layout[circuit]))
            self._largest_share = max(self._largest_share, cycles * first_cycle.broadcasts)

    def device_of(self, circuit: int) -> Device:
        """Return the qubits that a circuit runs on. The tasks on its lanes share one device."""
        return self.devices[self.layout[circuit][0]]

    def lowered(self, task: int, lane: int) -> Lowered:
        """Return the cycle of the task with this index, in the native gates of one lane."""
        if (task, lane) not in self._lowered:
            written = self._read_cycle(self.tasks[task].engine, self.tasks[task].cycles)
            self._lowered[task, lane] = self.tasks[task].lowered(self.devices[task].lane(lane), written)
        return self._lowered[task, lane]

    def built(self, circuit: int, cycles: int | None = None) -> QuantumCircuit:
        """Return a circuit on the chip's physical qubits, with ordinary measurements and resets.

        Args:
            circuit: The index of the circuit.
            cycles: If it is given, each lane has so many whole cycles in place of its task's circuit.
        """
        lane_circuits = []
        # Most lanes have the very same gates, so their circuit is built once.
        circuit_by_gates: dict[tuple[int, ...], QuantumCircuit] = {}
        for lane, task_index in enumerate(self.layout[circuit]):
            task = self.tasks[task_index]
            cycle = self.lowered(task_index, lane).cycle
            gates = (task_index, *(id(part) for part in cycle.parts))
            if gates not in circuit_by_gates:
                if task.build and not cycles:
                    circuit_by_gates[gates] = task.build(cycle, _without_added_noise)
                else:
                    circuit_by_gates[gates] = cycle.repeat(cycles or task.cycles)
            lane_circuits.append(circuit_by_gates[gates])
        return with_shared_registers(side_by_side(lane_circuits, self.device_of(circuit)))

    def submitted(self, circuit: int, target: Target | None = None) -> QuantumCircuit:
        """Return a circuit as it is sent, with the chip's faster mid-circuit instructions.

        Args:
            circuit: The index of the circuit.
            target: The live backend's target. Without one, the device's calibration says what the chip has.
        """
        built = self.built(circuit)
        device = self.device_of(circuit)
        if device.lanes or device.measure_reset or target is None:
            return with_quickest_instructions(built, device)
        if MID_CIRCUIT_MEASURE not in target:
            return built
        from qiskit_ibm_runtime.transpiler.passes import ConvertToMidCircuitMeasure

        return ConvertToMidCircuitMeasure(target)(built)

    def load(self, circuit: int) -> Load:
        """Return what the circuit with this index takes of a job.

        Circuits that hold the same tasks on other lanes count as equal. Their lengths differ only as the
        pulses of two qubits do, and a submission checks the limits on the circuits that it sends.
        """
        tasks = frozenset(self.layout[circuit])
        if tasks not in self._loads:
            self._loads[tasks] = self._count_load(circuit)
        return self._loads[tasks]

    def warn_of_length(self) -> list[str]:
        """Warn if the circuits may not fit in a job by IBM's unclear rules, and return the warnings."""
        cycles = max(self.tasks[task].cycles for task in lane_groups(self.tasks)[0])
        if self._largest_share > SAFE_BROADCAST_SHARE:
            note = (
                f"One circuit takes {float(self._largest_share):.0%} of a job's capacity for broadcasts. "
                "That capacity is our estimate, and IBM charges for a job that proves too large. Fewer "
                f"cycles or lanes, up to {float(SAFE_BROADCAST_SHARE):.0%}, would leave a margin."
            )
        elif cycles * self.cycle.broadcasts_at_worst > 1:
            note = (
                "This circuit measures twice in a row. If IBM makes two broadcasts of that, a job holds only "
                f"about {math.floor(1 / self.cycle.broadcasts_at_worst):,} cycles, not {cycles:,}. "
                "With --parallel 1 or more, each cycle has one broadcast."
            )
        else:
            return []
        warnings.warn(note, stacklevel=4)
        return [note]

    def _count_load(self, circuit: int) -> Load:
        """Each period of a repeated cycle adds the same load, so a long circuit need not be built."""
        tasks = [self.tasks[index] for index in self.layout[circuit]]
        first = tasks[0]
        period = math.lcm(*(task.engine.circuit_period for task in tasks))
        if first.build or first.vary or first.cycles < _PERIODS_WORTH_EXTRAPOLATING * period:
            return self._load_with_cycles(circuit, None)
        # The first cycle holds the preparation, so it is always in the short circuit.
        periods, extra_cycles = divmod(first.cycles - 1, period)
        short = self._load_with_cycles(circuit, 1 + extra_cycles)
        one_period_longer = self._load_with_cycles(circuit, 1 + extra_cycles + period)
        return short.extrapolated(one_period_longer, periods)

    def _load_with_cycles(self, circuit: int, cycles: int | None) -> Load:
        built = self.built(circuit, cycles)
        return Load.of(built, billing.execution_seconds(built, self.device_of(circuit)))

    def _load_of_first_cycle(self, circuit: int) -> Load:
        return Load.of(self.built(circuit, cycles=1), seconds=0.0)


def lanes_with_room(cycles: int, most: int) -> int:
    """Return the most lanes, up to `most`, on which so many cycles fit in a job with a margin."""
    shares = [cycles * broadcast_share(_BITS_PER_LANE * lanes) for lanes in range(1, most + 1)]
    return sum(share <= SAFE_BROADCAST_SHARE for share in shares)


def _without_added_noise(gates: QuantumCircuit) -> QuantumCircuit:
    """A simulator adds noise to the gates that a task builds. Hardware runs them as they are."""
    return gates


def _check_length(cycles: int, share_per_cycle: Fraction, lanes: int) -> None:
    """Refuse a circuit whose cycles, each with this share of a job's broadcasts, do not fit in a job."""
    if cycles * share_per_cycle <= 1:
        return
    hardware = f"IBM hardware with {lanes} lanes" if lanes > 1 else "IBM hardware"
    message = (
        f"cycles must be at most {math.floor(1 / share_per_cycle):,} on {hardware}, by our estimate of a "
        f"job's capacity for broadcasts, got {cycles:,}. More shots of a shorter run would fit"
    )
    fewer_lanes = lanes_with_room(cycles, lanes - 1)
    if fewer_lanes:
        message += f", and so would {cycles:,} cycles with --parallel {fewer_lanes}"
    raise InputError(message)
