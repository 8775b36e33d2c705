"""A claim, and the rule by which an observation agrees with it.

The noise is taken out of an observation before it is tested:

    corrected = observed − (predicted with the noise − predicted without it).

Every claim has a *rival*: what the quantity would be if the claim were false. A claim about a value disagrees
if the theory lies outside the corrected interval. It agrees if the theory lies inside and the rival does not.
A claim about a sign says only on which side of its rival the quantity lies, and agrees or disagrees if the
whole interval lies on one side. In all other cases the data cannot distinguish the claim from its rival.

The intervals of n claims hold *together* with a probability of 95%. By Bonferroni's inequality, each has
the statistical error that is exceeded with the probability 5%/n, and then the systematic errors.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

from qengine.analysis.uncertainty import Z_95, Uncertain

#: The three results of a test.
AGREE = "agree"
DISAGREE = "disagree"
UNDECIDED = "cannot be distinguished"
#: The largest probability that a true theory fails a study.
FALSE_ALARM = 0.05

_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Comparison:
    """One quantity, as it was observed and as it is predicted."""

    #: Its value in the data.
    observed: Uncertain
    #: Its prediction with the noise.
    predicted: Uncertain
    #: Its prediction without noise.
    ideal: float

    @property
    def corrected(self) -> Uncertain:
        """The observation less the effect of the noise. Errors that both share cancel."""
        return self.observed - (self.predicted - self.ideal)

    @staticmethod
    def of(function: Callable, *arguments: Comparison) -> Comparison:
        """Return a function of some quantities. It must take uncertain numbers, and plain ones."""
        return Comparison(
            function(*(argument.observed for argument in arguments)),
            function(*(argument.predicted for argument in arguments)),
            function(*(argument.ideal for argument in arguments)),
        )


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One claim with its test."""

    #: A short name, which its row in a figure's table has too.
    key: str
    #: What is claimed.
    statement: str
    #: The number that tests it.
    quantity: str
    #: The kind of work that this number rests on.
    work_kind: str = "recorded"
    #: Its value by the theory.
    theory: float
    #: Its value in the data, and the predictions.
    comparison: Comparison
    #: The value that it would have if the claim were false.
    rival: float
    #: What that value stands for.
    rival_meaning: str
    #: Whether the claim is only that the quantity lies on the theory's side of the rival.
    about_a_sign: bool = False
    #: False if a further condition of the claim is not shown, so that the data cannot agree.
    condition_holds: bool = True
    #: The least and the most that the quantity can be.
    limits: tuple[float, float] = (-math.inf, math.inf)
    #: The name of the figure that shows the quantity.
    figure: str = ""
    #: Why the data can neither agree nor disagree, if something is wrong with them.
    obstacle: str = ""
    #: The statistical part of the corrected interval, in standard errors. See `threshold`.
    threshold: float = Z_95

    @property
    def interval(self) -> tuple[float, float]:
        """The interval of the corrected observation, which decides the test."""
        corrected = self.comparison.corrected
        below, above = corrected.systematic
        statistical = self.threshold * corrected.stderr
        low = corrected.value - statistical - below
        high = corrected.value + statistical + above
        least, most = self.limits
        return min(max(low, least), most), max(min(high, most), least)

    def excludes(self, value: float) -> bool:
        """Return whether a value lies outside the corrected interval."""
        low, high = self.interval
        return not low - _ROUND_OFF <= value <= high + _ROUND_OFF

    @property
    def result(self) -> str:
        """`AGREE`, `DISAGREE` or `UNDECIDED`."""
        if self.obstacle:
            return UNDECIDED
        if self.about_a_sign:
            on_the_claimed_side = (self.comparison.corrected.value > self.rival) == (self.theory > self.rival)
            contradicts = self.excludes(self.rival) and not on_the_claimed_side
        else:
            contradicts = self.excludes(self.theory)
        if contradicts:
            return DISAGREE
        return AGREE if self.excludes(self.rival) and self.condition_holds else UNDECIDED

    @property
    def sigmas(self) -> float:
        """The distance of the corrected value from the theory, or from the rival on the claimed side of it.

        It is in standard errors, after the systematic errors have been taken off.
        """
        corrected = self.comparison.corrected
        below, above = corrected.systematic
        if not self.about_a_sign:
            nearest = min(max(self.theory, corrected.value - below), corrected.value + above)
            distance = nearest - self.theory
        elif self.theory > self.rival:
            distance = corrected.value - below - self.rival
        else:
            distance = self.rival - (corrected.value + above)
        return distance / corrected.stderr if corrected.stderr > 0 else math.nan

    def to_dict(self) -> dict[str, object]:
        """Return the claim as a row of a table."""
        observed = self.comparison.observed
        corrected = self.comparison.corrected
        low, high = observed.interval
        corrected_low, corrected_high = self.interval
        return {
            "claim": self.statement,
            "quantity": self.quantity,
            "work_kind": self.work_kind,
            "theory": self.theory,
            "observed": observed.value,
            "stderr": observed.stderr,
            "low": low,
            "high": high,
            "sigmas": self.sigmas,
            "result": self.result,
            "predicted": self.comparison.predicted.value,
            "corrected": corrected.value,
            "corrected_stderr": corrected.stderr,
            "corrected_low": corrected_low,
            "corrected_high": corrected_high,
            "rival": self.rival,
            "rival_meaning": self.rival_meaning,
            "about": "sign" if self.about_a_sign else "value",
            "key": self.key,
            "figure": self.figure,
            "note": self.obstacle,
        }


def threshold(claims: int) -> float:
    """Return the number of standard errors that none of so many true claims exceeds, 19 times in 20.

    >>> round(threshold(1), 2), round(threshold(20), 2)
    (1.96, 3.02)
    """
    return NormalDist().inv_cdf(1 - FALSE_ALARM / (2 * max(claims, 1)))
