"""How often an event happens among some of the cycles, such as a jump after a corrected minus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qengine.analysis.estimate import Estimate, jackknife
from qengine.analysis.statistics.rates import IS_LAZY, JUMPS, PREVIOUS, Counts, Mask
from qengine.analysis.verdict import dispersion
from qengine.analysis.verdict.evidence import Quantity
from qengine.analysis.verdict.expectation import Expectation
from qengine.engines.symbols import CORRECTED, UNCORRECTED
from qengine.model.instrument import START, Array


@dataclass(frozen=True, eq=False)
class Share:
    event: Mask
    among: Mask
    #: Which cycles these are, such as "after a plus".
    when: str = ""

    @property
    def name(self) -> str:
        return "jump rate" if self.event is JUMPS else "laziness"

    @cached_property
    def cells(self) -> Array:
        """The flat masks of the cycles with the event, and of those without."""
        return np.array([self.among & self.event, self.among & ~self.event], float).reshape(2, -1)

    def counts(self, contexts: Counts) -> Array:
        """[..., with the event or without]."""
        return contexts.reshape(*contexts.shape[:-3], -1) @ self.cells.T

    @np.errstate(all="ignore")
    def of(self, contexts: Counts) -> Array:
        counts = self.counts(contexts)
        return counts[..., 0] / counts.sum(axis=-1)

    def dispersion(self, groups: Counts, expected: Expectation) -> float:
        event, among = self.cells[0], self.cells.sum(axis=0)
        return dispersion.for_share(
            groups.astype(float), expected.contexts, expected.covariance, event, among
        )

    def quantity(self, groups: Counts, expected: Expectation) -> Quantity:
        measured: Estimate[float] = jackknife(self.of, groups)
        return Quantity(self.when or "all cycles", measured, float(self.of(expected.contexts)))


EVERY_CYCLE = PREVIOUS >= 0
#: By the name of their check, in the order in which a tally counts them.
RATES = {"jump probability": Share(JUMPS, EVERY_CYCLE), "laziness": Share(IS_LAZY, EVERY_CYCLE)}

AFTER_PLUS = Share(JUMPS, np.isin(PREVIOUS, (0, 2, START)), "after a plus")
AFTER_ATTENTIVE_PLUS = Share(JUMPS, PREVIOUS == 0, "after an attentive plus")
AFTER_LAZY_PLUS = Share(JUMPS, PREVIOUS == 2, "after a lazy plus")
AFTER_CORRECTED = Share(JUMPS, PREVIOUS == CORRECTED, "after a corrected minus")
AFTER_UNCORRECTED = Share(JUMPS, PREVIOUS == UNCORRECTED, "after a lazy minus")
