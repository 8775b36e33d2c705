"""The columns of a table that hold no records. One of them may say how many shots each row stands for."""

import re
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from qengine.errors import InputError
from qengine.records.repeats import expected_equal_pairs, kinds_of
from qengine.records.tables.cells import Row, Vocabulary, is_number, plain
from qengine.records.tables.header import COUNTS, SHARES, Header
from qengine.storage.batch import Integers, Packed

Floats = NDArray[np.float64]

# What pandas calls the numbers of its rows.
_ROW_NUMBERS = re.compile(r"|index|level_0|unnamed: 0(\.1)?")
# The names of a column that has the number of all shots in each row.
_TOTALS = {"total", "shots", "total_shots", "total shots"}
# Names that mean a count only in a table that looks like a histogram.
_VAGUE = {"n", "num", "number"}
# At most so many columns are read for their name, and so many for their numbers.
_MOST_CANDIDATES = 4
_SAMPLE_ROWS = 50
_MOST_NAMES_LISTED = 8
# Rounded shares may miss their sum by this fraction.
_SUM_TOLERANCE = 0.02


class Amounts(Vocabulary):
    """The reader of a column that may hold counts or shares."""

    def value(self, text: str) -> float | str:
        """Return the number, with percent as a share. 1,000 may be one or a thousand, so it stays text."""
        if re.fullmatch(r"[1-9][0-9]{0,2}[.,][0-9]{3}", text):
            return text
        value = super().value(text.removesuffix("%").strip())
        if text.endswith("%") and isinstance(value, float):
            return value / 100
        return value


