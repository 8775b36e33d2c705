"""The backend "ibm" as the driver sees it: it sends jobs now, and gives their shots later.

The same steps on the same folder continue an earlier attempt. They ask for consent only if something is left
to pay for.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from qengine.backends.base import Backend, Gaps, Order, Task, WorkerStep
from qengine.backends.ibm import consent, planning, results, spending, tracking
from qengine.backends.ibm.circuits import check_tasks
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.decoding import Decoder
from qengine.backends.ibm.destination import NEEDS_DEVICE_AND_FOLDER, Destination
from qengine.backends.ibm.errors import TransientError
from qengine.backends.ibm.job import UNDER_WAY, State
from qengine.backends.ibm.ledger import HOW_TO_REBUILD, SUBFOLDER, ChangedError, Ledger, state_summary
from qengine.backends.request import Request, for_simulators
from qengine.devices.device import Device
from qengine.errors import InputError
from qengine.storage.batch import Batch
from qengine.storage.history import History
from qengine.storage.settings import Settings

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: While waiting, the pause between two polls starts at FIRST_POLL_SECONDS and grows to LONGEST_POLL_SECONDS.
FIRST_POLL_SECONDS = 2.0
LONGEST_POLL_SECONDS = 60.0
_POLL_GROWTH = 1.5
#: Waiting survives so many failed polls in a row.
MAX_FAILED_POLLS = 20
#: Waiting ends after so long if only jobs in an unknown state are left. That state may be a final one.
UNKNOWN_STATE_SECONDS = 600.0
#: How often an update starts again because another command wrote to the ledger.
_RESTARTS = 9


class _TaskAddress(NamedTuple):
    """Where a task of the experiment is recorded."""

    #: The index of its ledger. Only a sweep of format 1 has several, one for each point.
    ledger: int
    #: Its index among the tasks of that ledger.
    task: int


class Hardware(Backend):
    """IBM hardware as a backend. A folder whose jobs are all fetched needs no account.

    Args:
        request: The user's request.
        sends: Whether to send the jobs that are missing. If not, it only fetches.
        wait: Whether to wait until all jobs have ended.
        online: Whether to contact IBM for results. If not, it gives only what the folder holds.
    """

    name = "ibm"
    subfolder = SUBFOLDER
    seeded = False
    answers_later = True

    def __init__(
        self, request: Request, *, sends: bool = True, wait: bool = True, online: bool = True
    ) -> None:
        self._account = Account(request.service)
        self._waits = wait
        self._online = online
        #: Where new jobs go, or None if it only fetches.
        self.destination = Destination(request, self._account) if sends else None
        #: The folder's ledgers, once `place` has been called.
        self.ledgers: list[Ledger] = []

    def place(self, order: Order) -> Sequence[Device | None]:
        """Return the device of each task, after working out which jobs are still to be sent."""
        tasks = order.tasks
        folder = order.folder
        if folder and any("statistics_threshold" in task.design for task in tasks):
            raise for_simulators("dropping the records")
        if folder is None or order.settings is None:
            raise InputError(NEEDS_DEVICE_AND_FOLDER)
        self._tasks = tasks

        tasks_by_folder: dict[Path, Sequence[Task]]
        ledger_per_task = not Ledger.find(folder) and any(Ledger.find(folder / task.name) for task in tasks)
        if ledger_per_task:
            tasks_by_folder = {folder / task.name: [task] for task in tasks}
            self._addresses = [_TaskAddress(index, 0) for index in range(len(tasks))]
        else:
            tasks_by_folder = {folder: tasks}
            self._addresses = [_TaskAddress(0, index) for index in range(len(tasks))]

        if self.destination is None:
            self.ledgers = [Ledger.read(path) for path in tasks_by_folder]
        else:
            check_tasks(tasks, in_lanes=self.destination.request.parallel is not None)
            if not ledger_per_task:
                _check_same_experiment(folder, order.settings, order)
            self.ledgers = [
                planning.plan_jobs(path, order.settings, ledger_tasks, self.destination)
                for path, ledger_tasks in tasks_by_folder.items()
            ]
        self._tasks_by_folder = tasks_by_folder
        self.tag = self.ledgers[0].tag
        return [self.ledgers[address.ledger].device(address.task) for address in self._addresses]

    def reserve(self) -> None:
        """Get the user's consent, and then save the planned jobs."""
        if self.destination:
            consent.confirm(self.ledgers, self.destination, self._tasks)
            for ledger in self.ledgers:
                with ledger.locked():
                    ledger.save()

    def send(self) -> None:
        """Send the jobs that IBM does not have. This spends QPU time."""
        if self.destination:
            spending.send(self.ledgers, self._account, self.destination.request.progress)

    def wait(self) -> None:
        """Download the finished jobs, and if it is to wait, go on until all have ended.

        No ledger is locked while IBM is asked, so `status` and `cancel` work meanwhile.
        """
        if self._online and self._waits:
            wait_for_jobs(self._poll)
        elif self._online:
            self._poll()

    def batches(self, gaps: Gaps, worker_step: Callable[[int], WorkerStep]) -> Iterator[tuple[int, Batch]]:
        """Yield the index of a task and a batch, for all fetched shots that lie in the tasks' `gaps`."""
        for ledger_index, decoder in enumerate(self._decoders):
            first_task = self._addresses.index(_TaskAddress(ledger_index, 0))
            for task_in_ledger, batch in decoder.batches(partial(_overlaps, gaps[first_task:])):
                index = first_task + task_in_ledger
                task = self._tasks[index]
                if not task.build:
                    batch = batch.holding(task.decoder()(batch.read()))
                if task.summarise:
                    batch = batch.holding(task.summarise(batch))
                yield index, batch

    def circuit(self, task: int, cycles: int) -> QuantumCircuit:
        """Return a task's cycle, repeated `cycles` times, in the gates in which the engine is written."""
        return self._tasks[task].engine.circuit(cycles)

    def history(self, task: int) -> History:
        """Return the jobs, lanes and calibrations of a task's shots."""
        address = self._addresses[task]
        return self._decoders[address.ledger].history(address.task)

    def notes(self) -> list[str]:
        """Return the warnings about lost jobs, missing shots and drift, each once."""
        return list(dict.fromkeys(note for decoder in self._decoders for note in decoder.notes()))

    @cached_property
    def _decoders(self) -> list[Decoder]:
        """A decoder for each ledger. They are first needed when the waiting is over."""
        shots = [task.shots for task in self._tasks]
        if len(self.ledgers) > 1:
            shots = shots[:1]  # each ledger has one point, and all points have the same shots
        return [Decoder(ledger, shots) for ledger in self.ledgers]

    def _poll(self) -> list[Ledger]:
        for index, (folder, tasks) in enumerate(self._tasks_by_folder.items()):
            try:
                update_without_lock(partial(_fetch_finished_jobs, tasks), folder, self._account)
            finally:  # what arrived before an error must still reach the records
                self.ledgers[index] = Ledger.read(folder)
        return self.ledgers


