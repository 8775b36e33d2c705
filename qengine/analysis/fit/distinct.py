"""The distinct shots of a run with their counts, so that a pass over the shots visits each only once.

In most engines a lucky cycle does the same whether or not it is lazy. The two lucky symbols can then be
merged, and their laziness counted apart. That makes many more shots equal: in a control run nearly every
cycle is lucky, and a million shots of 50 cycles leave some ten thousand distinct ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.model.instrument import Array
from qengine.records.packing import OUTCOME_BITS, Packed

_WORD_BYTES = 8
# Rows are not searched for repeats if, of a sample of so many, more than this share is distinct.
_SAMPLE_SHOTS = 2000
_MOSTLY_DISTINCT = 0.99


class LuckyCycles(NamedTuple):
    """The numbers of lucky cycles, whose laziness was dropped."""

    #: How many were attentive.
    attentive: float
    #: How many were lazy.
    lazy: float


class DistinctShots(NamedTuple):
    """Shots without their order."""

    #: The packed records, of shape (distinct shots, bytes).
    rows: Packed
    #: How often each occurred.
    weights: Array
    #: The counts of lucky cycles if the rows show them all as attentive, and otherwise None.
    lucky: LuckyCycles | None = None


def without_repeats(rows: Packed) -> DistinctShots:
    """Return the distinct ones of some packed rows.

    The rows are sorted by a hash, which brings equal ones together. If two others happen to have the same
    hash, a row may be listed twice. The weights are still right.
    """
    words = _as_words(rows)
    multipliers = np.random.default_rng(0).integers(2**64, size=words.shape[1], dtype=np.uint64) | 1
    order = np.argsort(words @ multipliers)
    words = words[order]
    differs_from_previous = (words[1:] != words[:-1]).any(axis=1)
    firsts = np.flatnonzero(np.concatenate([[True], differs_from_previous]))
    weights = np.diff(firsts, append=len(rows)).astype(np.float64)
    return DistinctShots(rows[order[firsts]], weights)


def with_lucky_cycles_merged(rows: Packed, cycles: int) -> DistinctShots:
    """Return the rows with every lucky cycle made attentive, and without repeats if there are many."""
    outcomes = rows & OUTCOME_BITS
    # A cycle's laziness is the bit above its outcome. Merging keeps it only for unlucky cycles.
    merged = np.asarray(rows & (OUTCOME_BITS | outcomes << 1), np.uint8)
    unlucky = int(np.bitwise_count(outcomes).sum())
    lazy = int(np.bitwise_count(rows ^ merged).sum())
    lucky = LuckyCycles(attentive=len(rows) * cycles - unlucky - lazy, lazy=lazy)
    if _hardly_repeat(merged):
        return DistinctShots(merged, np.ones(len(merged)), lucky)
    return without_repeats(merged)._replace(lucky=lucky)


def _hardly_repeat(rows: Packed) -> bool:
    """Return whether a sample of many rows shows that sorting them all would not pay."""
    sample = rows[:: max(len(rows) // _SAMPLE_SHOTS, 1)]
    return len(sample) < len(rows) and len(without_repeats(sample).rows) > _MOSTLY_DISTINCT * len(sample)


def _as_words(rows: Packed) -> NDArray[np.uint64]:
    """Return the rows as 64-bit integers, after padding them with zeros."""
    missing_bytes = -rows.shape[1] % _WORD_BYTES
    return np.pad(rows, ((0, 0), (0, missing_bytes))).view(np.uint64)
