"""The shots that a fit uses: in the order of time, by lane, and cut into periods that can show drift."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.fit.distinct import DistinctShots, with_lucky_cycles_merged, without_repeats
from qengine.errors import InputError
from qengine.records.independence import SORTED
from qengine.records.packing import Packed
from qengine.records.records import Records, batches_of
from qengine.storage.batch import Batch, Integers, Labels

# A run is cut into about this many periods.
_PERIODS = 32
_FEWEST_EXECUTIONS_PER_PERIOD = 20
# Shots of up to this many bytes repeat often.
_SHORT_SHOT_BYTES = 4


@dataclass(frozen=True)
class Shots:
    """Packed shots in the order of time, as the likelihood reads them."""

    #: The packed records, of shape (shots, bytes).
    rows: Packed
    #: The number of cycles in a shot.
    cycles: int
    #: The period of the run in which each shot was taken. It never falls from one shot to the next.
    periods: NDArray[np.int64]
    #: False if the order of the shots is unknown, so that drift cannot be tested.
    ordered: bool = True

    def every(self, stride: int) -> Shots:
        """Return one shot in every `stride`. The sample is kept, since many searches ask for the same."""
        if stride not in self._samples:
            rows = np.ascontiguousarray(self.rows[::stride])
            self._samples[stride] = replace(self, rows=rows, periods=self.periods[::stride])
        return self._samples[stride]

    def stratified_sample(self, stride: int) -> Shots:
        """Return one random shot out of each `stride` consecutive ones.

        The lanes take turns, so `every` misses some if the stride shares a factor with their number.
        """
        starts = np.arange(0, len(self.rows), stride)
        ends = np.minimum(starts + stride, len(self.rows))
        chosen = np.random.default_rng(0).integers(starts, ends)
        return replace(self, rows=self.rows[chosen], periods=self.periods[chosen])

    @cached_property
    def _samples(self) -> dict[int, Shots]:
        return {}

    @cached_property
    def distinct(self) -> DistinctShots:
        """The rows and how often each occurred. Only short shots are searched for repeats."""
        if self.rows.shape[1] > _SHORT_SHOT_BYTES:
            return DistinctShots(self.rows, np.ones(len(self.rows)))
        return without_repeats(self.rows)

    @cached_property
    def merged(self) -> DistinctShots:
        """The distinct rows if the laziness of lucky cycles is counted apart."""
        return with_lucky_cycles_merged(self.rows, self.cycles)


@dataclass(frozen=True)
class LabelledShots:
    """Shots in the order of time, each with its lane and its job."""

    #: The packed records, of shape (shots, bytes).
    rows: Packed
    #: The number of cycles in a shot.
    cycles: int
    #: The number of each shot in its run.
    numbers: Integers
    #: The lane of each shot.
    lanes: Integers
    #: The job of each shot.
    jobs: Integers
    #: The execution of each shot.
    executions: Integers
    #: False if the order of the shots is unknown.
    ordered: bool

    @classmethod
    def of(cls, records: Records) -> LabelledShots:
        """Return the shots of these records. If they came sorted by their content, they are shuffled."""
        batches = batches_of(records)
        columns = zip(*(batch.labels() for batch in batches), strict=True)
        numbers, lanes, jobs, executions = [np.concatenate(column) for column in columns]
        rows = np.concatenate([batch.read() for batch in batches])
        ordered = records.origin.ordered
        if SORTED in records.origin.notes:
            ordered = False
            for lane in np.unique(lanes):
                rows[lanes == lane] = np.random.default_rng(0).permutation(rows[lanes == lane])
        shots = cls(rows, records.cycles, numbers, lanes, jobs, executions, ordered)
        time_order = np.lexsort((executions, jobs))
        if (time_order[1:] < time_order[:-1]).any():
            return shots.select(time_order)
        return shots

    def select(self, selection: Integers | NDArray[np.bool_]) -> LabelledShots:
        """Return the shots that these indices, or this mask, select."""
        return LabelledShots(
            self.rows[selection],
            self.cycles,
            self.numbers[selection],
            self.lanes[selection],
            self.jobs[selection],
            self.executions[selection],
            self.ordered,
        )

    def lane(self, number: int) -> LabelledShots:
        """Return the shots of one lane."""
        return self.select(self._indices_by_lane[number])

    @cached_property
    def _indices_by_lane(self) -> list[Integers]:
        return np.split(np.argsort(self.lanes, kind="stable"), np.cumsum(np.bincount(self.lanes)))

    def batch(self) -> Batch:
        """Return the shots as a batch, with the executions by which error bars allow for crosstalk."""
        return Batch.labelled(self.rows, Labels(self.numbers, self.lanes, self.jobs, self.executions))

    def matching(self, run: LabelledShots) -> LabelledShots:
        """Return this control's shots on the lanes of a run, and in its jobs if they shared jobs.

        Raises:
            InputError: If the control lacks a lane of the run.
        """
        missing_lanes = np.setdiff1d(run.lanes, self.lanes).tolist()
        if missing_lanes:
            raise InputError(
                f"the control has no shots on lane {', '.join(map(str, missing_lanes))} of the records; "
                "it has to run on the same qubits"
            )
        same_lanes = np.isin(self.lanes, run.lanes)
        same_lanes_and_jobs = same_lanes & np.isin(self.jobs, run.jobs)
        if np.isin(run.lanes, self.lanes[same_lanes_and_jobs]).all():
            return self.select(same_lanes_and_jobs)
        return self.select(same_lanes)


def in_periods(runs: list[LabelledShots]) -> list[Shots]:
    """Return the shots of a run and of its control, with each job cut into periods of equal length.

    An execution is never cut, since its lanes may share their faults.
    """
    main = runs[0]
    first_of_execution = _starts_execution(main)
    jobs = np.unique(main.jobs[first_of_execution])
    execution_count = len(np.unique(main.executions[first_of_execution]))
    period_count = min(_PERIODS, execution_count // _FEWEST_EXECUTIONS_PER_PERIOD)
    periods_per_job = max(period_count // len(jobs), 1) if main.ordered else 1
    return [Shots(run.rows, run.cycles, _periods(run, jobs, periods_per_job), run.ordered) for run in runs]


def _starts_execution(run: LabelledShots) -> NDArray[np.bool_]:
    """Return whether each shot is the first of its execution."""
    changes = (np.diff(run.executions) != 0) | (np.diff(run.jobs) != 0)
    return np.concatenate([[True], changes])


def _periods(run: LabelledShots, jobs: Integers, periods_per_job: int) -> NDArray[np.int64]:
    """Return the period of each shot. `jobs` are the sorted jobs of the main run."""
    starts_execution = _starts_execution(run)
    # These arrays have one entry for each execution.
    job = run.jobs[starts_execution]
    job_start = np.searchsorted(job, job)
    job_end = np.searchsorted(job, job, "right")
    job_index = np.minimum(np.searchsorted(jobs, job), len(jobs) - 1)
    period_in_job = (np.arange(len(job)) - job_start) * periods_per_job // (job_end - job_start)
    period = np.maximum.accumulate(job_index * periods_per_job + period_in_job)
    execution_of_shot = np.cumsum(starts_execution) - 1
    return np.asarray(period[execution_of_shot])
