"""Joins an experiment, a backend and a store: check, claim, get what is missing, make the result."""

from __future__ import annotations

import bisect
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Generic, cast

from qengine.backends.base import Backend, Role, Task, WorkerStep, refuse_useless_tasks
from qengine.backends.external.backend import ExternalBackend
from qengine.backends.ibm.hardware import Hardware
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.request import Request
from qengine.backends.simulation import Simulation
from qengine.checks import Analysis
from qengine.errors import RunError
from qengine.experiments.base import Experiment, Findings, Outcome, TaskShots, restored
from qengine.experiments.pilot import with_pilot
from qengine.experiments.stores import Arriving, FolderStore, Store
from qengine.progress import stage
from qengine.records.origin import Origin
from qengine.storage.batch import Counted
from qengine.storage.folder import Folder
from qengine.storage.settings import Settings


class Driver(Generic[Outcome]):
    """Runs one experiment. Building it checks the request, and nothing is written or paid until `start`."""

    def __init__(
        self,
        experiment: Experiment[Outcome],
        request: Request,
        backend: Backend | None = None,
        stored: Settings | None = None,
    ) -> None:
        """Check that the experiment can run as requested.

        Args:
            experiment: What to run.
            request: Where and how to run it.
            backend: By default the one that the request names.
            stored: The settings that the experiment was restored from, if it was.
        """
        request = with_pilot(request)
        if backend is None:
            backend = _backend_for(experiment, request)
        self._backend = backend
        self._request = request
        if request.out is None:
            self._experiment = experiment
            self._store = Store(experiment, backend, request.seed)
        else:
            root = Folder(request.out, experiment.name)
            _follow_shortened_parts(root)
            begun = _settings_in(root)
            self._experiment = experiment.continuing(begun) if begun else experiment
            self._store = FolderStore(self._experiment, backend, request.seed, root, stored)
        if stored is None:
            refuse_useless_tasks(self._store.tasks)

    def run(self, analysis: Analysis | None = None) -> Outcome:
        """Start the experiment, wait for its shots, and return its result.

        Args:
            analysis: The threshold and the ratio, where they are not to be those of the folder.

        Raises:
            RunError: If too few shots have come for any result.
        """
        with closing(self._backend):
            self.start(analysis)
            return self._after_shortening()._finish()

    def _after_shortening(self) -> Driver[Outcome]:
        """Return the driver that goes on: this one, unless a retry has made the shots of a part shorter."""
        out = self._request.out
        if out is None or not _follow_shortened_parts(Folder(out, self._experiment.name)):
            return self
        ledger = Ledger.read(out)
        experiment = cast(Experiment[Outcome], restored(ledger.settings, ledger.shots))
        driver = Driver(experiment, self._request, Hardware(self._request, sends=False), ledger.settings)
        driver.start()
        return driver

    def start(self, analysis: Analysis | None = None) -> None:
        """Write the manifest and send the jobs, without waiting for them. `analysis` is as for `run`."""
        self._backend.reserve()
        with self._store.claimed():
            self._analysis = self._store.begin(analysis or {})
        self._backend.send()

    def _finish(self) -> Outcome:
        store = self._store
        backend = self._backend
        progress = self._request.progress
        try:
            backend.wait()
        except BaseException:  # what has arrived is kept, whatever stopped the rest
            with store.claimed():
                self._gather(progress=False)
            raise
        with store.claimed():
            shots = self._gather(progress and not backend.answers_later)
            notes = tuple(backend.notes())
            if not self._experiment.has_result(shots):
                # A note that ends with a command gets no sentence after it on its line.
                ended = [f"{note} " if note.endswith(".") else f"{note}\n" for note in notes]
                raise RunError("".join([f"{self._request.out} has no results. ", *ended]).rstrip())
            for note in notes:
                warnings.warn(note, stacklevel=5)
            origin = Origin(backend.name, store.seed, store.devices[0], notes)
            with stage("Analysing", shown=False if progress is False else None):
                result = self._experiment.result(Findings(shots, origin, self._analysis, self._request.out))
            store.save(result)
            return result

    def _gather(self, progress: bool | None) -> list[TaskShots]:
        """Get the missing shots that the backend can give, and return all that each task then has."""
        store = self._store
        tasks = store.tasks
        contents = [store.contents(index) for index in range(len(tasks))]
        gaps = [present.gaps(task.shots) for present, task in zip(contents, tasks, strict=True)]
        total = sum(task.shots for task in tasks)
        missing = sum(len(gap) for gaps_of_task in gaps for gap in gaps_of_task)
        counted: dict[int, Counted] = {}
        title = "Reading the results" if self._backend.answers_later else self._backend.activity
        with stage(title, total, "shots", done=total - missing, shown=progress and missing > 0) as advance:
            arriving = _setting_counts_aside(self._backend.batches(gaps, self._worker_step), tasks, counted)
            for index, batch in store.keep(_advancing(arriving, advance)):
                contents[index].sound.append(batch)
        store.keep_notes()
        shots = []
        for index, task in enumerate(tasks):
            batches = sorted(contents[index].sound, key=lambda batch: batch.first_shot)
            shots.append(TaskShots(task, batches, self._origin_of(index), counted.get(index)))
        return shots

    def _origin_of(self, index: int) -> Origin:
        store = self._store
        task = store.tasks[index]
        history = self._backend.history(index)
        seed = None if store.seed is None else task.seed(store.seed)
        notes = history.notes if task.name else tuple(self._backend.notes())
        gives_records = task.role is Role.MAIN and not task.build
        stages = store.stages(index) if gives_records or index == 0 else {}
        device = store.devices[index]
        return Origin(self._backend.name, seed, device, notes, history.calibrations, stages=stages)

    def _worker_step(self, index: int) -> WorkerStep:
        count = self._experiment.counter(self._store.tasks[index], self._analysis)
        return WorkerStep(self._store.digest(index), count)


