"""Climbing the likelihood within the range of the parameters, with or without a spring that pulls on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from qengine.analysis.fit.likelihood import Likelihood
from qengine.model.instrument import Array

#: A probability with a wider interval than this is not fixed by the data.
WIDEST_FIXED = 0.25

_MOST_STEPS = 60
# So little more log-likelihood is a tenth of a standard error.
_AT_THE_PEAK = 5e-3


@dataclass(frozen=True)
class Point:
    """The log-likelihood at one set of parameters."""

    parameters: Array
    height: float
    slope: Array
    #: Minus the curvature. It is costly, so a point inherits it from the last one, corrected by the slopes.
    information: Array

    @classmethod
    def of(cls, likelihood: Likelihood, parameters: Array) -> Point:
        return cls(parameters, *likelihood(parameters), likelihood.information(parameters))

    def moved(self, likelihood: Likelihood, parameters: Array) -> Point:
        """The update is that of Broyden, Fletcher, Goldfarb and Shanno, with Powell's damping."""
        height, slope = likelihood(parameters)
        step, information = parameters - self.parameters, self.information
        expected, found = information @ step, self.slope - slope
        if height > -math.inf and (bend := expected @ step) > 1e-9:
            if found @ step < 0.2 * bend:
                found = expected + 0.8 * bend / (bend - found @ step) * (found - expected)
            gained, lost = np.outer(found, found / (found @ step)), np.outer(expected, expected / bend)
            information = information + gained - lost
        return Point(parameters, height, slope, information)

    def covariance(self) -> Array:
        """Of the parameters if the range had no edge. It stays finite where the likelihood is flat."""
        return np.asarray(np.linalg.inv(_damped(self)), float)


@dataclass(frozen=True)
class Quantity:
    """A function of the parameters that gives its value and then its gradient, and its range."""

    function: Callable[[Array], Array]
    low: float
    high: float
    #: With a wider interval than this, it is not fixed by the data.
    widest: float = WIDEST_FIXED
    _known: dict[bytes, Array] = field(default_factory=dict)

    @classmethod
    def parameter(cls, place: int, highest: Array) -> Quantity:
        gradient = np.eye(len(highest))[place]
        return cls(lambda point: np.concatenate([point[place : place + 1], gradient]), 0, highest[place])

    def at(self, parameters: Array) -> Array:
        key = parameters.tobytes()
        if key not in self._known:
            self._known[key] = self.function(parameters)
        return self._known[key]

    def of(self, point: Point) -> float:
        return float(self.at(point.parameters)[0])


@dataclass(frozen=True)
class Spring:
    quantity: Quantity
    target: float
    stiffness: float

    def pull(self, point: Point) -> Point:
        """The log-likelihood less the energy of the spring."""
        found = self.quantity.at(point.parameters)
        stretch, gradient = found[0] - self.target, found[1:]
        return Point(
            point.parameters,
            point.height - self.stiffness * stretch**2 / 2,
            point.slope - self.stiffness * stretch * gradient,
            point.information + self.stiffness * np.outer(gradient, gradient),
        )


def peaks(likelihood: Likelihood, starts: Iterable[Point]) -> list[Point]:
    """The distinct local maxima that these starting points lead to, the highest first."""
    found = [climb(likelihood, start) for start in starts if start.height > -math.inf]
    found.sort(key=lambda point: -point.height)
    return [peak for n, peak in enumerate(found) if not any(_near(peak, other) for other in found[:n])]


def _near(point: Point, other: Point) -> bool:
    apart = point.parameters - other.parameters
    return bool(apart @ other.information @ apart < 1 and np.abs(apart).max() < 0.05)


def climb(
    likelihood: Likelihood, point: Point, spring: Spring | None = None, *, tolerance: float = _AT_THE_PEAK
) -> Point:
    """Levenberg–Marquardt steps, until the next would gain less than `tolerance`."""
    pull = spring.pull if spring else lambda point: point
    highest, damping = likelihood.model.highest, 0.0
    for _ in range(_MOST_STEPS):
        here, scales = pull(point), point.information.diagonal() + 1
        step, gain = best_step(here, highest)
        if gain < tolerance:
            break
        if damping:
            step, gain = best_step(
                replace(here, information=here.information + damping * np.diag(scales)), highest
            )
            if gain < tolerance / 100:
                break
        trial = point.moved(likelihood, np.clip(point.parameters + step, 0.0, highest))
        success = (pull(trial).height - here.height) / gain
        if spring and (1 - success) * gain > 5:  # the spring's gain would hide a fall into a pit
            success = 0.0
        if success < 0.25:  # damp enough to shorten this step
            damping = max(3 * damping, 2 * gain / float(scales @ step**2))
        elif success > 0.6:
            damping /= 5
        point = trial if success > 0 else replace(point, information=trial.information)
        if gain > 10 and success > 0 and not 0.7 < success < 1.3:  # a long stride, on stale information
            point = replace(point, information=likelihood.information(point.parameters))
    return point


def _damped(point: Point) -> Array:
    """No step along a flat direction is longer than its slope."""
    return point.information + np.diag(1 + 1e-13 * point.information.diagonal())


def best_step(point: Point, highest: Array) -> tuple[Array, float]:
    """The best step within the range for a quadratic model, by an active set, and its expected gain."""
    curvature, identity = _damped(point), np.eye(len(highest))
    low, high = -point.parameters, highest - point.parameters
    step = np.zeros(len(low))
    free = ~((low == 0) & (point.slope < 0) | (high == 0) & (point.slope > 0))
    for _ in range(4 * len(step)):
        system = np.where(free[:, None] & free, curvature, identity)
        move = np.linalg.solve(system, (point.slope - curvature @ step) * free)
        blocked = free & ((step + move < low) | (step + move > high))
        if blocked.any():
            walls = np.where(move > 0, high, low)
            shares = np.where(blocked, (walls - step) / np.where(blocked, move, 1.0), np.inf)
            first = shares.argmin()
            step = np.clip(step + shares[first] * move, low, high)
            step[first], free[first] = walls[first], False
            continue
        step = step + move
        inward = (point.slope - curvature @ step) * np.where(step == low, 1, -1) * ~free
        if inward.max() <= 0:
            break
        free[inward.argmax()] = True
    return step, float(step @ (point.slope - curvature @ step / 2))
