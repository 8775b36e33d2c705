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
_FEWEST_CHANGES = 12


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
    offsets = np.arange(len(windows)) - firsts[which]
    starts, place = np.flatnonzero(offsets), 0
    while place < len(starts):
        start, offset = int(starts[place]), int(offsets[starts[place]])
        stop = start + _agreeing(kinds[start:], kinds[start - offset :])
        # A device that is stuck for a while repeats itself too, but with hardly a change from shot to shot.
        series = kinds[start:stop]
        if np.count_nonzero(np.diff(series)) >= _FEWEST_CHANGES and _log_orders(series) > needed:
            copied[start:stop] = True
        place = int(np.searchsorted(starts, max(stop, start + 1)))
    return copied


def multiples(kinds: Integers) -> NDArray[np.bool_]:
    """True for all but one in n of each kind of shot, if every kind is there a multiple of n times."""
    counts, copied = np.bincount(kinds), np.zeros(len(kinds), bool)
    if len(counts) * math.log(2) > SURPRISE and (times := np.gcd.reduce(counts)) > 1:
        copied[np.argsort(kinds, kind="stable")] = np.arange(len(kinds)) % times > 0
    return copied


def is_sorted(values: NDArray[np.integer]) -> bool:
    """Whether equal values all stand together, and chance would not have put them so."""
    changes, distinct = np.count_nonzero(np.diff(values)), np.count_nonzero(np.diff(np.sort(values))) + 1
    return changes == distinct - 1 and _log_orders(values) - math.lgamma(distinct + 1) > SURPRISE


def is_clumped(kinds: Integers) -> bool:
    """Whether neighbours are equal twice as often as by chance, or differ half as often."""
    counts = np.bincount(kinds).astype(float)
    changes = np.count_nonzero(np.diff(kinds))
    equal_by_chance = counts @ (counts - 1) / len(kinds)
    equal, changes_by_chance = len(kinds) - 1 - changes, len(kinds) - 1 - equal_by_chance
    return bool(equal > 2 * equal_by_chance + 3 * SURPRISE or changes_by_chance > 2 * changes + 6 * SURPRISE)


def rarity_of_counts(kinds: Integers) -> float:
    """Minus the logarithm of the highest chance that another run has of giving the same counts."""
    counts = np.unique(kinds, return_counts=True)[1]
    return float(-counts @ np.log(counts / len(kinds))) - _log_orders(kinds)


def groups_differ(values: Integers, groups: Integers) -> bool:
    """Whether the share of high values differs among the groups that are large enough for Pearson's test."""
    from scipy.special import chdtrc

    high = max(values > np.median(values), values >= np.median(values), key=np.var)
    sizes, found = np.bincount(groups), np.bincount(groups, high)
    large = sizes * high.var() >= 20
    if np.count_nonzero(large) < 2 or not 0 < (share := found[large].sum() / sizes[large].sum()) < 1:
        return False
    squares = (found - share * sizes)[large] ** 2 / (sizes[large] * share * (1 - share))
    return bool(chdtrc(len(squares) - 1, squares.sum()) < math.exp(-SURPRISE))


def surplus(packed: Packed, kinds: Integers, cycles: int) -> int:
    """How many shots equal an earlier one, if the tosses for laziness alone rule out so many."""
    shots, equal = len(kinds), len(kinds) - int(kinds.max()) - 1
    if equal < SURPRISE / 2:
        return 0
    lazy = (unpack(packed[:: 1 + shots * cycles // _SAMPLE_CYCLES], cycles) > 1).mean(axis=0)
    pairs = shots * (shots - 1) / 2 * np.prod(lazy**2 + (1 - lazy) ** 2)
    return equal if equal > 3 * pairs + SURPRISE / 2 else 0


def _agreeing(one: Integers, other: Integers) -> int:
    """For how long the shorter `one` agrees with `other`. The look doubles, since most matches are short."""
    size = 64
    while not (differs := one[:size] != other[: min(size, len(one))]).any():
        if size >= len(one):
            return len(one)
        size *= 2
    return int(differs.argmax())


def _log_orders(values: NDArray[np.integer]) -> float:
    """The logarithm of the number of orders that the values could be in. Chance favours none of them."""
    counts, times = np.unique(np.unique(values, return_counts=True)[1], return_counts=True)
    return math.lgamma(len(values) + 1) - float(times @ [math.lgamma(count + 1) for count in counts])


def _mixed(hashes: NDArray[np.uint64] | np.uint64, values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    mixed: NDArray[np.uint64] = ((hashes ^ values) + np.uint64(1)) * _MIXER
    return mixed ^ (mixed >> np.uint64(29))
