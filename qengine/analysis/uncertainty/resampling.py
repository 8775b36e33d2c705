"""The jackknife, which finds a statistical error by leaving out one group of shots at a time.

It assumes only that the groups are independent, so it holds for any correlation within a shot.
"""

import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qengine.analysis.uncertainty.errors import Array, Errors, Sample
from qengine.analysis.uncertainty.estimate import Estimate
from qengine.records.identity import ShotSet

#: The jackknife underestimates the variance that comes from fewer events than this.
FEW_EVENTS = 5


class Resampled(NamedTuple):
    """What the jackknife finds about a statistic of shape (...)."""

    #: What must be added to the statistic to remove its bias of order 1/N, of shape (...).
    correction: Array
    #: The deviation of each group, of shape (..., groups).
    deviations: Array

    @property
    def variance(self) -> Array:
        """The variance of the statistic."""
        variance: Array = (self.deviations**2).sum(axis=-1)
        return variance


def jackknife_deviations(value: ArrayLike, without_group: Array, sizes: ArrayLike) -> Resampled:
    """Return the correction for the bias of a statistic, and its deviations.

        b_j = (h_j − 1)·(value − value without group j),   h_j = N / N_j
        correction = Σ_j b_j / h_j
        deviation_j = (correction − b_j) / √(G·(h_j − 1))

    This is the form for G groups of unequal size (Busing, Meijer and van der Leeden, 1999). An empty group
    has the deviation 0. With fewer than two other groups, everything is NaN.

    Args:
        value: The statistic of all groups together, of shape (...).
        without_group: The statistic with each group left out, of shape (groups, ...).
        sizes: The size N_j of each group, of shape (groups,).
    """
    sizes = np.asarray(sizes, float)
    filled = sizes > 0
    deviations = np.zeros((*np.shape(value), len(sizes)))
    if filled.sum() < 2:
        return Resampled(np.full(np.shape(value), math.nan), deviations + math.nan)
    weights = sizes.sum() / sizes[filled]
    left_out = np.moveaxis(without_group[filled], 0, -1)
    biases = (weights - 1) * (np.asarray(value)[..., None] - left_out)
    correction = (biases / weights).sum(axis=-1)
    deviations[..., filled] = (correction[..., None] - biases) / np.sqrt(len(weights) * (weights - 1))
    return Resampled(correction, deviations)


@np.errstate(all="ignore")
def jackknife(
    statistic: Callable[[Array], Array],
    groups: np.ndarray,
    *,
    debias: bool = False,
    shots: ShotSet | None = None,
) -> Estimate:
    """Return a function of pooled counts, with its error. All functions of the same groups are correlated.

    Args:
        statistic: A function of counts. It must accept a leading axis, and then give a result for each entry.
        groups: The counts of each group, of shape (groups, ...).
        debias: Whether to remove the bias of order 1/N from the value.
        shots: The shots that were counted. With them, the result can be combined with those of other runs.

    Returns:
        The estimate. Its error is NaN if fewer than two groups have counts.
    """
    sizes = groups.reshape(len(groups), -1).sum(axis=1)
    total = groups.sum(axis=0).astype(float)
    value = np.asarray(statistic(total), float)
    without_group = np.zeros((len(groups), *value.shape))
    if np.count_nonzero(sizes) > 1:
        without_group[sizes > 0] = statistic(total - groups[sizes > 0])
    correction, deviations = jackknife_deviations(value, without_group, sizes)
    if debias:
        value = value + np.where(np.isfinite(correction), correction, 0.0)
    name = hashlib.sha256(groups.tobytes()).digest()
    return Estimate._from_errors(value, Errors({Sample(shots, name): deviations}))
