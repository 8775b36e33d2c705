"""A quantum channel, and its action on many density matrices at once.

Seeded records depend on the last bits of the result (see `hidden.py`), so both ways to compute it round
alike. Below, d = 2**qubits.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: Density matrices or operators, of shape (..., d, d).
States = NDArray[np.complex128]


class _SparseForm(NamedTuple):
    """Operators K whose row i has only the entry c_i, in column p_i.

        (K ρ K†)[i, j] = c_i · ρ[p_i, p_j] · conj(c_j)

    Each array has the axes (operator, i, j).
    """

    #: The index of ρ[p_i, p_j] in the flattened matrix.
    sources: NDArray[np.intp]
    #: c_i.
    left: States
    #: conj(c_j).
    right: States


@dataclass(frozen=True)
class Channel:
    """A gate, reset or noise process, ρ → Σ_k K_k ρ K_k†."""

    #: The Kraus operators K_k on all qubits, of shape (operators, d, d).
    kraus: States

    @cached_property
    def digest(self) -> bytes:
        """The hash of the operators, to the last bit."""
        return hashlib.sha256(self.kraus.tobytes()).digest()

    def apply(self, states: States) -> States:
        """Return the images of density matrices, both of shape (count, d, d)."""
        sparse = self._sparse_form
        if sparse is None:
            return self.apply_plainly(states)
        terms = states.reshape(-1, self.kraus[0].size).take(sparse.sources, axis=1)
        terms *= sparse.left
        terms *= sparse.right
        return _sum_over_operators(terms)

    def apply_plainly(self, states: States) -> States:
        """Return what `apply` does, by matrix products."""
        return _sum_over_operators(self.kraus @ states[:, None] @ self._adjoints)

    @cached_property
    def _adjoints(self) -> States:
        return self.kraus.conj().swapaxes(1, 2)

    @cached_property
    def _sparse_form(self) -> _SparseForm | None:
        """Most noise has at most one entry in each row of an operator, and so needs no matrix product.

        Each entry must also be real or imaginary. Then no product holds a sum, whose rounding would depend
        on the library that computes it.
        """
        real_entries = np.count_nonzero(self.kraus.real, axis=-1)
        imaginary_entries = np.count_nonzero(self.kraus.imag, axis=-1)
        if (real_entries + imaginary_entries).max() > 1:
            return None
        dimension = self.kraus.shape[-1]
        columns = (self.kraus != 0).argmax(axis=-1)  # (operators, d)
        entries = self.kraus.sum(axis=-1)
        sources = dimension * columns[:, :, None] + columns[:, None]
        left = np.repeat(entries[:, :, None], dimension, axis=2)
        right = np.repeat(entries[:, None].conj(), dimension, axis=1)
        return _SparseForm(sources, left, right)


def _sum_over_operators(terms: States) -> States:
    """Return the sum over the second axis of an array (count, operators, d, d)."""
    if terms.shape[1] == 1:
        return terms[:, 0]
    total: States = np.add.reduce(terms, axis=1)
    return total
