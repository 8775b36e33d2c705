"""The records of a run: for every shot and cycle, the outcome and whether the controller was lazy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine import checks
from qengine.display import Block, Described, Note, Table, Text, run_size
from qengine.engines.base import BaseEngine, check_engine
from qengine.errors import InputError
from qengine.files import PathLike, as_path
from qengine.records import arrays, independence, selection
from qengine.records.arrays import Scalar
from qengine.records.identity import Renumbering, Run, ShotSet, check_same_engine, joined_origin
from qengine.records.origin import Origin
from qengine.records.packing import pack, unpack
from qengine.records.results import read_result
from qengine.records.saving import CONTROL, save_records
from qengine.storage.batch import Batch, Counted, Integers

if TYPE_CHECKING:
    import pandas as pd

    from qengine.records.results import JobResult


class HasMeasurement:
    """Records, or their statistics. The analysis makes a `Measurement`, so its type cannot be named here."""

    origin: Origin
    #: After a run with `measure_work`: the measured work with its lanes and assumptions. Print it.
    measurement: Any = None

    @property
    def measured_work(self) -> Any:
        """The mean work of a whole shot, in quanta, or None if it was not measured.

        It is an `Estimate`. Its `stderr` is the statistical error, and its `interval` is the 95% interval
        with the systematic errors too. Publish that interval.
        """
        return self.measurement and self.measurement.work

    @property
    def witness(self) -> Any:
        """The tests of coherence and of negative quasiprobability, from the measured work.

        `passed` says whether coherence is shown, and `negative` whether `quasiprobability` is below 0.
        It is None without a measured work, and for an engine that has no Rabi drive.
        """
        return self.measurement and self.measurement.witness

    def _joining(self, one: HasMeasurement, other: HasMeasurement) -> Self:
        both = one.measurement and other.measurement and one.measurement.joined(other.measurement)
        return self._measured(both, one.measurement or other.measurement, "only some of these shots had one")

    def _measured(self, now: Any, before: Any, why_not: str) -> Self:
        """With the measurement that holds `now`, and a note if the one from `before` is lost."""
        self.measurement = now
        if before and not now:
            self.origin = self.origin.noting(f"There is no measured work, since {why_not}.")
        return self


class Records(HasMeasurement, Described):
    """Records from `qe.run`, `qe.load`, `qe.import_csv`, `Records.from_arrays` or `Records.from_result`.

    `records[:100]`, `records[mask]` and `records[:, :10]` select shots and cycles, and `a + b` joins
    the shots of two runs. Records are held packed. `outcomes`, `lazy`, `work()` and `heat()` unpack
    them, so for a very large run use `qe.statistics(records)`, or select some shots first.

    Unpacked, a cycle takes 1 byte in `outcomes` and `lazy`, 8 in `work()` and `heat()`, and 40 to 56 in
    `to_pandas()`. More than 10⁹ cycles, or than the machine's memory holds, are refused at once.

    Shots are selected as in NumPy, and a mask from pandas goes by its index. A selection of cycles must
    start at the first, since the work counts from the prepared state. A selection keeps the part of the
    control run that lies on its lanes. One by a mask or by numbers, or one that loses a lane, gets a note.

    `a + b` and `sum(parts)` need one engine and one length. If its class was edited between the runs, the
    error names the stage. Jobs with the same numbers are numbered on, and each keeps its calibration.
    Records from different backends or qubits are joined too, but then have no device.
    """

    def __init__(
        self,
        engine: BaseEngine,
        cycles: int,
        batches: Iterable[Batch],
        origin: Origin,
        control: Records | None = None,
        runs: Sequence[Run] = (),
    ) -> None:
        """The batches are those of one run, in any order, or else shots of `runs`, in their order."""
        self.engine = engine
        self.cycles = cycles
        self.origin = origin
        #: The records of the idle engine that ran beside this one, if one did.
        self.control = control
        self._batches = tuple(batches if runs else sorted(batches, key=lambda batch: batch.first_shot))
        self.shots = sum(batch.shots for batch in self._batches)
        self._counted: dict[tuple[BaseEngine, int], Counted] = {}
        if runs:
            self._runs = tuple(runs)

    @classmethod
    def from_arrays(cls, engine: BaseEngine, outcomes: ArrayLike, lazy: ArrayLike) -> Records:
        """From two arrays of shape (shots, cycles), in which True or 1 means "−", and lazy.

        >>> import qengine as qe
        >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
        >>> qe.Records.from_arrays(engine, [[0, 1, 1]], [[1, 0, 1]]).work().tolist()
        [[0, 1, 2, 1]]
        """
        check_engine(engine)
        arrays.check_aligned(outcomes, lazy)
        minus, skipped = arrays.as_bits("outcomes", outcomes), arrays.as_bits("lazy", lazy)
        if minus.shape != skipped.shape:
            raise InputError(f"outcomes and lazy differ in shape: {minus.shape} and {skipped.shape}")
        cycles = checks.cycles(minus.shape[1])
        batch = Batch.of(pack(minus + 2 * skipped))
        return cls(engine, cycles, [batch], independence.imported(independence.doubts(batch, engine, cycles)))

    @classmethod
    def from_result(cls, engine: BaseEngine, result: JobResult) -> Records:
        """From `job.result()` of Aer or of a Sampler that ran `engine.circuit(cycles)`.

        The shots of several circuits, or of a list of results, are joined. Repeated shots are dropped and
        sorted ones shuffled, with a warning and a note in `origin.notes`.

        It takes a backend's `Result`, with memory or only counts; a Sampler's result, or one PUB of it; a
        `BitArray` of all the registers; or a job's file from IBM's dashboard. `StatevectorSampler` cannot
        run the circuit's `if`, so use Aer's `SamplerV2`.

        Of counts whose seeds overlap, only circuits that share nothing are kept. Circuits that differ by far
        more than chance get a note, and so does one of other parameters. One of an engine with other rules
        for the work is refused. The engine is known from the circuit's metadata, which OpenQASM loses.
        """
        cycles, found, simulated = read_result(check_engine(engine), result)
        batch = Batch.of(found.packed)
        origin = replace(independence.imported(found.notes), ordered=found.ordered, all_simulated=simulated)
        return cls(engine, cycles, [batch], origin, runs=[replace(Run.of(origin, batch), seeds=found.seeds)])

    @property
    def seed(self) -> int | None:
        """The seed that was given or drawn, or None for records that were not simulated."""
        return self.origin.seed

    @cached_property
    def outcomes(self) -> NDArray[np.bool_]:
        """Shape (shots, cycles). True is "−", the unlucky outcome."""
        return _read_only(self._unpacked(lambda symbols: symbols & 1, self.cycles, np.bool_))

    @cached_property
    def lazy(self) -> NDArray[np.bool_]:
        """Shape (shots, cycles). True where the feedback was skipped."""
        return _read_only(self._unpacked(lambda symbols: symbols > 1, self.cycles, np.bool_))

    @cached_property
    def lanes(self) -> Integers:
        """Shape (shots,). The lane that each shot ran on, from 0."""
        lanes = arrays.allocate((self.shots,), np.int64, self.shots, 1)
        return _read_only(np.concatenate([batch.labels().lanes for batch in self._batches], out=lanes))

    @cached_property
    def jobs(self) -> Integers:
        """Shape (shots,). The job that each shot ran in, from 1, or 0 for shots from no known job."""
        jobs = arrays.allocate((self.shots,), np.int64, self.shots, 1)
        return _read_only(np.concatenate([batch.labels().jobs for batch in self._batches], out=jobs))

    def work(self) -> Integers:
        """The work n_t in quanta, of shape (shots, cycles + 1). Column 0 is 0."""
        return self._unpacked(lambda symbols: arrays.work_of(symbols, self.engine), self.cycles + 1, np.int64)

    def heat(self) -> Integers:
        """The energy that the measurements have brought in, in work quanta, shaped like `work()`."""
        return self._unpacked(lambda symbols: arrays.heat_of(symbols, self.engine), self.cycles + 1, np.int64)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each shot (from 0) and cycle (from 1), with the work after that cycle.

        Records with lanes or jobs have those columns too.
        """
        return arrays.data_frame(self._batches, self.engine, self.cycles)

    def with_engine(self, engine: BaseEngine) -> Records:
        """The same shots as records of another engine, such as the one with the fitted parameters."""
        check_engine(engine)
        control = self.control and self.control.with_engine(engine.replace(theta=0))
        origin = replace(self.origin, seed=self.seed if engine == self.engine else None, stages={})
        return Records(engine, self.cycles, self._batches, origin, control, self._runs)._measured(
            self.measurement and self.measurement.with_engine(engine),
            self.measurement,
            "this engine counts another energy than the one that ran",
        )

    def save(self, folder: PathLike) -> None:
        """Write a run folder, which `qe.load` reads. A folder that holds anything else is refused."""
        path, control = as_path("folder", folder), self.control
        measured = self.measurement and self.measurement.stored()
        save_records(
            self.engine, self.cycles, self._batches, self.origin, path, self._runs, bool(control), measured
        )
        if control:
            control.save(path / CONTROL)

    def __len__(self) -> int:
        return self.shots

    def __getitem__(self, index: selection.Index | tuple[selection.Index, selection.Index]) -> Records:
        """The records of some shots and, after a comma, of their first cycles."""
        parts = index if isinstance(index, tuple) else (index,)
        if not 1 <= len(parts) <= 2:
            raise InputError("records have two axes, shots and cycles, as in records[:100, :10]")
        rows = selection.chosen_rows(parts[0], self.shots)
        cycles = selection.chosen_cycles(parts[1], self.cycles) if len(parts) == 2 else self.cycles
        batches = selection.picked(self._batches, rows)
        by_hand = not isinstance(parts[0], slice) and not isinstance(rows, range)
        by_hand = by_hand or selection.is_rearranged(self._batches)
        origin = self.origin.noting(*selection.left_out(self._batches, batches, by_hand=by_hand))
        if cycles < self.cycles:
            batches = [selection.shortened(batch, cycles) for batch in batches]
            origin = replace(origin, seed=None)  # for fewer cycles, the seed may give other records
        control = self.control and self.control._beside(selection.lanes_in(batches), cycles)
        part = Records(self.engine, cycles, batches, origin, control, self._runs)
        return part._measured(
            self.measurement and self.measurement.selected(selection.lanes_in(batches), part.shots, cycles),
            self.measurement,
            "it holds only for all the cycles and shots of a run, or of lanes that have enough shots",
        )

    def __iter__(self) -> Iterator[Records]:
        return in_pieces(self, cycles=1)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise InputError("records are not one array; use records.outcomes, records.lazy or records.work()")

    def __add__(self, other: Records) -> Records:
        """The shots of both, which must be independent runs of one engine, or separate parts of a run."""
        if not isinstance(other, Records):
            return NotImplemented
        check_same_engine(self, other)
        if self.cycles != other.cycles:
            raise InputError(
                f"cannot join records that differ in cycles: {self.cycles} and {other.cycles}; "
                "records[:, :cycles] makes them agree"
            )
        held, added = shots_of(self), shots_of(other)
        held | added
        mine, theirs = ({*selection.jobs_in(one._batches), *one.origin.calibrations} for one in (self, other))
        renumbered = Renumbering(self._runs, max(mine) if mine & theirs else 0, other._runs)
        batches = [*self._batches, *map(renumbered, other._batches)]
        origin = joined_origin(self.origin, other.origin, renumbered.jobs)
        origin = origin.noting(*held.doubts(added, ordered=origin.ordered))
        control = _union(self.control, other.control)
        return Records(self.engine, self.cycles, batches, origin, control, renumbered.runs)._joining(
            self, other
        )

    def __radd__(self, nothing: int) -> Records:
        """`sum` starts from 0."""
        return self if isinstance(nothing, int) and nothing == 0 else NotImplemented

    def __repr__(self) -> str:
        return f"<Records of {self.engine!r}: {run_size(self.shots, self.cycles)}, {self.origin}>"

    def _describe(self) -> Iterator[Block]:
        first = self[:5]
        shown = min(self.cycles, 30)
        marks = np.array(["+", "−", "(+)", "(−)"])[(first.outcomes + 2 * first.lazy)[:, :shown]]
        rows = [
            [str(shot), " ".join(line) + (" …" if shown < self.cycles else ""), str(work)]
            for shot, (line, work) in enumerate(zip(marks, first.work()[:, -1], strict=True))
        ]
        header = ["shot", "outcomes, lazy cycles in brackets", f"final {self.origin.work_label} (quanta)"]
        yield from (Text(f"{repr(self)[1:-1]}."), Table(rows, header), *map(Note, self.origin.notes))

    @cached_property
    def _runs(self) -> tuple[Run, ...]:
        return (Run.of(self.origin, *self._batches),)

    def _beside(self, lanes: set[int], cycles: int) -> Records | None:
        """The part of a control run that bears on a selection of these lanes and cycles."""
        if selection.lanes_in(self._batches) <= lanes:
            return self if cycles >= self.cycles else self[:, :cycles]
        kept = np.isin(self.lanes, list(lanes))
        return self[kept, :cycles] if kept.any() else None

    def _unpacked(
        self, derive: Callable[[arrays.Symbols], ArrayLike], width: int, dtype: type[Scalar]
    ) -> NDArray[Scalar]:
        result, done = arrays.allocate((self.shots, width), dtype, self.shots, self.cycles), 0
        for piece in arrays.pieces(self._batches, self.cycles):
            result[done : done + piece.shots] = derive(unpack(piece.read(), self.cycles))
            done += piece.shots
        return result


