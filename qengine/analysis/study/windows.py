"""The windows of a calibration run: how often each sequence of five records occurs, and how often it should.

Five cycles tell a leak, which lasts, from a flip and from a misreading. The lazy bit of the last cycle acts
on nothing in the window, and is left out. Record k of a window is digit k of its index, in base 4.

Windows are sorted into *classes* by their first cycle. Class 0 opens the shot. The others are numbered by the
half of the shot, and then by the position in the period of the gates.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from qengine.analysis.study.chain import Cycles
from qengine.engines.base import BaseEngine
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import Array
from qengine.records.packing import unpack
from qengine.records.records import Records, batches_of
from qengine.storage.batch import Integers

#: The cycles in a window.
LENGTH = 5
#: The shots of each lane are cut into so many blocks, in the order in which they ran.
BLOCKS = 32
#: The number of different windows.
WINDOWS = SYMBOLS**LENGTH // 2

# The digits of a window's index that hold its lazy bits.
_LAZY_BITS = sum(2 * SYMBOLS**cycle for cycle in range(LENGTH - 1))
# So many cycles are counted at a time, which bounds the memory.
_CYCLES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Windows:
    """The counted windows of one run."""

    #: The engine that ran.
    engine: BaseEngine
    #: The length of a shot.
    cycles: int
    #: The counts, of shape (lane, block, class, window).
    counts: Array
    #: The share of lazy cycles, of shape (lane, position in the period).
    laziness: Array

    @classmethod
    def of(cls, records: Records, lanes: Integers) -> Windows:
        """Return the windows of records that have at least `LENGTH` cycles.

        Args:
            records: The run.
            lanes: The lanes to count, in rising order, which all have shots. Shots on others are left out.
        """
        period = records.engine.circuit_period
        classes = classes_of(records.cycles, period)
        cells = (1 + 2 * period) * WINDOWS
        counts = np.zeros(len(lanes) * BLOCKS * cells)
        lazy_cycles = np.zeros((len(lanes), records.cycles))
        shots = (records.lanes[:, None] == lanes).sum(axis=0)
        shots_before = np.zeros(len(lanes), int)
        shots_at_once = max(_CYCLES_AT_ONCE // records.cycles, 1)
        for stored in batches_of(records):
            batch = stored.in_memory()
            for first in range(0, batch.shots, shots_at_once):
                piece = batch.part(first, min(first + shots_at_once, batch.shots))
                on_lane = piece.labels().lanes[:, None] == lanes
                wanted = on_lane.any(axis=1)
                symbols = unpack(piece.read()[wanted], records.cycles)
                on_lane = on_lane[wanted]
                blocks = (shots_before + on_lane.cumsum(axis=0) - 1) * BLOCKS // shots
                shots_before += on_lane.sum(axis=0)
                rows = on_lane.argmax(axis=1) * BLOCKS + blocks[on_lane]
                indices = rows[:, None] * cells + (classes * WINDOWS + _window_indices(symbols))
                counts += np.bincount(indices.ravel(), minlength=len(counts))
                lazy_cycles += on_lane.T.astype(np.float32) @ (symbols >> 1).astype(np.float32)

        by_class = counts.reshape(len(lanes), BLOCKS, -1, WINDOWS)
        at_position = np.arange(records.cycles)[:, None] % period == np.arange(period)
        laziness = lazy_cycles @ at_position / np.maximum(np.outer(shots, at_position.sum(axis=0)), 1)
        return cls(records.engine, records.cycles, by_class, laziness)

    def trials(self) -> Array:
        """Return for each window how often its lazy bits occurred, of shape (lane, class, window)."""
        patterns = np.arange(WINDOWS) & _LAZY_BITS
        trials: Array = self.counts.sum(axis=1) @ (patterns[:, None] == patterns)
        return trials

    def probabilities(self, chain: Cycles) -> Array:
        """Return the probability of each window's outcomes, given its lazy bits.

            P = (mean state at the first cycles of the class) · M_1 ⋯ M_5 · (1, 1, 1)

        Args:
            chain: The cycles, with the leading axes (..., lane).

        Returns:
            An array of shape (..., lane, class, window).
        """
        period = self.engine.circuit_period
        starts = self._mean_states(chain)
        by_class = np.empty((*starts.shape[:-1], WINDOWS))
        for position in range(period):
            last = chain.maps[..., (position + LENGTH - 1) % period, :2, :, :]
            rest = last.sum(axis=-1)  # (..., the records from some cycle on, the state before it)
            for cycle in reversed(range(LENGTH - 1)):
                maps = chain.maps[..., (position + cycle) % period, :, :, :]
                rows = maps.reshape(*maps.shape[:-3], SYMBOLS * 3, 3)
                rest = (rest @ rows.swapaxes(-1, -2)).reshape(*rest.shape[:-2], -1, 3)
            classes = [1 + position, 1 + period + position] + [0] * (position == 0)
            by_class[..., classes, :] = starts[..., classes, :] @ rest.swapaxes(-1, -2)
        return by_class

    def _mean_states(self, chain: Cycles) -> Array:
        """Return the mean state at the first cycle of the windows of each class, of shape (..., class, 3)."""
        period = self.engine.circuit_period
        lazy = self.laziness[:, :, None, None]
        attentive_cycle = chain.maps[..., :2, :, :].sum(axis=-3)
        lazy_cycle = chain.maps[..., 2:, :, :].sum(axis=-3)
        transfers = (1 - lazy) * attentive_cycle + lazy * lazy_cycle

        # The states at the start of each period come from repeated doubling, and the others from those.
        classes = classes_of(self.cycles, period)
        states = chain.start[..., None, :]
        stride = reduce(np.matmul, np.moveaxis(transfers, -3, 0))
        while period * states.shape[-2] < len(classes):
            states = np.concatenate([states, states @ stride], axis=-2)
            stride = stride @ stride

        members = classes == np.arange(1 + 2 * period)[:, None]  # (class, cycle)
        weights = members / np.maximum(members.sum(axis=1, keepdims=True), 1)
        mean_states = np.zeros((*chain.start.shape[:-1], len(weights), 3))
        for position in range(period):
            at_position = weights[:, position::period]
            mean_states += at_position @ states[..., : at_position.shape[1], :]
            states = states @ transfers[..., position, :, :]
        return mean_states


def classes_of(cycles: int, period: int) -> Integers:
    """Return the class of the window that starts at each cycle of a shot.

    >>> classes_of(cycles=12, period=2).tolist()
    [0, 2, 1, 2, 3, 4, 3, 4]
    """
    first_cycles = np.arange(cycles - LENGTH + 1)
    halves = 2 * first_cycles // len(first_cycles)
    return np.where(first_cycles == 0, 0, 1 + halves * period + first_cycles % period)


def _window_indices(symbols: np.ndarray) -> np.ndarray:
    """Return the index of the window that starts at each cycle, from records of shape (shots, cycles)."""
    count = symbols.shape[1] - LENGTH + 1
    indices = np.zeros((len(symbols), count), np.uint16)
    for cycle in range(LENGTH):
        indices |= symbols[:, cycle : cycle + count].astype(np.uint16) << (2 * cycle)
    return indices % WINDOWS
