"""A table with a row for each cycle of each shot, as numbers, each with its line in the file."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from qengine.errors import InputError
from qengine.records.tables.cells import (
    COLUMNS,
    COUNTERS,
    CellError,
    Reader,
    Vocabulary,
    is_comment,
    is_number,
    plain,
    shown,
)
from qengine.records.tables.header import Header, Row
from qengine.records.tables.scan import Numbers, Spans, distinct_cells, plain_numbers, split_rows

#: Some rows: a column of numbers for each name that has a reader, and one for "line".
Columns = dict[str, Numbers]

_LONGEST_ROW = 2**20
_LINE_END = re.compile(r"\r\n|\r|\n")
_OPEN_QUOTE = "a quote is not closed, and hides the rows below it"


def read_rows(
    header: Header, readers: Mapping[str, Reader], opening: list[str], blocks: Iterable[str]
) -> Iterator[Columns]:
    """`opening` are the first lines under the header, and `blocks` the text after those."""
    body = _Body(header, readers, _fewest_cells(header, opening))
    yield body.read("".join(opening))
    for block in blocks:
        if len(body.rest) > _LONGEST_ROW:
            raise InputError(f"line {body.line}: the row is far too long; is a closing quote missing?")
        yield body.read(block)
    yield body.read("\n")
    if body.rest:
        raise InputError(f"line {body.line}: {_OPEN_QUOTE}")


def check_length(row: Row, header: Header, fewest: int) -> None:
    spare = [cell for cell in row[len(header.names) :] if plain(cell)]
    if spare and not is_comment(spare[0]):
        remedy = f"a cell that holds {header.separator!r} needs quotes"
    elif len(row) < fewest:
        remedy = "nothing tells which is missing, so write an empty cell in its place"
    else:
        return
    raise CellError(f"the row has {len(row)} cells and the header {len(header.names)}; {remedy}")


def _fewest_cells(header: Header, opening: list[str]) -> int:
    """A row may leave out a note at its end. But if it lacks a cell, a number could slide into its place."""
    fewest = 0
    for line in opening:
        with suppress(csv.Error):
            row = [] if is_comment(line) else header.cells(line)[: len(header.names)]
            fewest = next((n for n in range(len(row), fewest, -1) if is_number(row[n - 1])), fewest)
    return fewest


class _Body:
    """Reads the rows under a header: most of them many at once, and the odd ones one by one."""

    def __init__(self, header: Header, readers: Mapping[str, Reader], fewest: int) -> None:
        self.header, self.readers, self.fewest = header, readers, fewest
        self.slots = np.full(len(header.names), -1)
        self.slots[[header.places[name] for name in readers]] = range(len(readers))
        #: The start of a row that the last block did not finish, and its line.
        self.rest, self.line = b"", header.lines + 1

    def read(self, block: str) -> Columns:
        if self.header.separator == " ":
            block = block.replace("\t", " ")
        data = self.rest + block.encode("utf-8", "surrogateescape")
        text, separator = np.frombuffer(data, np.uint8), ord(self.header.separator)
        most = np.count_nonzero(text <= ord("\r")) + 1
        spans = np.empty((len(self.readers) + 1, most, 2), np.int32)
        table, odd = np.empty((len(self.readers) + 1, most), np.int64), np.empty(most, np.uint8)
        count, end, self.line = split_rows(
            text, separator, self.slots, self.fewest, self.line, spans, table[-1], odd
        )
        self.rest, table = data[end:], table[:, :count]
        for slot, (name, reader) in enumerate(self.readers.items()):
            table[slot] = _column(name, reader, data, spans[slot, :count])
        for row in np.flatnonzero(odd[:count] | (table.min(axis=0) < 0)):
            line = _text_of(data, *spans[-1, row])
            try:
                table[:-1, row] = self._read_odd(line) or -1
            except CellError as problem:
                if not is_comment(line) or _LINE_END.search(line):
                    raise InputError(f"line {table[-1, row]}: {problem}") from None
                table[0, row] = -1
        kept = table if (table[0] >= 0).all() else table[:, table[0] >= 0]
        return dict(zip([*self.readers, "line"], kept, strict=True))

    def _read_odd(self, text: str) -> list[int] | None:
        """None for a row that is blank but for a note, or is the header again, as in joined files."""
        try:
            row = self.header.cells(text)
        except csv.Error:
            raise CellError("a cell is far too long; is a closing quote missing?") from None
        if any(self._is_record(line) for cell in row for line in _LINE_END.split(cell)[1:]):
            raise CellError(_OPEN_QUOTE)
        needed = [place for name, place in self.header.places.items() if name in COLUMNS]
        cells = [row[place] for place in needed] if max(needed) < len(row) else row
        if not any(map(plain, cells)) or self.header.is_repeated_in(row):
            return None
        check_length(row, self.header, self.fewest if max(needed) < len(row) else 0)
        return self._numbers(row)

    def _is_record(self, line: str) -> bool:
        try:
            return bool(self._numbers(line.split(self.header.separator.strip(" ") or None)))
        except CellError:
            return False

    def _numbers(self, row: Row) -> list[int]:
        numbers = []
        for name, reader in self.readers.items():
            place = self.header.places[name]
            if place >= len(row) and name in COLUMNS:
                raise CellError(f"the row ends before the column {name!r}")
            try:
                numbers.append(reader(row[place] if place < len(row) else ""))
            except CellError as rule:
                raise CellError(f"{name} must be {rule}, got {shown(row[place])}") from None
        return numbers


def _column(name: str, reader: Reader, data: bytes, spans: Spans) -> Numbers:
    """The number in each cell, or −1."""
    if name not in COUNTERS:
        return _by_distinct_cells(reader, data, spans)
    numbers: Numbers = plain_numbers(np.frombuffer(data, np.uint8), spans, COUNTERS[name])
    unread = np.flatnonzero(numbers < 0)
    numbers[unread] = _by_distinct_cells(reader, data, spans[unread])
    return numbers


def _by_distinct_cells(reader: Reader, data: bytes, spans: Spans) -> Numbers:
    """A column repeats a few texts many times, so each is read once."""
    if isinstance(reader, Vocabulary) and reader.is_full:
        return np.zeros(len(spans), np.int64)
    firsts, kinds = distinct_cells(np.frombuffer(data, np.uint8), spans)
    values = np.full(len(firsts), -1)
    for kind, (start, end) in enumerate(spans[firsts].tolist()):
        with suppress(CellError):
            values[kind] = reader(_text_of(data, start, end))
    numbers: Numbers = values[kinds]
    return numbers


def _text_of(data: bytes, start: int, end: int) -> str:
    return data[start:end].decode("utf-8", "surrogateescape")