def batches_of(records: Records) -> tuple[Batch, ...]:
    """The packed batches, for code that streams over them."""
    return records._batches


def counted_in(records: Records) -> dict[tuple[BaseEngine, int], Counted]:
    """What has been counted in their batches already, for an engine and a threshold of first passage."""
    return records._counted


def runs_of(records: Records) -> tuple[Run, ...]:
    return records._runs


def shots_of(records: Records) -> ShotSet:
    return ShotSet.of(records._batches, records._runs, records.cycles)


def in_pieces(records: Records, cycles: int = 2**20) -> Iterator[Records]:
    """The records in order, in pieces of about this many cycles, each small enough to unpack."""
    for piece in arrays.pieces(records._batches, records.cycles, cycles):
        yield Records(records.engine, records.cycles, [piece], records.origin, runs=records._runs)


def check_records(records: object) -> Records:
    if not isinstance(records, Records):
        raise InputError(
            f"this needs the records of a run, got {type(records).__name__}; records must come from "
            "qe.run or qe.load, and not from a run that kept only their statistics"
        )
    return records


def _union(one: Records | None, other: Records | None) -> Records | None:
    """Two parts of a run have the same control run, whose shots must count once."""
    if one is None or other is None:
        return one or other
    renumbered = Renumbering(one._runs, 0, other._runs)
    held = np.concatenate([batch.labels().numbers for batch in one._batches])
    new = ~np.isin(np.concatenate([renumbered(batch).labels().numbers for batch in other._batches]), held)
    if not new.any():
        return one
    batches = selection.picked(other._batches, np.flatnonzero(new))
    return one + Records(other.engine, other.cycles, batches, other.origin, runs=other._runs)


def _read_only(array: NDArray[Scalar]) -> NDArray[Scalar]:
    array.flags.writeable = False
    return array
