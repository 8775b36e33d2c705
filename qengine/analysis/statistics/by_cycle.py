"""The compiled pass that takes many shots through their cycles together, in vector registers.

A word holds 12 cycles of one shot as they are packed, two bits each. So one logical operation treats 12
cycles, and the loops over a tile of shots have no branches, which lets the compiler treat 8 shots at once.
The casts, `add` and `shift_right` keep Numba from widening those vectors to 64 bits.
"""

import numpy as np
from numpy import int32, uint32
from numpy.typing import NDArray

from qengine.kernels import add, count_ones, kernel, leading_zeros, shift_right, trailing_zeros
from qengine.storage.batch import Integers

Words = NDArray[np.uint32]

#: The rows of `events`.
JUMPED, LAZY, IN_MINUS, PASSED = range(4)

# With more cycles, the table of the patterns in a word would outgrow the fastest cache.
_CYCLES = 12
_LOW_BITS = 0x555555
_TILE = 1024


@kernel()
def count_by_cycle(
    words_at: Words,
    steps: Words,
    threshold: int,
    reference: Integers,
    powers: NDArray[np.float64],
    events: Integers,
    final: Integers,
    stays: Integers,
    streaks: Integers,
    of_shots: Words,
) -> None:
    """Fill the arrays from `powers` on, most of which `Tally` describes.

    `words_at[i]` is the word that starts at byte i of the records. `steps` has step + 1 for each
    4·(state before) + symbol. `streaks[length, outcome]` counts runs of one outcome, and misses some
    shorter than a word. `of_shots[0]` and `[1]` get the jumps and the lazy cycles of each shot.
    """
    shots, cycles = of_shots.shape[1], len(reference) - 1
    ended, patterns = np.zeros((cycles + 1, 2), np.int64), np.zeros(2 << _CYCLES, np.int64)
    for top in range(0, shots, _TILE):
        size, width = min(_TILE, shots - top), (cycles + 3) // 4
        words, outcomes, lazy, minus, jumps, moves, slots, inner = np.zeros((8, size), uint32)
        state, stay_began, outcome, streak_began = np.zeros((4, size), uint32)
        streak_began += uint32(1)  # the first stay begins before the first cycle, the first streak in it
        offset, waiting, left = np.zeros(size, int32), np.ones(size, int32), size
        for done in range(0, cycles, _CYCLES):
            length = min(_CYCLES, cycles - done)
            valid = uint32(_LOW_BITS >> 2 * (_CYCLES - length))
            for i in range(size):
                words[i] = words_at[np.uint64((top + i) * width + done // 4)]
            _decode(words, valid, state, steps, outcomes, lazy, minus, jumps, moves)
            for kind, bits in enumerate((jumps, lazy, minus)):
                _count_in_each_cycle(bits, events[kind, done + 1 : done + 1 + length])
            _count_in_each_shot(jumps, of_shots[0, top:])
            _count_in_each_shot(lazy, of_shots[1, top:])

            _follow_runs(minus, valid, done, state, stay_began, slots, inner)
            _count(slots, ended.reshape(-1))
            _count(inner, patterns)
            _follow_runs(outcomes, valid, done, outcome, streak_began, slots, inner)
            _count(slots, streaks.reshape(-1))

            for t in range(done + 1, done + 1 + length):
                shift, drift = uint32(2 * (t - done - 1)), int32(reference[t] - reference[t - 1] + 1)
                _step(moves, minus, shift, drift, offset, powers[:, t])
                if left:
                    arrived = _arrivals(offset, int32(threshold - reference[t]), waiting)
                    events[PASSED, t], left = events[PASSED, t] + arrived, left - arrived
        for i in range(size):
            final[offset[i] + reference[cycles] + cycles] += 1
            stays[1, state[i], cycles - stay_began[i]] += 1
            streaks[cycles + 1 - streak_began[i], outcome[i]] += 1
    _add_inner_stays(patterns, ended)
    for length in range(1, cycles + 1):
        stays[0, 0, length], stays[0, 1, length] = ended[length, 0], ended[length, 1]


@kernel()
def _decode(
    words: Words,
    valid: np.uint32,
    state: Words,
    steps: Words,
    outcomes: Words,
    lazy: Words,
    minus: Words,
    jumps: Words,
    moves: Words,
) -> None:
    """Each result has a cycle's flag in the lower of its two bits, but `moves` has step + 1 in both."""
    for i in range(len(words)):
        outcomes[i], lazy[i] = words[i] & valid, words[i] >> 1 & valid
    for i in range(len(words)):
        minus[i] = outcomes[i] & lazy[i]
        jumps[i] = (outcomes[i] ^ (minus[i] << 2 | state[i])) & valid
    # A look-up in `steps` for 12 cycles at once: each flag chooses between two halves of the table.
    table = steps * uint32(_LOW_BITS)
    a, b, c, d, e, f, g, h = table[0], table[1], table[2], table[3], table[4], table[5], table[6], table[7]
    for i in range(len(words)):
        odd, skip, before = uint32(3 * outcomes[i]), uint32(3 * lazy[i]), uint32(3 * (outcomes[i] ^ jumps[i]))
        from_plus = _mix(skip, _mix(odd, a, b), _mix(odd, c, d))
        moves[i] = _mix(before, from_plus, _mix(skip, _mix(odd, e, f), _mix(odd, g, h)))


@kernel()
def _mix(mask: np.uint32, where_clear: np.uint32, where_set: np.uint32) -> np.uint32:
    return uint32(where_clear ^ (where_clear ^ where_set) & mask)


@kernel()
def _count_in_each_cycle(bits: Words, counts: Integers) -> None:
    """Cycles k and k + 8 lie 16 bits apart, so one sum counts both."""
    for k in range(min(len(counts), 8)):
        both = uint32(0)
        for i in range(len(bits)):
            both = add(both, uint32(shift_right(bits[i], uint32(2 * k)) & 0x10001))
        counts[k] += both & 0xFFFF
        if k + 8 < len(counts):
            counts[k + 8] += both >> 16


@kernel()
def _count_in_each_shot(bits: Words, counts: Words) -> None:
    for i in range(len(bits)):
        counts[i] += count_ones(bits[i])


@kernel()
def _follow_runs(
    bits: Words, valid: np.uint32, done: int, flag: Words, began: Words, closed: Words, inner: Words
) -> None:
    """Carry each shot's run of equal flags, and the cycle in which it `began`, through a word.

    `closed` gets 2·length + flag of the run that the word's first change ends, or 0. `inner` gets the
    pattern of changes, which tells the runs that begin and end inside the word.
    """
    last = uint32(31 - leading_zeros(valid))
    for i in range(len(bits)):
        before, since = flag[i], began[i]
        changes = uint32((bits[i] ^ (bits[i] << 2 | before)) & valid)
        first = uint32(done + 1 + (trailing_zeros(changes) >> 1))
        closed[i] = uint32(2 * (first - since) + before) if changes else uint32(0)
        began[i] = uint32(done + 16 - (leading_zeros(changes) >> 1)) if changes else since
        inner[i] = (changes | changes >> _CYCLES - 1) & (1 << _CYCLES) - 1 | before << _CYCLES
        flag[i] = shift_right(bits[i], last)


@kernel()
def _count(slots: Words, histogram: Integers) -> None:
    for i in range(len(slots)):
        histogram[slots[i]] += 1


@kernel()
def _add_inner_stays(patterns: Integers, ended: Integers) -> None:
    """Each pattern is walked once, however often it came: a walk is full of branches that no one foresees."""
    for pattern in range(len(patterns)):
        changes, state = pattern & 0x555 | (pattern & 0xAAA) << _CYCLES - 1, pattern >> _CYCLES
        while patterns[pattern] and changes & changes - 1:
            later, state = changes & changes - 1, state ^ 1
            ended[trailing_zeros(later) - trailing_zeros(changes) >> 1, state] += patterns[pattern]
            changes = later


@kernel(reorder_sums=True)
def _step(
    moves: Words,
    minus: Words,
    shift: np.uint32,
    drift: np.int32,
    offset: NDArray[np.int32],
    powers: NDArray[np.float64],
) -> None:
    """One cycle of the work's `offset` from the reference. The sums are whole, so their order is free."""
    first = in_minus = int32(0)
    for i in range(len(offset)):
        offset[i] = now = int32(offset[i] + int32(shift_right(moves[i], shift) & 3) - drift)
        first, in_minus = add(first, now), add(in_minus, int32(now * int32(shift_right(minus[i], shift) & 1)))
    # Two halves side by side, so that an addition need not wait for the one before it.
    half = len(offset) // 2
    upper, odd = offset[half:], np.float64(offset[-1] * (len(offset) % 2))
    second, third, fourth = odd**2, odd**3, odd**4
    second_too = third_too = fourth_too = 0.0
    for i in range(half):
        x, y = np.float64(offset[i]), np.float64(upper[i])
        xx, yy = x * x, y * y
        second, third, fourth = second + xx, third + xx * x, fourth + xx * xx
        second_too, third_too, fourth_too = second_too + yy, third_too + yy * y, fourth_too + yy * yy
    powers[0] += first
    powers[1] += second + second_too
    powers[2] += third + third_too
    powers[3] += fourth + fourth_too
    powers[4] += in_minus


@kernel()
def _arrivals(offset: NDArray[np.int32], target: np.int32, waiting: NDArray[np.int32]) -> int:
    count = int32(0)
    for i in range(len(offset)):
        arrived = int32(waiting[i] & int32(offset[i] == target))
        waiting[i] ^= arrived
        count = add(count, arrived)
    return int(count)
