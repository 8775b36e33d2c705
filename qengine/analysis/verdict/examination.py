"""The checks of the verdict. docs/statistics.md says why each is valid for correlated cycles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qengine.analysis.reference import Reference, Theory, process_of
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.kernels import Counts
from qengine.analysis.statistics.rates import IS_LAZY, JUMPS, OLDER, OUTCOME, PREVIOUS, Mask
from qengine.analysis.statistics.tally import JUMPED, LAZY, PASSED, Tally
from qengine.analysis.verdict import dispersion, significance
from qengine.engines.symbols import CORRECTED, SYMBOLS, UNCORRECTED
from qengine.model.instrument import START, Array
from qengine.model.walk import Walk


@dataclass(frozen=True)
class Contrast:
    """Is `event` as frequent in the cycles of `these` as in those of `others`?"""

    event: Mask
    these: Mask
    others: Mask
    words: str

    def table(self, counts: Counts | Array) -> Array:
        """[..., these or others, event or not]."""
        groups = counts.shape[:-3]
        return (counts.reshape(*groups, -1) @ self.cells.reshape(4, -1).T).reshape(*groups, 2, 2)

    @cached_property
    def cells(self) -> Array:
        """The mask of each cell of the table."""
        columns = (self.event, ~self.event)
        return np.array([[rows & column for column in columns] for rows in (self.these, self.others)], float)


_WAS_PLUS = (PREVIOUS == 0) | (PREVIOUS == 2) | (PREVIOUS == START)
_SYMBOL_NAMES = ("an attentive +", "a corrected −", "a lazy +", "a lazy −")

FEEDBACK = [
    Contrast(JUMPS, PREVIOUS == CORRECTED, _WAS_PLUS, "a corrected − does not act like a +"),
    Contrast(JUMPS, PREVIOUS == UNCORRECTED, _WAS_PLUS, "a lazy − does not stay − as it should"),
    Contrast(JUMPS, PREVIOUS == 2, PREVIOUS == 0, "laziness changes what follows a +"),
]
MEMORY = [
    Contrast(
        event,
        (last == PREVIOUS) & (older == OLDER),
        (last == PREVIOUS) & (older != OLDER),
        f"{name} depends on {_SYMBOL_NAMES[older]} two cycles earlier",
    )
    for event, name in ((JUMPS, "the outcome"), (IS_LAZY, "laziness"))
    for last in range(SYMBOLS)
    for older in range(SYMBOLS)
] + [
    Contrast(
        IS_LAZY,
        (PREVIOUS == 2) | (PREVIOUS == 3),
        PREVIOUS < 2,
        "laziness depends on the laziness of the cycle before",
    )
]
INDEPENDENCE = [
    Contrast(IS_LAZY, OUTCOME, ~OUTCOME, "laziness depends on the outcome of its cycle"),
    Contrast(IS_LAZY, JUMPS, ~JUMPS, "laziness depends on whether its cycle jumped"),
    Contrast(
        IS_LAZY,
        (PREVIOUS == 1) | (PREVIOUS == 3),
        (PREVIOUS == 0) | (PREVIOUS == 2),
        "laziness depends on the outcome of the cycle before",
    ),
]
CONTRASTS = {"feedback": FEEDBACK, "memory": MEMORY, "ancilla independence": INDEPENDENCE}
#: Each with its row in `Tally.events`.
RATES = {"jump probability": (JUMPS, JUMPED), "laziness": (IS_LAZY, LAZY)}

#: A p-value, and what it means if it is small.
Finding = tuple[float, str]


class Expectation:
    """The counts that one shot should give."""

    def __init__(self, reference: Reference) -> None:
        self.reference, self.cycles = reference, reference.cycles
        #: In the theory, jumps and laziness are independent from cycle to cycle. Under noise they bunch.
        self.bunches = not isinstance(reference, Theory)
        self._process = process_of(reference)
        contexts = self._process.contexts(self.cycles)
        self.contexts: Array = contexts.sum(axis=0)
        self.by_cycle = {name: rates.mean(contexts, event) for name, (event, _) in RATES.items()}
        self.dispersion = {name: self._of_rate(event) for name, (event, _) in RATES.items()}
        self.dispersions = {name: self._of_tables(contrasts) for name, contrasts in CONTRASTS.items()}

    def _of_tables(self, contrasts: list[Contrast]) -> Array:
        if not self.bunches:
            return np.ones(len(contrasts))
        cells = np.array([contrast.cells for contrast in contrasts])
        return dispersion.exact_for_tables(self._process, self.cycles, self.contexts, cells)

    def _of_rate(self, event: Mask) -> float:
        """The exact variance of an event's count over that of a binomial count, and at least 1."""
        if not self.bunches:
            return 1.0
        table = event[0, [0, UNCORRECTED]].astype(int)
        mean, variance = (moment[-1] for moment in Walk.of(self._process, table).moments(self.cycles))
        binomial = mean * (1 - mean / self.cycles)
        return max(1.0, variance / binomial) if binomial > 1e-12 else 1.0


