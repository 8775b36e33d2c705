"""What every check starts from: the observed counts, the expected ones, and their overdispersion."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.analysis.verdict.expectation import Expectation, JobAndLane
from qengine.analysis.verdict.shares import RATES
from qengine.model.instrument import Array

# About the tail probability at which one test of a check fails.
_CRITICAL_TAIL = 2e-4


class LaneCounts(NamedTuple):
    """The observed and the expected counts of one lane."""

    #: The counts of contexts in each non-empty group of the lane's shots, of shape (groups, 5, 5, 4).
    groups: Array
    #: What is expected of one shot on this lane.
    expected: Expectation


class Case:
    """The statistics of a run together with the prediction that they are tested against."""

    def __init__(self, statistics: Statistics, expected: Expectation) -> None:
        #: The estimates from the records.
        self.statistics = statistics
        #: The raw counts behind them.
        self.tally = tally_of(statistics)
        #: What is expected of one shot.
        self.expected = expected
        #: The counts of contexts in all shots, of shape (5, 5, 4).
        self.contexts: Array = self.tally.contexts.sum(axis=0).astype(float)

    @cached_property
    def groups(self) -> Array:
        """The counts of contexts in each group of shots, of shape (groups, 5, 5, 4).

        If all cycles are independent, no scatter needs to be measured, and one group holds them all.
        """
        if self.expected.bunches or self.tally.lane_count > 1:
            return self.tally.contexts[self.tally.group_shots > 0].astype(float)
        return self.contexts[None]

    @cached_property
    def crosstalk(self) -> float:
        """The factor by which counts are divided to allow for correlations between lanes.

            factor = min(design effect · (t_(groups − 1) / z)², lanes)

        The design effect is itself estimated from the groups, so it is enlarged by the ratio of Student's
        quantile t to the normal quantile z. Lanes that copy each other exactly give the upper limit.
        """
        if self.tally.lane_count < 2 or len(self.groups) < 2:
            return 1.0
        student_factor = (stdtrit(len(self.groups) - 1, _CRITICAL_TAIL) / ndtri(_CRITICAL_TAIL)) ** 2
        return min(float(self.statistics.design_effect * student_factor), self.tally.lane_count)

    @cached_property
    def overdispersion(self) -> dict[str, float]:
        """For each of `RATES`, its variance over the binomial one, from memory or from crosstalk."""
        factors = {}
        for name, rate in RATES.items():
            between_groups = rate.dispersion(self.groups, self.expected)
            of_model = rate.dispersion(self.contexts[None], self.expected)
            factors[name] = max(between_groups, self.crosstalk * of_model)
        return factors

    @cached_property
    def by_lane(self) -> dict[int, LaneCounts]:
        """The observed and expected counts of each lane, by its number."""
        shots_of_lane: dict[int, dict[JobAndLane, int]] = {}
        for (job, lane), shots in self.tally.shots_by_place.items():
            shots_of_lane.setdefault(lane, {})[job, lane] = shots
        contexts = self.tally.lane_contexts
        lanes = {}
        for lane, groups in zip(contexts.keys[:, 0].tolist(), contexts.values, strict=True):
            has_shots = np.any(groups, axis=(1, 2, 3))
            lanes[lane] = LaneCounts(groups[has_shots].astype(float), self.expected.of(shots_of_lane[lane]))
        return lanes
