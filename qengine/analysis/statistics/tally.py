"""Counts and sums over shots, from which every statistic follows. Their size does not grow with the shots."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics.kernels import Counts, count_by_cycle, count_by_shot
from qengine.engines.base import state_after
from qengine.engines.symbols import SYMBOLS
from qengine.kernels import in_threads, shares
from qengine.model.instrument import START, Array
from qengine.records.packing import Packed, unpack

#: Shot i belongs to group i mod GROUPS, and groups are compared to find error bars.
GROUPS = 256

#: The rows of `Tally.events`.
JUMPED, LAZY, IN_MINUS, PASSED = range(4)

# Pieces of this size bound the memory of their padded copies, and cannot overflow a 32-bit count.
_PIECE_BYTES = 2**23


@dataclass(frozen=True)
class Tally:
    #: The work of one shot at each t. Sums are taken about it, so that a small variance keeps its digits.
    reference: Counts
    #: [k, t]: Σ d, Σ d², Σ d³, Σ d⁴, and Σ d over the shots in "−", where d = n_t − reference[t].
    powers: Array
    #: [kind, t]: the shots that jumped, were lazy, ended in "−", or first reached the threshold in cycle t.
    events: Counts
    #: [n + cycles]: the shots whose final work is n.
    final: Counts
    #: [group, older, previous, current]: each symbol, by the two before it.
    contexts: Counts
    #: [0, state, length]: stays that ended. [1, state, length]: stays known only to be longer.
    stays: Counts

    @property
    def shots(self) -> int:
        return int(self.final.sum())

    @classmethod
    def of(
        cls, packed: Packed, first_shot: int, cycles: int, steps: NDArray[np.int8], threshold: int
    ) -> Tally:
        """Count a batch. `steps` is the engine's `step_table`."""
        most = max(1, _PIECE_BYTES // packed.shape[1])
        pieces = [
            slice(start, min(start + most, share.stop))
            for share in shares(*packed.shape)
            for start in range(share.start, share.stop, most)
        ]

        def count(rows: slice) -> Tally:
            return _count(
                np.ascontiguousarray(packed[rows]), first_shot + rows.start, cycles, steps, threshold
            )

        return reduce(cls.__add__, in_threads(count, pieces))

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.reference,
            self.powers + other.powers_about(self.reference),
            self.events + other.events,
            self.final + other.final,
            self.contexts + other.contexts,
            self.stays + other.stays,
        )

    def powers_about(self, centre: Array | Counts) -> Array:
        """`powers`, for another reference."""
        shift = (self.reference - centre).astype(float)
        sums = [float(self.shots), *self.powers[:4]]
        moved = []
        for order in range(1, 5):
            total = sums[0] * shift
            for k in range(1, order):
                total = (total + math.comb(order, k) * sums[k]) * shift
            moved.append(total + sums[order])
        return np.array([*moved, self.powers[4] + shift * self.events[IN_MINUS]])


def _count(packed: Packed, first_shot: int, cycles: int, steps: NDArray[np.int8], threshold: int) -> Tally:
    symbols = unpack(packed[:1], cycles)[0]
    before = np.r_[False, state_after(symbols[:-1])].astype(int)
    tally = Tally(
        reference=np.cumsum(np.r_[0, steps[before, symbols]], dtype=np.int64),
        powers=np.zeros((5, cycles + 1)),
        events=np.zeros((4, cycles + 1), np.int64),
        final=np.zeros(2 * cycles + 1, np.int64),
        contexts=np.zeros((GROUPS, START + 1, START + 1, SYMBOLS), np.int64),
        stays=np.zeros((2, 2, cycles + 1), np.int64),
    )
    coded = sum((step + 1) << 2 * place for place, step in enumerate(steps.ravel().tolist()))
    count_by_cycle(packed, coded, threshold, tally.reference, tally.powers, tally.events, tally.final)
    windows = np.zeros((GROUPS, SYMBOLS**4), np.uint32)
    words = np.zeros((len(packed), -(-packed.shape[1] // 8)), np.uint64)
    words.view(np.uint8)[:, : packed.shape[1]] = packed
    count_by_shot(words, cycles, first_shot, tally.contexts, windows, tally.stays)
    # The earliest symbol of a window is in its lowest bits, and so on its last axis.
    by_symbol = windows.reshape(GROUPS, *[SYMBOLS] * 4).astype(np.int64)
    triples = np.einsum("gdcba->gabc", by_symbol) + np.einsum("gdcba->gbcd", by_symbol)
    tally.contexts[:, :START, :START] += triples
    return tally
