"""Records from a table. docs/csv.md lists what a file may look like."""

from array import array
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from qengine.engines.base import BaseEngine, check_engine
from qengine.engines.symbols import SYMBOLS
from qengine.errors import InputError
from qengine.files import PathLike, as_path
from qengine.records import vetting
from qengine.records.packing import pack
from qengine.records.records import Records
from qengine.records.tables.cells import (
    COLUMNS,
    MINUS,
    MINUS_ONE,
    ONE,
    PLUS,
    PLUS_ONE,
    ZERO,
    Reader,
    Vocabulary,
)
from qengine.records.tables.extras import check_work, labels_from
from qengine.records.tables.header import MAX_LINES_ABOVE_HEADER, OPTIONAL, find_header
from qengine.records.tables.order import CYCLE_BITS, absent_shots, in_order, shot_numbers
from qengine.records.tables.rows import Columns, read_rows
from qengine.records.tables.sources import opened_text
from qengine.records.tables.wide import read_shots
from qengine.storage.batch import Batch

MAX_ROWS = 10**8
MAX_BYTES = 2**32

_BLOCK = 2**19
_LONGEST_LINE = 2**23
_SYMBOL_BITS = 2

#: Spellings that may share a file, and the one of them that is "−". A spreadsheet saves +1 as 1.
_NOTATIONS = (({ZERO, ONE}, ONE), ({PLUS, MINUS}, MINUS), ({PLUS_ONE, ONE, MINUS_ONE}, MINUS_ONE))
_SPELLED = {ZERO: "0", ONE: "1", PLUS: "+", MINUS: "−", PLUS_ONE: "+1", MINUS_ONE: "−1"}


def import_csv(path: PathLike, engine: BaseEngine) -> Records:
    """Read a table with the columns shot, cycle, outcome and lazy, as records of this engine.

    The outcome is 0 or + for the lucky result, and 1 or − for the unlucky one. Columns and rows may
    come in any order. The file may be compressed or a workbook, and may have a row for each shot
    instead. A missing or repeated cycle, or a bad cell, is an error that names its line.
    """
    source = as_path("path", path)
    check_engine(engine)
    try:
        batch, cycles, notes = _read(source, engine)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return Records(
        engine, cycles, [batch], vetting.imported([*notes, *vetting.doubts(batch, engine, cycles)])
    )


def _read(path: Path, engine: BaseEngine) -> tuple[Batch, int, list[str]]:
    if path.stat().st_size >= MAX_BYTES:
        raise _too_large()
    vocabularies, notes = {name: Vocabulary() for name in OPTIONAL}, list[str]()
    with opened_text(path) as text:
        columns = _gathered(_some_rows(text, engine, vocabularies, notes), engine)
    keys, spellings, lines = columns["key"], columns["outcome"], columns["line"]
    # With its symbol below it, a key needs only sorting, which is far quicker than finding an order.
    ordered = keys << _SYMBOL_BITS
    ordered |= (spellings == _spelling_of_minus(spellings, lines)) + 2 * columns["lazy"]
    if (ordered[1:] < ordered[:-1]).any():
        ordered.sort()
    symbols = ordered.astype(np.uint8) % SYMBOLS
    ordered >>= _SYMBOL_BITS
    shots = shot_numbers(ordered, lambda key: lines[keys == key])
    del ordered
    table = symbols.reshape(len(shots), -1)
    extras = {
        name: (in_order(columns[name], keys, shots), vocabulary)
        for name, vocabulary in vocabularies.items()
        if name in columns
    }
    notes += absent_shots(shots)
    if "work" in extras:
        notes += check_work(*extras.pop("work"), table, engine, lambda: in_order(lines, keys, shots))
    labels = labels_from(extras, notes)
    return Batch.labelled(pack(table), labels) if labels else Batch.of(pack(table)), table.shape[1], notes


def _some_rows(
    text: TextIO, engine: BaseEngine, vocabularies: Mapping[str, Vocabulary], notes: list[str]
) -> Iterator[Columns]:
    lines, opening, size = _limited(iter(partial(text.readline, _LONGEST_LINE), "")), [], 0
    for line in islice(lines, MAX_LINES_ABOVE_HEADER + 1):
        opening.append(line)
        if (size := size + len(line)) > 2 * _LONGEST_LINE:
            break
    readers: dict[str, Reader] = {**COLUMNS, **vocabularies}
    header = find_header(opening)
    body = opening[header.lines :]
    if header.row_per_shot:
        return read_shots(header, readers, chain(body, lines), engine, notes)
    blocks = _limited(iter(partial(text.read, _BLOCK), ""))
    return read_rows(header, {name: readers[name] for name in header.places}, body, blocks)


def _limited(texts: Iterator[str]) -> Iterator[str]:
    """The size of a compressed file does not tell that of its text."""
    size = 0
    for text in texts:
        if (size := size + len(text)) >= MAX_BYTES:
            raise _too_large()
        yield text


def _too_large() -> InputError:
    return InputError(f"a file must be smaller than {MAX_BYTES:,} bytes, also unpacked; split it by shots")


def _gathered(blocks: Iterator[Columns], engine: BaseEngine) -> dict[str, NDArray]:
    """Whole columns, each in the smallest type that holds it."""
    types = {"key": "q", "outcome": "B", "lazy": "B"}
    whole: dict[str, array[int]] = {}
    for block in blocks:
        block["key"] = block.pop("shot") << CYCLE_BITS | block.pop("cycle")
        if "lazy" not in block:
            if engine.p_lazy not in (0, 1):
                raise InputError(
                    "the header has no column 'lazy', which only an engine with p_lazy 0 or 1 can do without"
                )
            block["lazy"] = np.full(len(block["key"]), int(engine.p_lazy))
        for name, numbers in block.items():
            column = whole.setdefault(name, array(types.get(name, "I")))
            column.frombytes(numbers.astype(column.typecode).tobytes())
        if len(whole["key"]) > MAX_ROWS:
            raise InputError(f"a file has at most {MAX_ROWS:,} rows, or cycles in all; split it by shots")
    if not whole.get("key"):
        raise InputError("there are no rows under the header")
    return {name: np.asarray(column) for name, column in whole.items()}


def _spelling_of_minus(spellings: NDArray[np.uint8], lines: NDArray[np.uint32]) -> int:
    line_of = {code: lines[found.argmax()] for code in _SPELLED if (found := spellings == code).any()}
    for allowed, minus in _NOTATIONS:
        if line_of.keys() <= allowed:
            return minus
    seen = sorted(line_of, key=line_of.__getitem__)
    later, earlier = next(
        (later, earlier)
        for place, later in enumerate(seen)
        for earlier in seen[:place]
        if not any({earlier, later} <= allowed for allowed, _ in _NOTATIONS)
    )
    raise InputError(
        f"line {line_of[later]}: the outcome is {_SPELLED[later]} here and {_SPELLED[earlier]} on line "
        f"{line_of[earlier]}, which mixes notations; write all as 0/1, as +/− or as +1/−1"
    )
