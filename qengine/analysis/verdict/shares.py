"""Conditional frequencies of jumps and of lazy cycles, such as the jump rate after a corrected minus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qengine.analysis.statistics.rates import IS_LAZY, JUMPS, PREVIOUS, Counts, Mask
from qengine.analysis.uncertainty import Estimate, jackknife
from qengine.analysis.verdict.dispersion import share_dispersion
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.findings import Quantity
from qengine.engines.cycle import CORRECTED, UNCORRECTED
from qengine.model.instrument import START, Array

#: The record of a cycle with the outcome "+" that was attentive.
ATTENTIVE_PLUS = 0
#: The record of a cycle with the outcome "+" that was lazy.
LAZY_PLUS = 2


@dataclass(frozen=True, eq=False)
class Share:
    """The frequency of an event among some of the cycles, N(event and among) / N(among)."""

    #: The contexts in which the event happens, of shape (5, 5, 4).
    event: Mask
    #: The contexts that are counted, of shape (5, 5, 4).
    among: Mask
    #: Which cycles these are, such as "after a plus". Empty for all cycles.
    when: str = ""

    @property
    def name(self) -> str:
        """The name of the frequency, without its condition."""
        return "jump rate" if self.event is JUMPS else "laziness"

    @property
    def full_name(self) -> str:
        """The name with its condition, such as "jump rate after a plus"."""
        return f"{self.name} {self.when}".strip()

    @cached_property
    def cells(self) -> Array:
        """The flattened masks of the counted cycles with the event and without it, of shape (2, 100)."""
        return np.array([self.among & self.event, self.among & ~self.event], float).reshape(2, -1)

    def counts(self, contexts: Counts) -> Array:
        """Return the cycles with the event and without it, of shape (..., 2), from counts (..., 5, 5, 4)."""
        return contexts.reshape(*contexts.shape[:-3], -1) @ self.cells.T

    @np.errstate(all="ignore")
    def of(self, contexts: Counts) -> Array:
        """Return the frequency in counts of shape (..., 5, 5, 4). It is NaN if no cycle is counted."""
        counts = self.counts(contexts)
        return counts[..., 0] / counts.sum(axis=-1)

    def dispersion(self, groups: Counts, expected: Expectation) -> float:
        """Return the variance of this frequency over the binomial one, and at least 1.

        Args:
            groups: The counts of contexts in each group of shots, of shape (groups, 5, 5, 4).
            expected: The model of those shots.
        """
        event = self.cells[0]
        among = self.cells.sum(axis=0)
        return share_dispersion(groups.astype(float), expected.contexts, expected.covariance, event, among)

    def quantity(self, groups: Counts, expected: Expectation) -> Quantity:
        """Return the observed frequency, with its jackknife error, beside the predicted one.

        Args:
            groups: The counts of contexts in each group of shots, of shape (groups, 5, 5, 4).
            expected: The model of those shots.
        """
        measured: Estimate[float] = jackknife(self.of, groups)
        return Quantity(self.when or "all cycles", measured, float(self.of(expected.contexts)))


_EVERY_CYCLE = PREVIOUS >= 0

#: The two overall rates by the name of their check, in the order in which a tally counts them.
RATES: dict[str, Share] = {
    "jump probability": Share(JUMPS, _EVERY_CYCLE),
    "laziness": Share(IS_LAZY, _EVERY_CYCLE),
}

AFTER_PLUS: Share = Share(JUMPS, np.isin(PREVIOUS, (ATTENTIVE_PLUS, LAZY_PLUS, START)), "after a plus")
AFTER_ATTENTIVE_PLUS: Share = Share(JUMPS, PREVIOUS == ATTENTIVE_PLUS, "after an attentive plus")
AFTER_LAZY_PLUS: Share = Share(JUMPS, PREVIOUS == LAZY_PLUS, "after a lazy plus")
AFTER_CORRECTED: Share = Share(JUMPS, PREVIOUS == CORRECTED, "after a corrected minus")
AFTER_UNCORRECTED: Share = Share(JUMPS, PREVIOUS == UNCORRECTED, "after a lazy minus")
