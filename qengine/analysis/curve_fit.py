"""The net work against the laziness, fitted to the points of one curve of a sweep.

The fit is by weighted least squares, with the first m of these functions of the laziness p:

    1,  p,  p² u,  p³ u²,  p⁴ u³,  …,   where u = 1 / (1 − κ p) and κ = 1 − 2 p_jump.

The first three are exact for an engine whose outcomes form a two-state Markov chain, with the paper's
cost of erasure. The others take up what noise adds. With the cost of what was stored, the ideal form of
that cost is added before the fit, and subtracted after it.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.special import chdtrc

from qengine.analysis.uncertainty import SOURCES, Z_95, Uncertain, stacked
from qengine.model.instrument import Array
from qengine.theory.erasure import entropy_after_gaps, stored_cost

#: The steady net work of a cycle in k_BT, by the laziness in rising order. The points are independent runs.
Points = Mapping[float, Uncertain]

#: The fewest values of the laziness that fix a curve.
MIN_POINTS = 3
#: The values of the laziness at which the fitted curve is evaluated.
LAZINESS = np.linspace(0.0, 1.0, 2001)
#: Net works that differ by less than this are equal, in k_BT.
ROUND_OFF = 1e-12
#: A fit takes a further function while its χ² has a p-value below this.
POOR_FIT = 0.05

_MAX_FUNCTIONS = 6
#: No point weighs more than this many times as much as another, in standard errors.
_MAX_PRECISION_RATIO = 100.0
#: At κ = 1 the functions would diverge at p = 1.
_MIN_P_JUMP = 1e-6


def independent_errors(points: Points) -> Array:
    """Return the error of each point that is taken to be independent of the others, of shape (points,).

    It is the statistical error, together with the systematic errors that the points do not share and that
    may have either sign. Those count here as 95% bounds.
    """
    errors = []
    for point in points.values():
        two_sided = sum(min(error) for source, error in point.budget.items() if not SOURCES[source].shared)
        errors.append(np.hypot(point.stderr, two_sided / Z_95))
    floored: Array = np.maximum(errors, max(max(errors) / _MAX_PRECISION_RATIO, ROUND_OFF))
    return floored


def systematic_extremes(points: Points) -> list[Array]:
    """Return the net works as they are, and with all points at either end of their systematic error."""
    net_work = stacked(points.values()).value
    below, above = np.transpose([point.systematic for point in points.values()])
    return [net_work, net_work - below, net_work + above]


def fits_of_each_size(points: Points, p_jump: float, stored_only: bool) -> list[CurveFit]:
    """Return the fits with `MIN_POINTS` functions and more, up to the most that a fit is chosen to have."""
    most = min(len(points), _MAX_FUNCTIONS)
    return [CurveFit(points, p_jump, size, stored_only) for size in range(MIN_POINTS, most + 1)]


def chosen_fit(fits: list[CurveFit], net_works: Array) -> np.ndarray:
    """Return the index of the first fit that passes the χ² test, or else of the last.

    Args:
        fits: What `fits_of_each_size` gave.
        net_works: One or several sets of net works, of shape (..., points).
    """
    passes = np.array([fit.p_value(net_works) >= POOR_FIT for fit in fits])
    passes[-1] = True
    return np.asarray(passes.argmax(axis=0))


class CurveFit:
    """A weighted least-squares fit with a fixed set of functions. It is linear in the net works."""

    def __init__(self, points: Points, p_jump: float, size: int, stored_only: bool) -> None:
        #: The number of functions.
        self.size = size
        p_lazy = np.array(list(points))
        self._errors = independent_errors(points)
        p_jump = min(max(p_jump, _MIN_P_JUMP), 1 - _MIN_P_JUMP)
        self._cost_of_points = _ideal_stored_cost(p_lazy, p_jump) if stored_only else 0.0
        self._cost = _ideal_stored_cost(LAZINESS, p_jump) if stored_only else 0.0

        design = _functions(p_lazy, p_jump, size) / self._errors[:, None]  # [point, function]
        column_norms = np.linalg.norm(design, axis=0)
        # It takes the points, in units of their errors, to coefficients that are independent, of variance 1.
        self._orthonormal, triangle = np.linalg.qr(design / column_norms)
        # The functions that those coefficients multiply, of shape (laziness, function).
        self._basis = np.linalg.solve(triangle.T, (_functions(LAZINESS, p_jump, size) / column_norms).T).T

        self._freedom = len(points) - size
        net_work = stacked(points.values()).value
        #: If the fit is poor, its errors are enlarged by this factor, until χ² equals its degrees of freedom.
        self.inflation = 1.0
        if self.p_value(net_work) < POOR_FIT:
            self.inflation = float(np.sqrt(self._chi_squared(net_work) / self._freedom))

    def fitted(self, net_works: Array) -> Array:
        """Return the curve through net works of shape (..., points), with the shape (..., `LAZINESS`)."""
        curve: Array = self._scaled(net_works) @ self._orthonormal @ self._basis.T - self._cost
        return curve

    def residuals(self, net_works: Array) -> Array:
        """Return how far net works of shape (..., points) lie above the curve through them, in k_BT."""
        scaled = self._scaled(net_works)
        residuals: Array = (scaled - scaled @ self._orthonormal @ self._orthonormal.T) * self._errors
        return residuals

    def p_value(self, net_works: Array) -> Array:
        """Return the p-value of χ² for net works of shape (..., points). An exact fit has 1."""
        chi_squared = self._chi_squared(net_works)
        return chdtrc(self._freedom, chi_squared) if self._freedom else np.ones_like(chi_squared)

    def weights(self, index: int) -> Array:
        """Return the derivative of the curve at one laziness by each point, of shape (points,)."""
        weights: Array = self._orthonormal @ self._basis[index] / self._errors
        return weights

    def stderr(self) -> Array:
        """Return the error of the curve at each laziness, from the independent errors."""
        errors: Array = self.inflation * np.linalg.norm(self._basis, axis=1)
        return errors

    def stderr_of_lead(self, rival: int | np.ndarray) -> Array:
        """Return the error of the curve at `rival` less that at each laziness. It may be one for each."""
        errors: Array = self.inflation * np.linalg.norm(self._basis[rival] - self._basis, axis=1)
        return errors

    def _scaled(self, net_works: Array) -> Array:
        scaled: Array = (net_works + self._cost_of_points) / self._errors
        return scaled

    def _chi_squared(self, net_works: Array) -> Array:
        chi_squared: Array = ((self.residuals(net_works) / self._errors) ** 2).sum(axis=-1)
        return chi_squared


def _functions(p_lazy: Array, p_jump: float, size: int) -> Array:
    """Return the first `size` functions of the fit, of shape (laziness, function)."""
    ratio = p_lazy / (1 - (1 - 2 * p_jump) * p_lazy)  # p u
    return np.column_stack([np.ones_like(p_lazy), *(p_lazy * ratio**power for power in range(size - 1))])


def _ideal_stored_cost(p_lazy: Array, p_jump: float) -> Array:
    """Return the cost of erasing what the ideal engine stores, in k_BT per cycle, for each laziness."""
    return stored_cost(entropy_after_gaps(np.array(min(p_jump, 1 - p_jump))), 1 - p_lazy)
