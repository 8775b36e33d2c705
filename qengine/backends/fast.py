"""The fast sampler, which draws records from the compiled cycle, four cycles for each random word.

The words are those of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014). Its n-th output is a function of n,
so byte j of shot i takes output number i × (bytes in a shot) + j + 1, whichever thread computes it.

A word picks its four cycles from a table of `alias.py`. An event is kept if its probability in a cycle is
above 2·10⁻¹⁵, the round-off of the gates. `FastBackend.sample_plainly` states the whole method in NumPy.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qengine.backends.alias import RESULT_BITS, alias_tables
from qengine.backends.simulator import scramble
from qengine.devices.noise import NoisyCycle
from qengine.kernels import choose, in_threads, kernel, shares
from qengine.model.compiler import CompiledCycle
from qengine.model.hidden import chains_of_places
from qengine.records.packing import CYCLES_PER_BYTE, Packed, last_byte_mask, row_bytes

_BATCH_BYTES = 2**24
_RESULT_MASK = np.uint64(2**RESULT_BITS - 1)
#: A result has the next hidden state above this many bits of record.
_BYTE_BITS = np.uint64(8)
#: The shots that the kernel advances side by side.
_SHOTS_ABREAST = 4
#: About so many random words are made ahead of their use.
_WORDS_AHEAD = 1024

# The constants of SplitMix64.
_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)


class FastBackend:
    """The `Simulator` of one noisy cycle, repeated."""

    def __init__(self, noisy: NoisyCycle, lucky_bit: int, cycles: int) -> None:
        """Compile the cycle into hidden Markov chains.

        Args:
            noisy: The gates and the noise of the cycle.
            lucky_bit: The measured bit that stands for "+".
            cycles: The cycles in a shot.
        """
        chains = chains_of_places(CompiledCycle.of(noisy, lucky_bit))
        # With a period, bytes whose cycles have different chains take tables of their own. A pattern names
        # the chain of each cycle of a byte, by the first position in the period that has this chain.
        identities = [id(chain) for chain in chains]
        _, first_positions, kinds = np.unique(identities, return_index=True, return_inverse=True)
        bytes_until_repeat = min(row_bytes(cycles), len(chains))
        positions = np.resize(first_positions[kinds], (bytes_until_repeat, CYCLES_PER_BYTE))
        patterns, pattern_of_byte = np.unique(positions, axis=0, return_inverse=True)

        #: The cycles in a shot.
        self.cycles = cycles
        #: The number of hidden states. A shot starts in the last.
        self.states = len(chains[0].start)
        self._patterns = [[chains[position] for position in pattern] for pattern in patterns]
        self._pattern_of_byte = np.resize(pattern_of_byte, row_bytes(cycles))
        self._kept_tables: NDArray[np.uint64] | None = None
        self._has_made_tables = False

    @property
    def tables(self) -> NDArray[np.uint64]:
        """The alias tables, of shape (patterns × states, slots).

        They are kept only from their second use on. Most samplers of a sweep are used once, and their
        tables, of up to a few MB, can then take the same memory in turn.
        """
        if self._kept_tables is not None:
            return self._kept_tables
        tables = alias_tables(*self._patterns)
        if self._has_made_tables:
            self._kept_tables = tables
        self._has_made_tables = True
        return tables

    @property
    def batch_shots(self) -> int:
        """The shots whose records fill 16 MiB."""
        return _BATCH_BYTES // row_bytes(self.cycles)

    def sample(self, seed: int, first_shot: int, shots: int) -> Packed:
        """Return `shots` consecutive shots from number `first_shot` on, of shape (shots, bytes)."""
        width = row_bytes(self.cycles)
        groups = math.ceil(shots / _SHOTS_ABREAST)
        packed = np.empty((groups * _SHOTS_ABREAST, width), np.uint8)
        tables = self.tables
        offsets = self._offsets(tables)
        key = np.uint64(scramble(seed))
        mask = np.uint8(last_byte_mask(self.cycles))

        def fill(share: slice) -> None:
            start = _SHOTS_ABREAST * share.start
            stop = _SHOTS_ABREAST * share.stop
            _sample(packed[start:stop], tables, offsets, self.states, key, first_shot + start, mask)

        in_threads(fill, shares(groups, _SHOTS_ABREAST * width))
        return packed[:shots]

    def sample_plainly(self, seed: int, first_shot: int, shots: int) -> Packed:
        """Return what `sample` does, in plain NumPy. It documents the kernel, and a test compares the two."""
        width = row_bytes(self.cycles)
        tables = self.tables
        offsets = self._offsets(tables)
        slots = np.uint64(tables.shape[1])
        shot_numbers = np.arange(first_shot, first_shot + shots, dtype=np.uint64)
        hidden_states = np.full(shots, self.states - 1, np.uint64)
        packed = np.empty((shots, width), np.uint8)
        for column in range(width):
            output_numbers = shot_numbers * np.uint64(width) + np.uint64(column + 1)
            words = np.uint64(scramble(seed)) + _GAMMA * output_numbers
            words = (words ^ (words >> np.uint64(30))) * _FIRST_MULTIPLIER
            words = (words ^ (words >> np.uint64(27))) * _SECOND_MULTIPLIER
            words = words ^ (words >> np.uint64(31))

            slot = words % slots
            entries = tables.reshape(-1)[offsets[column] + hidden_states * slots + slot]
            below_threshold = words >> RESULT_BITS < entries >> RESULT_BITS
            results = np.where(below_threshold, slot, entries & _RESULT_MASK)
            hidden_states = results >> _BYTE_BITS
            packed[:, column] = results.astype(np.uint8)
        packed[:, -1] &= np.uint8(last_byte_mask(self.cycles))
        return packed

    def _offsets(self, tables: NDArray[np.uint64]) -> NDArray[np.uint64]:
        """Return for each byte of a shot the index of its pattern's first entry in the flattened tables."""
        entries_of_a_pattern = tables[: self.states].size
        return (self._pattern_of_byte * entries_of_a_pattern).astype(np.uint64)


