"""Opens any stored experiment without a backend, and makes its result from its shots and a user's choices."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from qengine import checks
from qengine.advice import command
from qengine.analysis.measured import Measurement
from qengine.backends.ibm.hardware import history_of_format_1
from qengine.checks import Analysis
from qengine.devices.device import Device
from qengine.devices.loading import DeviceLike, load_device
from qengine.errors import InputError
from qengine.experiments.base import Experiment, Findings, TaskShots, restored
from qengine.experiments.composite import Composite
from qengine.experiments.logbook import Logbook
from qengine.experiments.package.archive import is_package
from qengine.experiments.selecting import check_selection, selected
from qengine.experiments.tree import Node, Tree
from qengine.files import PathLike, as_path
from qengine.records.left_out import Numbers, Selection
from qengine.records.origin import Origin
from qengine.records.records import batches_of, shots_of
from qengine.records.restoring import as_saved
from qengine.records.saving import MEASUREMENT
from qengine.storage.folder import Folder
from qengine.storage.history import History
from qengine.storage.scratch import temporary_folder

#: The key of a manifest under which the selection of a data package is kept.
SELECTION = "selection"

_ALL_LANES = range(2**31)


def load(
    folder: PathLike,
    *,
    drop_qubits: Numbers = None,
    drop_lanes: Numbers = None,
    drop_jobs: Numbers = None,
    keep_all: bool = False,
    threshold: int | None = None,
    ratio: float | None = None,
    device: DeviceLike | None = None,
) -> Any:
    """Return the result of any stored experiment, or of one of its parts, made again from the shots.

    A damaged or missing file is named in a warning and in `origin.notes`, and the sound shots are returned.
    So is a subfolder that belongs to another experiment, whose shots are left out. Nothing stored is changed.

    Args:
        folder: The `out` folder of the experiment, or its data package.
        drop_qubits: Physical qubits. Every lane that has one of them is left out, with its control shots
            and its energy readings.
        drop_lanes: Lanes to leave out, counted from 0.
        drop_jobs: Jobs to leave out, counted from 1 as in `qe.status`.
        keep_all: Use the shots that the author of a data package left out.
        threshold: For a sweep or a study, that of first passage in quanta, if it is not to be the stored one.
        ratio: For a sweep or a study, ħω/k_BT, if it is not to be the stored one.
        device: For a sweep or a study, the device whose prediction it is compared with, in place of its own.

    Returns:
        For a run its `Records`, or its `Statistics` if the records were not kept. A sweep gives a `Sweep`, a
        study a `Study`, and a probe a `Probe`, or a list of them.

    Raises:
        InputError: If the folder holds no experiment or no usable shots, or if a qubit, lane or job that is
            to be left out gave no shot.

    >>> import tempfile
    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = qe.run(engine, 5, 90, 1, "fast", "ibm_fez", out=folder, parallel=3)
    ...     qe.load(folder, drop_lanes=[1]).shots
    60
    """
    selection = Selection.of(drop_qubits, drop_lanes, drop_jobs)
    choices = Choices(selection, checks.analysis(threshold, ratio), device, checks.flag("keep_all", keep_all))
    stored = Stored.open(folder)
    if choices.options and stored.is_run:
        raise InputError(
            f"the records of a run do not depend on {min(choices.options)}; give it to qe.compare"
        )
    return stored.result(choices)


def read(root: Folder, analysis: Analysis | None = None) -> object:
    """Return the result in a started folder, for a threshold and a ratio that need not be its own."""
    return Stored(root).result(Choices(analysis=analysis or {}))


@dataclass(frozen=True)
class Choices:
    """All that a result depends on besides the stored shots."""

    #: What is left out, beyond what is stored as left out.
    selection: Selection = field(default_factory=Selection)
    #: The threshold and the ratio, where they are not to be the stored ones.
    analysis: Analysis = field(default_factory=Analysis)
    #: The device whose prediction the shots are compared with, in place of their own.
    device: DeviceLike | None = None
    #: Whether a stored selection is ignored.
    keep_all: bool = False

    @property
    def options(self) -> set[str]:
        """Those of "threshold", "ratio" and "device" that were given."""
        return {*self.analysis, *(["device"] if self.device is not None else [])}


class _Unpacked:
    """A data package in a temporary folder, which lasts as long as anything refers to this."""

    def __init__(self, package: Path) -> None:
        from qengine.experiments.package.unpacking import unpack  # a folder need not wait for it to load

        self.package = package
        self.folder = temporary_folder(self)
        unpack(package, self.folder, with_circuits=False)

    def renamed(self, text: str) -> str:
        """Return a message with the path of the package, which the user knows, for the temporary one."""
        return text.replace(str(self.folder), str(self.package))


class Stored:
    """A stored experiment. Commands, reports, figures and the export all get their results from it."""

    def __init__(self, root: Folder, unpacked: _Unpacked | None = None) -> None:
        #: Its folder, which for a data package is a temporary one.
        self.root = root
        #: Its path, as the user gave it.
        self.path = Path(unpacked.renamed(str(root.path))) if unpacked else root.path
        #: What ran.
        self.experiment = restored(root.settings, root.shots)
        self._unpacked = unpacked

    @classmethod
    def open(cls, path: PathLike) -> Stored:
        """Return the experiment in a folder or a data package, or a part such as data.zip/power."""
        given = as_path("folder", path)
        existing = next((each for each in (given, *given.parents) if os.path.exists(each)), given)  # noqa: PTH110
        if existing.is_file() and not is_package(existing):
            raise InputError(
                f"{existing} is neither the folder of an experiment nor a data package; unpack the archive "
                "of a folder, and read a table or a job's result with the command import"
            )
        if not is_package(existing):
            return cls(Folder.open(given))
        unpacked = _Unpacked(existing)
        try:
            return cls(Folder.open(unpacked.folder / given.relative_to(existing)), unpacked)
        except InputError as error:
            raise InputError(unpacked.renamed(str(error))) from None

    @property
    def is_package(self) -> bool:
        """Whether it comes from a data package, so that nothing can be written beside it."""
        return self._unpacked is not None

    @property
    def is_run(self) -> bool:
        """Whether it is a single run."""
        return self.experiment.name == "run"

    @property
    def borrows_shots(self) -> bool:
        """Whether some of its shots lie outside its folder, as for a point of a sweep of format 3."""
        return self.everything[0] != self.experiment

    @cached_property
    def everything(self) -> tuple[Experiment[object], Findings]:
        """The experiment, and all its sound shots. Each fault of the folder gives a warning."""
        experiment, found, faults = _findings_in(self.root, self._unpacked)
        if not experiment.has_result(found.parts):
            is_on_hardware = self.root.settings.backend == "ibm" and not self.is_package
            advice = f" Fetch its jobs with '{command('fetch', self.path)}'." if is_on_hardware else ""
            raise InputError(f"{self.path} holds no usable records. {' '.join(faults)}{advice}")
        for fault in faults:
            warnings.warn(fault, stacklevel=6)
        logbook = Logbook(self.root.path, self._unpacked)
        return experiment, replace(found, folder=self.path, logbook_elsewhere=logbook)

    def result(self, choices: Choices) -> object:
        """Return its result, from the shots that the choices keep."""
        if not choices.selection:
            finished = self.experiment.finished(self.root)
            if finished is not None:
                return finished
        experiment, findings = self.findings(choices)
        return experiment.result(findings)

    def check(self, choices: Choices) -> None:
        """Refuse the options that this kind of experiment does not take."""
        refused = choices.options - set(self.experiment.analysis_options)
        if refused:
            raise InputError(f"--{min(refused)} does not apply to a stored {self.experiment.name}")

    def findings(self, choices: Choices) -> tuple[Experiment[object], Findings]:
        """Return the experiment, and what its result is made from."""
        experiment, found = self.everything
        kind = experiment.name
        check_selection(choices.selection, found.parts, kind)
        stored = Selection.of(**self.root.stored.get(SELECTION, {}))
        if choices.keep_all:
            selection = replace(choices.selection, replaces_stored=bool(stored))
        else:
            selection = choices.selection | stored
        found = selected(found, selection, kind)
        if not experiment.has_result(found.parts):
            raise InputError(
                f"without {selection}, every lane or job of this {kind} is gone, and no shot is left"
            )
        device = None if self.is_run else _other_device(choices.device, found.origin.device)
        return experiment, replace(found, analysis=found.analysis | choices.analysis, device=device)


def _other_device(given: DeviceLike | None, own: Device | None) -> Device | None:
    """Return the device that a user gave. The bare name of the shots' own device means just that one."""
    names_own = isinstance(given, str) and own is not None and given.strip().lower() == own.name.lower()
    return None if given is None or names_own else load_device(given)


