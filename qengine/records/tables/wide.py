"""A table with a row for each shot, as the columns of one with a row for each cycle."""

import csv
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain, islice

import numpy as np

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.records.tables.cells import (
    ONE,
    ZERO,
    CellError,
    Reader,
    is_comment,
    is_number,
    plain,
    read_register,
    shown,
)
from qengine.records.tables.header import Header, Row
from qengine.records.tables.rows import Columns, check_length

_CYCLES_AT_ONCE = 2**16
_WEIGHTS = {"count", "counts", "shots", "weight", "probability", "occurrences"}
_LEFT_TO_RIGHT = (
    "Each cell of outcomes was read with its first cycle on the left. Qiskit prints bits the other way round."
)


def read_shots(
    header: Header, readers: Mapping[str, Reader], lines: Iterable[str], engine: BaseEngine, notes: list[str]
) -> Iterator[Columns]:
    rows = _rows(header, lines)
    opening = list(islice(rows, max(1, _CYCLES_AT_ONCE // len(header.names))))
    if "shot" not in header.places and (weights := _WEIGHTS.intersection(header.names)):
        raise InputError(
            f"line {header.lines}: the column {min(weights)!r} suggests that a row stands for several shots; "
            "give each shot a row of its own, with its number in a column 'shot'"
        )
    layout = _Layout(header, readers, [row for _, row in opening], engine, notes)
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


def _named_columns(
    header: Header, sample: list[Row], engine: BaseEngine, notes: list[str]
) -> dict[str, dict[int, int]]:
    """What columns such as c1 or cycle_1 hold shows only in their cells."""
    columns = dict(header.per_cycle)
    registers, unnamed = columns.pop("register", {}), columns.pop("unnamed", {})
    if "outcome" in columns:
        return columns
    places = registers or unnamed
    cells = {plain(row[place]) for row in sample for place in places.values() if place < len(row)}
    numbers = {float(cell.replace(",", ".")) for cell in cells if is_number(cell)}
    as_bits = registers and cells & {"00", "01", "10", "11"}
    if "lazy" not in columns and (as_bits or numbers & {2, 3}) and (registers or not engine.lucky_bit):
        notes += [] if registers else ["The cell of each cycle was read as outcome + 2·lazy."]
        return columns | {"register": places}
    if registers and engine.lucky_bit and numbers and min(numbers) >= 0:
        raise InputError(
            f"line {header.lines}: c1, c2, … may be measured bits, where 1 is lucky in this engine, or "
            "outcomes, where 0 is; name outcomes outcome_1, …, or write registers with both bits, such as 01"
        )
    return columns | {"outcome": places}


class _Layout:
    """Where the cycles of a shot are in its row."""

    def __init__(
        self,
        header: Header,
        readers: Mapping[str, Reader],
        sample: list[Row],
        engine: BaseEngine,
        notes: list[str],
    ) -> None:
        self.header, self.lucky_bit = header, engine.lucky_bit
        self.readers = {
            name: lru_cache(2**12)(read) for name, read in {**readers, "register": read_register}.items()
        }
        columns = {} if "outcome" in header.places else _named_columns(header, sample, engine, notes)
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
