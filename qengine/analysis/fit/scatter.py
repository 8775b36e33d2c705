"""How much the periods of a run disagree.

The likelihood takes all shots for independent draws from one chip. If the chip drifts, or lanes that run
side by side share their bad moments, some periods pull an estimate further than that allows.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from qengine.analysis.fit.likelihood import Likelihood
from qengine.model.instrument import Array


class Scatter:
    def __init__(self, likelihood: Likelihood, point: Array) -> None:
        sums = likelihood.by_period(point)
        cycles = sum(np.bincount(run.periods, minlength=len(sums)) * run.cycles for run in likelihood.runs)
        used = np.flatnonzero(cycles)
        self._shares = np.asarray(cycles)[used] / likelihood.cycles
        self._slopes, self._informations = sums[used, 0, 1:], sums[used, 1:, 1:]
        #: That of the whole run.
        self.information: Array = self._informations.sum(axis=0)

    def of(self, gradient: Array, inner: NDArray[np.bool_]) -> tuple[float, float]:
        """The variance of a quantity between periods over that which chance would give, and its p-value.

        Only the `inner` parameters move: those that the data fix, inside their range.
        """
        lever = np.zeros(len(gradient))
        information = self.information[np.ix_(inner, inner)]
        lever[inner] = np.linalg.solve(
            information + np.diag(1 + 1e-13 * information.diagonal()), gradient[inner]
        )
        pulls, variances = self._slopes @ lever, self._informations @ lever @ lever
        if (freedom := len(pulls) - 1) < 1 or not variances.sum() > 0:
            return 1.0, 1.0
        # A period that happens to lack a rare event seems more certain than it is.
        variances = np.maximum(variances, self._shares * variances.sum())
        statistic = float(((pulls - self._shares * pulls.sum()) ** 2 / variances).sum())
        return statistic / freedom, float(chdtrc(freedom, statistic))
