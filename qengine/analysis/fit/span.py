"""A fitted value with its two 95% intervals, as the fit works with it before it is published."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qengine.analysis.uncertainty import Z_95

# A fault is significant at this many standard deviations, so that a healthy chip seldom shows any.
_SIGNIFICANT_SIGMAS = 3
_ROUND_OFF = 1e-12


class Interval(NamedTuple):
    """A range of values."""

    #: The lower end.
    low: float
    #: The upper end.
    high: float

    @property
    def width(self) -> float:
        """The distance between the ends."""
        return self.high - self.low

    def end(self, side: int) -> float:
        """Return the lower end for the side −1, and the upper end for +1."""
        return self.high if side > 0 else self.low

    def contains(self, value: float) -> bool:
        """Return whether the value lies in the interval, up to round-off."""
        return self.low - _ROUND_OFF <= value <= self.high + _ROUND_OFF

    def clip(self, value: float) -> float:
        """Return the nearest value in the interval."""
        return min(max(value, self.low), self.high)

    def including(self, *values: float) -> Interval:
        """Return the smallest interval that contains this one and the values."""
        return Interval(min(self.low, *values), max(self.high, *values))

    def extended(self, down: float, up: float) -> Interval:
        """Return the interval with its ends moved outwards by these distances."""
        return Interval(self.low - down, self.high + up)


@dataclass(frozen=True)
class Span:
    """A fitted value and its intervals."""

    #: The value at the maximum of the likelihood, even if it is not identifiable.
    value: float
    #: The 95% interval if the faults that were not selected are absent. It gives the standard error.
    statistical: Interval
    #: The 95% interval with those faults free too. It contains `statistical`.
    interval: Interval
    #: Whether the value is identifiable.
    fixed: bool = True

    @classmethod
    def of(cls, value: float, interval: Interval, *, fixed: bool = True) -> Span:
        """Return a span whose two intervals are the same."""
        return cls(value, interval, interval, fixed)

    @classmethod
    def mean(cls, spans: Sequence[Span], weights: Sequence[float], widening: float) -> Span:
        """Return the weighted mean of independent values.

        The distances to each end add in quadrature. Those of values that are not identifiable add linearly,
        since their errors may all have the same sign.

        Args:
            spans: The values.
            weights: Their weights, which need not be normalised.
            widening: The factor on the errors that add in quadrature, for any correlation between them.
        """
        shares = np.array(weights) / sum(weights)
        fixed = np.array([span.fixed for span in spans])
        values = np.array([span.value for span in spans])
        mean = float(shares @ values)

        def combined(intervals: list[Interval]) -> Interval:
            distances = shares[:, None] * np.abs(np.array(intervals) - values[:, None])  # (value, end)
            in_quadrature = np.sqrt((distances[fixed] ** 2).sum(axis=0))
            down, up = widening * in_quadrature + distances[~fixed].sum(axis=0)
            return Interval(mean - down, mean + up)

        statistical = combined([span.statistical for span in spans])
        return cls(mean, statistical, combined([span.interval for span in spans]), bool(fixed.any()))

    def with_intervals(self, change: Callable[[Interval], Interval]) -> Span:
        """Return the span with the same change made to both intervals."""
        return replace(self, statistical=change(self.statistical), interval=change(self.interval))

    def mapped(self, function: Callable[[float], float]) -> Span:
        """Return the span of a function of the value. The function must not decrease."""
        mapped = self.with_intervals(lambda ends: Interval(function(ends.low), function(ends.high)))
        return replace(mapped, value=function(self.value))

    def clipped(self, bounds: Interval) -> Span:
        """Return the span limited to these bounds."""
        return self.mapped(bounds.clip)

    def widened(self, factor: float) -> Span:
        """Return the span with a standard error that is larger by this factor. Both intervals grow alike."""
        down = (factor - 1) * (self.value - self.statistical.low)
        up = (factor - 1) * (self.statistical.high - self.value)
        return self.with_intervals(lambda ends: ends.extended(down, up))

    def differs_from(self, value: float) -> bool:
        """Return whether the statistical interval, stretched to 3σ, excludes this value."""
        return not self.widened(_SIGNIFICANT_SIGMAS / Z_95).statistical.contains(value)
