"""Shots written as indices into the table of precomputed products, for the pass that gives the gradient.

In most engines a lucky cycle does the same whether or not it is lazy. The two lucky symbols can then be
merged, and their laziness counted apart. With three symbols left, few enough sequences of eight cycles occur
for each to have its own entry, which halves the number of steps.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.fit.likelihood.products import (
    BYTE_ENTRIES,
    BYTE_FACTORS,
    LARGEST_UNROLLED_SIZE,
    SINGLE_ENTRIES,
    byte_layout,
)
from qengine.analysis.fit.model.family import Family
from qengine.analysis.fit.shots import Shots
from qengine.engines.cycle import SYMBOLS
from qengine.kernels import count_ones, kernel
from qengine.model.instrument import Array
from qengine.records.packing import CYCLES_PER_BYTE, OUTCOME_BITS, Packed, row_bytes
from qengine.storage.batch import Integers

# Sequences of three symbols in two whole bytes, or in one byte and the last byte of a shot.
_MOST_BYTE_PAIRS = 3**8 + 3**7


class LuckyCycles(NamedTuple):
    """The numbers of lucky cycles, whose laziness the encoding has dropped."""

    #: How many were attentive.
    attentive: float
    #: How many were lazy.
    lazy: float


@dataclass(frozen=True)
class EncodedShots:
    """The distinct shots of a run, as sequences of table entries."""

    #: The entries of each shot, of shape (distinct shots, steps).
    entries: NDArray[np.uint16]
    #: How often each shot occurred.
    weights: Array
    #: For each entry of the table, the two earlier entries whose product it is, of shape (entries, 2).
    factors: Integers
    #: The counts of lucky cycles if they are all encoded as attentive, and otherwise None.
    lucky: LuckyCycles | None

    @classmethod
    def of(cls, shots: Shots, family: Family) -> EncodedShots:
        """Return the encoding that makes a pass over the shots fastest."""
        merge_lucky = family.lucky_cycles_alike
        if merge_lucky and family.record_size <= LARGEST_UNROLLED_SIZE:
            paired = cls._encode(shots, merge_lucky, bytes_per_entry=2)
            cost_of_products = 2 * family.record_size * (len(paired.factors) - BYTE_ENTRIES)
            steps_saved = paired.entries.size
            if cost_of_products < steps_saved:
                return paired
        return cls._encode(shots, merge_lucky, bytes_per_entry=1)

    @classmethod
    def _encode(cls, shots: Shots, merge_lucky: bool, bytes_per_entry: int) -> EncodedShots:
        packed, weights = shots.distinct
        steps = (row_bytes(shots.cycles) + bytes_per_entry - 1) // bytes_per_entry
        entries = np.empty((len(packed), steps), np.uint16)
        room_for_pairs = min(entries.size, _MOST_BYTE_PAIRS) if bytes_per_entry == 2 else 0
        factors = np.resize(BYTE_FACTORS, (BYTE_ENTRIES + room_for_pairs, 2))
        table_length, unlucky, lazy_lucky = _fill_entries(
            packed, weights, shots.cycles, merge_lucky, bytes_per_entry, entries, factors
        )
        attentive_lucky = len(shots.rows) * shots.cycles - unlucky - lazy_lucky
        lucky = LuckyCycles(attentive_lucky, lazy_lucky) if merge_lucky else None
        return cls(entries, weights, factors[:table_length], lucky)


def decode_entry(entry: int, factors: Integers) -> list[int]:
    """Return the symbols that an entry stands for. This inverts the kernel below, in plain Python.

    The kernel turns each shot into entries whose symbols, one after another, are those of the shot. If the
    lucky symbols are merged, they are those of `np.where(symbols == LAZY_LUCKY, 0, symbols)`.
    """
    if entry < SINGLE_ENTRIES:
        return [int(entry) % SYMBOLS]
    first, second = factors[entry]
    return decode_entry(first, factors) + decode_entry(second, factors)


@kernel()
def _fill_entries(
    packed: Packed,
    weights: Array,
    cycles: int,
    merge_lucky: bool,
    bytes_per_entry: int,
    entries: NDArray[np.uint16],
    factors: Integers,
) -> tuple[int, float, float]:
    """Fill `entries`, and append to `factors` each pair of bytes that occurs.

    Returns:
        The length of the table, the number of unlucky cycles, and the number of lazy cycles that were merged.
    """
    entry_of_pair = np.zeros((BYTE_ENTRIES, BYTE_ENTRIES), np.uint16)
    table_length = BYTE_ENTRIES
    unlucky = 0.0
    merged = 0.0
    pair_bit = bytes_per_entry - 1  # 1 if bytes are paired, and otherwise 0
    for shot in range(len(entries)):
        previous_entry = 0
        unlucky_in_shot = 0
        merged_in_shot = 0
        for byte_index in range((cycles + CYCLES_PER_BYTE - 1) // CYCLES_PER_BYTE):
            offset, mask = byte_layout(byte_index, cycles)
            byte = packed[shot, byte_index] & mask
            outcomes = byte & OUTCOME_BITS
            # A cycle's laziness is the bit above its outcome. Merging keeps it only for unlucky cycles.
            encoded = byte & (OUTCOME_BITS | outcomes << 1) if merge_lucky else byte
            unlucky_in_shot += count_ones(outcomes)
            merged_in_shot += count_ones(byte ^ encoded)
            entry = offset + encoded
            if byte_index & pair_bit:  # the second byte of a pair
                if not entry_of_pair[previous_entry, entry]:
                    entry_of_pair[previous_entry, entry] = table_length
                    factors[table_length, 0] = previous_entry
                    factors[table_length, 1] = entry
                    table_length += 1
                entry = entry_of_pair[previous_entry, entry]
            entries[shot, byte_index >> pair_bit] = entry
            previous_entry = entry
        unlucky += weights[shot] * unlucky_in_shot
        merged += weights[shot] * merged_in_shot
    return table_length, unlucky, merged
