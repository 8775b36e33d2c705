"""A measured value with its standard error, and the general estimators that give one."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from qengine.display import figure, printable

Array = NDArray[np.float64]
Value = TypeVar("Value", float, Array)

_FORMAT = re.compile(r"(?P<align>.?[<>^])?(?P<sign>[-+ ]?)(?P<width>[1-9]\d*)?(?P<digits>.*)", re.DOTALL)
# Below 10 to this power, as for a work in joules, a value is printed with an exponent.
_SMALLEST_PLAIN_POWER = -6


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Generic[Value]):
    """A value with its standard error, as two floats or two arrays of one shape.

    A value or an error that the data do not determine is NaN. Where a number or an array is wanted, as in
    `float`, NumPy, a plot or a comparison, an estimate gives its value. Arithmetic with exact numbers
    propagates the error to first order:

        stderr of f(x) = |f′(value)| · stderr

    >>> work = Estimate(5.5219, 0.0388)
    >>> work, work / 10, f"{work:.1f}", work > 5
    (5.522 ± 0.039, 0.5522 ± 0.0039, '5.5 ± 0.0', True)
    """

    #: The estimated value.
    value: Value
    #: One standard error, in the unit of the value.
    stderr: Value

    # With this, NumPy leaves `array * estimate` to the estimate, and the error is not lost.
    __array_priority__: ClassVar[int] = 100

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the value, which is () for a single number."""
        return np.shape(self.value)

    @property
    def ndim(self) -> int:
        """The number of axes of the value."""
        return len(self.shape)

    def to_dict(self) -> dict[str, object]:
        """Return `value` and `stderr` as plain floats or lists, for JSON."""
        return {"value": np.asarray(self.value).tolist(), "stderr": np.asarray(self.stderr).tolist()}

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.value, dtype or float, copy=copy)

    def __float__(self) -> float:
        if self.ndim:
            raise TypeError("this estimate holds an array; take one entry first, as in estimate[-1]")
        return float(self.value)

    def __round__(self, places: int | None = None) -> float:
        return round(float(self), places)

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("this estimate is a single number; its parts are .value and .stderr")
        return self.shape[0]

    def __iter__(self) -> Iterator[Estimate[float]]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Estimate[float]: ...
    @overload
    def __getitem__(self, index: slice | ArrayLike) -> Estimate[Array]: ...
    def __getitem__(self, index: slice | ArrayLike) -> Estimate:
        return _estimate(np.asarray(self.value)[index], np.asarray(self.stderr)[index])  # type: ignore[index]

    def __add__(self, other: ArrayLike) -> Estimate[Value]:
        return self._propagated(self.value + _exact(other), 1.0)

    def __sub__(self, other: ArrayLike) -> Estimate[Value]:
        return self + -_exact(other)

    def __rsub__(self, other: ArrayLike) -> Estimate[Value]:
        return -self + other

    def __mul__(self, other: ArrayLike) -> Estimate[Value]:
        return self._propagated(self.value * _exact(other), other)

    def __truediv__(self, other: ArrayLike) -> Estimate[Value]:
        return self._propagated(self.value / _exact(other), 1 / _exact(other))

    def __rtruediv__(self, other: ArrayLike) -> Estimate[Value]:
        return self**-1 * other

    def __pow__(self, other: ArrayLike) -> Estimate[Value]:
        power = _exact(other)
        return self._propagated(self.value**power, power * self.value ** (power - 1))

    def __neg__(self) -> Estimate[Value]:
        return self * -1

    def __abs__(self) -> Estimate[Value]:
        return self._propagated(np.abs(self.value), 1.0)

    __radd__ = __add__
    __rmul__ = __mul__

    def __lt__(self, other: ArrayLike) -> bool | NDArray[np.bool_]:
        return _bool_or_array(np.less(self, other))

    def __le__(self, other: ArrayLike) -> bool | NDArray[np.bool_]:
        return _bool_or_array(np.less_equal(self, other))

    def __gt__(self, other: ArrayLike) -> bool | NDArray[np.bool_]:
        return _bool_or_array(np.greater(self, other))

    def __ge__(self, other: ArrayLike) -> bool | NDArray[np.bool_]:
        return _bool_or_array(np.greater_equal(self, other))

    def __eq__(self, other: object) -> bool:
        """Two estimates are equal if their values and errors are. A single one can equal a number."""
        if isinstance(other, Estimate):
            return np.array_equal([self.value, self.stderr], [other.value, other.stderr], equal_nan=True)
        if isinstance(other, numbers.Real) and not self.ndim:
            return float(self) == other
        return NotImplemented

    def __hash__(self) -> int:
        return hash(self.value)

    def __format__(self, spec: str) -> str:
        """The digits apply to the value and to the error, and the width to both together."""
        if spec and self.ndim:
            return f"[{', '.join(format(entry, spec) for entry in self)}]"
        parts = _FORMAT.fullmatch(spec)
        assert parts, "every part of the pattern is optional"
        align, sign, width, digits = parts.groups("")
        text = f"{self.value:{sign}{digits}} ± {self.stderr:{digits}}" if sign or digits else str(self)
        return format(printable(text), f"{align or '>'}{width}")

    def __repr__(self) -> str:
        if self.ndim:
            return f"Estimate(value={self.value!r}, stderr={self.stderr!r})"
        return printable(_rounded(float(self.value), float(self.stderr)))

    def _propagated(self, value: ArrayLike, derivative: ArrayLike) -> Estimate:
        """Return a function of this estimate, given its value and its derivative."""
        slope = np.abs(np.broadcast_to(derivative, np.shape(value)))
        return _estimate(value, slope * np.asarray(self.stderr))


