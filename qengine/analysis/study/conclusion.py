"""The conclusion of a study, in one or two sentences: whether the paper holds, and what limits the test."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qengine.analysis.claims import AGREE, DISAGREE, UNDECIDED, Claim
from qengine.analysis.study.examination import Examination
from qengine.analysis.study.noise import DeviceNoise, MeasuredNoise
from qengine.analysis.study.problems import listed
from qengine.display import plural

#: The three results for a misprint.
REJECTED = "rejected"
NOT_REJECTED = "not rejected"
NOT_TESTED = "not tested"

_OUR_OWN = "Not in the paper"


def conclusion(examination: Examination, *, simulated: bool) -> str:
    """Return the conclusion. Its first sentence is the result, and the second names every problem."""
    data = "simulated data" if simulated else "data"
    claims = examination.claims
    decided = [claim for claim in claims if claim.result != UNDECIDED]
    clauses = [problem.clause for problem in examination.problems]
    clauses += [claim.obstacle for claim in claims if claim.obstacle]
    problems = "; ".join(dict.fromkeys(clauses))

    if not decided and any(problem.spoils for problem in examination.problems):
        return f"The chip is too poor for a test, so the {data} say nothing about the paper: {problems}."
    if not claims:
        result = f"The {data} test none of the paper's claims with a number, and the figures show them."
    elif not decided:
        result = f"The {data} cannot decide any of {plural(len(claims), 'claim')}."
    else:
        result = f"The {data} {_finding(examination)}{_correction(examination, decided)}."

    held_up = sum(bool(claim.obstacle) for claim in claims)
    if held_up and decided:
        return f"{result} {plural(held_up, 'claim')} could not be tested: {problems}."
    if problems:
        return f"{result} {problems[0].upper()}{problems[1:]}."
    return f"{result} {_on_misprints(examination.misprints)}".rstrip()


def misprint_result(misprint: Claim) -> str:
    """Return whether the data reject a printed value."""
    if misprint.obstacle:
        return NOT_TESTED
    return REJECTED if misprint.excludes(misprint.rival) else NOT_REJECTED


def _finding(examination: Examination) -> str:
    """Return the verb of the result, and what follows it."""
    claims = examination.claims
    agreeing, disagreeing, undecided = (
        [claim for claim in claims if claim.result == result] for result in (AGREE, DISAGREE, UNDECIDED)
    )
    of_all = f"of {plural(len(claims), 'claim')}"
    if disagreeing:
        clearest = max(disagreeing, key=lambda claim: np.nan_to_num(abs(claim.sigmas), nan=math.inf))
        verb = "disagrees, namely" if len(disagreeing) == 1 else "disagree, most clearly"
        count = f"{len(disagreeing)} {of_all} {verb} “{clearest.statement}”{_by_how_much(clearest)}"
        if all(map(examination.is_weakly_tested, disagreeing)):
            return f"differ from the paper or from the device's calibration: {count}"
        if all(claim.statement.startswith(_OUR_OWN) for claim in disagreeing):
            return f"contradict none of the paper's claims, but {count}"
        return f"contradict the paper on this chip: {count}"
    if not undecided:
        count = f"all {len(claims)} claims agree" if len(claims) > 1 else "the one claim agrees"
        extent = "" if examination.is_complete else " as far as they test it"
        return f"confirm the paper{extent}: {count}{_precision(agreeing)}"
    verb = "support the paper" if len(agreeing) > len(undecided) else "test only a part of the paper"
    count = f"{len(agreeing)} {of_all} agree{'s' * (len(agreeing) == 1)}{_precision(agreeing)}"
    return f"{verb}: none disagrees, {len(undecided)} cannot be decided, and {count}"


def _by_how_much(claim: Claim) -> str:
    if claim.about_a_sign or not claim.theory:
        return ""
    return f" (by {_percent(abs(claim.comparison.corrected.value / claim.theory - 1))})"


def _values_among(claims: Sequence[Claim]) -> list[Claim]:
    """Return the claims about a value other than 0, to which errors and corrections can be relative."""
    return [claim for claim in claims if not claim.about_a_sign and claim.theory]


def _precision(agreeing: Sequence[Claim]) -> str:
    """A value agrees to within the largest relative difference from the theory that its interval holds."""
    widths = [max(abs(end / claim.theory - 1) for end in claim.interval) for claim in _values_among(agreeing)]
    if len(widths) < 3:
        return f", to within {_percent(max(widths))}" if widths else ""
    median, largest = _percent(float(np.median(widths))), _percent(max(widths))
    return f", half of the values to within {median} and all to within {largest}"


def _correction(examination: Examination, decided: Sequence[Claim]) -> str:
    noises = [curve.noise for claim in decided for curve in examination.curves_of_claims[claim.key]]
    origins = []
    if any(isinstance(noise, MeasuredNoise) for noise in noises):
        origins.append("for noise that was measured in separate runs")
    labels = dict.fromkeys(noise.label for noise in noises if isinstance(noise, DeviceNoise))
    origins += [f"from {label}, which is a weaker test than one with calibration runs" for label in labels]
    if not origins:
        return ", with no correction for noise"
    shifts = [
        abs(claim.comparison.predicted.value - claim.comparison.ideal) / abs(claim.theory)
        for claim in _values_among(decided)
    ]
    size = f" of at most {_percent(max(shifts))}" if shifts else ""
    return f", after corrections{size} {listed(origins)}"


def _on_misprints(misprints: Sequence[Claim]) -> str:
    rejected = sum(misprint_result(misprint) == REJECTED for misprint in misprints)
    if not misprints:
        return ""
    if len(misprints) == 1:
        return f"They {'reject' if rejected else 'do not reject'} the one misprint that they test."
    count = f"{rejected} of the {len(misprints)}"
    if rejected == len(misprints):
        count = "both" if rejected == 2 else f"all {rejected}"
    return f"They reject {count} misprints that they test."


def _percent(share: float) -> str:
    """Return a share with one decimal below 10%, rounded up, since it is used as a bound."""
    decimals = 1 if share < 0.099 else 0
    return f"{math.ceil(share * 10 ** (decimals + 2) - 1e-9) / 10**decimals:.{decimals}f}%"
