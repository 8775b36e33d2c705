"""The packed form of records: a row of bytes for each shot, four cycles to a byte.

Cycle t (from 0) has bits 2t (the outcome, 1 for "−") and 2t + 1 (lazy), counted from the lowest bit of the
first byte. Bits past the last cycle are 0. Unpacked, a cycle is one *symbol*, outcome + 2·lazy.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.engines.base import BaseEngine, decodings_of
from qengine.engines.cycle import Decoding
from qengine.storage.batch import Packed

#: The number of cycles in one byte.
CYCLES_PER_BYTE = 4
#: The bits of a byte that hold outcomes.
OUTCOME_BITS = 0b01010101


def row_bytes(cycles: int) -> int:
    """Return the number of bytes of a shot with so many cycles."""
    return (cycles + CYCLES_PER_BYTE - 1) // CYCLES_PER_BYTE


def last_byte_mask(cycles: int) -> int:
    """Return the bits of a row's last byte that belong to a cycle."""
    unused_cycles = -cycles % CYCLES_PER_BYTE
    return 0xFF >> (2 * unused_cycles)


def pack(symbols: NDArray[np.integer]) -> Packed:
    """Return the packed rows of symbols of shape (shots, cycles).

    >>> pack(np.array([[1, 0, 2, 3, 1]])).tolist()
    [[225, 1]]
    """
    shots, cycles = symbols.shape
    packed = np.zeros((shots, row_bytes(cycles)), np.uint8)
    for position in range(CYCLES_PER_BYTE):
        column = symbols[:, position::CYCLES_PER_BYTE].astype(np.uint8)
        packed[:, : column.shape[1]] |= column << (2 * position)
    return packed


def unpack(packed: Packed, cycles: int) -> NDArray[np.uint8]:
    """Return the symbols of packed rows, of shape (shots, cycles)."""
    symbols = np.empty((len(packed), CYCLES_PER_BYTE * packed.shape[1]), np.uint8)
    for position in range(CYCLES_PER_BYTE):
        symbols[:, position::CYCLES_PER_BYTE] = (packed >> (2 * position)) & 3
    return symbols[:, :cycles]


class Decoder(NamedTuple):
    """Turns measured bits into packed records. It holds no engine, so a worker can have it."""

    #: For each byte of a shot, the bits to invert.
    inverted: Packed
    #: The bits that are 1 whatever was measured.
    forced: Packed
    #: The cycles in a shot.
    cycles: int

    @classmethod
    def of(cls, engine: BaseEngine, cycles: int, decodings: Sequence[Decoding] = ()) -> "Decoder":
        """Return the decoder of a circuit.

        Args:
            engine: The engine. If a measured 1 is its lucky outcome, the outcome bits are inverted.
            cycles: The registers of two bits in a shot.
            decodings: Those of the circuit's period, if it is not the engine's own.
        """
        swapped, always_lazy = np.resize(np.array(decodings or decodings_of(engine), np.uint8), (cycles, 2)).T
        return cls(pack(swapped[None] ^ engine.lucky_bit), pack(2 * always_lazy[None]), cycles)

    def __call__(self, measured: Packed) -> Packed:
        """Return the records of bits in the packed layout, both of shape (shots, bytes)."""
        packed = measured ^ self.inverted
        packed |= self.forced
        packed[:, -1] &= last_byte_mask(self.cycles)
        return packed


def from_measured(measured: Packed, engine: BaseEngine, cycles: int, lanes: int = 1) -> Packed:
    """Return the packed records of bits as the circuit measured them.

    Args:
        measured: The bits, in the packed layout, of shape (shots, bytes).
        engine: The engine whose own circuit ran.
        cycles: The length of a shot.
        lanes: The number of shots that follow each other in a row.
    """
    of_a_shot = list(itertools.islice(itertools.cycle(decodings_of(engine)), cycles))
    return Decoder.of(engine, lanes * cycles, of_a_shot)(measured)


def hex_rows(memory: list[str], width: int) -> NDArray[np.uint8]:
    """Return Aer's memory as `width` bytes a shot. It has hexadecimal numbers, with bit i worth 2**i."""
    joined = b"".join([int(shot, 16).to_bytes(width, "little") for shot in memory])
    return np.frombuffer(joined, np.uint8).reshape(-1, width)
