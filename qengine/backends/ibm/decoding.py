"""The stored bits of fetched jobs, sorted into the shots of each task. This needs no account."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qengine import advice
from qengine.backends.ibm.budget import excess_notes
from qengine.backends.ibm.building import on_lanes
from qengine.backends.ibm.job import UNDER_WAY, Job, State
from qengine.backends.ibm.job_files import Bits, read_bits, read_calibration
from qengine.backends.ibm.ledger import Ledger, state_summary
from qengine.backends.ibm.notes import changes, job_notes, next_step_notes
from qengine.devices.calibration import Calibration
from qengine.devices.device import Device
from qengine.devices.drift import calibration_of, drift
from qengine.devices.feedforward import BITS_PER_LANE
from qengine.storage.batch import Batch, Packed, Stretch
from qengine.storage.history import History


@dataclass(frozen=True)
class JobShots:
    """The shots that one circuit of one job gave one task."""

    #: The index of the task.
    task: int
    #: The index of the circuit.
    circuit: int
    #: The number of the first shot, the number of the job, and the task's lanes in the circuit.
    stretch: Stretch
    #: The number of shots.
    shots: int


class _Place(NamedTuple):
    """The numbers that one circuit of one job holds among the shots of one task."""

    number: int
    circuit: int
    task: int
    lanes: list[int]
    first_shot: int


class Decoder:
    """The shots and the history of each task of a ledger.

    Args:
        ledger: The jobs.
        shots: The shots that each task wants. A surplus stays in the raw bits until the run is extended.
    """

    def __init__(self, ledger: Ledger, shots: list[int]) -> None:
        self._ledger = ledger
        self._wanted_shots = shots
        self._recalibrated: dict[tuple[int, int, float | None, float], Device] = {}

    def batches(self, missing_in: Callable[[int, range], list[range]]) -> Iterator[tuple[int, Batch]]:
        """Yield the index of a task and a batch, for all fetched shots that the folder's records lack.

        Args:
            missing_in: Takes the index of a task and a range of its shots, and returns the missing parts.

        Yields:
            Batches whose rows hold the bits as they were measured, with classical bit i in bit i.
        """
        loaded_job = None
        bits = None
        for piece in self._pieces:
            first_shot = piece.stretch.first_shot
            missing = missing_in(piece.task, range(first_shot, first_shot + piece.shots))
            if not missing:
                continue
            if piece.stretch.job != loaded_job:
                loaded_job = piece.stretch.job
                bits = read_bits(self._ledger, loaded_job)
            if bits is None:
                continue
            rows = self._packed_rows(piece, bits)
            for span in missing:
                span_rows = rows[span.start - first_shot : span.stop - first_shot]
                yield piece.task, Batch.of(span_rows, span.start, piece.stretch)

    def history(self, task: int) -> History:
        """Return a task's notes, the job and lanes of its shots, and the calibration of each job."""
        stretches = [piece.stretch for piece in self._pieces_by_task[task]]
        stretches.sort(key=lambda stretch: stretch.first_shot)
        notes = tuple(self.notes(task))
        return History(notes, tuple(stretches), self._devices_by_job(task), self._forgone_shots[task])

    def notes(self, task: int | None = None) -> list[str]:
        """Return the warnings about lost jobs, missing shots and drift, for one task or (None) for all."""
        ledger = self._ledger
        tasks = range(len(self._wanted_shots)) if task is None else [task]
        circuits = {index for index, lanes in enumerate(ledger.layout) if task is None or task in lanes}
        notes = job_notes(ledger, circuits)

        expected = {index: max(self._wanted_shots[index] - self._forgone_shots[index], 1) for index in tasks}
        least_complete = min(tasks, key=lambda index: self._fetched_shots(index) / expected[index])
        fetched = self._fetched_shots(least_complete)
        wanted = expected[least_complete]
        if fetched < wanted:
            subject = "The records hold" if len(tasks) == 1 else "Some circuits have"
            shortfall = f"{subject} only {fetched:,} of the {wanted:,} shots that were asked for."
            notes.insert(0, f"{shortfall} At the last fetch: {state_summary([ledger])}.")
            if not fetched and ledger.numbered(*UNDER_WAY):
                wait = advice.command("fetch", ledger.experiment_folder, wait=True)
                notes.append(f"Fetch again later, or wait for the jobs with: {wait}")
            notes += next_step_notes(ledger)
        if task is None:
            notes += excess_notes(ledger)
        return notes + changes(ledger, circuits) + self._drift_notes(tasks[0])

    def _packed_rows(self, piece: JobShots, bits: Bits) -> Packed:
        """Return a row of bytes for each shot. Each execution gives a shot on each of the task's lanes."""
        ledger = self._ledger
        table = bits[piece.circuit]
        lanes = ledger.lanes_of(ledger.job(piece.stretch.job), piece.circuit)
        by_lane = table.reshape(len(table), len(lanes), -1)  # (executions, lanes, bits of a lane)
        if ledger.shortened and ledger.shapes[piece.circuit].part in ledger.shortened:
            by_lane = by_lane[:, :, : BITS_PER_LANE * ledger.shortened[ledger.shapes[piece.circuit].part]]
        positions = [lanes.index(lane) for lane in piece.stretch.lanes]
        by_shot = by_lane[:, positions].reshape(-1, by_lane.shape[2])
        return np.packbits(by_shot, axis=1, bitorder="little")

    def _fetched_shots(self, task: int) -> int:
        return sum(piece.shots for piece in self._pieces_by_task[task])

    def _drift_notes(self, task: int) -> list[str]:
        jobs_by_change: dict[str, list[str]] = defaultdict(list)
        for number, device in self._devices_by_job(task).items():
            changes = drift(self._ledger.device(task), device)
            if changes:
                jobs_by_change["; ".join(changes)].append(str(number))
        notes = []
        for change, numbers in jobs_by_change.items():
            noun = "jobs" if len(numbers) > 1 else "job"
            notes.append(
                f"The chip drifted between the first submission and {noun} {', '.join(numbers)}: {change}. "
                "Each job is compared with the calibration of its own time."
            )
        return notes

    def _devices_by_job(self, task: int) -> dict[int, Device]:
        """Return a task's qubits with the calibration and timing of each job, where they may differ."""
        original = self._ledger.device(task)
        devices = {}
        for number in sorted({piece.stretch.job for piece in self._pieces_by_task[task]}):
            calibration = self._calibration_by_job[number]
            job = self._ledger.job(number)
            wait_ns = job.wait_ns
            if wait_ns is None and job.lanes:
                wait_ns = on_lanes(original, job.lanes).feedforward_ns
            if calibration is None and wait_ns is None and job.delay_us is None:
                continue
            delay_us = self._ledger.delay_of(job)
            key = (id(original), id(calibration), wait_ns, delay_us)
            if key not in self._recalibrated:
                device = replace(original, calibration=replace(original.calibration, rep_delay_us=delay_us))
                self._recalibrated[key] = device.recalibrated(calibration or original.calibration, wait_ns)
            devices[number] = self._recalibrated[key]
        return devices

    @cached_property
    def _calibration_by_job(self) -> dict[int, Calibration | None]:
        """Jobs with equal calibrations share one object, which is parsed once."""
        fetched = self._ledger.numbered(State.FETCHED)
        texts = {number: read_calibration(self._ledger, number) for number, _ in fetched}
        parsed = {text: _parse_calibration(text) for text in set(texts.values())}
        return {number: parsed[text] for number, text in texts.items()}

    @cached_property
    def _pieces_by_task(self) -> dict[int, list[JobShots]]:
        by_task = defaultdict(list)
        for piece in self._pieces:
            by_task[piece.task].append(piece)
        return by_task

    @cached_property
    def _pieces(self) -> list[JobShots]:
        """The shots of the fetched jobs."""
        pieces = []
        for number, circuit, task, lanes, first_shot in self._places:
            job = self._ledger.job(number)
            shots = min((job.arrived or job.shots) * len(lanes), self._wanted_shots[task] - first_shot)
            if job.state == State.FETCHED and shots > 0:
                pieces.append(JobShots(task, circuit, Stretch(first_shot, number, tuple(lanes)), shots))
        return pieces

    @cached_property
    def _forgone_shots(self) -> Counter[int]:
        """The wanted shots of each task that were given up to stay within the budget."""
        has_successors = {job.completes for job in self._ledger.jobs}
        forgone = Counter[int]()
        for number, _, task, lanes, first_shot in self._places:
            job = self._ledger.job(number)
            if number not in has_successors:
                end = min(first_shot + job.planned * len(lanes), self._wanted_shots[task])
                forgone[task] += max(end - first_shot - job.shots * len(lanes), 0)
        return forgone

    @cached_property
    def _places(self) -> list[_Place]:
        """The numbers of the shots of all jobs.

        Each job reserves its range of numbers whether or not it has been fetched, so no shot changes its
        number when another job arrives. The jobs that complete another fill the end of its range, in turn.
        """
        ledger = self._ledger
        left_to_complete = Counter[tuple[int, int, int]]()  # by job number, circuit and task
        for job in ledger.jobs:
            for circuit, task, lanes in _lanes_of_tasks(ledger, job) if job.completes else ():
                left_to_complete[job.completes or 0, circuit, task] += job.planned * len(lanes)

        places = []
        reserved = Counter[int]()  # the shots of each task so far
        range_ends: dict[tuple[int, int, int], int] = {}
        for number, job in ledger.holding_shots():
            for circuit, task, lanes in _lanes_of_tasks(ledger, job):
                shots = job.planned * len(lanes)
                if job.completes is None:
                    first_shot = reserved[task]
                    reserved[task] += shots
                else:
                    completed = (job.completes, circuit, task)
                    first_shot = range_ends[completed] - left_to_complete[completed]
                    left_to_complete[completed] -= shots
                range_ends[number, circuit, task] = first_shot + shots
                places.append(_Place(number, circuit, task, lanes, first_shot))
        return places


def _lanes_of_tasks(ledger: Ledger, job: Job) -> Iterator[tuple[int, int, list[int]]]:
    """Yield each circuit of a job with each task that it runs, and the lanes of that task."""
    for circuit in job.circuits:
        lanes_by_task = defaultdict(list)
        for lane in ledger.lanes_of(job, circuit):
            lanes_by_task[ledger.layout[circuit][lane]].append(lane)
        for task, lanes in lanes_by_task.items():
            yield circuit, task, lanes


def _parse_calibration(text: str | None) -> Calibration | None:
    try:
        return calibration_of(json.loads(text)) if text else None
    except (ValueError, KeyError, TypeError):
        return None
