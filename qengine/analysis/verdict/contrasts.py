"""The checks that compare a rate in two kinds of cycles: feedback, memory and the ancilla's independence."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qengine.analysis.statistics.rates import IS_LAZY, JUMPS, OLDER, OUTCOME, PREVIOUS, Mask
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.dispersion import table_dispersion
from qengine.analysis.verdict.findings import Evidence, Finding
from qengine.analysis.verdict.shares import (
    AFTER_ATTENTIVE_PLUS,
    AFTER_CORRECTED,
    AFTER_LAZY_PLUS,
    AFTER_PLUS,
    AFTER_UNCORRECTED,
    ATTENTIVE_PLUS,
    LAZY_PLUS,
    Share,
)
from qengine.analysis.verdict.wording import percent_pair
from qengine.engines.cycle import CORRECTED, SYMBOLS, UNCORRECTED
from qengine.model.instrument import Array

_RECORD_NAMES = ("an attentive plus", "a corrected minus", "a lazy plus", "a lazy minus")


@dataclass(frozen=True)
class Contrast:
    """The frequencies of one event in two kinds of cycles, whose odds ratio is tested."""

    #: The frequency in the first kind of cycles.
    first: Share
    #: The frequency in the second kind.
    second: Share

    @cached_property
    def cells(self) -> Array:
        """The flattened masks of the four cells of the table, of shape (2, 2, 100)."""
        return np.array([self.first.cells, self.second.cells])

    def table(self, contexts: Array) -> Array:
        """Return the 2 × 2 table (first or second kind, with the event or without) of counts (5, 5, 4)."""
        return self.cells @ contexts.ravel()


def _laziness_contrast(first: Mask, first_name: str, second: Mask, second_name: str) -> Contrast:
    return Contrast(Share(IS_LAZY, first, first_name), Share(IS_LAZY, second, second_name))


def _after(*records: int) -> Mask:
    return np.isin(PREVIOUS, records)


def _memory_contrasts() -> list[Contrast]:
    """Return, for each rate and previous record, each older record against the three others."""
    contrasts = []
    for event, previous, older in itertools.product((JUMPS, IS_LAZY), range(SYMBOLS), range(SYMBOLS)):
        condition = f"after {_RECORD_NAMES[previous]} that follows {_RECORD_NAMES[older]}"
        with_older = Share(event, _after(previous) & (older == OLDER), condition)
        without_older = Share(event, _after(previous) & (older != OLDER), "after one that does not")
        contrasts.append(Contrast(with_older, without_older))
    return contrasts


#: Does the jump rate depend on the previous record?
FEEDBACK = [
    Contrast(AFTER_CORRECTED, AFTER_PLUS),
    Contrast(AFTER_UNCORRECTED, AFTER_PLUS),
    Contrast(AFTER_LAZY_PLUS, AFTER_ATTENTIVE_PLUS),
]
#: Does the record before the previous one matter, or does laziness follow laziness?
MEMORY = [
    *_memory_contrasts(),
    _laziness_contrast(
        _after(LAZY_PLUS, UNCORRECTED),
        "after a lazy cycle",
        _after(ATTENTIVE_PLUS, CORRECTED),
        "after an attentive one",
    ),
]
#: Does the laziness depend on the outcomes?
INDEPENDENCE = [
    _laziness_contrast(OUTCOME, "with a minus", ~OUTCOME, "with a plus"),
    _laziness_contrast(JUMPS, "with a jump", ~JUMPS, "without one"),
    _laziness_contrast(
        _after(CORRECTED, UNCORRECTED), "after a minus", _after(ATTENTIVE_PLUS, LAZY_PLUS), "after a plus"
    ),
]
_AFTER_EACH_RECORD = [AFTER_ATTENTIVE_PLUS, AFTER_LAZY_PLUS, AFTER_CORRECTED, AFTER_UNCORRECTED]


def check_contrasts(case: Case, contrasts: list[Contrast], with_leakage: Array | None) -> Finding:
    """Return the most significant of Fisher's tests of several contrasts, corrected for their number.

    Each table is divided by its overdispersion, and tested for the odds ratio that is predicted.

    Args:
        case: The observed and expected counts.
        contrasts: `FEEDBACK`, `MEMORY` or `INDEPENDENCE`.
        with_leakage: If the records show leakage, the expected counts with the most leakage that they
            allow, of shape (5, 5, 4). Any odds ratio between this one and the predicted one then passes.
    """
    expected = case.expected
    cells = np.array([contrast.cells for contrast in contrasts])
    factors = table_dispersion(case.groups, expected.contexts, expected.covariance, cells)
    if case.crosstalk > 1:
        model_factors = table_dispersion(case.contexts[None], expected.contexts, expected.covariance, cells)
        factors = np.maximum(factors, case.crosstalk * model_factors)
    observed_tables = cells @ case.contexts.ravel() / factors[:, None, None]
    expected_tables = cells @ expected.contexts.ravel()
    if with_leakage is not None:
        expected_tables = _nearest_allowed(observed_tables, expected_tables, cells @ with_leakage.ravel())
    index, p_value = significance.least_fisher(observed_tables, expected_tables)
    first = contrasts[index].first
    second = contrasts[index].second

    def percentages(share: Share) -> tuple[str, str]:
        return percent_pair(float(share.of(case.contexts)), float(share.of(expected.contexts)))

    def message() -> str:
        observed_first, predicted_first = percentages(first)
        observed_second, predicted_second = percentages(second)
        return (
            f"The {first.name} is {observed_first} {first.when} and {observed_second} {second.when}, "
            f"where {predicted_first} and {predicted_second} are predicted."
        )

    def evidence() -> Evidence:
        shares = _AFTER_EACH_RECORD if contrasts is FEEDBACK else [first, second]
        return Evidence(first.name, [share.quantity(case.tally.contexts, expected) for share in shares])

    return Finding(significance.combine([p_value], len(contrasts)), message, evidence)


@np.errstate(all="ignore")
def _nearest_allowed(observed: Array, predicted: Array, with_leakage: Array) -> Array:
    """Return, for each observed table, the nearest one whose odds ratio lies between the two expected ones.

    That is the table with the median odds ratio of the three. All arrays have the shape (tables, 2, 2).
    """
    candidates = np.array([predicted, observed + 0.5, with_leakage])
    diagonal = candidates[..., 0, 0] * candidates[..., 1, 1]
    off_diagonal = candidates[..., 0, 1] * candidates[..., 1, 0]
    odds_ratios = diagonal / off_diagonal
    median = np.argsort(odds_ratios, axis=0)[1]
    chosen = np.where(np.isnan(odds_ratios).any(axis=0), 0, median)
    return candidates[chosen, np.arange(len(observed))]
