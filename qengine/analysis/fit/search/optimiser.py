"""A local maximum of the log-likelihood within the bounds, by a quasi-Newton method.

At the parameters x, the log-likelihood ℓ is approximated by its score g = ∇ℓ and its information I ≈ −∇²ℓ:

    ℓ(x + d) ≈ ℓ(x) + g·d − ½ dᵀ I d

Each step d maximises this within the bounds. If a step gains much less than predicted, the next is shortened
by adding λ·diag(I + 1) to I (Levenberg–Marquardt). Computing I is costly, so it is carried from step to step
by the BFGS update. A quadratic penalty can hold any function of the parameters near a target.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.optimize import lsq_linear, nnls

from qengine.analysis.fit.likelihood.likelihood import Likelihood
from qengine.analysis.fit.model.fit_model import Bounds, ValueAndGradient
from qengine.analysis.fit.span import Interval
from qengine.model.instrument import Array

#: A probability whose interval is wider than this is not identifiable.
WIDEST_IDENTIFIABLE = 0.25

_MOST_STEPS = 60
# A gain of this much log-likelihood corresponds to a tenth of a standard error.
_DEFAULT_TOLERANCE = 5e-3
# A score that predicts a larger gain than this comes from a record that only round-off makes possible.
_SINGULAR_GAIN = 1e12
# The damping rises if a step achieves less than the first share of its predicted gain, and falls above the
# second.
_POOR_STEP = 0.25
_GOOD_STEP = 0.6
# With a penalty, a step is rejected if it falls short of its predicted gain by this much log-likelihood.
_LARGEST_SHORTFALL = 5
# The information is computed afresh after a step with a larger predicted gain, if that was 30% or more off.
_LONG_STEP_GAIN = 10
# A poor step that changes a probability by more than this is corrected, up to so many times, while that is
# predicted to gain this much.
_LONG_STEP = 0.01
_MOST_CORRECTIONS = 3
_CORRECTION_TOLERANCE = 0.05
# A correction computes the information afresh, which on more data than this costs more than it saves.
_MOST_BYTES_TO_CORRECT = 40_000
# Powell's damping keeps at least this share of the curvature along a step.
_LEAST_CURVATURE = 0.2


@dataclass(frozen=True)
class Evaluation:
    """The log-likelihood and its derivatives at one set of parameters."""

    #: The free parameters x, of shape (parameters,).
    parameters: Array
    #: ℓ(x), which is −∞ if a record is impossible.
    log_likelihood: float
    #: The gradient g, of shape (parameters,).
    score: Array
    #: An estimate of the information I, of shape (parameters, parameters).
    information: Array

    @classmethod
    def at(cls, likelihood: Likelihood, parameters: Array) -> Evaluation:
        """Return the evaluation with the information computed from all the shots."""
        log_likelihood, score = likelihood(parameters)
        return cls(parameters, log_likelihood, score, likelihood.information(parameters))

    def refreshed(self, likelihood: Likelihood) -> Evaluation:
        """Return this evaluation with the information computed afresh."""
        return replace(self, information=likelihood.information(self.parameters))

    def moved_to(self, likelihood: Likelihood, parameters: Array) -> Evaluation:
        """Return the evaluation at other parameters, with the information updated by BFGS."""
        log_likelihood, score = likelihood(parameters)
        uphill_corner = np.where(score > 0, likelihood.model.bounds.upper, likelihood.model.bounds.lower)
        if log_likelihood == -math.inf or score @ (uphill_corner - parameters) > _SINGULAR_GAIN:
            return Evaluation(parameters, -math.inf, score, self.information)
        information = _bfgs_update(self.information, parameters - self.parameters, self.score - score)
        return Evaluation(parameters, log_likelihood, score, information)

    def restricted(self, kept: NDArray[np.bool_]) -> Evaluation:
        """Return the evaluation as a function of only the parameters that this mask keeps."""
        information = self.information[np.ix_(kept, kept)]
        return Evaluation(self.parameters[kept], self.log_likelihood, self.score[kept], information)

    @cached_property
    def covariance(self) -> Array:
        """(I + 1)⁻¹, the covariance of the parameters if they had no bounds."""
        return np.asarray(np.linalg.inv(regularised(self.information)), float)


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function q(x) of the parameters, such as one of them or the work."""

    #: Returns the value and the gradient at a vector of parameters.
    function: Callable[[Array], ValueAndGradient]
    #: The values that it cannot exceed.
    bounds: Interval
    #: With a wider interval than this, it is not identifiable.
    widest: float = WIDEST_IDENTIFIABLE
    _cache: dict[bytes, ValueAndGradient] = field(default_factory=dict)

    @classmethod
    def parameter(cls, index: int, bounds: Bounds) -> Quantity:
        """Return the quantity that is the parameter with this index."""
        gradient = np.eye(len(bounds.upper))[index]
        own = Interval(float(bounds.lower[index]), float(bounds.upper[index]))
        return cls(lambda parameters: ValueAndGradient(float(parameters[index]), gradient), own)

    def at(self, parameters: Array) -> ValueAndGradient:
        """Return the value and the gradient at these parameters."""
        key = parameters.tobytes()
        if key not in self._cache:
            self._cache[key] = self.function(parameters)
        return self._cache[key]

    def value(self, evaluation: Evaluation) -> float:
        """Return the value at the parameters of an evaluation."""
        return self.at(evaluation.parameters).value


