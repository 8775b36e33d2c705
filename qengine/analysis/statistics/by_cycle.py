"""The compiled pass that counts what happens in each cycle. `plain.count_by_cycle` is its plain equivalent.

A 32-bit *word* holds 12 cycles of one shot as they are packed, with two bits for each. So one logical
operation treats 12 cycles. The loops run over a *tile* of 1,024 shots and have no branches, which lets the
compiler treat 8 shots at once in vector registers. The casts, `add` and `shift_right` keep Numba from
widening those vectors to 64 bits.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, uint32
from numpy.typing import NDArray

from qengine.kernels import add, count_ones, kernel, leading_zeros, shift_right, trailing_zeros
from qengine.records.packing import Packed
from qengine.storage.batch import Integers

Words = NDArray[np.uint32]

#: The rows of `events`.
JUMPED, LAZY, IN_MINUS, PASSED = range(4)
#: The row of `powers` that has Σ d over the shots in "−". Rows 0 to 3 have Σ d, Σ d², Σ d³ and Σ d⁴.
SUM_IN_MINUS = 4
#: The first axis of `stays`.
ENDED, UNFINISHED = range(2)

# With more cycles in a word, the table of its patterns would outgrow the fastest cache.
_WORD_CYCLES = 12
# The lower of the two bits of each cycle in a word.
_LOW_BITS = 0x555555
# The same bit of every second cycle, whose outcomes twirling swaps.
_SWAPPED_BITS = 0x444444
_TILE_SHOTS = 1024
# Rows that lie a multiple of 4 kB apart would compete for the same lines of the cache.
_ROW_PADDING = 16
_SCRATCH_ROWS = 12


class ByCycle(NamedTuple):
    """The counts of one pass. `Tally` describes the first four in full."""

    #: Sums of powers of the work's offset from the reference, of shape (5, cycles + 1).
    powers: NDArray[np.float64]
    #: The number of shots with each event in each cycle, of shape (4, cycles + 1).
    events: Integers
    #: The histogram of the final work, of shape (2·cycles + 1,).
    final: Integers
    #: The stays by (ended or unfinished, state, length), of shape (2, 2, cycles + 1).
    stays: Integers
    #: The runs of one outcome by (length, outcome). Only those of at least 12 cycles are all counted.
    streaks: Integers
    #: The number of jumps and of lazy cycles in each shot, of shape (2, shots).
    of_shots: Words


def overlapping_words(packed: Packed) -> Words:
    """Return an array whose entry i is the 32-bit word that starts at byte i of the packed records."""
    padded = np.concatenate([packed.ravel(), np.zeros(4, np.uint8)])
    return np.ndarray(packed.size + 1, np.uint32, padded, strides=(1,))


def count_by_cycle(
    words_at: Words,
    shots: int,
    steps: NDArray[np.int8],
    threshold: int,
    reference: Integers,
    twirled: bool = False,
) -> ByCycle:
    """Return the counts of each cycle, summed over the shots.

    Args:
        words_at: The records, as `overlapping_words` gives them.
        shots: The number of shots.
        steps: The engine's `step_table`, of shape (2, 4).
        threshold: The work, in quanta, whose first passage is counted.
        reference: The work of one shot after each cycle, of shape (cycles + 1,).
        twirled: Whether the run was twirled, so that its runs of one outcome are those of the raw bits.
    """
    times = len(reference)
    powers = np.zeros((5, times))
    events = np.zeros((4, times), np.int64)
    final = np.zeros(2 * times - 1, np.int64)
    stays = np.zeros((2, 2, times), np.int64)
    of_shots = np.zeros((2, shots), uint32)
    # The kernel counts a run at the index 2·length + flag. Index 0 collects the words that end no run.
    ended_stays = np.zeros(2 * times, np.int64)
    streaks = np.zeros(2 * times, np.int64)
    # Numba is slow to compile allocations, so the kernel's scratch space is made here.
    patterns = np.zeros(2 << _WORD_CYCLES, np.int64)
    scratch = np.empty((_SCRATCH_ROWS, _TILE_SHOTS + _ROW_PADDING), uint32)
    signed_scratch = np.empty((2, _TILE_SHOTS + _ROW_PADDING), int32)
    # Each entry of the table as step + 1, repeated for all 12 cycles of a word.
    step_words = (steps.ravel() + 1).astype(uint32) * _LOW_BITS
    _count_tiles(
        words_at,
        step_words,
        uint32(_SWAPPED_BITS * twirled),
        threshold,
        reference,
        scratch,
        signed_scratch,
        powers,
        events,
        final,
        stays[UNFINISHED],
        ended_stays,
        streaks,
        patterns,
        of_shots,
    )
    stays[ENDED, :, 1:] = ended_stays.reshape(-1, 2)[1:].T
    return ByCycle(powers, events, final, stays, streaks.reshape(-1, 2), of_shots)


@kernel()
def _count_tiles(
    words_at: Words,
    step_words: Words,
    swapped_bits: np.uint32,
    threshold: int,
    reference: Integers,
    scratch: Words,
    signed_scratch: NDArray[np.int32],
    powers: NDArray[np.float64],
    events: Integers,
    final: Integers,
    unfinished_stays: Integers,
    ended_stays: Integers,
    streaks: Integers,
    patterns: Integers,
    of_shots: Words,
) -> None:
    """Take each tile of shots through all its cycles, a word at a time, and add to the arrays of counts."""
    shots = of_shots.shape[1]
    cycles = len(reference) - 1
    shot_bytes = (cycles + 3) // 4
    for first_shot in range(0, shots, _TILE_SHOTS):
        size = min(_TILE_SHOTS, shots - first_shot)
        # Rows are taken by index. If they were unpacked, Numba would forget that they are contiguous.
        # These describe the current word of each shot:
        words = scratch[0, :size]
        outcomes = scratch[1, :size]
        lazy = scratch[2, :size]
        minus = scratch[3, :size]
        jumps = scratch[4, :size]
        moves = scratch[5, :size]
        closed_runs = scratch[6, :size]
        change_patterns = scratch[7, :size]
        # These are carried from one word to the next:
        state = scratch[8]
        last_outcome = scratch[9]
        stay_began = scratch[10]
        streak_began = scratch[11]
        offset = signed_scratch[0, :size]
        is_waiting = signed_scratch[1, :size]
        shots_waiting = size
        for i in range(size):
            state[i] = 0
            last_outcome[i] = 0
            stay_began[i] = 0  # the prepared state counts towards the first stay
            streak_began[i] = 1
            offset[i] = 0
            is_waiting[i] = 1

        for done in range(0, cycles, _WORD_CYCLES):
            length = min(_WORD_CYCLES, cycles - done)
            valid = uint32(_LOW_BITS >> (2 * (_WORD_CYCLES - length)))
            for i in range(size):
                words[i] = words_at[np.uint64((first_shot + i) * shot_bytes + done // 4)]
            _decode(words, valid, state, step_words, outcomes, lazy, minus, jumps, moves)
            for event, bits in enumerate((jumps, lazy, minus)):
                _count_in_each_cycle(bits, events[event, done + 1 : done + 1 + length])
                if event != IN_MINUS:
                    _count_in_each_shot(bits, of_shots[event, first_shot:])

            _follow_runs(minus, valid, done, state, stay_began, closed_runs, change_patterns)
            _add_to_histogram(closed_runs, ended_stays)
            _add_to_histogram(change_patterns, patterns)
            if swapped_bits:
                for i in range(size):
                    outcomes[i] ^= swapped_bits & valid
            _follow_runs(outcomes, valid, done, last_outcome, streak_began, closed_runs, change_patterns)
            _add_to_histogram(closed_runs, streaks)

            for t in range(done + 1, done + 1 + length):
                bit_position = uint32(2 * (t - done - 1))
                reference_move = int32(reference[t] - reference[t - 1] + 1)
                _step_work(moves, minus, bit_position, reference_move, offset, powers[:, t])
                if shots_waiting:
                    arrived = _count_arrivals(offset, int32(threshold - reference[t]), is_waiting)
                    events[PASSED, t] += arrived
                    shots_waiting -= arrived

        for i in range(size):
            final[offset[i] + reference[cycles] + cycles] += 1
            unfinished_stays[state[i], cycles - stay_began[i]] += 1
            streaks[2 * (cycles + 1 - streak_began[i]) + last_outcome[i]] += 1
    _add_inner_stays(patterns, ended_stays)


@kernel(inner=True)
def _decode(
    words: Words,
    valid: np.uint32,
    state: Words,
    step_words: Words,
    outcomes: Words,
    lazy: Words,
    minus: Words,
    jumps: Words,
    moves: Words,
) -> None:
    """Fill the last five arrays. A flag is a cycle's lower bit, and `moves` has step + 1 in both bits."""
    for i in range(len(words)):
        word = words[i]
        outcomes[i] = word & valid
        lazy[i] = (word >> 1) & valid
    for i in range(len(words)):
        minus[i] = outcomes[i] & lazy[i]
        jumps[i] = (outcomes[i] ^ ((minus[i] << 2) | state[i])) & valid
    # A look-up in the step table for 12 cycles at once: each flag chooses between two halves of the table.
    # The names give the state before the cycle, and then its record.
    plus_0 = step_words[0]
    plus_1 = step_words[1]
    plus_2 = step_words[2]
    plus_3 = step_words[3]
    minus_0 = step_words[4]
    minus_1 = step_words[5]
    minus_2 = step_words[6]
    minus_3 = step_words[7]
    for i in range(len(words)):
        # Multiplying by 3 copies each flag into both bits of its cycle.
        is_unlucky = uint32(3 * outcomes[i])
        is_lazy = uint32(3 * lazy[i])
        was_minus = uint32(3 * (outcomes[i] ^ jumps[i]))
        from_plus = _select(is_lazy, _select(is_unlucky, plus_0, plus_1), _select(is_unlucky, plus_2, plus_3))
        from_minus = _select(
            is_lazy, _select(is_unlucky, minus_0, minus_1), _select(is_unlucky, minus_2, minus_3)
        )
        moves[i] = _select(was_minus, from_plus, from_minus)


