"""The size of a study that a budget of QPU time pays for, as IBM bills it."""

from __future__ import annotations

import bisect
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

from qengine import checks
from qengine.backends.assignment import as_requested, executions
from qengine.backends.ibm import billing, rules
from qengine.backends.ibm.circuits import Circuits, lanes_with_room
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.destination import Destination
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.packing import JobSize, billed_seconds, jobs_for
from qengine.backends.request import Request
from qengine.devices.device import Device
from qengine.devices.lanes import choose_lanes
from qengine.devices.loading import DeviceLike, load_device
from qengine.display import plural
from qengine.engines.base import read_cycle
from qengine.errors import InputError
from qengine.experiments.base import restored
from qengine.experiments.pilot import with_pilot
from qengine.experiments.study.experiment import StudyExperiment
from qengine.experiments.study.parts import MOST_LANES, SMALLEST_SIZE, parts_for
from qengine.report.figures.catalogue import DATA_FIGURES, select
from qengine.storage.folder import Folder

#: The largest budget, in seconds. Its shots would need about as many jobs as can be sent at a time.
MAX_BUDGET = 7200
# A budget within this share of what a folder has cost counts as the same budget. The estimate moves a
# little with each day's calibration.
_SAME_BUDGET = 0.1


class CostModel:
    """The jobs of a study on one device, at any size."""

    def __init__(self, study: StudyExperiment, device: Device, request: Request) -> None:
        """`device` is the whole chip, and the size of `study` does not matter."""
        tasks = study.resized(1).tasks()
        #: The circuits, which do not depend on the size.
        self.circuits = Circuits(tasks, device, request)
        self._loads = [self.circuits.load(index) for index in range(len(self.circuits.layout))]
        self._shots_per_job = request.shots_per_job

    def jobs(self, size: int, done: int = 0) -> list[JobSize]:
        """Return the jobs that take a study from the size `done` to `size`."""
        missing = [
            later - earlier
            for later, earlier in zip(self._executions(size), self._executions(done), strict=True)
        ]
        loading = billing.loading_seconds(self.circuits.devices[0])
        return jobs_for(self._loads, self.circuits.layout, missing, self._shots_per_job, loading)

    def seconds(self, size: int, done: int = 0) -> float:
        """Return the billed time of those jobs. It is infinite if they are too many to send."""
        try:
            return billed_seconds(self.jobs(size, done))
        except InputError:
            if size - done <= SMALLEST_SIZE:
                raise
            return math.inf

    def largest_size(self, budget: float, done: int = 0) -> int:
        """Return the largest size to which a budget, in seconds, takes a study from the size `done`."""
        added = range(1, checks.MAX_SHOTS // max(task.shots for task in self.circuits.tasks) - done)
        return done + bisect.bisect_right(added, budget, key=lambda more: self.seconds(done + more, done))

    def seconds_of_parts(self, jobs: Iterable[JobSize]) -> dict[str, float]:
        """Return the billed time of each part. A job's time is shared by the durations of its circuits."""
        seconds: dict[str, float] = {}
        for job in jobs:
            duration = sum(self._loads[circuit].seconds for circuit in job.circuits)
            for circuit in job.circuits:
                task = self.circuits.tasks[self.circuits.layout[circuit][0]]
                part = task.name.partition("/")[0]
                share = self._loads[circuit].seconds / duration
                seconds[part] = seconds.get(part, 0.0) + share * job.billed_seconds
        return seconds

    def _executions(self, size: int) -> list[int]:
        return executions(self.circuits.layout, [size * task.shots for task in self.circuits.tasks])


class Sized(NamedTuple):
    """A study that fits its budget."""

    #: The study.
    experiment: StudyExperiment
    #: Its costs on the device.
    costs: CostModel
    #: The budget, in seconds.
    budget: float


def sized_study(budget: object, only: Iterable[str] | None, request: Request, *, live: bool = False) -> Sized:
    """Return the largest study whose billed QPU time stays within a budget.

    For a folder that holds a study already, the budget is that of the whole folder. What is left of it
    adds shots, if it is enough for one more job of each kind.

    Args:
        budget: The QPU time, in seconds.
        only: The names of the figures, or None for all, or for those of the folder.
        request: The device, the most lanes, the pilot and the folder.
        live: Whether to ask IBM for the device's present calibration.

    Raises:
        InputError: If the budget is too small. The message gives the smallest that would do.
    """
    rule = f"the QPU time in seconds, above 0 and at most {MAX_BUDGET}"
    seconds = checks.real("budget", budget, math.ulp(0), MAX_BUDGET, rule=rule)
    figures = [entry.name for entry in select(only, DATA_FIGURES)]
    if request.device is None:
        raise InputError("a study needs a device, whose timings say what the budget pays for")
    if request.qubits is not None:
        raise InputError("a study chooses the qubits of each part itself; use a pilot to leave out bad ones")
    stored = _stored_study(request)
    if stored is not None and only is not None and figures != stored.figures:
        raise InputError(
            f"{request.out} holds a study of other figures ({', '.join(stored.figures)}); use another folder"
        )

    request = with_pilot(request)
    device = _device(request, live=live)
    if stored is not None:
        costs = CostModel(stored, device, request)
        size = _grown_size(stored, costs, seconds, request)
        return Sized(stored.resized(size), costs, seconds)

    lanes = _lanes_of_parts(figures, as_requested(device, request), request)
    study = StudyExperiment.of(figures, lanes, size=1)
    costs = CostModel(study, device, request)
    smallest = costs.seconds(SMALLEST_SIZE)
    if seconds < smallest:
        advice = "; fewer figures would need less" if len(figures) > 1 else ""
        raise InputError(
            f"a budget of {seconds:g} s is too small: the smallest that would do on {device.name} is "
            f"{smallest:g} s, for {plural(len(costs.jobs(SMALLEST_SIZE)), 'job')}{advice}"
        )
    return Sized(study.resized(costs.largest_size(seconds)), costs, seconds)


def _device(request: Request, *, live: bool) -> Device:
    if live:
        return Destination(request, Account(request.service)).device
    device = load_device(cast(DeviceLike, request.device))
    rules.check_rep_delay(request.rep_delay, device, request.device)
    return device


def _stored_study(request: Request) -> StudyExperiment | None:
    """The study in the request's folder. A submission that was cut short may have only its ledger."""
    if request.out is None:
        return None
    folder = Folder(request.out, StudyExperiment.name)
    ledger = Ledger.find(request.out)
    if not ledger and not folder.started:
        return None
    settings = ledger.settings if ledger else folder.settings
    if settings.experiment != StudyExperiment.name:
        raise InputError(f"{request.out} holds a {settings.experiment}, and not a study; use another folder")
    shots = max(ledger.shots if ledger else 0, folder.shots if folder.started else 0)
    study = cast(StudyExperiment, restored(settings, shots))
    return study.resized(study.size)


def _lanes_of_parts(figures: Sequence[str], device: Device, request: Request) -> dict[str, int]:
    """As many lanes as are asked for and exist, and as leave room in a job for the part's shots."""
    parts = parts_for(figures)
    most = MOST_LANES
    if isinstance(request.parallel, int):
        most = request.parallel
    elif not device.by_hand:
        good_lanes = choose_lanes(read_cycle(parts[0].first_engine), device, "max").lane_count
        most = good_lanes if request.parallel == "max" else min(good_lanes, MOST_LANES)
    lanes = {}
    for part in parts:
        longest = max(task.cycles for task in part.sweep(size=1).tasks())
        lanes[part.name] = max(lanes_with_room(longest, most), 1)
    return lanes


def _grown_size(stored: StudyExperiment, costs: CostModel, budget: float, request: Request) -> int:
    planned = costs.seconds(stored.size)
    if budget < (1 - _SAME_BUDGET) * planned:
        raise InputError(
            f"{request.out} holds a study of about {planned:g} s, so its budget cannot be {budget:g} s; "
            "a budget is that of the whole folder, and can only grow"
        )
    ledger = Ledger.find(request.out) if request.out else None
    spent = max(planned, _spent_seconds(ledger) if ledger else 0.0)
    size = costs.largest_size(budget - spent, done=stored.size)
    # A few more shots would each cost a job's loading time, which a repeated command must not pay.
    if budget - spent > _SAME_BUDGET * budget and size > stored.size:
        return size
    if budget - spent > _SAME_BUDGET * budget:
        needed = spent + costs.seconds(stored.size + 1, stored.size)
        warnings.warn(
            f"no shots are added: {request.out} has used {spent:g} s, and more jobs would need a budget of "
            f"at least {needed:g} s",
            stacklevel=3,
        )
    return stored.size


def _spent_seconds(ledger: Ledger) -> float:
    """Each job counts with the larger of its estimate and its bill, and with its earlier attempts."""
    return sum(
        max(billing.billed(job.estimated_seconds), job.used_seconds or 0.0) + job.earlier_seconds
        for job in ledger.jobs
    )
