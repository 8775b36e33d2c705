"""The check of leakage, from long runs of one outcome.

A qubit that has leaked mostly reads 1 and ignores gates, so one outcome repeats until it returns. A wrong
angle or a broken feedback also lengthens the runs of that outcome, but long and short ones alike. So leakage
shows as far more long runs than either the prediction or the observed short runs lead to.

A twirled run records a leaked qubit as "+" and "−" in turn, so its long runs are counted in the raw bits. Its
short runs are known only for both bits together, as outcomes that alternate, which makes the check cautious.
"""

from typing import NamedTuple

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.analysis.statistics.rates import CURRENT, OLDER, PREVIOUS
from qengine.analysis.statistics.tally import STREAKS
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.findings import Evidence, Finding, Quantity
from qengine.model.instrument import START, Array

# Without leakage, the probability that a long run ends is at least this fraction of that of a short run.
# Readout errors keep the fraction below 1.
_ENDING_RATIO = 0.85
# Long runs are very sensitive to small errors of a model, so this multiple of the prediction still passes.
_PREDICTION_MARGIN = 1.5
# The estimate of the share of leaked cycles is enlarged by this factor, and then by so many σ.
_SHARE_MARGIN = 1.5
_SHARE_SIGMAS = 3
_LARGEST_LEAKED_SHARE = 0.9


class _Leak(NamedTuple):
    """What the records of a leaked qubit look like."""

    #: The outcome, 0 for "+" or 1 for "−", that a reading of 1 stands for in the first cycle.
    outcome: int
    #: Whether that outcome and the other one then take turns.
    twirled: bool

    @classmethod
    def of(cls, statistics: Statistics) -> "_Leak":
        return cls(1 ^ statistics.engine.lucky_bit, statistics.engine.twirled)

    def allows(self, record: np.ndarray) -> rates.Mask:
        """Return whether a leaked qubit can give a record."""
        return (record != START) & ((record & 1 == self.outcome) | self.twirled)

    def continues(self, earlier: np.ndarray, later: np.ndarray) -> rates.Mask:
        """Return whether a leaked qubit can give two records in a row."""
        return self.allows(earlier) & self.allows(later) & ((earlier ^ later) & 1 == self.twirled)

    @property
    def three_in_a_row(self) -> rates.Mask:
        """The contexts that a leaked qubit can give."""
        return self.continues(OLDER, PREVIOUS) & self.continues(PREVIOUS, CURRENT)


class _ShortRuns(NamedTuple):
    #: The number of runs that reach a length of two cycles.
    reaching_two: float
    #: The probability that a run continues after its first cycle.
    continues_after_one: float
    #: The probability that it continues after a later cycle.
    continues_later: float


def check_leakage(case: Case) -> Finding:
    """Return the one-sided Poisson test of the number of runs of at least 12, 16, 24, 32 and 48 cycles.

        p_k = P(X ≥ observed_k),   X ~ Poisson(Σ_lanes max(1.5·predicted_k, extrapolated_k))

    `extrapolated` is the most that a lane's own short runs lead to. Šidák's rule combines the five lengths.
    It assumes that long runs are rare and independent, apart from the crosstalk between lanes.
    """
    leak = _Leak.of(case.statistics)
    cycles = case.tally.cycles
    predicted = np.zeros(len(STREAKS))
    allowed = np.zeros(len(STREAKS))
    shots = 0.0
    for lane in case.by_lane.values():
        contexts = lane.groups.sum(axis=0)
        lane_shots = contexts[START, START].sum()
        lane_predicted = lane_shots * lane.expected.average(
            lambda law: law.streaks(leak.outcome, leak.twirled)
        )
        predicted += lane_predicted
        allowed += np.maximum(_PREDICTION_MARGIN * lane_predicted, _extrapolated(contexts, leak, cycles))
        shots += lane_shots
    observed = case.tally.streaks.values[:, leak.outcome].sum(axis=0)
    p_values = significance.poisson_tails(observed, allowed, case.crosstalk)
    worst = int(p_values.argmin())
    outcome_name = "minus" if leak.outcome else "plus"
    repeated = "raw readings of 1" if leak.twirled else f"{outcome_name} outcomes"

    def message() -> str:
        return (
            f"Runs of {STREAKS[worst]} or more {repeated} occur {observed[worst]:,} times, "
            f"where {predicted[worst]:,.1f} are predicted, and shorter runs do not explain them. That "
            "suggests leakage: a qubit that has left its two levels mostly reads 1 and ignores the feedback. "
            "A fit can test whether leakage is the cause."
        )

    def evidence() -> Evidence:
        errors = np.sqrt(np.maximum(observed, predicted) * case.statistics.design_effect)
        rows = []
        for index, length in enumerate(STREAKS):
            if length <= cycles:
                per_thousand = Estimate(float(observed[index]), float(errors[index])) * (1000 / shots)
                rows.append(Quantity(f"{length} or more", per_thousand, 1000 * predicted[index] / shots))
        return Evidence(f"runs of {'the raw bit 1' if leak.twirled else outcome_name} in 1,000 shots", rows)

    return Finding(significance.combine(p_values.tolist()), message, evidence)


