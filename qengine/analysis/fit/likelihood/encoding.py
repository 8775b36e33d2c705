"""Shots written as indices into the table of precomputed products, for the pass that gives the gradient.

If the two lucky symbols are merged, as in `distinct.py`, three symbols are left. Few enough sequences of
eight cycles then occur for each to have its own entry, which halves the number of steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.fit.distinct import DistinctShots, LuckyCycles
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
from qengine.kernels import kernel
from qengine.model.instrument import Array
from qengine.records.packing import CYCLES_PER_BYTE, Packed, row_bytes
from qengine.storage.batch import Integers

# Sequences of three symbols in two whole bytes, or in one byte and the last byte of a shot.
_MOST_BYTE_PAIRS = 3**8 + 3**7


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
        if not family.lucky_cycles_alike:
            return cls._encode(shots.distinct, shots.cycles, bytes_per_entry=1)
        if family.record_size <= LARGEST_UNROLLED_SIZE:
            paired = cls._encode(shots.merged, shots.cycles, bytes_per_entry=2)
            cost_of_products = 2 * family.record_size * (len(paired.factors) - BYTE_ENTRIES)
            steps_saved = paired.entries.size
            if cost_of_products < steps_saved:
                return paired
        return cls._encode(shots.merged, shots.cycles, bytes_per_entry=1)

    @classmethod
    def _encode(cls, shots: DistinctShots, cycles: int, bytes_per_entry: int) -> EncodedShots:
        steps = (row_bytes(cycles) + bytes_per_entry - 1) // bytes_per_entry
        entries = np.empty((len(shots.rows), steps), np.uint16)
        room_for_pairs = min(entries.size, _MOST_BYTE_PAIRS) if bytes_per_entry == 2 else 0
        factors = np.resize(BYTE_FACTORS, (BYTE_ENTRIES + room_for_pairs, 2))
        table_length = _fill_entries(shots.rows, cycles, bytes_per_entry, entries, factors)
        return cls(entries, shots.weights, factors[:table_length], shots.lucky)


def decode_entry(entry: int, factors: Integers) -> list[int]:
    """Return the symbols that an entry stands for. This inverts the kernel below, in plain Python.

    The kernel turns each shot into entries whose symbols, one after another, are those of the shot.
    """
    if entry < SINGLE_ENTRIES:
        return [int(entry) % SYMBOLS]
    first, second = factors[entry]
    return decode_entry(first, factors) + decode_entry(second, factors)


@kernel()
def _fill_entries(
    packed: Packed, cycles: int, bytes_per_entry: int, entries: NDArray[np.uint16], factors: Integers
) -> int:
    """Fill `entries`, append to `factors` each pair of bytes that occurs, and return the table's length."""
    entry_of_pair = np.zeros((BYTE_ENTRIES, BYTE_ENTRIES), np.uint16)
    table_length = BYTE_ENTRIES
    pair_bit = bytes_per_entry - 1  # 1 if bytes are paired, and otherwise 0
    for shot in range(len(entries)):
        previous_entry = 0
        for byte_index in range((cycles + CYCLES_PER_BYTE - 1) // CYCLES_PER_BYTE):
            offset, mask = byte_layout(byte_index, cycles)
            entry = offset + (packed[shot, byte_index] & mask)
            if byte_index & pair_bit:  # the second byte of a pair
                if not entry_of_pair[previous_entry, entry]:
                    entry_of_pair[previous_entry, entry] = table_length
                    factors[table_length, 0] = previous_entry
                    factors[table_length, 1] = entry
                    table_length += 1
                entry = entry_of_pair[previous_entry, entry]
            entries[shot, byte_index >> pair_bit] = entry
            previous_entry = entry
    return table_length
