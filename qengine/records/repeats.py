"""Signs that shots are not independent draws in random order: copies of shots, and sorted shots.

Equal shots are natural in short or nearly certain records. So each sign is weighed by the chance that
independent shots would show it, and that chance comes from the records themselves, not from an engine.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qengine.records.packing import unpack
from qengine.storage.batch import Integers, Packed

#: A sign counts if its chance is below e to the minus this, about 10⁻⁹.
SURPRISE = 21.0

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SAMPLE_CYCLES = 2**20


def kinds_of(packed: Packed) -> Integers:
    """A number from 0 up for each shot, the same for equal shots."""
    words = np.zeros((len(packed), -(-packed.shape[1] // 8)), np.uint64)
    words.view(np.uint8)[:, : packed.shape[1]] = packed
    hashes = np.zeros(len(packed), np.uint64)
    for column in words.T:
        hashes = _mixed(hashes, column)
    return np.unique(hashes, return_inverse=True)[1]


def is_distinctive(packed: Packed) -> bool:
    """Whether another run could not give these shots in this order by chance."""
    return _log_orders(kinds_of(packed)) > SURPRISE


def copies(kinds: Integers) -> NDArray[np.bool_]:
    """True for each shot in a series that repeats an earlier series, as shots from nearby seeds do."""
    shots, copied = len(kinds), np.zeros(len(kinds), bool)
    needed = SURPRISE + 2 * math.log(shots)  # any series may be the copy of any other
    chances = np.bincount(kinds) / shots
    entropy = float(-chances @ np.log(chances))
    if entropy * shots < 2 * needed:
        return copied
    windows, length = kinds.astype(np.uint64), 1
    while length * entropy < needed:
        windows, length = _mixed(_mixed(np.uint64(0), windows[:-length]), windows[length:]), 2 * length
    _, firsts, which = np.unique(windows, return_index=True, return_inverse=True)
    repeated = firsts[which] < np.arange(len(windows))
    edges = np.flatnonzero(np.diff(np.r_[False, repeated, False])).reshape(-1, 2)
    for start, stop in (edges + np.array([0, length - 1])).tolist():
        # A device that is stuck for a while repeats itself too, but with hardly a change from shot to shot.
        series = kinds[start:stop]
        if np.count_nonzero(np.diff(series)) >= 12 and _log_orders(series) > needed:
            copied[start:stop] = True
    return copied


def is_sorted(values: NDArray[np.integer]) -> bool:
    """Whether equal values all stand together, and chance would not have put them so."""
    changes, distinct = np.count_nonzero(np.diff(values)), len(np.unique(values))
    return changes == distinct - 1 and _log_orders(values) - math.lgamma(distinct + 1) > SURPRISE


def is_clumped(kinds: Integers) -> bool:
    """Whether neighbours are equal twice as often as by chance, or differ half as often."""
    counts = np.bincount(kinds).astype(float)
    changes = np.count_nonzero(np.diff(kinds))
    equal_by_chance = counts @ (counts - 1) / len(kinds)
    equal, changes_by_chance = len(kinds) - 1 - changes, len(kinds) - 1 - equal_by_chance
    return bool(equal > 2 * equal_by_chance + 3 * SURPRISE or changes_by_chance > 2 * changes + 6 * SURPRISE)


def multiplicity(kinds: Integers) -> int:
    """How many times over the shots are there, if each is there equally often."""
    counts = np.bincount(kinds)
    return int(np.gcd.reduce(counts)) if len(counts) * math.log(2) > SURPRISE else 1


def has_distinctive_counts(kinds: Integers) -> bool:
    """Whether another run of as many shots could not give the same counts, whatever its chances."""
    counts = np.unique(kinds, return_counts=True)[1]
    return bool(-counts @ np.log(counts / len(kinds)) - _log_orders(kinds) > SURPRISE)


def surplus(packed: Packed, kinds: Integers, cycles: int) -> int:
    """How many shots equal an earlier one, if the tosses for laziness alone rule out so many."""
    shots, equal = len(kinds), len(kinds) - int(kinds.max()) - 1
    if equal < SURPRISE / 2:
        return 0
    lazy = (unpack(packed[:: 1 + shots * cycles // _SAMPLE_CYCLES], cycles) > 1).mean(axis=0)
    pairs = shots * (shots - 1) / 2 * np.prod(lazy**2 + (1 - lazy) ** 2)
    return equal if equal > 3 * pairs + SURPRISE / 2 else 0


def _log_orders(values: NDArray[np.integer]) -> float:
    """The logarithm of the number of orders that the values could be in. Chance favours none of them."""
    counts, times = np.unique(np.unique(values, return_counts=True)[1], return_counts=True)
    return math.lgamma(len(values) + 1) - float(times @ [math.lgamma(count + 1) for count in counts])


def _mixed(hashes: NDArray[np.uint64] | np.uint64, values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    mixed: NDArray[np.uint64] = ((hashes ^ values) + np.uint64(1)) * _MIXER
    return mixed ^ (mixed >> np.uint64(29))
