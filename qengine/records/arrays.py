"""Records as NumPy arrays, in and out. They are unpacked a piece at a time, straight into the result."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine.display import run_size
from qengine.engines import energy
from qengine.engines.base import BaseEngine, state_after, step_table
from qengine.errors import InputError
from qengine.records.packing import unpack
from qengine.records.selection import has_lanes_or_jobs
from qengine.storage.batch import Batch

if TYPE_CHECKING:
    import pandas as pd

#: The most cycles (shots × cycles) that are unpacked into one array.
MAX_UNPACKED = 10**9

#: Unpacked records, outcome + 2·lazy, of shape (shots, cycles).
Symbols = NDArray[np.uint8]
Scalar = TypeVar("Scalar", bound=np.generic)


def as_bits(name: str, values: ArrayLike) -> NDArray[np.uint8]:
    """Return a user's array of shape (shots, cycles) as 0 and 1. An error calls it by its `name`."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries, but every cycle needs a value; leave those shots out")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must have the same number of cycles in every shot") from None
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} must have the shape (shots, cycles), neither 0, got {array.shape}")
    if array.dtype != np.bool_:
        may_hold_numbers = array.dtype.kind in "iufO"
        invalid = array[~np.isin(array, (0, 1))] if may_hold_numbers else array.ravel()
        if invalid.size:
            raise InputError(f"{name} must hold only 0 and 1, or booleans, got {invalid[:1].tolist()[0]!r}")
    return array.astype(np.uint8)


def check_aligned(outcomes: object, lazy: object) -> None:
    """Raise if two tables of pandas, which are read by position, have their labels in different orders."""
    if not (hasattr(outcomes, "columns") and hasattr(lazy, "columns")):
        return
    for axis in ("index", "columns"):
        outcome_labels = getattr(outcomes, axis)
        lazy_labels = getattr(lazy, axis)
        if not outcome_labels.equals(lazy_labels) and set(outcome_labels) == set(lazy_labels):
            raise InputError(f"outcomes and lazy have their {axis} in different orders; sort both alike")


def pieces(batches: Iterable[Batch], cycles: int, size: int = 2**18) -> Iterator[Batch]:
    """Yield the shots in order, in memory, in pieces of about `size` cycles in all, and at least one shot."""
    shots = max(1, size // cycles)
    for batch in map(Batch.in_memory, batches):
        for start in range(0, batch.shots, shots):
            yield batch.part(start, start + shots)


def allocate(shape: tuple[int, ...], dtype: type[Scalar], shots: int, cycles: int) -> NDArray[Scalar]:
    """Return an empty array for the unpacked records of so many shots and cycles.

    Raises:
        InputError: If it is larger than the limit or than the installed memory. The system might grant it,
            and then kill the process.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if os.name == "posix" else math.inf
    reason = f"they need {size / 1e9:.1f} GB of memory"
    if shots * cycles > MAX_UNPACKED:
        reason = f"the limit is {MAX_UNPACKED:,}"
    elif size < installed:
        with suppress(MemoryError):
            return np.empty(shape, dtype)
    raise InputError(
        f"{run_size(shots, cycles)} are too many to unpack at once ({reason}); "
        "use qe.statistics(records), or some shots, as in records[:1000]"
    )


def work_of(symbols: Symbols, engine: BaseEngine) -> NDArray[np.int32]:
    """Return the work in quanta after 0, 1, …, cycles cycles, of shape (shots, cycles + 1)."""
    states_before = _states(symbols)[:, :-1]
    steps = step_table(engine)[states_before, symbols]
    work = np.zeros((len(symbols), symbols.shape[1] + 1), np.int32)
    np.cumsum(steps, axis=1, out=work[:, 1:])
    return work


def heat_of(symbols: Symbols, engine: BaseEngine) -> NDArray[np.int64]:
    """Return the energy that the measurements have brought in, in quanta, of shape (shots, cycles + 1)."""
    return energy.heat(engine, work_of(symbols, engine), _states(symbols))


def column_names(batches: Sequence[Batch]) -> list[str]:
    """Return the names of the columns of the records as a table."""
    names = ["shot", "cycle", "outcome", "lazy", "work"]
    if has_lanes_or_jobs(batches):
        names += ["lane", "job"]
    return names


def columns_in_pieces(
    batches: Sequence[Batch], engine: BaseEngine, cycles: int
) -> Iterator[tuple[slice, list[NDArray[np.integer]]]]:
    """Yield a range of shots at a time, with their columns. Each broadcasts to the shape (shots, cycles)."""
    column_count = len(column_names(batches))
    start = 0
    for piece in pieces(batches, cycles):
        stop = start + piece.shots
        symbols = unpack(piece.read(), cycles)
        labels = piece.labels()
        columns: list[NDArray[np.integer]] = [
            np.arange(start, stop)[:, None],
            np.arange(1, cycles + 1),
            symbols & 1,
            symbols >> 1,
            work_of(symbols, engine)[:, 1:],
            labels.lanes[:, None],
            labels.jobs[:, None],
        ]
        yield slice(start, stop), columns[:column_count]
        start = stop


def data_frame(batches: Sequence[Batch], engine: BaseEngine, cycles: int) -> pd.DataFrame:
    """Return the records as a table with a row for each shot and cycle."""
    import pandas as pd

    names = column_names(batches)
    shots = sum(batch.shots for batch in batches)
    table = allocate((len(names), shots, cycles), np.int64, shots, cycles)
    for rows, columns in columns_in_pieces(batches, engine, cycles):
        for whole_column, piece in zip(table, columns, strict=True):
            whole_column[rows] = piece
    return pd.DataFrame(table.reshape(len(names), -1).T, columns=names, copy=False)


def _states(symbols: Symbols) -> NDArray[np.uint8]:
    """Return 1 where the engine is in "−" after t cycles, of shape (shots, cycles + 1)."""
    return np.pad(state_after(symbols), ((0, 0), (1, 0))).view(np.uint8)
