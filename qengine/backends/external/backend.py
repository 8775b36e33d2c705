"""A user's Qiskit object as the driver sees it: one job after another, each of which gives a batch."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qengine import checks
from qengine.backends.aer import aer_seed, efficient_batch_shots
from qengine.backends.base import Backend, Gaps, Order, Task, WorkerStep
from qengine.backends.consent import ask_consent
from qengine.backends.external import sampling, trial
from qengine.backends.external.identity import label_of
from qengine.backends.external.recognition import is_plain_aer
from qengine.backends.external.transpiling import Transpiler, checked_qubits, checked_target
from qengine.backends.request import Request
from qengine.backends.simulation import check_size, checked_batch_shots
from qengine.backends.simulator import scramble
from qengine.devices.device import Device
from qengine.display import Table, as_text
from qengine.engines.base import step_table
from qengine.errors import InputError, NotApplicableError
from qengine.records.mending import CircuitShots, mended
from qengine.storage.batch import Batch, Packed
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: The entry of the manifest that keeps the physical qubits.
_QUBITS_ENTRY = "backend_qubits"
#: The shots in a job on a backend that is not a local simulator, unless it allows fewer.
_REMOTE_JOB_SHOTS = 10_000
#: Seeds for an unknown backend stay below this, so that they fit any integer type.
_SMALL_SEEDS = 2**31

_OWN_NOISE = "a Qiskit backend brings its own noise, gates and qubits"
#: The options that do not go with a user's backend, each with the reason.
_REFUSED_OPTIONS = {
    "device": f"{_OWN_NOISE}. To compare with a device, give it to qe.compare or to the command analyze",
    "parallel": "a Qiskit backend runs one engine at a time",
    "scheduler": "a Qiskit backend runs its jobs itself, from this process",
}
_COUNTS_ONLY = "The backend returns only counts, so the shots of each job are shuffled, and show no drift."
_MEMORY_REDRAWN = (
    "The backend's list of shots contradicts its counts, as if it were drawn from them. The counts were "
    "used, so the shots of each job are shuffled, and show no drift."
)
_SHORT = "A job returned only"
#: No further job is sent after one that returned less than this share of its shots.
_SHARE_OF_A_FULL_JOB = 0.9


class ExternalBackend(Backend):
    """Runs tasks on the `BackendV2` or `SamplerV2` of a request. `Backend` describes the methods.

    Raises:
        InputError: If the object cannot run feedback, or the request has options that do not apply to it.
    """

    def __init__(self, request: Request) -> None:
        for option, reason in _REFUSED_OPTIONS.items():
            if getattr(request, option) is not None:
                raise InputError(f"{option} does not apply here: {reason}")
        self._request = request
        self._target = checked_target(request.backend, assume_if=request.assume_if)
        self._pinned_qubits = checked_qubits(request.qubits, self._target)
        self._object = sampling.working_copy(request.backend)
        self._label = label_of(self._object, self._target, self._pinned_qubits)
        self._is_local = self._label.simulated
        self.name = str(self._label)
        self.seeded = self._is_local
        self.activity = "Simulating" if self._is_local else f"Running on {self._label.name}"

    def place(self, order: Order) -> Sequence[Device | None]:
        """Choose the qubits, and refuse what the backend cannot run. No task has a `Device`."""
        self._order = order
        for task in order.tasks:
            if self._is_local:
                check_size("aer", task.cycles, task.shots)
            step_table(task.engine)
            self._batch_shots = checked_batch_shots(self._request.batch_shots, task)

        qubits = self._pinned_qubits or checked_qubits(order.stored.get(_QUBITS_ENTRY), self._target)
        self._transpiler = Transpiler(self._object, self._target, order.tasks[0].engine, qubits)
        # Tasks of the same kind differ only in their angles, so one of each shows what cannot be translated.
        examples = {(type(task.engine), task.role): task for task in order.tasks}
        for task in examples.values():
            self._translated(task)

        # What a job lacked is said afresh by each call, which sends the missing shots.
        self._notes: list[str] = [
            note for note in order.stored.get("notes", ()) if not note.startswith(_SHORT)
        ]
        if not self.seeded:
            self.tag = order.stored.get("settings", {}).get("jobs") or secrets.token_hex(8)
            self._add_note(f"No seed can repeat these shots: {self._label.name} is not known to run on Aer.")
        return [None] * len(order.tasks)

    def reserve(self) -> None:
        """Get the user's consent if the jobs may cost money, and then try the backend with a few shots."""
        if is_plain_aer(self._object) and not self._request.assume_if:
            return
        gaps = [self._stored_gaps(task) for task in self._order.tasks]
        if not any(gaps):
            return
        if not self._is_local:
            ask_consent(self._cost_summary(gaps), "this backend may cost money", yes=self._request.yes)
        self._run_trial()

    def batches(self, gaps: Gaps, worker_step: Callable[[int], WorkerStep]) -> Iterator[tuple[int, Batch]]:
        """Run the missing shots, and yield each job's batch before the next job is sent.

        A backend that may cost money gets only the jobs that the user agreed to, even if they fall short.
        """
        for index, task in enumerate(self._order.tasks):
            if not gaps[index]:
                continue
            circuit = self._translated(task)
            job_shots = self._job_shots(circuit)
            for gap in gaps[index]:
                missing = gap
                while missing:
                    span = missing[:job_shots]
                    seed = self._job_seed(index, span.start)
                    shots = sampling.run_job(self._object, circuit, len(span), seed)
                    batch = self._as_batch(task, shots, circuit.num_clbits, span.start)
                    yield index, batch
                    missing = missing[batch.shots if self._is_local else len(span) :]
                    if not self._is_local and self._fell_short(len(shots.rows), len(span)):
                        return

    def circuit(self, task: int, cycles: int) -> QuantumCircuit:
        """Return a task's cycle, repeated `cycles` times, in the gates in which the engine is written."""
        return self._order.tasks[task].engine.circuit(cycles)

    def manifest_entries(self) -> Json:
        """Return the physical qubits, which later shots keep even if the calibration has changed."""
        qubits = self._transpiler.qubits
        return {} if qubits is None else {_QUBITS_ENTRY: qubits}

    def notes(self) -> list[str]:
        """Return what limits the use of these shots."""
        return list(self._notes)

    def _add_note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)

    def _translated(self, task: Task) -> QuantumCircuit:
        return self._transpiler.translate(_whole_circuit(task))

    def _as_batch(self, task: Task, shots: sampling.Shots, clbits: int, first_shot: int) -> Batch:
        """Return the shots of a job, repaired as `Records.from_result` repairs a result."""
        if not shots.ordered:
            self._add_note(_COUNTS_ONLY)
        if shots.counted is not None:
            self._add_note(_MEMORY_REDRAWN)
        measured = shots.rows if shots.counted is None else shots.counted
        rows = measured if task.build else task.decoder()(measured)
        if not is_plain_aer(self._object):
            pairs = math.ceil(clbits / 2)
            repaired = mended([CircuitShots(pairs, rows)], task.engine, pairs)
            # The bits of a task's own circuit are no records, so only what was changed in them is told.
            if not task.build or not np.array_equal(repaired.packed, rows):
                for note in repaired.notes:
                    self._add_note(note)
            rows = repaired.packed
        batch = Batch.of(rows, first_shot)
        return batch.holding(task.summarise(batch)) if task.summarise else batch

    def _fell_short(self, returned: int, asked: int) -> bool:
        """Return whether a job gave so few shots that no more are sent. Any lack gets a note."""
        stops = returned < _SHARE_OF_A_FULL_JOB * asked
        if stops:
            self._add_note(
                f"{_SHORT} {returned:,} of its {asked:,} shots, so no more were sent: the rest would take "
                f"more jobs than you agreed to. If that is the backend's limit, give the object the "
                f"attribute max_shots = {returned}, and repeat the call."
            )
        elif returned < asked:
            self._add_note(f"{_SHORT} most of its shots. The same call on a folder sends the rest.")
        return stops

    def _run_trial(self) -> None:
        tasks = self._order.tasks
        circuit = self._transpiler.translate(trial.trial_circuit(tasks[0].engine.qubits + 1))
        results: list[Packed] = []
        for half in range(trial.TRIAL_JOBS):
            jobs = []
            for span in self._trial_spans(half):
                seed = self._job_seed(len(tasks), span.start)
                jobs.append(sampling.run_job(self._object, circuit, len(span), seed).rows)
            results.append(np.concatenate(jobs))
        for note in trial.check_trial(results[0], results[1], self._label.name):
            self._add_note(note)

    def _job_seed(self, index: int, first_shot: int) -> int:
        """Return the seed of a job. Even if shot i is drawn from seed + i, no two jobs share a shot.

        Args:
            index: The index of the task. The trial counts as one more task.
            first_shot: The number of the job's first shot in that task.
        """
        tasks = self._order.tasks
        seed = self._order.seed
        if seed is None:
            assert self.tag is not None
            seeds_per_task = _SMALL_SEEDS // (len(tasks) + 1)
            return (scramble(0, *self.tag.encode()) + index * seeds_per_task + first_shot) % _SMALL_SEEDS
        if index == len(tasks):
            return aer_seed(seed, first_shot)
        # Each backend has a stream of its own, so that its records can be joined with those of any other.
        return aer_seed(scramble(tasks[index].seed(seed), *self.name.encode()), first_shot)

    def _job_shots(self, circuit: QuantumCircuit | None) -> int:
        """Return the shots of one job. Only on a local simulator do they depend on the circuit."""
        usual = efficient_batch_shots(circuit) if self._is_local else _REMOTE_JOB_SHOTS
        return min(self._batch_shots or usual, self._max_shots)

    @cached_property
    def _max_shots(self) -> int:
        return sampling.max_job_shots(self._object) or checks.MAX_SHOTS

    def _trial_spans(self, half: int) -> list[range]:
        """Return the shots of each job in one half of the trial. It is one job if the backend allows."""
        shots = range(half * trial.TRIAL_SHOTS, (half + 1) * trial.TRIAL_SHOTS)
        return [shots[start : start + self._max_shots] for start in range(0, len(shots), self._max_shots)]

    def _stored_gaps(self, task: Task) -> list[range]:
        """Return the shots of a task that its folder lacks."""
        if self._order.folder is None:
            return [range(task.shots)]
        return Folder(self._order.folder / task.name).scan().gaps(task.shots)

    def _cost_summary(self, gaps: Gaps) -> str:
        spans = [gap for gaps_of_task in gaps for gap in gaps_of_task]
        job_count = sum(math.ceil(len(span) / self._job_shots(None)) for span in spans)
        shots = sum(map(len, spans))
        longest = max(task.cycles for task in self._order.tasks)
        kept = "lost if a job fails or is interrupted; give a folder (out) to keep each as it arrives"
        if self._order.folder is not None:
            kept = f"stored in {self._order.folder} as each arrives"
        trial_jobs = trial.TRIAL_JOBS * len(self._trial_spans(0))
        trial_shots = len(self._trial_spans(0)[0])
        rows = [
            ["backend", f"{self._label.name}, whose prices qengine does not know"],
            ["shots", f"{shots:,}, of up to {longest:,} cycles"],
            ["jobs", f"{job_count:,}, after {trial_jobs} trial jobs of up to {trial_shots} shots"],
            ["results", kept],
        ]
        return as_text([Table(rows)])


def _whole_circuit(task: Task) -> QuantumCircuit:
    """Return a task's circuit in the engine's own gates, with a barrier before each stage."""
    if task.build:
        return task.build(task.cycle(), lambda gates: gates)
    try:
        return task.cycle().repeat(task.cycles)
    except NotApplicableError:  # the engine has no cycle that repeats
        if task.vary:
            raise
        return task.engine.circuit(task.cycles)
