"""How the records of two lanes of one execution go together.

Executions 2k and 2k + 1 are *twins*. For two lanes, the product of their differences between the twins
is as likely positive as negative if the lanes are independent. That holds whatever law each lane follows,
and also if the whole chip drifts, so the sum of those products needs no model to be judged.
"""

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics.sums import NO_SUMS, Sums, starts_of
from qengine.kernels import count_ones, kernel
from qengine.records.packing import Packed
from qengine.storage.batch import Integers

_JUMP, _LAZY, _OUTCOME, _LAST_OUTCOME = range(4)
#: Flags of the first and of the second lane that are compared cycle by cycle. A last kind follows these:
#: the numbers of jumps in the whole shots.
FLAGS = ((_JUMP, _JUMP), (_LAZY, _LAZY), (_JUMP, _OUTCOME), (_JUMP, _LAST_OUTCOME), (_LAZY, _OUTCOME))
#: The last axis of the values: the sum of the products, that of their squares, and how many are not 0.
PRODUCTS, SQUARES, TWINS = range(3)


def count_pairs(packed: Packed, executions: Integers, lanes: Integers, cycles: int) -> Sums:
    """Keys [first lane, second lane], and values [kind, sum]. A shot without its twin is left out."""
    order = np.lexsort((executions, lanes, executions >> 1))
    twins = np.column_stack([executions >> 1, lanes])[order]
    firsts = np.flatnonzero((twins[1:] == twins[:-1]).all(axis=1))
    numbers, places = np.unique(twins[firsts, 1], return_inverse=True)
    if len(numbers) < 2:
        return NO_SUMS
    one, other = (_flags(packed[order[firsts + later]], cycles) for later in (0, 1))
    gained = np.subtract(*(np.bitwise_count(x[:, _JUMP]).sum(axis=1, dtype=np.int64) for x in (one, other)))
    sums = np.zeros((len(numbers), len(numbers), len(FLAGS) + 1, 3))
    _multiply(one ^ other, one, gained, places, np.r_[starts_of(twins[firsts, :1]), len(firsts)], sums)
    first, second = np.nonzero(~np.eye(len(numbers), dtype=bool))
    return Sums(np.column_stack([numbers[first], numbers[second]]), sums[first, second])


def _flags(packed: Packed, cycles: int) -> NDArray[np.uint64]:
    """[shot, flag, word], with a bit for each cycle."""
    bits = np.unpackbits(packed, axis=1, count=2 * cycles, bitorder="little")
    outcome, lazy = (np.packbits(bits[:, low::2], axis=1, bitorder="little") for low in (0, 1))
    flags = np.zeros((len(packed), 4, -(-cycles // 64)), np.uint64)
    flags.view(np.uint8)[:, _OUTCOME, : outcome.shape[1]] = outcome
    flags.view(np.uint8)[:, _LAZY, : outcome.shape[1]] = lazy
    flags[:, _JUMP] = flags[:, _OUTCOME] ^ _delayed(flags[:, _OUTCOME] & flags[:, _LAZY])
    flags[:, _LAST_OUTCOME] = _delayed(flags[:, _OUTCOME])
    flags[..., -1] &= np.uint64(2**64 - 1 >> -cycles % 64)
    return flags


def _delayed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    later = words << np.uint64(1)
    later[:, 1:] |= words[:, :-1] >> np.uint64(63)
    return later


@kernel()
def _multiply(
    differs: NDArray[np.uint64],
    signs: NDArray[np.uint64],
    gained: Integers,
    places: Integers,
    bounds: Integers,
    sums: NDArray[np.float64],
) -> None:
    """Rows `bounds[k]` to `bounds[k + 1]` are the lanes of one pair of twins."""
    for k in range(len(bounds) - 1):
        for i in range(bounds[k], bounds[k + 1]):
            for j in range(bounds[k], bounds[k + 1]):
                for kind in range(len(FLAGS) + 1):
                    product = 0 if kind < len(FLAGS) else gained[i] * gained[j]
                    for word in range(differs.shape[2] if kind < len(FLAGS) else 0):
                        a, b = FLAGS[kind]
                        both = differs[i, a, word] & differs[j, b, word]
                        opposed = both & (signs[i, a, word] ^ signs[j, b, word])
                        product += np.int64(count_ones(both)) - 2 * np.int64(count_ones(opposed))
                    sums[places[i], places[j], kind, PRODUCTS] += product
                    sums[places[i], places[j], kind, SQUARES] += np.float64(product) ** 2
                    sums[places[i], places[j], kind, TWINS] += product != 0
