"""The rows of a table that has a row for each shot, turned into a row for each cycle."""

import csv
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, count, cycle, islice

import numpy as np

from qengine import checks
from qengine.engines.base import decodings_of
from qengine.errors import InputError
from qengine.records.tables.cells import (
    ONE,
    ZERO,
    CellError,
    Reader,
    Row,
    is_comment,
    is_number,
    is_total,
    plain,
    read_register,
    shown,
)
from qengine.records.tables.header import OPTIONAL, Header
from qengine.records.tables.reading import Columns, Reading

_CYCLES_AT_ONCE = 2**16
# The rows from which the layout is found, if one cell holds all the cycles of a shot.
_SAMPLE_ROWS = 100
_CELLS_REMEMBERED = 2**12
_LEFT_TO_RIGHT = (
    "Each cell of outcomes was read with its first cycle on the left. Qiskit prints bits the other way round."
)


def read_shot_rows(header: Header, lines: Iterable[str], reading: Reading) -> Iterator[Columns]:
    """Yield the cycles of the rows under the header, some shots at a time.

    Args:
        header: The header of the table.
        lines: All the lines under it.
        reading: The state of the import.
    """
    rows = _numbered_rows(header, lines, reading)
    sample_size = max(1, _CYCLES_AT_ONCE // len(header.names)) if header.per_cycle else _SAMPLE_ROWS
    sample = list(islice(rows, sample_size))
    layout = _Layout(header, [row for _, row in sample], reading)
    if "outcome" in header.indices:
        reading.warnings.append(_LEFT_TO_RIGHT)

    block: dict[str, list[int]] = {}
    shot_numbers = count()
    for line, row in chain(sample, rows):
        if header.has_counts and layout.has_no_records(row):
            reading.totals.append((line, row))  # a total without a label, which the reader checks
            continue
        try:
            shot = layout.read(row, next(shot_numbers))
        except CellError as problem:
            raise InputError(f"line {line}: {problem}") from None
        cycles = len(shot["cycle"])
        shot["line"] = [line] * cycles
        reading.allowance.add_records(0, cycles)
        for name, numbers in shot.items():
            block.setdefault(name, []).extend(numbers)
        if len(block["line"]) >= _CYCLES_AT_ONCE:
            yield {name: np.array(numbers) for name, numbers in block.items()}
            block = {}
    if block:
        yield {name: np.array(numbers) for name, numbers in block.items()}


def _numbered_rows(header: Header, lines: Iterable[str], reading: Reading) -> Iterator[tuple[int, Row]]:
    """Yield the number of the line and the cells of each row that may hold a shot."""
    blank_characters = f'{header.separator}" \t\r\n'
    is_first_row = True
    for number, line in enumerate(lines, header.lines + 1):
        if not line.strip(blank_characters):
            reading.allowance.spend_lines(number, blank=1)
            continue
        try:
            row = [] if is_comment(line) else header.cells(line)
        except csv.Error:
            raise InputError(f"line {number}: a cell is far too long; is a closing quote missing?") from None
        # Looking at one letter first spares most rows the slow comparison with the header.
        if not any(map(plain, row)) or (row[-1][:1].isalpha() and header.is_repeated_in(row)):
            reading.allowance.spend_lines(number, skipped=1)
            continue
        if is_total(row):
            reading.allowance.spend_lines(number, skipped=1)
            reading.totals.append((number, row))
        elif is_first_row and header.is_units(row):
            reading.skip_units(number)
        else:
            reading.allowance.add_records(1, 0)
            yield number, row
        is_first_row = False


def _numbered_columns(header: Header, sample: list[Row], reading: Reading) -> dict[str, dict[int, int]]:
    """Return `header.per_cycle`, with columns such as c1 or cycle_1 named for what their cells hold."""
    columns = dict(header.per_cycle)
    registers = columns.pop("register", {})
    unnamed = columns.pop("unnamed", {})
    if "outcome" in columns:
        return columns

    indices = registers or unnamed
    texts = {plain(row[index]) for row in sample for index in indices.values() if index < len(row)}
    numbers = {float(text.replace(",", ".")) for text in texts if is_number(text)}
    has_bit_pairs = bool(registers and texts & {"00", "01", "10", "11"})
    holds_two_bits = has_bit_pairs or bool(numbers & {2, 3})
    # If a measured 1 is lucky, a register and outcome + 2·lazy differ, and only the name can tell which it
    # is.
    one_is_lucky = reading.engine.lucky_bit or reading.engine.twirled
    if "lazy" not in columns and holds_two_bits and (registers or not one_is_lucky):
        if not registers:
            reading.warnings.append("The cell of each cycle was read as outcome + 2·lazy.")
        return columns | {"register": indices}
    if registers and one_is_lucky and numbers and min(numbers) >= 0:
        raise InputError(
            f"line {header.lines}: c1, c2, … may be measured bits, where 1 can be lucky in this engine, or "
            "outcomes, where 0 is; name outcomes outcome_1, …, or write registers with both bits, such as 01"
        )
    return columns | {"outcome": indices}


class _Layout:
    """Where the cycles of a shot are in its row."""

    def __init__(self, header: Header, sample: list[Row], reading: Reading) -> None:
        self._header = header
        self._lucky_bit = reading.engine.lucky_bit
        self._decodings = decodings_of(reading.engine)
        columns = {} if "outcome" in header.indices else _numbered_columns(header, sample, reading)
        # The numbers of the cycles that have columns. There are none if one cell holds all cycles.
        self._cycles = sorted(columns.get("outcome") or columns.get("register") or ())
        if self._cycles and self._cycles[-1] > checks.MAX_CYCLES:
            raise InputError(f"line {header.lines}: a shot has at most {checks.MAX_CYCLES:,} cycles")
        for name in OPTIONAL:
            if not columns.get(name, {}).keys() >= set(self._cycles):
                columns.pop(name, None)
        if columns.get("lazy"):
            unpaired = columns["lazy"].keys() ^ set(self._cycles)
            if unpaired:
                raise InputError(
                    f"line {header.lines}: cycle {min(unpaired)} needs a column for outcome and one for lazy"
                )

        # For each quantity with a column for each cycle, their indices in the order of the cycles.
        self._per_cycle = {}
        for name, index_of_cycle in columns.items():
            self._per_cycle[name] = [index_of_cycle[cycle] for cycle in self._cycles]
        # The index of each column that describes the whole shot. Beside numbered ones, it says nothing more.
        self._per_shot = {}
        for name, index in header.indices.items():
            if name not in self._per_cycle and not (name == "lazy" and self._per_cycle):
                self._per_shot[name] = index

        used = set(chain(self._per_shot.values(), *self._per_cycle.values()))
        self._record_indices = sorted(used)
        self._fewest_cells = 1 + max(used)
        self._shot_length = len(self._cycles)
        self._per_shot |= reading.extra.find(header, used, sample)
        readers: dict[str, Reader] = {**reading.readers, "register": read_register, **reading.extra.readers}
        self._readers = {name: lru_cache(_CELLS_REMEMBERED)(reader) for name, reader in readers.items()}

    def has_no_records(self, row: Row) -> bool:
        """Return whether all the cells of a row that describe a shot are empty."""
        return not any(plain(row[index]) for index in self._record_indices if index < len(row))

    def read(self, row: Row, shot_number: int) -> dict[str, list[int]]:
        """Return the columns of one shot's cycles. `shot_number` stands in for a missing column "shot"."""
        self._header.check_length(row, self._fewest_cells)
        per_shot = {name: row[index] if index < len(row) else "" for name, index in self._per_shot.items()}
        per_cycle = {name: [row[index] for index in indices] for name, indices in self._per_cycle.items()}
        if not per_cycle:
            per_cycle = self._take_marks(per_shot)
        cycles = self._cycles or list(range(1, len(per_cycle["outcome"]) + 1))
        if "work" in per_shot:  # the work of the whole shot is that after its last cycle
            per_cycle.setdefault("work", [""] * (len(cycles) - 1) + [per_shot.pop("work")])

        shot = {"shot": [shot_number] * len(cycles), "cycle": cycles}
        for name, cell in per_shot.items():
            shot[name] = self._numbers(name, [cell]) * len(cycles)
        for name, cells in per_cycle.items():
            shot[name] = self._numbers(name, cells)
        registers = shot.pop("register", None)
        if registers:
            if any(map(any, self._decodings)):  # The registers of a twirled circuit hold raw bits.
                in_turn = zip(registers, cycle(self._decodings), strict=False)
                registers = [
                    decoding.plain(value) if 0 <= value < 4 else value for value, decoding in in_turn
                ]
            shot["outcome"] = [ONE if (value & 1) != self._lucky_bit else ZERO for value in registers]
            shot["lazy"] = [value >> 1 for value in registers]
        return shot

    def _take_marks(self, per_shot: dict[str, str]) -> dict[str, Row]:
        """Remove outcome and lazy from `per_shot`, and return their characters, one for each cycle."""
        marks: dict[str, Row] = {
            name: list(plain(per_shot.pop(name))) for name in ("outcome", "lazy") if name in per_shot
        }
        self._shot_length = self._shot_length or len(marks["outcome"])
        if {len(characters) for characters in marks.values()} != {self._shot_length or 1}:
            raise CellError(
                "outcome and lazy must have one mark for each cycle, as many in every row; were leading "
                "zeros lost? Keep the cells as text, as with dtype=str in pandas"
            )
        if self._shot_length > checks.MAX_CYCLES:
            raise CellError(f"a shot has at most {checks.MAX_CYCLES:,} cycles")
        return marks

    def _numbers(self, name: str, cells: Row) -> list[int]:
        numbers: list[int] = []
        try:
            numbers.extend(map(self._readers[name], cells))
        except CellError as rule:
            failed = len(numbers)  # `extend` kept the numbers before the bad cell
            column = self._header.names[self._per_cycle[name][failed]] if name in self._per_cycle else name
            raise CellError(f"{column} must be {rule}, got {shown(cells[failed])}") from None
        return numbers
