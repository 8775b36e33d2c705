"""Alias tables, from which one random word picks the next four cycles of a hidden Markov chain.

A result is 256 × (the next hidden state) + (the next byte of the record). A table has a power of two of
slots, and the word's lowest bits choose slot i. The slot's entry is a 48-bit threshold above a 16-bit alias.
The result is i if the word's highest 48 bits are below the threshold, and the alias otherwise (Walker's
method).
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from qengine.kernels import kernel
from qengine.model.instrument import Array, Instrument
from qengine.storage.batch import Integers

#: The bits of an entry that hold its alias.
RESULT_BITS = 16

_BYTE_VALUES = 256
#: The weight of a slot that needs no alias.
_FULL_SLOT = 2**48
#: The significant bits of a probability that are used.
_KEPT_BITS = 40


def alias_tables(*patterns: Sequence[Instrument]) -> NDArray[np.uint64]:
    """Return a table for each hidden state of each pattern.

    Args:
        patterns: Each has the chain of each of the four cycles of a byte. All have the same number of states.

    Returns:
        The entries, of shape (patterns × states, slots). The tables of one pattern follow those of another.
        A state that only pads the chains of a pattern is never entered, and its table is left at 0.
    """
    totals = np.array([_transfer_matrix(chains) for chains in patterns])  # (pattern, state, target)
    pattern_count, states, _ = totals.shape
    # The starting state is the last, and takes no room in the tables if nothing leads back to it.
    targets = int(np.flatnonzero(totals.any(axis=(0, 1)))[-1]) + 1
    padded_targets = 1 << (targets - 1).bit_length()
    slots = padded_targets * _BYTE_VALUES

    tables = np.zeros((pattern_count, states, slots), np.uint64)
    for pattern, chains in enumerate(patterns):
        sources = np.flatnonzero(totals[pattern].any(axis=1))
        byte_maps = _byte_maps(chains, sources).transpose(1, 2, 0)  # (source, target, byte)
        probabilities = np.zeros((len(sources), padded_targets, _BYTE_VALUES))
        probabilities[:, :targets] = byte_maps[:, :targets]
        weights = _integer_weights(probabilities.reshape(len(sources), slots))
        for source, slot_weights in zip(sources, weights, strict=True):
            _pair_slots(slot_weights, tables[pattern, source])
    return tables.reshape(-1, slots)


def _transfer_matrix(chains: Sequence[Instrument]) -> Array:
    """Return the probability of each target from each state, over all the bytes that the chains can emit."""
    return reduce(np.matmul, [chain.transfer for chain in chains])


def _byte_maps(chains: Sequence[Instrument], sources: NDArray[np.intp]) -> Array:
    """Return the probability of each byte and target from some states, of shape (byte, source, target)."""
    states = len(chains[0].start)
    products = np.eye(states)[sources]
    for chain in chains:  # Each cycle's symbol becomes the highest digit of the byte.
        products = (products @ chain.maps).reshape(-1, states)
    return products.reshape(_BYTE_VALUES, len(sources), states)


def _integer_weights(probabilities: Array) -> Integers:
    """Return probabilities of shape (tables, slots) as integers whose mean is exactly a full slot.

    The last bits of a probability differ between processors. Where slots tie they would decide the pairing,
    and with it the records, so they are dropped and the rest is done in integers.
    """
    tables, slots = probabilities.shape
    total = slots * _FULL_SLOT
    possible = probabilities != 0  # most results are not, and rounding them would take most of the time
    fractions, exponents = np.frexp(probabilities[possible])
    rounded = np.ldexp(np.rint(np.ldexp(fractions, _KEPT_BITS)), exponents - _KEPT_BITS)
    weights = np.zeros(probabilities.shape, np.int64)
    weights[possible] = np.rint(rounded * total)
    weights[range(tables), weights.argmax(axis=1)] += total - weights.sum(axis=1)
    return weights


@kernel()
def _pair_slots(weights: Integers, table: NDArray[np.uint64]) -> None:
    """Fill a table as Vose does: each light slot is topped up from a heavy one, which may then be light."""
    light = np.empty_like(weights)
    heavy = np.empty_like(weights)
    light_count = 0
    heavy_count = 0
    for slot in range(len(table)):
        table[slot] = slot  # a slot that is never paired is full: both its results are itself
        if weights[slot] < _FULL_SLOT:
            light[light_count] = slot
            light_count += 1
        else:
            heavy[heavy_count] = slot
            heavy_count += 1
    while light_count:
        slot = light[light_count - 1]
        alias = heavy[heavy_count - 1]
        table[slot] = weights[slot] << RESULT_BITS | alias
        weights[alias] -= _FULL_SLOT - weights[slot]
        if weights[alias] < _FULL_SLOT:
            light[light_count - 1] = alias
            heavy_count -= 1
        else:
            light_count -= 1
