"""An estimate that has systematic errors beside its statistical one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qengine.analysis.estimate import Estimate
from qengine.display import figure, printable

#: The half-width of a 95% interval, in standard errors.
Z_95 = 1.96


class SystematicError(NamedTuple):
    """How far the truth may lie from an estimate, however many shots are taken. Neither side is negative."""

    #: How far it may lie below the estimate.
    below: float
    #: How far it may lie above the estimate.
    above: float

    @classmethod
    def within(cls, interval: tuple[float, float], value: float, stderr: float) -> SystematicError:
        """Return how far a 95% interval reaches beyond value ± 1.96 stderr, on each side."""
        low, high = interval
        statistical = Z_95 * stderr
        return cls(max(value - low - statistical, 0.0), max(high - value - statistical, 0.0))

    def scaled(self, factor: float) -> SystematicError:
        """Return the error of the estimate times `factor`. A negative factor exchanges the two sides."""
        if factor < 0:
            return SystematicError(-factor * self.above, -factor * self.below)
        return SystematicError(factor * self.below, factor * self.above)


@dataclass(frozen=True, repr=False, eq=False)
class BoundedEstimate(Estimate[float]):
    """An `Estimate` whose 95% interval also holds bounds on its systematic errors.

        interval = (value − 1.96 stderr − Σ below, value + 1.96 stderr + Σ above)

    The bounds add linearly, since they are not random. `stderr` is the statistical error alone. Adding,
    multiplying or dividing by an exact number carries the interval along.

    >>> work = BoundedEstimate(26.0, 0.1, {"ground state": SystematicError(below=0.3, above=0.0)})
    >>> work
    26.00 ± 0.10 (95% interval 25.50 to 26.20)
    >>> (work / 50).summary("quanta")
    '0.5200 ± 0.0020 quanta (95% interval 0.5101 to 0.5239)'
    """

    #: The error budget, which gives the systematic error of each source by its name.
    budget: Mapping[str, SystematicError] = field(default_factory=dict)

    @property
    def systematic(self) -> SystematicError:
        """The sum of the systematic errors, as the pair (below, above)."""
        below = sum(error.below for error in self.budget.values())
        above = sum(error.above for error in self.budget.values())
        return SystematicError(float(below), float(above))

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval, with the statistical and the systematic errors."""
        statistical = Z_95 * self.stderr
        low = self.value - statistical - self.systematic.below
        high = self.value + statistical + self.systematic.above
        return (low, high)

    def summary(self, unit: str = "") -> str:
        """Return the value, its standard error and its interval, for use in a sentence.

        Args:
            unit: The words that follow the standard error, such as "quanta".
        """
        amount = f"{Estimate(self.value, self.stderr)} {unit}".rstrip()
        return f"{amount} (95% interval {rounded_interval(self)})"

    def to_dict(self) -> dict[str, object]:
        """Return the value, the standard error and the interval, as `--json` prints them."""
        return super().to_dict() | {"interval": list(self.interval)}

    def __repr__(self) -> str:
        return printable(self.summary())

    def __add__(self, other: ArrayLike) -> Estimate[float]:
        return self._with_budget(super().__add__(other), 1.0)

    def __mul__(self, other: ArrayLike) -> Estimate[float]:
        return self._with_budget(super().__mul__(other), other)

    def __truediv__(self, other: ArrayLike) -> Estimate[float]:
        quotient = super().__truediv__(other)
        return self._with_budget(quotient, 1 / np.asarray(other, float))

    def __abs__(self) -> Estimate[float]:
        return self * math.copysign(1.0, self.value)

    __radd__ = __add__
    __rmul__ = __mul__

    def _with_budget(self, result: Estimate[float], factor: ArrayLike) -> Estimate[float]:
        if result.ndim:  # an array of estimates has no intervals
            return result
        scale = float(np.asarray(factor))
        budget = {source: error.scaled(scale) for source, error in self.budget.items()}
        return BoundedEstimate(result.value, result.stderr, budget)


def rounded_interval(estimate: BoundedEstimate) -> str:
    """Return the interval as "low to high", rounded like the value to two digits of the standard error."""
    low, high = estimate.interval
    if not 1e-7 < estimate.stderr < math.inf:
        return f"{figure(low, 4)} to {figure(high, 4)}"
    decimals = max(1 - math.floor(math.log10(estimate.stderr)), 0)
    return f"{low:z.{decimals}f} to {high:z.{decimals}f}"
