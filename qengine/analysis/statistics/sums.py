"""Counts under keys, such as lanes and jobs, of which each batch meets only some."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qengine.storage.batch import Integers


@dataclass(frozen=True)
class Sums:
    """Row i of `values` belongs to row i of `keys`. The keys are sorted, and no two are equal.

    >>> sums = Sums.of([[2, 0], [1, 5], [2, 0]], [10, 20, 30])
    >>> sums.keys.tolist(), sums.values.tolist()
    ([[1, 5], [2, 0]], [20, 40])
    """

    keys: Integers
    values: np.ndarray

    @classmethod
    def of(cls, keys: ArrayLike, values: ArrayLike) -> Sums:
        """The values of equal keys are added up."""
        rows, entries = np.asarray(keys, np.int64), np.asarray(values)
        if len(rows) < 2:
            return cls(rows, entries)
        order = np.lexsort(rows.T[::-1])
        rows, entries = rows[order], entries[order]
        firsts = starts_of(rows)
        if len(firsts) == len(rows):
            return cls(rows, entries)
        return cls(rows[firsts], np.add.reduceat(entries, firsts, dtype=entries.dtype))

    @classmethod
    def total(cls, parts: Sequence[Sums]) -> Sums:
        filled = [part for part in parts if part] or parts[:1]
        if len(filled) == 1:
            return filled[0]
        return cls.of(np.concatenate([p.keys for p in filled]), np.concatenate([p.values for p in filled]))

    def by(self, *columns: int) -> Sums:
        """Summed over the other columns of the keys."""
        return Sums.of(self.keys[:, columns], self.values)

    def __getitem__(self, mask: ArrayLike) -> Sums:
        return Sums(self.keys[np.asarray(mask)], self.values[np.asarray(mask)])

    def __len__(self) -> int:
        return len(self.keys)


NO_SUMS = Sums(np.zeros((0, 4), np.int64), np.zeros((0, 5), np.int64))


def starts_of(rows: Integers) -> Integers:
    """The places of the rows that differ from the one before."""
    return np.flatnonzero(np.concatenate([[len(rows) > 0], (rows[1:] != rows[:-1]).any(axis=1)]))