class Penalty(NamedTuple):
    """The term ½ k (q(x) − target)², which is subtracted from the log-likelihood."""

    #: The quantity q.
    quantity: Quantity
    #: The value near which it is held.
    target: float
    #: The stiffness k, in log-likelihood per squared unit of the quantity.
    stiffness: float

    def apply(self, evaluation: Evaluation) -> Evaluation:
        """Return the evaluation of the penalised log-likelihood. The curvature of q is neglected."""
        value, gradient = self.quantity.at(evaluation.parameters)
        deviation = value - self.target
        return Evaluation(
            evaluation.parameters,
            evaluation.log_likelihood - self.stiffness * deviation**2 / 2,
            evaluation.score - self.stiffness * deviation * gradient,
            evaluation.information + self.stiffness * gradient[:, None] * gradient,
        )


class Step(NamedTuple):
    """The best step under the quadratic approximation."""

    #: The change d of the parameters.
    change: Array
    #: The predicted gain in log-likelihood.
    gain: float


def maximise(
    likelihood: Likelihood,
    start: Evaluation,
    penalty: Penalty | None = None,
    *,
    tolerance: float = _DEFAULT_TOLERANCE,
) -> Evaluation:
    """Return a local maximum of the log-likelihood less the penalty. The result does not include the penalty.

    Args:
        likelihood: The function to maximise.
        start: Where to begin.
        penalty: An optional term that holds a quantity near a target.
        tolerance: The search ends when the next step is predicted to gain less log-likelihood than this.
    """

    def objective(evaluation: Evaluation) -> Evaluation:
        return penalty.apply(evaluation) if penalty else evaluation

    bounds = likelihood.model.bounds
    corrects_steps = likelihood.bytes_per_pass <= _MOST_BYTES_TO_CORRECT
    current = start
    damping = 0.0
    for _ in range(_MOST_STEPS):
        here = objective(current)
        step = bounded_step(here, bounds)
        if step.gain < tolerance:
            break
        scales = current.information.diagonal() + 1
        if damping:
            damped = replace(here, information=here.information + damping * np.diag(scales))
            step = bounded_step(damped, bounds)
            if step.gain < tolerance / 100:
                break

        trial = current.moved_to(likelihood, bounds.clip(current.parameters + step.change))
        fell_short = objective(trial).log_likelihood - here.log_likelihood < _POOR_STEP * step.gain
        if penalty and corrects_steps and fell_short and np.abs(step.change).max() > _LONG_STEP:
            trial = _return_to_ridge(likelihood, trial, penalty)
        actual_gain = objective(trial).log_likelihood - here.log_likelihood
        gain_ratio = actual_gain / step.gain
        if penalty and step.gain - actual_gain > _LARGEST_SHORTFALL:
            gain_ratio = 0.0  # the penalty's gain would hide a fall to a near-singular likelihood

        if gain_ratio < _POOR_STEP:
            damping_that_shortens_step = 2 * step.gain / float(scales @ step.change**2)
            damping = max(3 * damping, damping_that_shortens_step)
        elif gain_ratio > _GOOD_STEP:
            damping /= 5

        if gain_ratio <= 0:
            current = replace(current, information=trial.information)
        elif step.gain > _LONG_STEP_GAIN and not 0.7 < gain_ratio < 1.3:
            current = replace(trial, information=likelihood.guiding_information(trial.parameters))
        else:
            current = trial
    return current


