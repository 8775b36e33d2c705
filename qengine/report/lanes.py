"""The work of each lane of a run, and which lanes differ from the others by more than chance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import stdtrit

from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.analysis.statistics.tally import GROUPS_OF_A_LANE
from qengine.analysis.uncertainty import Estimate, jackknife
from qengine.analysis.verdict.significance import LEVEL
from qengine.report.subject import Subject

# The standard error of a median of normal values, over that of their mean.
_MEDIAN_ERROR = math.sqrt(math.pi / 2)
_ROUND_OFF = 1e-9


def lane_works(subject: Subject) -> dict[str, dict[int, Estimate]]:
    """Return the mean work of a shot in quanta, by its kind and then by lane.

    A kind is left out unless every lane has it. The first kind is the one to compare lanes by. That is the
    modelled work if the records support the model, since a lane's measured work is far less precise.
    """
    recorded = _recorded_works(subject.statistics)
    candidates: dict[str, Mapping[int, Estimate | None]] = {}
    fit = subject.fit
    if fit is not None and fit.consistent:
        candidates["modelled"] = {number: lane.true_work for number, lane in fit.lanes.items()}
    if subject.statistics.measurement is not None:
        candidates["measured"] = subject.statistics.measurement.by_lane

    works = {}
    for kind, by_lane in candidates.items():
        known = {
            number: Estimate(work.value, work.stderr)
            for number, work in by_lane.items()
            if work is not None and math.isfinite(work.value)
        }
        if known.keys() == recorded.keys():
            works[kind] = known
    return works | {"recorded": recorded}


def _recorded_works(statistics: Statistics) -> dict[int, Estimate]:
    """The recorded work of each lane, with its error from a jackknife over groups of shots."""
    contexts = tally_of(statistics).lane_contexts
    mean_step = partial(rates.mean_step, engine=statistics.engine, clock=None)
    lanes = contexts.keys[:, 0].tolist()
    return {
        lane: jackknife(mean_step, groups) * statistics.cycles
        for lane, groups in zip(lanes, contexts.values, strict=True)
    }


@dataclass(frozen=True)
class LaneRanking:
    """A test of each lane's work against the median of the other lanes.

        t_i = (W_i − median_{j≠i} W_j) / √(σ_i² + (π/2)·mean_{j≠i}(σ_j²) / (n − 1))

    A lane differs if |t_i| exceeds the two-sided quantile of Student's t at the level 0.01 / n. So if all n
    lanes are alike, at most one run in a hundred names any. It assumes independent errors.
    """

    #: The mean work of a shot in quanta, by lane.
    works: dict[int, Estimate]
    #: The number of shots of the lane that has fewest.
    fewest_shots: int

    @cached_property
    def above(self) -> list[int]:
        """The lanes that give significantly more work than the others, the best first."""
        lanes = [lane for lane, excess in self._excesses.items() if self._is_positive(excess)]
        return sorted(lanes, key=lambda lane: -self.works[lane].value)

    @cached_property
    def below(self) -> list[int]:
        """The lanes that give significantly less work than the others, the worst first."""
        lanes = [lane for lane, excess in self._excesses.items() if self._is_positive(excess * -1)]
        return sorted(lanes, key=lambda lane: self.works[lane].value)

    def ties(self, lane: int) -> list[int]:
        """Return the other lanes on this side of the median that do not differ significantly from it."""
        work = self.works[lane]
        side = self.above if lane in self.above else self.below
        tied_lanes = []
        for other in side:
            gap = abs(work.value - self.works[other].value)
            difference = Estimate(gap, math.hypot(work.stderr, self.works[other].stderr))
            if other != lane and not self._is_positive(difference):
                tied_lanes.append(other)
        return tied_lanes

    @cached_property
    def _excesses(self) -> dict[int, Estimate]:
        """Each lane's work minus the median of the others."""
        values = np.array([work.value for work in self.works.values()])
        variances = np.array([work.stderr for work in self.works.values()]) ** 2
        excesses = {}
        for index, lane in enumerate(self.works):
            other_values = np.delete(values, index)
            median_error = _MEDIAN_ERROR * math.sqrt(np.delete(variances, index).mean() / len(other_values))
            stderr = math.hypot(math.sqrt(variances[index]), median_error)
            excesses[lane] = Estimate(float(values[index] - np.median(other_values)), stderr)
        return excesses

    def _is_positive(self, difference: Estimate) -> bool:
        # A jackknife error has one degree of freedom less than it has groups.
        degrees_of_freedom = max(min(self.fewest_shots, GROUPS_OF_A_LANE) - 1, 1)
        critical_t = stdtrit(degrees_of_freedom, 1 - LEVEL / (2 * len(self.works)))
        return bool(difference.value > critical_t * difference.stderr + _ROUND_OFF)


@dataclass(frozen=True)
class LaneComparison:
    """What the table of lanes and the map of the chip both show."""

    #: As `lane_works` gives them.
    works: dict[str, dict[int, Estimate]]
    #: The kind of work by which the lanes are compared.
    kind: str
    #: The comparison of that work.
    ranking: LaneRanking

    @classmethod
    def of(cls, subject: Subject) -> LaneComparison:
        """Return the comparison of a run that has several lanes."""
        works = lane_works(subject)
        kind = next(iter(works))
        cycles_by_lane = (
            tally_of(subject.statistics).lane_contexts.values.reshape(len(works[kind]), -1).sum(axis=1)
        )
        fewest_shots = int(cycles_by_lane.min()) // subject.cycles
        return cls(works, kind, LaneRanking(works[kind], fewest_shots))
