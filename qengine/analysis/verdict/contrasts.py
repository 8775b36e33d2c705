"""The checks that compare how often an event happens in two kinds of cycles."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from qengine.analysis.statistics.rates import IS_LAZY, JUMPS, OLDER, OUTCOME, PREVIOUS, Mask
from qengine.analysis.verdict import dispersion, shares, significance
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.evidence import Evidence, Finding, percent
from qengine.analysis.verdict.shares import Share
from qengine.engines.symbols import SYMBOLS
from qengine.model.instrument import Array


@dataclass(frozen=True)
class Contrast:
    """Do the two shares have the odds ratio that is predicted?"""

    these: Share
    others: Share

    @cached_property
    def cells(self) -> Array:
        return np.array([self.these.cells, self.others.cells])

    def table(self, contexts: Array) -> Array:
        """[these or others, with the event or without]."""
        return self.cells @ contexts.ravel()


def _laziness(these: Mask, when: str, others: Mask, otherwise: str) -> Contrast:
    return Contrast(Share(IS_LAZY, these, when), Share(IS_LAZY, others, otherwise))


_KINDS = ("an attentive plus", "a corrected minus", "a lazy plus", "a lazy minus")

FEEDBACK = [
    Contrast(shares.AFTER_CORRECTED, shares.AFTER_PLUS),
    Contrast(shares.AFTER_UNCORRECTED, shares.AFTER_PLUS),
    Contrast(shares.AFTER_LAZY_PLUS, shares.AFTER_ATTENTIVE_PLUS),
]
MEMORY = [
    Contrast(
        Share(
            event, (last == PREVIOUS) & (older == OLDER), f"after {_KINDS[last]} that follows {_KINDS[older]}"
        ),
        Share(event, (last == PREVIOUS) & (older != OLDER), "after one that does not"),
    )
    for event in (JUMPS, IS_LAZY)
    for last in range(SYMBOLS)
    for older in range(SYMBOLS)
] + [_laziness(np.isin(PREVIOUS, (2, 3)), "after a lazy cycle", PREVIOUS < 2, "after an attentive one")]
INDEPENDENCE = [
    _laziness(OUTCOME, "with a minus", ~OUTCOME, "with a plus"),
    _laziness(JUMPS, "with a jump", ~JUMPS, "without one"),
    _laziness(np.isin(PREVIOUS, (1, 3)), "after a minus", np.isin(PREVIOUS, (0, 2)), "after a plus"),
]
_AFTER_EACH_KIND = [
    shares.AFTER_ATTENTIVE_PLUS,
    shares.AFTER_LAZY_PLUS,
    shares.AFTER_CORRECTED,
    shares.AFTER_UNCORRECTED,
]


def check_contrasts(case: Case, contrasts: list[Contrast], leaky: Array | None) -> Finding:
    """`leaky` are the expected contexts with the most leakage that the records allow, if they show any."""
    expected, cells = case.expected, np.array([contrast.cells for contrast in contrasts])
    factors = partial(
        dispersion.for_tables, contexts=expected.contexts, covariance=expected.covariance, cells=cells
    )
    factor = factors(case.groups)
    if case.crosstalk > 1:
        factor = np.maximum(factor, case.crosstalk * factors(case.contexts[None]))
    seen, due = cells @ case.contexts.ravel() / factor[:, None, None], cells @ expected.contexts.ravel()
    if leaky is not None:
        due = _nearest(seen, due, cells @ leaky.ravel())
    place, p_value = significance.least_fisher(seen, due)
    pair = [contrasts[place].these, contrasts[place].others]

    def words() -> str:
        values = [float(share.of(counts)) for counts in (case.contexts, expected.contexts) for share in pair]
        here, there, due_here, due_there = (
            percent(value, *values[k % 2 :: 2]) for k, value in enumerate(values)
        )
        return (
            f"The {pair[0].name} is {here} {pair[0].when} and {there} {pair[1].when}, "
            f"where {due_here} and {due_there} are predicted."
        )

    def evidence() -> Evidence:
        shown = _AFTER_EACH_KIND if contrasts is FEEDBACK else pair
        return Evidence(pair[0].name, [share.quantity(case.tally.contexts, expected) for share in shown])

    return Finding(significance.combine([p_value], len(contrasts)), words, evidence)


@np.errstate(all="ignore")
def _nearest(seen: Array, one: Array, other: Array) -> Array:
    """Of all tables whose odds ratio lies between those of two, the nearest to each that was seen."""
    tables = np.array([one, seen + 0.5, other])
    ratios = tables[..., 0, 0] * tables[..., 1, 1] / (tables[..., 0, 1] * tables[..., 1, 0])
    middle = np.where(np.isnan(ratios).any(axis=0), 0, np.argsort(ratios, axis=0)[1])
    return tables[middle, np.arange(len(seen))]
