"""The jobs that take a folder from the shots that it has ordered to those that its tasks want."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from fractions import Fraction

from qengine.backends.assignment import executions, lane_groups
from qengine.backends.base import Task
from qengine.backends.ibm import estimates, remedies
from qengine.backends.ibm.circuit_files import circuits_of
from qengine.backends.ibm.job import Job
from qengine.backends.ibm.ledger import Ledger, Shape
from qengine.backends.ibm.limits import Load
from qengine.backends.ibm.packing import jobs_for

#: The estimate of a trial job lies so far below a whole second, so that a small excess shows in its bill.
_BELOW_WHOLE_SECOND = 0.1


def describe_circuits(ledger: Ledger, tasks: Sequence[Task]) -> None:
    """Give a ledger its tasks, and store the shapes of its circuits unless it has them."""
    ledger.tasks = tasks
    if ledger.shapes:
        return
    longest = {}
    for group in lane_groups(tasks):
        members = [tasks[index] for index in group]
        repeating = [task for task in members if not task.build] or members
        longest[members[0].group.name] = max(task.cycles for task in repeating)
    shapes = []
    for lanes in ledger.layout:
        task = tasks[lanes[0]]
        shape = Shape(task.group.name, len(lanes), longest[task.group.name], repeats=not task.build)
        shapes.append(list(shape))
    ledger.about = ledger.about | {"shapes": shapes}


def missing_jobs(ledger: Ledger, shots: Sequence[int], shots_per_job: int | None) -> list[Job]:
    """Return the jobs that give each task so many shots in all. They are not added to the ledger.

    They avoid what has made earlier jobs fail, and have their estimates and caps.

    Args:
        ledger: The ledger, after `describe_circuits`.
        shots: The shots that each task is to have.
        shots_per_job: The user's limit on the shots of one task in a job, or None.
    """
    layout = ledger.layout
    # A job may run only some lanes of a circuit, so executions are counted for each lane.
    ordered = [0] * len(layout)
    for _, job in ledger.holding_shots():
        for circuit in job.circuits if job.completes is None else ():
            ordered[circuit] += job.planned * len(ledger.lanes_of(job, circuit))
    missing = [
        wanted - on_all_lanes // len(lanes)
        for wanted, on_all_lanes, lanes in zip(executions(layout, shots), ordered, layout, strict=True)
    ]
    if max(missing) <= 0:
        return []
    loading = estimates.rates_in_use(ledger).loading
    bounds = remedies.bounds_by_part(ledger)
    jobs = []
    for size in jobs_for(_loads(ledger), layout, missing, shots_per_job, loading):
        jobs += remedies.within_bounds(ledger, Job(**asdict(size)), bounds)
    estimates.estimate(ledger, jobs)
    return jobs


def trial_jobs(ledger: Ledger, jobs: Sequence[Job]) -> list[Job]:
    """Return a trial job for each shape of circuit, made from the hardest of some jobs that has it."""
    shapes = ledger.shapes
    # Parts of different size may share a job, whose failure would not show which of them is too large.
    candidates = []
    for job in jobs:
        circuits_by_size = defaultdict(list)
        for circuit in job.circuits:
            circuits_by_size[shapes[circuit].lanes, shapes[circuit].cycles].append(circuit)
        candidates += [replace(job.successor(None), circuits=alike) for alike in circuits_by_size.values()]
    estimates.estimate(ledger, candidates)

    loading, factor = estimates.rates_in_use(ledger)
    trial = hardest_of_each_shape(ledger, candidates)
    for job in trial:
        seconds = math.floor(job.estimated_seconds + _BELOW_WHOLE_SECOND) - _BELOW_WHOLE_SECOND
        fitting = math.floor((seconds - loading) / (factor * estimates.execution_seconds(ledger, job)))
        job.shots = fitting if fitting > 0 else job.shots
        job.trial = True
    estimates.estimate(ledger, trial)
    return trial


def hardest_of_each_shape(ledger: Ledger, jobs: Sequence[Job]) -> list[Job]:
    """Return the few jobs that are most likely to fail, and that have every shape among them."""
    shapes = [shape._replace(part="") for shape in ledger.shapes]
    loads = _loads(ledger)

    def shapes_of(job: Job) -> set[Shape]:
        return {shapes[circuit] for circuit in job.circuits}

    def hardness(job: Job) -> tuple[int, Fraction, float]:
        broadcasts = sum((loads[circuit].broadcasts_at_worst for circuit in job.circuits), Fraction(0))
        return len(shapes_of(job)), broadcasts, job.estimated_seconds

    covered: set[Shape] = set()
    hardest = []
    for job in sorted(jobs, key=hardness, reverse=True):
        if shapes_of(job) - covered:
            covered |= shapes_of(job)
            hardest.append(job)
    return hardest


def _loads(ledger: Ledger) -> list[Load]:
    """Return the load of each circuit. Up to format 4 it was not stored, and is counted in the circuits."""
    seconds = ledger.about["shot_seconds"]
    if "loads" not in ledger.derived:
        if "loads" in ledger.about:
            loads = [Load.from_list(*entry) for entry in zip(ledger.about["loads"], seconds, strict=True)]
        else:
            whole = [Job([circuit], 0, 0.0, 0) for circuit in range(len(seconds))]
            loads = [Load.of(circuits_of(ledger, job)[0], seconds[job.circuits[0]]) for job in whole]
        ledger.derived["loads"] = loads
    known: list[Load] = ledger.derived["loads"]
    return known
