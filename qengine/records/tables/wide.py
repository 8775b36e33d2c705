"""A table with a row for each shot, as the columns of one with a row for each cycle."""

import csv
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain, islice

import numpy as np

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.records.tables.cells import ONE, ZERO, CellError, Reader, is_comment, plain, read_register, shown
from qengine.records.tables.header import Header, Row
from qengine.records.tables.rows import Columns, check_length

_CYCLES_AT_ONCE = 2**16
_LEFT_TO_RIGHT = (
    "Each cell of outcomes was read with its first cycle on the left. Qiskit prints bits the other way round."
)


def read_shots(
    header: Header, readers: Mapping[str, Reader], lines: Iterable[str], engine: BaseEngine, notes: list[str]
) -> Iterator[Columns]:
    rows = _rows(header, lines)
    opening = list(islice(rows, max(1, _CYCLES_AT_ONCE // len(header.names))))
    layout = _Layout(header, readers, [row for _, row in opening], engine)
    notes += [_LEFT_TO_RIGHT] if "outcome" in header.places else []
    block: dict[str, list[int]] = {}
    for count, (line, row) in enumerate(chain(opening, rows)):
        try:
            shot = layout.read(row, count)
        except CellError as problem:
            raise InputError(f"line {line}: {problem}") from None
        for name, numbers in (shot | {"line": [line] * len(shot["cycle"])}).items():
            block.setdefault(name, []).extend(numbers)
        if len(block["line"]) >= _CYCLES_AT_ONCE:
            yield {name: np.array(block.pop(name)) for name in list(block)}
    if block:
        yield {name: np.array(numbers) for name, numbers in block.items()}


def _rows(header: Header, lines: Iterable[str]) -> Iterator[tuple[int, Row]]:
    for number, line in enumerate(lines, header.lines + 1):
        try:
            row = [] if is_comment(line) else header.cells(line)
        except csv.Error:
            raise InputError(f"line {number}: a cell is far too long; is a closing quote missing?") from None
        if any(map(plain, row)) and not (row[-1][:1].isalpha() and header.is_repeated_in(row)):
            yield number, row


class _Layout:
    """Where the cycles of a shot are in its row."""

    def __init__(
        self, header: Header, readers: Mapping[str, Reader], sample: list[Row], engine: BaseEngine
    ) -> None:
        self.header, self.lucky_bit = header, engine.lucky_bit
        self.readers = {
            name: lru_cache(2**12)(read) for name, read in {**readers, "register": read_register}.items()
        }
        columns = {} if "outcome" in header.places else dict(header.per_cycle)
        if (unnamed := columns.pop("unnamed", None)) and "register" not in columns:
            columns.setdefault("outcome", unnamed)
        if registers := columns.pop("register", None):
            cells = {plain(row[place]) for row in sample for place in registers.values() if place < len(row)}
            both_bits = "lazy" not in columns and cells & {"2", "3", "2.0", "3.0", "00", "01", "10", "11"}
            if "outcome" not in columns:
                columns["register" if both_bits else "outcome"] = registers
        self.cycles = sorted(columns.get("outcome") or columns.get("register") or ())
        if self.cycles and self.cycles[-1] > checks.MAX_CYCLES:
            raise InputError(f"line {header.lines}: a shot has at most {checks.MAX_CYCLES:,} cycles")
        if not columns.get("work", {}).keys() >= set(self.cycles):
            columns.pop("work", None)
        if columns.get("lazy") and (odd := columns["lazy"].keys() ^ set(self.cycles)):
            raise InputError(
                f"line {header.lines}: cycle {min(odd)} needs a column for outcome and one for lazy"
            )
        self.places = {name: [places[cycle] for cycle in self.cycles] for name, places in columns.items()}
        self.fewest = 1 + max(chain(header.places.values(), *self.places.values()))

    def read(self, row: Row, count: int) -> dict[str, list[int]]:
        """`count` is the number of rows before this one."""
        check_length(row, self.header, self.fewest)
        single = {name: row[place] for name, place in self.header.places.items()}
        cells = {name: [row[place] for place in places] for name, places in self.places.items()}
        if not cells:
            cells = {name: list(plain(single.pop(name))) for name in ("outcome", "lazy") if name in single}
            if len({len(marks) for marks in cells.values()}) > 1 or not cells["outcome"]:
                raise CellError(
                    "outcome and lazy must have one mark for each cycle; were leading zeros lost?"
                )
            if len(cells["outcome"]) > checks.MAX_CYCLES:
                raise CellError(f"a shot has at most {checks.MAX_CYCLES:,} cycles")
        cycles = self.cycles or list(range(1, len(cells["outcome"]) + 1))
        if "work" in single:  # of the whole shot
            cells.setdefault("work", [""] * (len(cycles) - 1) + [single.pop("work")])
        shot = {"shot": [count] * len(cycles), "cycle": cycles}
        shot |= {
            name: self._numbers(name, [cell]) * len(cycles) for name, cell in single.items() if name != "lazy"
        }
        shot |= {name: self._numbers(name, texts) for name, texts in cells.items()}
        if registers := shot.pop("register", None):
            shot["outcome"] = [(ZERO, ONE)[value & 1 ^ self.lucky_bit] for value in registers]
            shot["lazy"] = [value >> 1 for value in registers]
        return shot

    def _numbers(self, name: str, cells: Row) -> list[int]:
        numbers: list[int] = []
        try:
            numbers.extend(map(self.readers[name], cells))
        except CellError as rule:
            column = self.header.names[self.places[name][len(numbers)]] if name in self.places else name
            raise CellError(f"{column} must be {rule}, got {shown(cells[len(numbers)])}") from None
        return numbers
