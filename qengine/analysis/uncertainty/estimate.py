"""A value with its errors, and the arithmetic that propagates them."""

from __future__ import annotations

import copy
import math
import numbers
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from qengine.analysis.uncertainty.errors import Array, Errors
from qengine.display import figure, printable

Value = TypeVar("Value", float, Array)

_FORMAT = re.compile(r"(?P<align>.?[<>^])?(?P<sign>[-+ ]?)(?P<width>[1-9]\d*)?(?P<digits>.*)", re.DOTALL)
# Below 10 to this power, as for a work in joules, a value is printed with an exponent.
_SMALLEST_PLAIN_POWER = -6


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Generic[Value]):
    """A value with its standard error, as two floats or two arrays of one shape.

    A value or an error that the data do not determine is NaN. Where a number or an array is wanted, as in
    `float`, NumPy, a plot or a comparison, an estimate gives its value. Arithmetic propagates the errors to
    first order:

        stderr of f(x) = |f′(value)| · stderr

    Two estimates can be combined if their covariance is known. That is so if they come from runs that share
    no shot and no seed, and for the rates, or the measured works, of one run. Otherwise arithmetic raises
    `TypeError`, as it does for two estimates that you made yourself.

    >>> import qengine as qe
    >>> work = qe.Estimate(5.5219, 0.0388)
    >>> work, work / 10, f"{work:.1f}", work > 5
    (5.522 ± 0.039, 0.5522 ± 0.0039, '5.5 ± 0.0', True)
    """

    #: The estimated value.
    value: Value
    #: One standard error, in the unit of the value.
    stderr: Value

    # With this, NumPy leaves `array * estimate` to the estimate, and the error is not lost.
    __array_priority__: ClassVar[int] = 100
    _shows_interval: ClassVar[bool] = False
    # It is no field, so that `dataclasses.replace` cannot keep the deviations of another `stderr`.
    _known_errors: ClassVar[Errors | None] = None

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
        value = np.asarray(self.value)[index]  # type: ignore[index]
        stderr = np.asarray(self.stderr)[index]  # type: ignore[index]
        return self._like_this(value, stderr, self._known_errors and self._known_errors.entries(index))

    def __add__(self, other: ArrayLike) -> Self:
        if isinstance(other, Estimate):
            return self._combined(other, self.value + other.value, 1.0, 1.0)
        return self._mapped(lambda value: value + _exact(other), 1.0)

    def __sub__(self, other: ArrayLike) -> Self:
        return self + (-other if isinstance(other, Estimate) else -_exact(other))

    def __rsub__(self, other: ArrayLike) -> Self:
        return -self + other

    def __mul__(self, other: ArrayLike) -> Self:
        if isinstance(other, Estimate):
            return self._combined(other, self.value * other.value, other.value, self.value)
        return self._mapped(lambda value: value * _exact(other), _exact(other))

    def __truediv__(self, other: ArrayLike) -> Self:
        if isinstance(other, Estimate):
            quotient = np.divide(self.value, other.value)
            return self._combined(other, quotient, np.divide(1, other.value), -quotient / other.value)
        return self._mapped(lambda value: value / _exact(other), 1 / _exact(other))

    def __rtruediv__(self, other: ArrayLike) -> Self:
        return self**-1 * other

    def __pow__(self, other: ArrayLike) -> Self:
        if isinstance(other, Estimate):
            result = np.power(self.value, other.value)
            slope = other.value * np.power(self.value, other.value - 1)
            return self._combined(other, result, slope, result * np.log(self.value))
        power = _exact(other)
        slope = power * self.value ** (power - 1)
        return self._mapped(lambda value: value**power, slope, linear=bool(np.all(power == 1)))

    def __neg__(self) -> Self:
        return self * -1

    def __abs__(self) -> Self:
        return self._mapped(np.abs, np.copysign(1.0, self.value), linear=False)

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

    # The rest serves the functions of building.py.

    @classmethod
    def _from_errors(cls, value: ArrayLike, errors: Errors) -> Self:
        """Return a value with these errors."""
        stderr = np.sqrt(errors.variance) + np.zeros(np.shape(value))
        return cls(plain(value), plain(stderr))._changed(_known_errors=errors)

    @property
    def _errors(self) -> Errors:
        """The deviations and the shifts. Of an estimate that was made by hand, only the size is known."""
        return self._known_errors or Errors.of_size(self.stderr, shots=None)

    def _changed(self, **attributes: object) -> Self:
        changed = copy.copy(self)
        vars(changed).update(attributes)  # The class is frozen.
        return changed

    def _arithmetic_type(self) -> type[Estimate]:
        """The class of a function of this estimate, which lacks what describes only the estimate itself."""
        return Estimate

    def _like_this(self, value: ArrayLike, stderr: ArrayLike, errors: Errors | None) -> Any:
        return self._arithmetic_type()(plain(value), plain(stderr))._changed(_known_errors=errors)

    def _mapped(self, function: Callable[[Array], Array], slope: ArrayLike, *, linear: bool = True) -> Any:
        """Return a function of this estimate, given its derivative at the value."""
        value = function(np.asarray(self.value, float))
        slopes = np.broadcast_to(slope, np.shape(value))
        errors = self._known_errors and self._known_errors.scaled(slopes)
        return self._like_this(value, np.abs(slopes) * np.asarray(self.stderr), errors)

    def _combined(self, other: Estimate, value: ArrayLike, slope: ArrayLike, other_slope: ArrayLike) -> Any:
        """Return a function of two estimates, given its value and its two partial derivatives."""
        errors = self._errors.scaled(np.broadcast_to(slope, np.shape(value)))
        errors += other._errors.scaled(np.broadcast_to(other_slope, np.shape(value)))
        shown_like = other if other._shows_interval else self
        return shown_like._arithmetic_type()._from_errors(value, errors)


def plain(numbers: ArrayLike) -> Any:
    """Return a new array of floats, or a Python float if it has no axes."""
    array = np.array(numbers, float)
    return array if array.ndim else float(array)


def _exact(number: ArrayLike) -> Array:
    """Return an operand that has no error, as an array, or raise `TypeError`."""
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