def wait_for_jobs(poll: Callable[[], Sequence[Ledger]]) -> None:
    """Return once no job is under way. `poll` asks IBM, and returns the ledgers as they then are."""
    pause = FIRST_POLL_SECONDS
    failed_polls = 0
    seconds_in_unknown_state = 0.0
    reported = ""
    while True:
        try:
            ledgers = poll()
        except TransientError:
            failed_polls += 1
            if failed_polls > MAX_FAILED_POLLS:
                raise
        else:
            failed_polls = 0
            states = {job.state for ledger in ledgers for _, job in ledger.numbered(*UNDER_WAY)}
            if states == {State.UNKNOWN}:
                seconds_in_unknown_state += pause
            else:
                seconds_in_unknown_state = 0.0
            if not states or seconds_in_unknown_state > UNKNOWN_STATE_SECONDS:
                return
            reported = _report_progress(ledgers, reported)
        time.sleep(pause)
        pause = min(_POLL_GROWTH * pause, LONGEST_POLL_SECONDS)


def update_without_lock(update: Callable[[Ledger, Account], None], folder: Path, account: Account) -> Ledger:
    """Return a folder's ledger after an update, which starts again if another command writes first.

    Args:
        update: A function that only stores what IBM reports, and so can be repeated safely.
        folder: The folder of the ledger.
        account: The account that holds the jobs.
    """

    def attempt() -> Ledger:
        ledger = Ledger.read(folder)
        update(ledger, account)
        return ledger

    for _ in range(_RESTARTS):
        with suppress(ChangedError):
            return attempt()
    return attempt()


def _report_progress(ledgers: Sequence[Ledger], last_summary: str) -> str:
    """Print the states of the jobs if they have changed, and return them."""
    summary = state_summary(ledgers)
    if summary != last_summary:
        first = ledgers[0]
        message = f"Waiting for {first.backend}: {summary}."
        if any(ledger.numbered(State.UNKNOWN) for ledger in ledgers):
            minutes = UNKNOWN_STATE_SECONDS / 60
            message += f" qengine does not know that state, and waits at most {minutes:g} minutes for it."
        if not last_summary:
            message += f" Ctrl-C stops only the waiting. To continue later: {first.fetch_command}"
        print(message, file=sys.stderr)
    return summary


def _check_same_experiment(folder: Path, settings: Settings, order: Order) -> None:
    """Refuse a folder whose jobs are of another experiment, or whose ledger is lost."""
    ledger = Ledger.find(folder)
    if ledger:
        ledger.settings.check_same(settings, (ledger.shots, order.tasks[0].shots), folder)
    elif any(order.earlier):
        raise InputError(f"{folder} holds a hardware run without its {SUBFOLDER}/jobs.json. {HOW_TO_REBUILD}")


def _fetch_finished_jobs(tasks: Sequence[Task], ledger: Ledger, account: Account) -> None:
    ledger.tasks = tasks
    results.forget_damaged(ledger)
    tracking.refresh(ledger, account)
    results.download(ledger, account)


def _overlaps(gaps: Gaps, task: int, shots: range) -> list[range]:
    """Return the parts of a range of shots that lie in a task's gaps."""
    overlaps = [range(max(gap.start, shots.start), min(gap.stop, shots.stop)) for gap in gaps[task]]
    return [overlap for overlap in overlaps if overlap]


def history_of_format_1(folder: Path, shots: int) -> History:
    """Return the jobs and calibrations of a run's shots from its ledger, since its manifest lacks them."""
    with suppress(InputError):
        history = Decoder(Ledger.read(folder), [shots]).history(0)
        return replace(history, notes=())
    return History()
