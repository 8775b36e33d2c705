"""Tests of whether the fitted model explains the records.

In each cycle the model forecasts the probability f_a of each symbol a, given the shot so far. Let n_a be 1
for the symbol that occurred, and 0 for the others. If the model holds, the residuals n − f are martingale
differences, so they are uncorrelated although successive cycles are far from independent. For each context,

    r = Σ (n − f),    V = Σ (diag(f) − f fᵀ),    χ² = rᵀ V⁻¹ r

and the χ² of different contexts add up. Three tests choose the context differently: the two previous symbols
("memory"), the segment of the shot with the previous symbol, and the segment of the run with the previous
symbol. In a twirled run, each test keeps the odd and the even cycles apart, since their misfits would cancel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chndtrinc, ndtri, xlogy

from qengine.analysis.fit.likelihood.forecasts import forecast_sums
from qengine.analysis.fit.likelihood.likelihood import Likelihood
from qengine.analysis.fit.span import Interval, Span
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import START, Array

# A symbol is tested in a context if it is expected often enough for χ², or occurs too often to be chance.
_FEWEST_EXPECTED = 10
_FEWEST_UNEXPECTED = 40
# Above this χ², the noncentral distribution is replaced by a normal one.
_LARGE_STATISTIC = 1e4

# The axes of the forecast sums, and those that each test sums over.
_RUN_SEGMENT, _SHOT_SEGMENT, _KIND, _OLDER_SYMBOL = range(4)
_SUMMED_AXES = {
    "memory": (_RUN_SEGMENT, _SHOT_SEGMENT),
    "drift within shots": (_RUN_SEGMENT, _OLDER_SYMBOL),
    "drift across shots": (_SHOT_SEGMENT, _OLDER_SYMBOL),
}
_TESTS = list(_SUMMED_AXES)
_SYMBOL_MARKS = ("+", "−", "(+)", "(−)")


@dataclass(frozen=True)
class Goodness:
    """The three tests of goodness of fit. Those of independent shots can be added with `+`."""

    #: The χ² of each test.
    statistics: Array
    #: The degrees of freedom of each test. They are 0 if the records are too few for it.
    freedoms: Array
    #: The number of cycles that were tested.
    cycles: int
    #: How often each pattern occurred, of shape (older symbol, previous symbol, symbol).
    observed: Array
    #: How often the model expects each pattern, of the same shape.
    expected: Array

    @classmethod
    def of(cls, likelihood: Likelihood, cases: Array, *, fitted_parameters: int) -> Goodness:
        """Return the tests of a run and its control together.

        Args:
            likelihood: The shots and their model.
            cases: The fitted point for each case, of shape (cases, parameters). Three cases apply after an
                attentive cycle, after a lazy one, and in the first. Two apply in an attentive and in a lazy
                cycle, and test the outcomes given the laziness.
            fitted_parameters: How many degrees of freedom the fit has used.
        """
        models_by_case = [likelihood.model.transfer_matrices(case) for case in cases]
        symbol_groups = 2 if len(cases) == 2 else 1
        statistics = np.zeros(len(_TESTS))
        freedoms = np.zeros(len(_TESTS))
        observed = np.zeros((START + 1, START + 1, SYMBOLS))
        expected = np.zeros((START + 1, START + 1, SYMBOLS))
        for run, shots in enumerate(likelihood.runs):
            start = np.array(models_by_case[-1][run].start[0])
            matrices = np.array([models[run].matrices[0] for models in models_by_case])
            counts, products = (
                sums.reshape(len(sums), -1, likelihood.model.family.kinds, *sums.shape[2:])
                for sums in forecast_sums(shots, start, matrices)
            )
            observed += counts.sum(axis=(_RUN_SEGMENT, _SHOT_SEGMENT, _KIND))
            expected += products.sum(axis=(_RUN_SEGMENT, _SHOT_SEGMENT, _KIND, -1))
            for test, axes in enumerate(_SUMMED_AXES.values()):
                if shots.ordered or _RUN_SEGMENT in axes:
                    statistic, freedom = _chi_squared(counts.sum(axes), products.sum(axes), symbol_groups)
                    statistics[test] += statistic
                    freedoms[test] += freedom

        # The contexts of the memory test hold nearly all the information that the fit has used.
        freedoms[_TESTS.index("memory")] -= fitted_parameters
        testable = freedoms > 0
        return cls(statistics * testable, freedoms * testable, likelihood.cycles, observed, expected)

    def __add__(self, other: Goodness) -> Goodness:
        return Goodness(
            self.statistics + other.statistics,
            self.freedoms + other.freedoms,
            self.cycles + other.cycles,
            self.observed + other.observed,
            self.expected + other.expected,
        )

    @property
    def p_value(self) -> float:
        """The smallest p-value times the number of tests (Bonferroni), or NaN if no test is possible."""
        testable = self.freedoms > 0
        if not testable.any():
            return math.nan
        p_values = chdtrc(self.freedoms[testable], self.statistics[testable])
        return min(1.0, len(p_values) * float(p_values.min()))

    @property
    def worst_test(self) -> str:
        """The name of the test whose χ² exceeds its mean by the most standard deviations."""
        excess = (self.statistics - self.freedoms) / np.sqrt(np.maximum(self.freedoms, 1))
        return _TESTS[np.where(self.freedoms > 0, excess, -np.inf).argmax()]

    def describe_worst_pattern(self) -> str:
        """Return a clause about the pattern of three cycles whose count has the largest Poisson deviance."""
        ratio = self.observed / np.maximum(self.expected, 1e-9)
        deviance = xlogy(self.observed, ratio) - self.observed + self.expected
        pattern = np.unravel_index(deviance.argmax(), deviance.shape)
        subject = " ".join(_SYMBOL_MARKS[symbol] for symbol in pattern if symbol != START)
        if START in pattern:
            subject += " at the start of a shot"
        if "(" in subject:
            subject += ", lazy cycles in brackets,"
        observed = self.observed[pattern]
        expected = self.expected[pattern]
        return f"{subject} occurs {observed:,.0f} times, where {expected:,.0f} are expected"

    @property
    def unexplained(self) -> Span:
        """How far the model's probabilities for a cycle are from the truth, by the worst test.

            unexplained = ½ √((χ² − degrees of freedom) / cycles)

        This bounds the mean total variation distance between forecast and truth, and does not grow with the
        run.
        """
        test = _TESTS.index(self.worst_test)
        statistic = self.statistics[test]
        freedom = self.freedoms[test]
        if not freedom:
            return Span.of(math.nan, Interval(0.0, 1.0), fixed=False)
        excess = max(statistic - freedom, 0.0)
        low = _noncentrality(statistic, freedom, 0.975)
        # A χ² below its mean is raised to it, so that the upper limit is never below what chance would hide.
        high = _noncentrality(excess + freedom, freedom, 0.025)
        noncentrality = Span.of(excess, Interval(low, high))
        return noncentrality.mapped(lambda value: min(math.sqrt(value / self.cycles) / 2, 1.0))


def _noncentrality(statistic: float, freedom: float, probability: float) -> float:
    """Return the noncentrality at which χ² stays below the statistic with this probability."""
    if statistic > _LARGE_STATISTIC:
        excess = max(statistic - freedom, 0.0)
        standard_deviation = math.sqrt(2 * freedom + 4 * excess)
        return max(excess - float(ndtri(probability)) * standard_deviation, 0.0)
    if chdtrc(freedom, statistic) < 1 - probability:
        return float(chndtrinc(statistic, freedom, probability))
    return 0.0


def _chi_squared(counts: Array, products: Array, symbol_groups: int) -> tuple[float, int]:
    """Return Σ rᵀ V⁻¹ r over the contexts, and its degrees of freedom.

    Args:
        counts: Σ n, of shape (..., symbols).
        products: Σ f fᵀ, of shape (..., symbols, symbols).
        symbol_groups: The number of groups of symbols whose totals are given, and so not tested.
    """
    counts = counts.reshape(-1, SYMBOLS)
    products = products.reshape(-1, SYMBOLS, SYMBOLS)
    expected = products.sum(axis=2)
    tested = (expected >= _FEWEST_EXPECTED) | (counts >= _FEWEST_UNEXPECTED)
    # The likeliest symbol of each group is pooled with the rare ones. Their count follows from the others.
    likeliest = expected.reshape(-1, SYMBOLS // symbol_groups).argmax(axis=1)
    tested_by_group = tested.reshape(len(likeliest), -1)
    tested_by_group[np.arange(len(likeliest)), likeliest] = False

    identity = np.eye(SYMBOLS)
    covariance = (expected[:, None] + 1e-9) * identity - products
    covariance = np.where(tested[:, None] & tested[:, :, None], covariance, identity)
    residuals = ((counts - expected) * tested)[..., None]
    statistic = (residuals * np.linalg.solve(covariance, residuals)).sum()
    return float(statistic), int(tested.sum())