class ExtraColumns:
    """The columns of a table that hold no records."""

    def __init__(self) -> None:
        #: The names of those that have not been used, by their index.
        self.names: dict[int, str] = {}
        #: The readers of those that may hold counts, by their index as a text.
        self.readers: dict[str, Amounts] = {}
        #: The index of the column that gave the counts or shares, once it is known.
        self.counted_in: int | None = None
        #: Whether that column held shares.
        self.had_shares = False
        self._has_shot_column = False

    def find(self, header: Header, used: Collection[int], sample: list[Row]) -> dict[str, int]:
        """Find the extra columns, and choose those that may hold counts.

        Args:
            header: The header of the table.
            used: The indices of the columns that hold records.
            sample: The first rows.

        Returns:
            The index of each column to read, by its key in `readers`.
        """
        self._has_shot_column = "shot" in header.indices
        for index, name in enumerate(header.names):
            numbers_the_rows = index < 2 and _ROW_NUMBERS.fullmatch(name) and index < min(used)
            if index in used or numbers_the_rows:
                continue
            if name or any(plain(row[index]) for row in sample if index < len(row)):
                self.names[index] = name

        def variety(index: int) -> int:
            """Return 0 for a column without numbers, 1 for a constant one, and 2 for any other."""
            cells = {row[index] for row in sample[:_SAMPLE_ROWS] if index < len(row)}
            return min(sum(map(is_number, cells)), 2)

        by_name = [index for index, name in self.names.items() if name in COUNTS | SHARES | _TOTALS]
        candidates = set(by_name[:_MOST_CANDIDATES])
        # A table with a row for each cycle is long, and seldom a histogram, so there only the name counts.
        if header.row_per_shot:
            candidates.update(sorted(self.names, key=variety)[-_MOST_CANDIDATES:])
        indices = {str(index): index for index in sorted(candidates)}
        self.readers = {key: Amounts() for key in indices}
        return indices

    def counts(
        self, codes: Mapping[str, NDArray], packed: Packed, cycles: int, sources: Integers, lines: NDArray
    ) -> Integers | None:
        """Return how many shots each row stands for, or None if the table is no histogram.

        Args:
            codes: For each key of `readers`, the code of its cells, of shape (rows, cycles).
            packed: The packed records of the rows.
            cycles: The length of a shot.
            sources: A number for the lane and job of each row, of shape (rows,).
            lines: The line of each row in the file, of shape (rows,).

        Raises:
            InputError: If it is unclear whether the table is a histogram, or its counts are not whole
                numbers.
        """
        columns = {}
        for key, table in codes.items():
            if (table == table[:, :1]).all():  # a count is the same in all cycles of a shot
                columns[int(key)] = self.readers[key].numbers()[table[:, 0]]
        if not columns:
            return None

        row_classes = kinds_of(packed) * (sources.max() + 1) + sources
        all_rows_differ = len(np.unique(row_classes)) == len(packed)
        equal_pairs = expected_equal_pairs(packed, cycles) / len(np.unique(sources))
        by_values = []
        if all_rows_differ:
            by_values = [
                index for index, values in columns.items() if _looks_like_weights(values, equal_pairs)
            ]
        by_name = [
            index
            for index, values in columns.items()
            if _is_named_as_counts(self.names[index], values, index in by_values)
        ]
        if by_name and not self._has_shot_column:
            return self._read_counts(by_name, columns, lines)

        suspects = by_values or (by_name if all_rows_differ else [])
        if suspects:
            raise InputError(
                f"no two shots are equal, and the column {self._label(suspects[-1])} may say how often "
                "each occurred; if so, name it 'count' and leave out any column 'shot'; if not, remove it"
            )
        return None

    def unused(self) -> list[str]:
        """Return a note that names the columns that were not used, if there are any."""
        labels = [self._label(index) for index in self.names]
        if not labels:
            return []
        listed = ", ".join(labels[:_MOST_NAMES_LISTED])
        if len(labels) > _MOST_NAMES_LISTED:
            listed += f" and {len(labels) - _MOST_NAMES_LISTED:,} more"
        noun = "column" if len(labels) == 1 else "columns"
        return [f"Not used from the table: the {noun} {listed}."]

    def _read_counts(self, candidates: list[int], columns: Mapping[int, Floats], lines: NDArray) -> Integers:
        """Return the counts from the best of the columns that are named as counts or shares."""
        count_columns = [index for index in candidates if self.names[index] not in SHARES]
        if any((columns[index] != columns[count_columns[0]]).any() for index in count_columns[1:]):
            with_whole_numbers = [index for index in count_columns if not (columns[index] % 1).any()]
            count_columns = with_whole_numbers or count_columns
            if len(count_columns) > 1:
                labels = " and ".join(map(self._label, count_columns))
                raise InputError(f"the columns {labels} both count; keep one")

        chosen = (count_columns or candidates)[0]
        values = columns[chosen]
        if not count_columns and np.isnan(values).any():
            raise InputError(
                f"line {lines[np.isnan(values).argmax()]}: {self._label(chosen)} must be a number"
            )
        if _are_shares(values) or not count_columns:
            values = self._counts_from_shares(chosen, columns)
            self.had_shares = True
        is_invalid = ~(values >= 0) | (values % 1 != 0)
        if is_invalid.any():
            raise InputError(
                f"line {lines[is_invalid.argmax()]}: the column {self._label(chosen)} must hold a whole "
                "number of shots, written without thousands separators"
            )
        del self.names[chosen]
        self.counted_in = chosen
        return np.minimum(values, 2**32).astype(np.int64)  # still too many, but their sum cannot overflow

    def _counts_from_shares(self, chosen: int, columns: Mapping[int, Floats]) -> Floats:
        """Return the shares times a column with the total, if that gives whole numbers which add up to it."""
        shares = columns[chosen]
        whole = 100 if shares.sum() > 2 else 1
        for index, totals in columns.items():
            if self.names[index] in _TOTALS and (totals == totals[0]).all() and _are_shares(shares):
                counts = shares * totals / whole
                if np.abs(counts - counts.round()).max() < 0.1 and counts.round().sum() == totals[0]:
                    del self.names[index]
                    return counts.round()
        raise InputError(
            f"the column {self._label(chosen)} holds shares, and error bars need the number of shots behind "
            "them, which is missing; give a column 'count', or unrounded shares and a column 'total'"
        )

    def _label(self, index: int) -> str:
        return repr(self.names[index][:40]) if self.names[index] else f"number {index + 1}"


def _is_named_as_counts(name: str, values: Floats, looks_like_weights: bool) -> bool:
    """Return whether a column holds counts or shares. The vaguer its name, the more its values matter."""
    if name in ("count", "counts"):
        return True
    if name in COUNTS | SHARES:
        return looks_like_weights or len(np.unique(values)) > 1
    return name in _VAGUE and looks_like_weights


def _are_shares(values: Floats) -> bool:
    """Return whether the values have fractions, and add up to about 1 or 100."""
    adds_up = any(abs(values.sum() / whole - 1) < _SUM_TOLERANCE for whole in (1, 100))
    return bool((values % 1).any() and adds_up)


def _looks_like_weights(values: Floats, equal_pairs: float) -> bool:
    """Return whether a column looks like the weights of rows that all differ.

    Args:
        values: The numbers in the column.
        equal_pairs: How many pairs of rows would be equal by chance, if the rows were single shots.
    """
    if len(values) < 2 or not (values >= 0).all() or not values.any():
        return False
    steps = np.diff(values)
    if (values % 1).any() or not steps.any():
        return abs(values.sum() - 1) < _SUM_TOLERANCE or _are_shares(values)
    if (steps > 0).all() or (steps == -1).all():  # a clock, or the numbers of the rows
        return equal_pairs > 5
    is_sorted_by_count = (steps <= 0).all()
    is_mostly_ones = values.min() == np.median(values) == 1
    return bool(equal_pairs > 1 or (len(values) > 5 and (is_sorted_by_count or is_mostly_ones)))
