"""Open a stored run."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qengine.engines import BaseEngine
from qengine.errors import InputError
from qengine.files import PathLike
from qengine.records.origin import Origin
from qengine.records.records import Batch, Records
from qengine.storage.folder import RunFolder

if TYPE_CHECKING:
    from qengine.analysis.statistics.estimates import Statistics


def load(folder: PathLike) -> Any:
    """The `Records` of a run folder, or its `Statistics` if the records were not kept.

    A damaged or missing file is named in a warning and in `origin.notes`, and the sound shots are returned.
    """
    stored = RunFolder.open(folder)
    engine, origin, contents = stored.engine, stored.origin, stored.scan()
    faults = stored.faults(contents)
    if not contents.sound:
        advice = " Fetch its jobs with 'qengine fetch'." if origin.backend == "ibm" else ""
        raise InputError(f"{stored.path} holds no usable records. {' '.join(faults)}{advice}")
    for fault in faults:
        warnings.warn(fault, stacklevel=2)
    return read_folder(stored, contents.sound, engine, replace(origin, notes=(*origin.notes, *faults)))


def read_folder(
    folder: RunFolder, batches: list[Batch], engine: BaseEngine, origin: Origin
) -> Records | Statistics:
    threshold = folder.settings.get("statistics_threshold")
    if threshold is None:
        return folder.records(batches, origin, engine)
    from qengine.analysis.statistics.estimates import Statistics
    from qengine.analysis.statistics.tally import Tally

    def read(batch: Batch) -> Tally:
        with np.load(str(batch.source), allow_pickle=False) as arrays:
            return Tally(**arrays)

    tallies = map(read, sorted(batches, key=lambda batch: batch.first_shot))
    return Statistics(
        engine, threshold, sum(tallies, next(tallies)), origin, [batch.span for batch in batches]
    )
