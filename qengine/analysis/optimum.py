"""The laziness with the most net work, estimated from the points of one curve of a sweep.

The net work is fitted by weighted least squares with the first m of these functions of the laziness p:

    1,  p,  p² u,  p³ u²,  p⁴ u³,  …,   where u = 1 / (1 − κ p) and κ = 1 − 2 p_jump.

The first three are exact for an engine whose outcomes form a two-state Markov chain, with the paper's
cost of erasure. The others take up what noise adds. With the cost of what was stored, the ideal form of
that cost is added before the fit, and subtracted after it.

A laziness p belongs to the 95% interval unless the fit shows that some other laziness q is better:

    N(q) − N(p) > 1.96 × the standard error of N(q) − N(p).

That needs no peak, so it also holds for an optimum at 0 or 1, and for two separate maxima. The interval
is the union over everything that the data leave open: the chosen number of functions and one more, the
jump probability as set and as recorded, and both ends of the systematic error of the work.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from qengine.model.instrument import Array
from qengine.theory.erasure import entropy_after_gaps, stored_cost

#: The fewest values of the laziness that fix a curve.
MIN_POINTS = 3

#: The chance that the interval misses the optimum.
_MISS = 0.05
_Z_95 = float(ndtri(1 - _MISS / 2))
#: A fit takes a further function while its χ² has a p-value below this.
_POOR_FIT = 0.05
_MAX_FUNCTIONS = 6
#: The values of the laziness at which the fitted curve is evaluated.
_LAZINESS = np.linspace(0.0, 1.0, 2001)
#: Each of those is compared with its neighbours, with the best, and with every so many of the others.
_RIVAL_SPACING = 100
#: Net works that differ by less than this are equal, in k_BT.
_ROUND_OFF = 1e-12
#: No point weighs more than this many times as much as another, in standard errors.
_MAX_PRECISION_RATIO = 100.0
#: At κ = 1 the functions would diverge at p = 1.
_MIN_P_JUMP = 1e-6


@dataclass(frozen=True)
class Curve:
    """The steady net work of a cycle against the laziness, at one angle. Arrays have the shape (points,)."""

    #: The laziness of each point, in rising order.
    p_lazy: Array
    #: The net work, in k_BT.
    net_work: Array
    #: Its statistical error. Those of different points are independent.
    stderr: Array
    #: How far systematic errors may put the truth below it.
    below: Array
    #: How far they may put the truth above it.
    above: Array
    #: The part of both bounds that comes from sources which may err in either direction.
    two_sided: Array | float = 0.0

    @property
    def independent_error(self) -> Array:
        """The error that is taken to be independent between points.

        One-sided systematic errors come from the readout's contrast and from leakage, which the points share.
        The two-sided part may differ from point to point, so it counts here as a 95% bound too.
        """
        errors = np.hypot(self.stderr, self.two_sided / _Z_95)
        floored: Array = np.maximum(errors, max(errors.max() / _MAX_PRECISION_RATIO, _ROUND_OFF))
        return floored

    def systematic_extremes(self) -> list[Array]:
        """Return the net work as it is, and with all points at either end of their systematic error."""
        return [self.net_work, self.net_work - self.below, self.net_work + self.above]


class Optimum(NamedTuple):
    """The best laziness of a curve, and the net work there in k_BT per cycle."""

    #: The estimate of the best laziness.
    p_lazy: float
    #: The lower end of its 95% interval, with statistical and systematic errors.
    low: float
    #: The upper end of that interval.
    high: float
    #: The largest net work.
    net_work: float
    #: Its statistical error.
    net_work_stderr: float
    #: The lower end of its 95% interval.
    net_work_low: float
    #: The upper end of that interval.
    net_work_high: float
    #: Among fixed choices of the laziness, those that the data cannot exclude.
    not_excluded: tuple[float, ...] = ()


def continuous_optimum(curve: Curve, p_jumps: Sequence[float], *, stored_only: bool) -> Optimum:
    """Return the best laziness from 0 to 1, by the method in this module's docstring.

    Args:
        curve: At least `MIN_POINTS` points.
        p_jumps: The values that the jump probability may have, the most likely first.
        stored_only: Whether the net work is that after erasing what was stored.
    """
    functions = _number_of_functions(curve, p_jumps[0], stored_only)
    best_fit = _CurveFit(curve, p_jumps[0], functions, stored_only)
    best = _last_argmax(best_fit.fitted(curve.net_work))

    accepted = np.zeros(len(_LAZINESS), bool)
    net_work_ends = []
    sizes = range(functions, min(functions + 1, len(curve.p_lazy)) + 1)
    for p_jump, size in itertools.product(dict.fromkeys(p_jumps), sizes):
        fit = _CurveFit(curve, p_jump, size, stored_only)
        for net_work in curve.systematic_extremes():
            fitted = fit.fitted(net_work)
            accepted |= fit.may_be_best(fitted)
            top = _last_argmax(fitted)
            reach = _Z_95 * fit.stderr(top)
            net_work_ends += [fitted[top] - reach, fitted[top] + reach]

    # The optimum may lie between an accepted value and the next.
    indices = np.flatnonzero(accepted)
    low = _LAZINESS[max(indices[0] - 1, 0)]
    high = _LAZINESS[min(indices[-1] + 1, len(_LAZINESS) - 1)]
    return Optimum(
        round(float(_LAZINESS[best]), 6),
        round(float(low), 6),
        round(float(high), 6),
        float(best_fit.fitted(curve.net_work)[best]),
        best_fit.statistical_error(best),
        float(min(net_work_ends)),
        float(max(net_work_ends)),
    )


def discrete_optimum(curve: Curve, choices: Sequence[float]) -> Optimum:
    """Return the best of the swept points, for an engine whose laziness takes only certain values.

    A point is excluded if another beats it in a one-sided test, with Bonferroni's correction for the number
    of others, wherever the systematic error lies. A choice that was not swept is excluded if an excluded
    point lies between it and all the points that remain, which assumes that the curve has one maximum there.

    Args:
        curve: At least two points.
        choices: The values of the laziness among which the best is sought.
    """
    errors = curve.independent_error
    allowed_lead = ndtri(1 - _MISS / max(len(errors) - 1, 2)) * np.hypot(errors[:, None], errors)
    remains = np.zeros(len(errors), bool)
    for net_work in curve.systematic_extremes():
        lead_of_others = net_work - net_work[:, None]  # [point, other point]
        remains |= (lead_of_others <= allowed_lead + _ROUND_OFF).all(axis=1)

    not_excluded = set(curve.p_lazy[remains].tolist())
    for choice in set(choices) - set(curve.p_lazy.tolist()):
        after = int(np.searchsorted(curve.p_lazy, choice))
        if remains[max(after - 1, 0) : after + 1].any():
            not_excluded.add(choice)

    best = _last_argmax(curve.net_work)
    reach = _Z_95 * curve.stderr
    return Optimum(
        float(curve.p_lazy[best]),
        min(not_excluded),
        max(not_excluded),
        float(curve.net_work[best]),
        float(curve.stderr[best]),
        float((curve.net_work - reach - curve.below)[best]),
        float((curve.net_work + reach + curve.above).max()),
        tuple(sorted(not_excluded)),
    )


def mean_gap(p_lazy: float) -> float:
    """Return the mean number of cycles from one attentive cycle to the next."""
    return math.inf if p_lazy == 1 else round(1 / (1 - p_lazy), 9)


def _number_of_functions(curve: Curve, p_jump: float, stored_only: bool) -> int:
    """Return the fewest functions whose fit passes the χ² test, or else the most that are tried."""
    most = min(len(curve.p_lazy), _MAX_FUNCTIONS)
    for size in range(MIN_POINTS, most):
        if _CurveFit(curve, p_jump, size, stored_only).p_value >= _POOR_FIT:
            return size
    return most


class _CurveFit:
    """A weighted least-squares fit with a fixed set of functions. It is linear in the net works."""

    def __init__(self, curve: Curve, p_jump: float, size: int, stored_only: bool) -> None:
        self._curve = curve
        self._errors = curve.independent_error
        p_jump = min(max(p_jump, _MIN_P_JUMP), 1 - _MIN_P_JUMP)
        self._cost_of_points = _ideal_stored_cost(curve.p_lazy, p_jump) if stored_only else 0.0
        self._cost = _ideal_stored_cost(_LAZINESS, p_jump) if stored_only else 0.0

        design = _functions(curve.p_lazy, p_jump, size) / self._errors[:, None]  # [point, function]
        column_norms = np.linalg.norm(design, axis=0)
        orthonormal, triangle = np.linalg.qr(design / column_norms)
        #: Takes the points, in units of their errors, to coefficients that are independent and of variance 1.
        self._projection = orthonormal.T
        #: The functions that those coefficients multiply, of shape (laziness, function).
        self._basis = np.linalg.solve(triangle.T, (_functions(_LAZINESS, p_jump, size) / column_norms).T).T

        scaled = (curve.net_work + self._cost_of_points) / self._errors
        chi_squared = float(((scaled - orthonormal @ (self._projection @ scaled)) ** 2).sum())
        freedom = len(scaled) - size
        self.p_value = float(chdtrc(freedom, chi_squared)) if freedom else 1.0
        #: If the fit is poor, its errors are enlarged until χ² equals its degrees of freedom.
        self._inflation = np.sqrt(chi_squared / freedom) if self.p_value < _POOR_FIT else 1.0

    def fitted(self, net_work: Array) -> Array:
        """Return the curve through these net works of the points, at each value of `_LAZINESS`."""
        coefficients = self._projection @ ((net_work + self._cost_of_points) / self._errors)
        curve: Array = self._basis @ coefficients - self._cost
        return curve

    def stderr(self, index: int) -> float:
        """Return the error of the fitted curve at one laziness, from the independent errors."""
        return float(self._inflation * np.linalg.norm(self._basis[index]))

    def statistical_error(self, index: int) -> float:
        """Return the part of that error which is statistical."""
        weights = self._basis[index] @ self._projection / self._errors
        return float(self._inflation * np.linalg.norm(weights * self._curve.stderr))

    def may_be_best(self, fitted: Array) -> Array:
        """Return for each laziness whether no other is significantly better, on this fitted curve."""
        accepted = np.ones(len(fitted), bool)
        for rival in _rivals(_last_argmax(fitted)):
            lead = fitted[rival] - fitted
            lead_error = self._inflation * np.linalg.norm(self._basis[rival] - self._basis, axis=1)
            accepted &= lead <= _Z_95 * lead_error + _ROUND_OFF
        return accepted


def _rivals(best: int) -> Iterator[int | np.ndarray]:
    """Yield the indices to compare each laziness with: one index for all, or an index for each."""
    indices = np.arange(len(_LAZINESS))
    yield np.maximum(indices - 1, 0)
    yield np.minimum(indices + 1, indices[-1])
    yield best
    yield from indices[::_RIVAL_SPACING].tolist()


def _functions(p_lazy: Array, p_jump: float, size: int) -> Array:
    """Return the first `size` functions of the fit, of shape (laziness, function)."""
    ratio = p_lazy / (1 - (1 - 2 * p_jump) * p_lazy)  # p u
    return np.column_stack([np.ones_like(p_lazy), *(p_lazy * ratio**power for power in range(size - 1))])


def _ideal_stored_cost(p_lazy: Array, p_jump: float) -> Array:
    """Return the cost of erasing what the ideal engine stores, in k_BT per cycle, for each laziness."""
    return stored_cost(entropy_after_gaps(np.array(min(p_jump, 1 - p_jump))), 1 - p_lazy)


def _last_argmax(values: Array) -> int:
    """Return the index of the largest value. A tie goes to the last, which is the laziest."""
    return int(np.flatnonzero(values >= values.max() - _ROUND_OFF)[-1])
