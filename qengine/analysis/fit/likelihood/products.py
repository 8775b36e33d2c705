"""The layout of the table of precomputed products of transfer matrices.

A byte of a packed shot holds four symbols. With the product of their four matrices at hand, the forward
algorithm needs one step for each byte. The table lists the products for all sequences of one symbol, then of
two, three and four. The shorter ones serve the last byte of a shot.

A byte always begins with an odd cycle. The single symbols are listed twice, for odd cycles and then for even
ones, since a twirled run has other matrices in each.

The kernels get the size of a state as the length of a tuple. Numba knows that length when it compiles, and so
unrolls the loops.
"""

from typing import Any

import numpy as np

from qengine.engines.cycle import SYMBOLS
from qengine.kernels import Length, kernel, load, plus, times
from qengine.model.instrument import Array
from qengine.records.packing import CYCLES_PER_BYTE

# By the length of a sequence, the index of the first entry of that length.
_FIRST_ENTRY = (0, 0, 8, 24, 88, 344)
#: The number of entries that are the matrix of one symbol, and no product.
SINGLE_ENTRIES = _FIRST_ENTRY[2]
#: The number of all entries.
BYTE_ENTRIES = _FIRST_ENTRY[-1]
#: For each entry, the two entries whose product it is: all its symbols but the last, and the last.
BYTE_FACTORS = np.array(
    [(0, 0)] * SINGLE_ENTRIES
    + [
        (_FIRST_ENTRY[length - 1] + earlier_symbols, last_symbol + SYMBOLS * (length % 2 == 0))
        for length in range(2, CYCLES_PER_BYTE + 1)
        for last_symbol in range(SYMBOLS)
        for earlier_symbols in range(SYMBOLS ** (length - 1))
    ]
)
#: The matrices carry round-off, so a smaller probability of four cycles cannot be distinguished from 0.
SMALLEST_PROBABILITY = 1e-40
#: The largest state whose loops are all unrolled. A larger one would take a minute to compile.
LARGEST_UNROLLED_SIZE = 4


@kernel(inner=True)
def byte_layout(byte_index: int, cycles: int) -> tuple[int, int]:
    """Return the offset and the mask for one byte of a shot. Its entry is offset + (byte & mask)."""
    length = min(cycles - CYCLES_PER_BYTE * byte_index, CYCLES_PER_BYTE)
    return _FIRST_ENTRY[length], (1 << 2 * length) - 1


@kernel(inner=True)
def row_times_matrix(
    rows: Array, row_start: int, matrices: Array, matrix_start: int, dimension: Length, width: Length
) -> Any:
    """Return `row @ matrix` in a vector register.

    Args:
        rows: A flat array that holds the row vector.
        row_start: The index at which the row begins.
        matrices: A flat array that holds the matrix, with each of its rows padded to `width`.
        matrix_start: The index at which the matrix begins.
        dimension: A tuple as long as the row.
        width: A tuple as long as a padded row.
    """
    # Unsigned indices spare Numba its check for negative ones.
    total = times(load(matrices, matrix_start, width), rows[np.uint64(row_start)])
    for i in range(1, len(dimension)):
        matrix_row = load(matrices, matrix_start + i * len(width), width)
        total = plus(total, times(matrix_row, rows[np.uint64(row_start + i)]))
    return total
