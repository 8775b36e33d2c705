"""Records from CSV. docs/csv.md lists what a file may look like."""

from array import array
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qengine import checks
from qengine.engines.base import BaseEngine, check_engine
from qengine.engines.symbols import SYMBOLS
from qengine.errors import InputError
from qengine.files import PathLike, as_path
from qengine.records.origin import Origin
from qengine.records.packing import pack
from qengine.records.records import Batch, Records
from qengine.records.tables.cells import MINUS, MINUS_ONE, ONE, PLUS, PLUS_ONE, ZERO
from qengine.records.tables.rows import read_rows
from qengine.records.tables.scan import Numbers

MAX_ROWS = 10**8
MAX_BYTES = 2**32

# A row's key is its shot above its cycle, so the keys sort into the order of the records.
_CYCLE_BITS = checks.MAX_CYCLES.bit_length()
_CYCLE_MASK = 2**_CYCLE_BITS - 1
_SYMBOL_BITS = 2

#: Spellings that may share a file, and the one of them that is "−". A spreadsheet saves +1 as 1.
_NOTATIONS = (({ZERO, ONE}, ONE), ({PLUS, MINUS}, MINUS), ({PLUS_ONE, ONE, MINUS_ONE}, MINUS_ONE))
_SPELLED = {ZERO: "0", ONE: "1", PLUS: "+", MINUS: "−", PLUS_ONE: "+1", MINUS_ONE: "−1"}


def import_csv(path: PathLike, engine: BaseEngine) -> Records:
    """Read a file with the columns shot, cycle, outcome and lazy, as records of this engine.

    The outcome is 0 or + for the lucky result, and 1 or − for the unlucky one. Columns and rows may
    come in any order. A missing or repeated cycle, or a bad cell, is an error that names its line.
    """
    source = as_path("path", path)
    check_engine(engine)
    try:
        keys, spellings, lazy, lines = _read(source)
        # With its symbol below it, a key needs only sorting, which is far quicker than finding an order.
        ordered = keys << _SYMBOL_BITS
        ordered |= (spellings == _spelling_of_minus(spellings, lines)) + 2 * lazy
        ordered.sort()
        symbols = ordered.astype(np.uint8) % SYMBOLS
        ordered >>= _SYMBOL_BITS
        shots = _shot_numbers(ordered, lambda key: lines[keys == key])
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    table = symbols.reshape(len(shots), -1)
    return Records(engine, table.shape[1], [Batch.of(pack(table))], Origin(notes=_absent(shots)))


def _read(path: Path) -> tuple[Numbers, NDArray[np.uint8], NDArray[np.uint8], NDArray[np.uint32]]:
    if path.stat().st_size >= MAX_BYTES:
        raise InputError(f"a file must be smaller than {MAX_BYTES:,} bytes; split it by shots")
    keys, spellings, lazy, lines = array("q"), array("B"), array("B"), array("I")
    with path.open("rb") as file:
        for shot, cycle, *others in read_rows(file):
            keys.frombytes((shot << _CYCLE_BITS | cycle).tobytes())
            for column, numbers in zip((spellings, lazy, lines), others, strict=True):
                column.frombytes(numbers.astype(column.typecode).tobytes())
            if len(keys) > MAX_ROWS:
                raise InputError(f"a file has at most {MAX_ROWS:,} rows; split it by shots")
    if not keys:
        raise InputError("there are no rows under the header")
    return np.asarray(keys), np.asarray(spellings), np.asarray(lazy), np.asarray(lines)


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


def _shot_numbers(keys: Numbers, lines_with: Callable[[int], NDArray[np.uint32]]) -> Numbers:
    """From sorted keys, in which every shot must have each of the same cycles once."""
    cycles = keys.astype(np.int32) & _CYCLE_MASK
    shots = np.right_shift(keys, _CYCLE_BITS, out=keys)
    same_shot, steps = shots[1:] == shots[:-1], np.diff(cycles)

    def lines(row: int) -> NDArray[np.uint32]:
        return lines_with(int(shots[row]) << _CYCLE_BITS | int(cycles[row]))

    def fault(row: int, problem: str) -> InputError:
        return InputError(f"line {lines(row)[0]}: shot {shots[row]} {problem}")

    if (repeated := same_shot & (steps == 0)).any():
        row = int(repeated.argmax())
        first, second = lines(row)[:2]
        raise InputError(
            f"line {second}: cycle {cycles[row]} of shot {shots[row]} is repeated from line {first}"
        )
    if (skipped := same_shot & (steps > 1)).any():
        row = int(skipped.argmax()) + 1
        raise fault(row, f"is missing cycle {cycles[row - 1] + 1}, before this line's cycle {cycles[row]}")

    opens, closes = np.r_[True, ~same_shot], np.r_[~same_shot, True]
    start, end = min(int(cycles.min()), 1), int(cycles.max())
    if (late := opens & (cycles > start)).any():
        row = int(late.argmax())
        problem = f"is missing cycle {start}, before this line's cycle {cycles[row]}"
        if cycles[row] == 1:
            other = int(cycles.argmin())
            problem += f", or counts from 1 while shot {shots[other]} counts from 0 (line {lines(other)[0]})"
        raise fault(row, problem)
    if (early := closes & (cycles < end)).any():
        row, other = int(early.argmax()), int(cycles.argmax())
        raise fault(
            row,
            f"is missing cycle {cycles[row] + 1}: it ends here, and shot {shots[other]} goes on to "
            f"cycle {end} (line {lines(other)[0]})",
        )
    if end - start >= checks.MAX_CYCLES:
        raise fault(int(cycles.argmax()), f"has more than {checks.MAX_CYCLES:,} cycles, which is the limit")
    return shots[opens]


def _absent(shots: Numbers) -> tuple[str, ...]:
    """Shot numbers are only labels, but a gap in them may be shots that were lost or selected away."""
    gaps = np.diff(shots) > 1
    if not gaps.any():
        return ()
    return (
        f"The file numbers its shots from {shots[0]} to {shots[-1]} but holds only {len(shots):,}; "
        f"the first that is absent is {shots[gaps.argmax()] + 1}.",
    )