@kernel()
def splitmix64(state: np.uint64) -> np.uint64:
    """Return the output of SplitMix64 for a state, which advances by `_GAMMA` before each output."""
    state = (state ^ (state >> np.uint64(30))) * _FIRST_MULTIPLIER
    state = (state ^ (state >> np.uint64(27))) * _SECOND_MULTIPLIER
    return state ^ (state >> np.uint64(31))


@kernel()
def draw(
    entries: NDArray[np.uint64], offset: np.uint64, slots: np.uint64, last: np.uint64, random: np.uint64
) -> np.uint64:
    """Return the result that a random word gives, in the lowest 16 bits. The other bits mean nothing.

    Args:
        entries: The flattened alias tables.
        offset: The index there of the first table for this byte.
        slots: The slots in a table.
        last: The previous result, whose hidden state chooses the table.
        random: The random word.
    """
    slot = random & (slots - np.uint64(1))
    entry = entries[offset + np.uint8(last >> _BYTE_BITS) * slots + slot]
    return choose((random | _RESULT_MASK) < entry, slot, entry)


@kernel()
def _sample(
    packed: Packed,
    tables: NDArray[np.uint64],
    offsets: NDArray[np.uint64],
    states: int,
    key: np.uint64,
    first_shot: int,
    mask: np.uint8,
) -> None:
    """Fill `packed` with a multiple of four shots. Unsigned indices spare Numba a check for negative ones."""
    shots, width = packed.shape
    entries = tables.reshape(-1)
    slots = np.uint64(tables.shape[1])
    row = np.uint64(width)
    start = np.uint64(states - 1) << _BYTE_BITS
    shots_ahead = _SHOTS_ABREAST * max(1, _WORDS_AHEAD // (_SHOTS_ABREAST * width))
    words = np.empty(shots_ahead * width, np.uint64)
    generator = key + _GAMMA * row * np.uint64(first_shot)
    for top in range(0, shots, shots_ahead):
        out = packed[top : top + shots_ahead].reshape(-1)
        # The random words are made ahead, in a loop simple enough for vector instructions.
        for index in range(len(out)):
            generator += _GAMMA
            words[index] = splitmix64(generator)
        # Four shots advance side by side, so that none waits for its own table look-up.
        for first in range(0, len(out), _SHOTS_ABREAST * width):
            result_0 = result_1 = result_2 = result_3 = start
            for column in range(width):
                offset = offsets[np.uint64(column)]
                index_0 = np.uint64(first + column)
                index_1 = index_0 + row
                index_2 = index_1 + row
                index_3 = index_2 + row
                result_0 = draw(entries, offset, slots, result_0, words[index_0])
                result_1 = draw(entries, offset, slots, result_1, words[index_1])
                result_2 = draw(entries, offset, slots, result_2, words[index_2])
                result_3 = draw(entries, offset, slots, result_3, words[index_3])
                out[index_0] = result_0
                out[index_1] = result_1
                out[index_2] = result_2
                out[index_3] = result_3
        for last_byte in range(width - 1, len(out), width):
            out[np.uint64(last_byte)] &= mask
