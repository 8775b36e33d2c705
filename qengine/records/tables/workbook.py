"""The sheet of an Excel workbook that holds the records, as CSV text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import IO, Any, NamedTuple, TextIO

from qengine.errors import InputError
from qengine.records.tables.cells import is_data
from qengine.records.tables.header import MAX_LINES_ABOVE_HEADER, find_header

#: The advice for a file that cannot be read.
SAVE_AS = "save the sheet as CSV or .xlsx"

_WITHOUT_TEXTS = "remove its long texts, or save the records as CSV"
_MOST_CELLS = 2**25
_MOST_ROWS = 2**20
_MOST_CHARACTERS = 10**8
# Unpacked, a workbook may have so many bytes, and so many more for each packed byte. Records need about 10.
_BYTES_OF_ANY_WORKBOOK = 2**24
_LARGEST_COMPRESSION = 60
_LONGEST_NOTE = 200
# Cells of one column that are merged: the column, the first row and the last.
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):\1([0-9]{1,7})"')

SheetRows = Iterable[Sequence[object]]


class _MergedCell(NamedTuple):
    value: object
    last_row: int


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Return whether a zip archive is an .xlsx file."""
    return "xl/workbook.xml" in archive.namelist()


def check_unpacked_size(archive: zipfile.ZipFile) -> None:
    """Raise `InputError` if a workbook unpacks to far more than records would."""
    unpacked = sum(member.file_size for member in archive.infolist())
    packed = sum(member.compress_size for member in archive.infolist())
    if unpacked > _BYTES_OF_ANY_WORKBOOK + _LARGEST_COMPRESSION * packed:
        raise InputError(
            f"the workbook unpacks to {unpacked / 1e6:,.0f} MB, far more than records would; {_WITHOUT_TEXTS}"
        )


def sheet_as_csv(file: IO[bytes], other_sheets: dict[str, bool]) -> TextIO:
    """Return the one sheet that has a header of records, as text with a line for each row.

    Args:
        file: The workbook.
        other_sheets: Gets the name of each other sheet that is not empty, with whether it seems to hold
            records.

    Raises:
        InputError: If no sheet or several hold records, or the workbook is damaged.
    """
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it cannot keep
            return _sheet_with_records(file, other_sheets)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its XML parser does
        raise InputError(f"the workbook is damaged ({error}); {SAVE_AS} anew") from None


def _sheet_with_records(file: IO[bytes], other_sheets: dict[str, bool]) -> TextIO:
    from openpyxl import load_workbook

    tables = {}
    problems = []
    for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
        rows = sheet.iter_rows(values_only=True)
        first_rows = list(islice(rows, MAX_LINES_ABOVE_HEADER + 1))
        width = max(map(len, first_rows), default=0)
        lines = list(_as_csv(first_rows, width))
        try:
            header = find_header(lines)
            row_labels = {line.partition(",")[0] for line in lines[header.lines :][:9]}
            if {"count", "mean", "std"} <= row_labels:
                raise InputError("it is a summary, as from describe()")
            tables[sheet.title] = (_unmerged(chain(first_rows, rows), sheet, header.lines), width)
        except InputError as problem:
            filled_lines = [line for line in lines if line.strip(',"\r\n')]
            if filled_lines:
                problems.append(f"sheet {sheet.title!r}: {problem}")
                other_sheets[sheet.title] = is_data(filled_lines[0].split(","))
    if len(tables) > 1:
        raise InputError(f"the sheets {list(tables)} all hold records; save the one that you mean on its own")
    if not tables:
        raise InputError("; ".join(problems[:3]) or "the workbook is empty")
    all_rows, width = next(iter(tables.values()))
    return _as_csv(all_rows, width)


def _unmerged(rows: SheetRows, sheet: Any, header_rows: int) -> Iterator[Sequence[object]]:
    """Yield the rows, with a cell that spans several of them, as in an index of pandas, repeated in each."""
    merges = _merges_under_header(sheet, header_rows)
    merged: dict[int, _MergedCell] = {}
    for number, row in enumerate(rows, 1):
        for column, last_row in merges.get(number, {}).items():
            if column < len(row):
                merged[column] = _MergedCell(row[column], last_row)
        if merged:
            merged = {column: cell for column, cell in merged.items() if cell.last_row >= number}
            row = [merged[column].value if column in merged else cell for column, cell in enumerate(row)]
        yield row


def _merges_under_header(sheet: Any, header_rows: int) -> dict[int, dict[int, int]]:
    """Return the last row of each merged cell, by its first row (from 1) and its column (from 0)."""
    from openpyxl.utils import column_index_from_string

    merges: dict[int, dict[int, int]] = {}
    # A sheet that is read as a stream does not report its merged cells, which are listed at the end of its
    # XML.
    with sheet._get_source() as source:
        overlap = b""
        for block in iter(lambda: source.read(2**20), b""):
            for letters, first_row, last_row in _MERGED.findall(overlap + block):
                if int(first_row) > header_rows:
                    column = column_index_from_string(letters.decode()) - 1
                    merges.setdefault(int(first_row), {})[column] = int(last_row)
            overlap = block[-100:]
    return merges


def _as_csv(rows: SheetRows, width: int) -> TextIO:
    """Return the rows as CSV, each on one line and with at least `width` cells."""
    text = io.StringIO(newline="")
    writer = csv.writer(text)
    shortened = lru_cache(2**10)(_shortened)
    cells = 0
    characters = 0
    for number, row in enumerate(rows):
        cells += max(width, len(row), 1)
        if cells > _MOST_CELLS or number >= _MOST_ROWS:
            raise InputError(
                f"a sheet has at most {_MOST_CELLS:,} cells and {_MOST_ROWS:,} rows; save it as CSV"
            )
        values = [shortened(cell) if isinstance(cell, str) else cell for cell in row]
        padding = [None] * (width - len(row))
        characters += writer.writerow(values + padding)
        if characters > _MOST_CHARACTERS:
            raise InputError(f"a sheet has at most {_MOST_CHARACTERS:,} characters; {_WITHOUT_TEXTS}")
    text.seek(0)
    return text


def _shortened(cell: str) -> str:
    """Return a text on one line, and cut short unless it is a string of outcomes.

    A workbook stores a text once, however many cells have it, so a long one could fill the memory.
    """
    line = " ".join(cell.splitlines()).strip()
    has_only_marks = not line.strip("01+-−–'\"=")
    if len(line) <= _LONGEST_NOTE or has_only_marks:
        return line
    return f"{line[:_LONGEST_NOTE]}..."