def _return_to_ridge(likelihood: Likelihood, trial: Evaluation, penalty: Penalty) -> Evaluation:
    """Return a better point near a trial that has left a curved ridge of the likelihood along its tangent.

    It takes Newton steps with fresh information, and with the quantity held at the value that the trial has
    reached. Without this correction a ridge could only be followed in many short steps.
    """
    bounds = likelihood.model.bounds
    hold = penalty._replace(target=penalty.quantity.value(trial))
    for _ in range(_MOST_CORRECTIONS):
        if trial.log_likelihood == -math.inf:
            break
        trial = trial.refreshed(likelihood)
        step = bounded_step(hold.apply(trial), bounds)
        if step.gain < _CORRECTION_TOLERANCE:
            break
        corrected = trial.moved_to(likelihood, bounds.clip(trial.parameters + step.change))
        if not corrected.log_likelihood > trial.log_likelihood:
            break
        trial = corrected
    return trial


def regularised(information: Array) -> Array:
    """Return I + 1, which can be inverted even where the likelihood is flat.

    The 1 acts like a prior as wide as the range of a probability. The diagonal also grows by a part in 10¹³,
    so that round-off does not swallow it.
    """
    return information + np.diag(1 + 1e-13 * information.diagonal())


def bounded_step(evaluation: Evaluation, bounds: Bounds) -> Step:
    """Return the step d that maximises g·d − ½ dᵀ (I + 1) d, with x + d within the bounds.

    With the Cholesky factorisation I + 1 = RᵀR, this is the least-squares problem min |R d − R⁻ᵀ g|².
    """
    curvature = regularised(evaluation.information)
    factor, failed = lapack.dpotrf(curvature)
    if failed:  # round-off in the updates has made an eigenvalue negative
        eigenvalues, eigenvectors = np.linalg.eigh(curvature)
        root = np.sqrt(np.maximum(eigenvalues, 1.0))[:, None] * eigenvectors.T
        factor = np.linalg.qr(root, mode="r")
    target, _ = lapack.dtrtrs(factor, evaluation.score, trans=1)
    lowest = bounds.lower - evaluation.parameters
    highest = bounds.upper - evaluation.parameters
    change = _bounded_least_squares(factor, target, lowest, highest)
    gain = change @ (evaluation.score - curvature @ change / 2)
    return Step(change, float(gain))


def _bounded_least_squares(matrix: Array, target: Array, lowest: Array, highest: Array) -> Array:
    """Return the d that minimises |matrix·d − target|², subject to lowest ≤ d ≤ highest.

    Non-negative least squares is many times faster than SciPy's solver for two bounds. So each variable is
    first given only its nearer bound, and then its other one if it crosses that.
    """
    from_below = -lowest <= highest
    for _ in range(3):
        origin = np.where(from_below, lowest, highest)
        direction = np.where(from_below, 1.0, -1.0)
        try:
            distance, _ = nnls(matrix * direction, target - matrix @ origin)
        except RuntimeError:  # it did not converge
            break
        crosses_other_bound = distance > highest - lowest
        if not crosses_other_bound.any():
            return np.asarray(origin + direction * distance)
        from_below = from_below ^ crosses_other_bound
    return np.asarray(lsq_linear(matrix, target, (lowest, highest), method="bvls").x)


def _bfgs_update(information: Array, step: Array, score_decrease: Array) -> Array:
    """Return I + y yᵀ / (y·d) − I d dᵀ I / (dᵀ I d), for the step d and the decrease y of the score.

    If y·d is too small, y is mixed with I·d, so that the result stays positive (Powell's damping).
    """
    predicted_decrease = information @ step
    predicted_curvature = predicted_decrease @ step
    if not predicted_curvature > 1e-9:
        return information
    observed_curvature = score_decrease @ step
    if observed_curvature < _LEAST_CURVATURE * predicted_curvature:
        weight = (1 - _LEAST_CURVATURE) * predicted_curvature / (predicted_curvature - observed_curvature)
        score_decrease = predicted_decrease + weight * (score_decrease - predicted_decrease)
    added = score_decrease[:, None] * (score_decrease / (score_decrease @ step))
    removed = predicted_decrease[:, None] * (predicted_decrease / predicted_curvature)
    return np.asarray(information + added - removed)
