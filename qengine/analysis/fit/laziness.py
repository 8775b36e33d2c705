"""How the chance of a lazy cycle depends on the cycle before it.

An ancilla that is reset by what was read starts in 1 after a wrong reading, as in every lane. The feedback
sees only the recorded bits, so this changes nothing about what they say of the working qubits. But it
changes how long a lazy spell lasts, and so the work.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, xlogy

from qengine.analysis.fit.likelihood import Shots
from qengine.model.instrument import Array
from qengine.records.packing import unpack

_PIECE = 2**20
# Where nothing else suggests a memory, the records have to show it with this p-value.
_PLAIN = 1e-3


@dataclass(frozen=True)
class Memory:
    #: [after an attentive cycle, after a lazy one, in the first; attentive or lazy].
    counts: Array

    @classmethod
    def of(cls, runs: Sequence[Shots], *, expected: bool) -> Memory | None:
        """None if there is no memory to allow for."""
        counts = np.zeros((3, 2))
        for shots in runs:
            step = max(_PIECE // shots.cycles, 1)
            for first in range(0, len(shots.rows), step):
                lazy = unpack(shots.rows[first : first + step], shots.cycles) >> 1
                counts[:2] += np.bincount((2 * lazy[:, :-1] + lazy[:, 1:]).ravel(), minlength=4).reshape(2, 2)
                counts[2] += np.bincount(lazy[:, 0], minlength=2)
        memory = cls(counts)
        return memory if expected or chdtrc(2, max(2 * memory.gain, 0.0)) < _PLAIN else None

    @property
    def chances(self) -> Array:
        """Of a lazy cycle, in each of the three cases."""
        cases = self.counts.sum(axis=1)
        return np.where(cases > 0, self.counts[:, 1] / np.maximum(cases, 1), self._mean)

    @property
    def offsets(self) -> Array:
        """The same, less their mean. Their errors are a few per cent of the variance of the work."""
        return self.chances - self._mean

    @property
    def gain(self) -> float:
        """In log-likelihood, over a laziness without memory."""
        own = xlogy(self.counts, np.column_stack([1 - self.chances, self.chances])).sum()
        return float(own - xlogy(self.counts.sum(axis=0), [1 - self._mean, self._mean]).sum())

    @property
    def _mean(self) -> float:
        return float(self.counts[:, 1].sum() / self.counts.sum())
