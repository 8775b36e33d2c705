"""The single figures that a fit publishes."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qengine.analysis.fit.span import Span
from qengine.analysis.uncertainty import Z_95, Estimate, Uncertain, with_interval

# An interval that other faults widen by more than this factor is always shown beside its value.
_MUCH_WIDER = 2
_MOST_DECIMALS = 9


@dataclass(frozen=True, init=False, repr=False, eq=False)
class FittedValue(Uncertain[float]):
    """A fitted number with its standard error and its 95% interval. Quote the interval.

    `stderr` is statistical, and assumes that the faults which are not significant are absent. `interval` does
    not assume that: it contains every explanation that the records cannot exclude. So it can be much wider
    than `value` ± 1.96·`stderr`, and `budget` says by how much.
    """

    #: Whether the number is identifiable. If not, `value` is NaN and `stderr` infinite, but `interval` holds.
    fixed: bool
    #: Whether other faults make the interval much wider than the standard error suggests.
    _ambiguous: bool

    def __init__(
        self,
        value: float,
        stderr: float,
        interval: tuple[float, float],
        fixed: bool,
        _ambiguous: bool = False,
    ) -> None:
        number = with_interval(Estimate(value, stderr), *interval, "other faults")
        vars(self).update(vars(number), fixed=fixed, _ambiguous=_ambiguous)  # The class is frozen.

    def to_dict(self) -> dict[str, object]:
        """Return the value, the standard error, the interval and `fixed` as plain values, for JSON."""
        return super().to_dict() | {"fixed": self.fixed}

    def __repr__(self) -> str:
        if self.fixed and self._ambiguous:
            return f"{estimate_text(self)} (95% interval {interval_text(self)})"
        return estimate_text(self)


@dataclass(frozen=True)
class Effect:
    """One kind of fault, by which a chip departs from the ideal engine."""

    #: Whether it is significant at 3σ in the fitted model. `Fit.ambiguities` says if another could replace
    #: it.
    called_for: bool
    #: How much more true work a shot would give without it, all else as fitted, in quanta.
    cost: FittedValue

    def to_dict(self) -> dict[str, object]:
        """Return the fields as plain values, for JSON."""
        return {"called_for": self.called_for, "cost": self.cost.to_dict()}


def publish(span: Span) -> FittedValue:
    """Return a span as users see it. The longer side of the statistical interval gives the error."""
    if not span.fixed:
        return FittedValue(math.nan, math.inf, span.interval, False)
    longer_side = max(span.statistical.high - span.value, span.value - span.statistical.low)
    ambiguous = bool(span.interval.width > _MUCH_WIDER * span.statistical.width)
    return FittedValue(float(span.value), float(longer_side / Z_95), span.interval, True, ambiguous)


def estimate_text(value: FittedValue) -> str:
    """Return the value with its standard error, or that it is not identifiable."""
    return str(Estimate(value.value, value.stderr)) if value.fixed else "not identifiable"


def interval_text(value: FittedValue) -> str:
    """Return the interval with enough digits to show its width, or nothing if it is unbounded."""
    low, high = value.interval
    if not math.isfinite(high - low):
        return ""
    half_width = max(high - low, 1e-12) / 2
    decimals = min(max(1 - math.floor(math.log10(half_width)), 0), _MOST_DECIMALS)
    # Adding 0.0 turns a rounded −0.0 into 0.0.
    return " to ".join(f"{round(end, decimals) + 0.0:.{decimals}f}" for end in (low, high))