def _estimate(value: ArrayLike, stderr: ArrayLike) -> Estimate:
    """Return an estimate of two arrays, or of two Python floats if they have no axes."""
    both = np.array([value, stderr], float)
    if both.ndim > 1:
        return Estimate(both[0], both[1])
    return Estimate(float(both[0]), float(both[1]))


def _exact(number: ArrayLike) -> Array:
    """Return an operand that has no error, as an array, or raise `TypeError`."""
    if isinstance(number, Estimate):
        raise TypeError(
            "the error of a result from two estimates needs their covariance, which is not known; use "
            "their .value, and for estimates from independent runs add their .stderr in quadrature"
        )
    if np.asarray(number).dtype.kind not in "biuf" and not isinstance(number, numbers.Real):
        raise TypeError(f"an estimate can be combined with real numbers, not with {type(number).__name__}")
    return np.asarray(number, float)


def _bool_or_array(answers: NDArray[np.bool_]) -> bool | NDArray[np.bool_]:
    return answers if answers.ndim else bool(answers)


def _rounded(value: float, stderr: float) -> str:
    """Return "value ± stderr", rounded to two digits of the error."""
    if not math.isfinite(value):
        return figure(value)
    if not math.isfinite(stderr):
        return f"{figure(value, 4)} ± ?"
    error_is_round_off = stderr <= 1e-12 * abs(value) or (stderr <= 1e-15 and not value)
    if error_is_round_off:
        return f"{figure(value)} ± 0"
    power = math.floor(math.log10(max(abs(value), stderr)))
    if power < _SMALLEST_PLAIN_POWER:
        return f"({_rounded(value / 10.0**power, stderr / 10.0**power)})e{power}"
    decimals = max(1 - math.floor(math.log10(stderr)), 0)
    return f"{round(value, decimals) + 0.0:.{decimals}f} ± {stderr:.{decimals}f}"


@np.errstate(all="ignore")
def distance(measured: Estimate, predicted: ArrayLike) -> Array:
    """Return (measured − predicted) / stderr. It is NaN where they differ and the error is 0.

    Args:
        measured: An estimate of any shape.
        predicted: Exact values that broadcast against it.

    >>> distance(Estimate(np.array([1.5, 2.0, 3.0]), np.array([0.25, 0.0, 0.0])), 2).tolist()
    [-2.0, 0.0, nan]
    """
    value = np.asarray(measured.value, float)
    stderr = np.asarray(measured.stderr, float)
    difference = value - np.asarray(predicted, float)
    round_off = 1e-9 * np.maximum(np.abs(value), 1e-3)
    usable_stderr = np.where(stderr > round_off, stderr, np.nan)
    return np.where(np.abs(difference) <= round_off, 0.0, difference / usable_stderr)


def distance_text(distance: Array | float) -> str:
    """Return a distance in standard errors as text.

    >>> distance_text(-1.23), distance_text(1234.5), distance_text(math.nan)
    ('−1.2σ', '+1,234σ', '–')
    """
    sigmas = float(distance)
    if not math.isfinite(sigmas):
        return "–"
    decimals = 1 if abs(sigmas) < 10 else 0
    return f"{sigmas:+z,.{decimals}f}σ".replace("-", "−")


