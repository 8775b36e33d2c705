"""Values with intervals: as the fit works with them, and as it hands them out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qengine.analysis.estimate import Estimate

#: The half-width of a 95% interval, in standard deviations of a normal distribution.
Z_95 = 1.959963984540054


@dataclass(frozen=True, repr=False)
class FittedValue(Estimate):
    """An estimate with its 95% interval, which `value` ± 1.96·`stderr` just covers.

    If the data do not fix it, `fixed` is False, `value` is NaN and `stderr` is infinite. The interval
    still holds.
    """

    interval: tuple[float, float]
    fixed: bool

    def to_dict(self) -> dict[str, object]:
        return super().to_dict() | {"interval": list(self.interval), "fixed": self.fixed}

    def __repr__(self) -> str:
        return super().__repr__() if self.fixed else "not fixed by the data"


@dataclass(frozen=True)
class Effect:
    """One way in which a chip departs from the ideal engine."""

    #: Whether the records rule out that it is absent.
    called_for: bool
    #: How much more true work a shot would give without it, all else as fitted.
    cost: FittedValue

    def to_dict(self) -> dict[str, object]:
        return {"called_for": self.called_for, "cost": self.cost.to_dict()}


@dataclass(frozen=True)
class Span:
    """The value at the peak of the likelihood, even if it is not fixed, and its 95% interval."""

    value: float
    low: float
    high: float
    fixed: bool = True

    @classmethod
    def mean(cls, spans: Sequence[Span], weights: Sequence[float], widening: float) -> Span:
        """Of independent values. The errors of those that are not fixed may all lean one way."""
        share, fixed = np.array(weights) / sum(weights), np.array([span.fixed for span in spans])
        value = float(share @ [span.value for span in spans])
        reach = share[:, None] * [(span.value - span.low, span.high - span.value) for span in spans]
        down, up = widening * np.sqrt((reach[fixed] ** 2).sum(axis=0)) + reach[~fixed].sum(axis=0)
        return cls(value, value - down, value + up, bool(fixed.any()))

    def widened(self, factor: float) -> Span:
        down, up = self.value - self.low, self.high - self.value
        return Span(self.value, self.value - factor * down, self.value + factor * up, self.fixed)

    def within(self, low: float, high: float) -> Span:
        return self.mapped(lambda value: min(max(value, low), high))

    def mapped(self, rising: Callable[[float], float]) -> Span:
        return Span(rising(self.value), rising(self.low), rising(self.high), self.fixed)

    def rules_out(self, value: float) -> bool:
        """At 3σ, so that a sound chip is seldom charged with any of the effects that are tested."""
        wide = self.widened(3 / Z_95)
        return not wide.low - 1e-12 <= value <= wide.high + 1e-12

    def published(self) -> FittedValue:
        value, low, high = float(self.value), float(self.low), float(self.high)
        if not self.fixed:
            return FittedValue(math.nan, math.inf, (low, high), False)
        return FittedValue(value, max(high - value, value - low) / Z_95, (low, high), True)
