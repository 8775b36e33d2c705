"""The qubits of each task, and which task runs on which lane. A rehearsal is laid out as the hardware is."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from qengine.backends.base import Assignment as Assignment
from qengine.backends.base import Role, Task
from qengine.backends.request import Request
from qengine.devices.device import Device
from qengine.devices.lanes import Parallel, check_parallel, choose_lanes
from qengine.devices.lowering import control_device, lower
from qengine.display import plural
from qengine.engines.base import read_cycle
from qengine.errors import InputError


def as_requested(device: Device, request: Request) -> Device:
    """Return the device with the request's drive and delay between shots, and with its pilot's findings."""
    if request.rep_delay is not None:
        calibration = replace(device.calibration, rep_delay_us=round(1e6 * request.rep_delay, 6))
        device = replace(device, calibration=calibration)
    if request.fractional:
        device = device.with_fractional_drive()
    return device.after_pilot(request.decided) if request.decided else device


def lane_groups(tasks: Sequence[Task]) -> list[list[int]]:
    """Return the indices of the tasks of each lane group, in the order in which the groups first appear."""
    groups: dict[str, list[int]] = defaultdict(list)
    for index, task in enumerate(tasks):
        groups[task.group.name].append(index)
    return list(groups.values())


def indices_by_role(tasks: Sequence[Task]) -> dict[Role, list[int]]:
    """Return the indices of the tasks that have each role, for the roles that occur."""
    indices: dict[Role, list[int]] = defaultdict(list)
    for index, task in enumerate(tasks):
        indices[task.role].append(index)
    return dict(indices)


def main_tasks(tasks: Sequence[Task]) -> list[int]:
    """Return for each task the index of the main task of its run, which for a main task is its own."""
    mains = list(range(len(tasks)))
    for group in lane_groups(tasks):
        by_role = indices_by_role([tasks[index] for index in group])
        for members in by_role.values():
            served = len(by_role[Role.MAIN]) // len(members)
            for member, main in zip(members, by_role[Role.MAIN][::served], strict=True):
                mains[group[member]] = group[main]
    return mains


def devices_for(
    tasks: Sequence[Task], device: Device, request: Request, earlier: Sequence[Device | None] = ()
) -> list[Device]:
    """Return the device of each task, restricted to the qubits that the task runs on.

    Args:
        tasks: All the tasks of an experiment.
        device: The whole chip, or the qubits or lanes that the user has pinned.
        request: Gives the number of lanes, and the options of `as_requested`.
        earlier: For each task, the device that its folder holds, if any. The task keeps those qubits.

    Raises:
        InputError: If the lanes do not fit on the device, or the folder holds another number of them.
    """
    device = as_requested(device, request)
    earlier = earlier or [None] * len(tasks)
    mains = main_tasks(tasks)
    devices: dict[int, Device] = {}
    for group in lane_groups(tasks):
        first = tasks[group[0]]
        parallel = first.group.parallel or request.parallel
        with_lanes = None
        if parallel is not None or device.lanes is not None:
            _check_lane_count(device, earlier[group[0]], parallel, request)
            chip = _on_earlier_qubits(device, earlier[group[0]], in_lanes=True)
            with_lanes = choose_lanes(read_cycle(first.engine, first.cycles), chip, parallel)
        for index in group:
            task = tasks[index]
            main = mains[index]
            if task.role is Role.CONTROL:
                devices[index] = control_device(tasks[main].engine, task.cycles, devices[main])
            elif task.role is Role.READINGS:
                devices[index] = devices[main]
            elif with_lanes:
                devices[index] = with_lanes
            else:
                chip = _on_earlier_qubits(device, earlier[index], in_lanes=False)
                devices[index] = lower(read_cycle(task.engine, task.cycles), chip).device
    return [devices[index] for index in range(len(tasks))]


def _check_lane_count(
    device: Device, earlier: Device | None, parallel: Parallel | None, request: Request
) -> None:
    """Refuse another number of lanes than the folder holds."""
    if device.lanes or parallel is None or earlier is None or not earlier.lanes:
        return
    stored = len(earlier.lanes)
    if check_parallel(parallel) not in ("max", stored):
        raise InputError(
            f"{request.out} holds shots on {plural(stored, 'lane')}, so parallel must be {stored}, "
            f"got {parallel}; for other lanes, use another folder"
        )


def _on_earlier_qubits(device: Device, earlier: Device | None, *, in_lanes: bool) -> Device:
    """Return the device on the qubits that a folder holds, if it can be."""
    if earlier and in_lanes == (earlier.lanes is not None):
        with suppress(InputError):  # it is another device, as the comparison of settings will say
            return device.placed_like(earlier)
    return device


def assign_lanes(tasks: Sequence[Task], lane_counts: Sequence[int]) -> Assignment:
    """Return, for each circuit of an experiment, the index of the task that runs on each lane.

    Args:
        tasks: All the tasks. Their lane groups decide how they share circuits.
        lane_counts: The number of lanes of each task's device.

    >>> import qengine as qe
    >>> assign_lanes([Task(name, qe.Engine(p_jump=0.2), 5, 100) for name in "ab"], [3, 3])
    [[0, 0, 0], [1, 1, 1]]
    """
    assignment = []
    for group in lane_groups(tasks):
        members = [tasks[index] for index in group]
        assign = members[0].group.assign or _one_circuit_each
        for circuit in assign(members, lane_counts[group[0]]):
            assignment.append([group[member] for member in circuit])
    return assignment


def _one_circuit_each(tasks: Sequence[Task], lanes: int) -> Assignment:
    return [[index] * lanes for index in range(len(tasks))]


def lanes_of_task(assignment: Assignment, task: int) -> list[int]:
    """Return the lanes that a task runs on, each as often as a circuit has the task there."""
    return [lane for circuit in assignment for lane, index in enumerate(circuit) if index == task]


def distinct_lanes(assignment: Assignment) -> dict[int, tuple[int, ...]]:
    """Return the lanes of each task, by its index, each lane once and in rising order."""
    lanes: dict[int, set[int]] = defaultdict(set)
    for circuit in assignment:
        for lane, task in enumerate(circuit):
            lanes[task].add(lane)
    return {task: tuple(sorted(numbers)) for task, numbers in lanes.items()}


def executions(assignment: Assignment, shots: Sequence[int]) -> list[int]:
    """Return how often each circuit must run for every task to have its shots.

    Circuits that have a task in common run equally often, so that the task uses its lanes equally.

    Args:
        assignment: The task on each lane of each circuit.
        shots: The shots that each task wants.

    >>> executions([[0, 1], [1, 0], [2, 2]], shots=[100, 100, 25])
    [50, 50, 13]
    """
    shots_per_execution = Counter(task for circuit in assignment for task in circuit)
    needed = {task: math.ceil(shots[task] / count) for task, count in shots_per_execution.items()}
    while True:
        counts = [max(needed[task] for task in circuit) for circuit in assignment]
        raised = dict(needed)
        for circuit, count in zip(assignment, counts, strict=True):
            for task in circuit:
                raised[task] = max(raised[task], count)
        if raised == needed:
            return counts
        needed = raised


def circuits_by_executions(counts: Sequence[int]) -> dict[int, list[int]]:
    """Return the circuits that can share jobs, by how often they run. Those that need not run are left out.

    >>> circuits_by_executions([50, 13, 50, 0])
    {50: [0, 2], 13: [1]}
    """
    circuits: dict[int, list[int]] = defaultdict(list)
    for circuit, count in enumerate(counts):
        if count > 0:
            circuits[count].append(circuit)
    return dict(circuits)
