"""The circuits of an experiment, as IBM hardware runs them. A plan and a submission both start here."""

import bisect
import math
import warnings
from collections.abc import Sequence
from fractions import Fraction

from qengine.backends.assignment import assign_lanes, devices_for, lane_groups
from qengine.backends.base import Task
from qengine.backends.ibm import billing, rules
from qengine.backends.ibm.building import CircuitBuilder
from qengine.backends.ibm.limits import Load, broadcast_share
from qengine.backends.ibm.packing import MAX_JOBS, SAFE_BROADCAST_SHARE
from qengine.backends.request import Request
from qengine.devices.device import MAX_QUBITS_BY_HAND, Device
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


class Circuits(CircuitBuilder):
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
        devices = devices_for(tasks, device, request)
        layout = assign_lanes(tasks, [task_device.lane_count for task_device in devices])
        super().__init__(tasks, devices, layout)
        #: The number of lanes of task 0.
        self.lanes = self.devices[0].lane_count
        self._loads: dict[frozenset[int], Load] = {}
        known = request.laid_out
        if isinstance(known, Circuits) and (known.devices, known.layout) == (devices, layout):
            self._loads = known._loads
            self._lowered = known._lowered
        #: The load of the first cycle of circuit 0, without its time.
        self.cycle = self._load_of_first_cycle(0)

        self._largest_share = Fraction(0)  # of a job's broadcasts, over all circuits
        for group in lane_groups(tasks):
            circuit = next(index for index, lanes in enumerate(self.layout) if lanes[0] in group)
            first_cycle = self._load_of_first_cycle(circuit) if circuit else self.cycle
            cycles = max(tasks[task].cycles for task in group)
            _check_length(cycles, first_cycle.broadcasts, lanes=len(self.layout[circuit]))
            self._largest_share = max(self._largest_share, cycles * first_cycle.broadcasts)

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
        first = self.tasks[self.layout[circuit][0]]
        period = self.period(circuit)
        if period is None or first.cycles < _PERIODS_WORTH_EXTRAPOLATING * period:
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
    counts = range(1, min(most, MAX_QUBITS_BY_HAND) + 1)  # no device has more
    return bisect.bisect_right(
        counts, SAFE_BROADCAST_SHARE, key=lambda lanes: cycles * broadcast_share(_BITS_PER_LANE * lanes)
    )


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
