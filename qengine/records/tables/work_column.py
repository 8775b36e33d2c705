"""The check of a table's own column of work against the work that the engine gives its records."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from qengine.engines.base import KINDS, BaseEngine
from qengine.errors import InputError
from qengine.records.arrays import Symbols, work_of
from qengine.records.tables.cells import Vocabulary

Floats = NDArray[np.float64]

_CYCLES_AT_ONCE = 2**18
# A stated work may be off by so many quanta. In another unit, rounding may add this fraction of its value.
_ABSOLUTE_TOLERANCE = 0.25
_RELATIVE_TOLERANCE = 0.005


def check_work(
    codes: NDArray[np.uint32],
    vocabulary: Vocabulary,
    symbols: Symbols,
    engine: BaseEngine,
    lines: Callable[[], NDArray[np.uint32]],
) -> list[str]:
    """Return a note if the table's work is that of no engine.

    Args:
        codes: The code of each cell of the column, of shape (shots, cycles).
        vocabulary: The reader that gave those codes.
        symbols: The records, of shape (shots, cycles).
        engine: The engine that the records are read for.
        lines: Returns the line of each cell, of shape (shots, cycles).

    Raises:
        InputError: If the work is that of another engine, or of the opposite outcomes.
    """
    values = vocabulary.numbers()
    if np.count_nonzero(~np.isnan(values)) < 2:
        return []  # the column holds a filler, or words
    shots_at_once = max(1, _CYCLES_AT_ONCE // symbols.shape[1])
    for start in range(0, len(symbols), shots_at_once):
        shots = slice(start, start + shots_at_once)
        mismatches = _unexplained(values[codes[shots]], symbols[shots], engine)
        if mismatches.any():
            return [
                f"The file's column 'work' is not the work that {engine!r} gives these records, first on "
                f"line {lines()[shots][mismatches].min()}. The engine's work is used."
            ]
    return []


def _unexplained(stated: Floats, symbols: Symbols, engine: BaseEngine) -> NDArray[np.bool_]:
    """Return the cells whose work no engine explains, or raise if another engine explains them all."""
    # A match in quanta is the stronger sign and comes first, since a few rows may fit any engine in some
    # unit.
    for any_unit in (False, True):
        mismatches = _mismatches(stated, symbols, engine, any_unit)
        if not mismatches.any():
            break
        _refuse_other_readings(stated, symbols, engine, any_unit)
    return mismatches


def _mismatches(stated: Floats, symbols: Symbols, engine: BaseEngine, any_unit: bool) -> NDArray[np.bool_]:
    """Return the cells that differ from the engine's work, for the best way to read the column."""
    relative_tolerance = _RELATIVE_TOLERANCE if any_unit else 0.0
    candidates = []
    for work in _ways_to_count(work_of(symbols, engine)):
        unit = 1.0
        if any_unit:
            shows_unit = (work != 0) & ~np.isnan(stated)
            if shows_unit.any():
                unit = float(np.median(stated[shows_unit] / work[shows_unit]))
        tolerance = abs(unit) * (_ABSOLUTE_TOLERANCE + relative_tolerance * np.abs(work))
        mismatches = np.abs(stated - unit * work) > tolerance
        if not mismatches.any():
            return mismatches
        candidates.append(mismatches)
    return min(candidates, key=np.count_nonzero)


def _ways_to_count(work: NDArray[np.int32]) -> Iterator[NDArray[np.int32]]:
    """Yield the work up to the end of each cycle, in it alone, up to its start, and in the whole shot."""
    yield work[:, 1:]
    yield np.diff(work)
    yield work[:, :-1]
    yield np.broadcast_to(work[:, -1:], work[:, 1:].shape)


def _refuse_other_readings(stated: Floats, symbols: Symbols, engine: BaseEngine, any_unit: bool) -> None:
    mismatch = f"the column 'work' is not that of {type(engine).__name__}"
    for kind, engine_class in KINDS.items():
        try:
            other_engine = engine_class(theta=engine.theta, p_lazy=engine.p_lazy)
            mismatches = _mismatches(stated, symbols, other_engine, any_unit)
        except (InputError, TypeError):  # a user's class may need more arguments, or lack a method
            continue
        if not mismatches.any():
            raise InputError(
                f"{mismatch}, but it is that of {engine_class.__name__}; import with that engine "
                f"(--engine {kind}), or remove the column"
            )
    opposite_outcomes = symbols ^ np.uint8(1)
    if not _mismatches(stated, opposite_outcomes, engine, any_unit).any():
        raise InputError(
            f"{mismatch}, but it would be with the outcomes the other way round; "
            "write 0 or + for the lucky outcome, and 1 or − for the unlucky one"
        )
