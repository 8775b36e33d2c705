"""The form in which jobs are sent once IBM has failed to run one: a longer delay, or smaller jobs.

Nothing of this is stored. The bounds on a part's jobs follow from the failures in the ledger.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from qengine.backends.ibm.failures import PermanentFailure, permanent_failure
from qengine.backends.ibm.job import SUCCEEDED, Job
from qengine.backends.ibm.ledger import Ledger
from qengine.devices.snapshots import MAX_REP_DELAY_US

#: A delay that was too short is doubled, and raised at least to IBM's usual one, in microseconds.
_USUAL_DELAY_US = 250.0
#: A broadcast has a fixed cost beside that of its bits. Halving fewer lanes than these saves little.
_LANES_WORTH_HALVING = 8
#: Shots are never made shorter than this.
_FEWEST_CYCLES = 10


@dataclass(frozen=True)
class Bounds:
    """What the jobs of a part must keep to. The defaults bound nothing."""

    #: The shortest delay between shots, in microseconds.
    delay_us: float = 0.0
    #: The most circuits in a job.
    circuits: float = math.inf
    #: The most lanes that run at a time.
    lanes: float = math.inf
    #: The most cycles in a shot.
    cycles: float = math.inf
    #: The most executions in a job.
    executions: float = math.inf

    def __and__(self, other: Bounds) -> Bounds:
        return Bounds(
            max(self.delay_us, other.delay_us),
            min(self.circuits, other.circuits),
            min(self.lanes, other.lanes),
            min(self.cycles, other.cycles),
            min(self.executions, other.executions),
        )


def remedy(ledger: Ledger, job: Job) -> Bounds | None:
    """Return the bounds that avoid a job's failure, or None if none can. A passing failure needs none."""
    failure = permanent_failure(job)
    if failure is None:
        return Bounds()
    if failure == PermanentFailure.INVALID:
        return None
    delay_us = ledger.delay_of(job)
    longest_us = ledger.about.get("longest_delay_us", MAX_REP_DELAY_US)
    if failure == PermanentFailure.DELAY_TOO_SHORT and delay_us < longest_us:
        users_delay_us = ledger.terms.get("delay_us", 0.0)
        doubled_us = min(max(2 * delay_us, _USUAL_DELAY_US), longest_us)
        return Bounds(delay_us=users_delay_us if users_delay_us > delay_us else doubled_us)
    if len(job.circuits) > 1:
        return Bounds(circuits=math.ceil(len(job.circuits) / 2))
    if failure == PermanentFailure.TOO_MANY_SHOTS:
        return Bounds(executions=math.ceil(job.shots / 2)) if job.shots > 1 else None
    return _smaller_circuit(ledger, job)


def in_words(bounds: Bounds) -> str:
    """Return how a `remedy` changes a job, in words that follow "to send it again"."""
    if bounds.delay_us:
        return f"with a delay of {bounds.delay_us:g} µs between shots"
    if bounds.cycles < math.inf:
        return f"with shots of {bounds.cycles:,g} cycles"
    if bounds.lanes < math.inf:
        return "in two smaller jobs, each with half of its lanes"
    return "in two smaller jobs"


def bounds_by_part(ledger: Ledger) -> dict[str, Bounds]:
    """Return the bounds on the jobs of each part.

    A failure bounds the parts of the job that failed. It also bounds the other parts with as many lanes and
    cycles, unless a job of theirs has succeeded that was at least as hard to run.
    """
    shapes = ledger.shapes
    bounds = {shape.part: Bounds() for shape in shapes}
    for failed in ledger.jobs:
        needed = remedy(ledger, failed)
        if needed is None or needed == Bounds():
            continue
        proven = set()
        for _, job in ledger.numbered(*SUCCEEDED):
            if _is_as_hard(ledger, job, failed):
                proven |= parts_of(ledger, job)
        for part in parts_of(ledger, failed) | (parts_like(ledger, failed) - proven):
            bounds[part] &= needed
    return bounds


def parts_of(ledger: Ledger, job: Job) -> set[str]:
    """Return the parts that a job has circuits of."""
    shapes = ledger.shapes
    return {shapes[circuit].part for circuit in job.circuits}


