"""The shots of two sets of records as one, with the numbers of their shots and jobs kept apart."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qengine.devices.device import Device
from qengine.records.identity import RUN_SPAN, Run
from qengine.records.origin import Origin
from qengine.storage.batch import Batch, Integers, Labels


def joined_origin(mine: Origin, theirs: Origin, jobs: Mapping[int, int] | None = None) -> Origin:
    """`jobs` gives the new number of each job of `theirs`. Without it, jobs keep their numbers."""
    if jobs is None:
        jobs = {job: job for job in theirs.calibrations}
        agree = all(
            mine.calibrations.get(job, device) == device for job, device in theirs.calibrations.items()
        )
        alike = agree and mine.device == theirs.device
    else:
        # Every job on hardware can keep a calibration of its own, so only the qubits must be the same.
        alike = mine.device == theirs.device or (
            0 not in jobs and _qubits(mine.device) == _qubits(theirs.device)
        )
    if mine.backend != theirs.backend or not alike:
        return Origin().noting(
            *mine.notes, *theirs.notes, f"Merged from records {mine} and records {theirs}."
        )
    calibrations = dict(mine.calibrations)
    for old, new in jobs.items():
        device = theirs.calibrations.get(old, theirs.device)
        if device and device != calibrations.get(new, mine.device):
            calibrations[new] = device
    seed = mine.seed if mine.seed == theirs.seed else None
    return replace(mine, seed=seed, calibrations=calibrations).noting(*theirs.notes)


def _qubits(device: Device | None) -> object:
    return device and (device.name, device.qubits, device.lanes)


class Renumbering:
    """Gives the shots of some records the numbers that they have once they follow other records."""

    def __init__(self, before: Sequence[Run], last_job: int, own: Sequence[Run]) -> None:
        runs = {run.name: run for run in before}
        for run in own:
            runs.setdefault(run.name, Run(run.name, run.job_shift + last_job))
        #: The runs of both.
        self.runs = tuple(runs.values())
        #: The new number of each job that was met.
        self.jobs: dict[int, int] = {}
        places = {name: place for place, name in enumerate(runs)}
        self._shot_shifts = np.array([(places[run.name] - k) * RUN_SPAN for k, run in enumerate(own)])
        self._job_shifts = np.array([runs[run.name].job_shift - run.job_shift for run in own])

    def __call__(self, batch: Batch) -> Batch:
        if batch.listed:
            return Batch.labelled(batch.read(), self.moved(batch.listed))
        first = self.moved(batch.stretch.labels(np.array([batch.first_shot], np.int64)))
        shift = int(first.numbers[0]) - batch.first_shot
        stretch = replace(batch.stretch, first_shot=batch.stretch.first_shot + shift, job=int(first.jobs[0]))
        return replace(batch, first_shot=batch.first_shot + shift, stretch=stretch)

    def moved(self, labels: Labels) -> Labels:
        runs = labels.numbers // RUN_SPAN
        shifts = self._shot_shifts[runs]
        jobs: Integers = np.where(labels.jobs > 0, labels.jobs + self._job_shifts[runs], 0)
        old, firsts = np.unique(labels.jobs, return_index=True)
        self.jobs.update(zip(old.tolist(), jobs[firsts].tolist(), strict=True))
        return Labels(labels.numbers + shifts, labels.lanes, jobs, labels.executions + shifts)
