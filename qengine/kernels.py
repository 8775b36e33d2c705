"""Compiled loops, and the threads that run them."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

import numba
from numba.core.caching import FunctionCache

from qengine.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., object])


class _ForgivingCache(FunctionCache):
    """The cache only saves time, so a damaged file or a full disk must cost no more than a compilation."""

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(*, reorder_sums: bool = False) -> Callable[[Function], Function]:
    """Compile with Numba, to run without the GIL. Python's own threads, unlike Numba's, survive a fork."""
    options: dict = {"nogil": True, "fastmath": {"reassoc", "contract"} if reorder_sums else False}

    def compiled(function: Function) -> Function:
        dispatcher = numba.njit(**options)(function)
        with suppress(RuntimeError):  # no folder for the cache can be written to
            dispatcher._cache = _ForgivingCache(function)  # where `cache=True` would put Numba's own
        return dispatcher

    return compiled


def thread_count() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS."""
    if wanted := os.environ.get("NUMBA_NUM_THREADS"):
        if not wanted.isdecimal() or int(wanted) < 1:
            raise InputError(f"NUMBA_NUM_THREADS must be a whole number above 0, got {wanted!r}")
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    work = list(items)
    if len(work) == 1:
        return [function(work[0])]
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(function, work))


def shares(rows: int, row_bytes: int) -> list[slice]:
    """Rows cut into one share for each thread, unless they are too few to be worth a thread."""
    count = max(1, min(thread_count(), rows, rows * row_bytes // 2**17))
    return [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]
