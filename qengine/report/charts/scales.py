"""The axes of an inline chart, with the position of each value and the ticks."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qengine.model.instrument import Array
from qengine.report.charts.chart import BAND

_MOST_TICKS = 6
# The room beyond the data at each end, as a share of their range.
_MARGIN = 0.05
_ROUND_FACTORS = (1, 2, 5)
# A logarithmic axis of fewer decades than these has evenly spaced ticks, or ticks at 1, 2 and 5.
_DECADES_WITH_EVEN_TICKS = 0.7
_DECADES_WITH_ROUND_TICKS = 2.2
# The least distance between two labels of the residuals' axis, as a share of its length.
_RESIDUAL_TICK_DISTANCE = 0.115
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Scale:
    """One axis."""

    #: The lower end of the axis, after `transform`.
    low: float
    #: The upper end of the axis, after `transform`.
    high: float
    #: The label of each tick, by its value.
    ticks: dict[float, str]
    #: The function in which the axis is linear.
    transform: Callable[[Array], Array] = np.asarray

    @np.errstate(all="ignore")
    def __call__(self, values: ArrayLike) -> Array:
        """Return the positions of `values`, from 0 at the low end to 1 at the high end, or NaN for none."""
        positions = (self.transform(np.asarray(values, float)) - self.low) / (self.high - self.low)
        return np.clip(positions, -1, 2)  # far enough outside to be cut off, and still short to write


def data_scale(
    values: Iterable[Array],
    limits: tuple[float | None, float | None] = (None, None),
    *,
    log: bool = False,
    counted: bool = False,
) -> Scale:
    """Return an axis that holds all the finite values.

    Args:
        values: One-dimensional arrays.
        limits: The ends of the axis. None leaves an end to the values.
        log: Make the axis logarithmic.
        counted: Put ticks on whole numbers only.

    >>> list(data_scale([np.array([0.2, 0.93])]).ticks.values())
    ['0.2', '0.4', '0.6', '0.8']
    """
    transform: Callable[[Array], Array] = np.log10 if log else np.asarray
    with np.errstate(all="ignore"):
        transformed = transform(np.concatenate([[], *values]))
    transformed = transformed[np.isfinite(transformed)]
    smallest = transformed.min() if len(transformed) else 0.0
    largest = transformed.max() if len(transformed) else 1.0

    margin = _MARGIN * (largest - smallest)
    is_flat = largest - smallest <= 1e-9 * max(abs(smallest), abs(largest), 1e-3)
    if is_flat:
        margin = 0.1 * abs(largest) or 1.0
    if counted and not log:
        margin = max(margin, 0.6)

    low_limit, high_limit = limits
    low = smallest - margin if low_limit is None else float(transform(np.array(low_limit)))
    high = largest + margin if high_limit is None else float(transform(np.array(high_limit)))
    if not high > low:
        high = low + 1
    ticks = _log_ticks(low, high) if log else _even_ticks(low, high, counted)
    return Scale(low, high, ticks, transform)


def category_scale(names: tuple[str, ...]) -> Scale:
    """Return an axis with the categories `names` at 0, 1, and so on."""
    return Scale(-0.5, len(names) - 0.5, {float(index): name for index, name in enumerate(names)})


def residual_scale(reach: float) -> Scale:
    """Return an axis for residuals of up to `reach` σ, on which a residual r stands at asinh(r / 2).

    That is linear near 0 and logarithmic far out, so a good model and a bad one can share the axis. Round
    values get ticks from the outside inwards, as long as their labels have room.

    >>> sorted(tick for tick in residual_scale(72).ticks if tick > 0)
    [10.0, 50.0]
    """
    end = 1.15 * math.asinh(reach / BAND)
    least_distance = 2 * end * _RESIDUAL_TICK_DISTANCE
    powers = range(math.floor(math.log10(reach)) + 1)
    round_values = [factor * 10.0**power for power in powers for factor in _ROUND_FACTORS]

    ticks = {0.0: "0"}
    last_position = math.inf
    for value in reversed(round_values):
        position = math.asinh(value / BAND)
        has_room = least_distance <= position <= last_position - least_distance
        if BAND <= value <= reach and has_room:
            ticks[value] = _number(value, 0)
            ticks[-value] = _number(-value, 0)
            last_position = position
    return Scale(-end, end, ticks, lambda residuals: np.arcsinh(residuals / BAND))


def power_of_ten(value: float, _position: float = 0) -> str:
    """Return a power of ten as plain text, which matplotlib too sets many times faster than mathtext.

    >>> power_of_ten(1e-12)
    '10⁻¹²'
    """
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)


def _even_ticks(low: float, high: float, counted: bool = False) -> dict[float, str]:
    """Ticks at the multiples of a round step."""
    least_step = max((high - low) / _MOST_TICKS, float(counted))
    decade = 10.0 ** math.floor(math.log10(least_step))
    step = next(decade * factor for factor in (*_ROUND_FACTORS, 10) if decade * factor >= least_step)
    ticks = [multiple * step for multiple in range(math.ceil(low / step), math.floor(high / step) + 1)]

    needs_exponent = not 1e-6 < max(abs(low), abs(high)) < 1e7
    if needs_exponent:
        return {tick: f"{tick:z.6g}".replace("-", "−") for tick in ticks}
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    return {tick: _number(tick, decimals) for tick in ticks}


def _log_ticks(low: float, high: float) -> dict[float, str]:
    """Ticks between 10**low and 10**high."""
    decades = high - low
    if decades < _DECADES_WITH_EVEN_TICKS:
        return _even_ticks(10**low, 10**high)

    powers = range(math.floor(low), math.floor(high) + 1)
    if decades < _DECADES_WITH_ROUND_TICKS:
        ticks = [factor * 10.0**power for power in powers for factor in _ROUND_FACTORS]
    else:
        stride = math.ceil(decades / _MOST_TICKS)
        ticks = [10.0**power for power in powers if power % stride == 0]
    ticks = [tick for tick in ticks if tick > 0 and low <= math.log10(tick) <= high]  # 0 by underflow

    if decades < _DECADES_WITH_ROUND_TICKS or (low > -3 and high < 5):
        return {tick: f"{tick:,g}" for tick in ticks}
    return {tick: power_of_ten(tick) for tick in ticks}


def _number(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−")
