"""The best of all rules for when to pay attention, which is a fixed gap between attentive cycles.

An attentive cycle leaves the qubit in "+", whatever it found. So the time between two of them is a fresh
start, and with c = cos θ, a gap of g cycles gives the net work

    f(g) = (r/2)·sin θ·(1 − c^g)/(1 − c) − S((1 − c^g)/2),  in k_BT.

Any rule, however random and whatever it remembers, is a mixture of gaps. Its net work per cycle is
⟨f(g)⟩/⟨g⟩, which is at most the largest f(g)/g. docs/theory.md has the derivation.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qengine.theory.arguments import Array, Values, angles_and_ratios, result
from qengine.theory.energetics import ZENO_ANGLE
from qengine.theory.erasure import entropy

# The root of `_best_exponent` is about 1/A for a large A. For a larger A than this, its terms would
# underflow.
_LARGEST_TOTAL_WORK = 1e150
# The root is sought in this range. Even for the smallest profit that a float can hold, it is below 50.
_SMALLEST_EXPONENT = 1e-152
_LARGEST_EXPONENT = 60.0
_BISECTIONS = 64


class _Optimum(NamedTuple):
    gap: Array
    net_work: Array


def optimal_gap(theta: ArrayLike, ratio: ArrayLike) -> Values:
    """Return the number of cycles g between attentive cycles that gives the most net work.

    No other rule for when to pay attention does better; see `max_net_work`. The laziness of this schedule is
    1 − 1/g. Unlike `best_laziness` of a `PeriodicEngine`, it is not limited to 20 cycles.

    Args:
        theta: The angle of the drive, from 0 to π radians. A number or an array.
        ratio: The energy gap over the thermal energy, r = ħω/k_BT. A number or an array.

    Returns:
        The gap, a whole number as a float, in the common shape of `theta` and `ratio`. It is inf if no gap
        gives a profit, which for θ ≤ π/2 is when r ≤ ln 4·tan(θ/2), and in the limit θ = 0.

    >>> import qengine as qe
    >>> qe.theory.optimal_gap(1, [2, 0.8, 0.7]).tolist()
    [2.0, 8.0, inf]
    """
    return result(_optimum(theta, ratio).gap)


def max_net_work(theta: ArrayLike, ratio: ArrayLike) -> Values:
    """Return the most net work per cycle that any rule for when to pay attention gives, for one qubit.

    With c = cos θ, it is that of the best fixed gap g, or 0 if none gives a profit:

        max{0, max_g [(r/2)·sin θ·(1 − c^g)/(1 − c) − S((1 − c^g)/2)] / g}

    It assumes projective measurements, that an attentive cycle stores and corrects its outcome, and that a
    lazy one does nothing. Erasure has the cost of what was stored, as with `stored_only` in `landauer_cost`.
    Beyond θ = π/2, a controller that may also flip the qubit without looking can do better.

    Args:
        theta: The angle of the drive, from 0 to π radians. A number or an array.
        ratio: The energy gap over the thermal energy, r = ħω/k_BT. A number or an array.

    Returns:
        The net work in k_BT per cycle, in the common shape of `theta` and `ratio`.

    >>> import qengine as qe
    >>> qe.theory.max_net_work(1, [2, 0.8, 0.7]).round(8).tolist()
    [0.32310496, 0.00421958, 0.0]
    """
    return result(_optimum(theta, ratio).net_work)


def _optimum(theta: ArrayLike, ratio: ArrayLike) -> _Optimum:
    theta, ratio = angles_and_ratios(theta, ratio)
    quantum = ratio * np.sin(theta) / 2
    # From π/2 on, a longer gap gives no more work than a gap of 1, and costs no less.
    gap = np.ones(theta.shape)
    net_work = np.array(quantum - entropy(np.sin(theta / 2) ** 2, np.cos(theta / 2) ** 2))
    is_acute = (theta >= ZENO_ANGLE) & (theta < math.pi / 2)
    gap[is_acute], net_work[is_acute] = _best_gap_below_right_angle(theta[is_acute], quantum[is_acute])
    has_profit = (net_work > 0) & (theta >= ZENO_ANGLE)
    return _Optimum(np.where(has_profit, gap, np.inf), np.where(has_profit, net_work, 0.0))


def _best_gap_below_right_angle(theta: Array, quantum: Array) -> _Optimum:
    """Return the better of the two whole gaps next to the maximum over real g, for 0 < θ < π/2."""
    p_jump = np.sin(theta / 2) ** 2
    with np.errstate(divide="ignore", over="ignore"):
        decay_rate = -np.log1p(-2 * p_jump)  # c^g = exp(−decay_rate·g)
        total_work = np.minimum(quantum / (2 * p_jump), _LARGEST_TOTAL_WORK)

    def net_work_per_cycle(gap: Array) -> Array:
        p_minus = -np.expm1(-decay_rate * gap) / 2
        mean_step = p_minus / (p_jump * gap)
        return quantum * mean_step - entropy(p_minus, 1 - p_minus) / gap

    shorter = np.maximum(np.floor(_best_exponent(total_work) / decay_rate), 1.0)
    longer = shorter + 1
    gap = np.where(net_work_per_cycle(longer) > net_work_per_cycle(shorter), longer, shorter)
    return _Optimum(gap, net_work_per_cycle(gap))


def _best_exponent(total_work: Array) -> Array:
    """Return the τ = −g·ln c at which f/τ is largest, by bisection on ln τ.

    With x = e^(−τ), y = (1 − x)/2, and A = `total_work` the work of an endless gap in k_BT:

        f = A·(1 − x) − S(y)
        τ·f′ − f = S(y) − τ·x·artanh x − A·(1 − x − τ·x)

    f starts at 0, is first convex and then concave, and tends to A − ln 2. So if A > ln 2, then τ·f′ − f
    changes its sign exactly once, from positive to negative. Otherwise f is negative for every τ.
    """
    from scipy.special import gammainc

    low = np.full(total_work.shape, math.log(_SMALLEST_EXPONENT))
    high = np.full(total_work.shape, math.log(_LARGEST_EXPONENT))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        tau = np.exp(middle)
        y = -np.expm1(-tau) / 2
        artanh_x = (np.log1p(-y) - np.log(y)) / 2
        # The incomplete gamma function P(2, τ) is 1 − x − τ·x, without the cancellation at a small τ.
        slope = entropy(y, 1 - y) - tau * np.exp(-tau) * artanh_x - total_work * gammainc(2, tau)
        low = np.where(slope > 0, middle, low)
        high = np.where(slope > 0, high, middle)
    return np.exp((low + high) / 2)
