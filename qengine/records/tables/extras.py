"""The columns that a table may have beside its records: the work, the lane and the job."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from qengine.engines.base import KINDS, BaseEngine
from qengine.errors import InputError
from qengine.records.arrays import Symbols, work_of
from qengine.records.tables.cells import Vocabulary
from qengine.storage.batch import Integers, Labels

#: For each shot and cycle, the code of its cell in a `Vocabulary`.
Codes = NDArray[np.uint32]
Floats = NDArray[np.float64]

#: The most lanes and jobs that a table may have, and the highest numbers that they keep.
MAX_LABEL = {"lane": 1000, "job": 10_000}


def check_work(
    codes: Codes, vocabulary: Vocabulary, symbols: Symbols, engine: BaseEngine, lines: Callable[[], Codes]
) -> list[str]:
    """Refuse a table whose own work is that of another engine, and note one whose work is that of none."""
    values = np.array([value if isinstance(value, float) else np.nan for value in vocabulary.codes])
    values[~np.isfinite(values)] = np.nan
    if np.count_nonzero(~np.isnan(values)) < 2:
        return []  # a filler, or words
    step = max(1, 2**18 // symbols.shape[1])
    for start in range(0, len(symbols), step):
        stated, own = values[codes[start : start + step]], symbols[start : start + step]
        # An exact match is the stronger sign, since few rows may fit any engine in some unit.
        for any_unit in (False, True):
            if not _misfits(stated, own, engine, any_unit).any():
                break
            _refuse_other_readings(stated, own, engine, any_unit)
        else:
            wrong = _misfits(stated, own, engine, any_unit=True)
            return [
                f"The file's column 'work' is not the work that {engine!r} gives these records, first on "
                f"line {lines()[start : start + step][wrong].min()}. The engine's work is used."
            ]
    return []


def _misfits(stated: Floats, symbols: Symbols, engine: BaseEngine, any_unit: bool) -> NDArray[np.bool_]:
    """The cells that differ, under the best way to read the column."""
    found = []
    for work in _ways_to_count(work_of(symbols, engine)):
        unit = 1.0
        if any_unit and (telling := (work != 0) & ~np.isnan(stated)).any():
            unit = float(np.median(stated[telling] / work[telling]))
        found.append(np.abs(stated - unit * work) > abs(unit) * (0.25 + 0.005 * any_unit * np.abs(work)))
        if not found[-1].any():
            break
    return min(found, key=np.count_nonzero)


def _ways_to_count(work: NDArray[np.int32]) -> Iterator[NDArray[np.int32]]:
    """The work up to the end of each cycle, in it alone, up to its start, or in the whole shot."""
    yield work[:, 1:]
    yield np.diff(work)
    yield work[:, :-1]
    yield np.broadcast_to(work[:, -1:], work[:, 1:].shape)


def _refuse_other_readings(stated: Floats, symbols: Symbols, engine: BaseEngine, any_unit: bool) -> None:
    mismatch = f"the column 'work' is not that of {type(engine).__name__}"
    for kind, cls in KINDS.items():
        try:
            wrong = _misfits(stated, symbols, cls(theta=engine.theta, p_lazy=engine.p_lazy), any_unit)
        except (InputError, TypeError):  # a user's class may need more arguments, or lack a method
            continue
        if not wrong.any():
            raise InputError(
                f"{mismatch}, but it is that of {cls.__name__}; import with that engine (--engine {kind}), "
                "or remove the column"
            )
    if not _misfits(stated, symbols ^ np.uint8(1), engine, any_unit).any():
        raise InputError(
            f"{mismatch}, but it would be with the outcomes the other way round; "
            "write 0 or + for the lucky outcome, and 1 or − for the unlucky one"
        )


def labels_from(columns: Mapping[str, tuple[Codes, Vocabulary]], notes: list[str]) -> Labels | None:
    """From the columns lane and job. The k-th shots of the lanes of a job are taken to share an execution."""
    found = {name: _numbers(name, *column, notes) for name, column in columns.items()}
    if not any(numbers.any() for numbers in found.values()):
        return None
    zeros = np.zeros_like(next(iter(found.values())))
    lanes, jobs, numbers = found.get("lane", zeros), found.get("job", zeros), np.arange(len(zeros))
    places = jobs * (MAX_LABEL["lane"] + 1) + lanes
    order, turns = np.argsort(places, kind="stable"), np.empty_like(numbers)
    turns[order] = numbers - np.searchsorted(places[order], places[order])
    return Labels(numbers, lanes, jobs, np.unique(jobs * len(numbers) + turns, return_inverse=True)[1])


def _numbers(name: str, codes: Codes, vocabulary: Vocabulary, notes: list[str]) -> Integers:
    """One for each shot. Names, such as IBM's for its jobs, are numbered in order of appearance."""
    of_shots, most = codes.max(axis=1), MAX_LABEL[name]
    used, firsts, places = np.unique(of_shots, return_index=True, return_inverse=True)
    if not used.any():
        return np.zeros(len(codes), np.int64)
    if not used.all() or ((codes > 0) & (codes != of_shots[:, None])).any() or len(used) > most:
        notes.append(f"The column {name!r} was ignored: each shot needs one of up to {most:,} {name}s.")
        return np.zeros(len(codes), np.int64)
    everything = list(vocabulary.codes)
    values = [everything[code] for code in used]
    if all(isinstance(value, float) and value.is_integer() and 0 <= value <= most for value in values):
        return np.array(values, np.int64)[places]
    first = int(name == "job")
    notes.append(f"The file's {name}s were numbered from {first}, in the order of their first shots.")
    numbers: Integers = np.argsort(np.argsort(firsts))[places] + first
    return numbers
