"""Records that are already whole, written as a run folder."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qengine.engines.base import BaseEngine
from qengine.files import PathLike, as_path
from qengine.records.origin import Origin
from qengine.storage.batch import Batch
from qengine.storage.folder import Folder
from qengine.storage.settings import Settings


def save_records(
    engine: BaseEngine, cycles: int, batches: Sequence[Batch], origin: Origin, path: PathLike
) -> None:
    """Write finished records. Saving the same ones again completes the folder, or changes nothing."""
    shots = sum(batch.shots for batch in batches)
    if batches[-1].first_shot + batches[-1].shots != shots:
        origin = replace(origin, seed=None)  # the shots get new numbers, at which the seed gives others
    settings = Settings.of(engine, cycles, origin.backend, origin.seed, origin.device)
    if origin.seed is None:
        content = hashlib.sha256()
        for batch in batches:
            content.update(np.ascontiguousarray(batch.read()).data)
        settings = replace(settings, records=content.hexdigest())
    folder = Folder(as_path("out", path))
    folder.check_free()
    with folder.claimed():
        folder.check_same(settings, shots)
        notes = folder.notes if folder.started else origin.notes
        folder.begin(settings, shots, engine.circuit)
        folder.update(notes=list(notes))
        gaps, first = folder.mended().gaps(shots), 0
        for batch in batches:
            for gap in gaps:
                low, high = max(gap.start, first), min(gap.stop, first + batch.shots)
                if low < high:
                    folder.add(Batch.of(batch.read()[low - first : high - first], low))
            first += batch.shots