def proportion(counts: NDArray[np.int64], shots: int) -> Estimate[Array]:
    """Return the share of the shots that fall in each class, with its binomial error.

        p = counts / shots,   stderr = √(p·(1 − p) / (shots − 1))

    It assumes independent shots.

    Args:
        counts: The number of shots in each class, of any shape.
        shots: The number of all shots.
    """
    share = counts / shots
    with np.errstate(invalid="ignore"):
        return Estimate(share, np.sqrt(share * (1 - share) / np.float64(shots - 1)))


def jackknife(
    statistic: Callable[[Array], Array], groups: NDArray[np.int64] | Array, *, debias: bool = False
) -> Estimate[float]:
    """Return a function of pooled counts, with its error from leaving out one group of shots at a time.

    It assumes only that the groups are independent, so it holds for any correlation between the cycles of a
    shot. `jackknife_correction` gives the formula.

    Args:
        statistic: A function of counts. It must accept a leading axis, and then give one value for each
            entry.
        groups: The counts of each group, of shape (groups, ...).
        debias: Whether to remove the bias of order 1/N from the value.

    Returns:
        The estimate. Its error is NaN if fewer than two groups have counts.
    """
    sizes = groups.reshape(len(groups), -1).sum(axis=1)
    filled = groups[sizes > 0].astype(float)
    total = groups.sum(axis=0).astype(float)
    with np.errstate(all="ignore"):
        value = float(statistic(total))
        if len(filled) < 2:
            return Estimate(value, math.nan)
        correction = jackknife_correction(value, statistic(total - filled), sizes[sizes > 0])
    if debias and math.isfinite(correction.value):
        value += correction.value
    return Estimate(value, correction.stderr)


def jackknife_correction(value: float, without_group: Array, sizes: np.ndarray) -> Estimate[float]:
    """Return the jackknife's correction for the bias of a statistic, with the statistic's standard error.

        d_j = (h_j − 1)·(value − value without group j),   h_j = N / N_j
        correction = Σ_j d_j / h_j
        stderr² = mean_j (d_j − correction)² / (h_j − 1)

    This is the form for groups of unequal size (Busing, Meijer and van der Leeden, 1999).

    Args:
        value: The statistic of all groups together.
        without_group: The statistic with each group left out, of shape (groups,).
        sizes: The size N_j of each group, of shape (groups,). None may be 0.
    """
    weights = sizes.sum() / sizes
    shifts = (weights - 1) * (value - without_group)
    correction = (shifts / weights).sum()
    stderr = np.sqrt(np.mean((shifts - correction) ** 2 / (weights - 1)))
    return Estimate(float(correction), float(stderr))


def kaplan_meier(ended: NDArray[np.int64], cut_short: NDArray[np.int64]) -> Estimate[Array]:
    """Return the Kaplan–Meier estimate of a distribution of lengths, some of which are censored.

        h_k = ended_k / r_k,   S_k = Π_{j < k} (1 − h_j),   P(k) = S_k·h_k
        Var P(k) = S_k²·(h_k·(1 − h_k) / r_k + h_k²·Σ_{j < k} h_j / (r_j − ended_j))

    r_k counts the lengths that were still under observation at k, and the sum is Greenwood's. It assumes
    independent lengths, and censoring that does not depend on them.

    Args:
        ended: How many were seen to end at each length k, of shape (lengths,).
        cut_short: How many are known only to be longer than k, of the same shape.

    Returns:
        P(k). It is NaN at lengths that no observation reached, unless all had ended before.
    """
    at_risk = np.cumsum((ended + cut_short)[::-1], dtype=float)[::-1]
    with np.errstate(all="ignore"):
        hazard = ended / at_risk
        survival = np.cumprod(np.r_[1.0, 1 - hazard[:-1]])
        greenwood = np.cumsum(np.r_[0.0, (hazard / (at_risk - ended))[:-1]])
        variance = survival**2 * (hazard * (1 - hazard) / at_risk + hazard**2 * greenwood)
    all_ended = np.maximum.accumulate(survival == 0)
    return Estimate(np.where(all_ended, 0.0, survival * hazard), np.where(all_ended, 0.0, variance**0.5))
