"""The size of a study that a budget of QPU time pays for, as IBM bills it."""

from __future__ import annotations

import bisect
import datetime
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from qengine import advice, checks, defaults
from qengine.backends.assignment import as_requested, executions
from qengine.backends.base import Task
from qengine.backends.ibm import billing, planning, rules, sizing, tracking
from qengine.backends.ibm.budget import committed
from qengine.backends.ibm.circuits import Circuits, lanes_with_room
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.destination import Destination
from qengine.backends.ibm.job import LOST, TO_SEND, UNDER_WAY
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.packing import JobSize, billed_seconds, jobs_for
from qengine.backends.request import Request
from qengine.devices.device import Device
from qengine.devices.lanes import choose_lanes
from qengine.devices.loading import DeviceLike, load_device
from qengine.display import plural
from qengine.engines.base import read_cycle
from qengine.errors import InputError, RunError
from qengine.experiments.base import restored
from qengine.experiments.pilot import with_pilot
from qengine.experiments.study.experiment import StudyExperiment
from qengine.experiments.study.parts import MOST_LANES, SMALLEST_SIZE, parts_for
from qengine.report.figures.catalogue import DATA_FIGURES, select
from qengine.storage.folder import Folder

#: The largest budget, in seconds. Its shots would need about as many jobs as can be sent at a time.
MAX_BUDGET = 7200
# Where a folder has not stored its budget, one within this share of its cost counts as the same.
_SAME_BUDGET = 0.1
# A trial job has about this share of the shots of the job that it stands for.
_TRIAL_SHARE = 1 / 6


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
        return _largest_size(self.circuits.tasks, done, budget, lambda size: self.seconds(size, done))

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
    #: Its costs on the device. None for a study whose folder has IBM jobs, and so knows its own costs.
    costs: CostModel | None
    #: The budget, in seconds.
    budget: float

    @property
    def circuits(self) -> Circuits | None:
        """Its circuits, if they were laid out to find its costs."""
        return self.costs.circuits if self.costs else None


def sized_study(budget: object, only: Iterable[str] | None, request: Request, *, live: bool = False) -> Sized:
    """Return the largest study whose billed QPU time stays within a budget.

    For a folder that holds a study already, the budget is that of the whole folder. If it is larger than
    before, what is left of it adds shots. With the request's `trial`, a new study has only a trial's size.

    Args:
        budget: The QPU time in seconds, or None for that of the folder, or else the default.
        only: The names of the figures, or None for all, or for those of the folder.
        request: The device, the most lanes, the pilot and the folder.
        live: Whether to ask IBM for the device's present calibration, and for the folder's bills.

    Raises:
        InputError: If the budget is too small. The message gives the smallest that would do.
        RunError: If the folder's trial has not ended.
    """
    seconds = None if budget is None else _checked_budget(budget)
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

    request = with_pilot(replace(request, budget=seconds))
    if stored is None:
        return _new_study(figures, seconds or defaults.STUDY_BUDGET, request, _device(request, live=live))
    if live and request.out and Ledger.find(request.out):
        return _continued_on_hardware(stored, request)
    return _continued_on_simulator(stored, request, _device(request, live=live))


def _checked_budget(budget: object) -> float:
    rule = f"the QPU time in seconds, above 0 and at most {MAX_BUDGET}"
    if isinstance(budget, np.timedelta64):
        if np.datetime_data(budget.dtype)[0] in ("generic", "Y", "M"):
            raise InputError(f"budget must be {rule}, got {budget!r}, which has no fixed length in seconds")
        budget = float(budget / np.timedelta64(1, "s"))
    elif isinstance(budget, datetime.timedelta):
        budget = budget.total_seconds()
    return checks.real("budget", budget, math.ulp(0), MAX_BUDGET, rule=rule)


def _new_study(figures: Sequence[str], budget: float, request: Request, device: Device) -> Sized:
    lanes = _lanes_of_parts(figures, as_requested(device, request), request)
    study = StudyExperiment.of(figures, lanes, size=1)
    costs = CostModel(study, device, request)
    smallest = costs.seconds(SMALLEST_SIZE)
    jobs = len(costs.jobs(SMALLEST_SIZE))
    if request.trial:
        shapes = len({(lanes[part.name], part.cycles) for part in study.design_parts})
        smallest += shapes * billing.billed(billing.loading_seconds(costs.circuits.devices[0]))
        jobs += shapes
    if budget < smallest:
        fewer = "; fewer figures would need less" if len(figures) > 1 else ""
        raise InputError(
            f"a budget of {budget:g} s is too small: the smallest that would do on {device.name} is "
            f"{smallest:g} s, for {plural(jobs, 'job')}{fewer}"
        )
    size = costs.largest_size(budget)
    return Sized(study.resized(math.ceil(_TRIAL_SHARE * size) if request.trial else size), costs, budget)


