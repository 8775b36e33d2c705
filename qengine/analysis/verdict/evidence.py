"""What a check found, and the numbers behind it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qengine.analysis.estimate import Estimate, distance
from qengine.analysis.verdict import significance


@dataclass(frozen=True)
class Quantity:
    label: str
    measured: Estimate[float]
    predicted: float

    @property
    def distance(self) -> float:
        """Measured less predicted, in standard errors. It is NaN where they differ and the error is 0."""
        return float(distance(self.measured, self.predicted))


@dataclass(frozen=True)
class Evidence:
    #: What the numbers are.
    title: str
    rows: Sequence[Quantity]


class Finding(NamedTuple):
    """Few findings are ever read, so their words and numbers are only made on request."""

    p_value: float
    #: What is wrong if the p-value is small, in whole sentences.
    words: Callable[[], str]
    evidence: Callable[[], Evidence]


def worst(findings: Sequence[Finding]) -> Finding:
    """The one with the least p-value, which then allows for their number."""
    least = min(findings, key=lambda finding: finding.p_value)
    return least._replace(p_value=significance.combine([least.p_value], len(findings)))


def percent(share: float, *others: float) -> str:
    """With digits enough to tell it from the others.

    >>> percent(0.2), percent(0.200031, 0.2)
    ('20%', '20.003%')
    """
    apart = [other for other in others if abs(other - share) > 1e-9]
    for digits in range(3, 9):
        text, *rest = (f"{round(100 * value, 12):.{digits}g}%" for value in (share, *apart))
        if text not in rest:
            break
    return text
