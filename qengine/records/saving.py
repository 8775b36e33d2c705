"""Records that are already complete, written as a run folder.

A folder numbers its shots from 0 and takes them for one run. Whatever else is known of them (their own
numbers, lanes and jobs, the calibrations, a control run) goes into a file of labels, which `restoring.py`
reads.
"""

import hashlib
import io
import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from qengine.engines.base import BaseEngine
from qengine.files import write_atomically
from qengine.records.identity import Run
from qengine.records.origin import Origin
from qengine.records.selection import first_rows, has_lanes_or_jobs
from qengine.storage.batch import Batch
from qengine.storage.folder import Folder
from qengine.storage.settings import Settings

#: The name of the file of labels.
LABELS = "labels.npz"
#: The name of the control run's folder.
CONTROL = "control"
#: The key of the manifest under which the measured work of each lane is saved, without its shots.
MEASUREMENT = "measurement"
#: The key of the manifest under which the digest of the control run's settings is saved.
CONTROL_DIGEST = "control_digest"


def save_records(
    engine: BaseEngine,
    cycles: int,
    batches: Sequence[Batch],
    origin: Origin,
    path: Path,
    runs: Sequence[Run],
    has_control: bool,
    measurement: Sequence[object] | None = None,
) -> None:
    """Write complete records. Saving the same ones again completes the folder, or changes nothing.

    Args:
        engine: The engine of the records.
        cycles: The length of a shot.
        batches: The shots, in their order.
        origin: Where they came from.
        path: The folder.
        runs: The runs that the shots belong to.
        has_control: Whether the caller also saves a control run.
        measurement: The stored form of the measured work, if there is one.
    """
    shots = sum(batch.shots for batch in batches)
    starts = first_rows(batches)
    is_numbered_from_zero = all(map(_is_numbered_from, batches, starts))
    if not is_numbered_from_zero:
        origin = replace(origin, seed=None)  # at the folder's numbers, the seed gives other shots
    has_extras = has_lanes_or_jobs(batches) or origin.calibrations or has_control or measurement
    # A plain folder needs no labels, since opening it gives the same run again. Only it can grow from its
    # seed.
    is_plain = is_numbered_from_zero and not has_extras and tuple(runs) == (Run.of(origin, *batches),)
    settings = Settings.of(engine, cycles, origin.backend, origin.seed if is_plain else None, origin.device)
    if settings.seed is None:
        settings = replace(settings, records=shots_digest(batches))

    folder = Folder(path)
    folder.check_free()
    with folder.claimed():
        folder.check_same(settings, shots)
        entries: dict[str, object] = {"notes": list(folder.notes if folder.started else origin.notes)}
        labels = None if is_plain else _labels_file(batches, origin, runs, has_control)
        if labels:
            entries["labels"] = hashlib.sha256(labels).hexdigest()
        if measurement:
            entries[MEASUREMENT] = measurement
        folder.begin(settings, shots, engine.circuit)
        folder.update(**entries, **origin.marks())
        if labels:
            write_atomically(path / LABELS, labels)
        gaps = folder.mended().gaps(shots)
        for batch, start in zip(batches, starts, strict=True):
            for gap in gaps:
                first = max(gap.start, start)
                stop = min(gap.stop, start + batch.shots)
                if first < stop:
                    folder.add(Batch.of(batch.read()[first - start : stop - start], first))


def note_control(path: Path) -> None:
    """Write into a saved folder's manifest which control run was saved with it."""
    folder = Folder(path)
    with folder.claimed():
        folder.update(**{CONTROL_DIGEST: Folder(path / CONTROL).digest})


def _is_numbered_from(batch: Batch, start: int) -> bool:
    is_consecutive = not batch.listed or bool((np.diff(batch.listed.numbers) == 1).all())
    return is_consecutive and batch.first_shot == start


def shots_digest(batches: Sequence[Batch]) -> str:
    """Return the SHA-256 of the shots with their lanes and jobs. Records without a seed are known by it."""
    digest = hashlib.sha256()
    for batch in batches:
        digest.update(np.ascontiguousarray(batch.read()).data)
    if has_lanes_or_jobs(batches):
        for batch in batches:
            labels = batch.labels()
            digest.update(np.stack([labels.lanes, labels.jobs], axis=1).astype("<i8").data)
    return digest.hexdigest()


def _labels_file(batches: Sequence[Batch], origin: Origin, runs: Sequence[Run], has_control: bool) -> bytes:
    """Return an .npz archive with JSON under "about", and the labels of each listed batch under its index."""
    stored_runs = []
    for run in runs:
        entry = asdict(run)
        if not run.seeds:
            del entry["seeds"]
        stored_runs.append(entry)
    about = {
        "batches": [[batch.first_shot, batch.shots, asdict(batch.stretch)] for batch in batches],
        "runs": stored_runs,
        "seed": origin.seed,
        "calibrations": {job: device.to_dict() for job, device in origin.calibrations.items()},
        "control": has_control,
    }
    arrays = {str(index): np.array(batch.listed) for index, batch in enumerate(batches) if batch.listed}
    content = io.BytesIO()
    np.savez_compressed(content, about=json.dumps(about).encode(), **arrays)  # type: ignore[arg-type]
    return content.getvalue()
