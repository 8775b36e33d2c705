"""Arguments that may be a number or an array, and results that follow their shape."""

import reprlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine import checks
from qengine.errors import InputError

#: The last cycle for which the moments keep their stated accuracy.
MAX_TIME = 10**9

Array: TypeAlias = NDArray[np.float64]
Waves: TypeAlias = NDArray[np.complex128]
#: A Python number where the arguments were numbers, else an array.
Values: TypeAlias = Any


def numbers(
    name: str, value: ArrayLike, rule: str, holds: Callable[[np.ndarray], np.ndarray], *, kinds: str = "iuf"
) -> np.ndarray:
    """`value` as an array, if its dtype is one of `kinds` and `holds` is true of every entry."""
    try:
        array = np.asarray(value)
    except ValueError:  # rows of unequal length
        array = np.asarray(None)
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} must be {rule}, got {' '.join(reprlib.repr(value).split())}")
    good = holds(array)
    if not good.all():
        raise InputError(f"{name} must be {rule}, got {array[~good].flat[0]}")
    return array


def whole(name: str, value: ArrayLike, low: int, high: int = MAX_TIME) -> NDArray[np.int64]:
    if isinstance(value, int):
        return np.asarray(checks.integer(name, value, low, high), dtype=np.int64)
    rule = f"a whole number from {low:,} to {high:,}"
    array = numbers(name, value, rule, lambda x: (x >= low) & (x <= high) & (x == np.floor(x)))
    return array.astype(np.int64)


def broadcast(**arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays.values())
        raise InputError(f"{' and '.join(arrays)} must broadcast together, got shapes {shapes}") from None


def state_index(name: str, state: object) -> int:
    """0 for "+" and 1 for "-", which may also be typed with a true minus sign."""
    return int(checks.is_minus(state, name))


def result(values: ArrayLike) -> Values:
    array = np.asarray(values)
    return array.item() if array.ndim == 0 else array
