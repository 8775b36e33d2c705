"""The energy readings that records keep, so that a selection of their shots can be measured again."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qengine.records import selection
from qengine.storage.batch import Batch


@dataclass(frozen=True)
class Readings:
    """The shots that read the qubit's energy beside those of one run, or some of them."""

    #: The shots.
    batches: Sequence[Batch]
    #: Returns the `Measurement` of some records and some of these shots. All parts of a run share it.
    estimator: Callable[[Any, Sequence[Batch]], Any]

    def measure(self, records: object) -> Any:
        """Return the measured work of some records by these readings, or None if there are no readings."""
        return self.estimator(records, self.batches) if self.batches else None

    def without(self, lanes: Collection[int], jobs: Collection[int]) -> Readings:
        """Return the readings of the other lanes and jobs."""
        return replace(self, batches=selection.without(self.batches, lanes, jobs))

    def share(self, rows: range, shots: int) -> Readings:
        """Return the readings that go with a range of a run's `shots`: the same stretch of their order."""
        count = sum(batch.shots for batch in self.batches)
        own_rows = range(rows.start * count // shots, rows.stop * count // shots)
        return replace(self, batches=selection.picked(self.batches, own_rows))

    def joined(self, other: Readings | None) -> Readings | None:
        """Return the readings of two parts of one run, each once. For two runs it is None."""
        if other is None or other.estimator is not self.estimator:
            return None
        if not self.batches or not other.batches:
            return self if self.batches else other
        is_new = ~np.isin(selection.numbers_in(other.batches), selection.numbers_in(self.batches))
        added = selection.picked(other.batches, np.flatnonzero(is_new)) if is_new.any() else []
        return replace(self, batches=[*self.batches, *added])
