"""What every check starts from: the counts, and what was expected of them."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.shares import RATES
from qengine.model.instrument import Array
from qengine.model.mixture import Place

# About the tail probability at which one test of a check fails.
_TAIL = 2e-4


class Case:
    def __init__(self, found: Statistics, expected: Expectation) -> None:
        self.found, self.tally, self.expected = found, tally_of(found), expected
        self.contexts: Array = self.tally.contexts.sum(axis=0).astype(float)

    @cached_property
    def groups(self) -> Array:
        """The contexts of each group of shots. Where all cycles are independent, one group holds them all."""
        if self.expected.bunches or self.tally.lane_count > 1:
            return self.tally.contexts[self.tally.group_shots > 0].astype(float)
        return self.contexts[None]

    @cached_property
    def crosstalk(self) -> float:
        """Counts are divided by this: the design effect, and more where few executions have measured it."""
        if self.tally.lane_count < 2 or len(self.groups) < 2:
            return 1.0
        doubt = (stdtrit(len(self.groups) - 1, _TAIL) / ndtri(_TAIL)) ** 2
        return min(float(self.found.design_effect * doubt), self.tally.lane_count)

    @cached_property
    def factors(self) -> dict[str, float]:
        """The overdispersion of each of `RATES`."""
        alone = self.contexts[None]
        return {
            name: max(
                rate.dispersion(self.groups, self.expected),
                self.crosstalk * rate.dispersion(alone, self.expected),
            )
            for name, rate in RATES.items()
        }

    @cached_property
    def by_lane(self) -> dict[int, tuple[Array, Expectation]]:
        """The contexts of each lane's groups of shots, and what is expected of them."""
        places: dict[int, dict[Place, int]] = {}
        for place, shots in self.tally.shots_by_place.items():
            places.setdefault(place[1], {})[place] = shots
        counted = self.tally.lane_contexts
        return {
            lane: (groups[np.any(groups, axis=(1, 2, 3))].astype(float), self.expected.of(places[lane]))
            for lane, groups in zip(counted.keys[:, 0].tolist(), counted.values, strict=True)
        }
