"""Work on several cores. These are Python's own threads, since Numba's do not survive a fork."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from qengine.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Less data than this is processed faster than a thread starts.
_MIN_BYTES_PER_THREAD = 2**17


def thread_count() -> int:
    """Return the number of threads to use, which is NUMBA_NUM_THREADS or else this process's cores.

    Raises:
        InputError: If NUMBA_NUM_THREADS is set, but not to a positive whole number.
    """
    requested = os.environ.get("NUMBA_NUM_THREADS")
    if requested:
        if not requested.isdecimal() or int(requested) < 1:
            raise InputError(f"NUMBA_NUM_THREADS must be a whole number above 0, got {requested!r}")
        return int(requested)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `function(item)` for each item, in order, computed on `thread_count()` threads."""
    work = list(items)
    if len(work) == 1:
        return [function(work[0])]
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(function, work))


def shares(rows: int, row_bytes: int) -> list[slice]:
    """Return consecutive slices that divide the rows of an array evenly among the threads.

    A small array gets fewer slices than there are threads, but always at least one.

    Args:
        rows: The number of rows.
        row_bytes: The size of one row, in bytes.
    """
    worthwhile_threads = rows * row_bytes // _MIN_BYTES_PER_THREAD
    count = max(1, min(thread_count(), rows, worthwhile_threads))
    return [slice(rows * index // count, rows * (index + 1) // count) for index in range(count)]