def _findings_in(root: Folder, unpacked: _Unpacked | None) -> tuple[Experiment[object], Findings, list[str]]:
    """Return the experiment in a started folder, the sound shots of its tasks, and its faults in words."""
    experiment = restored(root.settings, root.shots)
    experiment, nodes, foreign = _point_of_format_3(root) or _own_folders(experiment, root)
    renamed = unpacked.renamed if unpacked else str

    faults = root.faults()
    shots = []
    for node in nodes:
        if node.name in foreign:
            note = renamed(f"{foreign[node.name]}, and was left out.")
            shots.append(TaskShots(node.task, [], Origin(notes=(note,))))
            faults.append(note)
        elif node.folder.started:
            task_shots, task_faults = _read_shots(node, unpacked)
            may_be_saved = experiment.parts_ran_separately or (node.folder is root and not experiment.design)
            if may_be_saved and task_shots.batches:
                task_shots = _with_what_was_saved(task_shots, node.folder, unpacked)
            shots.append(task_shots)
            faults += task_faults
        else:
            shots.append(TaskShots(node.task, [], Origin()))
    faults = list(dict.fromkeys(faults))
    return experiment, Findings(shots, _origin(root, faults), root.analysis, root.path), faults


class _Source(NamedTuple):
    """An experiment, and where its shots are."""

    experiment: Experiment[object]
    #: The folder of each task.
    nodes: list[Node]
    #: What `Tree.foreign` gives.
    foreign: dict[str, str]


