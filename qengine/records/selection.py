"""What an index selects from records, by NumPy's rules wherever the result is still a set of trajectories."""

import reprlib
from collections.abc import Collection, Iterable, Sequence
from types import EllipsisType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine.errors import InputError
from qengine.records.packing import last_byte_mask, row_bytes
from qengine.storage.batch import Batch, Integers, Labels

Index = slice | EllipsisType | ArrayLike


class OutOfRangeError(InputError, IndexError):
    """An index names a shot that is not there."""


def chosen_rows(index: Index, shots: int) -> range | Integers:
    """Return the rows that an index selects among so many shots.

    Returns:
        A range if a slice or a single number gave consecutive rows, and otherwise an array.

    Raises:
        InputError: If the index selects no shot, or one shot twice.
    """
    rows = _sliced(index, shots) if isinstance(index, slice | EllipsisType) else _listed(index, shots)
    if not len(rows):
        raise InputError(
            f"the selection holds none of the {shots:,} shots; "
            "select some with a range or a mask, as in records[:100]"
        )
    if isinstance(rows, range) and rows.step != 1:
        return np.arange(rows.start, rows.stop, rows.step, dtype=np.int64)
    return rows


def chosen_cycles(index: Index, cycles: int) -> int:
    """Return how many of the first cycles an index keeps, or raise if it selects any others."""
    kept = _sliced(index, cycles) if isinstance(index, slice | EllipsisType) else None
    if not kept or kept != range(len(kept)):
        raise InputError(
            "a selection of cycles must be a range that starts at the first, as in records[:, :10], since "
            "work and theory count from the prepared state; for other cycles, index records.work(), "
            "records.outcomes or records.lazy"
        )
    return len(kept)


def _sliced(index: slice | EllipsisType, size: int) -> range:
    try:
        return range(size)[index] if isinstance(index, slice) else range(size)
    except (TypeError, ValueError):
        raise InputError(f"a range needs whole numbers, and a step that is not 0, got {index}") from None


def _listed(index: ArrayLike, shots: int) -> range | Integers:
    """Return the rows of a mask, a list of numbers or one number."""
    try:
        array = np.asarray(index)
    except ValueError:  # a ragged list, which is refused below
        array = np.asarray(None)
    if array.dtype == np.bool_:
        if array.shape != (shots,):
            raise InputError(
                f"a mask needs one entry for each of the {shots:,} shots, got the shape {array.shape}"
            )
        return np.flatnonzero(_in_order_of_shots(array, index))
    if array.ndim > 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(
            "select shots with a range, a mask of booleans or whole numbers, as in records[:100] or "
            f"records[records.lanes == 3], got {reprlib.repr(index)}"
        )
    is_outside = (array < -shots) | (array >= shots)
    if is_outside.any():
        raise OutOfRangeError(f"there is no shot {array[is_outside].flat[0]} among these {shots:,}")
    rows = array.astype(np.int64) % shots
    if rows.ndim == 0:
        return range(int(rows), int(rows) + 1)
    sorted_rows = np.sort(rows)
    is_repeated = sorted_rows[1:] == sorted_rows[:-1]
    if is_repeated.any():
        raise InputError(
            f"shot {sorted_rows[is_repeated.argmax()]} is selected more than once, and error bars would "
            "count its copies as independent; to resample, index records.work(), and for a mask, use booleans"
        )
    return rows


def _in_order_of_shots(mask: NDArray[np.bool_], given: object) -> NDArray[np.bool_]:
    """Return the mask by shot. A Series of pandas that was sorted still names each shot in its index."""
    labels = getattr(given, "index", None)
    if labels is None or getattr(labels, "is_monotonic_increasing", True):
        return mask
    if set(labels) != set(range(len(mask))):
        raise InputError(
            "the index of the mask is out of order, and is not the numbers of the shots from 0; "
            "use mask.sort_index(), or mask.to_numpy() to select by position"
        )
    ordered: NDArray[np.bool_] = mask[np.argsort(labels)]
    return ordered


def is_rearranged(batches: Sequence[Batch]) -> bool:
    """Return whether a user has reordered the shots, so that even a range may depend on the outcomes."""
    for batch in batches:
        if batch.listed:
            steps = np.diff(batch.listed.numbers)
            if (steps > 0).any() and (steps < 0).any():
                return True
    return False


def picked(batches: Sequence[Batch], rows: range | Integers) -> list[Batch]:
    """Return the shots in these rows, in this order. Rows are counted through all the batches."""
    starts = first_rows(batches)
    if isinstance(rows, range):
        parts = []
        for batch, start in zip(batches, starts, strict=True):
            first = max(rows.start - start, 0)
            stop = min(rows.stop - start, batch.shots)
            if first < stop:
                parts.append(batch if stop - first == batch.shots else batch.part(first, stop))
        return parts

    order = np.argsort(rows, kind="stable")
    targets_by_batch = np.split(order, np.searchsorted(rows[order], starts[1:]))
    packed = np.empty((len(rows), batches[0].read().shape[1]), np.uint8)
    labels = Labels(*np.empty((len(Labels._fields), len(rows)), np.int64))
    for batch, start, targets in zip(batches, starts, targets_by_batch, strict=True):
        if len(targets):
            rows_in_batch = rows[targets] - start
            packed[targets] = batch.read()[rows_in_batch]
            for column, source in zip(labels, batch.labels(), strict=True):
                column[targets] = source[rows_in_batch]
    return [Batch.labelled(packed, labels)]


