"""The rows of a table that has a row for each cycle of each shot."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qengine.errors import InputError
from qengine.records.tables.cells import (
    COLUMNS,
    COUNTERS,
    CellError,
    Reader,
    Row,
    Vocabulary,
    is_comment,
    is_number,
    plain,
    shown,
)
from qengine.records.tables.header import Header
from qengine.records.tables.reading import Columns, Reading
from qengine.records.tables.scan import Numbers, Spans, distinct_cells, plain_numbers, split_rows

_LONGEST_ROW = 2**20
_LINE_END = re.compile(r"\r\n|\r|\n")
_OPEN_QUOTE = "a quote is not closed, and hides the rows below it"
# The value of a cell that could not be read, or of a row that is skipped.
_UNREAD = -1


def read_cycle_rows(
    header: Header, first_lines: list[str], blocks: Iterable[str], reading: Reading
) -> Iterator[Columns]:
    """Yield the rows under the header, a block of text at a time.

    Args:
        header: The header of the table.
        first_lines: The first lines under the header.
        blocks: The text after those lines, cut anywhere.
        reading: The state of the import.
    """
    sample = []
    for line in first_lines:
        with suppress(csv.Error):
            sample.append([] if is_comment(line) else header.cells(line)[: len(header.names)])
    units_line = _units_line(header, sample)
    readers = {name: reading.readers[name] for name in header.indices}
    extra_indices = reading.extra.find(header, header.indices.values(), sample)
    header = replace(header, indices=header.indices | extra_indices)
    body = _Body(header, {**readers, **reading.extra.readers}, _fewest_cells(sample), units_line, reading)

    yield body.read("".join(first_lines))
    for block in blocks:
        if len(body.unfinished) > _LONGEST_ROW:
            raise InputError(f"line {body.line}: the row is far too long; is a closing quote missing?")
        yield body.read(block)
    yield body.read("\n")
    if body.unfinished:
        raise InputError(f"line {body.line}: {_OPEN_QUOTE}")


def _units_line(header: Header, sample: list[Row]) -> int | None:
    """Return the line of the first row if that gives the units of the columns, and otherwise None."""
    for line, row in enumerate(sample, header.lines + 1):
        if any(map(plain, row)):
            return line if header.is_units(row) else None
    return None


def _fewest_cells(sample: list[Row]) -> int:
    """Return how many cells a row needs to reach the last column that holds numbers.

    A row may leave out a note at its end. But if it lacks another cell, a number could slide into its place.
    """
    fewest = 0
    for row in sample:
        for length in range(len(row), fewest, -1):
            if is_number(row[length - 1]):
                fewest = length
                break
    return fewest


class _Body:
    """Reads the rows under a header: regular rows in bulk by compiled code, and the others one by one."""

    def __init__(
        self,
        header: Header,
        readers: Mapping[str, Reader],
        fewest: int,
        units_line: int | None,
        reading: Reading,
    ) -> None:
        self._header = header
        self._readers = readers
        self._fewest_cells = fewest
        self._reading = reading
        # For each column, the position of its reader among `readers`, or −1 if it is not read.
        self._slots = np.full(len(header.names), -1)
        self._slots[[header.indices[name] for name in readers]] = range(len(readers))
        #: The start of a row that the last block did not finish.
        self.unfinished = b""
        #: The line on which that row starts.
        self.line = header.lines + 1
        self._units_line = units_line

    def read(self, block: str) -> Columns:
        """Return the rows that end in this block of text."""
        if self._header.separator == " ":
            block = block.replace("\t", " ")
        data = self.unfinished + block.encode("utf-8", "surrogateescape")
        text = np.frombuffer(data, np.uint8)
        most_rows = np.count_nonzero(text <= ord("\r")) + 1
        # Both have an entry for each reader, and a last one for the whole row and for its line.
        spans = np.empty((len(self._readers) + 1, most_rows, 2), np.int32)
        table = np.empty((len(self._readers) + 1, most_rows), np.int64)
        is_irregular = np.empty(most_rows, np.uint8)
        first_line = self.line
        separator = ord(self._header.separator)
        rows, end, self.line = split_rows(
            text, separator, self._slots, self._fewest_cells, first_line, spans, table[-1], is_irregular
        )
        self.unfinished = data[end:]

        table = table[:, :rows]
        for slot, (name, reader) in enumerate(self._readers.items()):
            table[slot] = _read_column(name, reader, data, spans[slot, :rows])
        irregular_rows = np.flatnonzero(is_irregular[:rows] | (table.min(axis=0) < 0))
        allowance = self._reading.allowance
        regular_rows = rows - len(irregular_rows)
        allowance.add_records(regular_rows, regular_rows)
        allowance.spend_lines(self.line, blank=self.line - first_line - rows)

        for row in irregular_rows:
            line = int(table[-1, row])
            numbers = self._read_irregular(_text_of(data, *spans[-1, row]), line)
            if numbers is None:
                table[0, row] = _UNREAD
                allowance.spend_lines(line, skipped=1)
            else:
                table[:-1, row] = numbers
                allowance.add_records(1, 1)
        is_record = table[0] != _UNREAD
        if not is_record.all():
            table = table[:, is_record]
        return dict(zip([*self._readers, "line"], table, strict=True))

    def _read_irregular(self, text: str, line: int) -> list[int] | None:
        """Return the numbers of one row, or None if it is to be skipped."""
        try:
            return self._read_row(text)
        except CellError as problem:
            if is_comment(text) and not _LINE_END.search(text):
                return None
            if line == self._units_line and not _LINE_END.search(text):
                self._reading.skip_units(line)
                return None
            raise InputError(f"line {line}: {problem}") from None

    def _read_row(self, text: str) -> list[int] | None:
        """Return None for a row that is blank but for a note, or is the header again, as in joined files."""
        try:
            row = self._header.cells(text)
        except csv.Error:
            raise CellError("a cell is far too long; is a closing quote missing?") from None
        for cell in row:
            if any(map(self._is_record, _LINE_END.split(cell)[1:])):
                raise CellError(_OPEN_QUOTE)
        needed = [index for name, index in self._header.indices.items() if name in COLUMNS]
        is_long_enough = max(needed) < len(row)
        record_cells = [row[index] for index in needed] if is_long_enough else row
        if not any(map(plain, record_cells)) or self._header.is_repeated_in(row):
            return None
        self._header.check_length(row, self._fewest_cells if is_long_enough else 0)
        return self._numbers(row)

    def _is_record(self, line: str) -> bool:
        try:
            return bool(self._numbers(self._header.rough_cells(line)))
        except CellError:
            return False

    def _numbers(self, row: Row) -> list[int]:
        numbers = []
        for name, reader in self._readers.items():
            index = self._header.indices[name]
            if index >= len(row) and name in COLUMNS:
                raise CellError(f"the row ends before the column {name!r}")
            cell = row[index] if index < len(row) else ""
            try:
                numbers.append(reader(cell))
            except CellError as rule:
                raise CellError(f"{name} must be {rule}, got {shown(cell)}") from None
        return numbers


def _read_column(name: str, reader: Reader, data: bytes, spans: Spans) -> Numbers:
    """Return the number in each cell of a column, or `_UNREAD`."""
    if name not in COUNTERS:
        return _read_distinct_cells(reader, data, spans)
    numbers: Numbers = plain_numbers(np.frombuffer(data, np.uint8), spans, COUNTERS[name])
    unread = np.flatnonzero(numbers < 0)
    numbers[unread] = _read_distinct_cells(reader, data, spans[unread])
    return numbers


def _read_distinct_cells(reader: Reader, data: bytes, spans: Spans) -> Numbers:
    """Return the number in each cell. A column repeats a few texts many times, so each is read only once."""
    if isinstance(reader, Vocabulary) and reader.is_full:
        return np.zeros(len(spans), np.int64)
    first_rows, text_of_row = distinct_cells(np.frombuffer(data, np.uint8), spans)
    values = np.full(len(first_rows), _UNREAD)
    for index, (start, end) in enumerate(spans[first_rows].tolist()):
        with suppress(CellError):
            values[index] = reader(_text_of(data, start, end))
    numbers: Numbers = values[text_of_row]
    return numbers


def _text_of(data: bytes, start: int, end: int) -> str:
    return data[start:end].decode("utf-8", "surrogateescape")