@kernel(inner=True)
def _select(mask: np.uint32, where_clear: np.uint32, where_set: np.uint32) -> np.uint32:
    """Return each bit from one of two words, as the same bit of the mask says."""
    return uint32(where_clear ^ ((where_clear ^ where_set) & mask))


@kernel(inner=True)
def _count_in_each_cycle(bits: Words, counts: Integers) -> None:
    """Add the flags of all shots. Cycles k and k + 8 lie 16 bits apart, so one sum counts both."""
    for k in range(min(len(counts), 8)):
        both = uint32(0)
        for i in range(len(bits)):
            both = add(both, uint32(shift_right(bits[i], uint32(2 * k)) & 0x10001))
        counts[k] += both & 0xFFFF
        if k + 8 < len(counts):
            counts[k + 8] += both >> 16


@kernel(inner=True)
def _count_in_each_shot(bits: Words, counts: Words) -> None:
    for i in range(len(bits)):
        counts[i] += count_ones(bits[i])


@kernel(inner=True)
def _follow_runs(
    bits: Words,
    valid: np.uint32,
    done: int,
    flag: Words,
    began: Words,
    closed_runs: Words,
    change_patterns: Words,
) -> None:
    """Carry each shot's run of equal flags through one word.

    Args:
        bits: The flags of the word's cycles, for each shot.
        valid: The mask of the cycles that the word holds.
        done: The number of cycles before the word.
        flag: The flag of each shot's current run. It is updated.
        began: The cycle in which that run began. It is updated.
        closed_runs: Gets 2·length + flag of the run that the word's first change ends, or 0 if none does.
        change_patterns: Gets the 12 bits that say in which cycles the flag changes, below the flag before the
            word. They determine the runs that begin and end inside the word.
    """
    last_bit = uint32(31 - leading_zeros(valid))
    for i in range(len(bits)):
        before = flag[i]
        since = began[i]
        changes = uint32((bits[i] ^ ((bits[i] << 2) | before)) & valid)
        first_change = uint32(done + 1 + (trailing_zeros(changes) >> 1))
        closed_runs[i] = uint32(2 * (first_change - since) + before) if changes else uint32(0)
        began[i] = uint32(done + 16 - (leading_zeros(changes) >> 1)) if changes else since
        # The changes of the last six cycles move into the gaps between those of the first six.
        interleaved = (changes | (changes >> (_WORD_CYCLES - 1))) & ((1 << _WORD_CYCLES) - 1)
        change_patterns[i] = interleaved | (before << _WORD_CYCLES)
        flag[i] = shift_right(bits[i], last_bit)


