"""Statistical tests for shots that are not independent draws in a random order: copies, and sorted shots.

Equal shots are natural in short or nearly certain records. So each test weighs its evidence by the
probability that independent shots would show it, and that probability comes from the records themselves, not
from an engine.

Most tests work on `kinds`, an array of shape (shots,) that has the same number for equal shots.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qengine.engines.cycle import SYMBOLS
from qengine.records.packing import unpack
from qengine.storage.batch import Integers, Packed

#: Evidence counts if the probability of seeing it by chance is below e to the minus this, about 10⁻⁹.
SURPRISE = 21.0

# 2⁶⁴ over the golden ratio, which spreads similar values evenly.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_SAMPLE_CYCLES = 2**20
# A device that is stuck for a while repeats itself too, but with hardly a change from shot to shot.
_FEWEST_CHANGES = 12
# Pearson's test needs a binomial variance of at least this in each group.
_LEAST_VARIANCE = 20
# The strengths of the preference for even splits that `too_alike` tries.
_TILTS = np.array([0.05, 0.25, 1.0, 5.0])


def kinds_of(packed: Packed) -> Integers:
    """Return a number from 0 up for each shot, which is the same for equal shots. It uses a 64-bit hash."""
    words = np.zeros((len(packed), math.ceil(packed.shape[1] / 8)), np.uint64)
    words.view(np.uint8)[:, : packed.shape[1]] = packed
    hashes = np.zeros(len(packed), np.uint64)
    for column in words.T:
        hashes = _hashed(hashes, column)
    return np.unique(hashes, return_inverse=True)[1]


def kinds_in(sets: list[Packed]) -> list[Integers]:
    """Return the kinds of the shots of several sets, numbered alike in all of them."""
    ends = np.cumsum([len(packed) for packed in sets[:-1]], dtype=int)
    return np.split(kinds_of(np.concatenate(sets)), ends)


def are_same_shots(first: Packed, second: Packed) -> bool:
    """Return whether two sets hold the same shots, each equally often, in any order."""
    first_kinds, second_kinds = kinds_in([first, second])
    return np.array_equal(np.sort(first_kinds), np.sort(second_kinds))


def is_distinctive(packed: Packed) -> bool:
    """Return whether another run could not give these shots in this order by chance."""
    return _log_orders(kinds_of(packed)) > SURPRISE


def repeated_series(kinds: Integers) -> NDArray[np.bool_]:
    """Return True for each shot in a series that repeats an earlier series, as shots from nearby seeds do.

    A series counts if ln(the number of orders of its shots) > SURPRISE + 2·ln(shots). The last term allows
    for the number of pairs of series. Candidates are found by hashing windows of shots with that much
    entropy.
    """
    shots = len(kinds)
    is_copy = np.zeros(shots, bool)
    needed = SURPRISE + 2 * math.log(shots)
    frequencies = np.bincount(kinds) / shots
    entropy = float(-frequencies @ np.log(frequencies))
    if entropy * shots < 2 * needed:
        return is_copy

    windows = kinds.astype(np.uint64)
    length = 1
    while length * entropy < needed:
        windows = _hashed(_hashed(np.uint64(0), windows[:-length]), windows[length:])
        length *= 2
    _, first_occurrences, window_kinds = np.unique(windows, return_index=True, return_inverse=True)
    offsets = np.arange(len(windows)) - first_occurrences[window_kinds]

    candidates = np.flatnonzero(offsets)
    index = 0
    while index < len(candidates):
        start = int(candidates[index])
        original = start - int(offsets[start])
        stop = start + _common_prefix(kinds[start:], kinds[original:])
        series = kinds[start:stop]
        if np.count_nonzero(np.diff(series)) >= _FEWEST_CHANGES and _log_orders(series) > needed:
            is_copy[start:stop] = True
        index = int(np.searchsorted(candidates, max(stop, start + 1)))
    return is_copy


def multiples(kinds: Integers) -> NDArray[np.bool_]:
    """Return True for all but one in n of each kind of shot, if every kind occurs a multiple of n times.

    By chance, each count is such a multiple with a probability of at most about 1/2.
    """
    counts = np.bincount(kinds)
    is_copy = np.zeros(len(kinds), bool)
    if len(counts) * math.log(2) > SURPRISE:
        divisor = np.gcd.reduce(counts)
        if divisor > 1:
            is_copy[np.argsort(kinds, kind="stable")] = np.arange(len(kinds)) % divisor > 0
    return is_copy


def stand_together(values: NDArray[np.integer]) -> bool:
    """Return whether equal values are all adjacent, and chance would not have put them so.

    P(adjacent by chance) = (distinct values)! / (the number of orders of the values)
    """
    changes = np.count_nonzero(np.diff(values))
    distinct = np.count_nonzero(np.diff(np.sort(values))) + 1
    return changes == distinct - 1 and _log_orders(values) - math.lgamma(distinct + 1) > SURPRISE


def is_clumped(kinds: Integers) -> bool:
    """Return whether neighbours are equal twice as often as by chance, or differ half as often.

    In a random order, Σ n·(n − 1) / shots neighbours are equal, where n is the count of each kind.
    """
    counts = np.bincount(kinds).astype(float)
    neighbours = len(kinds) - 1
    different = np.count_nonzero(np.diff(kinds))
    equal_by_chance = counts @ (counts - 1) / len(kinds)
    too_many_equal = neighbours - different > 2 * equal_by_chance + 3 * SURPRISE
    too_few_different = neighbours - equal_by_chance > 2 * different + 6 * SURPRISE
    return bool(too_many_equal or too_few_different)


def rarity_of_counts(kinds: Integers) -> float:
    """Return −ln of the highest probability that another run has of giving the same counts.

    That is the multinomial probability of the counts, with the observed frequencies as its parameters.
    """
    counts = np.unique(kinds, return_counts=True)[1]
    return float(-counts @ np.log(counts / len(kinds))) - _log_orders(kinds)


def groups_differ(values: Integers, groups: Integers) -> bool:
    """Return whether the share of values above the median differs between groups, by Pearson's χ² test.

    Args:
        values: A number for each shot, of shape (shots,).
        groups: The group of each shot. Groups that are too small for the test are left out.
    """
    from scipy.special import chdtrc

    median = np.median(values)
    is_high = max(values > median, values >= median, key=np.var)  # whichever splits more evenly
    sizes = np.bincount(groups)
    is_large = sizes * is_high.var() >= _LEAST_VARIANCE
    if np.count_nonzero(is_large) < 2:
        return False
    high = np.bincount(groups, is_high)[is_large]
    sizes = sizes[is_large]
    share = high.sum() / sizes.sum()
    if not 0 < share < 1:
        return False
    terms = (high - share * sizes) ** 2 / (sizes * share * (1 - share))
    return bool(chdtrc(len(terms) - 1, terms.sum()) < math.exp(-SURPRISE))


def surplus_shots(packed: Packed, kinds: Integers, cycles: int) -> int:
    """Return how many shots equal an earlier one, if the lazy flags alone rule out so many, and otherwise 0.

    If the flags are independent, with the frequency p_t in cycle t, two shots are equal with a probability of
    at most Π_t (p_t² + (1 − p_t)²).
    """
    shots = len(kinds)
    repeats = shots - int(kinds.max()) - 1
    if repeats < SURPRISE / 2:
        return 0
    p_lazy = _laziness_by_cycle(packed, cycles)
    expected_pairs = shots * (shots - 1) / 2 * np.prod(p_lazy**2 + (1 - p_lazy) ** 2)
    return repeats if repeats > 3 * expected_pairs + SURPRISE / 2 else 0


def expected_equal_pairs(packed: Packed, cycles: int) -> float:
    """Return about how many pairs of so many independent shots are equal.

        pairs = N·(N − 1)/2 · Π_t Σ_s P(record s in cycle t)²

    It assumes independent cycles. Memory between them makes the true number larger.
    """
    symbols = _sample_of_symbols(packed, cycles)
    equal_in_cycle = np.sum([(symbols == symbol).mean(axis=0) ** 2 for symbol in range(SYMBOLS)], axis=0)
    return len(packed) * (len(packed) - 1) / 2 * float(np.prod(equal_in_cycle))


def too_alike(first: Integers, second: Integers) -> bool:
    """Return whether two sets of shots have more in common than independent ones could.

    Whatever their distributions, independent sets split the n shots of a kind no more evenly than a fair
    coin. With m = min(first, second) for each kind, the log likelihood ratio in favour of even splits is

        Σ_kinds (λ·m − ln⟨e^(λ·m)⟩ for the fair coin)

    for several tilts λ. A small shared part shows only in the rare kinds, so the sum may stop at any n.

    Args:
        first: The count of each kind of shot in one set, of shape (kinds,).
        second: The same for the other set.
    """
    from scipy.special import gammaln

    totals = first + second
    sizes, size_of_kind, kinds_by_size = np.unique(totals, return_inverse=True, return_counts=True)
    common_by_size = np.bincount(size_of_kind, np.minimum(first, second))
    evidence = []
    for size, common, kinds in zip(sizes, common_by_size, kinds_by_size, strict=True):
        reach = 6 * math.isqrt(size) + 6  # splits further from even have a negligible probability
        heads = np.arange(max(size // 2 - reach, 0), min(size // 2 + reach, size) + 1)
        log_binomial = gammaln(size + 1) - gammaln(heads + 1) - gammaln(size - heads + 1) - size * math.log(2)
        log_tilted = log_binomial + np.outer(_TILTS, np.minimum(heads, size - heads))
        evidence.append(_TILTS * common - kinds * np.logaddexp.reduce(log_tilted, axis=1))
    tests = len(_TILTS) * totals.sum()
    return bool(np.cumsum(evidence, axis=0).max() > SURPRISE + math.log(tests))


def too_many_matches(packed: Packed, pairs: int, matched: Packed, cycles: int) -> bool:
    """Return whether the lazy flags rule out that so many pairs of independent shots are equal.

    With μ matches expected as in `surplus_shots`, Chernoff's bound gives P(k or more) ≤ (e·μ/k)^k.

    Args:
        packed: All the shots, from which the frequency of lazy flags is taken.
        pairs: The number of pairs that were compared.
        matched: One shot of each pair that was equal.
        cycles: The length of a shot.
    """
    p_lazy = _laziness_by_cycle(packed, cycles)
    log_expected = math.log(pairs) + float(np.log(p_lazy**2 + (1 - p_lazy) ** 2).sum())
    # Shots with a stuck ancilla are equal far more often, so only those whose flag changes enough are
    # counted.
    changes = np.count_nonzero(np.diff(_sample_of_symbols(matched, cycles) > 1), axis=1)
    matches = np.count_nonzero(changes >= max(float(p_lazy @ (1 - p_lazy)), 4))
    return bool(matches and matches * (math.log(matches) - 1 - log_expected) > SURPRISE)


def _sample_of_symbols(packed: Packed, cycles: int) -> NDArray[np.uint8]:
    stride = 1 + len(packed) * cycles // _SAMPLE_CYCLES
    return unpack(packed[::stride], cycles)


def _laziness_by_cycle(packed: Packed, cycles: int) -> NDArray[np.float64]:
    return (_sample_of_symbols(packed, cycles) > 1).mean(axis=0)


def _common_prefix(shorter: Integers, longer: Integers) -> int:
    """Return for how many entries two arrays agree. Most matches are short, so it compares few at first."""
    size = 64
    while True:
        differs = shorter[:size] != longer[: min(size, len(shorter))]
        if differs.any():
            return int(differs.argmax())
        if size >= len(shorter):
            return len(shorter)
        size *= 2


def _log_orders(values: NDArray[np.integer]) -> float:
    """Return ln(N! / Π n!), the number of distinct orders of the values. Chance favours none of them."""
    counts = np.unique(values, return_counts=True)[1]
    distinct_counts, how_often = np.unique(counts, return_counts=True)
    log_factorials = [math.lgamma(count + 1) for count in distinct_counts]
    return math.lgamma(len(values) + 1) - float(how_often @ log_factorials)


def _hashed(hashes: NDArray[np.uint64] | np.uint64, values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Return the hashes with one more value mixed into each."""
    product: NDArray[np.uint64] = ((hashes ^ values) + np.uint64(1)) * _HASH_MULTIPLIER
    return product ^ (product >> np.uint64(29))
