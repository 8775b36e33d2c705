"""The list of the verdict's checks. docs/statistics.md says why each is valid for correlated cycles."""

from dataclasses import replace

from qengine.analysis.verdict import significance
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.contrasts import FEEDBACK, INDEPENDENCE, MEMORY, check_contrasts
from qengine.analysis.verdict.crosstalk import check_crosstalk
from qengine.analysis.verdict.distributions import check_first_passage, check_work_distribution
from qengine.analysis.verdict.findings import Finding, most_significant
from qengine.analysis.verdict.lanes import Lane, check_lanes, compare_lanes
from qengine.analysis.verdict.leakage import check_leakage, contexts_with_leakage
from qengine.analysis.verdict.rate_checks import check_drift, check_rate
from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.significance import LEVEL, check_count
from qengine.analysis.verdict.stability import check_stability


def examine(case: Case) -> tuple[dict[str, Finding], list[Lane]]:
    """Make every check that the records allow.

    Args:
        case: The observed and expected counts.

    Returns:
        The findings by the name of their check, and the result of each lane if there are several. All
        p-values are corrected for the number of checks, by Šidák's rule.
    """
    tally = case.tally
    ordered = case.statistics.origin.ordered
    checks = check_count(tally.lane_count, timeline=bool(tally.timeline), ordered=ordered)

    def corrected(p_value: float) -> float:
        return significance.combine([p_value], checks)

    # Leakage comes first, because the checks of feedback and memory must allow for it.
    optional: dict[str, Finding] = {}
    with_leakage = None
    if tally.timeline:
        optional["leakage"] = check_leakage(case)
        if corrected(optional["leakage"].p_value) < LEVEL:
            with_leakage = contexts_with_leakage(case)
        if ordered:
            optional["stability"] = check_stability(case)

    lanes = []
    if tally.lane_count > 1:
        lanes = compare_lanes(case)
        bad_lanes = [lane.number for lane in lanes if corrected(lane.p_value) < LEVEL]
        optional["lanes"] = check_lanes(case, lanes, bad_lanes)
        if ordered:
            optional["crosstalk"] = check_crosstalk(case)

    findings = {
        "jump probability": check_rate(case, "jump probability"),
        "laziness": check_rate(case, "laziness"),
        "feedback": check_contrasts(case, FEEDBACK, with_leakage),
        "memory": check_contrasts(case, MEMORY, with_leakage),
        "drift": most_significant([check_drift(case, name) for name in RATES]),
        "ancilla independence": check_contrasts(case, INDEPENDENCE, None),
        "work distribution": check_work_distribution(case),
        "first passage": check_first_passage(case),
        **optional,
    }
    findings = {
        name: finding._replace(p_value=corrected(finding.p_value)) for name, finding in findings.items()
    }
    lanes = [replace(lane, p_value=corrected(lane.p_value)) for lane in lanes]
    return findings, lanes