@kernel(inner=True)
def _add_to_histogram(bins: Words, histogram: Integers) -> None:
    for i in range(len(bins)):
        histogram[bins[i]] += 1


@kernel(inner=True)
def _add_inner_stays(patterns: Integers, ended_stays: Integers) -> None:
    """Count the stays between the changes of each pattern.

    This loop has unpredictable branches, so it runs once for each pattern and not once for each word.
    """
    for pattern in range(len(patterns)):
        changes = (pattern & 0x555) | ((pattern & 0xAAA) << (_WORD_CYCLES - 1))
        state = pattern >> _WORD_CYCLES
        # x & (x − 1) clears the lowest set bit, which is the earliest change.
        while patterns[pattern] and changes & (changes - 1):
            later_changes = changes & (changes - 1)
            state ^= 1
            twice_the_length = trailing_zeros(later_changes) - trailing_zeros(changes)
            ended_stays[twice_the_length + state] += patterns[pattern]
            changes = later_changes


@kernel(reorder_sums=True, inner=True)
def _step_work(
    moves: Words,
    minus: Words,
    bit_position: np.uint32,
    reference_move: np.int32,
    offset: NDArray[np.int32],
    powers: NDArray[np.float64],
) -> None:
    """Advance each shot's `offset` from the reference work by one cycle, and add its powers to `powers`.

    The terms are whole numbers, so the compiler may add them in any order.
    """
    first = int32(0)
    in_minus = int32(0)
    for i in range(len(offset)):
        moved = int32(offset[i] + int32(shift_right(moves[i], bit_position) & 3) - reference_move)
        offset[i] = moved
        first = add(first, moved)
        in_minus = add(in_minus, int32(moved * int32(shift_right(minus[i], bit_position) & 1)))

    # The two halves of the tile have separate sums, so that an addition need not wait for the one before it.
    half = len(offset) // 2
    upper_half = offset[half:]
    left_over = np.float64(offset[-1] * (len(offset) % 2))
    second = left_over**2
    third = left_over**3
    fourth = left_over**4
    upper_second = 0.0
    upper_third = 0.0
    upper_fourth = 0.0
    for i in range(half):
        lower = np.float64(offset[i])
        upper = np.float64(upper_half[i])
        lower_squared = lower * lower
        upper_squared = upper * upper
        second += lower_squared
        third += lower_squared * lower
        fourth += lower_squared * lower_squared
        upper_second += upper_squared
        upper_third += upper_squared * upper
        upper_fourth += upper_squared * upper_squared
    powers[0] += first
    powers[1] += second + upper_second
    powers[2] += third + upper_third
    powers[3] += fourth + upper_fourth
    powers[SUM_IN_MINUS] += in_minus


@kernel(inner=True)
def _count_arrivals(offset: NDArray[np.int32], target: np.int32, is_waiting: NDArray[np.int32]) -> int:
    """Return how many waiting shots have the offset `target`, and mark them as arrived."""
    count = int32(0)
    for i in range(len(offset)):
        arrived = int32(is_waiting[i] & int32(offset[i] == target))
        is_waiting[i] ^= arrived
        count = add(count, arrived)
    return int(count)
