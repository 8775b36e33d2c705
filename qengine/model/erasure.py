"""The steady cost of erasing the outcomes that a process records, in k_BT per cycle.

By Landauer's principle the cost is an entropy rate, in nats. That of a hidden Markov chain has no closed
form. It is approximated from above, by conditioning on the last `_HISTORY_CYCLES` cycles instead of on all.
"""

from dataclasses import replace

import numpy as np

from qengine.engines.cycle import LAZY_LUCKY, SYMBOLS
from qengine.model.instrument import Array, Instrument

_HISTORY_CYCLES = 6
# The number of consecutive lazy cycles up to which every length is treated separately.
_EXACT_GAPS = 256
# Gaps of more than 2**41 lazy cycles are left out.
_MAX_DOUBLINGS = 41
_NEGLIGIBLE_PROBABILITY = 1e-15
# Keeps 0·ln(0/0) at 0.
_TINY = 1e-200


def cost_bound(process: Instrument) -> float:
    """Return the paper's lower bound on the cost of erasure, in k_BT per cycle.

        cost = P(attentive) · H(outcome | the records of the earlier cycles)

    Args:
        process: The instrument of the cycle. It is taken in its steady state.
    """
    steady = replace(process, start=process.steady_state())
    records = steady.record_probabilities(_HISTORY_CYCLES + 1)
    joint = records.reshape(2, 2, SYMBOLS**_HISTORY_CYCLES)  # (last laziness, last outcome, history)
    p_attentive = joint[0].sum()
    history_and_outcome = joint.sum(axis=0).T
    return float(p_attentive * conditional_entropy(history_and_outcome).sum())


def stored_cost(process: Instrument) -> float:
    """Return the cost for an eraser that knows only what was stored, in k_BT per cycle.

    An attentive cycle stores its outcome. Of a lazy cycle, the eraser knows only that it was lazy.

        cost = P(attentive) · H(stored outcome | the earlier stored outcomes, and which cycles were lazy)

    Args:
        process: The instrument of the cycle. It is taken in its steady state.
    """
    attentive_maps = process.maps[:LAZY_LUCKY]
    lazy_map = process.maps[LAZY_LUCKY:].sum(axis=0)
    observable_maps = np.array([*attentive_maps, lazy_map])
    size = len(lazy_map)

    # One row for each history that the eraser can see, and that ends with a stored outcome.
    histories = process.steady_state()[None]
    for _ in range(_HISTORY_CYCLES - 1):
        histories = (histories @ observable_maps).reshape(-1, size)
    histories = (histories @ attentive_maps).reshape(-1, size)
    histories = histories[histories @ process.trace > _NEGLIGIBLE_PROBABILITY]

    stores = (attentive_maps @ process.trace).T
    return float(entropy_after_gap(histories, lazy_map, stores, bins=_EXACT_GAPS))


def entropy_after_gap(histories: Array, lazy: Array, stores: Array, bins: int) -> Array:
    """Return the entropy of the next stored outcome m, given a history h and a gap of g lazy cycles.

        P(h, g, m) = histories[h] @ lazy**g @ stores[:, m]
        entropy = −Σ_{h,g,m} P(h, g, m) ln P(m | h, g)

    Args:
        histories: The state after a stored outcome, times the probability of its history, of shape
            (..., histories, size).
        lazy: The transfer matrix of a lazy cycle, of shape (..., size, size).
        stores: The probability that a cycle from each state stores "+" and "−", of shape (..., size, 2).
        bins: A power of 2. Gaps shorter than this are treated one by one. Longer ones are pooled with their
            neighbours, in ranges that double in width.

    Returns:
        The entropy in nats, of shape (...).
    """

    def entropy(columns: Array) -> Array:
        joint = np.maximum(histories @ columns, 0.0)
        p_plus = joint[..., 0::2]
        p_minus = joint[..., 1::2]
        p_either = p_plus + p_minus
        terms = _entropy_term(p_plus, p_either) + _entropy_term(p_minus, p_either)
        return terms.sum(axis=(-2, -1))

    # Each round doubles the number n of gap lengths that are covered. `short_gaps` has a pair of columns,
    # lazy**g @ stores, for each g < n or each range of them, and `lazy_power` is lazy**n.
    short_gaps = stores
    lazy_power = lazy
    total = entropy(stores)
    for _ in range(_MAX_DOUBLINGS):
        remaining = np.abs(histories @ lazy_power).max(initial=0.0)
        if not remaining > _NEGLIGIBLE_PROBABILITY:
            break
        if short_gaps.shape[-1] == 2 * bins:
            neighbours = short_gaps.reshape(*short_gaps.shape[:-1], -1, 2, 2)  # (..., range, half, outcome)
            short_gaps = neighbours.sum(axis=-2).reshape(*short_gaps.shape[:-1], bins)
        long_gaps = lazy_power @ short_gaps
        total += entropy(long_gaps)
        short_gaps = np.concatenate([short_gaps, long_gaps], axis=-1)
        lazy_power = lazy_power @ lazy_power
    return total


def conditional_entropy(joint: Array) -> Array:
    """Return −Σ_x p(x) ln(p(x) / Σp), in nats, with sums over the last axis.

    For a joint distribution p(y, x), the sum of the result over y is H(x | y).

    Args:
        joint: Probabilities, of shape (..., values). Round-off below 0 counts as 0.

    Returns:
        An array of shape (...).
    """
    joint = np.maximum(joint, 0.0)
    return _entropy_term(joint, joint.sum(axis=-1, keepdims=True)).sum(axis=-1)


def _entropy_term(part: Array, whole: Array) -> Array:
    """Return part·ln(whole/part), which is 0 where the part is 0."""
    return part * np.log((whole + _TINY) / (part + _TINY))
