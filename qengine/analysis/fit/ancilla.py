"""How the probability of a lazy cycle depends on the cycle before it.

On a lane the ancilla is reset by what was read, so it starts in 1 after a wrong reading. The feedback sees
only the recorded bits, so this memory changes nothing that the records say about the working qubits. But it
changes how long a run of lazy cycles lasts, and so the work.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from qengine.analysis.fit.model.fit_model import HISTORIES
from qengine.analysis.fit.shots import LabelledShots, Shots
from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.engines.cycle import LAZY_LUCKY
from qengine.model.instrument import START, Array
from qengine.records.packing import unpack

# Where nothing else suggests a memory, the records must show it with this p-value.
_MEMORY_LEVEL = 1e-3
_FIRST_CYCLE = 2  # the last of the histories
_CYCLES_PER_CHUNK = 2**22


class ScheduleErrors(NamedTuple):
    """How often the recorded laziness contradicts a schedule."""

    #: The share of attentive positions that were recorded as lazy.
    p1_given_0: float
    #: The share of lazy positions that were recorded as attentive.
    p0_given_1: float


@dataclass(frozen=True)
class LazinessCounts:
    """The numbers of attentive and of lazy cycles, by what preceded them."""

    #: The counts, of shape (positions in the period × 3, 2). The three rows of a position are for cycles
    #: after an attentive one, after a lazy one, and at the start. Without a schedule there is one position.
    counts: Array
    #: Whether the laziness is taken to depend on the cycle before. If not, only the position counts.
    has_memory: bool = True

    @classmethod
    def by_position(cls, runs: Sequence[Shots | LabelledShots], period: int) -> LazinessCounts:
        """Return the counts of a run and its control, for a schedule with this period in cycles."""
        cells_per_position = 2 * HISTORIES
        counts = np.zeros(cells_per_position * period)
        for run in runs:
            first_cell = (cells_per_position * (np.arange(run.cycles) % period)).astype(np.uint8)
            chunk_count = 1 + len(run.rows) * run.cycles // _CYCLES_PER_CHUNK
            for chunk in np.array_split(run.rows, chunk_count):
                lazy = unpack(chunk, run.cycles) >> 1
                history = np.column_stack([np.full(len(chunk), _FIRST_CYCLE, np.uint8), lazy[:, :-1]])
                cells = first_cell + 2 * history + lazy
                counts += np.bincount(cells.ravel(), minlength=len(counts))
        return cls(counts.reshape(-1, 2))

    @classmethod
    def by_lane(cls, runs: Sequence[Statistics]) -> dict[int, LazinessCounts]:
        """Return the counts of each lane, from the statistics of a run and its control."""
        totals: dict[int, Array] = {}
        for run in runs:
            contexts = tally_of(run).lane_contexts
            for lane, lane_counts in zip(contexts.keys[:, 0].tolist(), contexts.values, strict=True):
                by_symbols = lane_counts.sum(axis=(0, 1))  # (previous symbol, symbol)
                by_laziness = by_symbols.reshape(START + 1, 2, 2).sum(axis=2)
                by_history = np.add.reduceat(by_laziness, [0, LAZY_LUCKY, START])
                totals[lane] = totals.get(lane, 0.0) + by_history
        return {lane: cls(counts) for lane, counts in totals.items()}

    @property
    def memory_parameters(self) -> int:
        """The number of probabilities that the memory adds, one for each position and one for the start."""
        return len(self._by_position) + 1 if self.has_memory else 0

    @property
    def memory_is_significant(self) -> bool:
        """Whether a likelihood-ratio test rejects a laziness without memory."""
        deviance = max(2 * self.log_likelihood_gain, 0.0)
        return bool(chdtrc(self.memory_parameters, deviance) < _MEMORY_LEVEL)

    @property
    def probabilities(self) -> Array:
        """The probability of a lazy cycle, for each row of the counts."""
        totals = self.counts.sum(axis=1)
        frequencies = self.counts[:, 1] / np.maximum(totals, 1)
        return np.where((totals > 0) & self.has_memory, frequencies, self._memoryless_probabilities)

    @property
    def offsets(self) -> Array:
        """The laziness offsets of `FitModel`. Their errors add little to that of the work."""
        if len(self.counts) == HISTORIES:  # no schedule
            return self.probabilities - self._memoryless_probabilities
        return self.probabilities

    @property
    def log_likelihood_gain(self) -> float:
        """How much the memory raises the log-likelihood."""
        with_memory = self._log_likelihood(self.probabilities)
        return with_memory - self._log_likelihood(self._memoryless_probabilities)

    def schedule_errors(self, schedule: Array) -> ScheduleErrors:
        """Return how often the records contradict a schedule, which has 1 at each lazy position."""
        attentive = self._by_position[schedule == 0].sum(axis=0)
        lazy = self._by_position[schedule == 1].sum(axis=0)
        return ScheduleErrors(
            float(attentive[1] / max(attentive.sum(), 1)), float(lazy[0] / max(lazy.sum(), 1))
        )

    def _log_likelihood(self, p_lazy: Array) -> float:
        return float(xlogy(self.counts, np.column_stack([1 - p_lazy, p_lazy])).sum())

    @property
    def _by_position(self) -> Array:
        return np.asarray(self.counts.reshape(-1, HISTORIES, 2).sum(axis=1))

    @property
    def _memoryless_probabilities(self) -> Array:
        counts = self._by_position
        return np.repeat(counts[:, 1] / np.maximum(counts.sum(axis=1), 1), HISTORIES)