def long_runs(statistics: Statistics) -> float:
    """Return the p-value of the long runs against the short ones alone, which needs no prediction.

    The p-value of `check_leakage` is never lower.
    """
    tally = tally_of(statistics)
    leak = _Leak.of(statistics)
    allowed = np.zeros(len(STREAKS))
    for groups in tally.lane_contexts.values:
        allowed += _extrapolated(groups.sum(axis=0), leak, tally.cycles)
    observed = tally.streaks.values[:, leak.outcome].sum(axis=0)
    return significance.combine(significance.poisson_tails(observed, allowed).tolist())


def contexts_with_leakage(case: Case) -> Array:
    """Return the expected counts of contexts in one shot, with a generous share of leaked cycles.

        counts = (1 − f)·predicted + f·(counts of a qubit that always gives the leaked outcome)

    The share f is 1.5 times the excess of `_leaked_share` over its prediction, plus three standard errors.

    Returns:
        The counts, of shape (5, 5, 4).
    """
    leak = _Leak.of(case.statistics)
    expected = case.expected
    repeats = leak.three_in_a_row
    excess = _leaked_share(case.contexts, leak) - _leaked_share(expected.contexts, leak)
    statistical_margin = _SHARE_SIGMAS * np.sqrt(rates.total(case.contexts, repeats)) / case.contexts.sum()
    share = min(_SHARE_MARGIN * max(excess, 0.0) + statistical_margin, _LARGEST_LEAKED_SHARE)

    # The ancilla goes on working while the other qubit is leaked.
    p_lazy = float(rates.mean(case.contexts, rates.IS_LAZY))
    flag_probabilities = [np.where(record & 2, p_lazy, 1 - p_lazy) for record in (OLDER, PREVIOUS, CURRENT)]
    lazy_flags = np.prod(flag_probabilities, axis=0)
    leaked = repeats * lazy_flags / (2 if leak.twirled else 1)  # Outcomes alternate in two ways.
    return (1 - share) * expected.contexts + share * expected.cycles * leaked


def _leaked_share(contexts: Array, leak: _Leak) -> float:
    """Return the share of all cycles that is explained by runs continuing more readily once they are long."""
    runs = _short_runs(contexts, leak)
    repeating = float(rates.mean(contexts, leak.three_in_a_row))
    increase = runs.continues_later - runs.continues_after_one
    return repeating * increase / max(runs.continues_later * (1 - runs.continues_after_one), 1e-9)


def _extrapolated(contexts: Array, leak: _Leak, cycles: int) -> Array:
    """Return the most runs of at least each length k in `STREAKS` that the short runs lead to.

    N_k = N_2 · (cycles + 1 − k)/(cycles − 1) · (1 − 0.85·P(a run ends))^(k − 2)
    """
    lengths = np.array(STREAKS)
    runs = _short_runs(contexts, leak)
    early_enough = np.maximum(cycles + 1 - lengths, 0) / max(cycles - 1, 1)
    continues = 1 - _ENDING_RATIO * (1 - runs.continues_later)
    return np.asarray(runs.reaching_two * early_enough * continues ** (lengths - 2))


def _short_runs(contexts: Array, leak: _Leak) -> _ShortRuns:
    older = leak.continues(OLDER, PREVIOUS)
    previous = leak.allows(PREVIOUS)
    current = leak.continues(PREVIOUS, CURRENT)
    after_one = contexts[previous & ~older].sum()
    after_more = contexts[previous & older].sum()
    continued_after_one = contexts[previous & current & ~older].sum()
    continued_later = contexts[previous & current & older].sum()
    return _ShortRuns(
        reaching_two=float(continued_after_one),
        continues_after_one=float(continued_after_one / (after_one or 1)),
        continues_later=float(continued_later / (after_more or 1)),
    )
