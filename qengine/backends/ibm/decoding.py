"""The stored bits of fetched jobs, sorted into the shots of each task. This needs no account."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qengine.backends.ibm.failures import job_notes
from qengine.backends.ibm.job import TO_SEND, UNDER_WAY, State
from qengine.backends.ibm.job_files import Bits, read_bits, read_calibration
from qengine.backends.ibm.ledger import Ledger, state_summary
from qengine.devices.calibration import Calibration
from qengine.devices.device import Device
from qengine.devices.drift import calibration_of, drift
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


class Decoder:
    """The shots and the history of each task of a ledger.

    Args:
        ledger: The jobs.
        shots: The shots that each task wants. A surplus stays in the raw bits until the run is extended.
    """

    def __init__(self, ledger: Ledger, shots: list[int]) -> None:
        self._ledger = ledger
        self._wanted_shots = shots
        self._recalibrated: dict[tuple[int, int, float | None], Device] = {}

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
        return History(tuple(self.notes(task)), tuple(stretches), self._devices_by_job(task))

    def notes(self, task: int | None = None) -> list[str]:
        """Return the warnings about lost jobs, missing shots and drift, for one task or (None) for all."""
        ledger = self._ledger
        tasks = range(len(self._wanted_shots)) if task is None else [task]
        circuits = {index for index, lanes in enumerate(ledger.layout) if task is None or task in lanes}
        notes = job_notes(ledger, circuits)

        least_complete = min(tasks, key=lambda index: self._fetched_shots(index) / self._wanted_shots[index])
        fetched = self._fetched_shots(least_complete)
        wanted = self._wanted_shots[least_complete]
        if fetched < wanted:
            subject = "The records hold" if len(tasks) == 1 else "Some circuits have"
            shortfall = f"{subject} only {fetched:,} of the {wanted:,} shots that were asked for."
            notes.insert(0, f"{shortfall} At the last fetch: {state_summary([ledger])}.")
            if not fetched and ledger.numbered(*UNDER_WAY):
                notes.append("Fetch again later, or wait for the jobs with --wait.")
            if ledger.numbered(*TO_SEND):
                notes.append("Repeat the submit command to send the rest.")
        return notes + self._drift_notes(tasks[0])

    def _packed_rows(self, piece: JobShots, bits: Bits) -> Packed:
        """Return a row of bytes for each shot. Each execution gives a shot on each of the task's lanes."""
        table = bits[piece.circuit]
        lanes = len(self._ledger.layout[piece.circuit])
        by_lane = table.reshape(len(table), lanes, -1)  # (executions, lanes, bits of a lane)
        by_shot = by_lane[:, piece.stretch.lanes].reshape(-1, by_lane.shape[2])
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
        """Return a task's qubits at the time of each job for which IBM gave a calibration or a schedule."""
        original = self._ledger.device(task)
        devices = {}
        for number in sorted({piece.stretch.job for piece in self._pieces_by_task[task]}):
            calibration = self._calibration_by_job[number]
            wait_ns = self._ledger.job(number).wait_ns
            if calibration is None and wait_ns is None:
                continue
            key = (id(original), id(calibration), wait_ns)
            if key not in self._recalibrated:
                self._recalibrated[key] = original.recalibrated(calibration or original.calibration, wait_ns)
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
        """The shots of the fetched jobs.

        Each job reserves its range of shot numbers whether or not it has been fetched, so no shot changes
        its number when another job arrives. A replacement job fills the end of the range that it replaces.
        """
        pieces = []
        reserved = Counter[int]()  # the shots of each task so far
        range_ends: dict[tuple[int, int, int], int] = {}  # by job number, circuit and task
        for number, job in self._ledger.numbered():
            for circuit in job.circuits:
                for task, lanes in _lanes_by_task(self._ledger.layout[circuit]).items():
                    planned_shots = job.shots * len(lanes)
                    if job.completes is None:
                        reserved[task] += planned_shots
                        end = reserved[task]
                    else:
                        end = range_ends[job.completes, circuit, task]
                    range_ends[number, circuit, task] = end

                    first_shot = end - planned_shots
                    arrived_shots = (job.arrived or job.shots) * len(lanes)
                    shots = min(arrived_shots, self._wanted_shots[task] - first_shot)
                    if job.state == State.FETCHED and shots > 0:
                        stretch = Stretch(first_shot, number, tuple(lanes))
                        pieces.append(JobShots(task, circuit, stretch, shots))
        return pieces


def _lanes_by_task(task_of_lane: list[int]) -> dict[int, list[int]]:
    lanes = defaultdict(list)
    for lane, task in enumerate(task_of_lane):
        lanes[task].append(lane)
    return lanes


def _parse_calibration(text: str | None) -> Calibration | None:
    try:
        return calibration_of(json.loads(text)) if text else None
    except (ValueError, KeyError, TypeError):
        return None
