"""The counts that one shot should give, on average over the lanes and jobs of the records."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from qengine.analysis.reference import Reference, Theory, process_of
from qengine.analysis.statistics.tally import STREAKS
from qengine.analysis.verdict.dispersion import covariance_of_contexts
from qengine.engines.symbols import SYMBOLS
from qengine.model.instrument import Array
from qengine.model.mixture import Mixture, Place


class Law:
    """Of a shot on one lane with one calibration."""

    def __init__(self, reference: Reference) -> None:
        self.reference, self.process, self.cycles = reference, process_of(reference), reference.cycles
        self.contexts: Array = self.process.contexts(self.cycles).sum(axis=0)

    @cached_property
    def covariance(self) -> Array:
        return covariance_of_contexts(self.process, self.cycles)

    def streaks(self, outcome: int) -> Array:
        """The runs of an outcome that last at least as long as each of `STREAKS`."""
        process = self.process
        same, other = (process.maps[bit:SYMBOLS:2].sum(axis=0) for bit in (outcome, 1 - outcome))
        begun = np.cumsum(np.vstack([process.start, process.states(self.cycles - 1) @ other]), axis=0)
        lasting = [
            begun[self.cycles - k] @ np.linalg.matrix_power(same, k) @ process.trace
            if k <= self.cycles
            else 0.0
            for k in STREAKS
        ]
        return np.maximum(lasting, 0.0)


class Expectation:
    def __init__(self, reference: Reference, laws: Mapping[Law, float] | None = None) -> None:
        """`laws` have their shares of the shots. By default they are all those of the reference."""
        self.reference, self.cycles = reference, reference.cycles
        parts = reference.parts if isinstance(reference, Mixture) else [(1.0, reference)]
        self._laws = laws or {Law(part): share for share, part in parts}
        #: In the theory, jumps and laziness are independent from cycle to cycle. Under noise they bunch.
        self.bunches = not isinstance(reference, Theory)
        self.contexts = self.average(lambda law: law.contexts)
        self._passages: dict[int, Array] = {}

    def first_passage(self, threshold: int) -> Array:
        if threshold not in self._passages:
            self._passages[threshold] = self.reference.first_passage(threshold)
        return self._passages[threshold]

    @cached_property
    def covariance(self) -> Array | None:
        """Of `contexts`, if they bunch. Each lane has its fixed share, so their differences add nothing."""
        return self.average(lambda law: law.covariance) if self.bunches else None

    @cached_property
    def by_cycle(self) -> Array:
        """[cycle, older, previous, current]."""
        return self.average(lambda law: law.process.contexts(self.cycles))

    def of(self, shots: Mapping[Place, int]) -> Expectation:
        """For so many shots in some of the places. Of a place that it does not know, it expects the mean."""
        known = self.reference.predictions if isinstance(self.reference, Mixture) else {}
        if not shots.keys() <= known.keys():
            return self
        laws: dict[Law, float] = {}
        for place, count in shots.items():
            law = self._law_of[known[place]]
            laws[law] = laws.get(law, 0.0) + count / sum(shots.values())
        return Expectation(self.reference, laws)

    def average(self, figure: Callable[[Law], Array]) -> Array:
        total = np.zeros(())
        for law, share in self._laws.items():
            total = total + share * figure(law)
        return total

    @cached_property
    def _law_of(self) -> dict[Reference, Law]:
        return {law.reference: law for law in self._laws}
