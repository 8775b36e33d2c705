"""The checks of the jump probability and the laziness: their values, and their drift within a shot."""

import math

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.findings import Evidence, Finding, Quantity, most_significant
from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.wording import percent_pair
from qengine.model.instrument import Array

_STRETCHES_SHOWN = 4


def check_rate(case: Case, name: str) -> Finding:
    """Return the binomial test of one overall rate against its prediction.

    The counts are first divided by their overdispersion, which is 1 in the ideal theory.

    Args:
        case: The observed and expected counts.
        name: A key of `RATES`.
    """
    rate = RATES[name]
    hits, misses = rate.counts(case.contexts) / case.overdispersion[name]
    predicted = float(rate.of(case.expected.contexts))

    def message() -> str:
        observed_text, predicted_text = percent_pair(hits / (hits + misses), predicted)
        return f"The {rate.name} is {observed_text}, where {predicted_text} is predicted."

    def evidence() -> Evidence:
        return Evidence(rate.name, [rate.quantity(case.tally.contexts, case.expected)])

    return Finding(significance.binomial(hits, hits + misses, predicted), message, evidence)


def check_drift(case: Case, name: str) -> Finding:
    """Return the test of whether a rate changes within a shot otherwise than predicted.

    Fisher's test compares a stretch of cycles with all the others, so a rate that is wrong but constant
    passes. The stretches are the first half, the first eighth, the last eighth, and the single cycle that
    deviates most. That last test is corrected for the number of cycles that could have been picked.

    Args:
        case: The observed and expected counts.
        name: A key of `RATES`.
    """
    rate = RATES[name]
    shots = case.tally.shots
    cycles = case.tally.cycles
    hits = case.tally.events[list(RATES).index(name), 1:]
    # Both have the axes (cycle, with the event or without). The expected counts are those of one shot.
    observed = np.column_stack([hits, shots - hits])
    expected = rate.counts(case.expected.by_cycle)
    excess = hits / shots - expected[:, 0]
    outlier = int(np.abs(excess - excess.mean()).argmax())

    def evidence() -> Evidence:
        even_cuts = np.arange(1, _STRETCHES_SHOWN) * cycles // _STRETCHES_SHOWN
        cuts = sorted({*even_cuts, outlier, outlier + 1})
        rows = []
        for stretch in np.split(np.arange(cycles), cuts):
            if not len(stretch):
                continue
            trials = shots * len(stretch)
            predicted = float(expected[stretch, 0].mean())
            share = float(hits[stretch].sum() / trials)
            variance = max(share * (1 - share), predicted * (1 - predicted))
            stderr = np.sqrt(case.overdispersion[name] * variance / trials)
            label = f"{stretch[0] + 1} to {stretch[-1] + 1}" if len(stretch) > 1 else str(stretch[0] + 1)
            rows.append(Quantity(label, Estimate(share, float(stderr)), predicted))
        return Evidence(f"{rate.name} in these cycles", rows)

    def test_stretch(start: int, stop: int, overdispersion: float, tests: int = 1) -> Finding:
        observed_table = _stretch_and_rest(observed, start, stop)
        expected_table = _stretch_and_rest(expected, start, stop)

        def message() -> str:
            observed_rates = observed_table[:, 0] / observed_table.sum(axis=1)
            expected_rates = expected_table[:, 0] / expected_table.sum(axis=1)
            inside, predicted_inside = percent_pair(observed_rates[0], expected_rates[0])
            outside, predicted_outside = percent_pair(observed_rates[1], expected_rates[1])
            stretch = f"cycle {stop}" if stop == start + 1 else f"cycles {start + 1} to {stop}"
            return (
                f"The {rate.name} is {inside} in {stretch} of a shot and {outside} in the others, "
                f"where {predicted_inside} and {predicted_outside} are predicted."
            )

        p_value = significance.fisher(observed_table / overdispersion, expected_table)
        return Finding(significance.combine([p_value], tests), message, evidence)

    eighth = math.ceil(cycles / 8)
    # In a very short shot, some of these are the same stretch.
    stretches = dict.fromkeys([(0, cycles // 2), (0, eighth), (cycles - eighth, cycles)])
    findings = [test_stretch(start, stop, case.overdispersion[name]) for start, stop in stretches]
    # A single cycle occurs once in each shot, so only crosstalk can make its count overdispersed.
    findings.append(test_stretch(outlier, outlier + 1, case.crosstalk, tests=cycles))
    return most_significant(findings)


def _stretch_and_rest(counts: Array, start: int, stop: int) -> Array:
    """Return the table of the cycles from `start` to `stop` and of the rest, from counts (cycles, 2)."""
    inside = counts[start:stop].sum(axis=0)
    outside = counts[:start].sum(axis=0) + counts[stop:].sum(axis=0)
    return np.array([inside, outside])
