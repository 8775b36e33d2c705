"""Sample records from the compiled cycle, four cycles for each random number.

The numbers are those of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014). Its n-th output is a function
of n, so byte j of shot i takes output number i·(bytes in a shot) + j, whichever thread computes it.

An output picks its four cycles from an alias table with 48-bit thresholds. An event is kept if its
probability in a cycle is above 2·10⁻¹⁵, the round-off of the gates.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qengine.backends.simulator import scramble
from qengine.devices.noise import NoisyCycle
from qengine.kernels import choose, in_threads, kernel, shares
from qengine.model.compiler import CompiledCycle
from qengine.model.hidden import chains_of_places
from qengine.model.instrument import Instrument
from qengine.records.packing import CYCLES_PER_BYTE, Packed, last_byte_mask, row_bytes
from qengine.storage.batch import Integers

_BATCH_BYTES = 2**24
# A table entry is a 48-bit threshold above a 16-bit result: the next hidden state and a byte of record.
_THRESHOLD_BITS, _RESULT_BITS = 48, 16
_RESULT_MASK = np.uint64(2**_RESULT_BITS - 1)
_FULL, _KEPT_BITS = 2**_THRESHOLD_BITS, 40
_ABREAST, _WORDS_AHEAD = 4, 1024
_GAMMA = np.uint64(0x9E3779B97F4A7C15)


class FastBackend:
    def __init__(self, noisy: NoisyCycle, lucky_bit: int, cycles: int) -> None:
        self.cycles = cycles
        chains = chains_of_places(CompiledCycle.of(noisy, lucky_bit))
        # With a period, bytes whose cycles have different chains take tables of their own.
        _, firsts, kinds = np.unique([id(chain) for chain in chains], return_index=True, return_inverse=True)
        places = np.resize(firsts[kinds], (min(row_bytes(cycles), len(chains)), CYCLES_PER_BYTE))
        patterns, numbers = np.unique(places, axis=0, return_inverse=True)
        self.tables = alias_tables(*([chains[place] for place in pattern] for pattern in patterns))
        self.states = len(chains[0].start)
        self.offsets = np.resize(numbers * self.tables[: self.states].size, row_bytes(cycles)).astype(
            np.uint64
        )

    @property
    def batch_shots(self) -> int:
        return _BATCH_BYTES // row_bytes(self.cycles)

    def sample(self, seed: int, first_shot: int, shots: int) -> Packed:
        fours = np.empty((-(-shots // _ABREAST), _ABREAST, row_bytes(self.cycles)), np.uint8)
        packed = fours.reshape(-1, fours.shape[2])
        key, mask = np.uint64(scramble(seed)), np.uint8(last_byte_mask(self.cycles))

        def fill(share: slice) -> None:
            start, stop = _ABREAST * share.start, _ABREAST * share.stop
            _sample(packed[start:stop], self.tables, self.offsets, self.states, key, first_shot + start, mask)

        in_threads(fill, shares(len(fours), _ABREAST * packed.shape[1]))
        return packed[:shots]


def alias_tables(*patterns: Sequence[Instrument]) -> NDArray[np.uint64]:
    """For each hidden state, a table from which one draw gives 256·(next state) + (the next byte).

    A pattern has the chain of each cycle of a byte. The tables of one follow those of another.
    """
    each = []
    for chains in patterns:
        blocks = np.eye(len(chains[0].start))[None]
        for chain in chains:
            blocks = (blocks[None] @ chain.maps[:, None]).reshape(-1, *blocks.shape[1:])
        each.append(blocks)
    blocks = np.concatenate(each, axis=1)
    size = blocks.shape[1]
    # The starting state is the last, and takes no room in the tables if nothing leads back to it.
    targets = int(np.flatnonzero(blocks.any(axis=(0, 1)))[-1]) + 1
    chances = np.zeros((size, 1 << (targets - 1).bit_length(), len(blocks)))
    chances[:, :targets] = blocks.transpose(1, 2, 0)[:, :targets]
    # The last bits of a probability differ between processors. Where slots tie they would decide the
    # pairing, and with it the records, so they are dropped and the rest is done in integers.
    fractions, exponents = np.frexp(chances.reshape(size, -1))
    whole = fractions.shape[1] * _FULL
    scaled = np.ldexp(np.rint(np.ldexp(fractions, _KEPT_BITS)), exponents - _KEPT_BITS) * whole
    weights, tables = np.rint(scaled).astype(np.int64), np.empty(scaled.shape, np.uint64)
    weights[range(size), scaled.argmax(axis=1)] += whole - weights.sum(axis=1)
    for own, table in zip(weights, tables, strict=True):
        _pair_slots(own, np.flatnonzero(own < _FULL), np.flatnonzero(own >= _FULL), table)
    return tables


@kernel()
def _pair_slots(weights: Integers, light: Integers, heavy: Integers, table: NDArray[np.uint64]) -> None:
    """Walker's alias method, built as Vose does: slot i gives i below its threshold, else its alias."""
    for slot in range(len(table)):
        table[slot] = slot  # a slot that is never paired is full: both its results are itself
    lights, heavies = len(light), len(heavy)
    while lights:
        slot, alias = light[lights - 1], heavy[heavies - 1]
        table[slot] = weights[slot] << _RESULT_BITS | alias
        weights[alias] -= _FULL - weights[slot]
        if weights[alias] < _FULL:
            light[lights - 1], heavies = alias, heavies - 1
        else:
            lights -= 1


@kernel()
def splitmix64(state: np.uint64) -> np.uint64:
    """The output of SplitMix64 for a state, which advances by `_GAMMA` before each output."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel()
def draw(
    entries: NDArray[np.uint64], offset: np.uint64, slots: np.uint64, last: np.uint64, random: np.uint64
) -> np.uint64:
    """The result that a random word gives, from the table of the state in which the last result ended.

    The result is in the lowest 16 bits, and the others mean nothing.
    """
    slot = random & (slots - np.uint64(1))
    entry = entries[offset + np.uint8(last >> np.uint64(8)) * slots + slot]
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
    """The shots come in fours. Indices are unsigned, which spares Numba its check for negative ones."""
    shots, width = packed.shape
    entries, slots, row = tables.reshape(-1), np.uint64(tables.shape[1]), np.uint64(width)
    # The random words of a few shots are made ahead, in a loop simple enough for vector instructions.
    ahead = _ABREAST * max(1, _WORDS_AHEAD // (_ABREAST * width))
    words, state = np.empty(ahead * width, np.uint64), key + _GAMMA * row * np.uint64(first_shot)
    for top in range(0, shots, ahead):
        out = packed[top : top + ahead].reshape(-1)
        for place in range(len(out)):
            state += _GAMMA
            words[place] = splitmix64(state)
        # Four shots advance side by side, so that none waits for its own table look-up.
        for first in range(0, len(out), _ABREAST * width):
            a = b = c = d = np.uint64(states - 1) << np.uint64(8)
            for column in range(width):
                i, at = np.uint64(first + column), offsets[np.uint64(column)]
                j, k, m = i + row, i + row + row, i + row + row + row
                a, b = draw(entries, at, slots, a, words[i]), draw(entries, at, slots, b, words[j])
                c, d = draw(entries, at, slots, c, words[k]), draw(entries, at, slots, d, words[m])
                out[i], out[j], out[k], out[m] = a, b, c, d
        for last in range(width - 1, len(out), width):
            out[np.uint64(last)] &= mask
