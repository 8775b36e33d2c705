"""How the files of a data package make up the folder of its experiment. The package has it as JSON."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from qengine.backends.base import Role
from qengine.experiments.base import Experiment, TaskShots
from qengine.experiments.composite import Composite, joined
from qengine.experiments.tree import Tree
from qengine.records.saving import CONTROL, CONTROL_DIGEST
from qengine.storage.folder import Folder
from qengine.storage.history import History
from qengine.storage.manifest import Json
from qengine.storage.settings import Settings

#: The name of the layout's file.
LAYOUT = "experiment.json"
#: The name of the file of a task's shots within the folder of its run, without ".npy".
STEMS = {Role.MAIN: "records", Role.CONTROL: "control", Role.READINGS: "readings"}
#: The folder within that of a run, for the shots that a selection left out.
LEFT_OUT = "left-out"

# A step of a path. It begins with a letter or a digit, and so is never "..", a drive or a hidden file.
_STEP = r"[A-Za-z0-9][-\w.+]{0,200}"
_SAFE_PATH = re.compile(rf"({_STEP}(/{_STEP}){{0,8}})?", re.ASCII)


@dataclass(frozen=True)
class PackedFolder:
    """One folder of the experiment."""

    #: Its path within the experiment's folder, which itself has the path "".
    path: str
    #: Its manifest.
    manifest: Json
    #: The path of its shots within the package, without ".npy", or None if it has none.
    shots: str | None = None
    #: The first shot of each of its batches, and the shot after the last.
    batches: list[list[int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not _SAFE_PATH.fullmatch(self.path):
            raise ValueError(f"{self.path!r} is no path within a folder")

    def to_dict(self) -> Json:
        """Return its entry in the layout's file."""
        return asdict(self)


def left_out_stem(stem: str) -> str:
    """Return where the shots lie that a selection has left out of those at `stem`."""
    run, _, name = stem.rpartition("/")
    return f"{run}/{LEFT_OUT}/{name}"


def runs_in(experiment: Experiment[object]) -> Iterator[tuple[str, Experiment[object], list[int]]]:
    """Yield each part that has no parts: its folder in the package, itself, and the indices of its tasks."""

    def walk(
        part: Experiment[object], name: str, indices: list[int]
    ) -> Iterator[tuple[str, Experiment[object], list[int]]]:
        if not isinstance(part, Composite):
            yield name, part, indices
            return
        for inner_name, inner in part.parts.items():
            yield from walk(inner, joined(name, inner_name), part.of_part(inner_name, indices))

    top = "runs" if isinstance(experiment, Composite) else "run"
    return walk(experiment, top, list(range(len(experiment.tasks()))))


def stems_of(experiment: Experiment[object]) -> list[str]:
    """Return the path of each task's shots within the package. A run's first task gives its records."""
    tasks = experiment.tasks()
    stems = {}
    for name, _, indices in runs_in(experiment):
        for index in indices:
            role = Role.MAIN if index == indices[0] else tasks[index].role
            stems[index] = f"{name}/{STEMS[role]}"
    return [stems[index] for index in range(len(tasks))]


def layout_as_stored(
    root: Path, experiment: Experiment[object], parts: Sequence[TaskShots]
) -> list[PackedFolder]:
    """Return the folders that hold these shots, and those around them, with the manifests that they have."""
    folders: dict[str, PackedFolder] = {}
    for part, stem in zip(parts, stems_of(experiment), strict=True):
        if not part.batches:
            continue
        name = part.task.name
        steps = name.split("/") if name else []
        for path in ("/".join(steps[:depth]) for depth in range(len(steps) + 1)):
            if path not in folders:
                folders[path] = PackedFolder(path, _manifest_in(root / path))
        manifest = folders[name].manifest
        if part.saved is None and "stretches" not in manifest:  # format 1 kept them in the ledger
            manifest = manifest | _history_of(part) | {"notes": manifest["notes"]}
        folders[name] = PackedFolder(name, manifest, stem, _batches_of(part))
        if part.saved is not None and part.saved.control is not None:
            path = joined(name, CONTROL) if name else CONTROL
            control = Folder.open(root / path)
            spans = [[batch.span.start, batch.span.stop] for batch in control.scan().sound]
            folders[path] = PackedFolder(
                path, _manifest_in(root / path), f"{stem.rpartition('/')[0]}/control", spans
            )
        if part.saved is not None:  # its batches have their own numbers, and its files count from 0
            spans = [[batch.span.start, batch.span.stop] for batch in Folder.open(root / name).scan().sound]
            folders[name] = replace(folders[name], batches=spans)
    return list(folders.values())


def new_layout(
    experiment: Experiment[object], parts: Sequence[TaskShots], seed: int | None, notes: Sequence[str]
) -> list[PackedFolder]:
    """Return folders with new manifests, for shots whose own are not at hand.

    Args:
        experiment: What ran.
        parts: The shots of each task. Of their batches, only the numbers and the stretches are used.
        seed: The seed of the whole experiment, if it is known.
        notes: Further notes on the whole experiment.
    """
    tasks = experiment.tasks()
    stems = stems_of(experiment)
    with_shots = [index for index, part in enumerate(parts) if part.batches]
    nowhere = Folder(Path(os.devnull), experiment.name)
    folders = []
    for name, node in Tree(experiment, tasks, nowhere).nodes.items():
        within = [index for index in with_shots if f"{tasks[index].name}/".startswith(f"{name}/") or not name]
        if not within:
            continue
        part = parts[within[0]]
        settings = Settings.of(
            node.task.engine, node.cycles, part.origin.backend, node.seed(seed), part.origin.device
        )
        settings = replace(settings, experiment=node.kind(), design=node.design)
        manifest = {"settings": settings.to_dict(), "shots": node.shots, "notes": [], "versions": {}}
        folder = PackedFolder(name, manifest)
        if node.holds_shots and node.index in within:
            manifest |= _history_of(part) | part.origin.marks()
            manifest["shots"] = part.batches[-1].span.stop
            folder = PackedFolder(name, manifest, stems[node.index], _batches_of(part))
        if not name:
            manifest["notes"] = [*manifest["notes"], *notes]  # type: ignore[misc]
        folders.append(folder)
    return folders


def _manifest_in(path: Path) -> Json:
    """A control's digest is left out, since it would change if a private path is removed from its device."""
    return {key: value for key, value in Folder.open(path).stored.items() if key != CONTROL_DIGEST}


def _history_of(part: TaskShots) -> Json:
    stretches = tuple(dict.fromkeys(batch.stretch for batch in part.batches))
    is_plain = all(stretch.lanes == (0,) and not stretch.job for stretch in stretches)
    return History(part.origin.notes, () if is_plain else stretches, part.origin.calibrations).to_dict()


def _batches_of(part: TaskShots) -> list[list[int]]:
    return [[batch.span.start, batch.span.stop] for batch in part.batches]
