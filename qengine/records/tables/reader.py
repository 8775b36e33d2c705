"""Records from a table. The docstring of `import_csv` lists what a file may look like."""

from array import array
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from qengine.engines.base import BaseEngine, check_engine
from qengine.engines.cycle import SYMBOLS
from qengine.errors import InputError
from qengine.files import PathLike, as_path
from qengine.records import independence
from qengine.records.arrays import Symbols
from qengine.records.packing import pack
from qengine.records.records import Records
from qengine.records.tables.allowance import Allowance
from qengine.records.tables.cells import MINUS, MINUS_ONE, ONE, PLUS, PLUS_ONE, ZERO, is_comment, is_data
from qengine.records.tables.cycle_rows import read_cycle_rows
from qengine.records.tables.header import MAX_LINES_ABOVE_HEADER, Header, find_header
from qengine.records.tables.keys import absent_shots, by_shot_and_cycle, keys_of, shot_numbers
from qengine.records.tables.labels import label_numbers, labelled_batch, source_numbers
from qengine.records.tables.notes import with_notes
from qengine.records.tables.reading import Columns, Reading
from qengine.records.tables.scan import Numbers
from qengine.records.tables.shot_rows import read_shot_rows
from qengine.records.tables.sources import opened_text
from qengine.records.tables.totals import check_totals
from qengine.records.tables.work_column import check_work
from qengine.storage.batch import Batch, Integers, Packed

#: The most cycles that a file may hold, over all its shots.
MAX_ROWS = 10**8
#: A file must be smaller than this, also once it is unpacked.
MAX_BYTES = 2**32

_BLOCK_CHARACTERS = 2**19
_LONGEST_LINE = 2**23
_SYMBOL_BITS = 2
# The type codes of the module `array` for the columns that need other than 32 bits.
_TYPE_CODES = {"key": "q", "outcome": "B", "lazy": "B"}

# Spellings that may share a file, and the one of them that is "−". A spreadsheet saves +1 as 1.
_NOTATIONS = (({ZERO, ONE}, ONE), ({PLUS, MINUS}, MINUS), ({PLUS_ONE, ONE, MINUS_ONE}, MINUS_ONE))
_SPELLED = {ZERO: "0", ONE: "1", PLUS: "+", MINUS: "−", PLUS_ONE: "+1", MINUS_ONE: "−1"}


class _Table(NamedTuple):
    batch: Batch
    cycles: int
    #: False for a table of counts, which does not say in which order the shots ran.
    ordered: bool


def import_csv(path: PathLike, engine: BaseEngine) -> Records:
    """Read a table with the columns shot, cycle, outcome and lazy, as records of this engine.

    The usual table has a row for each cycle of each shot. Columns and rows may come in any order. Other
    columns and sheets are not used, and a note names them.

        shot       any whole numbers from 0 to 10¹³; the shots are sorted by them
        cycle      from 0 or from 1, the same in every shot
        outcome    lucky/unlucky as 0/1, false/true, +/− or +1/−1; all unsigned 1s are read as "−"
        lazy       0/1, false/true or no/yes; not needed if p_lazy is 0 or 1
        work       optional, and only checked
        lane, job  optional: whole numbers up to 1,000 and 10,000, or names, which get numbers

    For two qubits a measured 1 is lucky, so its outcome is 0. The same holds in every second cycle of a
    twirled engine, so only registers may hold its raw bits. The work may be in any unit, and may be that
    up to the end or the start of a cycle, of that cycle alone, or of the whole shot. If it is the work of
    another engine or of the opposite outcomes, the file is refused. If nothing fits, a note gives the first
    line that differs. The k-th shots of a job's lanes are taken to have run side by side.

    A table may have a row for each shot instead, with one of these headers, or with what pandas writes for
    `pivot(index="shot", columns="cycle")`:

        outcome_1, lazy_1, work_1   one quantity of one cycle; also outcome[0], Lazy 1 or cycle_1_lazy
        cycle_1, … or shot, 1, …    an outcome; or outcome + 2·lazy, if the first rows have a 2 or a 3
                                    (not for two qubits, nor if twirled)
        c1, c2, …                   the register, 0 to 3 or 00 to 11; or an outcome, if the first rows have
                                    only signs, or only 0 and 1 (which is refused for those engines)
        outcome, lazy               all cycles, such as `0110` or `+--+`, with the first on the left

    With a column `count` (or `size`, as from pandas) and no column `shot`, a row stands for so many shots.
    They are shuffled, and `origin.ordered` is false. Shares need a column `total`. If no two rows are equal
    and a column of another name could be their counts, the table is refused.

    The file may be text, also in gzip, bzip2, xz or zip, or a workbook (.xlsx) with the records on one of
    its sheets. The content decides, not the name. Text may be in UTF-8, UTF-16, UTF-32 with a byte-order
    mark, or a legacy code page. It may be separated by commas, semicolons, tabs, spaces, or as a first line
    `sep=;` says. The header may be in any letter case, start with `#`, and stand under a title of up to
    1,000 lines. Blank rows, comments and repeated headers are skipped. So are, with a note, a row of units
    under the header and, in a table of shots or counts, rows labelled "Total". A total that is not the sum
    of the counts gives a warning. Cells may be quoted, and written as `1.0`, `1,0`, `1e0` or `TRUE`.

    These are errors that name their line: a missing or repeated cycle, shots of unequal length, an empty or
    unreadable cell, thousands separators, mixed notations of the outcome, a column that is named twice, an
    unclosed quote, and a row that is too long or ends too early. A gap in the shot numbers only gives a
    note.

    A file has at most 10⁸ cycles in all and 100,000 in a shot, and is smaller than 4 GiB, also unpacked. A
    sheet has at most 2²⁵ cells. A file that unpacks to far more than its records need is refused at once.
    Reading takes about 50 bytes of memory for each cycle.

    Args:
        path: The file.
        engine: The engine that made the records. Its rule gives their work.

    Returns:
        The records. Their `origin.notes` say what was doubtful or was not used.

    Raises:
        InputError: If the file cannot be read as records. The message names the line and the cause.
    """
    source = as_path("path", path)
    check_engine(engine)
    try:
        size = source.stat().st_size
        if size >= MAX_BYTES:
            raise _too_large()
        reading = Reading(engine, Allowance(size))
        table = _read(source, reading)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    warnings = [*reading.warnings, *independence.notes_on(table.batch, engine, table.cycles)]
    origin = replace(independence.imported(warnings), ordered=table.ordered).noting(*reading.remarks)
    return Records(engine, table.cycles, [table.batch], with_notes(origin, source, table.batch))


