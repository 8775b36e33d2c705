"""Opens the folder of any experiment as it is, without a backend, and names what is damaged or foreign."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from qengine.analysis.measured import Measurement
from qengine.backends.ibm.hardware import history_of_format_1
from qengine.checks import Analysis
from qengine.errors import InputError
from qengine.experiments.base import Experiment, Findings, TaskShots, restored
from qengine.experiments.composite import Composite
from qengine.experiments.tree import Node, Tree
from qengine.files import PathLike
from qengine.records.origin import Origin
from qengine.records.records import Records
from qengine.records.restoring import as_saved
from qengine.records.saving import MEASUREMENT
from qengine.storage.folder import Folder
from qengine.storage.history import History

_ALL_LANES = range(2**31)


def load(folder: PathLike) -> Any:
    """Return the result in the folder of any experiment, or of one point of a sweep.

    A damaged or missing file is named in a warning and in `origin.notes`, and the sound shots are returned.
    So is a subfolder that belongs to another experiment, whose shots are left out.

    Args:
        folder: The `out` folder of the experiment.

    Returns:
        For a run its `Records`, or its `Statistics` if the records were not kept. A sweep gives a `Sweep`,
        and a probe a `Probe`, or a list of them.

    Raises:
        InputError: If the folder holds no experiment, or no usable shots.
    """
    return read(Folder.open(folder))


def read(root: Folder, analysis: Analysis | None = None) -> object:
    """Return the result in a started folder, as `load` does.

    Args:
        root: The experiment's folder.
        analysis: The threshold and the ratio, where they are not to be those of the folder.
    """
    finished = restored(root.settings, root.shots).finished(root)
    if finished is not None:
        return finished
    experiment, findings = findings_in(root, analysis)
    result = experiment.result(findings)
    return _with_what_was_saved(result, root) if isinstance(result, Records) else result


def findings_in(root: Folder, analysis: Analysis | None = None) -> tuple[Experiment[object], Findings]:
    """Return the experiment in a started folder, and the sound shots of its tasks. See `read`."""
    experiment = restored(root.settings, root.shots)
    experiment, nodes, foreign = _point_of_format_3(root) or _own_folders(experiment, root)

    faults = root.faults()
    shots = []
    for node in nodes:
        if node.name in foreign:
            note = f"{foreign[node.name]}, and was left out."
            shots.append(TaskShots(node.task, [], Origin(notes=(note,))))
            faults.append(note)
        elif node.folder.started:
            task_shots, task_faults = _read_shots(node)
            shots.append(task_shots)
            faults += task_faults
        else:
            shots.append(TaskShots(node.task, [], Origin()))
    faults = list(dict.fromkeys(faults))
    if not experiment.has_result(shots):
        advice = " Fetch its jobs with 'qengine fetch'." if root.settings.backend == "ibm" else ""
        raise InputError(f"{root.path} holds no usable records. {' '.join(faults)}{advice}")
    for fault in faults:
        warnings.warn(fault, stacklevel=4)
    return experiment, Findings(shots, _origin(root, faults), root.analysis | (analysis or {}), root.path)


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


def _read_shots(node: Node) -> tuple[TaskShots, list[str]]:
    """Return the sound shots in a task's folder, and in words what is damaged or missing there."""
    folder = node.folder
    history = History.from_dict(folder.stored)
    if folder.settings.jobs and not history.stretches:
        history = history_of_format_1(folder.path, folder.shots)
    contents = folder.scan(history)
    faults = folder.faults(contents)
    origin = replace(_origin(folder, faults), calibrations=history.calibrations)
    return TaskShots(node.task, contents.sound, origin), faults


def _origin(folder: Folder, faults: Sequence[str]) -> Origin:
    settings = folder.settings
    notes = (*folder.notes, *faults)
    return Origin(settings.backend, settings.seed, settings.device, notes, stages=settings.digests)


def _with_what_was_saved(records: Records, root: Folder) -> Records:
    """Return the records with the labels, control and measured work that `Records.save` kept beside them."""
    records = as_saved(records, root)
    saved = root.stored.get(MEASUREMENT)
    if saved:
        measurement = Measurement.restored(records.engine, records.cycles, saved)
        records.measurement = measurement.selected(_ALL_LANES, records.shots, records.cycles)
    return records
