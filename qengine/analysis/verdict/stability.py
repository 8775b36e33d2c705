"""The check of whether the two rates stay the same in the course of a run, and from job to job.

Each test asks whether some parts of the run differ more than the scatter between single shots allows. That
scatter is measured, so a rate that is wrong but constant, or cycles that are correlated, raise no alarm.

The tally divides the shots of each job and lane into *blocks*. A *part* is a set of blocks, given as an array
with the number of the part of each block.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from qengine.analysis.estimate import Estimate
from qengine.analysis.statistics import timeline
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.findings import Evidence, Finding, Quantity, most_significant
from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.wording import percent
from qengine.model.instrument import Array
from qengine.records.identity import RUN_SPAN
from qengine.storage.batch import Integers

# A part holds 2**scale blocks. Short parts find quick changes, and long ones find slow and small changes.
_SCALES = (0, 2, 4, 6)
_SCALES_OF_A_LANE = (3, 6)
# The χ² approximation needs so many events in each part.
_FEWEST_EVENTS = 10
# One unusual shot must not decide a part. So a part needs `_FEWEST_SHOTS`, and either a quarter of the shots
# of the largest part or `_PLENTY_OF_SHOTS`.
_FEWEST_SHOTS = 8
_PLENTY_OF_SHOTS = 200
# With fewer degrees of freedom, there is nothing to test.
_LEAST_FREEDOM = 0.05
_PARTS_SHOWN = 6


@dataclass(frozen=True)
class Course:
    """One rate in consecutive parts of a run. All arrays have the shape (parts,)."""

    #: Where each part begins, in shots from the start of the run.
    starts: Integers
    #: Where each part ends, exclusive.
    stops: Integers
    #: The job of each part, or 0 for a simulation.
    jobs: Integers
    #: The observed rate per cycle.
    measured: Estimate[Array]
    #: The predicted rate per cycle.
    predicted: Array


class ChiSquared(NamedTuple):
    """The contribution of each part to a χ² test. Both arrays have the shape (parts, rates)."""

    #: The terms of the statistic.
    terms: Array
    #: Their expected values, which add up to the degrees of freedom.
    freedom: Array


class Timeline:
    """The blocks of a run's tally, with the counts that are predicted for each."""

    def __init__(self, case: Case) -> None:
        self._case = case
        keys = case.tally.timeline.keys
        values = case.tally.timeline.values
        first_shots = keys[:, timeline.FIRST]
        self._jobs = keys[:, timeline.JOB]
        self._positions = (first_shots % RUN_SPAN) >> keys[:, timeline.LEVEL]
        # Of shape (blocks, 1).
        self._shots = values[:, [timeline.SHOTS]].astype(float)
        # Of shape (blocks, rates): the sums over the shots of their events, and of the squares of those.
        self._counts = values[:, timeline.COUNTS].astype(float)
        self._squares = values[:, timeline.SQUARES].astype(float)
        #: The lane of each block.
        self.lanes = keys[:, timeline.LANE]
        #: The period of each block. A period is a job, or a whole run of a simulator.
        self.periods = _number_pairs(first_shots // RUN_SPAN, self._jobs)
        #: The number of each block's pair (period, lane), within which the calibration is constant.
        self.lane_periods = _number_pairs(self.periods, self.lanes)

    def parts(self, scale: int) -> Integers:
        """Return the part of each block, for parts of 2**scale blocks that never span two periods."""
        return _number_pairs(self.periods, (self._positions - self._positions.min()) >> scale)

    def evenly(self, most: int, *, across_jobs: bool = False) -> Integers:
        """Return the part of each block, for parts of about equal size.

        Args:
            most: The largest number of parts. There are more if that is needed to keep jobs apart.
            across_jobs: Whether a part may span several jobs.
        """
        finest = self.parts(0)
        sizes = np.bincount(finest, self._shots[:, 0])
        middles = np.cumsum(sizes) - sizes / 2
        even = (middles * most // sizes.sum()).astype(np.int64)[finest]
        return _number_pairs(even, np.zeros_like(even) if across_jobs else self.periods)

    def chi_squared(self, parts: Integers, strata: Integers) -> ChiSquared:
        """Return the χ² test that the rates differ from their prediction by a constant in each stratum.

            term = (Σ_b (N_b − n_b·μ_b))² / Σ_b n_b·σ_b²
            freedom = Σ_b n_b·σ_b²·(1 − w_b) / Σ_b n_b·σ_b²

        The sums run over the blocks b of a part, with n_b shots and N_b events. μ_b is the predicted count of
        one shot plus the mean excess of the block's stratum, σ_b² the observed variance between shots, and
        w_b the part's share of the stratum's shots. It assumes independent shots. Parts that are too small
        for the normal approximation count as 0.

        Args:
            parts: The part of each block, of shape (blocks,).
            strata: The stratum of each block, of shape (blocks,).
        """
        shots = self._shots
        counts = self._counts
        stratum_shots = _sum_by(strata, shots)[strata]
        mean = self._predicted + _sum_by(strata, counts - shots * self._predicted)[strata] / stratum_shots
        squared_deviations = self._squares - 2 * mean * counts + shots * mean**2

        def pooled_variance(pools: Integers) -> Array:
            return (_sum_by(pools, squared_deviations) / np.maximum(_sum_by(pools, shots) - 1, 1))[pools]

        variance = np.maximum(pooled_variance(strata), pooled_variance(self.lane_periods))
        cells = _number_pairs(parts, strata)
        share_of_stratum = _sum_by(cells, shots)[cells] / stratum_shots

        part_shots = _sum_by(parts, shots)
        part_variance = _sum_by(parts, shots * variance)
        rarer_events = _sum_by(parts, shots * np.minimum(mean, self._case.tally.cycles - mean))
        fewest_shots = max(_FEWEST_SHOTS, min(part_shots.max() / 4, _PLENTY_OF_SHOTS))
        usable = (
            (part_shots >= fewest_shots)
            & (part_variance > 1e-9 * part_shots)
            & (rarer_events**2 >= _FEWEST_EVENTS * part_variance)
        )
        weights = usable / np.where(usable, part_variance, 1.0)
        terms = weights * _sum_by(parts, counts - shots * mean) ** 2
        freedom = weights * _sum_by(parts, shots * variance * (1 - share_of_stratum))
        return ChiSquared(terms, freedom)

    def course(self, rate: str, parts: Integers, lane: int | None = None) -> Course:
        """Return one rate in each part, with errors from the scatter between the shots of each lane and job.

        Args:
            rate: A key of `RATES`.
            parts: The part of each block, of shape (blocks,).
            lane: The lane to show, or None for all lanes together.
        """
        column = list(RATES).index(rate)
        pool_shots = _sum_by(self.lane_periods, self._shots)
        pool_counts = _sum_by(self.lane_periods, self._counts)
        pool_squares = _sum_by(self.lane_periods, self._squares)
        squared_deviations = np.maximum(pool_squares - pool_counts**2 / pool_shots, 0)
        pool_variance = squared_deviations / np.where(pool_shots > 1, pool_shots - 1, np.nan)
        shot_variance = pool_variance[self.lane_periods, column]

        is_shown = np.full(len(parts), True) if lane is None else self.lanes == lane
        block_shots = self._shots[:, 0]
        has_shots = np.bincount(parts, block_shots * is_shown) > 0

        def by_part(values: Array) -> Array:
            return np.bincount(parts, np.where(is_shown, values, 0))[has_shots].astype(float)

        trials = by_part(block_shots) * self._case.tally.cycles
        design_effect = self._case.statistics.design_effect if lane is None else 1.0
        errors = np.sqrt(by_part(block_shots * shot_variance) * design_effect)
        measured = Estimate(by_part(self._counts[:, column]), errors) / trials
        predicted = by_part(block_shots * self._predicted[:, column]) / trials

        sizes = np.bincount(parts, block_shots).astype(np.int64)
        stops = np.cumsum(sizes)
        starts = stops - sizes
        jobs = self._jobs[_first_members(parts)]
        return Course(starts[has_shots], stops[has_shots], jobs[has_shots], measured, predicted)

    @cached_property
    def _predicted(self) -> Array:
        """The predicted number of events in one shot of each block, of shape (blocks, rates)."""
        first_blocks = _first_members(self.lane_periods)
        jobs = self._jobs[first_blocks].tolist()
        lanes = self.lanes[first_blocks].tolist()
        expected = self._case.expected
        contexts = np.array([expected.of({key: 1}).contexts for key in zip(jobs, lanes, strict=True)])
        events = np.column_stack([rate.counts(contexts)[:, 0] for rate in RATES.values()])
        return events[self.lane_periods]


def check_stability(case: Case) -> Finding:
    """Return the most significant of up to three families of χ² tests (see `Timeline.chi_squared`).

    The families compare the parts within each job, at four sizes; whole jobs with each other; and the parts
    within each single lane, at two sizes. Šidák's rule corrects within each family and between them.
    """
    blocks = Timeline(case)
    within_jobs = [_test_all_lanes(case, blocks, blocks.parts(s), blocks.lane_periods) for s in _SCALES]
    findings = [most_significant(within_jobs)]
    if blocks.periods.any():
        lane_strata = _number_pairs(blocks.lanes, np.zeros_like(blocks.lanes))
        between_jobs = _test_all_lanes(case, blocks, blocks.periods, lane_strata, between_jobs=True)
        findings.append(most_significant([between_jobs]))
    if case.tally.lane_count > 1:
        within_lanes = [_test_each_lane(blocks, blocks.parts(scale)) for scale in _SCALES_OF_A_LANE]
        findings.append(most_significant(within_lanes))
    return most_significant(findings)


def _test_all_lanes(
    case: Case, blocks: Timeline, parts: Integers, strata: Integers, *, between_jobs: bool = False
) -> Finding:
    test = blocks.chi_squared(parts, strata)
    statistic = test.terms.sum(axis=0)
    freedom = test.freedom.sum(axis=0)
    p_values = _chi_squared_tail(statistic, freedom)
    if case.tally.lane_count > 1:
        # The design effect is itself estimated, from the groups of shots. That makes this an F test.
        numerator_freedom = np.maximum(freedom, 0.5)
        denominator_freedom = max(len(case.groups) - 1, 1)
        f_ratio = statistic / numerator_freedom / case.statistics.design_effect
        p_values = np.maximum(p_values, fdtrc(numerator_freedom, denominator_freedom, f_ratio))
    return _finding(blocks, parts, p_values[None], statistic[None], [None], between_jobs=between_jobs)


def _test_each_lane(blocks: Timeline, parts: Integers) -> Finding:
    lanes, lane_indices = np.unique(blocks.lanes, return_inverse=True)
    lane_parts = _number_pairs(lane_indices, parts)
    lane_of_part = lane_indices[_first_members(lane_parts)]
    test = blocks.chi_squared(lane_parts, blocks.lane_periods)
    statistic = _sum_by(lane_of_part, test.terms)
    freedom = _sum_by(lane_of_part, test.freedom)
    p_values = _chi_squared_tail(statistic, freedom)
    return _finding(blocks, parts, p_values, statistic, lanes.tolist(), between_jobs=False)


def _finding(
    blocks: Timeline,
    parts: Integers,
    p_values: Array,
    statistic: Array,
    lanes: list[int | None],
    *,
    between_jobs: bool,
) -> Finding:
    """Return the finding for the smallest of `p_values`. Both arrays have the shape (lanes, rates)."""
    smallest = int(np.lexsort((-statistic.ravel(), p_values.ravel()))[0])
    row, column = divmod(smallest, len(RATES))
    rate = list(RATES)[column]
    lane = lanes[row]
    name = RATES[rate].name if lane is None else f"{RATES[rate].name} of lane {lane}"

    def message() -> str:
        return _describe_change(name, blocks.course(rate, parts, lane), between_jobs)

    def evidence() -> Evidence:
        course = blocks.course(rate, blocks.evenly(_PARTS_SHOWN, across_jobs=True), lane)
        rows = []
        for start, measured, predicted in zip(course.starts, course.measured, course.predicted, strict=True):
            rows.append(Quantity(f"from shot {start:,}", measured, predicted))
        return Evidence(name, rows)

    return Finding(significance.combine(p_values.ravel().tolist()), message, evidence)


def _describe_change(name: str, course: Course, between_jobs: bool) -> str:
    """Return a sentence about the two parts that deviate most, one upwards and one downwards."""
    sizes = course.stops - course.starts
    excess = course.measured.value - course.predicted
    scores = (excess - np.average(excess, weights=sizes)) / np.sqrt(1 / sizes)
    extremes = sorted([int(scores.argmin()), int(scores.argmax())])
    observed = course.measured.value[extremes]
    predicted = course.predicted[extremes]

    phrases = []
    for part, value in zip(extremes, observed, strict=True):
        if between_jobs and course.jobs[part]:
            where = f"job {course.jobs[part]}"
        else:
            where = f"shots {course.starts[part]:,} to {course.stops[part] - 1:,}"
        phrases.append(f"{percent(value, *observed)} in {where}")

    if not between_jobs:
        change = "changes during the run"
    elif course.jobs.any():
        change = "differs between jobs"
    else:
        change = "differs between runs"
    sentence = f"The {name} {change}: it is {' and '.join(phrases)}"
    if np.ptp(predicted) > 1e-9:
        predictions = " and ".join(percent(value, *predicted) for value in predicted)
        sentence += f", where {predictions} are predicted"
    return f"{sentence}."


def _chi_squared_tail(statistic: Array, freedom: Array) -> Array:
    """Return P(χ² ≥ statistic). Below one degree of freedom, χ² is one squared normal of that variance."""
    at_least_one = np.maximum(freedom, 1.0)
    scaled = statistic * at_least_one / np.maximum(freedom, _LEAST_FREEDOM)
    return np.where(freedom > _LEAST_FREEDOM, chdtrc(at_least_one, scaled), 1.0)


def _number_pairs(major: Integers, minor: Integers) -> Integers:
    """Return 0, 1, … for the distinct pairs (major, minor), in their sorted order."""
    return np.unique(major * (minor.max() + 1) + minor, return_inverse=True)[1]


def _first_members(labels: Integers) -> Integers:
    """Return the index at which each distinct label first occurs."""
    return np.unique(labels, return_index=True)[1]


def _sum_by(labels: Integers, values: Array) -> Array:
    """Return the sums of the rows of `values` that have each label, of shape (labels, columns)."""
    return np.column_stack([np.bincount(labels, column) for column in values.T])
