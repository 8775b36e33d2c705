"""What joining two sets of records or statistics needs: one engine, one origin, and distinct numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from qengine.devices.device import Device
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.records.identity import RUN_SPAN, Run
from qengine.records.left_out import Selection
from qengine.records.origin import Origin
from qengine.storage.batch import Batch, Integers, Labels
from qengine.storage.digests import WHOLE, digests_of


class Joinable(Protocol):
    """Records, or their statistics."""

    #: The engine that made the shots.
    engine: BaseEngine
    #: Where they came from.
    origin: Origin


def check_same_engine(first: Joinable, second: Joinable) -> None:
    """Raise `InputError` unless both ran the same gates. A class can be changed between two runs."""
    first_stages = first.origin.stages
    second_stages = second.origin.stages
    if first.engine != second.engine:
        is_redefined = type(first.engine) is not type(second.engine) and repr(first.engine) == repr(
            second.engine
        )
        if not is_redefined:
            raise InputError(
                f"cannot join shots that differ in engine: {first.engine} and {second.engine}; "
                "records.with_engine(...) makes them agree"
            )
        first_stages = {**digests_of(first.engine, 1), **first_stages}
        second_stages = {**digests_of(second.engine, 1), **second_stages}
    changed = [name for name, digest in first_stages.items() if second_stages.get(name, digest) != digest]
    if changed:
        stages = [name for name in changed if name != WHOLE] or changed
        raise InputError(
            f"cannot join shots of two versions of {type(first.engine).__name__}, which differ in "
            f"{' and '.join(stages)}: the class was changed between the runs"
        )


def joined_origin(first: Origin, second: Origin, jobs: Mapping[int, int] | None = None) -> Origin:
    """Return the origin of the shots of both. It has no device or backend unless they agree on them.

    Args:
        first: The origin of the first shots.
        second: The origin of the shots that follow.
        jobs: The new number of each job of `second`. By default, jobs keep their numbers.
    """
    same_device = first.device == second.device
    if jobs is None:
        jobs = {job: job for job in second.calibrations}
        for job, calibration in second.calibrations.items():
            same_device = same_device and first.calibrations.get(job, calibration) == calibration
    elif 0 not in jobs:
        # Every job on hardware keeps a calibration of its own, so only the qubits must be the same.
        same_device = same_device or _qubits(first.device) == _qubits(second.device)

    ordered = first.ordered and second.ordered
    stages = {**first.stages, **second.stages}
    if first.backend != second.backend or first.simulated != second.simulated or not same_device:
        mixed = Origin(ordered=ordered, all_simulated=first.simulated and second.simulated, stages=stages)
        return mixed.noting(*first.notes, *second.notes, f"Merged from records {first} and records {second}.")

    calibrations = dict(first.calibrations)
    for old_number, new_number in jobs.items():
        device = second.calibrations.get(old_number, second.device)
        if device and device != calibrations.get(new_number, first.device):
            calibrations[new_number] = device
    seed = first.seed if first.seed == second.seed else None
    joined = replace(
        first,
        seed=seed,
        calibrations=calibrations,
        ordered=ordered,
        stages=stages,
        selection=first.selection if first.selection == second.selection else Selection(),
        lanes_left_out=tuple(lane for lane in first.lanes_left_out if lane in second.lanes_left_out),
    )
    return joined.noting(*second.notes)


def _qubits(device: Device | None) -> object:
    return (device.name, device.qubits, device.lanes) if device else None


class Renumbering:
    """Gives shots, executions and jobs the numbers that they have once they follow other records.

    Args:
        before: The runs of the records that come first.
        last_job: What to add to the job numbers of a run that is not among those.
        added: The runs of the records that follow.
    """

    def __init__(self, before: Sequence[Run], last_job: int, added: Sequence[Run]) -> None:
        runs = {run.name: run for run in before}
        for run in added:
            runs.setdefault(run.name, replace(run, job_shift=run.job_shift + last_job))
        #: The runs of both.
        self.runs = tuple(runs.values())
        #: The new number of each job that has been renumbered so far.
        self.jobs: dict[int, int] = {}
        new_index = {name: index for index, name in enumerate(runs)}
        index_shifts = [new_index[run.name] - old_index for old_index, run in enumerate(added)]
        self._shot_shifts = RUN_SPAN * np.array(index_shifts)
        self._job_shifts = np.array([runs[run.name].job_shift - run.job_shift for run in added])

    def __call__(self, batch: Batch) -> Batch:
        """Return the batch with its new numbers."""
        if batch.listed:
            return Batch.labelled(batch.read(), self.moved(batch.listed))
        first = self.moved(batch.stretch.labels(np.array([batch.first_shot], np.int64)))
        shift = int(first.numbers[0]) - batch.first_shot
        stretch = replace(batch.stretch, first_shot=batch.stretch.first_shot + shift, job=int(first.jobs[0]))
        return replace(batch, first_shot=batch.first_shot + shift, stretch=stretch)

    def moved(self, labels: Labels) -> Labels:
        """Return the labels with their new numbers. Job 0, which means no job, stays 0."""
        run_indices = labels.numbers // RUN_SPAN
        shifts = self._shot_shifts[run_indices]
        jobs: Integers = np.where(labels.jobs > 0, labels.jobs + self._job_shifts[run_indices], 0)
        old_jobs, first_shots = np.unique(labels.jobs, return_index=True)
        self.jobs.update(zip(old_jobs.tolist(), jobs[first_shots].tolist(), strict=True))
        return Labels(labels.numbers + shifts, labels.lanes, jobs, labels.executions + shifts)