def _backend_for(experiment: Experiment[object], request: Request) -> Backend:
    """Return the backend that a request names."""
    if request.backend == "ibm":
        return Hardware(request)
    if not request.has_qiskit_object:
        return Simulation(request)
    if experiment.sized_for_device:
        # The device has decided how many shots there are. They run on the user's backend as it is.
        request = replace(request, device=None, parallel=None, fractional=False, pilot=None, decided=None)
    return ExternalBackend(request)


def _settings_in(folder: Folder) -> Settings | None:
    """Return the settings with which a folder was begun. On hardware, its jobs are listed first."""
    if folder.started:
        return folder.settings
    ledger = Ledger.find(folder.path)
    return ledger.settings if ledger else None


def _follow_shortened_parts(root: Folder) -> bool:
    """Give a folder the shorter shots that its ledger has for some parts, and return whether it had to.

    The folders of those parts are set aside. The next fetch makes them again from the raw bits of their jobs.
    """
    ledger = Ledger.find(root.path) if root.started and root.settings.experiment == "study" else None
    if ledger is None or ledger.shortened == root.settings.design.get("shortened", {}):
        return False
    with root.claimed():
        before = root.settings.design.get("shortened", {})
        for name, cycles in ledger.shortened.items():
            if cycles != before.get(name) and (root.path / name).exists():
                (root.path / name).replace(root.path / f"{name}.longer-than-{cycles}")
        root.settings = replace(root.settings, design=root.settings.design | {"shortened": ledger.shortened})
        root.update(settings=root.stored["settings"] | {"shortened": ledger.shortened})
    return True


def _advancing(arriving: Arriving, advance: Callable[[int], None]) -> Arriving:
    """Yield the batches, and advance the progress bar once each is kept."""
    for index, batch in arriving:
        yield index, batch
        advance(batch.shots)


def _setting_counts_aside(arriving: Arriving, tasks: Sequence[Task], counted: dict[int, Counted]) -> Arriving:
    """Yield the batches without what workers have counted in them, which is merged into `counted`."""
    for index, batch in arriving:
        if batch.counts is not None and index not in counted:
            counted[index] = Counted([batch.first_shot], batch.counts)
        elif batch.counts is not None:
            first_shots, before = counted[index]
            # The earliest shots go first, so that not even round-off depends on the order of arrival.
            if batch.first_shot < first_shots[0]:
                summary = tasks[index].merge(batch.counts, before)
            else:
                summary = tasks[index].merge(before, batch.counts)
            bisect.insort(first_shots, batch.first_shot)
            counted[index] = Counted(first_shots, summary)
        yield index, replace(batch, counts=None)
