"""A process that emits one record symbol in each cycle, as linear maps on a row vector."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qengine.engines.cycle import SYMBOLS

Array = NDArray[np.float64]

#: Stands in a context for the symbols before the first cycle.
START = SYMBOLS

# This many cycles outlast any relaxation that matters, and are too few for round-off to look like one.
_CYCLES_TO_STEADY_STATE = 2**36
# A context is a symbol with the two before it.
_CONTEXT_LENGTH = 3


def orbit(start: Array, transfer: Array, steps: int) -> Array:
    """Return `start @ transfer**t` for t = 0, …, `steps`, by repeated doubling.

    Args:
        start: A row vector, of shape (size,).
        transfer: The matrix of one step, of shape (size, size).
        steps: The last t.

    Returns:
        An array of shape (steps + 1, size).
    """
    states = start[None]
    while len(states) <= steps:
        states = np.concatenate([states, states @ transfer])
        transfer = transfer @ transfer
    return states[: steps + 1]


@dataclass(frozen=True)
class Instrument:
    """A quantum instrument in real coordinates. The record (a, b, …, z) has the probability

        start @ maps[a] @ maps[b] @ … @ maps[z] @ trace.

    A hidden Markov chain is the special case in which no entry is negative and `trace` is all ones.
    """

    #: The state before the first cycle, of shape (size,).
    start: Array
    #: The transfer matrix of each symbol, of shape (symbols, size, size).
    maps: Array
    #: The vector whose product with a state is that state's probability, of shape (size,).
    trace: Array
    #: The number of cycles after which the process repeats, if it was made by `in_turn`.
    period: int = 1

    @classmethod
    def in_turn(cls, cycles: Sequence[Instrument]) -> Instrument:
        """Return the periodic process in which these instruments take one cycle each, again and again.

        The position in the period becomes part of the state: state i at position k has the index k·size + i.

        Args:
            cycles: Instruments of one size. The first gives the start and the trace.
        """
        first = cycles[0]
        period = len(cycles)
        if period == 1:
            return first
        size = len(first.start)
        maps = np.zeros((len(first.maps), period, size, period, size))
        for position, cycle in enumerate(cycles):
            maps[:, position, :, (position + 1) % period] = cycle.maps
        start = np.pad(first.start, (0, (period - 1) * size))
        trace = np.tile(first.trace, period)
        return cls(start, maps.reshape(-1, period * size, period * size), trace, period)

    @property
    def transfer(self) -> Array:
        """The matrix T = Σ_s maps[s] of a cycle whose record is ignored, of shape (size, size)."""
        return self.maps.sum(axis=0)

    def states(self, cycles: int) -> Array:
        """Return the mean state after 0, 1, …, `cycles` cycles, of shape (cycles + 1, size)."""
        states = orbit(self.start, self.transfer, cycles)
        normalised: Array = states / (states @ self.trace)[:, None]
        return normalised

    def steady_state(self) -> Array:
        """Return the state averaged over a long run, of shape (size,).

            steady = lim start @ ((1 + T)/2)**n

        The average with the identity damps oscillations, so the limit also exists for a periodic process.
        If the process has several steady states, this is the one that `start` leads to.
        """
        damped = (np.eye(len(self.start)) + self.transfer) / 2
        state = self.start @ np.linalg.matrix_power(damped, _CYCLES_TO_STEADY_STATE)
        steady: Array = state / (state @ self.trace)
        return steady

    def contexts_after(self, states: Array) -> Array:
        """Return the joint probabilities of the next three symbols.

        Args:
            states: The states before the first of them, of shape (..., size).

        Returns:
            An array with the axes (..., older, previous, current).
        """
        last_symbol = (self.maps @ self.trace).T  # (state, current)
        last_two = self.maps @ last_symbol  # (previous, state, current)
        all_three = self.maps[:, None] @ last_two  # (older, previous, state, current)
        probabilities = np.tensordot(states, np.moveaxis(all_three, 2, 0), 1)
        return np.maximum(probabilities, 0.0)

    def contexts(self, cycles: int) -> Array:
        """Return the joint probability of each cycle's symbol and the two before it.

        Returns:
            An array with the axes (cycle, older, previous, current), of shape (cycles, 5, 5, 4). The
            symbols before the first cycle have the index `START`.
        """
        length = max(cycles, _CONTEXT_LENGTH)
        triples = self.contexts_after(self.states(length - _CONTEXT_LENGTH))
        contexts = np.zeros((length, SYMBOLS + 1, SYMBOLS + 1, SYMBOLS))
        contexts[0, START, START] = triples[0].sum(axis=(1, 2))
        contexts[1, START, :START] = triples[0].sum(axis=2)
        contexts[2:, :START, :START] = triples
        return contexts[:cycles]

    def record_probabilities(self, cycles: int) -> Array:
        """Return the probability of every whole record, of shape (4**cycles,).

        The base-4 digit t of an index, counted from the lowest, is the symbol of cycle t + 1.
        """
        states = self.start[None]
        for _ in range(cycles):
            states = (states @ self.maps).reshape(-1, len(self.start))
        return np.maximum(states @ self.trace, 0.0)
