"""The detailed and the integral fluctuation relation, tested on the first cycles of each shot.

With the affinity A, the work n_t and the state s_t after t cycles, the ideal engine obeys

    detailed:  ln[P(j + d, −) / P(j − d, −)] = A·d
    integral:  ⟨e^(−A·n_t)·h(s_t)⟩ = 1

`qe.theory` gives the centre j and the weight h. Both relations weigh a loss against a gain, and losses become
exponentially rare with time. Which cycles can still be used is decided from the theory and the number of
shots, before the records are looked at.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from qengine import defaults, theory
from qengine.analysis.estimate import Estimate
from qengine.analysis.reference import Reference, Theory, name_of
from qengine.analysis.statistics.counting import count
from qengine.analysis.statistics.design_effect import design_effect
from qengine.analysis.statistics.joint import count_joint
from qengine.analysis.statistics.tally import Tally
from qengine.analysis.verdict.significance import LEVEL
from qengine.analysis.verdict.wording import p_text
from qengine.display import Answer, Block, Result, Table, attributes, figure, plural
from qengine.engines.base import step_table
from qengine.errors import NotApplicableError
from qengine.model.instrument import Array
from qengine.model.prediction import Prediction, joint_of
from qengine.model.walk import Walk
from qengine.records.records import Records, batches_of, check_records
from qengine.records.selection import lanes_in
from qengine.theory.claim import as_claimed
from qengine.theory.fluctuations import mirror

#: Only so many cycles of each shot are read.
MAX_CYCLES = 32
#: Only so many shots are read.
MAX_SHOTS = 10**6

# A mean has no reliable error bar if its skewness is larger than this,
_MAX_SKEWNESS = 0.2
# or if a single shot makes up more than this share of it.
_MAX_SHARE_OF_A_SHOT = 0.1
# The shots on the side of the losses that the detailed relation needs, in all and for one point of a plot.
_FEWEST_LOSSES = 25
_FEWEST_IN_A_POINT = 10
_MINUS = 1
_NEWTON_STEPS = 50


def fluctuations(records: Records) -> "Fluctuations":
    """Test the ideal engine's two fluctuation relations on the work that the records show.

    Args:
        records: The records of a run. The first 32 cycles of their first million shots are read.

    Returns:
        The estimates of both relations, and their joint p-value.

    Raises:
        NotApplicableError: If the engine never loses work or has no closed theory, and so has no relations.

    >>> import numpy as np
    >>> import qengine as qe
    >>> records = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), shots=10_000, seed=1, backend="fast")
    >>> result = qe.fluctuations(records)
    >>> result.consistent, bool(np.isnan(result.integral.value[-1]))  # by cycle 32, losses are too rare
    (True, True)
    """
    return Fluctuations(check_records(records))


class Relations(NamedTuple):
    """What the two tests would find with infinitely many shots of some process."""

    #: The slope of the detailed relation, per quantum.
    affinity: float
    #: Its left side at each distance.
    log_ratio: Array
    #: The left side of the integral relation after each cycle.
    integral: Array


class _MirroredShots(NamedTuple):
    """The shots, or probabilities, in the state "−" at each distance d from the centre j."""

    #: The distances d = 1, 2, ….
    distances: np.ndarray
    #: At the work j + d, of shape (..., distances).
    gains: Array
    #: At the work j − d, of the same shape.
    losses: Array

    def score(self, slope: float) -> float:
        """Return the derivative of the log-likelihood with respect to the slope A of the detailed relation.

        Given the total at a distance, the gains are binomial with the odds e^(A·d). So

            score = Σ_d d·(gains − losses − (gains + losses)·tanh(A·d/2)) / 2
        """
        expected_excess = (self.gains + self.losses) * np.tanh(slope * self.distances / 2)
        return float(self.distances @ (self.gains - self.losses - expected_excess) / 2)

    def information(self, slope: float) -> Array:
        """Return the Fisher information on the slope, Σ_d (gains + losses)·d²·(1 − tanh²(A·d/2)) / 4."""
        per_shot = self.distances**2 * (1 - np.tanh(slope * self.distances / 2) ** 2) / 4
        return (self.gains + self.losses) @ per_shot

    def fitted_slope(self) -> Estimate:
        """Return the maximum-likelihood slope, with the error 1/√information of independent shots."""
        if not (self.gains.any() and self.losses.any()):
            return Estimate(math.nan, math.nan)
        slope = 0.0
        for _ in range(_NEWTON_STEPS):  # from 0, Newton's method never overshoots here
            information = float(self.information(slope))
            change = self.score(slope) / information
            slope += change
            if abs(change) < 1e-12:
                break
        return Estimate(slope, information**-0.5)


class Fluctuations(Result):
    """What `qe.fluctuations` returns. An estimate that would rest on a few rare shots is NaN.

    The relations are those of the ideal engine, so noise breaks them, and their test is no part of the
    verdict. `affinity` is NaN if fewer than 25 shots are expected on the side of the losses. The integral
    relation is dominated by the few shots that lose, and a sample without them gives a wrong mean with a
    small error. So it has no estimate once the skewness of its mean passes 0.2, or one shot makes up a tenth
    of it.
    """

    def __init__(self, records: Records) -> None:
        #: The engine that made the records.
        self.engine = records.engine
        #: Where the shots came from.
        self.origin = records.origin
        #: The number of cycles that were read.
        self.cycles = min(records.cycles, MAX_CYCLES)
        claimed = as_claimed(self.engine)
        work = np.arange(-self.cycles, self.cycles + 1)
        # e^(−A·n)·h(s), by (state, n + cycles).
        self._weights = np.array([theory.integral_weight(claimed, work, state) for state in "+-"])
        # The observed shots and the ideal probabilities, by (t, state, n + cycles).
        self._counts = _count_first_shots(records, self.cycles)
        ideal_walk = Walk.of(Theory(self.engine, self.cycles).process, step_table(self.engine))
        self._ideal = ideal_walk.joint(self.cycles)
        self._affinity = theory.affinity(claimed)
        self._error_factor = _error_factor(records, self.cycles)
        #: The number of shots that were read.
        self.shots = int(self._counts[0].sum())
        #: The distances n − j of the gains that `log_ratio` pairs with the losses 2j − n.
        self.distances = np.arange(1, self.cycles)

        ideal = self._mirrored(self._ideal)
        expected_losses = self.shots * np.minimum(ideal.gains, ideal.losses).sum(axis=-1)
        is_usable = expected_losses >= _FEWEST_LOSSES
        information = ideal.information(self._affinity) * is_usable
        #: The cycle in which the detailed relation is most informative, or None if losses are too rare in
        #: all.
        self.cycle = int(information.argmax()) if is_usable.any() else None

    @cached_property
    def affinity(self) -> Estimate:
        """The slope of the detailed relation by maximum likelihood. Ideally it is `qe.theory.affinity`."""
        if self.cycle is None:
            return Estimate(math.nan, math.nan)
        slope = self._mirrored(self._counts[self.cycle]).fitted_slope()
        return Estimate(slope.value, self._error_factor * slope.stderr)

    @cached_property
    def log_ratio(self) -> Estimate:
        """ln[P(n, −)/P(2j − n, −)] in that cycle, for each of `distances`.

        Its squared error is 1/gains + 1/losses. It is NaN where either side has fewer than 10 shots.
        """
        observed = self._mirrored(self._counts[self.cycle or 0])
        has_enough = np.minimum(observed.gains, observed.losses) >= _FEWEST_IN_A_POINT
        gains = np.where(has_enough, observed.gains, np.nan)
        losses = np.where(has_enough, observed.losses, np.nan)
        return Estimate(np.log(gains / losses), self._error_factor * np.sqrt(1 / gains + 1 / losses))

    @cached_property
    @np.errstate(all="ignore")
    def integral(self) -> Estimate:
        """⟨e^(−A·n_t)·h(s_t)⟩ for t = 0, 1, …, which for the ideal engine is 1.

        A sample that happens to lack the rare shots understates its own error. So the error is never
        below the one that the ideal engine's exact distribution gives.
        """
        shares = self._counts / self.shots
        mean = _mean(shares, self._weights)
        deviation = self._weights - 1
        ideal_variance = _mean(self._ideal, deviation**2)
        observed_variance = _mean(shares, deviation**2) - (mean - 1) ** 2
        stderr = self._error_factor * np.sqrt(np.maximum(ideal_variance, observed_variance) / self.shots)

        # The skewness of a mean of N shots is μ_3 / (σ³·√N). A comparison with NaN counts as unreliable.
        ideal_third_moment = _mean(self._ideal, deviation**3)
        largest_third_moment = _MAX_SKEWNESS * math.sqrt(self.shots) * ideal_variance**1.5 + 1e-30
        is_symmetric = np.abs(ideal_third_moment) <= largest_third_moment
        largest_weight = np.where(self._counts > 0, self._weights, 0).max(axis=(1, 2))
        is_spread_over_shots = largest_weight <= _MAX_SHARE_OF_A_SHOT * mean * self.shots
        is_reliable = np.logical_and.accumulate(is_symmetric & is_spread_over_shots)
        return Estimate(np.where(is_reliable, mean, np.nan), np.where(is_reliable, stderr, np.nan))

    @property
    def last_sound_cycle(self) -> int:
        """The last t at which `integral` has a value, or 0."""
        return int(np.isfinite(self.integral.value[1:]).sum())

    @cached_property
    def p_value(self) -> float:
        """The p-value of both relations together, or NaN if there are too few shots for either.

        The detailed relation gets the score test of the ideal slope, and the integral relation a normal test
        in `last_sound_cycle`. Bonferroni's correction combines the two.
        """
        sigmas = []
        if self.cycle is not None:
            observed = self._mirrored(self._counts[self.cycle])
            information = observed.information(self._affinity)
            if information:
                sigmas.append(observed.score(self._affinity) / (self._error_factor * math.sqrt(information)))
        if self.last_sound_cycle and self._affinity:
            last = self.integral[self.last_sound_cycle]
            sigmas.append((last.value - 1) / max(last.stderr, 1e-12))
        if not sigmas:
            return math.nan
        largest = max(abs(sigma) for sigma in sigmas)
        return min(len(sigmas) * math.erfc(largest / math.sqrt(2)), 1.0)

    @property
    def consistent(self) -> bool | None:
        """Whether the p-value is at least 0.01, or None if nothing could be tested."""
        return None if math.isnan(self.p_value) else self.p_value >= LEVEL

    @property
    def summary(self) -> str:
        """The result in words."""
        if self.consistent is None:
            return f"Losses are too rare in {self.shots:,} shots to test the fluctuation relations."
        follow = "follow" if self.consistent else "do not follow"
        sentences = [
            f"The records {follow} the ideal engine's fluctuation relations ({p_text(self.p_value)})."
        ]
        if self.cycle is None:
            sentences.append("Losses are too rare for the detailed relation.")
        if not self._affinity:
            sentences.append("With no drift, the integral relation holds for any records, and tests nothing.")
        elif self.last_sound_cycle < self.cycles:
            sentences.append(
                f"From cycle {self.last_sound_cycle + 1} on, rare shots carry the integral relation, so it "
                "has no estimate."
            )
        if self.shots == MAX_SHOTS:
            sentences.append(f"The first {MAX_SHOTS:,} shots were read.")
        return " ".join(sentences)

    def _describe(self, references: Sequence[Reference] = ()) -> Iterator[Block]:
        """Yield the summary and a table, with a column for each of `references` or for the ideal engine."""
        references = references or [Theory(self.engine, self.cycles)]
        predictions = [expected_of(self, reference) for reference in references]
        last = self.last_sound_cycle
        rows = []
        if self.cycle is not None:
            label = f"detailed: affinity, from cycle {self.cycle} (per quantum)"
            predicted = [figure(round(prediction.affinity, 10), 5) for prediction in predictions]
            rows.append([label, str(self.affinity), *predicted])
        if last:
            label = f"integral: mean weight after {plural(last, 'cycle')}"
            predicted = [figure(prediction.integral[last], 5) for prediction in predictions]
            rows.append([label, str(self.integral[last]), *predicted])
        source = "simulated" if self.origin.simulated else "observed"
        numbers = {
            "detailed": {"cycle": self.cycle, **self.affinity.to_dict(), "predicted": self._affinity},
            "integral": {"last_sound_cycle": last, **self.integral.to_dict()},
        }
        yield Answer(self.summary, data=attributes(self, "shots consistent p_value summary"))
        yield Table(rows, ["fluctuation relation", source, *map(name_of, references)], data=numbers)

    def __repr__(self) -> str:
        return f"<Fluctuations: {self.summary}>"

    def _mirrored(self, joint: Array) -> _MirroredShots:
        """Return the entries of an array (..., state, n + cycles) that the detailed relation compares."""
        centre = self.cycles + mirror(self.engine)
        gains = joint[..., _MINUS, centre + self.distances]
        losses = joint[..., _MINUS, centre - self.distances]
        return _MirroredShots(self.distances, gains, losses)


@np.errstate(all="ignore")
def expected_of(observed: Fluctuations, reference: Reference) -> Relations:
    """Return what the estimates of `observed` would be with infinitely many shots of the reference."""
    joint = joint_of(reference, observed.cycles) if isinstance(reference, Prediction) else observed._ideal
    mirrored = observed._mirrored(joint[observed.cycle or 0])
    log_ratio = np.log(mirrored.gains / mirrored.losses)
    return Relations(mirrored.fitted_slope().value, log_ratio, _mean(joint, observed._weights))


def tested(records: Records | None) -> tuple[Fluctuations | None, str]:
    """Return the test of these records and "", or None and a sentence on why they cannot be tested."""
    if records is None:
        return None, "The fluctuation relations need the records, and this run kept only their statistics."
    if not records.engine.run_and_tumble:
        reason = "The fluctuation relations belong to the paper's chain, which this engine does not claim."
        return None, reason
    try:
        return fluctuations(records), ""
    except NotApplicableError as error:
        return None, f"There is no relation to test: {error}."


def _error_factor(records: Records, cycles: int) -> float:
    """Return the square root of the design effect of the first cycles, by which all errors are multiplied."""
    if len(lanes_in(batches_of(records))) < 2:
        return 1.0
    steps = step_table(records.engine)
    batches = batches_of(records[:MAX_SHOTS, :cycles])
    tallies = (count(batch, cycles, steps, defaults.THRESHOLD, pairs=False) for batch in batches)
    return math.sqrt(design_effect(reduce(Tally.__add__, tallies), records.engine))


def _count_first_shots(records: Records, cycles: int) -> Array:
    """Return the first `MAX_SHOTS` shots, counted by (t, state, n + cycles)."""
    steps = step_table(records.engine)
    counts = np.zeros((cycles + 1, 2, 2 * cycles + 1))
    shots_left = MAX_SHOTS
    for batch in batches_of(records):
        packed = batch.read()[:shots_left]
        counts += count_joint(packed, cycles, steps)
        shots_left -= len(packed)
        if not shots_left:
            break
    return counts


def _mean(joint: Array, values: Array) -> Array:
    """Return Σ P·value for each t. A value that overflows does not count where its probability is 0."""
    return np.where(joint > 0, joint * values, 0.0).sum(axis=(1, 2))