def examine(tally: Tally, expected: Expectation, threshold: int) -> dict[str, Finding]:
    passed, chances = tally.events[PASSED], expected.reference.first_passage(threshold)
    with_censored = np.r_[passed, tally.shots - passed.sum()], np.r_[chances, max(1 - chances.sum(), 0.0)]
    # Where cycles are independent there is no need to compare groups of shots.
    counts = tally.contexts
    groups = counts[counts.any(axis=(1, 2, 3))] if expected.bunches else counts.sum(axis=0, keepdims=True)
    factors = {
        name: max(
            expected.dispersion[name],
            dispersion.measured_for_rate(rates.total(groups, event), rates.total(groups)),
        )
        for name, (event, _) in RATES.items()
    }
    return {
        **{name: _rate(tally, expected, name, factors[name]) for name in RATES},
        "feedback": _contrasts(groups, expected, "feedback"),
        "memory": _contrasts(groups, expected, "memory"),
        "drift": _worst(
            [finding for name in RATES for finding in _drift(tally, expected, name, factors[name])]
        ),
        "ancilla independence": _contrasts(groups, expected, "ancilla independence"),
        "work distribution": (
            significance.histogram(tally.final, expected.reference.work_distribution()),
            "the final work is not distributed as predicted",
        ),
        "first passage": (
            significance.histogram(*with_censored),
            f"the times to reach {threshold} are not distributed as predicted",
        ),
    }


def _worst(findings: list[Finding]) -> Finding:
    least = min(findings, default=(1.0, ""), key=lambda finding: finding[0])
    return significance.combine([p_value for p_value, _ in findings]), least[1]


def _rate(tally: Tally, expected: Expectation, name: str, factor: float) -> Finding:
    hits, trials = int(tally.events[RATES[name][1]].sum()), tally.shots * expected.cycles
    chance = float(expected.by_cycle[name].mean())
    p_value = significance.binomial(hits / factor, trials / factor, chance)
    return p_value, f"it is {hits / trials:.5g}, not {round(chance, 14):.5g}"


def _contrasts(groups: Counts | Array, expected: Expectation, name: str) -> Finding:
    findings = []
    for contrast, exact in zip(CONTRASTS[name], expected.dispersions[name], strict=True):
        tables = contrast.table(groups)
        factor = max(exact, dispersion.measured_for_table(tables))
        p_value = significance.fisher(tables.sum(axis=0) / factor, contrast.table(expected.contexts))
        findings.append((p_value, contrast.words))
    return _worst(findings)


def _drift(tally: Tally, expected: Expectation, name: str, factor: float) -> list[Finding]:
    """Stretches of cycles against the rest, so that a rate that is wrong but steady is no drift."""
    hits, chances, cycles = tally.events[RATES[name][1], 1:], expected.by_cycle[name], expected.cycles
    if cycles == 1:
        return []

    def against_rest(start: int, stop: int, divisor: float) -> float:
        inside = np.zeros(cycles, bool)
        inside[start:stop] = True
        observed = [[hits[part].sum(), (tally.shots - hits[part]).sum()] for part in (inside, ~inside)]
        predicted = [[chances[part].sum(), (1 - chances[part]).sum()] for part in (inside, ~inside)]
        return significance.fisher(np.array(observed) / divisor, np.array(predicted))

    eighth = -(-cycles // 8)
    stretches = dict.fromkeys([(0, cycles // 2), (0, eighth), (cycles - eighth, cycles)])
    findings = [
        (
            against_rest(start, stop, factor),
            f"the {name} in cycles {start + 1} to {stop} differs from the rest",
        )
        for start, stop in stretches
    ]
    excess = hits / tally.shots - chances
    odd = int(np.abs(excess - excess.mean()).argmax())
    p_value = significance.combine([against_rest(odd, odd + 1, 1.0)], cycles)
    return [*findings, (p_value, f"the {name} in cycle {odd + 1} differs from the rest")]
