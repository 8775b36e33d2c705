"""Joins an experiment, a backend and a folder: check, claim, get what is missing, read the result."""

from __future__ import annotations

import bisect
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Generic

from qengine import checks
from qengine.backends.base import Backend, Errand, Task
from qengine.backends.ibm.hardware import history_of_format_1
from qengine.checks import Analysis
from qengine.errors import InputError, RunError
from qengine.experiments.base import Experiment, Findings, Part, Result, restored
from qengine.experiments.progress import progress_bar
from qengine.experiments.stores import Arriving, FolderStore, Store, parts_of
from qengine.records.origin import Origin
from qengine.records.records import Records
from qengine.records.restoring import as_saved
from qengine.storage.batch import Counted
from qengine.storage.folder import Folder
from qengine.storage.history import History
from qengine.storage.settings import Settings


class Driver(Generic[Result]):
    """Building one checks the request. Nothing is computed, written or paid until `start`."""

    def __init__(
        self,
        experiment: Experiment[Result],
        backend: Backend,
        out: Path | None,
        seed: int | None = None,
        *,
        stored: Settings | None = None,
    ) -> None:
        seed, self._out = None if seed is None else checks.seed(seed), out
        self._experiment, self._backend = experiment, backend
        self._store = (
            FolderStore(experiment, backend, seed, out, stored) if out else Store(experiment, backend, seed)
        )

    def run(self, analysis: Analysis | None = None, progress: bool | None = None) -> Result:
        with closing(self._backend):
            self.start(analysis)
            return self._finish(progress)

    def start(self, analysis: Analysis | None = None) -> None:
        self._backend.reserve()
        with self._store.claimed():
            self._analysis = self._store.begin(analysis or {})
        self._backend.send()

    def _finish(self, progress: bool | None) -> Result:
        store, backend = self._store, self._backend
        try:
            backend.wait()
        except BaseException:  # what has arrived is kept, whatever stopped the rest
            with store.claimed():
                self._gather(False)
            raise
        with store.claimed():
            parts, notes = self._gather(progress and backend.seeded), tuple(backend.notes())
            if not self._experiment.has_result(parts):
                raise RunError(" ".join([f"{self._out} has no results.", *notes]))
            for note in notes:
                warnings.warn(note, stacklevel=4)
            origin = Origin(backend.name, store.seed, store.devices[0], notes)
            result = self._experiment.result(Findings(parts, origin, self._analysis, self._out))
            store.save(result)
            return result

    def _gather(self, progress: bool | None) -> list[Part]:
        store, backend = self._store, self._backend
        contents = [store.contents(place) for place in range(len(store.tasks))]
        gaps = [found.gaps(task.shots) for found, task in zip(contents, store.tasks, strict=True)]
        total, left = (
            sum(task.shots for task in store.tasks),
            sum(len(gap) for spans in gaps for gap in spans),
        )
        counted: dict[int, Counted] = {}
        with progress_bar(total, left, progress) as shown:
            arriving = _setting_counts_aside(backend.batches(gaps, self._errand), store.tasks, counted)
            for place, batch in store.keep(shown(arriving)):
                contents[place].sound.append(batch)
        store.note()
        parts = []
        for place, task in enumerate(store.tasks):
            seed = None if store.seed is None else task.seed(store.seed)
            history = backend.history(place)
            notes = history.notes if task.name else tuple(backend.notes())
            origin = Origin(backend.name, seed, store.devices[place], notes, history.calibrations)
            batches = sorted(contents[place].sound, key=lambda batch: batch.first_shot)
            parts.append(Part(task, batches, origin, counted.get(place)))
        return parts

    def _errand(self, place: int) -> Errand:
        count = self._experiment.counter(self._store.tasks[place], self._analysis)
        return Errand(self._store.digest(place), count)


def _setting_counts_aside(arriving: Arriving, tasks: Sequence[Task], counted: dict[int, Counted]) -> Arriving:
    """They are merged as they come, so that their size does not grow with the shots."""
    for place, batch in arriving:
        if batch.counts is not None:
            firsts, summary, merge = list[int](), batch.counts, tasks[place].merge
            if place in counted:
                firsts, before = counted[place]
                # The earliest shots go first, so that not even round-off depends on the order of arrival.
                summary = merge(summary, before) if batch.first_shot < firsts[0] else merge(before, summary)
            bisect.insort(firsts, batch.first_shot)
            counted[place] = Counted(firsts, summary)
        yield place, replace(batch, counts=None)


def read(root: Folder, analysis: Analysis | None = None) -> object:
    """The result in a folder, as it is. Damage is named in warnings, and in the notes of the result."""
    experiment, parts = restored(root.settings, root.shots), []
    tasks = experiment.tasks()
    faults = root.faults() if tasks[0].name else []
    for task, folder in zip(tasks, parts_of(root, tasks), strict=True):
        batches, origin, own = [], Origin(), []
        if folder.started:
            history = History.from_dict(folder.stored)
            if folder.settings.jobs and not history.stretches:
                history = history_of_format_1(folder.path, folder.shots)
            contents = folder.scan(history)
            batches, own = contents.sound, folder.faults(contents)
            origin = replace(_origin(folder, own), calibrations=history.calibrations)
        faults += own
        parts.append(Part(task, batches, origin))
    if not experiment.has_result(parts):
        advice = " Fetch its jobs with 'qengine fetch'." if root.settings.backend == "ibm" else ""
        raise InputError(f"{root.path} holds no usable records. {' '.join(faults)}{advice}")
    for fault in (faults := list(dict.fromkeys(faults))):
        warnings.warn(fault, stacklevel=3)
    found = Findings(parts, _origin(root, faults), root.analysis | (analysis or {}), root.path)
    result = experiment.result(found)
    return as_saved(result, root) if isinstance(result, Records) else result


def _origin(folder: Folder, faults: Sequence[str]) -> Origin:
    settings = folder.settings
    return Origin(settings.backend, settings.seed, settings.device, (*folder.notes, *faults))
