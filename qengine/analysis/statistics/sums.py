"""Counts under keys, such as lanes and jobs, of which each batch has only some."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qengine.storage.batch import Integers


@dataclass(frozen=True)
class Sums:
    """A sparse table, in which row i of `values` belongs to row i of `keys`.

    >>> sums = Sums.of([[2, 0], [1, 5], [2, 0]], [10, 20, 30])
    >>> sums.keys.tolist(), sums.values.tolist()
    ([[1, 5], [2, 0]], [20, 40])
    """

    #: The keys, of shape (rows, columns). They are sorted, and no two are equal.
    keys: Integers
    #: The sums, of shape (rows, ...).
    values: np.ndarray

    @classmethod
    def of(cls, keys: ArrayLike, values: ArrayLike) -> Sums:
        """Return the table of rows in any order, with the values of equal keys added up.

        Args:
            keys: Whole numbers, of shape (rows, columns).
            values: The value of each row, of shape (rows, ...).
        """
        key_rows = np.asarray(keys, np.int64)
        value_rows = np.asarray(values)
        if len(key_rows) < 2:
            return cls(key_rows, value_rows)
        order = np.lexsort(key_rows.T[::-1])
        key_rows = key_rows[order]
        value_rows = value_rows[order]
        starts = starts_of(key_rows)
        if len(starts) == len(key_rows):
            return cls(key_rows, value_rows)
        return cls(key_rows[starts], np.add.reduceat(value_rows, starts, dtype=value_rows.dtype))

    @classmethod
    def total(cls, parts: Sequence[Sums]) -> Sums:
        """Return the sum of one or more tables."""
        filled = [part for part in parts if part] or parts[:1]
        if len(filled) == 1:
            return filled[0]
        keys = np.concatenate([part.keys for part in filled])
        values = np.concatenate([part.values for part in filled])
        return cls.of(keys, values)

    def by(self, *columns: int) -> Sums:
        """Return the table with only these columns of the keys, summed over the others."""
        return Sums.of(self.keys[:, columns], self.values)

    def __getitem__(self, mask: ArrayLike) -> Sums:
        rows = np.asarray(mask)
        return Sums(self.keys[rows], self.values[rows])

    def __len__(self) -> int:
        return len(self.keys)


#: The empty table. It has the columns of a timeline, so that those can be indexed.
NO_SUMS = Sums(np.zeros((0, 4), np.int64), np.zeros((0, 5), np.int64))


def starts_of(rows: Integers) -> Integers:
    """Return the index of the first row, and of each row that differs from the one before it."""
    differs = (rows[1:] != rows[:-1]).any(axis=1)
    return np.flatnonzero(np.concatenate([[len(rows) > 0], differs]))
