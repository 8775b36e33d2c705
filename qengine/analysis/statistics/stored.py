"""Statistics in place of records: what is kept of each batch, and how it is read back."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.statistics.tally import Tally
from qengine.engines import BaseEngine
from qengine.records.origin import Origin
from qengine.storage.batch import Batch, Summary


def summarised(batch: Batch, cycles: int, steps: NDArray[np.int8], threshold: int) -> Summary:
    return vars(Tally.of(batch.read(), batch.first_shot, cycles, steps, threshold))


def merged(one: Summary, other: Summary) -> Summary:
    return vars(_tally(one) + _tally(other))


def statistics_of(engine: BaseEngine, threshold: int, batches: Sequence[Batch], origin: Origin) -> Statistics:
    """From batches that hold summaries, in the order of their shots."""
    tallies = (_tally(batch.summary()) for batch in batches)
    return Statistics(engine, threshold, sum(tallies, next(tallies)), origin, [b.span for b in batches])


def _tally(summary: Summary) -> Tally:
    return Tally(**summary)  # type: ignore[arg-type]
