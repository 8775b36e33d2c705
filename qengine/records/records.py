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
from qengine.engines.base import BaseEngine, check_engine, twirled_if
from qengine.errors import InputError
from qengine.files import PathLike, as_path
from qengine.model.initial_state import warn_unless_prepared_in_plus
from qengine.records import arrays, independence, selection
from qengine.records.arrays import Scalar
from qengine.records.identity import Run, ShotSet
from qengine.records.joining import Renumbering, check_same_engine, joined_origin
from qengine.records.origin import Origin
from qengine.records.packing import pack, unpack
from qengine.records.readings import Readings
from qengine.records.results import read_result
from qengine.records.saving import CONTROL, note_control, save_records
from qengine.storage.batch import Batch, Counted, Integers

if TYPE_CHECKING:
    import pandas as pd

    from qengine.records.results import JobResult

_SHOTS_SHOWN = 5
_CYCLES_SHOWN = 30
# A shorter range of shots is taken to look at them, and its work is not measured again.
_FEWEST_SHOTS_MEASURED = 1000


class HasMeasurement:
    """Records, or their statistics. The analysis makes a `Measurement`, so its type cannot be named here."""

    #: Where the shots came from, and the notes on them.
    origin: Origin
    #: After a run with `measure_work`, the measured work with its lanes and assumptions. Print it.
    measurement: Any = None
    _readings: Readings | None = None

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

    def _joining(self, first: HasMeasurement, second: HasMeasurement) -> Self:
        """Take the joint measurement of the two parts that this was joined from, and return self."""
        self._readings = first._readings and first._readings.joined(second._readings)
        if self._readings:  # two parts of one run may share readings, which must count once
            return self._measured_again(first, second)
        joint = None
        if first.measurement and second.measurement:
            joint = first.measurement.joined(second.measurement)
        return self._measured(
            joint, first.measurement or second.measurement, "only some of these shots had one"
        )

    def _measured_again(self, *sources: HasMeasurement) -> Self:
        """Measure the work from the readings, replace the sources' notes on it, and return self."""
        assert self._readings is not None
        outdated = {note for source in sources if source.measurement for note in source.measurement.notes}
        measurement = self._readings.measure(self)
        notes = [note for note in self.origin.notes if note not in outdated]
        self.origin = replace(self.origin, notes=tuple(notes)).noting(*getattr(measurement, "notes", ()))
        return self._measured(measurement, sources[0].measurement, "its energy readings were left out")

    def _measured(self, now: Any, before: Any, why_not: str) -> Self:
        """Take the measurement that holds `now`, note if the one from `before` is lost, and return self."""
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
    control run that lies on its lanes and jobs. One by a mask or by numbers, or one that loses a lane or a
    job, gets a note. The work is measured again for whole lanes and jobs, and for a range of at least 1,000
    shots, which takes the same stretch of the energy readings.

    `a + b` and `sum(parts)` need one engine and one length. If its class was edited between the runs, the
    error names the stage. Jobs with the same numbers are renumbered, and each keeps its calibration.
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
        warn_unless_prepared_in_plus(engine)
        # Without `runs`, the batches are those of one run, in any order. With them, their order is kept.
        #: The engine that made the records.
        self.engine = engine
        #: The length of a shot.
        self.cycles = cycles
        #: Where the shots came from, and the notes on them.
        self.origin = origin
        #: The records of the control run, at θ = 0, if there is one.
        self.control = control
        self._batches = tuple(batches if runs else sorted(batches, key=lambda batch: batch.first_shot))
        #: The number of shots.
        self.shots = sum(batch.shots for batch in self._batches)
        self._counted: dict[tuple[BaseEngine, int], Counted] = {}
        if runs:
            self._runs = tuple(runs)

    @classmethod
    def from_arrays(cls, engine: BaseEngine, outcomes: ArrayLike, lazy: ArrayLike | None = None) -> Records:
        """Return the records in two arrays. Shots that look sorted or repeated give a warning and a note.

        Args:
            engine: The engine that made the records.
            outcomes: True or 1 where the outcome was "−", of shape (shots, cycles).
            lazy: True or 1 where the feedback was skipped, of the same shape. It may be left out if the
                engine's `p_lazy` is 0 or 1.

        Raises:
            InputError: If the arrays differ in shape, or hold anything but 0 and 1.

        >>> import qengine as qe
        >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
        >>> qe.Records.from_arrays(engine, [[0, 1, 1]], [[1, 0, 1]]).work().tolist()
        [[0, 1, 2, 1]]
        """
        check_engine(engine)
        arrays.check_aligned(outcomes, lazy)
        outcome_bits = arrays.as_bits("outcomes", outcomes)
        if lazy is None and engine.p_lazy not in (0, 1):
            raise InputError(
                f"lazy is needed unless p_lazy is 0 or 1, and this engine has {engine.p_lazy:.6g}"
            )
        lazy_bits = arrays.as_bits(
            "lazy", np.full_like(outcome_bits, engine.p_lazy) if lazy is None else lazy
        )
        if outcome_bits.shape != lazy_bits.shape:
            raise InputError(f"outcomes and lazy differ in shape: {outcome_bits.shape} and {lazy_bits.shape}")
        cycles = checks.cycles(outcome_bits.shape[1])
        batch = Batch.of(pack(outcome_bits + 2 * lazy_bits))
        origin = independence.imported(independence.notes_on(batch, engine, cycles))
        return cls(engine, cycles, [batch], origin)

    @classmethod
    def from_result(cls, engine: BaseEngine, result: JobResult) -> Records:
        """Return the records in the result of a job that ran `engine.circuit(cycles)`.

        The shots of several circuits, or of a list of results, are joined. Repeated shots are dropped and
        sorted ones shuffled, with a warning and a note in `origin.notes`. Of counts whose seeds overlap, only
        circuits that share nothing are kept. Circuits that differ by far more than chance get a note.

        The registers may be in any order but the reverse one. The circuits that `qengine circuit --parallel`
        writes are read with their lanes.

        The circuit's metadata name its engine, unless OpenQASM has lost them. An engine with other parameters
        gets a note.

        Args:
            engine: The engine that made the circuit.
            result: A backend's `Result`, with memory or only counts; a Sampler's result, or one PUB of it; a
                `BitArray` of all the registers; a job's file from IBM's dashboard; or a list of results.
                `StatevectorSampler` cannot run the circuit's `if`, so use Aer's `SamplerV2`.

        Raises:
            InputError: If the result is that of another circuit, or of an engine with another rule for the
                work.
        """
        shots = read_result(check_engine(engine), result)
        origin = replace(
            independence.imported(shots.notes), ordered=shots.ordered, all_simulated=shots.simulated
        )
        run = replace(Run.of(origin, shots.batch), seeds=shots.seeds)
        return cls(engine, shots.cycles, [shots.batch], origin, runs=[run])

    @property
    def seed(self) -> int | None:
        """The seed that was given or drawn, or None for records that were not simulated."""
        return self.origin.seed

    @cached_property
    def outcomes(self) -> NDArray[np.bool_]:
        """True where the outcome was "−", the unlucky one, of shape (shots, cycles)."""
        return _read_only(self._unpacked(lambda symbols: symbols & 1, self.cycles, np.bool_))

    @cached_property
    def lazy(self) -> NDArray[np.bool_]:
        """True where the feedback was skipped, of shape (shots, cycles)."""
        return _read_only(self._unpacked(lambda symbols: symbols > 1, self.cycles, np.bool_))

    @cached_property
    def lanes(self) -> Integers:
        """The lane that each shot ran on, from 0, of shape (shots,)."""
        lanes = arrays.allocate((self.shots,), np.int64, self.shots, 1)
        return _read_only(np.concatenate([batch.labels().lanes for batch in self._batches], out=lanes))

    @cached_property
    def jobs(self) -> Integers:
        """The job that each shot ran in, of shape (shots,). Jobs count from 1, and 0 means no known job."""
        jobs = arrays.allocate((self.shots,), np.int64, self.shots, 1)
        return _read_only(np.concatenate([batch.labels().jobs for batch in self._batches], out=jobs))

    def work(self) -> Integers:
        """Return the recorded work in quanta after 0, 1, …, `cycles` cycles, of shape (shots, cycles + 1)."""
        return self._unpacked(lambda symbols: arrays.work_of(symbols, self.engine), self.cycles + 1, np.int64)

    def heat(self) -> Integers:
        """Return the energy that the measurements have brought in, in work quanta, shaped like `work()`."""
        return self._unpacked(lambda symbols: arrays.heat_of(symbols, self.engine), self.cycles + 1, np.int64)

    def to_pandas(self) -> pd.DataFrame:
        """Return a table with a row for each shot (from 0) and cycle (from 1).

        Its columns are `shot`, `cycle`, `outcome`, `lazy` and `work`, which is the work after that cycle.
        Records with lanes or jobs also have `lane` and `job`.
        """
        return arrays.data_frame(self._batches, self.engine, self.cycles)

    def with_engine(self, engine: BaseEngine) -> Records:
        """Return the same shots as records of another engine.

        Args:
            engine: The other engine, such as the one with the fitted parameters. Twirled records stay
                twirled.
        """
        engine = twirled_if(engine, self.engine.twirled)
        control = self.control and self.control.with_engine(engine.replace(theta=0))
        origin = replace(self.origin, seed=self.seed if engine == self.engine else None, stages={})
        records = Records(engine, self.cycles, self._batches, origin, control, self._runs)
        measurement = self.measurement and self.measurement.with_engine(engine)
        why_not = "this engine counts another energy than the one that ran"
        return records._measured(measurement, self.measurement, why_not)

    def save(self, folder: PathLike) -> None:
        """Write a run folder, which `qe.load` and the commands read.

        Args:
            folder: Where to write. It must be new or empty, or hold these same records.

        Raises:
            InputError: If the folder holds anything else.
        """
        path = as_path("folder", folder)
        has_control = bool(self.control)
        measurement = self.measurement and self.measurement.stored()
        save_records(
            self.engine, self.cycles, self._batches, self.origin, path, self._runs, has_control, measurement
        )
        if self.control:
            self.control.save(path / CONTROL)
            note_control(path)

    def __len__(self) -> int:
        return self.shots

    def __getitem__(self, index: selection.Index | tuple[selection.Index, selection.Index]) -> Records:
        """Return the records of some shots and, after a comma, of their first cycles."""
        axes = index if isinstance(index, tuple) else (index,)
        if not 1 <= len(axes) <= 2:
            raise InputError("records have two axes, shots and cycles, as in records[:100, :10]")
        rows = selection.chosen_rows(axes[0], self.shots)
        cycles = selection.chosen_cycles(axes[1], self.cycles) if len(axes) == 2 else self.cycles
        batches = selection.picked(self._batches, rows)

        is_range = isinstance(axes[0], slice) or isinstance(rows, range)
        by_hand = not is_range or selection.is_rearranged(self._batches)
        loss = selection.Loss.of(self._batches, batches)
        lanes_left_out = tuple(sorted({*self.origin.lanes_left_out, *loss.lanes}))
        origin = replace(self.origin, lanes_left_out=lanes_left_out).noting(*loss.notes(by_hand=by_hand))
        if cycles < self.cycles:
            batches = [selection.shortened(batch, cycles) for batch in batches]
            origin = replace(origin, seed=None)  # for fewer cycles, the seed may give other records

        lanes = selection.lanes_in(batches)
        lost_jobs = loss.jobs if len(self._runs) == 1 else []  # joined controls number their jobs anew
        control = self.control and self.control._beside(lanes, lost_jobs, cycles)
        part = Records(self.engine, cycles, batches, origin, control, self._runs)

        if self._readings and cycles == self.cycles:
            if loss.is_whole:
                part._readings = self._readings.without(loss.lanes, loss.jobs)
            elif isinstance(rows, range) and not by_hand and part.shots >= _FEWEST_SHOTS_MEASURED:
                part._readings = self._readings.share(rows, self.shots).without(loss.lanes, loss.jobs)
        if part._readings:
            return part._measured_again(self)
        measurement = self.measurement and self.measurement.selected(lanes, part.shots, cycles)
        why_not = "it holds only for all cycles, and for whole lanes, whole jobs or a long range of shots"
        if self._readings is None:
            why_not = (
                "without its readings it holds only for all cycles, and for whole lanes with enough shots"
            )
        return part._measured(measurement, self.measurement, why_not)

    def __iter__(self) -> Iterator[Records]:
        return in_pieces(self, cycles=1)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise InputError("records are not one array; use records.outcomes, records.lazy or records.work()")

    def __add__(self, other: Records) -> Records:
        """Return the shots of both, which are independent runs of one engine or separate parts of a run."""
        if not isinstance(other, Records):
            return NotImplemented
        check_same_engine(self, other)
        if self.cycles != other.cycles:
            raise InputError(
                f"cannot join records that differ in cycles: {self.cycles} and {other.cycles}; "
                "records[:, :cycles] makes them agree"
            )
        held = shots_of(self)
        added = shots_of(other)
        held.check_disjoint(added)

        jobs = self._job_numbers()
        last_job = max(jobs) if jobs & other._job_numbers() else 0
        renumbering = Renumbering(self._runs, last_job, other._runs)
        batches = [*self._batches, *map(renumbering, other._batches)]
        origin = joined_origin(self.origin, other.origin, renumbering.jobs)
        origin = origin.noting(*held.notes_on_union(added, ordered=origin.ordered))
        control = _joined_controls(self.control, other.control)
        joined = Records(self.engine, self.cycles, batches, origin, control, renumbering.runs)
        return joined._joining(self, other)

    def __radd__(self, zero: int) -> Records:
        """Let `sum`, which starts from 0, add records."""
        return self if isinstance(zero, int) and zero == 0 else NotImplemented

    def __repr__(self) -> str:
        return f"<{self._title()}>"

    def _title(self) -> str:
        return f"Records of {self.engine!r}: {run_size(self.shots, self.cycles)}, {self.origin}"

    def _describe(self) -> Iterator[Block]:
        first = self[:_SHOTS_SHOWN]
        symbols = first.outcomes + 2 * first.lazy
        marks = np.array(["+", "−", "(+)", "(−)"])[symbols[:, :_CYCLES_SHOWN]]
        ellipsis = " …" if self.cycles > _CYCLES_SHOWN else ""
        rows = []
        for shot, work in enumerate(first.work()[:, -1]):
            rows.append([str(shot), " ".join(marks[shot]) + ellipsis, str(work)])
        header = ["shot", "outcomes, lazy cycles in brackets", "final recorded work (quanta)"]
        yield Text(f"{self._title()}.")
        yield Table(rows, header)
        yield from map(Note, self.origin.notes)

    @cached_property
    def _runs(self) -> tuple[Run, ...]:
        return (Run.of(self.origin, *self._batches),)

    def _job_numbers(self) -> set[int]:
        """Return the numbers of the jobs that have shots or a calibration."""
        return selection.jobs_in(self._batches) | set(self.origin.calibrations)

    def _beside(self, lanes: set[int], lost_jobs: list[int], cycles: int) -> Records | None:
        """Return the part of a control run that belongs to a selection of its run."""
        batches = self._batches
        if selection.lanes_in(batches) <= lanes and selection.jobs_in(batches).isdisjoint(lost_jobs):
            return self if cycles >= self.cycles else self[:, :cycles]
        kept = np.isin(self.lanes, list(lanes)) & ~np.isin(self.jobs, lost_jobs)
        return self[kept, :cycles] if kept.any() else None

    def _unpacked(
        self, derive: Callable[[arrays.Symbols], ArrayLike], width: int, dtype: type[Scalar]
    ) -> NDArray[Scalar]:
        """Return `derive` of the symbols of all shots, of shape (shots, width), made a piece at a time."""
        result = arrays.allocate((self.shots, width), dtype, self.shots, self.cycles)
        start = 0
        for piece in arrays.pieces(self._batches, self.cycles):
            result[start : start + piece.shots] = derive(unpack(piece.read(), self.cycles))
            start += piece.shots
        return result


