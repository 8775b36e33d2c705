"""The header of a table: where it is, what separates the cells, and what each column holds."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate, zip_longest
from typing import TYPE_CHECKING, NamedTuple

from qengine.errors import InputError
from qengine.records.tables.cells import (
    COLUMNS,
    CellError,
    Row,
    as_number,
    is_comment,
    is_number,
    is_total,
    may_be_unit,
    plain,
)

if TYPE_CHECKING:
    from _csv import Reader as CsvReader

#: A title may have so many lines.
MAX_LINES_ABOVE_HEADER = 1000

#: Columns that are read where a table has them, and may hold anything.
OPTIONAL = ("work", "lane", "job")
#: The names of a column that says how many shots a row stands for. pandas calls an unnamed column "0".
COUNTS = {"count", "counts", "size", "0", "occurrences", "multiplicity", "frequency", "freq", "weight"}
COUNTS |= {"shots", "n_shots", "num_shots"}
#: The names of a column that says what share of the shots a row stands for.
SHARES = {"proportion", "probability", "prob", "share", "fraction", "percent", "percentage"}

_SEPARATORS = ",;\t "
# A quoted name may hold line breaks, and a pivot table has two more lines of names.
_MOST_HEADER_LINES = 20
_NEEDED = (
    "the columns shot, cycle, outcome and lazy, or with a row for each shot outcome_1, outcome_2, …, "
    "lazy_1, lazy_2, …, separated by commas, semicolons, tabs or spaces"
)
# What a numbered column holds, by the words in its name.
_PER_CYCLE = {
    **dict.fromkeys(["outcome", "outcomes", "o"], "outcome"),
    **dict.fromkeys(["", "cycle", "t"], "unnamed"),
    **dict.fromkeys(["lazy", "laziness", "l"], "lazy"),
    **{name: name for name in OPTIONAL},
    "c": "register",
}
# By a pattern of its first characters, what other kind of text a file is and what to do with it.
_OTHER_TEXTS = {
    r'\{\s*["}]|\[\s*[\[{"]': "JSON; read it in Python, and use qe.Records.from_arrays or from_result",
    r"<[?!a-zA-Z]": "HTML or XML; give the table as CSV",
    r"OPENQASM": "a circuit in OpenQASM; run it, and use qe.Records.from_result",
}


@dataclass(frozen=True)
class Header:
    """The header of a table. Columns are given by their index in a row, from 0."""

    #: The separator of the cells in the rows. A space stands for any run of spaces and tabs.
    separator: str
    #: The name of each column, in `plain` form.
    names: Row
    #: The number of lines from the start of the file to the end of the header.
    lines: int
    #: The index of each known column, by its name.
    indices: dict[str, int]
    #: With a row for each shot, for each quantity that has numbered columns, the index of each cycle's
    #: column.
    per_cycle: dict[str, dict[int, int]] = field(default_factory=dict)

    @property
    def row_per_shot(self) -> bool:
        """Whether a row holds a whole shot, and not one cycle."""
        return "cycle" not in self.indices

    @property
    def has_counts(self) -> bool:
        """Whether a column is named like the counts or the shares of a histogram."""
        return not (COUNTS | SHARES).isdisjoint(self.names)

    def cells(self, line: str) -> Row:
        """Return the cells of a line."""
        return _split(line, self.separator)

    def rough_cells(self, line: str) -> Row:
        """Return the line cut at every separator, with no regard for quotes."""
        return line.split(self.separator.strip(" ") or None)

    def is_repeated_in(self, row: Row) -> bool:
        """Return whether a row is this header again, as in files that were joined."""
        return [name for name in _names(row) if name] == [name for name in self.names if name]

    def is_units(self, row: Row) -> bool:
        """Return whether a row could give the units of the columns, such as "(bits)", "-" and "shots"."""
        texts = [plain(cell) for cell in row]
        if not all(map(may_be_unit, texts)):
            return False
        # "-" is also an outcome, and other columns may hold any words, so neither shows that this is no
        # record.
        for name, text in zip(self.names, texts, strict=False):
            numbered = _numbered(name)
            quantity = numbered.quantity if numbered and name not in COUNTS else name
            if quantity in ("outcome", "register", "unnamed") and text not in ("", "-"):
                return True
            if quantity in {"shot", "cycle", "lazy"} | COUNTS | SHARES and text:
                return True
        return False

    def check_length(self, row: Row, fewest: int) -> None:
        """Raise `CellError` if a row has text beyond the last column, or less than the `fewest` cells."""
        surplus = [cell for cell in row[len(self.names) :] if plain(cell)]
        if surplus and not is_comment(surplus[0]):
            remedy = f"a cell that holds {self.separator!r} needs quotes"
        elif len(row) < fewest:
            remedy = "nothing tells which is missing, so write an empty cell in its place"
        else:
            return
        raise CellError(f"the row has {len(row)} cells and the header {len(self.names)}; {remedy}")


class _NumberedColumn(NamedTuple):
    quantity: str
    cycle: int


def find_header(lines: list[str]) -> Header:
    """Return the header among the first lines of a file.

    Raises:
        InputError: If there is none, or it lacks a column that is needed.
    """
    if len(lines) <= MAX_LINES_ABOVE_HEADER and not any(map(plain, lines)):
        raise InputError("the file is empty")
    try:
        candidates = list(_candidates(lines))
        usable = [header for header in candidates if _is_usable(header, lines)]
        usable = usable or [header for header in candidates if _only_its_rows_are_wrong(header, lines)]
        if not usable:
            raise _why_no_header(candidates, lines)
        best = _likeliest(usable, lines)
        _check_names_differ(best)
        return _fitted_to_row(best, _first_row(best, lines))
    except csv.Error:
        raise InputError("a cell near the header is far too long; is a closing quote missing?") from None


def _why_no_header(candidates: list[Header], lines: list[str]) -> InputError:
    start = "".join(lines[:5]).lstrip()
    for pattern, description in _OTHER_TEXTS.items():
        if re.match(pattern, start):
            return InputError(f"this is {description}")
    closest = max(candidates, key=lambda header: len(header.indices.keys() & COLUMNS), default=None)
    if closest and closest.indices.keys() & COLUMNS:
        missing = " or ".join(repr(name) for name in COLUMNS if name not in closest.indices)
        return InputError(f"line {closest.lines}: the header has no column {missing}; it needs {_NEEDED}")
    return InputError(f"found no header in the first {len(lines):,} lines; it needs {_NEEDED}")


def _csv_reader(lines: list[str], separator: str) -> "CsvReader":
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(line: str, separator: str) -> Row:
    return next(_csv_reader([line], separator), [])


def _names(row: Row) -> Row:
    """Return the cells as names, without the "# " that NumPy puts first or a unit after "work"."""
    return [re.sub(r"^#+ *|(?<=^work) *[(\[][^0-9]*[)\]]$", "", plain(cell)) for cell in row]


def _candidates(lines: list[str]) -> Iterator[Header]:
    """Yield each line that has the name of a column, read as a header with each separator."""
    declared = re.match(r'"?sep=([ -~])', lines[0].lower())
    separators = _SEPARATORS + (declared[1] if declared else "")
    for lines_above, line in enumerate(lines):
        if not re.search(r"shot|cycle|outcome|lazy|\b[cot]_?[01]\b", line.lower()):
            continue
        following = lines[lines_above + 1 : lines_above + _MOST_HEADER_LINES]
        for separator in separators:
            first_line = " ".join(line.split()).lstrip("# ") if separator == " " else line
            first_line = re.sub(r"(?i)^[# ]*columns?: *", "", first_line)
            with suppress(csv.Error, ValueError):
                reader = _csv_reader([first_line, *following], separator)
                names = _names(next(reader))
                yield _header(separator, names, lines_above + reader.line_num)
                if "outcome" in names and "cycle" not in names:
                    yield from _pivot_header(separator, names, reader, lines_above)


def _pivot_header(separator: str, quantities: Row, reader: "CsvReader", lines_above: int) -> Iterator[Header]:
    """Yield the header of a pivot table of pandas, if the reader's next lines continue one.

    Its first line has the quantities, and its second the cycles. A third names the index, unless that was
    reset.
    """
    filled_rows = (row for row in reader if any(map(plain, row)))
    cycles = [_as_cycle(cell) for cell in _names(next(filled_rows, []))]
    end_of_second = reader.line_num
    third = _names(next(filled_rows, []))
    end_of_third = reader.line_num

    index_columns = next((index for index, cycle in enumerate(cycles) if cycle.isdecimal()), 0)
    if not index_columns or "shot" in cycles:
        return
    index_names = third[:index_columns] if "shot" in third else []
    # In a workbook, each quantity stands only above its first cycle.
    spanning: Iterator[str] = accumulate(quantities, lambda before, name: name or before)
    names = []
    for cell, quantity, cycle, index_name in zip_longest(
        quantities, spanning, cycles, index_names, fillvalue=""
    ):
        names.append(f"{quantity} {cycle}" if cycle.isdecimal() else index_name or cell)
    if "cycle" in cycles or "shot" in names:
        yield _header(separator, names, lines_above + (end_of_third if index_names else end_of_second))


def _as_cycle(text: str) -> str:
    """Return a number such as "3.0" as "3", and any other text as it is."""
    number = as_number(text)
    return text if number is None else f"{number:.0f}"


def _header(separator: str, names: Row, lines: int) -> Header:
    per_cycle: dict[str, dict[int, int]] = {}
    if "cycle" not in names:
        names = ["outcome" if name == "outcomes" else name for name in names]
        for index, name in enumerate(names):
            column = _numbered(name)
            is_pandas_count = name == "0" and per_cycle
            if column and not is_pandas_count:
                per_cycle.setdefault(column.quantity, {})[column.cycle] = index
    indices = {name: names.index(name) for name in (*COLUMNS, *OPTIONAL) if name in names}
    return Header(separator, names, lines, indices, per_cycle)


def _numbered(name: str) -> _NumberedColumn | None:
    """Return the quantity and the cycle that the name of a column gives, or None.

    >>> [tuple(_numbered(name)) for name in ("lazy_2", "outcome[0]", "cycle 3 lazy", "c1", "7")]
    [('lazy', 2), ('outcome', 0), ('lazy', 3), ('register', 1), ('unnamed', 7)]
    >>> _numbered("t1 fridge") is None
    True
    """
    if not re.fullmatch(r"[\w .\-()\[\]]{1,40}", name):
        return None
    numbers = re.findall(r"[0-9]+", name)
    words = re.findall(r"[^\W\d_]+", name)
    if len(words) > 1:
        words = [word for word in words if word not in ("cycle", "c", "t")]
    quantity = _PER_CYCLE.get(" ".join(words))
    if quantity and len(numbers) == 1 and len(numbers[0]) < 10:
        return _NumberedColumn(quantity, int(numbers[0]))
    return None


def _is_usable(header: Header, lines: list[str]) -> bool:
    """Return whether the header has the columns of one of the forms of a table."""
    has_shot = "shot" in header.indices
    if not header.row_per_shot:
        return has_shot and "outcome" in header.indices

    if "outcome" in header.indices:
        # One cell must then hold all the cycles of a shot. Except in a table of counts, a single mark rather
        # means that the column "cycle" is missing.
        row = header.cells(_first_row(header, lines))
        index = header.indices["outcome"]
        marks = r"[01+-]+" if header.has_counts and not has_shot else r"(?![+-]1$)[01+-]{2,}"
        return index < len(row) and bool(re.fullmatch(marks, plain(row[index])))

    has_outcomes = bool(header.per_cycle.keys() & {"outcome", "register", "unnamed"})
    # A title may have a word such as "cycle 1" too, so something more must show that this is a header.
    all_known = all(_numbered(name) or name in (*OPTIONAL, "") for name in header.names[1:])
    names_several = len(header.per_cycle.get("outcome", ())) > 1 or "lazy" in header.per_cycle
    return has_outcomes and (header.has_counts or has_shot or all_known or names_several)


def _only_its_rows_are_wrong(header: Header, lines: list[str]) -> bool:
    """Return whether a header is complete, and was not usable only because its first row is absent or bad."""
    if not header.row_per_shot or "outcome" not in header.indices:
        return False
    is_histogram = header.has_counts and "shot" not in header.indices
    return is_histogram or ("lazy" in header.indices and not _first_row(header, lines))


def _likeliest(headers: list[Header], lines: list[str]) -> Header:
    """Return the best header. A title can pass for one, and one below the first rows is only a repeat."""
    headers = [header for header in headers if not header.row_per_shot] or headers
    first_data_line = len(lines)
    for index in range(headers[0].lines, len(lines)):
        cells = re.split(r"[,;\s|]+", lines[index], maxsplit=9)
        if sum(map(is_number, cells)) > 1 and not is_comment(lines[index]):
            first_data_line = index
            break

    def rank(header: Header) -> tuple[bool, bool, bool, int]:
        has_lazy = "lazy" in header.indices or "lazy" in header.per_cycle
        is_spaced = header.separator == " "
        fits_first_row = len(_split(_first_row(header, lines), " ")) == len(header.names)
        # Any sentence of a title splits at its spaces, so of spaced headers the last is likeliest.
        position = header.lines if is_spaced else -header.lines
        return has_lazy, not is_spaced, is_spaced and fits_first_row, position

    return max((header for header in headers if header.lines <= first_data_line), key=rank)


def _check_names_differ(header: Header) -> None:
    seen: set[object] = set()
    for name in header.names:
        column: object = None
        if name in (*COLUMNS, "lane", "job"):
            column = name
        elif header.row_per_shot:
            column = _numbered(name)
        if column and column in seen:
            raise InputError(f"line {header.lines}: more than one column is named {name!r}; keep one")
        seen.add(column)


def _first_row(header: Header, lines: list[str]) -> str:
    """Return the first line under the header that may hold records, or ""."""
    for line in lines[header.lines :]:
        if not plain(line) or is_comment(line):
            continue
        row = header.cells(line)
        is_one_of_ours = len(row) > 1  # and not one with another separator than the header's
        if any(map(plain, row)) and not (is_one_of_ours and (is_total(row) or header.is_units(row))):
            return line
    return ""


def _fitted_to_row(header: Header, line: str) -> Header:
    """Return the header with the separator of its rows. With `numpy.savetxt`, the two can differ."""
    if header.separator != " " and header.separator in line.strip():
        return header
    for separator in (",", ";", header.separator, " "):
        if len(_split(line, separator)) == len(header.names):
            return replace(header, separator=separator)
    without_comment = line.partition("#")[0]
    if header.separator == " " and len(_split(without_comment, " ")) == len(header.names) + 1:
        return _header(" ", ["", *header.names], header.lines)  # pandas and R do not name the row's number
    return header
