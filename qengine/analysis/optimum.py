"""The laziness with the most net work, estimated from the points of one curve of a sweep.

The estimate is the maximum of the curve that curve_fit.py fits. A laziness p belongs to its 95% interval
unless the fit shows that some other laziness q is better:

    N(q) − N(p) > 1.96 × the standard error of N(q) − N(p).

That needs no peak, so it also holds for an optimum at 0 or 1, and for two separate maxima. The interval
is the union over everything that the data leave open: the chosen number of functions and one more, the
jump probability as set and as recorded, and both ends of the systematic error of the work. The fit is not
trusted beyond its points, so an interval that passes the first or the last of them goes on to 0 or 1.

The interval of the best net work spans those of the fitted curves at every laziness that is not excluded.

The standard error is statistical only. It is the scatter of the estimate in a parametric bootstrap, which
draws the points again around the fitted curve, and chooses the number of functions again, up to one more.
For an optimum near 0 or 1 it is only rough, and it can be 0 there.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qengine.analysis.curve_fit import (
    LAZINESS,
    ROUND_OFF,
    CurveFit,
    Points,
    chosen_fit,
    fits_of_each_size,
    independent_errors,
    systematic_extremes,
)
from qengine.analysis.uncertainty import (
    Z_95,
    Errors,
    Uncertain,
    errors_of,
    from_errors,
    stacked,
    weighted_sum,
    with_interval,
)
from qengine.model.instrument import Array

#: The chance that an interval misses.
_MISS = 0.05
#: Each laziness is compared with its neighbours, with the best, and with every so many of the others.
_RIVAL_SPACING = 100
#: The draws of the bootstrap. They give the standard error to about 2%.
_DRAWS = 1000
_SHAPE = "shape of the curve"


class Best(NamedTuple):
    """The best point of a curve. Both numbers have the errors of the points, and an interval of their own."""

    #: The best laziness.
    p_lazy: Uncertain
    #: The net work there, in k_BT per cycle.
    net_work: Uncertain
    #: Among fixed choices of the laziness, those that the data cannot exclude.
    not_excluded: tuple[float, ...] = ()


def continuous_optimum(
    points: Points,
    p_jumps: Sequence[float],
    *,
    stored_only: bool,
    limits: tuple[float, float] = (-math.inf, math.inf),
) -> Best:
    """Return the best laziness from 0 to 1, by the method in this module's docstring.

    Args:
        points: At least `MIN_POINTS` points.
        p_jumps: The values that the jump probability may have, the most likely first.
        stored_only: Whether the net work is that after erasing what was stored.
        limits: The least and the most net work that the engine can give, in k_BT per cycle.
    """
    net_works = stacked(points.values()).value
    # Where a few shots give errors that are too small, more functions follow the noise to absurd values.
    fits = fits_of_each_size(points, p_jumps[0], stored_only)
    fits = fits[:1] + list(
        itertools.takewhile(lambda fit: fit.fitted(net_works).max() <= limits[1], fits[1:])
    )
    fit = fits[int(chosen_fit(fits, net_works))]
    curve = fit.fitted(net_works)
    best = int(_last_argmax(curve))

    sizes = range(fit.size, min(fit.size + 1, len(points)) + 1)
    rivals = [
        CurveFit(points, *model, stored_only) for model in itertools.product(dict.fromkeys(p_jumps), sizes)
    ]
    accepted, net_work_ends = _not_excluded(points, rivals)

    # The optimum may lie between an accepted value and the next.
    indices = np.flatnonzero(accepted)
    low = LAZINESS[max(indices[0] - 1, 0)]
    high = LAZINESS[min(indices[-1] + 1, len(LAZINESS) - 1)]
    position_errors = _errors_of_position(points, [one for one in fits if one.size <= fit.size + 1], fit)
    p_lazy = from_errors(round(float(LAZINESS[best]), 6), position_errors)

    at_best = errors_of(weighted_sum(list(points.values()), fit.weights(best)))
    inflated = Errors(at_best.scaled(fit.inflation).deviations, at_best.shifts)
    net_work = from_errors(np.clip(curve[best], *limits), inflated)
    # No curve peaks below one of its own points.
    least = min(max(net_work_ends[0], _least_of_best_point(points)), net_work.value)
    return Best(
        with_interval(p_lazy, round(float(low), 6), round(float(high), 6), _SHAPE),
        with_interval(net_work, max(least, limits[0]), min(net_work_ends[1], limits[1]), _SHAPE),
    )


def _not_excluded(points: Points, fits: Sequence[CurveFit]) -> tuple[np.ndarray, tuple[float, float]]:
    """Return which values of `LAZINESS` may be the best by any fit, and the range of the net work there."""
    accepted = np.zeros(len(LAZINESS), bool)
    ends = []
    for fit, net_works in itertools.product(fits, systematic_extremes(points)):
        curve = fit.fitted(net_works)
        may_be_best = _with_unswept_ends(_unbeaten(fit, curve), min(points), max(points))
        accepted |= may_be_best
        reach = Z_95 * fit.stderr()
        ends += [(curve - reach)[may_be_best].min(), (curve + reach)[may_be_best].max()]
    return accepted, (float(min(ends)), float(max(ends)))


def _unbeaten(fit: CurveFit, curve: Array) -> np.ndarray:
    """Return for each laziness whether no other is significantly better, on this fitted curve."""
    unbeaten = np.ones(len(curve), bool)
    for rival in _rivals(int(_last_argmax(curve))):
        unbeaten &= curve[rival] - curve <= Z_95 * fit.stderr_of_lead(rival) + ROUND_OFF
    return unbeaten


def _with_unswept_ends(accepted: np.ndarray, first: float, last: float) -> np.ndarray:
    """Return the accepted values, with all those beyond the first or the last point if any of them is."""
    for beyond in (first - ROUND_OFF > LAZINESS, last + ROUND_OFF < LAZINESS):
        if accepted[beyond].any():
            accepted = accepted | beyond
    return accepted


def _least_of_best_point(points: Points) -> float:
    """Return the largest lower bound of any point. By Bonferroni's rule, they all hold together."""
    sigmas = float(ndtri(1 - _MISS / 2 / len(points)))
    return max(point.value - sigmas * point.stderr - point.systematic.below for point in points.values())