def _read(path: Path, reading: Reading) -> _Table:
    other_sheets: dict[str, bool] = {}
    with opened_text(path, other_sheets) as text:
        columns = _whole_columns(_blocks_of_rows(text, reading), reading.engine)
    for sheet, seems_to_hold_records in other_sheets.items():
        note = f"The sheet {sheet!r} was not used."
        if seems_to_hold_records:
            reading.warnings.append(
                f"{note} It has no header, but seems to hold more records; give them all in one CSV file."
            )
        else:
            reading.remarks.append(note)

    shots, symbols = _sorted_records(columns)
    cycles = symbols.shape[1]

    def column(name: str) -> NDArray[np.uint32]:
        return by_shot_and_cycle(columns[name], columns["key"], shots)

    def labels(name: str) -> NDArray:
        if name not in columns:
            return np.zeros(len(shots), np.int8)
        return label_numbers(name, column(name), reading.vocabularies[name], reading.warnings)

    reading.warnings += absent_shots(shots)
    if "work" in columns:
        vocabulary = reading.vocabularies["work"]
        lines = partial(column, "line")
        reading.warnings += check_work(column("work"), vocabulary, symbols, reading.engine, lines)
    packed = pack(symbols)
    lanes = labels("lane")
    jobs = labels("job")

    counts = None
    if reading.extra.readers:
        codes = {key: column(key) for key in reading.extra.readers}
        sources = source_numbers(lanes, jobs)
        counts = reading.extra.counts(codes, packed, cycles, sources, column("line")[:, 0])
    check_totals(reading, counts)
    if counts is not None:
        rows = _shuffled_rows(packed, counts, cycles)
        packed = packed[rows]
        lanes = lanes[rows]
        jobs = jobs[rows]
        reading.remarks.append(
            f"The table's {len(counts):,} rows were read as counts of {len(rows):,} shots."
        )
    reading.remarks += reading.extra.unused()
    return _Table(labelled_batch(packed, lanes, jobs), cycles, ordered=counts is None)


def _sorted_records(columns: dict[str, NDArray]) -> tuple[Numbers, Symbols]:
    """Return the numbers of the shots, and their records of shape (shots, cycles)."""
    keys = columns["key"]
    lines = columns["line"]
    minus = _spelling_of_minus(columns["outcome"], lines)
    # With its record in the lowest bits, a key needs only sorting, which is far quicker than an argsort.
    sorted_keys = keys << _SYMBOL_BITS
    sorted_keys |= (columns["outcome"] == minus) + 2 * columns["lazy"]
    if (sorted_keys[1:] < sorted_keys[:-1]).any():
        sorted_keys.sort()
    symbols = sorted_keys.astype(np.uint8) % SYMBOLS
    sorted_keys >>= _SYMBOL_BITS
    shots = shot_numbers(sorted_keys, lambda key: lines[keys == key])
    return shots, symbols.reshape(len(shots), -1)


