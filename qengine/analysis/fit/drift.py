"""The test of whether the periods of a run disagree about a fitted quantity.

The likelihood takes all shots for independent draws from one chip. If the chip drifts, or if lanes share
their bad moments, the periods scatter more than that allows. For a quantity with the gradient g, and a period
k with the score s_k, the information I_k and the share w_k of all cycles,

    a = I⁻¹ g,    d_k = a·s_k,    v_k = aᵀ I_k a,    χ² = Σ_k (d_k − w_k Σ d)² / v_k

Here d_k is how far period k moves the estimate, and v_k its variance. χ² has one degree of freedom less than
there are periods.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from qengine.analysis.fit.likelihood.likelihood import Likelihood
from qengine.analysis.fit.search.optimiser import regularised
from qengine.model.instrument import Array


class Dispersion(NamedTuple):
    """The result of the test for one quantity."""

    #: The variance between periods, divided by the variance that chance would give.
    variance_ratio: float
    #: The probability of so large a ratio on a steady chip.
    p_value: float


class PeriodScores:
    """The score and the information of each period of a run.

    Args:
        likelihood: The shots and their model.
        point: The fitted parameters.
    """

    def __init__(self, likelihood: Likelihood, point: Array) -> None:
        sums = likelihood.by_period(point)
        cycles = np.zeros(len(sums.score))
        for shots in likelihood.runs:
            cycles += np.bincount(shots.periods, minlength=len(cycles)) * shots.cycles
        used = np.flatnonzero(cycles)
        self._shares = cycles[used] / likelihood.cycles
        self._scores = sums.score[used]
        self._informations = sums.information[used]
        #: The information of the whole run.
        self.information: Array = self._informations.sum(axis=0)

    def dispersion(self, gradient: Array, interior: NDArray[np.bool_]) -> Dispersion:
        """Return how much a quantity scatters between the periods.

        Args:
            gradient: The derivative of the quantity by each parameter.
            interior: Which parameters may move. They are those that are identifiable and not at a bound.
        """
        sensitivity = np.zeros(len(gradient))
        information = self.information[np.ix_(interior, interior)]
        sensitivity[interior] = np.linalg.solve(regularised(information), gradient[interior])
        shifts = self._scores @ sensitivity
        variances = self._informations @ sensitivity @ sensitivity
        freedom = len(shifts) - 1
        if freedom < 1 or not variances.sum() > 0:
            return Dispersion(1.0, 1.0)
        # A period that happens to lack a rare event would seem more precise than it is.
        variances = np.maximum(variances, self._shares * variances.sum())
        statistic = float(((shifts - self._shares * shifts.sum()) ** 2 / variances).sum())
        return Dispersion(statistic / freedom, float(chdtrc(freedom, statistic)))
