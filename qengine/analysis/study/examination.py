"""The test of the paper by some curves: every claim for which they have data, and what is wrong with them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from qengine import defaults, theory
from qengine.analysis.claims import DISAGREE, Claim, threshold
from qengine.analysis.study.curves import CalibratedCurve
from qengine.analysis.study.noise import DeviceNoise, NoNoise
from qengine.analysis.study.problems import Problem, problems_of
from qengine.analysis.study.statements import TESTS, Data, Finding
from qengine.checks import Analysis

#: With fewer shots in a run, its errors are too rough for a test.
FEWEST_SHOTS = 200


@dataclass(frozen=True)
class Examination:
    """All that a study finds."""

    #: The claims that the data can test.
    claims: list[Claim]
    #: The paper's misprints. Each has the printed value as its rival.
    misprints: list[Claim]
    #: What is wrong with the runs.
    problems: list[Problem]
    #: The curves.
    curves: list[CalibratedCurve]
    #: The curves that each claim or misprint rests on, by its key.
    curves_of_claims: dict[str, tuple[CalibratedCurve, ...]]

    @property
    def is_complete(self) -> bool:
        """Whether each figure that has claims has some here."""
        return {claim.figure for claim in self.claims} == {figure for _, figure in TESTS}

    def is_weakly_tested(self, claim: Claim) -> bool:
        """Return whether a claim is corrected with a device's calibration, which no run has checked."""
        return any(isinstance(curve.noise, DeviceNoise) for curve in self.curves_of_claims[claim.key])


def examine(
    curves: Sequence[CalibratedCurve],
    analysis: Analysis | None = None,
    *,
    sweeps_of_figures: Mapping[str, Sequence[str]] | None = None,
    problems: Sequence[Problem] = (),
) -> Examination:
    """Return the test of every claim for which these curves have data.

    Args:
        curves: The curves of all sweeps.
        analysis: The ratio and the threshold, where they are not to be ln 4 and 4.
        sweeps_of_figures: The sweeps that each figure takes its points from. By default it takes all.
        problems: What is known to be wrong with the runs already, such as missing parts.
    """
    ratio = (analysis or {}).get("ratio", theory.CRITICAL_RATIO)
    passage_threshold = (analysis or {}).get("threshold", defaults.THRESHOLD)
    usable = [curve for curve in curves if curve.is_the_papers and 0 < curve.engine.theta < math.pi]
    # A bad job would make sound lanes look bad, so they are judged by the curves without one, if any.
    with_bad_job = {curve for problem in problems if problem.jobs for curve in problem.spoils}
    judged = [curve for curve in usable if curve not in with_bad_job] or usable
    all_problems = [*problems_of(judged), *problems]

    findings = []
    for test, figure in TESTS:
        shown = [
            curve for curve in usable if not sweeps_of_figures or curve.sweep in sweeps_of_figures[figure]
        ]
        for finding in test(Data(shown, ratio, passage_threshold)):
            if all(map(math.isfinite, [*finding.claim.interval, finding.claim.theory, finding.claim.rival])):
                findings.append(finding._replace(claim=replace(finding.claim, figure=figure)))

    sigmas = threshold(sum(not finding.is_misprint for finding in findings))
    claims: list[Claim] = []
    misprints: list[Claim] = []
    for finding in findings:
        claim = replace(finding.claim, threshold=sigmas)
        claim = replace(claim, obstacle=_obstacle(finding._replace(claim=claim), all_problems))
        (misprints if finding.is_misprint else claims).append(claim)
    curves_of_claims = {finding.claim.key: finding.curves for finding in findings}
    return Examination(claims, misprints, all_problems, list(curves), curves_of_claims)


def _obstacle(finding: Finding, problems: Sequence[Problem]) -> str:
    """Return why the data can neither agree nor disagree with a claim, or ""."""
    for problem in problems:
        if set(problem.spoils) & set(finding.curves):
            return problem.clause
    if finding.shots < FEWEST_SHOTS:
        return f"a run has fewer than {FEWEST_SHOTS} shots"
    for curve in finding.curves:
        noise_is_unknown = isinstance(curve.noise, NoNoise) and not curve.points[0].run.origin.ideal
        if noise_is_unknown and finding.claim.result == DISAGREE:
            return "the data differ from the theory, and nothing shows how much of that is noise"
    return ""