def without(batches: Sequence[Batch], lanes: Collection[int], jobs: Collection[int]) -> list[Batch]:
    """Return the shots that belong to none of these lanes and jobs. A batch that loses none is not read."""
    kept = []
    for batch in batches:
        if lanes_in([batch]).isdisjoint(lanes) and jobs_in([batch]).isdisjoint(jobs):
            kept.append(batch)
            continue
        labels = batch.labels()
        keep = _is_outside(labels, lanes, jobs)
        if keep.any():
            kept.append(Batch.labelled(batch.read()[keep], Labels._make(column[keep] for column in labels)))
    return kept


def numbers_in(batches: Sequence[Batch]) -> Integers:
    """Return the number of each shot within its run."""
    return np.concatenate([batch.labels().numbers for batch in batches])


def first_rows(batches: Sequence[Batch]) -> list[int]:
    """Return the row at which each batch starts, if they follow each other."""
    starts: list[int] = np.cumsum([0] + [batch.shots for batch in batches])[:-1].tolist()
    return starts


def shortened(batch: Batch, cycles: int) -> Batch:
    """Return the batch with only the first cycles of each shot."""
    packed = batch.read()[:, : row_bytes(cycles)].copy()
    packed[:, -1] &= last_byte_mask(cycles)
    return batch.holding(packed)


def lanes_in(batches: Iterable[Batch]) -> set[int]:
    """Return the numbers of the lanes that have shots."""
    lanes: set[int] = set()
    for batch in batches:
        # The lanes of a stretch take turns, so its first few shots show them all.
        first_shots = batch.first_shot + np.arange(min(batch.shots, len(batch.stretch.lanes)))
        labels = batch.listed or batch.stretch.labels(first_shots)
        lanes.update(np.unique(labels.lanes).tolist())
    return lanes


def jobs_in(batches: Iterable[Batch]) -> set[int]:
    """Return the numbers of the jobs that have shots."""
    jobs: set[int] = set()
    for batch in batches:
        jobs.update(np.unique(batch.listed.jobs).tolist() if batch.listed else [batch.stretch.job])
    return jobs


def has_lanes_or_jobs(batches: Sequence[Batch]) -> bool:
    """Return whether any shot has a lane or a job other than 0."""
    return lanes_in(batches) | jobs_in(batches) != {0}


class Loss(NamedTuple):
    """What a selection of shots leaves out."""

    #: The shots before the selection.
    shots: int
    #: The shots that it keeps.
    kept: int
    #: The lanes that lose all their shots, in rising order.
    lanes: list[int]
    #: The jobs that lose all their shots.
    jobs: list[int]
    #: Whether no other shot is lost.
    is_whole: bool

    @classmethod
    def of(cls, whole: Sequence[Batch], part: Sequence[Batch]) -> "Loss":
        """Return the loss from the shots before a selection, and those after it."""
        shots = sum(batch.shots for batch in whole)
        kept = sum(batch.shots for batch in part)
        lanes = sorted(lanes_in(whole) - lanes_in(part))
        jobs = sorted(jobs_in(whole) - jobs_in(part))
        outside = shots
        if lanes or jobs:
            outside = sum(int(_is_outside(batch.labels(), lanes, jobs).sum()) for batch in whole)
        return cls(shots, kept, lanes, jobs, kept == outside)

    def notes(self, *, by_hand: bool) -> list[str]:
        """Return a note on a selection that could bias a result, as it loses a lane or is made by hand.

        Args:
            by_hand: Whether the shots were picked by a mask or by their numbers.
        """
        if self.kept == self.shots or not (by_hand or self.lanes or (self.jobs and self.is_whole)):
            return []
        by_noun = {"lane": self.lanes, "job": self.jobs}
        lost = [named(noun, numbers) for noun, numbers in by_noun.items() if numbers]
        note = f"A selection left out {self.shots - self.kept:,} of {self.shots:,} shots"
        note += f", with all those of {' and '.join(lost)}." if lost else "."
        if by_hand and not self.is_whole:
            note += " If it went by their outcomes, the rest are no fair sample."
        return [note]


def _is_outside(labels: Labels, lanes: Collection[int], jobs: Collection[int]) -> NDArray[np.bool_]:
    """Return for each shot whether it belongs to none of these lanes and jobs."""
    return ~np.isin(labels.lanes, list(lanes)) & ~np.isin(labels.jobs, list(jobs))


def named(noun: str, numbers: list[int]) -> str:
    """Return a noun with a list of rising numbers, in which consecutive ones are given as a range.

    >>> named("lane", [0, 1, 2, 5, 7, 8])
    'lanes 0 to 2, 5, 7, 8'
    """
    parts = []
    for consecutive in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1):
        if len(consecutive) > 2:
            parts.append(f"{consecutive[0]} to {consecutive[-1]}")
        else:
            parts += map(str, consecutive)
    if len(numbers) > 1:
        noun += "s"
    return f"{noun} {', '.join(parts)}"
