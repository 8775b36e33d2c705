"""The ways in which the tasks of a lane group take turns on its lanes.

Each public function can be the `assign` of a `LaneGroup`. It takes the group's tasks and the number of
lanes, and returns for each circuit the index of the task on each lane.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

from qengine.backends.assignment import indices_by_role
from qengine.backends.base import Assignment, Role, Task
from qengine.backends.ibm.circuits import lanes_with_room

#: A run has so many main shots for each shot of its control.
SHOTS_PER_CONTROL_SHOT = 4

#: Each further circuit may cost a job, so a sweep takes a curve to this many lanes rather than to all.
_LANES_OF_A_CURVE = 8
#: In format 3, a sweep's point moved through at least this many circuits.
_MIN_CIRCUITS_OF_FORMAT_3 = 3


def assign_run(tasks: Sequence[Task], lanes: int, *, shots_per_reading: int) -> Assignment:
    """Return the assignment of a run, in which every lane gives each task its share of the shots.

    All circuits run equally often, so they can share a job. The control lies among the main shots in time,
    and the readings in the middle. If a run without a control is too wide for that, repeating its main
    circuit would only add jobs. Its main shots and its readings then have one circuit each.

    Args:
        tasks: The main task, then the control and the readings if there are any.
        lanes: The number of lanes.
        shots_per_reading: The main shots for each shot of the readings.
    """
    by_role = indices_by_role(tasks)
    (main,) = by_role[Role.MAIN]
    queue = [main]
    if Role.CONTROL in by_role:
        half = [main] * (SHOTS_PER_CONTROL_SHOT // 2)
        queue = [*half, *by_role[Role.CONTROL], *half]
    circuits = _dealt(queue, lanes, circuits=len(queue))
    if Role.READINGS not in by_role:
        return circuits
    readings_per_round = Fraction(queue.count(main), shots_per_reading)
    readings = [by_role[Role.READINGS] * lanes] * readings_per_round.numerator
    assignment = _in_the_middle(readings, circuits * readings_per_round.denominator)
    all_cycles = sum(tasks[circuit[0]].cycles for circuit in assignment)
    if Role.CONTROL not in by_role and lanes_with_room(all_cycles, lanes) < lanes:
        return [circuits[0], readings[0]]
    return assignment


def assign_curves(tasks: Sequence[Task], lanes: int, *, curve_length: int) -> Assignment:
    """Return the assignment of a sweep, in which all points of a curve use the same lanes equally.

    The lanes are dealt out to the curves. Within a curve, the points move on by one lane from each circuit
    to the next. So neither a poor lane nor a drift in time can favour one point over another. The controls
    and the readings repeat that pattern in circuits of their own. If a whole curve has only one control,
    that takes its turn among the points.

    Args:
        tasks: The tasks of all points. Those of each role come curve after curve.
        lanes: The number of lanes.
        curve_length: The number of points in a curve.
    """
    by_role = indices_by_role(tasks)
    curves = len(by_role[Role.MAIN]) // curve_length
    if curve_length > 1 and len(by_role.get(Role.CONTROL, ())) == curves:
        for curve, control in enumerate(by_role.pop(Role.CONTROL)):
            by_role[Role.MAIN].insert(curve * (curve_length + 1) + curve_length, control)
    lengths = [[tasks[index].cycles for index in indices] for indices in by_role.values()]
    if any(cycles != cycles[: len(cycles) // curves] * curves for cycles in lengths):
        curves = 1  # lanes of one circuit must be equally long, so these curves cannot run side by side
    rounds = min(curves, math.ceil(_LANES_OF_A_CURVE * curves / lanes))
    curve_of_lane = _dealt(range(curves), lanes, circuits=rounds)

    circuits = {}
    for (role, indices), cycles in zip(by_role.items(), lengths, strict=True):
        points = _rotated(curve_of_lane, len(indices) // curves, side_by_side=len(set(cycles)) == 1)
        circuits[role] = [[indices[point] for point in circuit] for circuit in points]
    main_circuits = circuits.pop(Role.MAIN)
    other_circuits = [circuit for of_role in circuits.values() for circuit in of_role]
    return _in_the_middle(other_circuits, main_circuits)


def _rotated(curve_of_lane: Assignment, curve_length: int, *, side_by_side: bool) -> Assignment:
    """Return circuits that bring every point of a curve once to each lane of that curve.

    Args:
        curve_of_lane: For each round, the curve on each lane. A round becomes `curve_length` circuits.
        curve_length: The number of points in a curve.
        side_by_side: Whether different points of one curve may share a circuit.
    """
    circuits = []
    for curves in curve_of_lane:
        offsets = [curves[:lane].count(curve) if side_by_side else 0 for lane, curve in enumerate(curves)]
        for step in range(curve_length):
            circuit = []
            for curve, offset in zip(curves, offsets, strict=True):
                circuit.append(curve * curve_length + (step + offset) % curve_length)
            circuits.append(circuit)
    return circuits


def assign_points_of_format_3(tasks: Sequence[Task], lanes: int, *, shots_per_reading: int) -> Assignment:
    """Return the assignment of a sweep that was begun in format 3 or earlier, so that it can still grow.

    The lanes are dealt out to the points, whatever their curve.

    Args:
        tasks: The main task of each point, then the readings of each point if there are any.
        lanes: The number of lanes.
        shots_per_reading: The main shots for each shot of the readings.
    """
    by_role = indices_by_role(tasks)
    points = by_role[Role.MAIN]
    rounds = max(_MIN_CIRCUITS_OF_FORMAT_3, math.ceil(_LANES_OF_A_CURVE * len(points) / lanes))
    circuits = _dealt(points, lanes, circuits=min(len(points), rounds))
    if Role.READINGS not in by_role:
        return circuits
    points_of_lane = [sorted(column) for column in zip(*circuits, strict=True)]
    readings = [[by_role[Role.READINGS][point] for point in row] for row in zip(*points_of_lane, strict=True)]
    return _in_the_middle(readings, circuits * shots_per_reading)


def _dealt(queue: Sequence[int], lanes: int, *, circuits: int) -> Assignment:
    """Deal the entries of a queue to the lanes in turn, circuit after circuit.

    >>> _dealt([0, 1, 2], lanes=3, circuits=3)
    [[0, 1, 2], [1, 2, 0], [2, 0, 1]]
    """
    # After a common multiple of both, the queue would meet the same lanes again, so it skips an entry.
    period = math.lcm(len(queue), lanes)
    entries = [queue[(slot + slot // period) % len(queue)] for slot in range(circuits * lanes)]
    return [entries[start : start + lanes] for start in range(0, len(entries), lanes)]


def _in_the_middle(inner: Assignment, outer: Assignment) -> Assignment:
    """Return the outer circuits with the inner ones halfway through, where a steady drift averages out."""
    middle = len(outer) // 2
    return [*outer[:middle], *inner, *outer[middle:]]
