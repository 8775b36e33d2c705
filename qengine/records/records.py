"""The records of a run: for every shot and cycle, the outcome and whether the controller was lazy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine import checks
from qengine.engines.base import BaseEngine, check_engine, state_after, step_table
from qengine.errors import InputError
from qengine.files import PathLike
from qengine.records.origin import Origin
from qengine.records.packing import pack, unpack
from qengine.records.results import read_result
from qengine.records.saving import save_records
from qengine.storage.batch import Batch
from qengine.tables import html_table, run_size

if TYPE_CHECKING:
    import pandas as pd

    from qengine.records.results import JobResult

#: The most cycles (shots × cycles) that are unpacked into one array.
MAX_UNPACKED = 10**9


class Records:
    """Records from `qe.run`, `qe.load`, `Records.from_arrays` or `Records.from_result`.

    They are held packed. `outcomes`, `lazy`, `work()` and `heat()` unpack them, so for a very large
    run use `qe.statistics(records)`, or take some shots first with `records[:1000]`.
    """

    def __init__(self, engine: BaseEngine, cycles: int, batches: Iterable[Batch], origin: Origin) -> None:
        self.engine = engine
        self.cycles = cycles
        self.origin = origin
        self._batches = tuple(sorted(batches, key=lambda batch: batch.first_shot))
        self.shots = sum(batch.shots for batch in self._batches)

    @classmethod
    def from_arrays(cls, engine: BaseEngine, outcomes: ArrayLike, lazy: ArrayLike) -> Records:
        """From two arrays of shape (shots, cycles), in which True or 1 means "−", and lazy.

        >>> import qengine as qe
        >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
        >>> qe.Records.from_arrays(engine, [[0, 1, 1]], [[1, 0, 1]]).work().tolist()
        [[0, 1, 2, 1]]
        """
        check_engine(engine)
        minus, skipped = _bits("outcomes", outcomes), _bits("lazy", lazy)
        if minus.shape != skipped.shape:
            raise InputError(f"outcomes and lazy differ in shape: {minus.shape} and {skipped.shape}")
        cycles = checks.cycles(minus.shape[1])
        return cls(engine, cycles, [Batch.of(pack(minus + 2 * skipped))], Origin())

    @classmethod
    def from_result(cls, engine: BaseEngine, result: JobResult) -> Records:
        """From `job.result()` of Aer or of a Sampler that ran `engine.circuit(cycles)`.

        The shots of several circuits in one result are joined.
        """
        cycles, parts = read_result(check_engine(engine), result)
        return cls(engine, cycles, [Batch.of(np.concatenate(parts))], Origin())

    @property
    def seed(self) -> int | None:
        """The seed that was given or drawn, or None for records that were not simulated."""
        return self.origin.seed

    @cached_property
    def outcomes(self) -> NDArray[np.bool_]:
        """Shape (shots, cycles). True is "−", the unlucky outcome."""
        return _read_only((self._symbols() & 1).view(np.bool_))

    @cached_property
    def lazy(self) -> NDArray[np.bool_]:
        """Shape (shots, cycles). True where the feedback was skipped."""
        return _read_only(self._symbols() > 1)

    def work(self) -> NDArray[np.int64]:
        """The work n_t in quanta, of shape (shots, cycles + 1). Column 0 is 0."""
        symbols = self._symbols()
        steps = step_table(self.engine)[_states(symbols)[:, :-1], symbols]
        work = np.zeros((self.shots, self.cycles + 1), np.int64)
        np.cumsum(steps, axis=1, out=work[:, 1:])
        return work

    def heat(self) -> NDArray[np.int64]:
        """The energy that the measurements have brought in, in work quanta, shaped like `work()`."""
        stored = np.array(self.engine.stored_energy)
        heat: NDArray[np.int64] = self.work() + (stored - stored[0])[_states(self._symbols())]
        return heat

    def to_pandas(self) -> pd.DataFrame:
        """A row for each shot (from 0) and cycle (from 1), with the work after that cycle."""
        import pandas as pd

        work = self.work()
        return pd.DataFrame(
            {
                "shot": np.repeat(np.arange(self.shots), self.cycles),
                "cycle": np.tile(np.arange(1, self.cycles + 1), self.shots),
                "outcome": self.outcomes.ravel().astype(np.int64),
                "lazy": self.lazy.ravel().astype(np.int64),
                "work": work[:, 1:].ravel(),
            }
        )

    def save(self, folder: PathLike) -> None:
        """Write a run folder, which `qe.load` reads. A folder that holds anything else is refused."""
        save_records(self.engine, self.cycles, self._batches, self.origin, folder)

    def __len__(self) -> int:
        return self.shots

    def __getitem__(self, shots: slice) -> Records:
        """The records of a range of shots."""
        if not isinstance(shots, slice) or shots.step not in (None, 1) or not range(self.shots)[shots]:
            raise InputError(f"select some of the {self.shots:,} shots with a range, as in records[:100]")
        start, stop, _ = shots.indices(self.shots)
        parts, passed = [], 0
        for batch in self._batches:
            low, high = max(start - passed, 0), min(stop - passed, batch.shots)
            if high - low == batch.shots:
                parts.append(batch)
            elif low < high:
                parts.append(Batch.of(batch.read()[low:high], batch.first_shot + low))
            passed += batch.shots
        return Records(self.engine, self.cycles, parts, self.origin)

    def __repr__(self) -> str:
        return f"<Records of {self.engine!r}: {run_size(self.shots, self.cycles)}, {self.origin}>"

    def _repr_html_(self) -> str:
        first = self[:5]
        shown = min(self.cycles, 30)
        marks = np.array(["+", "−", "(+)", "(−)"])[first._symbols()[:, :shown]]
        rows = [
            [str(shot), " ".join(line) + (" …" if shown < self.cycles else ""), str(work)]
            for shot, (line, work) in enumerate(zip(marks, first.work()[:, -1], strict=True))
        ]
        header = ["shot", "outcomes, lazy cycles in brackets", f"final {self.origin.work_label}"]
        return html_table(rows, header, caption=" ".join([repr(self)[1:-1] + ".", *self.origin.notes]))

    def _symbols(self) -> NDArray[np.uint8]:
        if self.shots * self.cycles > MAX_UNPACKED:
            raise InputError(
                f"{run_size(self.shots, self.cycles)} are too many to unpack at once (the limit "
                f"is {MAX_UNPACKED:,}); use qe.statistics(records), or some shots, as in records[:1000]"
            )
        return unpack(np.concatenate([batch.read() for batch in self._batches]), self.cycles)


def batches_of(records: Records) -> tuple[Batch, ...]:
    """The packed batches, for code that streams over them."""
    return records._batches


def in_pieces(records: Records, cycles: int = 2**20) -> Iterator[Records]:
    """The records in order, in pieces of about this many cycles, each small enough to unpack."""
    shots = max(1, cycles // records.cycles)
    for batch in batches_of(records):
        packed = batch.read()
        for start in range(0, batch.shots, shots):
            piece = Batch.of(packed[start : start + shots], batch.first_shot + start)
            yield Records(records.engine, records.cycles, [piece], records.origin)


def check_records(records: object) -> Records:
    if not isinstance(records, Records):
        raise InputError(
            f"this needs the records of a run, got {type(records).__name__}; records must come from "
            "qe.run or qe.load, and not from a run that kept only their statistics"
        )
    return records


def _states(symbols: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """1 where the engine is in "−" after t cycles, of shape (shots, cycles + 1)."""
    return np.pad(state_after(symbols), ((0, 0), (1, 0))).view(np.uint8)


def _read_only(array: NDArray[np.bool_]) -> NDArray[np.bool_]:
    array.flags.writeable = False
    return array


def _bits(name: str, values: ArrayLike) -> NDArray[np.uint8]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must have the same number of cycles in every shot") from None
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} must have the shape (shots, cycles), neither 0, got {array.shape}")
    if array.dtype != np.bool_:
        wrong = ~np.isin(array, (0, 1)) if array.dtype.kind in "iufO" else np.ones(array.shape, bool)
        if wrong.any():
            raise InputError(f"{name} must hold only 0 and 1, or booleans, got {array[wrong].tolist()[0]!r}")
    return array.astype(np.uint8)
