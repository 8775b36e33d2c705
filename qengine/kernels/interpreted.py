"""Kernels as plain Python, for debugging with NUMBA_DISABLE_JIT=1.

Numba and NumPy treat small integers differently. Numba widens an element of a `uint8` array to 64 bits before
any arithmetic, and truncates a value that is stored. NumPy computes in 8 bits, and refuses to store a value
that does not fit. So an interpreted kernel gets views of its arrays that follow Numba's rules.
"""

import functools
from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])


def wrap_around(value: int | np.integer, dtype: np.dtype) -> int:
    """Return the integer that remains when `value` is truncated to the bits of an integer type."""
    bits = 8 * dtype.itemsize
    lowest = -(2 ** (bits - 1)) if dtype.kind == "i" else 0
    return (int(value) - lowest) % 2**bits + lowest


class _IntegerArray(np.ndarray):
    """A view of an integer array whose elements are widened when read, and truncated when written."""

    def __getitem__(self, index):  # type: ignore[no-untyped-def]
        item = super().__getitem__(index)
        # A uint64 keeps its type, since kernels rely on its arithmetic modulo 2**64.
        if isinstance(item, np.integer) and not isinstance(item, np.uint64):
            return int(item)
        return item

    def __setitem__(self, index, value):  # type: ignore[no-untyped-def]
        if self.dtype.kind in "iu" and isinstance(value, int | np.integer):
            value = wrap_around(value, self.dtype)
        super().__setitem__(index, value)


def _with_numba_rules(value: object) -> object:
    """Return an argument of a kernel with its integer arrays, also those in tuples, as `_IntegerArray`."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        return value.view(_IntegerArray)
    if isinstance(value, tuple):
        rebuild = getattr(value, "_make", tuple)  # A named tuple keeps its class.
        return rebuild([_with_numba_rules(item) for item in value])
    return value


def interpreted(function: Function) -> Function:
    """Return a version of a kernel that runs as Python, with the integer arithmetic of compiled code."""

    @functools.wraps(function)
    def run(*arguments: object, **keywords: object) -> object:
        positional = [_with_numba_rules(value) for value in arguments]
        named = {name: _with_numba_rules(value) for name, value in keywords.items()}
        with np.errstate(over="ignore", invalid="ignore"):
            result = function(*positional, **named)
        return np.asarray(result) if isinstance(result, _IntegerArray) else result

    return cast(Function, run)
