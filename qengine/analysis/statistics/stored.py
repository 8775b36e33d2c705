"""Statistics in place of records: what is kept of each batch, and how it is read back."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics.clustering import work_by_group
from qengine.analysis.statistics.counting import count
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.statistics.tally import Tally
from qengine.engines import BaseEngine
from qengine.errors import InputError
from qengine.records.identity import Run, ShotSet
from qengine.records.origin import Origin
from qengine.storage.batch import Batch, Summary


def summarised(batch: Batch, cycles: int, steps: NDArray[np.int8], threshold: int) -> Summary:
    return count(batch, cycles, steps, threshold).to_arrays()


def merged(one: Summary, other: Summary) -> Summary:
    return (Tally.from_arrays(one) + Tally.from_arrays(other)).to_arrays()


def statistics_of(engine: BaseEngine, threshold: int, batches: Sequence[Batch], origin: Origin) -> Statistics:
    """From batches that hold summaries."""
    tally = reduce(Tally.__add__, (_checked(Tally.from_arrays(b.summary()), engine) for b in batches))
    runs = (Run.of(origin, *batches),)
    return Statistics(engine, threshold, tally, origin, runs, ShotSet.of(batches, runs))


def _checked(tally: Tally, engine: BaseEngine) -> Tally:
    if work_by_group(tally, engine).sum() != tally.final @ np.arange(-tally.cycles, tally.cycles + 1):
        raise InputError(
            f"these statistics were counted with another rule for the work than {type(engine).__name__}.step "
            "has now, and cannot be counted again without the records; restore the rule, or start a new run"
        )
    return tally
