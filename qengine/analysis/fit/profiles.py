"""The profile-likelihood interval of any quantity.

A stiff spring pulls the quantity towards a target while the likelihood is maximised. Wherever it comes to
rest is a point of the profile. This works alike for a parameter and for a function of them all, and at the
edge of the range, where an interval of so many standard errors does not.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.special import chdtri

from qengine.analysis.fit.likelihood import Likelihood
from qengine.analysis.fit.search import Point, Quantity, Spring, best_step, climb

# In units of log-likelihood over reach². A stiffer spring is slower, and is used if a softer one stalls.
_STIFFNESSES = (1e2, 1e4, 1e6)
# A point of the profile this near to the edge of the region, in proportion, is close enough to extrapolate.
_SLACK = 0.12
_TOLERANCE = 0.02
_MOST_PULLS = 12
_SHORTEST = 1e-12


class Profiles:
    """The region in which the root of the deviance is below `sigmas`, around each peak that reaches it.

    At p_jump = 1/2, or with a readout that tells nothing, the outcomes are fair coins. Many different
    chips then fit alike, and the best of them has only caught some noise. It stands higher than an interval
    for one parameter allows for, so the region for all but the laziness at once is used instead. It
    always holds `fair_coins`, the best point with p_jump = 1/2, if that is given as a rival.
    """

    def __init__(self, likelihood: Likelihood, found: list[Point], fair_coins: Point | None = None) -> None:
        self.likelihood, self.fair_coins = likelihood, fair_coins
        rivals = [fair_coins] if fair_coins else []
        self.best = max([*found, *rivals], key=lambda point: point.height)
        self.sigmas = math.sqrt(chdtri(len(self.best.parameters) - 1 if fair_coins else 1, 0.05))
        #: Points of the region. Each search sets out from the one that is already furthest.
        self.inside = [peak for peak in found if self._depth(peak) < 1] + rivals

    def intervals(self, quantities: list[Quantity]) -> list[tuple[float, float]]:
        """The region may bend, so an end is sought again whenever another search has got past it."""
        ends: dict[tuple[int, int], float] = {}
        sides = list(itertools.product(range(len(quantities)), (-1, 1)))

        def is_open(place: int, sign: int) -> bool:
            if (place, sign) not in ends:
                return True
            quantity, end = quantities[place], ends[place, sign]
            margin = 0.02 * abs(end - quantity.of(self.best)) + _SHORTEST * (quantity.high - quantity.low)
            return any(sign * (quantity.of(point) - end) > margin for point in self.inside)

        while due := [side for side in sides if is_open(*side)]:
            for place, sign in due:
                ends[place, sign] = self._end(quantities[place], sign)
            highest = max(self.inside, key=lambda point: point.height)
            if highest.height > self.best.height + 0.1:  # a higher peak, which moves every end
                self.best = climb(self.likelihood, highest)
                self.inside = [
                    self.best,
                    *(p for p in self.inside if self._depth(p) < 1 or p is self.fair_coins),
                ]
                ends.clear()
        return [
            (q.low, q.high) if self._is_open_wide(q) else (ends[place, -1], ends[place, 1])
            for place, q in enumerate(quantities)
        ]

    def rough_interval(self, quantity: Quantity) -> tuple[float, float]:
        """The interval if the log-likelihood were a parabola, at no cost in data."""
        centre = quantity.of(self.best)
        return centre - self._guess(quantity, -1), centre + self._guess(quantity, 1)

    def is_flat(self, quantity: Quantity, interval: tuple[float, float]) -> bool:
        """Whether a good part of the interval is as likely as the peak, which more data would not cure."""
        centre, width = quantity.of(self.best), interval[1] - interval[0]
        if self._stderr(quantity) < width / 2:
            return False
        for end in interval:
            if abs(reach := (end - centre) / 2) > width / 5:
                pulled = self._pulled(quantity, self.best, centre + reach, reach)
                if self._depth(pulled) < 0.12 and (quantity.of(pulled) - centre) / reach > 0.5:
                    return True
        return False

    def _is_open_wide(self, quantity: Quantity) -> bool:
        """The region of fair coins has many arms, and no search is sure to find the end of the longest."""
        spread = np.ptp([quantity.of(point) for point in self.inside]) if self.fair_coins else 0.0
        return bool(spread > quantity.widest)

    def _stderr(self, quantity: Quantity) -> float:
        gradient = quantity.at(self.best.parameters)[1:]
        return math.sqrt(abs(gradient @ self.best.covariance() @ gradient))

    def _depth(self, point: Point) -> float:
        """The root of the deviance, over its value at the edge of the region."""
        return math.sqrt(max(2 * (self.best.height - point.height), 0.0)) / self.sigmas

    def _pulled(self, quantity: Quantity, start: Point, target: float, reach: float) -> Point:
        """The point of the profile near `target`, which lies `reach` from the peak."""
        wanted = min(max(target, quantity.low), quantity.high)
        for stiffness in _STIFFNESSES:
            spring = Spring(quantity, target, stiffness / reach**2)
            start = climb(self.likelihood, start, spring, tolerance=_TOLERANCE)
            if self._depth(start) > 1 - _SLACK or (wanted - quantity.of(start)) / reach < 0.3:
                break
        return start

    def _guess(self, quantity: Quantity, sign: int) -> float:
        """The reach to one end of the rough interval."""
        best, gradient = self.best, quantity.at(self.best.parameters)[1:]
        longest = (quantity.high - quantity.low) / 4
        reach = min(max(self.sigmas * self._stderr(quantity), _SHORTEST), longest)
        for _ in range(12):
            spring = Spring(quantity, quantity.of(best) + sign * reach, _STIFFNESSES[0] / reach**2)
            step, _ = best_step(spring.pull(best), self.likelihood.model.highest)
            rise, bend = float(best.slope @ step), float(step @ best.information @ step)
            moved, depth = sign * float(gradient @ step), math.sqrt(max(bend - 2 * rise, 0.0)) / self.sigmas
            if moved < reach / 2:  # held at the edge of the range by a steep slope
                reach /= 10
                continue
            reach = min(reach * self._stretch(depth, rise - bend), longest)
            if abs(depth - 1) < _SLACK or reach == longest:
                break
        return max(reach, _SHORTEST)

    def _end(self, quantity: Quantity, sign: int) -> float:
        centre, span = quantity.of(self.best), quantity.high - quantity.low
        edge = quantity.high if sign > 0 else quantity.low
        room = sign * (edge - centre)

        def distance(point: Point) -> float:
            return sign * (quantity.of(point) - centre)

        inner = max(self.inside, key=distance)
        if room - distance(inner) < _SHORTEST * span:
            return edge if room > distance(inner) else quantity.of(inner)
        reach = max(self._guess(quantity, sign), 1.05 * distance(inner))
        if self._depth(inner) < 1 - _SLACK and distance(inner) < reach / 2:
            inner = self.best
        near, far = 0.0, math.inf  # reaches that ended inside the region, and outside it
        for _ in range(_MOST_PULLS):
            if self._is_open_wide(quantity):
                return edge
            reach = min(reach, 1.2 * room)
            point = self._pulled(quantity, inner, centre + sign * reach, sign * reach)
            depth, moved = self._depth(point), max(distance(point), 0.0)
            factor = self._stretch(depth, float(point.slope @ (point.parameters - self.best.parameters)))
            if depth < 1:
                self.inside.append(point)
                inner, near = max(inner, point, key=distance), reach
            else:
                far = reach = min(reach, room)
            if abs(depth - 1) < _SLACK:
                return centre + sign * max(min(moved * factor, room), *map(distance, self.inside))
            if near >= 1.2 * room or far < 1.02 * near or room - distance(inner) < _SHORTEST * span:
                break
            reach *= min(max(factor, 1.1), 3.0) if depth < 1 else min(max(factor, 0.03), 0.9)
            if not near < reach < far:
                reach = math.sqrt(near * far)
        # Where the search has not closed in, the interval errs on the wide side.
        return centre + sign * max(far if far < math.inf else 0.0, *map(distance, self.inside))

    def _stretch(self, depth: float, fall: float) -> float:
        """How much further the end of the interval lies than a point. `fall` is its slope times its offset.

        The root of the deviance grows as a power of the distance: 1/2 from an edge, 1 for a parabola.
        """
        depth = max(depth, 1e-9)
        return float(depth ** (-1 / max(abs(fall) / (depth * self.sigmas) ** 2, 0.5)))