def batches_of(records: Records) -> tuple[Batch, ...]:
    """Return the packed batches, for code that streams over them."""
    return records._batches


def counted_in(records: Records) -> dict[tuple[BaseEngine, int], Counted]:
    """Return the tallies that were made with the batches, by engine and threshold of first passage."""
    return records._counted


def keep_readings(records: Records, readings: Readings) -> None:
    """Give records their energy readings, so that the work of a selection can be measured."""
    records._readings = readings


def all_jobs_of(records: Records) -> set[int]:
    """Return the jobs that gave the shots or their energy readings."""
    readings = records._readings.batches if records._readings else ()
    return selection.jobs_in([*records._batches, *readings])


def runs_of(records: Records) -> tuple[Run, ...]:
    """Return the runs that the shots belong to."""
    return records._runs


def shots_of(records: Records) -> ShotSet:
    """Return the identity of the shots, by which copies are recognised."""
    return ShotSet.of(records._batches, records._runs, records.cycles)


def in_pieces(records: Records, cycles: int = 2**20) -> Iterator[Records]:
    """Yield the records in order, in pieces of about so many cycles in all, each small enough to unpack."""
    for piece in arrays.pieces(records._batches, records.cycles, cycles):
        yield Records(records.engine, records.cycles, [piece], records.origin, runs=records._runs)


def check_records(records: object) -> Records:
    """Return the argument if it is `Records`, and otherwise raise `InputError`."""
    if not isinstance(records, Records):
        raise InputError(
            f"this needs the records of a run, got {type(records).__name__}; records must come from "
            "qe.run or qe.load, and not from a run that kept only their statistics"
        )
    return records


def _joined_controls(first: Records | None, second: Records | None) -> Records | None:
    """Return the shots of both control runs. Two parts of a run have the same one, whose shots count once."""
    if first is None or second is None:
        return first or second
    renumbering = Renumbering(first._runs, 0, second._runs)
    first_numbers = selection.numbers_in(first._batches)
    second_numbers = selection.numbers_in([renumbering(batch) for batch in second._batches])
    is_new = ~np.isin(second_numbers, first_numbers)
    if not is_new.any():
        return first
    batches = selection.picked(second._batches, np.flatnonzero(is_new))
    return first + Records(second.engine, second.cycles, batches, second.origin, runs=second._runs)


def _read_only(array: NDArray[Scalar]) -> NDArray[Scalar]:
    array.flags.writeable = False
    return array