def _continued_on_simulator(stored: StudyExperiment, request: Request, device: Device) -> Sized:
    """A simulator has no bills, so what its shots would have cost stands for the folder's budget."""
    assert request.out is not None
    folder = Folder(request.out, StudyExperiment.name)
    earlier = folder.settings.device if folder.started else None
    if earlier and earlier.backend == device.backend:
        fractional = request.fractional or earlier.fractional
        request = replace(request, decided=request.decided or earlier.pilot, fractional=fractional)
    costs = CostModel(stored, device, request)
    spent = costs.seconds(stored.size)
    budget = request.budget or spent
    if budget < (1 - _SAME_BUDGET) * spent:
        raise _too_late_for(budget, spent, request)
    if budget - spent <= _SAME_BUDGET * budget:
        return Sized(stored, costs, budget)
    size = costs.largest_size(budget - spent, done=stored.size)
    if size == stored.size:
        _warn_that_nothing_is_added(spent, costs.seconds(size + 1, size), request)
    return Sized(stored.resized(size), costs, budget)


def _continued_on_hardware(stored: StudyExperiment, request: Request) -> Sized:
    """The ledger gives all costs, so they have the folder's delay and pilot, and follow its bills."""
    assert request.out is not None
    destination = Destination(request, Account(request.service))
    with Ledger.open(request.out) as ledger:
        tracking.refresh(ledger, destination.account)
    old_budget = cast(float, ledger.budget)
    tolerance = 0.0 if "budget" in ledger.terms else _SAME_BUDGET
    budget = request.budget or old_budget
    tasks = stored.resized(1).tasks()
    planning.take_choices(ledger, destination, tasks)
    # Room is left to send the lost jobs again.
    spent = committed(ledger) + billed_seconds(job for _, job in ledger.numbered(*LOST))

    def seconds(size: int) -> float:
        try:
            shots = [size * task.shots for task in tasks]
            return billed_seconds(sizing.missing_jobs(ledger, shots, request.shots_per_job))
        except InputError:  # too many jobs
            return math.inf

    if budget < (1 - tolerance) * min(old_budget, committed(ledger)):
        raise _too_late_for(budget, min(old_budget, committed(ledger)), request)
    is_raised = (1 - tolerance) * budget > old_budget
    if request.trial or not (ledger.in_trial or is_raised):
        return Sized(stored, None, budget)
    if ledger.in_trial:
        _check_trial_has_ended(ledger)
        needed = spent + seconds(max(stored.size, SMALLEST_SIZE))
        if budget < needed:
            raise InputError(
                f"after its trial, the smallest study in {request.out} needs {needed:g} s, and the budget is "
                f"{budget:g} s. To allow that: {ledger.study_command(math.ceil(needed))}"
            )
    size = _largest_size(tasks, stored.size, budget - spent, seconds)
    if size == stored.size and not (seconds(size) or ledger.numbered(*TO_SEND)):
        _warn_that_nothing_is_added(spent, seconds(size + 1), request)
    return Sized(stored.resized(size), None, budget)


def _check_trial_has_ended(ledger: Ledger) -> None:
    waits = f"the rest of {ledger.folder} waits for its trial"
    if ledger.numbered(*TO_SEND):
        raise RunError(f"{waits}, which was interrupted. To finish it: {ledger.resume_command()}")
    if ledger.numbered(*UNDER_WAY):
        wait = advice.command("status", ledger.folder, wait=True)
        raise RunError(f"{waits}, which has not ended. To wait for it: {wait}")


def _largest_size(tasks: Sequence[Task], done: int, budget: float, seconds: Callable[[int], float]) -> int:
    """Return the largest size above `done` whose `seconds` are within a budget, or else `done`.

    The tasks are those of the size 1.
    """
    sizes = range(done + 1, checks.MAX_SHOTS // max(task.shots for task in tasks))
    return done + bisect.bisect_right(sizes, budget, key=seconds)


def _too_late_for(budget: float, spent: float, request: Request) -> InputError:
    return InputError(
        f"{request.out} holds a study of about {spent:g} s, so its budget cannot be {budget:g} s; "
        "a budget is that of the whole folder. Leave it out to keep the folder's"
    )


def _warn_that_nothing_is_added(spent: float, more: float, request: Request) -> None:
    warnings.warn(
        f"no shots are added: {request.out} has used {spent:g} s, and more jobs would need a budget of "
        f"at least {spent + more:g} s",
        stacklevel=4,
    )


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
    if isinstance(request.parallel, int) and max(lanes.values()) < most:
        cycle = read_cycle(parts[0].first_engine)
        try:
            choose_lanes(cycle, device, max(lanes.values()))
        except InputError:
            choose_lanes(cycle, device, most)  # the same refusal, with the number that the user gave
    return lanes
