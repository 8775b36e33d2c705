"""The checks of the distributions of the final work and of the first-passage time."""

import numpy as np

from qengine.analysis.estimate import Estimate, proportion
from qengine.analysis.statistics.by_cycle import PASSED
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.findings import Evidence, Finding, Quantity
from qengine.model.instrument import Array
from qengine.storage.batch import Integers

_QUANTILES_SHOWN = (0.02, 0.25, 0.5, 0.75, 0.98)


def check_work_distribution(case: Case) -> Finding:
    """Return the test of the work after the last cycle against its predicted distribution."""
    probabilities = case.expected.reference.work_distribution()
    lowest = -case.tally.cycles
    return _check_histogram(case, case.tally.final, probabilities, "final work", lowest, "quanta")


def check_first_passage(case: Case) -> Finding:
    """Return the test of the first-passage time. The censored shots form one more bin, after the last."""
    threshold = case.statistics.threshold
    arrivals = case.tally.events[PASSED]
    predicted = case.expected.first_passage(threshold)
    counts = np.append(arrivals, case.tally.shots - arrivals.sum())
    probabilities = np.append(predicted, max(1 - predicted.sum(), 0))
    return _check_histogram(case, counts, probabilities, f"time to reach {threshold}", 0, "cycles")


def _check_histogram(
    case: Case, counts: Integers, probabilities: Array, name: str, lowest: int, unit: str
) -> Finding:
    """Apply `significance.histogram`. Entry k of both arrays belongs to the value `lowest` + k."""

    def message() -> str:
        return f"The {name} is not distributed as predicted."

    def evidence() -> Evidence:
        predicted = np.cumsum(probabilities)
        shares = proportion(np.cumsum(counts), case.tally.shots)
        observed = Estimate(shares.value, shares.stderr * np.sqrt(case.statistics.design_effect))
        last_bin = case.tally.cycles - lowest
        cuts = np.unique(np.minimum(np.searchsorted(predicted, _QUANTILES_SHOWN), last_bin))
        rows = [Quantity(f"≤ {lowest + cut}", observed[int(cut)], float(predicted[cut])) for cut in cuts]
        return Evidence(f"share of shots, by {name} in {unit}", rows)

    return Finding(significance.histogram(counts, probabilities, case.crosstalk), message, evidence)
