"""The checks of the verdict. docs/statistics.md says why each is valid for correlated cycles."""

from dataclasses import replace

import numpy as np

from qengine.analysis.estimate import Estimate, proportion
from qengine.analysis.statistics.by_cycle import PASSED
from qengine.analysis.verdict import contrasts, significance
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.evidence import Evidence, Finding, Quantity, percent, worst
from qengine.analysis.verdict.lanes import Lane, check_crosstalk, check_lanes, judge_lanes
from qengine.analysis.verdict.leakage import check_leakage, with_leakage
from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.stability import check_stability
from qengine.model.instrument import Array
from qengine.storage.batch import Integers

#: Records are consistent when their p-value is at least this.
LEVEL = 0.01

_STRETCHES_SHOWN = 4
_QUANTILES_SHOWN = (0.02, 0.25, 0.5, 0.75, 0.98)


def check_count(lanes: int, *, timeline: bool = True) -> int:
    return 8 + 2 * timeline + 2 * (lanes > 1)


def examine(case: Case) -> tuple[dict[str, Finding], list[Lane]]:
    """Each check, and each lane if there are several. The p-values allow for the number of checks."""
    tally, reference, threshold = case.tally, case.expected.reference, case.found.threshold
    count = check_count(tally.lane_count, timeline=bool(tally.timeline))

    def adjusted(p_value: float) -> float:
        return significance.combine([p_value], count)

    later, lanes, leaky = {}, [], None
    if tally.timeline:
        later = {"leakage": check_leakage(case), "stability": check_stability(case)}
        leaky = with_leakage(case) if adjusted(later["leakage"].p_value) < LEVEL else None
    if tally.lane_count > 1:
        lanes = judge_lanes(case)
        bad = [lane.number for lane in lanes if adjusted(lane.p_value) < LEVEL]
        later |= {"lanes": check_lanes(case, lanes, bad), "crosstalk": check_crosstalk(case)}

    passed, chances = tally.events[PASSED], case.expected.first_passage(threshold)
    with_censored = (
        np.append(passed, tally.shots - passed.sum()),
        np.append(chances, max(1 - chances.sum(), 0)),
    )
    findings = {
        **{name: _rate(case, name) for name in RATES},
        "feedback": contrasts.check_contrasts(case, contrasts.FEEDBACK, leaky),
        "memory": contrasts.check_contrasts(case, contrasts.MEMORY, leaky),
        "drift": worst([_drift(case, name) for name in RATES]),
        "ancilla independence": contrasts.check_contrasts(case, contrasts.INDEPENDENCE, None),
        "work distribution": _distribution(
            case, tally.final, reference.work_distribution(), "final work", -tally.cycles, "quanta"
        ),
        "first passage": _distribution(case, *with_censored, f"time to reach {threshold}", 0, "cycles"),
        **later,
    }
    return (
        {name: finding._replace(p_value=adjusted(finding.p_value)) for name, finding in findings.items()},
        [replace(lane, p_value=adjusted(lane.p_value)) for lane in lanes],
    )


def _rate(case: Case, name: str) -> Finding:
    rate = RATES[name]
    (hits, misses), chance = (
        rate.counts(case.contexts) / case.factors[name],
        float(rate.of(case.expected.contexts)),
    )
    seen = hits / (hits + misses)
    return Finding(
        significance.binomial(hits, hits + misses, chance),
        lambda: f"The {rate.name} is {percent(seen, chance)}, where {percent(chance, seen)} is predicted.",
        lambda: Evidence(rate.name, [rate.quantity(case.tally.contexts, case.expected)]),
    )


def _drift(case: Case, name: str) -> Finding:
    """Stretches of cycles against the rest, so that a rate that is wrong but steady is no drift."""
    rate, shots, cycles = RATES[name], case.tally.shots, case.tally.cycles
    hits = case.tally.events[list(RATES).index(name), 1:]
    seen, due = np.column_stack([hits, shots - hits]), rate.counts(case.expected.by_cycle)

    def table(counts: Array, start: int, stop: int) -> Array:
        return np.array(
            [counts[start:stop].sum(axis=0), counts[:start].sum(axis=0) + counts[stop:].sum(axis=0)]
        )

    def against_rest(start: int, stop: int, divisor: float, tests: int = 1) -> Finding:
        tables = table(seen, start, stop), table(due, start, stop)

        def words() -> str:
            values = [row[0] / row.sum() for counts in tables for row in counts]
            here, there, due_here, due_there = (percent(x, *values[k % 2 :: 2]) for k, x in enumerate(values))
            where = f"cycle {stop}" if stop == start + 1 else f"cycles {start + 1} to {stop}"
            return (
                f"The {rate.name} is {here} in {where} of a shot and {there} in the others, "
                f"where {due_here} and {due_there} are predicted."
            )

        p_value = significance.fisher(tables[0] / divisor, tables[1])
        return Finding(significance.combine([p_value], tests), words, evidence)

    def evidence() -> Evidence:
        rows, even = [], np.arange(1, _STRETCHES_SHOWN) * cycles // _STRETCHES_SHOWN
        for part in filter(len, np.split(np.arange(cycles), sorted({*even, odd, odd + 1}))):
            trials, chance = shots * len(part), float(due[part, 0].mean())
            share = float(hits[part].sum() / trials)
            error = np.sqrt(case.factors[name] * max(share * (1 - share), chance * (1 - chance)) / trials)
            label = f"{part[0] + 1} to {part[-1] + 1}" if len(part) > 1 else str(part[0] + 1)
            rows.append(Quantity(label, Estimate(share, float(error)), chance))
        return Evidence(f"{rate.name} in these cycles", rows)

    eighth, excess = -(-cycles // 8), hits / shots - due[:, 0]
    stretches = dict.fromkeys([(0, cycles // 2), (0, eighth), (cycles - eighth, cycles)])
    odd = int(np.abs(excess - excess.mean()).argmax())
    findings = [against_rest(start, stop, case.factors[name]) for start, stop in stretches]
    return worst([*findings, against_rest(odd, odd + 1, case.crosstalk, cycles)])


def _distribution(case: Case, counts: Integers, chances: Array, what: str, lowest: int, unit: str) -> Finding:
    """Entry k of `counts` and of `chances` is for the value `lowest` + k."""

    def evidence() -> Evidence:
        due, seen = np.cumsum(chances), proportion(np.cumsum(counts), case.tally.shots)
        cuts = np.unique(np.minimum(np.searchsorted(due, _QUANTILES_SHOWN), case.tally.cycles - lowest))
        errors = seen.stderr * np.sqrt(case.found.design_effect)
        rows = [
            Quantity(f"≤ {lowest + k}", Estimate(seen.value, errors)[int(k)], float(due[k])) for k in cuts
        ]
        return Evidence(f"share of shots, by {what} in {unit}", rows)

    return Finding(
        significance.histogram(counts, chances, case.crosstalk),
        lambda: f"The {what} is not distributed as predicted.",
        evidence,
    )