def parts_like(ledger: Ledger, job: Job) -> set[str]:
    """Return the parts that have as many lanes and cycles as one of a job's."""
    shapes = ledger.shapes
    sizes = {(shapes[circuit].lanes, shapes[circuit].cycles) for circuit in job.circuits}
    return {shape.part for shape in shapes if (shape.lanes, shape.cycles) in sizes}


def within_bounds(ledger: Ledger, job: Job, bounds: dict[str, Bounds]) -> list[Job]:
    """Return the jobs that give the shots of an unsent job, and keep to the bounds of its parts.

    Their estimates are still those of that job.
    """
    shapes = ledger.shapes
    circuits_by_bounds: dict[Bounds, list[int]] = {}
    for circuit in job.circuits:
        circuits_by_bounds.setdefault(bounds[shapes[circuit].part], []).append(circuit)
    first_delay_us = ledger.device(0).calibration.rep_delay_us
    jobs = []
    for bound, circuits in circuits_by_bounds.items():
        delay_us = max(ledger.terms.get("delay_us", first_delay_us), bound.delay_us)
        changed = replace(job, circuits=circuits, delay_us=None if delay_us == first_delay_us else delay_us)
        if bound.cycles < shapes[circuits[0]].cycles and _can_be_shortened(ledger, changed):
            changed.cycles = int(bound.cycles)
        jobs += _halved_until_within(ledger, changed, bound)
    return [divided.successor(job.completes) for divided in jobs]


def _smaller_circuit(ledger: Ledger, job: Job) -> Bounds | None:
    """Return the bounds that about halve the load of a job's one circuit."""
    (circuit,) = job.circuits
    lanes = len(ledger.lanes_of(job, circuit))
    if lanes < _LANES_WORTH_HALVING and _can_be_shortened(ledger, job):
        fewer_cycles = (job.cycles or ledger.shapes[circuit].cycles) // 2
        if fewer_cycles >= _FEWEST_CYCLES:
            return Bounds(circuits=1, cycles=fewer_cycles)
    return Bounds(circuits=1, lanes=math.ceil(lanes / 2)) if lanes > 1 else None


def _can_be_shortened(ledger: Ledger, job: Job) -> bool:
    """Only a study chooses its own cycles. Energy readings fit one length alone, so their parts keep it."""
    if ledger.budget is None or not ledger.shapes:
        return False
    parts = parts_of(ledger, job)
    return all(shape.repeats for shape in ledger.shapes if shape.part in parts)


def _is_as_hard(ledger: Ledger, job: Job, other: Job) -> bool:
    """Return whether a job asks at least as much of IBM as another job of the same shape."""
    return (
        ledger.delay_of(job) <= ledger.delay_of(other)
        and len(job.circuits) >= len(other.circuits)
        and len(ledger.lanes_of(job, job.circuits[0])) >= len(ledger.lanes_of(other, other.circuits[0]))
        and (job.cycles or math.inf) >= (other.cycles or math.inf)
        and (job.shots >= other.shots or permanent_failure(other) != PermanentFailure.TOO_MANY_SHOTS)
    )


def _halved_until_within(ledger: Ledger, job: Job, bounds: Bounds) -> list[Job]:
    lanes = ledger.lanes_of(job, job.circuits[0])
    halves: Iterable[Job]
    if len(job.circuits) > bounds.circuits:
        halves = [replace(job, circuits=half) for half in _halves(job.circuits)]
    elif len(lanes) > bounds.lanes:
        halves = [replace(job, lanes=half) for half in _halves(lanes)]
    elif job.shots > bounds.executions:
        first = replace(job, shots=job.shots // 2, forgone=0)
        halves = [first, replace(job, shots=job.shots - first.shots)]
    else:
        return [job]
    return [piece for half in halves for piece in _halved_until_within(ledger, half, bounds)]


def _halves(entries: list[int]) -> tuple[list[int], list[int]]:
    middle = len(entries) // 2
    return entries[:middle], entries[middle:]
