"""The exact likelihood of a run and its control, with its gradient and the Fisher information.

    ℓ(x) = Σ over the shots of ln (v_start(x) · M_s1(x) ··· M_sn(x))[0]

Here x is a point of the model, and s_1, ..., s_n are the symbols of a shot. It assumes that the shots are
independent, and that the run and its control differ only in p_jump, which is 0 in the control.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qengine.analysis.fit.distinct import LuckyCycles
from qengine.analysis.fit.likelihood.encoding import EncodedShots
from qengine.analysis.fit.likelihood.gradient import log_likelihood_and_score
from qengine.analysis.fit.likelihood.scores import ScoreSums, score_sums
from qengine.analysis.fit.model.fit_model import FitModel, ValueAndGradient
from qengine.analysis.fit.shots import Shots
from qengine.engines.cycle import LAZY_LUCKY, SYMBOLS
from qengine.kernels import shares
from qengine.model.instrument import Array

# The size of the sample whose information guides the search on a large run, in cycles.
_GUIDING_SAMPLE = 2_000_000
# So many cycles give the information to a few percent, even about a fault of 1 in 10,000.
_PRECISE_SAMPLE = 16_000_000


class Likelihood:
    """The log-likelihood of some shots, as a function of the model's free parameters.

    Args:
        model: The model.
        runs: The shots of the run, and then those of its control if there is one.
    """

    def __init__(self, model: FitModel, runs: Sequence[Shots]) -> None:
        self.model = model
        self.runs = runs
        #: The number of cycles in all the shots together.
        self.cycles = sum(len(shots.rows) * shots.cycles for shots in runs)
        # Shared with the likelihoods that `with_optional` makes, by all that an encoding depends on.
        self._encodings: dict[tuple[int, bool], list[EncodedShots]] = {}

    def with_optional(
        self, names: Iterable[str], upper_bounds: Mapping[str, float] | None = None
    ) -> Likelihood:
        """Return the likelihood of the same shots under `model.with_optional(names, upper_bounds)`."""
        likelihood = Likelihood(self.model.with_optional(names, upper_bounds), self.runs)
        likelihood._encodings = self._encodings
        return likelihood

    @property
    def bytes_per_pass(self) -> int:
        """How many bytes of shots one evaluation reads, which measures its cost."""
        return sum(shots.distinct.rows.size for shots in self.runs)

    @property
    def is_large(self) -> bool:
        """Whether there are so many shots that each pass over them is worth saving."""
        return self.cycles >= 2 * _GUIDING_SAMPLE

    def guiding_information(self, point: Array) -> Array:
        """Return the information for choosing a step. Of a large run, it is that of a sample, scaled up."""
        return self.information_from(self.subsample(_GUIDING_SAMPLE), point)

    def information_from(self, sample: Likelihood, point: Array) -> Array:
        """Return the information of a sample of the shots, scaled up to all of them."""
        return sample.information(point) * (self.cycles / sample.cycles)

    def precise_sample(self) -> Likelihood:
        """Return the likelihood of a sample of all lanes that is large enough for intervals, or this one."""
        stride = self.cycles // _PRECISE_SAMPLE
        if stride <= 1:
            return self
        return Likelihood(self.model, [shots.stratified_sample(stride) for shots in self.runs])

    def subsample(self, cycles: int) -> Likelihood:
        """Return the likelihood of evenly spread shots with about so many cycles. A small one is itself."""
        stride = min(self.cycles // cycles, len(self.runs[0].rows))
        if stride <= 1:
            return self
        return Likelihood(self.model, [shots.every(stride) for shots in self.runs])

    def __call__(self, point: Array) -> ValueAndGradient:
        """Return the log-likelihood, which is −∞ where a record is impossible, and its gradient."""
        total = 0.0
        total_score = np.zeros(len(point))
        for shots, run_model in zip(self.encoded_runs(), self.model.transfer_matrices(point), strict=True):
            if shots.lucky:
                run_model.matrices[:, ::SYMBOLS] += run_model.matrices[:, LAZY_LUCKY::SYMBOLS]
                binomial = self._laziness_of_lucky_cycles(point, shots.lucky)
                total += binomial.value
                total_score += binomial.gradient
            log_likelihood, score = log_likelihood_and_score(shots, run_model)
            total += log_likelihood
            total_score += score
        return ValueAndGradient(total, total_score)

    def information(self, point: Array) -> Array:
        """Return the sum of the outer products of the scores, which estimates the Fisher information.

        It has the shape (parameters, parameters), and costs about five evaluations of the likelihood.
        """
        total = np.zeros((len(point), len(point)))
        for shots, run_model in zip(self.runs, self.model.transfer_matrices(point), strict=True):
            rows, weights, _ = shots.distinct
            sums = score_sums(rows, weights, shots.cycles, run_model, shares(*rows.shape))
            total += sums.information.sum(axis=0)
        return total

    def by_period(self, point: Array) -> ScoreSums:
        """Return the score and the information of each period of the run."""
        periods = 1 + max(shots.periods[-1] for shots in self.runs)
        score = np.zeros((periods, len(point)))
        information = np.zeros((periods, len(point), len(point)))
        for shots, run_model in zip(self.runs, self.model.transfer_matrices(point), strict=True):
            edges = np.searchsorted(shots.periods, np.arange(periods + 1)).tolist()
            groups = [slice(first, end) for first, end in itertools.pairwise(edges)]
            sums = score_sums(shots.rows, np.ones(len(shots.rows)), shots.cycles, run_model, groups)
            score += sums.score
            information += sums.information
        return ScoreSums(score, information)

    def encoded_runs(self) -> list[EncodedShots]:
        """Return the shots of each run as entries of the table of products."""
        family = self.model.family
        key = (family.record_size, family.lucky_cycles_alike)
        if key not in self._encodings:
            self._encodings[key] = [EncodedShots.of(shots, family) for shots in self.runs]
        return self._encodings[key]

    def _laziness_of_lucky_cycles(self, point: Array, lucky: LuckyCycles) -> ValueAndGradient:
        """Return N_attentive·ln(1 − p) + N_lazy·ln p, the term that merging the lucky symbols leaves out."""
        index = self.model.free.index("recorded_lazy")
        p_lazy = point[index]
        value = 0.0
        gradient = np.zeros(len(point))
        for count, probability, slope in ((lucky.attentive, 1 - p_lazy, -1), (lucky.lazy, p_lazy, 1)):
            if count and probability > 0:
                value += count * math.log(probability)
                gradient[index] += slope * count / probability
            elif count:
                value = -math.inf
        return ValueAndGradient(value, gradient)
