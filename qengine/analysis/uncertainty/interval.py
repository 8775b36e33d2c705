"""An estimate that is shown with its 95% interval and its error budget."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qengine.analysis.uncertainty.errors import Array
from qengine.analysis.uncertainty.estimate import Estimate, Value, plain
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
        return cls(np.maximum(value - low - statistical, 0.0), np.maximum(high - value - statistical, 0.0))

    def scaled(self, factor: float) -> SystematicError:
        """Return the error of the estimate times `factor`. A negative factor exchanges the two sides."""
        if factor < 0:
            return SystematicError(-factor * self.above, -factor * self.below)
        return SystematicError(factor * self.below, factor * self.above)


class Uncertain(Estimate[Value]):
    """An `Estimate` whose 95% interval also holds bounds on its systematic errors.

        interval = (value − 1.96 stderr − Σ below, value + 1.96 stderr + Σ above)

    The bounds add linearly, since they are not random. `stderr` is the statistical error alone. Arithmetic
    carries both along, and errors that two numbers share cancel in their difference.

    >>> from qengine.analysis.uncertainty import shifted
    >>> work = shifted(Estimate(26.0, 0.1), "ground state", -0.3)
    >>> work
    26.00 ± 0.10 (95% interval 25.50 to 26.20)
    >>> (work / 50).summary("quanta")
    '0.5200 ± 0.0020 quanta (95% interval 0.5101 to 0.5239)'
    >>> (1.1 * work - work).budget
    {'ground state': SystematicError(below=0.03..., above=0.0)}
    """

    _shows_interval: ClassVar[bool] = True
    #: The interval, if a method of its own gave it, such as a profile likelihood. See `with_interval`.
    _own_interval: tuple[Any, Any] | None = None

    @property
    def budget(self) -> dict[str, SystematicError]:
        """The error budget, which gives the systematic error of each source by its name."""
        budget: dict[str, SystematicError] = {}
        for cause, shifts in self._errors.shifts.items():
            below, above = budget.get(cause.source, (0.0, 0.0))
            below = below + np.maximum(-shifts, 0.0).sum(axis=-1)
            above = above + np.maximum(shifts, 0.0).sum(axis=-1)
            budget[cause.source] = SystematicError(plain(below), plain(above))
        return budget

    @property
    def systematic(self) -> SystematicError:
        """The sum of the systematic errors, as the pair (below, above)."""
        errors = self.budget.values()
        below = sum((error.below for error in errors), 0.0)
        above = sum((error.above for error in errors), 0.0)
        return SystematicError(below, above)

    @property
    def interval(self) -> tuple[Value, Value]:
        """The 95% interval, with the statistical and the systematic errors."""
        if self._own_interval is not None:
            return self._own_interval
        below, above = self.systematic
        statistical = Z_95 * self.stderr
        return (self.value - statistical - below, self.value + statistical + above)

    def summary(self, unit: str = "") -> str:
        """Return the value, its standard error and its interval, for use in a sentence.

        Args:
            unit: The words that follow the standard error, such as "quanta".
        """
        amount = f"{Estimate(self.value, self.stderr)} {unit}".rstrip()
        return f"{amount} (95% interval {rounded_interval(self)})"

    def to_dict(self) -> dict[str, object]:
        """Return the value, the standard error and the interval, as `--json` prints them."""
        return super().to_dict() | {"interval": np.asarray(self.interval).tolist()}

    def __repr__(self) -> str:
        if self.ndim:
            return f"{super().__repr__().removesuffix(')')}, interval={self.interval!r})"
        return printable(self.summary())

    def __getitem__(self, index: Any) -> Any:
        entries = super().__getitem__(index)
        if self._own_interval is None:
            return entries
        low, high = (plain(end[index]) for end in self._own_interval)
        return entries._changed(_own_interval=(low, high))

    def _arithmetic_type(self) -> type[Estimate]:
        return Uncertain

    def _mapped(self, function: Callable[[Array], Array], slope: ArrayLike, *, linear: bool = True) -> Any:
        result = super()._mapped(function, slope)
        if self._own_interval is None:
            return result
        low, high = self._own_interval
        # The functions that are not linear are powers, which are monotonic on either side of 0.
        if not linear and not np.all(np.multiply(low, high) > 0):
            return result
        with np.errstate(invalid="ignore"):
            ends = function(np.asarray(low)), function(np.asarray(high))
        return result._changed(_own_interval=(plain(np.minimum(*ends)), plain(np.maximum(*ends))))


def rounded_interval(estimate: Uncertain) -> str:
    """Return the interval as "low to high", rounded like the value to two digits of the standard error."""
    low, high = estimate.interval
    if not 1e-7 < estimate.stderr < math.inf:
        return f"{figure(low, 4)} to {figure(high, 4)}"
    decimals = max(1 - math.floor(math.log10(estimate.stderr)), 0)
    return f"{low:z.{decimals}f} to {high:z.{decimals}f}"
