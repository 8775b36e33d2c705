"""The counts that one shot is expected to give, on average over the lanes and jobs of the records.

A *context* is the record of a cycle together with the records of the two cycles before it. Counts of contexts
have the axes (older, previous, current) and the shape (5, 5, 4). The fifth value, `START`, stands for
the time before the first cycle.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from qengine.analysis.reference import Reference, Theory
from qengine.analysis.statistics.streaks import expected_streaks
from qengine.analysis.verdict.dispersion import covariance_of_contexts
from qengine.model.instrument import Array, Instrument
from qengine.model.prediction import models_of

#: The numbers of a job and of a lane.
JobAndLane = tuple[int, int]


class Law:
    """The probability distribution of a shot's records on one lane, with one calibration."""

    def __init__(self, process: Instrument, cycles: int) -> None:
        #: The process that emits the records.
        self.process = process
        #: The length of a shot.
        self.cycles = cycles
        #: The expected counts of contexts in one shot, of shape (5, 5, 4).
        self.contexts: Array = process.contexts(cycles).sum(axis=0)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of a shot's flattened counts of contexts, of shape (100, 100)."""
        return covariance_of_contexts(self.process, self.cycles)

    def streaks(self, outcome: int, twirled: bool) -> Array:
        """Return the expected number of long runs of one outcome in a shot. See `expected_streaks`."""
        return expected_streaks(self.process, self.cycles, outcome, twirled)


class Expectation:
    """The expected counts of one shot that is drawn at random from all lanes and jobs.

    Args:
        reference: The ideal theory, or the prediction for a device.
        laws: The laws to average over, each with its share of the shots. By default, those of the reference.
    """

    def __init__(self, reference: Reference, laws: Mapping[Law, float] | None = None) -> None:
        #: The theory or prediction that the counts come from.
        self.reference = reference
        #: The length of a shot.
        self.cycles = reference.cycles
        self._law_of_lane: dict[JobAndLane, Law] = {}
        if not laws:
            laws, self._law_of_lane = _laws_of(reference)
        self._shares = laws
        #: Whether jumps and lazy cycles may be correlated in time. In the ideal theory they are independent.
        self.bunches = not isinstance(reference, Theory)
        #: The expected counts of contexts in one shot, of shape (5, 5, 4).
        self.contexts = self.average(lambda law: law.contexts)
        self._first_passages: dict[int, Array] = {}

    def first_passage(self, threshold: int) -> Array:
        """Return the probability that the work first reaches `threshold` in each of 0, …, `cycles` cycles."""
        if threshold not in self._first_passages:
            self._first_passages[threshold] = self.reference.first_passage(threshold)
        return self._first_passages[threshold]

    @cached_property
    def covariance(self) -> Array | None:
        """The covariance of a shot's counts of contexts, of shape (100, 100). None for independent cycles.

        Each lane has a fixed share of the shots, so the differences between lanes add no variance.
        """
        if not self.bunches:
            return None
        return self.average(lambda law: law.covariance)

    @cached_property
    def by_cycle(self) -> Array:
        """The probability of each context in each cycle, of shape (cycles, 5, 5, 4)."""
        return self.average(lambda law: law.process.contexts(self.cycles))

    def of(self, shots: Mapping[JobAndLane, int]) -> Expectation:
        """Return the expectation for a part of the run.

        Args:
            shots: The number of shots of that part in each (job, lane). If the reference does not know one
                of them, the mean over the whole run is returned.
        """
        if len(self._shares) == 1 or not shots.keys() <= self._law_of_lane.keys():
            return self
        total = sum(shots.values())
        shares: dict[Law, float] = {}
        for job_and_lane, count in shots.items():
            law = self._law_of_lane[job_and_lane]
            shares[law] = shares.get(law, 0.0) + count / total
        return Expectation(self.reference, shares)

    def average(self, figure: Callable[[Law], Array]) -> Array:
        """Return the mean of `figure(law)` over the laws, weighted by their shares of the shots."""
        total = np.zeros(())
        for law, share in self._shares.items():
            total = total + share * figure(law)
        return total


def _laws_of(reference: Reference) -> tuple[Mapping[Law, float], dict[JobAndLane, Law]]:
    """Return each law with its share of the shots, and the law of each (job, lane) that is known."""
    if isinstance(reference, Theory):
        return {Law(reference.process, reference.cycles): 1.0}, {}
    models, model_of_lane = models_of(reference)
    law_of_model = {model: Law(model.instrument, reference.cycles) for _, model in models}
    shares = {law_of_model[model]: share for share, model in models}
    law_of_lane = {job_and_lane: law_of_model[model] for job_and_lane, model in model_of_lane.items()}
    return shares, law_of_lane
