"""The two compiled passes over packed records that fill a `Tally`."""

from collections.abc import Callable

import numpy as np
from numba import boolean, extending, types
from numpy.typing import NDArray

from qengine.engines.symbols import UNCORRECTED
from qengine.kernels import kernel
from qengine.model.instrument import START
from qengine.records.packing import Packed

# Its own annotations count the typing context as an argument.
intrinsic: Callable[..., Callable] = extending.intrinsic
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
    """`steps` holds step + 1 in two bits for each 4·(state before) + symbol.

    The casts keep Numba from widening the vectors to 64 bits.
    """
    shots, cycles = len(packed), len(reference) - 1
    byte, offset = np.empty(_TILE, np.int32), np.empty(_TILE, np.int32)
    minus, waiting = np.empty(_TILE, np.int32), np.empty(_TILE, np.int32)
    for top in range(0, shots, _TILE):
        lanes = min(_TILE, shots - top)
        offset[:], minus[:], waiting[:] = 0, 0, 1
        for t in range(1, cycles + 1):
            if t % 4 == 1:
                for lane in range(lanes):
                    byte[lane] = packed[np.uint64(top + lane), np.uint64(t // 4)]
            recentre = np.int32(reference[t] - reference[t - 1] + 1)
            target = np.int32(threshold - reference[t])
            counted = passed = first = in_minus = np.int32(0)
            for lane in range(lanes):
                symbol, before = np.int32(byte[lane] & 3), minus[lane]
                after = np.int32(symbol == UNCORRECTED)
                step = _shift_right(np.int32(steps), np.int32(8 * before + 2 * symbol)) & 3
                now = np.int32(offset[lane] + step - recentre)
                arrived = np.int32(waiting[lane] & np.int32(now == target))
                byte[lane] >>= 2
                offset[lane], minus[lane] = now, after
                waiting[lane] ^= arrived
                counted = _add(counted, np.int32(((symbol & 1) ^ before) | (symbol & 2) << 9 | after << 20))
                passed, first = _add(passed, arrived), _add(first, now)
                in_minus = _add(in_minus, np.int32(now & -after))
            second = third = fourth = 0.0
            for lane in range(lanes):
                value = np.float64(offset[lane])
                square = value * value
                second += square
                third += square * value
                fourth += square * square
            for row, total in enumerate((np.float64(first), second, third, fourth, np.float64(in_minus))):
                powers[row, t] += total
            for kind in range(3):
                events[kind, t] += counted >> 10 * kind & 1023
            events[3, t] += passed
        for lane in range(lanes):
            final[offset[lane] + reference[cycles] + cycles] += 1


@kernel()
def count_by_shot(
    words: NDArray[np.uint64],
    cycles: int,
    first_shot: int,
    contexts: Counts,
    windows: NDArray[np.uint32],
    stays: Counts,
) -> None:
    """`words` are the rows, padded to whole words.

    `windows` counts four symbols in a row, which are two contexts. A row's two ends go to `contexts`.
    """
    packed = words.view(np.uint8)
    whole, group = cycles // 4, np.uint64(first_shot % len(contexts))
    last_word = ~np.uint64(0) >> np.uint64(2 * (-cycles % 32))
    for shot in range(len(words)):
        older = previous = np.uint64(START)
        for t in range(min(4, cycles)):
            current = np.uint64(packed[shot, 0] >> 2 * t & 3)
            contexts[group, older, previous, current] += 1
            older, previous = previous, current
        recent = np.uint64(packed[shot, 0])
        for column in range(1, whole):
            byte = np.uint64(packed[shot, np.uint64(column)])
            windows[group, np.uint8(recent >> np.uint64(4) | byte << np.uint64(4))] += 1
            windows[group, byte] += 1
            recent = byte
        for t in range(cycles % 4 if whole else 0):
            three = (np.int64(recent) | np.int64(packed[shot, whole]) << 8) >> 4 + 2 * t
            contexts[group, three & 3, three >> 2 & 3, three >> 4 & 3] += 1
        group = np.uint64(group + np.uint64(1) if group < len(contexts) - 1 else np.uint64(0))

        # A stay ends where the state, which is the AND of a cycle's two bits, differs from the last.
        state, began = np.uint64(0), np.uint64(0)
        for place in range(words.shape[1]):
            word = words[shot, place]
            states = word & word >> np.uint64(1) & _EVEN_BITS
            changes = states ^ (states << np.uint64(2) | state)
            if place == words.shape[1] - 1:
                changes &= last_word
            while changes:
                now = np.uint64(32 * place + 1) + (_trailing_zeros(changes) >> np.uint64(1))
                stays[0, state, now - began] += 1
                state, began = state ^ np.uint64(1), now
                changes &= changes - np.uint64(1)
        stays[1, state, np.uint64(cycles) - began] += 1


# Machine instructions that Numba does not offer, or offers only on 64 bits.


@intrinsic
def _trailing_zeros(_: object, word: types.Integer) -> tuple[object, Callable]:
    return word(word), lambda context, builder, _, x: builder.cttz(x[0], context.get_constant(boolean, False))


@intrinsic
def _shift_right(_: object, value: types.Integer, bits: types.Integer) -> tuple[object, Callable]:
    return value(value, bits), lambda context, builder, signature, arguments: builder.lshr(*arguments)


@intrinsic
def _add(_: object, left: types.Integer, right: types.Integer) -> tuple[object, Callable]:
    return left(left, right), lambda context, builder, signature, arguments: builder.add(*arguments)
