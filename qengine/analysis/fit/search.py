"""The highest points of the likelihood, and the profile-likelihood interval of any quantity.

To profile a quantity, a stiff spring pulls it towards a target while the likelihood is maximised.
Wherever it comes to rest is a point of the profile. This works alike for a parameter and for a function
of them all, and at the edge of the range, where an interval of so many standard errors does not.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from qengine.analysis.fit.likelihood import Likelihood, Point
from qengine.model.instrument import Array

#: A readout that errs more often than not is a sound one with its labels swapped, so it stops at 1/2.
HIGHEST = np.array([1.0, 1.0, 0.5, 0.5, 1.0])
#: The half-width of a 95% interval, in standard deviations of a normal distribution.
Z_95 = 1.959963984540054

# In units of log-likelihood over reach². A stiffer spring is slower, and is used if a softer one stalls.
_STIFFNESSES = (1e2, 1e4, 1e6, 1e8)
# A point of the profile this near to Z_95 is close enough to extrapolate from.
_SLACK = 0.15
_SHORTEST = 1e-12
_MOST_STEPS = 150
_IDENTITY = np.eye(len(HIGHEST))


@dataclass(frozen=True)
class Quantity:
    """A function of the parameters that gives its value and then its gradient, and its range."""

    function: Callable[[Array], Array]
    low: float
    high: float
    _known: dict[bytes, Array] = field(default_factory=dict)

    @classmethod
    def parameter(cls, place: int) -> Quantity:
        return cls(
            lambda point: np.concatenate([point[place : place + 1], _IDENTITY[place]]), 0, HIGHEST[place]
        )

    def at(self, parameters: Array) -> Array:
        key = parameters.tobytes()
        if key not in self._known:
            self._known[key] = self.function(parameters)
        return self._known[key]

    def of(self, point: Point) -> float:
        return float(self.at(point.parameters)[0])


@dataclass(frozen=True)
class _Spring:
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


def peaks(likelihood: Likelihood, starts: Iterable[Array]) -> list[Point]:
    """The distinct local maxima that these starting points lead to, the highest first."""
    points = [point for point in map(likelihood, starts) if point.height > -math.inf]
    distinct: list[Point] = []
    for peak in sorted((_climb(likelihood, p, tolerance=1e-4) for p in points), key=lambda p: -p.height):
        if not any(_near(peak, other) for other in distinct):
            distinct.append(peak)
    return distinct


def _near(point: Point, other: Point) -> bool:
    apart = point.parameters - other.parameters
    return bool(apart @ other.information @ apart < 1 and np.abs(apart).max() < 0.05)


class Profiles:
    """Intervals around the highest peak, which take in every other peak that is nearly as high."""

    def __init__(self, likelihood: Likelihood, found: list[Point]) -> None:
        self.likelihood, self.best = likelihood, found[0]
        #: Points of the 95% region. Each search sets out from the one that is already furthest.
        self.inside = [peak for peak in found if self._sigmas(peak) < Z_95]

    def intervals(self, quantities: list[Quantity]) -> list[tuple[float, float]]:
        """The region may bend, so an end is sought again whenever another search has got past it."""
        ends: dict[tuple[int, int], float] = {}
        sides = list(itertools.product(range(len(quantities)), (-1, 1)))

        def is_open(place: int, sign: int) -> bool:
            if (place, sign) not in ends:
                return True
            quantity, end = quantities[place], ends[place, sign]
            margin = 0.01 * abs(end - quantity.of(self.best)) + _SHORTEST * (quantity.high - quantity.low)
            return any(sign * (quantity.of(point) - end) > margin for point in self.inside)

        while due := [side for side in sides if is_open(*side)]:
            for place, sign in due:
                ends[place, sign] = self._end(quantities[place], sign)
            highest = max(self.inside, key=lambda point: point.height)
            if highest.height > self.best.height + 0.05:  # a higher peak, which moves every end
                self.best = _climb(self.likelihood, highest, tolerance=1e-4)
                self.inside = [self.best, *(point for point in self.inside if self._sigmas(point) < Z_95)]
                ends.clear()
        return [(ends[place, -1], ends[place, 1]) for place in range(len(quantities))]

    def is_flat(self, quantity: Quantity, interval: tuple[float, float]) -> bool:
        """Whether a good part of the interval is as likely as the peak, which more data would not cure."""
        centre = quantity.of(self.best)
        if self._stderr(quantity, self.best) < (interval[1] - interval[0]) / 3:
            return False
        for end in interval:
            reach = (end - centre) / 2
            if abs(reach) > (interval[1] - interval[0]) / 5:
                pulled = self._pulled(quantity, self.best, centre + reach, reach)
                if self._sigmas(pulled) < 0.25 and (quantity.of(pulled) - centre) / reach > 0.5:
                    return True
        return False

    def _sigmas(self, point: Point) -> float:
        """The root of the deviance, which for a normal likelihood counts standard errors."""
        return math.sqrt(max(2 * (self.best.height - point.height), 0.0))

    def _stderr(self, quantity: Quantity, point: Point) -> float:
        gradient = quantity.at(point.parameters)[1:]
        return math.sqrt(abs(float(gradient @ np.linalg.solve(_damped(point, 1.0), gradient))))

    def _pulled(self, quantity: Quantity, start: Point, target: float, reach: float) -> Point:
        """The point of the profile near `target`, which lies `reach` from the peak."""
        for stiffness in _STIFFNESSES:
            start = _climb(self.likelihood, start, _Spring(quantity, target, stiffness / reach**2))
            wanted = min(max(target, quantity.low), quantity.high)
            if self._sigmas(start) > Z_95 - _SLACK or (wanted - quantity.of(start)) / reach < 0.3:
                break
        return start

    def _guess(self, quantity: Quantity, sign: int) -> float:
        """The reach to the end of the interval if the log-likelihood were a parabola, at no cost in data."""
        best, gradient = self.best, quantity.at(self.best.parameters)[1:]
        longest = (quantity.high - quantity.low) / 10
        reach = min(max(Z_95 * self._stderr(quantity, best), _SHORTEST), longest)
        for _ in range(12):
            spring = _Spring(quantity, quantity.of(best) + sign * reach, _STIFFNESSES[0] / reach**2)
            step, _ = _step(spring.pull(best), 1.0)
            rise, bend = float(best.slope @ step), float(step @ best.information @ step)
            moved, sigmas = sign * float(gradient @ step), math.sqrt(max(bend - 2 * rise, 0.0))
            if moved < reach / 2:  # held at the edge of the range by a steep slope
                reach /= 10
                continue
            reach = min(moved * _stretch(sigmas, rise - bend), longest)
            if abs(sigmas - Z_95) < _SLACK or reach == longest:
                break
        return max(reach, _SHORTEST)

    def _end(self, quantity: Quantity, sign: int) -> float:
        centre, span = quantity.of(self.best), quantity.high - quantity.low
        edge = quantity.high if sign > 0 else quantity.low
        room = sign * (edge - centre)

        def distance(point: Point) -> float:
            return sign * (quantity.of(point) - centre)

        inner = max(self.inside, key=distance)
        reach = max(self._guess(quantity, sign), 1.02 * distance(inner))
        near, far = 0.0, math.inf  # reaches that ended inside the region, and outside it
        for _ in range(40):
            if room - distance(inner) < _SHORTEST * span:
                return edge if room > distance(inner) else quantity.of(inner)
            reach = min(reach, 1.2 * room)
            point = self._pulled(quantity, inner, centre + sign * reach, sign * reach)
            sigmas, moved = self._sigmas(point), max(distance(point), 0.0)
            factor = _stretch(sigmas, float(point.slope @ (point.parameters - self.best.parameters)))
            if sigmas < Z_95:
                self.inside.append(point)
                inner, near = max(inner, point, key=distance), reach
            else:
                far = reach
            if abs(sigmas - Z_95) < _SLACK:
                return centre + sign * max(min(moved * factor, room), distance(inner))
            if near >= 1.2 * room or far < 1.01 * near:
                break
            reach *= min(max(factor, 1.1), 3.0) if sigmas < Z_95 else max(factor, 0.03)
            if not near < reach < far:
                reach = math.sqrt(near * far)
        return quantity.of(inner)


def _stretch(sigmas: float, fall: float) -> float:
    """How much further the end of the interval lies than a point. `fall` is its slope times its offset.

    The root of the deviance grows as a power of the distance: 1/2 from an edge, 1 for a parabola.
    """
    sigmas = max(sigmas, 1e-9)
    return float((Z_95 / sigmas) ** (1 / max(abs(fall) / sigmas**2, 0.5)))


def _climb(
    likelihood: Likelihood, point: Point, spring: _Spring | None = None, *, tolerance: float = 5e-3
) -> Point:
    """Levenberg–Marquardt steps, until the next would gain less than `tolerance`."""
    pull = spring.pull if spring else lambda point: point
    here, damping = pull(point), 1.0
    for _ in range(_MOST_STEPS):
        step, gain = _step(here, 1.0)
        if gain < tolerance:
            break
        if damping > 1:
            step, gain = _step(here, damping)
        if gain < tolerance * 1e-4:
            break
        trial = likelihood(np.clip(point.parameters + step, 0.0, HIGHEST))
        there = pull(trial)
        success = (there.height - here.height) / gain
        if success < 0.25:  # damp enough to shorten this step, whatever the scale of the information
            damping = max(3 * damping, gain / float(step @ step))
        elif success > 0.6:
            damping = max(damping / 4, 1.0)
        if success > 0:
            point, here = trial, there
    return point


def _damped(point: Point, damping: float) -> Array:
    return point.information + _IDENTITY * (damping + 1e-13 * point.information.diagonal())


def _step(point: Point, damping: float) -> tuple[Array, float]:
    """The best step within the range for a quadratic model, by an active set, and its expected gain."""
    curvature = _damped(point, damping)
    low, high = -point.parameters, HIGHEST - point.parameters
    step = np.zeros(len(low))
    free = ~((low == 0) & (point.slope < 0) | (high == 0) & (point.slope > 0))
    for _ in range(4 * len(step)):
        system = np.where(np.outer(free, free), curvature, _IDENTITY)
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