def _errors_of_position(points: Points, fits: list[CurveFit], fit: CurveFit) -> Errors:
    """Return the errors of the best laziness, from a bootstrap around one of the fits."""
    stack = stacked(points.values())
    noise = fit.inflation * stack.stderr * _standard_draws(len(points))
    redrawn = stack.value - fit.residuals(stack.value) + noise
    choices = chosen_fit(fits, redrawn)
    positions = np.empty(_DRAWS)
    for index, other_fit in enumerate(fits):
        positions[choices == index] = _peak(other_fit.fitted(redrawn[choices == index]))
    return _errors_from_draws(points, noise, positions)


def _errors_from_draws(points: Points, noise: Array, results: Array) -> Errors:
    """Return the errors of a result of the points, which need not be linear in them.

    The regression of the result on the noise says how it follows each point, and so each of their errors.
    The deviations are then scaled to the whole scatter of the result.

    Args:
        points: The points.
        noise: What each draw added to them, of shape (draws, points).
        results: The result of each draw, of shape (draws,).
    """
    slopes, *_ = np.linalg.lstsq(noise, results - results.mean(), rcond=None)
    linear = weighted_sum(list(points.values()), slopes)
    linear_scatter = np.linalg.norm(slopes * stacked(points.values()).stderr)
    scale = results.std() / linear_scatter if linear_scatter > 0 else 0.0
    return Errors(errors_of(linear).scaled(scale).deviations, errors_of(linear).shifts)


def _standard_draws(points: int) -> Array:
    """Return standard normal numbers of shape (draws, points). They are always the same."""
    return np.random.default_rng(0).standard_normal((_DRAWS, points))


def _peak(curves: Array) -> Array:
    """Return the best laziness of curves (draws, `LAZINESS`), by a parabola through three of its values."""
    top = _last_argmax(curves)
    middle = np.clip(top, 1, len(LAZINESS) - 2)
    before, at, after = (curves[np.arange(len(curves)), middle + step] for step in (-1, 0, 1))
    curvature = np.maximum(2 * at - before - after, np.finfo(float).tiny)
    offset = np.where(top == middle, (after - before) / 2, 0.0) / curvature
    peak: Array = LAZINESS[top] + np.clip(offset, -0.5, 0.5) * LAZINESS[1]
    return peak


def discrete_optimum(points: Points, choices: Sequence[float]) -> Best:
    """Return the best of the swept points, for an engine whose laziness takes only certain values.

    A point is excluded if another beats it in a one-sided test, with Bonferroni's correction for the number
    of others, wherever the systematic error lies. A choice that was not swept is excluded if an excluded
    point lies between it and all the points that remain, which assumes that the curve has one maximum there.

    Args:
        points: At least two points.
        choices: The values of the laziness among which the best is sought.
    """
    p_lazy = np.array(list(points))
    errors = independent_errors(points)
    allowed_lead = ndtri(1 - _MISS / max(len(errors) - 1, 2)) * np.hypot(errors[:, None], errors)
    remains = np.zeros(len(errors), bool)
    for net_work in systematic_extremes(points):
        lead_of_others = net_work - net_work[:, None]  # [point, other point]
        remains |= (lead_of_others <= allowed_lead + ROUND_OFF).all(axis=1)

    not_excluded = set(p_lazy[remains].tolist())
    for choice in set(choices) - set(points):
        after = int(np.searchsorted(p_lazy, choice))
        if remains[max(after - 1, 0) : after + 1].any():
            not_excluded.add(choice)

    stack = stacked(points.values())
    best = float(p_lazy[_last_argmax(stack.value)])
    noise = stack.stderr * _standard_draws(len(points))
    position_errors = _errors_from_draws(points, noise, p_lazy[_last_argmax(stack.value + noise)])
    # The best net work is at least that of the chosen point, and at most that of any.
    least, _ = points[best].interval
    _, highest = stack.interval
    return Best(
        with_interval(from_errors(best, position_errors), min(not_excluded), max(not_excluded), _SHAPE),
        with_interval(points[best], least, highest.max(), _SHAPE),
        tuple(sorted(not_excluded)),
    )


def mean_gap(p_lazy: float) -> float:
    """Return the mean number of cycles from one attentive cycle to the next."""
    return math.inf if p_lazy == 1 else round(1 / (1 - p_lazy), 9)


def _rivals(best: int) -> Iterator[int | np.ndarray]:
    """Yield the indices to compare each laziness with: one index for all, or an index for each."""
    indices = np.arange(len(LAZINESS))
    yield np.maximum(indices - 1, 0)
    yield np.minimum(indices + 1, indices[-1])
    yield best
    yield from indices[::_RIVAL_SPACING].tolist()


def _last_argmax(values: Array) -> np.ndarray:
    """Return the index of the largest value along the last axis. A tie goes to the last, the laziest."""
    is_top = values >= values.max(axis=-1, keepdims=True) - ROUND_OFF
    return np.asarray(values.shape[-1] - 1 - is_top[..., ::-1].argmax(axis=-1))
