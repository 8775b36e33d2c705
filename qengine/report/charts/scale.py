"""From values to places in an inline chart, and the ticks of its axes."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qengine.model.instrument import Array
from qengine.report.charts.chart import BAND

_MOST_TICKS = 6
_MARGIN = 0.05
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Scale:
    #: The ends of the axis, after `warp`.
    low: float
    high: float
    ticks: dict[float, str]
    warp: Callable[[Array], Array] = np.asarray

    @np.errstate(all="ignore")
    def __call__(self, values: ArrayLike) -> Array:
        """0 at the low end and 1 at the high one. What has no place is NaN."""
        places = (self.warp(np.asarray(values, float)) - self.low) / (self.high - self.low)
        return np.clip(places, -1, 2)


def fitted(
    values: Iterable[Array],
    limits: tuple[float | None, float | None] = (None, None),
    *,
    log: bool = False,
    counted: bool = False,
) -> Scale:
    """An axis that holds these values.

    >>> list(fitted([np.array([0.2, 0.93])]).ticks.values())
    ['0.2', '0.4', '0.6', '0.8']
    """
    warp: Callable[[Array], Array] = np.log10 if log else np.asarray
    with np.errstate(all="ignore"):
        warped = warp(np.concatenate([[], *values]))
    warped = warped[np.isfinite(warped)]
    low, high = (warped.min(), warped.max()) if len(warped) else (0.0, 1.0)
    flat = high - low <= 1e-9 * max(abs(low), abs(high), 1e-3)
    margin = (0.1 * abs(high) or 1.0) if flat else _MARGIN * (high - low)
    margin = max(margin, 0.6) if counted and not log else margin
    low = low - margin if limits[0] is None else float(warp(np.array(limits[0])))
    high = high + margin if limits[1] is None else float(warp(np.array(limits[1])))
    high = high if high > low else low + 1
    return Scale(low, high, _log_ticks(low, high) if log else _even_ticks(low, high, counted), warp)


def of_kinds(names: tuple[str, ...]) -> Scale:
    return Scale(-0.5, len(names) - 0.5, {float(place): name for place, name in enumerate(names)})


def of_residuals(reach: float) -> Scale:
    """Even near 0 and logarithmic far out, so that a near model and a far one can share it."""
    end = 1.15 * math.asinh(reach / BAND)
    ticks = [BAND] if reach < 10 else [10.0 ** math.floor(math.log10(reach))]
    labels = {0.0: "0"} | {sign * tick: _number(sign * tick, 0) for tick in ticks for sign in (-1, 1)}
    return Scale(-end, end, labels, lambda values: np.arcsinh(values / BAND))


def power_of_ten(value: float, _position: float = 0) -> str:
    """A tick label in plain text, which matplotlib too sets many times faster than mathematics.

    >>> power_of_ten(1e-12)
    '10⁻¹²'
    """
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)


def _even_ticks(low: float, high: float, counted: bool = False) -> dict[float, str]:
    least = max((high - low) / _MOST_TICKS, float(counted))
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    ticks = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    if not 1e-6 < max(abs(low), abs(high)) < 1e7:
        return {tick: f"{tick:z.6g}".replace("-", "−") for tick in ticks}
    return {tick: _number(tick, max(0, -math.floor(math.log10(step) + 1e-9))) for tick in ticks}


def _log_ticks(low: float, high: float) -> dict[float, str]:
    if high - low < 0.7:
        return _even_ticks(10**low, 10**high)
    powers = range(math.floor(low), math.floor(high) + 1)
    if high - low < 2.2:
        ticks = [factor * 10.0**power for power in powers for factor in (1, 2, 5)]
    else:
        every = math.ceil((high - low) / _MOST_TICKS)
        ticks = [10.0**power for power in powers if power % every == 0]
    plain = high - low < 2.2 or (low > -3 and high < 5)
    return {t: f"{t:,g}" if plain else power_of_ten(t) for t in ticks if low <= math.log10(t) <= high}


def _number(value: float, places: int) -> str:
    return f"{value:z,.{places}f}".replace("-", "−")
