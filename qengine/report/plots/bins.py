"""Bins of cycles that widen geometrically, for the tail of a distribution of times."""

import numpy as np
from numpy.typing import NDArray

from qengine.model.instrument import Array

#: The first so many cycles have a bin each. Later ones are pooled, or a logarithmic axis would show only
#: the few that happen to have an event.
SINGLE_CYCLES = 20

# The ratio between the starts of two successive wide bins.
_GROWTH = 1.2


class CycleBins:
    """Bins of cycles. Parity rules out every second cycle for some engines, so only the others count."""

    def __init__(self, possible: NDArray[np.bool_], first_cycle: int = 1) -> None:
        """Divide the cycles into bins, and keep those bins in which an event is possible.

        Args:
            possible: Whether an event can happen in cycle 0, 1, …, of shape (cycles + 1,).
            first_cycle: The cycle at which the bins start, and from which their widths grow.
        """
        cycles = len(possible) - 1
        skipped = first_cycle - 1
        self._starts = skipped + _bin_starts(cycles - skipped)
        widths = np.add.reduceat(possible.astype(int), self._starts)
        self._is_kept = widths > 0
        #: The first cycle of each bin.
        self.first = self._starts[self._is_kept]
        #: The last cycle of each bin.
        self.last = np.append(self._starts[1:] - 1, cycles)[self._is_kept]
        #: The number of cycles of each bin in which an event is possible.
        self.widths = widths[self._is_kept]
        #: The mean of those cycles.
        self.times = self.means(possible * np.arange(cycles + 1))

    def sums(self, by_cycle: np.ndarray) -> np.ndarray:
        """Return the sum over each bin of an array of shape (cycles + 1,)."""
        return np.add.reduceat(by_cycle, self._starts)[self._is_kept]

    def means(self, by_cycle: np.ndarray) -> Array:
        """Return those sums per cycle in which an event is possible."""
        return self.sums(by_cycle) / self.widths


def _bin_starts(cycles: int) -> NDArray[np.int64]:
    """The first cycle of each bin. Wide bins hold as many odd cycles as even ones."""
    starts = list(range(1, min(SINGLE_CYCLES + 1, cycles) + 1))
    while starts[-1] > SINGLE_CYCLES:
        width = 2 * round(starts[-1] * (_GROWTH - 1) / 2)
        if starts[-1] + width >= cycles:
            break
        starts.append(starts[-1] + width)
    if starts[-1] > SINGLE_CYCLES + 1:
        starts.pop()  # the last bin would be a sliver
    return np.array(starts)
