"""What a check returns: a p-value, a message, and the numbers behind it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qengine.analysis.estimate import Estimate, distance
from qengine.analysis.verdict import significance
from qengine.display import readable


@readable
@dataclass(frozen=True)
class Quantity:
    """An observed value beside its prediction."""

    #: The name of the quantity, with its unit.
    label: str
    #: The estimate from the records.
    measured: Estimate[float]
    #: The value that the theory or the device's model predicts.
    predicted: float

    @property
    def distance(self) -> float:
        """Measured minus predicted, in standard errors. It is NaN if they differ and the error is 0."""
        return float(distance(self.measured, self.predicted))


@readable
@dataclass(frozen=True)
class Evidence:
    """The numbers behind one check."""

    #: What the numbers are.
    title: str
    #: The observed values, each with its prediction.
    rows: Sequence[Quantity]


class Finding(NamedTuple):
    """The result of one check. Few are ever read, so the message and the evidence are made on request."""

    #: The probability of so large a deviation if the prediction is right.
    p_value: float
    #: Returns what is wrong if the p-value is small, in whole sentences.
    message: Callable[[], str]
    #: Returns the numbers behind the p-value.
    evidence: Callable[[], Evidence]


def most_significant(findings: Sequence[Finding]) -> Finding:
    """Return the finding with the smallest p-value, corrected for the number of findings (Šidák)."""
    smallest = min(findings, key=lambda finding: finding.p_value)
    return smallest._replace(p_value=significance.combine([smallest.p_value], len(findings)))
