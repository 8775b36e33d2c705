"""The backend that gives its batches later: send the jobs, leave, and fetch them next week.

The same steps on the same folder take up where an earlier attempt stopped, and ask only if there is
something left to pay for.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qengine.backends.base import Backend, Order
from qengine.backends.ibm import jobs, results
from qengine.backends.ibm.circuits import check_tasks
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.consent import confirm
from qengine.backends.ibm.errors import TransientError, advice
from qengine.backends.ibm.ledger import REBUILD, SUBFOLDER, TO_SEND, UNDER_WAY, Ledger, State, tally
from qengine.backends.ibm.orders import NEEDS, Sending, prepare
from qengine.devices.device import Device
from qengine.errors import InputError
from qengine.records.packing import from_measured
from qengine.storage.batch import Batch, Packed

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: The pause between two looks at a waiting job grows from the first of these to the second.
POLL_SECONDS = (2.0, 60.0)
#: Waiting outlasts this many failed looks in a row.
PATIENCE = 20


class Hardware(Backend):
    """Without `sending` it only fetches. A folder whose jobs are all fetched needs no account."""

    name, subfolder, seeded = "ibm", SUBFOLDER, False

    def __init__(self, account: Account, sending: Sending | None = None, *, wait: bool = False) -> None:
        self._account, self._sending, self._waits = account, sending, wait
        self.ledgers: list[Ledger] = []

    def place(self, order: Order) -> list[Device | None]:
        if order.folder is None or order.settings is None:
            raise InputError(NEEDS)
        self._tasks = tasks = order.tasks
        # A sweep of format 1 has a ledger for each point.
        apart = not Ledger.find(order.folder) and any(Ledger.find(order.folder / task.name) for task in tasks)
        groups = {order.folder / task.name: [task] for task in tasks} if apart else {order.folder: tasks}
        self._places = [(n, 0) if apart else (0, n) for n in range(len(tasks))]
        if self._sending is None:
            self.ledgers = [Ledger.read(folder) for folder in groups]
        else:
            check_tasks(tasks)
            if ledger := Ledger.find(order.folder):
                ledger.settings.check_same(order.settings, (ledger.shots(), tasks[0].shots), order.folder)
            elif not apart and any(order.earlier):
                raise InputError(
                    f"{order.folder} holds a hardware run without its {SUBFOLDER}/jobs.json. {REBUILD}"
                )
            self.ledgers = [
                prepare(path, order.settings, group, self._sending) for path, group in groups.items()
            ]
        self.tag = self.ledgers[0].tag
        return [self.ledgers[ledger].device(circuit) for ledger, circuit in self._places]

    def reserve(self) -> None:
        if self._sending:
            confirm(self.ledgers, self._account, yes=self._sending.yes)
            for ledger in self.ledgers:
                with ledger.held():
                    ledger.save()

    def send(self) -> None:
        """One job goes in job mode, and several in one Batch."""
        count = sum(len(ledger.numbered(*TO_SEND)) for ledger in self.ledgers)
        if self._sending and count:
            with jobs.execution_mode(self._account.backend(self._sending.site.name)[0], count) as mode:
                for ledger in self.ledgers:
                    with ledger.held():
                        jobs.send(ledger, self._account, mode)

    def wait(self) -> None:
        """No ledger is locked between two looks, so `status` and `cancel` work meanwhile."""
        pause, failures, told = POLL_SECONDS[0], 0, ""
        while True:
            try:
                self._look()
            except TransientError:
                failures += 1
                if not self._waits or failures > PATIENCE:
                    raise
            else:
                failures, first = 0, self.ledgers[0]
                if not (self._waits and any(ledger.numbered(*UNDER_WAY) for ledger in self.ledgers)):
                    return
                if told != (now := tally(self.ledgers)):
                    hint = "" if told else f" Ctrl-C stops only the waiting. To go on: {first.next_step}"
                    print(f"Waiting for {first.backend}: {now}.{hint}", file=sys.stderr)
                    told = now
            time.sleep(pause)
            pause = min(1.5 * pause, POLL_SECONDS[1])

    def batches(self, gaps: Sequence[Sequence[range]]) -> Iterator[tuple[int, Batch]]:
        """A batch for each circuit of each job that has been fetched."""
        task_of, first_shots = {place: n for n, place in enumerate(self._places)}, [0] * len(gaps)
        for place, ledger in enumerate(self.ledgers):
            for number, job in ledger.numbered():
                held = {task_of[place, circuit]: circuit for circuit in job.circuits}
                missing = [n for n in held if any(first_shots[n] in gap for gap in gaps[n])]
                bits = ledger.read_bits(number) if missing and job.state == State.FETCHED else None
                for n in missing:
                    if bits:
                        yield (
                            n,
                            self._batch(
                                n, np.packbits(bits[held[n]], axis=1, bitorder="little"), first_shots[n]
                            ),
                        )
                for n in held:
                    first_shots[n] += job.shots

    def circuit(self, task: int, cycles: int) -> QuantumCircuit:
        return self._tasks[task].engine.circuit(cycles)

    def notes(self, task: int | None = None) -> list[str]:
        places = self._places if task is None else [self._places[task]]
        fetched = min(self.ledgers[n].shots(State.FETCHED, circuit=circuit) for n, circuit in places)
        ledgers = [self.ledgers[n] for n in dict.fromkeys(n for n, _ in places)]
        found = [
            line for ledger in ledgers for line in advice(ledger, None if task is None else places[0][1])
        ]
        if fetched < (asked := ledgers[0].shots()):
            what = "The records hold" if len(places) == 1 else "Some circuits have"
            found.insert(
                0,
                f"{what} only {fetched:,} of the {asked:,} shots that were asked for. "
                f"At the last fetch: {tally(ledgers)}.",
            )
            if not fetched and any(ledger.numbered(*UNDER_WAY) for ledger in ledgers):
                found.append("Fetch again later, or wait for the jobs with --wait.")
            if any(ledger.numbered(*TO_SEND) for ledger in ledgers):
                found.append("Repeat the submit command to send the rest.")
        return found

    def _look(self) -> None:
        for place, earlier in enumerate(self.ledgers):
            with Ledger.open(earlier.folder) as ledger:
                self.ledgers[place] = ledger
                results.forget_damaged(ledger)
                if not ledger.all_fetched:
                    jobs.refresh(ledger, self._account)
                    results.download(ledger, self._account)

    def _batch(self, place: int, rows: Packed, first_shot: int) -> Batch:
        task = self._tasks[place]
        batch = Batch.of(rows if task.build else from_measured(rows, task.engine, task.cycles), first_shot)
        return batch.holding(task.summarise(batch)) if task.summarise else batch
