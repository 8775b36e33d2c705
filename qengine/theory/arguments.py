"""Arguments that may be a number or an array, and results that follow their shape."""

import math
import reprlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine import checks
from qengine.errors import InputError

#: The last cycle for which the moments keep their stated accuracy.
MAX_TIME = 10**9
#: NumPy's kinds of dtype for real and complex numbers.
COMPLEX_KINDS = "iufc"

Array: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
#: A Python number where the arguments were numbers, and otherwise an array.
Values: TypeAlias = Any


def numbers(
    name: str, value: ArrayLike, rule: str, holds: Callable[[np.ndarray], np.ndarray], *, kinds: str = "iuf"
) -> np.ndarray:
    """Return an argument as an array, or raise an `InputError` that names its first invalid entry.

    Args:
        name: The name of the argument.
        value: A number or an array.
        rule: What a valid entry is, in words that follow "must be".
        holds: Gives for each entry whether it is valid.
        kinds: NumPy's letters for the allowed kinds of dtype. The default is real numbers.
    """
    try:
        array = np.asarray(value)
    except ValueError:  # The rows have unequal lengths.
        array = np.asarray(None)
    if array.dtype.kind not in kinds:
        on_one_line = " ".join(reprlib.repr(value).split())
        raise InputError(f"{name} must be {rule}, got {on_one_line}")
    is_valid = holds(array)
    if not is_valid.all():
        raise InputError(f"{name} must be {rule}, got {array[~is_valid].flat[0]}")
    return array


def whole(name: str, value: ArrayLike, low: int, high: int = MAX_TIME) -> NDArray[np.int64]:
    """Return an argument as an array, after checking that it holds whole numbers from `low` to `high`."""
    if isinstance(value, int):
        return np.asarray(checks.integer(name, value, low, high), dtype=np.int64)
    rule = f"a whole number from {low:,} to {high:,}"
    array = numbers(name, value, rule, lambda x: (x >= low) & (x <= high) & (x == np.floor(x)))
    return array.astype(np.int64)


def angles_and_ratios(theta: ArrayLike, ratio: ArrayLike) -> tuple[np.ndarray, ...]:
    """Return the arguments θ and ħω/k_BT, checked, as arrays of one shape."""
    theta = numbers("theta", theta, "an angle from 0 to pi radians", lambda x: (x >= 0) & (x <= math.pi))
    ratio = numbers("ratio", ratio, "a finite number above 0", lambda x: (x > 0) & np.isfinite(x))
    return broadcast(theta=theta.astype(float), ratio=ratio.astype(float))


def broadcast(**arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the arrays in one common shape, or raise an `InputError` that names them."""
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays.values())
        raise InputError(f"{' and '.join(arrays)} must broadcast together, got shapes {shapes}") from None


def state_index(name: str, state: object) -> int:
    """Return 0 for "+" and 1 for "-", which may also be typed with a true minus sign."""
    return int(checks.is_minus(state, name))


def check_start(start: int) -> int:
    """Return the argument `start`, the initial work in quanta, after checking it."""
    return checks.integer("start", start, -MAX_TIME, MAX_TIME)


def result(values: ArrayLike) -> Values:
    """Return an array as it is, or as a Python number if it has no axes."""
    array = np.asarray(values)
    return array.item() if array.ndim == 0 else array
