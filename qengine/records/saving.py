"""Records that are already whole, written as a run folder."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qengine.engines.base import BaseEngine
from qengine.files import PathLike
from qengine.records.origin import Origin
from qengine.records.settings import run_settings
from qengine.storage.batch import Batch


def save_records(
    engine: BaseEngine, cycles: int, batches: Sequence[Batch], origin: Origin, path: PathLike
) -> None:
    """Write finished records. Saving the same ones again completes the folder, or changes nothing."""
    from qengine.storage.folder import RunFolder

    shots = sum(batch.shots for batch in batches)
    if batches[-1].first_shot + batches[-1].shots != shots:
        origin = replace(origin, seed=None)  # the shots get new numbers, at which the seed gives others
    more = {}
    if origin.seed is None:  # with no seed, only their content tells two sets of records apart
        content = hashlib.sha256()
        for batch in batches:
            content.update(np.ascontiguousarray(batch.read()).data)
        more["records"] = content.hexdigest()
    settings = run_settings(engine, cycles, origin, **more)
    with RunFolder.claim(path) as folder:
        notes = folder.info.get("notes", list(origin.notes))
        folder.begin(settings, shots, engine.circuit)
        folder.update(notes=notes)
        contents = folder.scan()
        folder.set_aside(contents)
        gaps, first = contents.gaps(shots), 0
        for batch in batches:
            for gap in gaps:
                low, high = max(gap.start, first), min(gap.stop, first + batch.shots)
                if low < high:
                    folder.add_batch(low, batch.read()[low - first : high - first])
            first += batch.shots
