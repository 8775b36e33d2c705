"""The rows of a CSV file as numbers, each with its line in the file."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from qengine.errors import InputError
from qengine.files import detect_encoding
from qengine.records.tables.cells import COLUMNS, COUNTERS, CellError, plain, shown
from qengine.records.tables.scan import Numbers, distinct_cells, plain_numbers, split_rows

Row = list[str]

MAX_LINES_ABOVE_HEADER = 1000

_BLOCK = 2**19
_LONGEST_ROW = 2**20
_LINE_END = re.compile(r"\r\n|\r|\n")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OPEN_QUOTE = "a quote is not closed, and hides the rows below it"


@dataclass(frozen=True)
class _Header:
    separator: str
    names: list[str]
    #: The lines up to its end.
    lines: int


def read_rows(file: io.BufferedReader) -> Iterator[Numbers]:
    """Some rows at a time: their shots, cycles, spellings of the outcome, laziness and lines."""
    with _decoded(file) as text:
        yield from _rows_of(text)


def _rows_of(text: io.TextIOWrapper) -> Iterator[Numbers]:
    opening = list(islice(text, MAX_LINES_ABOVE_HEADER + 1))
    header = _find_header(opening)
    body = _Body(header)
    yield body.read("".join(opening[header.lines :]))
    while block := text.read(_BLOCK):
        if len(body.rest) > _LONGEST_ROW:
            raise InputError(f"line {body.line}: the row is far too long; is a closing quote missing?")
        yield body.read(block)
    yield body.read("\n")
    if body.rest:
        raise InputError(f"line {body.line}: {_OPEN_QUOTE}")


def _decoded(file: io.BufferedReader) -> io.TextIOWrapper:
    head = file.peek(4096)[:4096]
    if head.startswith(_WORKBOOKS):
        raise InputError("this is a workbook or an archive; save the sheet as CSV")
    encoding = detect_encoding(head)
    if encoding.startswith(("utf-16", "utf-32")):
        return io.TextIOWrapper(file, encoding, "replace", newline="")
    # A byte of a legacy code page may come anywhere, so each cell deals with its own.
    return io.TextIOWrapper(file, "utf-8-sig", "surrogateescape", newline="")


def _find_header(lines: list[str]) -> _Header:
    if not any(map(plain, lines)):
        raise InputError("the file is empty")
    declared = re.match(r'"?sep=([ -~])', lines[0].lower())
    closest: list[str] = []
    closest_line = 0
    for index in range(len(lines)):
        for separator in ",;\t" + (declared[1] if declared else ""):
            with suppress(csv.Error, ValueError):
                reader = csv.reader(lines[index : index + 20], delimiter=separator, skipinitialspace=True)
                names = _names(next(reader))
                found = [name for name in COLUMNS if name in names]
                if len(found) > len(closest):
                    closest, closest_line = found, index + 1
                    header = _Header(separator, names, index + reader.line_num)
        if len(closest) == len(COLUMNS):
            for name in COLUMNS:
                if header.names.count(name) > 1:
                    raise InputError(f"line {index + 1}: more than one column is named {name!r}; keep one")
            return header
    needed = f"the columns {', '.join(COLUMNS)}, separated by commas, semicolons or tabs"
    if closest:
        missing = " or ".join(repr(name) for name in COLUMNS if name not in closest)
        raise InputError(f"line {closest_line}: the header has no column {missing}; it needs {needed}")
    raise InputError(f"found no header in the first {len(lines):,} lines; it needs {needed}")


def _names(row: Row) -> list[str]:
    return [plain(cell).removeprefix("#").strip() for cell in row]  # NumPy writes "# " before a header


class _Body:
    """Reads the rows under a header: most of them many at once, and the odd ones one by one."""

    def __init__(self, header: _Header) -> None:
        self.header = header
        self.places = {name: header.names.index(name) for name in COLUMNS}
        self.slots = np.full(len(header.names), -1)
        self.slots[list(self.places.values())] = range(len(COLUMNS))
        #: The start of a row that the last block did not finish, and its line.
        self.rest, self.line = b"", header.lines + 1

    def read(self, block: str) -> Numbers:
        data = self.rest + block.encode("utf-8", "surrogateescape")
        most = data.count(b"\n") + data.count(b"\r") + 1
        spans = np.empty((len(COLUMNS) + 1, most, 2), np.int64)
        table, odd = np.empty((len(COLUMNS) + 1, most), np.int64), np.empty(most, np.uint8)
        text, separator = np.frombuffer(data, np.uint8), ord(self.header.separator)
        count, end, self.line = split_rows(text, separator, self.slots, self.line, spans, table[-1], odd)
        self.rest, table = data[end:], table[:, :count]
        for slot, name in enumerate(COLUMNS):
            table[slot] = _column(name, data, spans[slot, :count])
        for row in np.flatnonzero(odd[:count] | (table < 0).any(axis=0)):
            try:
                table[:-1, row] = self._read_odd(_text_of(data, *spans[-1, row])) or -1
            except CellError as problem:
                raise InputError(f"line {table[-1, row]}: {problem}") from None
        return table if (table[0] >= 0).all() else table[:, table[0] >= 0]

    def _read_odd(self, text: str) -> list[int] | None:
        """None for a row that is blank but for a note, or is the header again, as in joined files."""
        names, separator = self.header.names, self.header.separator
        try:
            row = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise CellError("a cell is far too long; is a closing quote missing?") from None
        if any(self._is_record(line) for cell in row for line in _LINE_END.split(cell)[1:]):
            raise CellError(_OPEN_QUOTE)
        needed = [row[place] for place in self.places.values() if place < len(row)]
        if not any(map(plain, needed if len(needed) == len(COLUMNS) else row)) or _names(row) == names:
            return None
        if any(map(plain, row[len(names) :])):
            raise CellError(
                f"the row has {len(row)} cells and the header {len(names)}; "
                f"a cell that holds {separator!r} needs quotes"
            )
        return self._numbers(row)

    def _is_record(self, line: str) -> bool:
        try:
            return bool(self._numbers(line.split(self.header.separator)))
        except CellError:
            return False

    def _numbers(self, row: Row) -> list[int]:
        numbers = []
        for name, place in self.places.items():
            if place >= len(row):
                raise CellError(f"the row ends before the column {name!r}")
            try:
                numbers.append(COLUMNS[name](row[place]))
            except CellError as rule:
                raise CellError(f"{name} must be {rule}, got {shown(row[place])}") from None
        return numbers


def _column(name: str, data: bytes, spans: Numbers) -> Numbers:
    """The number in each cell, or −1. A column repeats a few texts many times, so each is read once."""
    text = np.frombuffer(data, np.uint8)
    numbers: Numbers = (
        plain_numbers(text, spans, COUNTERS[name]) if name in COUNTERS else np.full(len(spans), -1)
    )
    unread = np.flatnonzero(numbers < 0)
    spans = spans if len(unread) == len(spans) else spans[unread]
    firsts, kinds = distinct_cells(text, spans)
    values = np.full(len(firsts), -1)
    for kind, (start, end) in enumerate(spans[firsts].tolist()):
        with suppress(CellError):
            values[kind] = COLUMNS[name](_text_of(data, start, end))
    numbers[unread] = values[kinds]
    return numbers


def _text_of(data: bytes, start: int, end: int) -> str:
    return data[start:end].decode("utf-8", "surrogateescape")
