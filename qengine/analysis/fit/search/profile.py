"""The 95% profile-likelihood interval of any function of the parameters.

With x̂ the maximum of the log-likelihood ℓ, the *relative distance* of the parameters x is

    r(x) = √(2 (ℓ(x̂) − ℓ(x))) / z,    z = 1.96

The *confidence region* is the set of x with r(x) ≤ 1, and the interval of a quantity q is the range of q(x)
over that region. Unlike an interval of 1.96 standard errors, this also holds near a bound of the parameters.

One end of the interval is found as follows.

1. Guess its offset δ from q(x̂), with the quadratic approximation of ℓ.
2. Maximise ℓ(x) − ½ k (q(x) − q(x̂) − δ)², with a large k. The result has the highest ℓ for its own value of
   q.
3. If its r is within 12% of 1, extrapolate to r = 1. Otherwise rescale δ and go back to step 2.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from qengine.analysis.fit.likelihood.likelihood import Likelihood
from qengine.analysis.fit.search.optimiser import Evaluation, Penalty, Quantity, bounded_step, maximise
from qengine.analysis.fit.span import Interval
from qengine.model.instrument import Array

#: The two sides of an interval, as the sign of the direction in which its end lies.
SIDES = (-1, 1)

# The values of k·δ². A stiffer penalty is slower, and is used only if a softer one stops short of its target.
_STIFFNESSES = (1e2, 1e4, 1e6)
# A search has stopped short if it misses its target by more than this share of δ.
_LARGEST_MISS = 0.3
# A point whose r differs from 1 by less than this is close enough to extrapolate from.
_EXTRAPOLATION_RANGE = 0.12
# The tolerance of each penalised search, in log-likelihood.
_TOLERANCE = 0.02
# Two offsets that differ by less than this share are taken to be the same.
_PRECISION = 0.02
# A point with a smaller r is as likely as the maximum.
_FLAT_DISTANCE = 0.12
# A quantity this many half-widths from its bounds has a nearly parabolic profile.
_HALF_WIDTHS_FROM_BOUNDS = 5
_RESTART_GAIN = 0.1
_SMALL_DISTANCE = 0.3
_MOST_ITERATIONS = 12
_SMALLEST_OFFSET = 1e-12


class PredictedEnd(NamedTuple):
    """One end of an interval under the quadratic approximation of ℓ."""

    #: Its distance |δ| from the value at the maximum.
    offset: float
    #: The parameters at which it is reached. They may lie slightly outside their bounds.
    parameters: Array


class ConfidenceRegion:
    """The 95% confidence region of the parameters, which may have several separate parts.

    At p_jump = 1/2, or with a readout that carries no information, the outcomes are purely random. Very
    different chips then fit equally well, and the best of them has only fitted some noise. Its ℓ is higher
    than z = 1.96 allows for. So z² is then the 95% quantile of χ², with a degree of freedom for each
    parameter but the laziness.

    Args:
        likelihood: The log-likelihood ℓ.
        maxima: Its known local maxima.
        random_outcomes: The best point with p_jump = 1/2, if the outcomes may be purely random. It always
            counts as part of the region.
    """

    def __init__(
        self, likelihood: Likelihood, maxima: list[Evaluation], random_outcomes: Evaluation | None = None
    ) -> None:
        self.likelihood = likelihood
        self.random_outcomes = random_outcomes
        always_inside = [random_outcomes] if random_outcomes else []
        #: The highest known point, x̂.
        self.best = max([*maxima, *always_inside], key=lambda point: point.log_likelihood)
        freedom = len(self.best.parameters) - 1 if random_outcomes else 1
        self._z = math.sqrt(chdtri(freedom, 0.05))
        #: The known points of the region. Each search starts from the one that is already furthest out.
        self.inside = [point for point in maxima if self._distance(point) < 1] + always_inside
        #: The maximum with all optional faults free, by name, if the selection of faults has found it.
        self.full_maximum: dict[str, float] | None = None
        self._just_outside: list[Evaluation] = []
        self._predictions: dict[tuple[Quantity, int, bytes], PredictedEnd] = {}

    @property
    def explored(self) -> list[Evaluation]:
        """The known points of the region, and those just outside it from which an end was extrapolated."""
        return [self.best, *self.inside, *self._just_outside]

    def intervals(
        self,
        quantities: Mapping[str, Quantity],
        known_ends: Mapping[tuple[str, int], float] | None = None,
        restart_gain: float = _RESTART_GAIN,
    ) -> dict[str, Interval]:
        """Return the 95% interval of each quantity.

        The region may be curved, so an end is sought again whenever the search for another one passes it.

        Args:
            quantities: The quantities, by name.
            known_ends: Ends that need no search unless another search passes them, by name and side.
            restart_gain: If a search finds a point that exceeds x̂ by this much log-likelihood, it replaces
                x̂ and all ends are sought again. Ignoring a higher point only widens the intervals.
        """
        ends = dict(known_ends or {})
        while True:
            pending = [
                (name, side)
                for name, quantity in quantities.items()
                for side in SIDES
                if (name, side) not in ends or self._extends_beyond(quantity, side, ends[name, side])
            ]
            if not pending:
                break
            for name, side in pending:
                ends[name, side] = self._find_end(quantities[name], side)
            if self._adopt_higher_maximum(restart_gain):
                ends = dict(known_ends or {})

        intervals = {}
        for name, quantity in quantities.items():
            if self._is_unconstrained(quantity):
                intervals[name] = quantity.bounds
            else:
                intervals[name] = Interval(ends[name, -1], ends[name, 1])
        return intervals

    def predicted_end(self, quantity: Quantity, side: int) -> PredictedEnd:
        """Return one end of the interval under the quadratic approximation of ℓ. It reads no data."""
        key = (quantity, side, self.best.parameters.tobytes())
        if key not in self._predictions:
            self._predictions[key] = self._predict_end(quantity, side)
        return self._predictions[key]

    def parabolic_ends(self, quantities: Mapping[str, Quantity]) -> dict[tuple[str, int], float]:
        """Return the ends, by name and side, that the quadratic approximation gives well enough.

        Those are the ends of a quantity that lies many half-widths from both of its bounds, and has nearly
        one value at all maxima. The skewness of ℓ then moves them by a few percent of a half-width.
        """
        ends: dict[tuple[str, int], float] = {}
        if self.random_outcomes:
            return ends
        for name, quantity in quantities.items():
            centre = quantity.value(self.best)
            room = min(centre - quantity.bounds.low, quantity.bounds.high - centre)
            half_width = self._z * self._stderr(quantity)
            spread = np.ptp([quantity.value(point) for point in self.inside])
            if room > _HALF_WIDTHS_FROM_BOUNDS * half_width and spread < _EXTRAPOLATION_RANGE * half_width:
                for side in SIDES:
                    ends[name, side] = centre + side * self.predicted_end(quantity, side).offset
        return ends

    def is_flat(self, quantity: Quantity, interval: Interval) -> bool:
        """Return whether much of the interval is as likely as the maximum, which more data would not cure.

        It tests the point halfway to each distant end, if the standard error suggests a flat direction.
        """
        centre = quantity.value(self.best)
        stderr = self._stderr(quantity)
        if stderr < interval.width / 2:
            return False
        for end in interval:
            offset = (end - centre) / 2
            if abs(offset) <= interval.width / 5:
                continue
            point = self._profile_point(quantity, self.best, offset)
            if self._distance(point) >= _FLAT_DISTANCE and stderr > 3 * interval.width:
                # Along so flat a ridge the search may have ended too early.
                penalty = Penalty(quantity, centre + offset, _STIFFNESSES[0] / offset**2)
                point = point.refreshed(self.likelihood)
                point = maximise(self.likelihood, point, penalty, tolerance=_TOLERANCE / 100)
            share_moved = (quantity.value(point) - centre) / offset
            if self._distance(point) < _FLAT_DISTANCE and share_moved > 0.5:
                return True
        return False

    def _distance(self, point: Evaluation) -> float:
        """Return the relative distance r."""
        deviance = 2 * (self.best.log_likelihood - point.log_likelihood)
        return math.sqrt(max(deviance, 0.0)) / self._z

    def _stderr(self, quantity: Quantity) -> float:
        gradient = quantity.at(self.best.parameters).gradient
        return math.sqrt(abs(gradient @ self.best.covariance @ gradient))

    def _extends_beyond(self, quantity: Quantity, side: int, end: float) -> bool:
        margin = _PRECISION * abs(end - quantity.value(self.best)) + _SMALLEST_OFFSET * quantity.bounds.width
        return any(side * (quantity.value(point) - end) > margin for point in self.inside)

    def _adopt_higher_maximum(self, least_gain: float) -> bool:
        """Replace x̂ if a search has found a higher point, and return whether it did."""
        highest = max(self.inside, key=lambda point: point.log_likelihood)
        if highest.log_likelihood <= self.best.log_likelihood + least_gain:
            return False
        self.best = maximise(self.likelihood, highest)
        still_inside = [p for p in self.inside if self._distance(p) < 1 or p is self.random_outcomes]
        self.inside = [self.best, *still_inside]
        self._just_outside = []
        return True

    def _is_unconstrained(self, quantity: Quantity) -> bool:
        """Return whether a quantity gets its whole range, since it varies widely with random outcomes.

        The region then has many branches, and no search is sure to find the end of the longest.
        """
        if not self.random_outcomes:
            return False
        return bool(np.ptp([quantity.value(point) for point in self.inside]) > quantity.widest)

    def _profile_point(self, quantity: Quantity, start: Evaluation, offset: float) -> Evaluation:
        """Return the point with the highest ℓ among those with q ≈ q(x̂) + offset. This is step 2."""
        target = quantity.value(self.best) + offset
        reachable_target = quantity.bounds.clip(target)
        point = start
        for stiffness in _STIFFNESSES:
            penalty = Penalty(quantity, target, stiffness / offset**2)
            point = maximise(self.likelihood, point, penalty, tolerance=_TOLERANCE)
            miss = (reachable_target - quantity.value(point)) / offset
            if self._distance(point) > 1 - _EXTRAPOLATION_RANGE or miss < _LARGEST_MISS:
                break
        return point

    def _predict_end(self, quantity: Quantity, side: int) -> PredictedEnd:
        """Do steps 2 and 3 with the quadratic approximation of ℓ and the linear one of q. This is step 1."""
        best = self.best
        centre, gradient = quantity.at(best.parameters)
        largest_offset = quantity.bounds.width / 4
        offset = min(max(self._z * self._stderr(quantity), _SMALLEST_OFFSET), largest_offset)
        parameters = best.parameters
        for _ in range(_MOST_ITERATIONS):
            penalty = Penalty(quantity, centre + side * offset, _STIFFNESSES[0] / offset**2)
            change = bounded_step(penalty.apply(best), self.likelihood.model.bounds).change
            moved = side * float(gradient @ change)
            if moved < offset / 20:  # a steep score holds it at a bound
                offset /= 10
                continue
            parameters = best.parameters + change
            if moved < offset / 2:  # it has run into a bound
                largest_offset = 1.2 * moved
                offset = largest_offset
                continue
            linear_term = float(best.score @ change)
            quadratic_term = float(change @ best.information @ change)
            distance = math.sqrt(max(quadratic_term - 2 * linear_term, 0.0)) / self._z
            scale = self._scale_to_end(distance, linear_term - quadratic_term)
            offset = min(offset * scale, largest_offset)
            if abs(distance - 1) < _EXTRAPOLATION_RANGE:
                parameters = best.parameters + scale * change
                break
            if offset == largest_offset:
                break
        return PredictedEnd(max(offset, _SMALLEST_OFFSET), parameters)

    def _find_end(self, quantity: Quantity, side: int) -> float:
        """Return one end of the interval. All offsets in here are positive, and point to that side."""
        centre = quantity.value(self.best)
        bound = quantity.bounds.end(side)
        offset_of_bound = side * (bound - centre)
        negligible = _SMALLEST_OFFSET * quantity.bounds.width

        def offset_of(point: Evaluation) -> float:
            return side * (quantity.value(point) - centre)

        def end_at_least(offset: float) -> float:
            return centre + side * max(offset, *map(offset_of, self.inside))

        start = max(self.inside, key=offset_of)
        if offset_of_bound - offset_of(start) < negligible:
            return end_at_least(offset_of_bound)
        offset = max(self.predicted_end(quantity, side).offset, 1.05 * offset_of(start))
        if self._distance(start) < 1 - _EXTRAPOLATION_RANGE and offset_of(start) < offset / 2:
            start = self.best

        # The end lies between these two. A target a little beyond the bound lets a search reach the bound.
        inside_offset = 0.0
        outside_offset = math.inf
        nearest_outside = math.inf  # the offset that a point outside reached, which is less than its target
        largest_offset = 1.2 * offset_of_bound
        has_stalled = False
        for _ in range(_MOST_ITERATIONS):
            if self._is_unconstrained(quantity):
                return bound
            offset = min(offset, largest_offset)
            point = self._profile_point(quantity, start, side * offset)
            distance = self._distance(point)
            reached = max(offset_of(point), 0.0)
            slope = float(point.score @ (point.parameters - self.best.parameters))
            scale = self._scale_to_end(distance, slope)
            if distance < 1:
                self.inside.append(point)
            elif distance < 1 + _EXTRAPOLATION_RANGE:
                self._just_outside.append(point)
            if abs(distance - 1) < _EXTRAPOLATION_RANGE:
                return end_at_least(min(reached * scale, offset_of_bound))

            if distance >= 1:
                offset = min(offset, offset_of_bound)
                outside_offset = offset
                offset *= min(max(scale, 0.03), 0.9)
                if reached > offset_of(start):
                    nearest_outside = min(nearest_outside, reached)
                    offset = min(offset, reached)
            elif reached < (1 - _LARGEST_MISS) * min(offset, offset_of_bound):
                # Either q has no larger value nearby, or the updated information has become poor.
                if has_stalled and reached <= (1 + _PRECISION) * offset_of(start):
                    return end_at_least(0.0)
                has_stalled = True
                start = max(start, point, key=offset_of).refreshed(self.likelihood)
            else:
                start = max(start, point, key=offset_of)
                inside_offset = offset
                offset *= min(max(scale, 1.1), 3.0)

            targets_are_close = outside_offset < (1 + _PRECISION) * inside_offset
            bracket_is_tight = targets_are_close or nearest_outside < (1 + _PRECISION) * offset_of(start)
            at_bound = inside_offset >= largest_offset or offset_of_bound - offset_of(start) < negligible
            if bracket_is_tight or at_bound:
                break
            if not inside_offset < offset < outside_offset:
                offset = math.sqrt(inside_offset * outside_offset)
        # Where the search has not converged, the interval errs on the wide side.
        outer_limit = min(outside_offset, nearest_outside)
        return end_at_least(outer_limit if outer_limit < math.inf else 0.0)

    def _scale_to_end(self, distance: float, slope: float) -> float:
        """Return the factor by which the end lies further out than a point, for step 3.

        It assumes that r ∝ δ^a, so the factor is r^(−1/a). The power a is 1 for a parabola and 1/2 for a
        maximum at a bound. It follows from the point's own score g, as a = |g·(x − x̂)| / (r z)².

        Args:
            distance: The point's relative distance r.
            slope: Its g·(x − x̂).
        """
        distance = max(distance, 1e-9)
        power = max(abs(slope) / (distance * self._z) ** 2, 0.5)
        if distance < _SMALL_DISTANCE:  # the score is then mostly the optimiser's error
            power = min(power, 1.0)
        return float(distance ** (-1 / power))