def _own_folders(experiment: Experiment[object], root: Folder) -> _Source:
    tree = Tree(experiment, experiment.tasks(), root)
    return _Source(experiment, tree.of_task, tree.foreign())


def _point_of_format_3(root: Folder) -> _Source | None:
    """Return the run of a point whose energy readings lie beside its folder, or None for any other folder.

    In format 3 only the sweep's manifest says that the work of its points was measured.
    """
    if root.settings.experiment != "run" or root.settings.design:
        return None
    path = root.path.resolve()
    try:
        around = Folder(path.parent, "sweep")
    except InputError:
        return None
    if not around.started or not around.settings.design.get("measure_work"):
        return None
    sweep = restored(around.settings, around.shots)
    if not isinstance(sweep, Composite) or path.name not in sweep.parts:
        return None
    _, nodes, foreign = _own_folders(sweep, around)
    if path.name in foreign:
        return None
    return _Source(sweep.parts[path.name], sweep.of_part(path.name, nodes), foreign)


def _read_shots(node: Node, unpacked: _Unpacked | None) -> tuple[TaskShots, list[str]]:
    """Return the sound shots in a task's folder, and in words what is damaged or missing there."""
    folder = node.folder
    history = History.from_dict(folder.stored)
    if folder.settings.jobs and not history.stretches:
        history = history_of_format_1(folder.path, folder.shots)
    contents = folder.scan(history)
    faults = folder.faults(contents)
    batches = contents.sound
    if unpacked:
        faults = [unpacked.renamed(fault) for fault in faults]
        batches = [replace(batch, owner=unpacked) for batch in batches]
    origin = replace(_origin(folder, faults), calibrations=history.calibrations)
    return TaskShots(node.task, batches, origin), faults


def _origin(folder: Folder, faults: Sequence[str]) -> Origin:
    settings = folder.settings
    notes = (*folder.notes, *faults)
    return Origin(settings.backend, settings.seed, settings.device, notes, stages=settings.digests)


def _with_what_was_saved(shots: TaskShots, root: Folder, owner: object) -> TaskShots:
    """Return the shots with the labels, control and measured work that `Records.save` kept beside them."""
    if "labels" not in root.stored:
        return replace(shots, origin=shots.origin.marked(root.stored))
    records = as_saved(shots.records(), root, owner)
    saved = root.stored.get(MEASUREMENT)
    if saved:
        measurement = Measurement.restored(records.engine, records.cycles, saved, shots_of(records))
        records.measurement = measurement.selected(_ALL_LANES, records.shots, records.cycles)
    return replace(shots, batches=list(batches_of(records)), origin=records.origin, saved=records)