def _shuffled_rows(packed: Packed, counts: Integers, cycles: int) -> NDArray[np.int32]:
    """Return the index of each row of a histogram as often as its count says, in a random order."""
    if not 0 < counts.sum() * cycles <= MAX_ROWS:
        raise InputError(f"the counts must come to at least one shot, and at most {MAX_ROWS:,} cycles in all")
    rows = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    independence.shuffler(packed, counts).shuffle(rows)
    return rows


def _blocks_of_rows(text: TextIO, reading: Reading) -> Iterator[Columns]:
    """Find the header, and return an iterator over the rows under it."""
    lines = _limited(iter(partial(text.readline, _LONGEST_LINE), ""), reading.allowance)
    first_lines = []
    characters = 0
    for line in islice(lines, MAX_LINES_ABOVE_HEADER + 1):
        first_lines.append(line)
        characters += len(line)
        if characters > 2 * _LONGEST_LINE:
            break
    header = find_header(first_lines)
    reading.warnings += _records_above(header, first_lines)
    under_header = first_lines[header.lines :]
    if header.row_per_shot:
        return read_shot_rows(header, chain(under_header, lines), reading)
    blocks = _limited(iter(partial(text.read, _BLOCK_CHARACTERS), ""), reading.allowance)
    return read_cycle_rows(header, under_header, blocks, reading)


def _records_above(header: Header, first_lines: list[str]) -> list[str]:
    """Return a note if a line above the header looks like a row of the table. A title gets none."""
    for number, line in enumerate(first_lines[: header.lines - 1], 1):
        heads_pivot_table = header.per_cycle and number >= header.lines - 2
        if is_comment(line) or heads_pivot_table:
            continue
        cells = header.rough_cells(line)
        if len(cells) == len(header.names) and is_data(cells):
            return [f"Line {number} looks like a row of records, but all above the header was not used."]
    return []


def _limited(texts: Iterator[str], allowance: Allowance) -> Iterator[str]:
    """Yield the texts until they are too long. The size of a compressed file does not show that."""
    for text in texts:
        if allowance.spend_text(len(text)) >= MAX_BYTES:
            raise _too_large()
        yield text


def _too_large() -> InputError:
    return InputError(f"a file must be smaller than {MAX_BYTES:,} bytes, also unpacked; split it by shots")


def _whole_columns(blocks: Iterator[Columns], engine: BaseEngine) -> dict[str, NDArray]:
    """Return the whole columns, each in the smallest type that holds it. "key" replaces shot and cycle."""
    columns: dict[str, array[int]] = {}
    for block in blocks:
        block["key"] = keys_of(block.pop("shot"), block.pop("cycle"))
        if "lazy" not in block:
            if engine.p_lazy not in (0, 1):
                raise InputError(
                    "the header has no column 'lazy', which only an engine with p_lazy 0 or 1 can do without"
                )
            block["lazy"] = np.full(len(block["key"]), int(engine.p_lazy))
        for name, numbers in block.items():
            column = columns.setdefault(name, array(_TYPE_CODES.get(name, "I")))
            column.frombytes(numbers.astype(column.typecode).tobytes())
        if len(columns["key"]) > MAX_ROWS:
            raise InputError(f"a file has at most {MAX_ROWS:,} rows, or cycles in all; split it by shots")
    if not columns.get("key"):
        raise InputError("there are no rows under the header")
    return {name: np.asarray(column) for name, column in columns.items()}


def _spelling_of_minus(spellings: NDArray[np.uint8], lines: NDArray[np.uint32]) -> int:
    """Return which spelling means "−" in this table, or raise if the table mixes notations."""
    first_line = {}
    for spelling in _SPELLED:
        has_spelling = spellings == spelling
        if has_spelling.any():
            first_line[spelling] = lines[has_spelling.argmax()]

    in_order = sorted(first_line, key=lambda spelling: first_line[spelling])
    for position, later in enumerate(in_order):
        for earlier in in_order[:position]:
            if not any({earlier, later} <= notation for notation, _ in _NOTATIONS):
                raise InputError(
                    f"line {first_line[later]}: the outcome is {_SPELLED[later]} here and "
                    f"{_SPELLED[earlier]} on line {first_line[earlier]}, which mixes notations; "
                    "write all as 0/1, as +/− or as +1/−1"
                )
    return next(minus for notation, minus in _NOTATIONS if first_line.keys() <= notation)
