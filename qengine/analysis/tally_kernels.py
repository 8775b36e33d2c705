"""The two compiled passes over packed records that fill a `Tally`."""

from typing import Any

import numpy as np
from numba import boolean
from numba.extending import intrinsic
from numpy.typing import NDArray

from qengine.engines.symbols import UNCORRECTED
from qengine.kernels import kernel
from qengine.model.instrument import START
from qengine.records.packing import Packed

Counts = NDArray[np.int64]

# Shots that are taken together, in vector registers. Three counts of them fit in 10 bits each.
_TILE = 1000
_EVEN_BITS = np.uint64(0x5555555555555555)


@kernel(reorder_sums=True)
def count_by_cycle(
    packed: Packed,
    steps: int,
    threshold: int,
    reference: Counts,
    powers: NDArray[np.float64],
    events: Counts,
    final: Counts,
) -> None:
    """`steps` holds step + 1 in two bits for each 4·(state before) + symbol."""
    shots, cycles = len(packed), len(reference) - 1
    byte, work = np.empty(_TILE, np.int32), np.empty(_TILE, np.int32)
    minus, waiting = np.empty(_TILE, np.int32), np.empty(_TILE, np.int32)
    for top in range(0, shots, _TILE):
        lanes = min(_TILE, shots - top)
        work[:], minus[:], waiting[:] = 0, 0, 1
        for t in range(1, cycles + 1):
            if t % 4 == 1:
                for lane in range(lanes):
                    byte[lane] = packed[np.uint64(top + lane), np.uint64(t // 4)]
            counted, passed = _step(byte, work, minus, waiting, lanes, np.uint32(steps), np.int32(threshold))
            for kind in range(3):
                events[kind, t] += counted >> 10 * kind & 1023
            events[3, t] += passed
            centre = np.int32(reference[t])
            first = second = third = fourth = in_minus = 0.0
            for lane in range(lanes):
                offset = np.float64(np.int32(work[lane] - centre))
                square = offset * offset
                first += offset
                second += square
                third += square * offset
                fourth += square * square
                in_minus += offset * np.float64(minus[lane])
            for row, total in enumerate((first, second, third, fourth, in_minus)):
                powers[row, t] += total
        for lane in range(lanes):
            final[work[lane] + cycles] += 1


@kernel()
def _step(
    byte: NDArray[np.int32],
    work: NDArray[np.int32],
    minus: NDArray[np.int32],
    waiting: NDArray[np.int32],
    lanes: int,
    steps: np.uint32,
    threshold: np.int32,
) -> tuple[np.int32, np.int32]:
    """One cycle of each lane. The casts keep Numba from widening the vectors to 64 bits."""
    counted, passed = np.int32(0), np.int32(0)
    for lane in range(lanes):
        symbol, before = np.int32(byte[lane] & 3), minus[lane]
        byte[lane] >>= 2
        after = np.int32(symbol == UNCORRECTED)
        total = np.int32(work[lane] + np.int32(steps >> np.uint32(8 * before + 2 * symbol) & 3) - 1)
        arrived = np.int32(waiting[lane] & np.int32(total == threshold))
        work[lane], minus[lane] = total, after
        waiting[lane] ^= arrived
        counted = np.int32(counted + np.int32(((symbol & 1) ^ before) | (symbol & 2) << 9 | after << 20))
        passed = np.int32(passed + arrived)
    return counted, passed


@intrinsic
def _trailing_zeros(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(boolean, False))

    return word(word), generate


@kernel()
def count_by_shot(
    packed: Packed, cycles: int, first_shot: int, contexts: Counts, windows: NDArray[np.uint32], stays: Counts
) -> None:
    """`windows` counts four symbols in a row, each two contexts. A row's two ends go to `contexts`."""
    whole, width = cycles // 4, packed.shape[1]
    group = first_shot % len(contexts)
    for shot in range(len(packed)):
        row, window = packed[shot], windows[group]
        older = previous = np.int64(START)
        for t in range(min(4, cycles)):
            current = np.int64(row[0] >> 2 * t & 3)
            contexts[group, older, previous, current] += 1
            older, previous = previous, current
        recent = np.uint64(row[0])
        for column in range(1, whole):
            recent = recent >> np.uint64(4) | np.uint64(row[column]) << np.uint64(4)
            window[recent & np.uint64(255)] += 1
            recent >>= np.uint64(4)
            window[recent] += 1
        if whole:
            recent |= np.uint64(row[width - 1]) << np.uint64(8)
            for t in range(cycles - 4 * whole):
                three = np.int64(recent) >> 4 + 2 * t
                contexts[group, three & 3, three >> 2 & 3, three >> 4 & 3] += 1
        group = group + 1 if group + 1 < len(contexts) else 0

        # A stay ends where the state, which is the AND of a cycle's two bits, differs from the last.
        state, began = np.uint64(0), np.uint64(0)
        for start in range(0, width, 8):
            word = np.uint64(0)
            for place in range(min(8, width - start)):
                word |= np.uint64(row[np.uint64(start + place)]) << np.uint64(8 * place)
            states = word & word >> np.uint64(1) & _EVEN_BITS
            changes = states ^ (states << np.uint64(2) | state)
            if cycles - 4 * start < 32:
                changes &= (np.uint64(1) << np.uint64(2 * (cycles - 4 * start))) - np.uint64(1)
            while changes:
                now = np.uint64(4 * start + 1) + (_trailing_zeros(changes) >> np.uint64(1))
                stays[0, state, now - began] += 1
                state, began = state ^ np.uint64(1), now
                changes &= changes - np.uint64(1)
        stays[1, state, np.uint64(cycles) - began] += 1
