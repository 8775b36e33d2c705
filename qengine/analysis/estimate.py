"""The general estimators of shares and of lengths, and the distance of an estimate from a prediction."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qengine.analysis.uncertainty import Estimate as Estimate

Array = NDArray[np.float64]


@np.errstate(all="ignore")
def distance(measured: Estimate, predicted: ArrayLike) -> Array:
    """Return (measured − predicted) / stderr. It is NaN where they differ and the error is 0.

    Args:
        measured: An estimate of any shape.
        predicted: Exact values that broadcast against it.

    >>> distance(Estimate(np.array([1.5, 2.0, 3.0]), np.array([0.25, 0.0, 0.0])), 2).tolist()
    [-2.0, 0.0, nan]
    """
    value = np.asarray(measured.value, float)
    stderr = np.asarray(measured.stderr, float)
    difference = value - np.asarray(predicted, float)
    round_off = 1e-9 * np.maximum(np.abs(value), 1e-3)
    usable_stderr = np.where(stderr > round_off, stderr, np.nan)
    return np.where(np.abs(difference) <= round_off, 0.0, difference / usable_stderr)


def distance_text(distance: Array | float) -> str:
    """Return a distance in standard errors as text.

    >>> distance_text(-1.23), distance_text(1234.5), distance_text(math.nan)
    ('−1.2σ', '+1,234σ', '–')
    """
    sigmas = float(distance)
    if not math.isfinite(sigmas):
        return "–"
    decimals = 1 if abs(sigmas) < 10 else 0
    return f"{sigmas:+z,.{decimals}f}σ".replace("-", "−")


def proportion(counts: NDArray[np.int64], shots: int) -> Estimate[Array]:
    """Return the share of the shots that fall in each class, with its binomial error.

        p = counts / shots,   stderr = √(p·(1 − p) / (shots − 1))

    It assumes independent shots.

    Args:
        counts: The number of shots in each class, of any shape.
        shots: The number of all shots.
    """
    share = counts / shots
    with np.errstate(invalid="ignore"):
        return Estimate(share, np.sqrt(share * (1 - share) / np.float64(shots - 1)))


def kaplan_meier(ended: NDArray[np.int64], cut_short: NDArray[np.int64]) -> Estimate[Array]:
    """Return the Kaplan–Meier estimate of a distribution of lengths, some of which are censored.

        h_k = ended_k / r_k,   S_k = Π_{j < k} (1 − h_j),   P(k) = S_k·h_k
        Var P(k) = S_k²·(h_k·(1 − h_k) / r_k + h_k²·Σ_{j < k} h_j / (r_j − ended_j))

    r_k counts the lengths that were still under observation at k, and the sum is Greenwood's. It assumes
    independent lengths, and censoring that does not depend on them.

    Args:
        ended: How many were seen to end at each length k, of shape (lengths,).
        cut_short: How many are known only to be longer than k, of the same shape.

    Returns:
        P(k). It is NaN at lengths that no observation reached, unless all had ended before.
    """
    at_risk = np.cumsum((ended + cut_short)[::-1], dtype=float)[::-1]
    with np.errstate(all="ignore"):
        hazard = ended / at_risk
        survival = np.cumprod(np.r_[1.0, 1 - hazard[:-1]])
        greenwood = np.cumsum(np.r_[0.0, (hazard / (at_risk - ended))[:-1]])
        variance = survival**2 * (hazard * (1 - hazard) / at_risk + hazard**2 * greenwood)
    all_ended = np.maximum.accumulate(survival == 0)
    return Estimate(np.where(all_ended, 0.0, survival * hazard), np.where(all_ended, 0.0, variance**0.5))
