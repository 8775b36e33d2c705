"""Intervals that contain every explanation which the records cannot exclude.

An optional fault that is not significant need not be absent. Its effect on the records may be the same as
that of a selected parameter, while its effect on the work is not. So each quantity q is profiled again in the
*full model*, in which all the optional faults are free, and its interval is the smallest that contains both
results:

    interval = hull(range of q over the selected model's region, range of q over the full model's region)

Where the records do exclude the other faults, the two ranges are nearly the same.

Two shortcuts save time. An end is not searched if the quadratic approximation says that it does not move, or
gives it well from many shots, unless another search passes it. And where the full model has a long flat
ridge, whose length more data would not change, the ridge is followed on a sample of the shots. That can only
be expected to widen the result.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qengine.analysis.fit.likelihood.likelihood import Likelihood
from qengine.analysis.fit.model.fit_model import FitModel
from qengine.analysis.fit.search.multistart import is_quiet, maxima_from_values
from qengine.analysis.fit.search.optimiser import Evaluation, Quantity
from qengine.analysis.fit.search.profile import SIDES, ConfidenceRegion
from qengine.analysis.fit.search.selection import (
    good_chip_like,
    starts_with_hidden_leaks,
    with_flips_of_gates,
)
from qengine.analysis.fit.span import Interval
from qengine.devices.parameters import OPTIONAL
from qengine.model.instrument import Array

# An end is searched if it is predicted to move by more than this share of the interval's width.
_NEGLIGIBLE_SHIFT = 0.05
# A ridge is long if a probability changes along it by more than this.
_LONG_RIDGE = 0.1
# The size of the sample on which a long ridge is followed, in cycles.
_RIDGE_SAMPLE = 75_000
# Along a flat ridge, points that fit the noise a little better keep turning up. Only one that gains this much
# log-likelihood restarts the search.
_RESTART_GAIN = 5.0
# These describe a leak, and are flat whenever there is none.
_PROPERTIES_OF_LEAKS = ("leakage_return", "leaked_reads_0")


class Alternatives(NamedTuple):
    """The result of profiling the full model."""

    #: The likelihood of all the shots under the full model.
    likelihood: Likelihood
    #: Its maximum.
    best: Evaluation
    #: The explanations that the search has visited and could not exclude, of shape (points, parameters).
    points: Array
    #: The interval of each quantity. It contains that of the selected model.
    intervals: dict[str, Interval]


def explore_alternatives(
    selected: ConfidenceRegion,
    intervals: Mapping[str, Interval],
    quantities_of: Callable[[FitModel], Mapping[str, Quantity]],
    *,
    quick: bool = False,
) -> Alternatives:
    """Return the intervals with all the optional faults free.

    Args:
        selected: The confidence region of the selected model.
        intervals: The intervals in that model, of the quantities that are wanted.
        quantities_of: Returns the quantities of a model, by name.
        quick: Whether to take the ends that the quadratic approximation gives well without a search.
    """
    model = selected.likelihood.model
    likelihood = selected.likelihood.with_optional(_possible_faults(model))
    all_quantities = quantities_of(likelihood.model)
    quantities = {name: all_quantities[name] for name in intervals}

    # A significant fault, or heavy noise, may stand in for a quite different fault with its own maximum.
    values = model.values(selected.best.parameters)
    starts = [with_flips_of_gates(values, likelihood)]
    if model.optional or not is_quiet(values):
        starts += _distant_starts(values, likelihood)
    if likelihood.is_large and model.controlled and selected.full_maximum:
        starts[0] = selected.full_maximum
    maxima = maxima_from_values(likelihood, starts)
    region = _region_around(likelihood, maxima)
    # A maximum that is as high as the selected model's is not excluded, even if another one is higher still.
    rivals = [
        point
        for point in maxima[1:]
        if point.log_likelihood >= selected.best.log_likelihood and not any(point is p for p in region.inside)
    ]
    best = region.best
    predicted = _predicted_intervals(region, quantities)

    predicted_points = []
    sample = likelihood.subsample(_RIDGE_SAMPLE)
    if sample is not likelihood and _has_long_ridge(region, quantities):
        region = _region_around(
            sample, maxima_from_values(sample, [values, *_distant_starts(values, sample)])
        )
        full_intervals = region.intervals(quantities, restart_gain=_RESTART_GAIN)
        noise_factor = math.sqrt(likelihood.cycles / sample.cycles)
        for name, of_sample in full_intervals.items():
            # Off the ridge, the sample's interval is wider only because it has fewer shots.
            if of_sample.width < 2 * noise_factor * intervals[name].width and _agree(
                predicted[name], intervals[name]
            ):
                full_intervals[name] = predicted[name]
    else:
        unmoved = _unmoved_ends(intervals, predicted)
        parabolic = region.parabolic_ends(quantities) if quick else {}
        for name, side in parabolic:
            if (name, side) not in unmoved:
                predicted_points.append(region.predicted_end(quantities[name], side).parameters)
        full_intervals = region.intervals(quantities, parabolic | unmoved, _RESTART_GAIN)
        best = region.best

    hulls = {name: intervals[name].including(*full_intervals[name]) for name in intervals}
    explored = region.explored
    for rival in rivals:
        own_region = _region_around(likelihood, [rival])
        own_intervals = own_region.intervals(quantities, restart_gain=_RESTART_GAIN)
        hulls = {name: hull.including(*own_intervals[name]) for name, hull in hulls.items()}
        explored += own_region.explored
    points = [point.parameters for point in explored] + predicted_points
    within_bounds = likelihood.model.bounds.clip(points)  # a predicted point may lie slightly outside
    return Alternatives(likelihood, best, within_bounds, hulls)


def _possible_faults(model: FitModel) -> list[str]:
    """Return the optional faults of the full model. Without a control, the fit assumes no excitation."""
    if model.controlled or "early_excitation" in model.optional:
        return list(OPTIONAL)
    return [name for name in OPTIONAL if name != "early_excitation"]


def _distant_starts(values: dict[str, float], likelihood: Likelihood) -> list[dict[str, float]]:
    return [good_chip_like(values, likelihood), *starts_with_hidden_leaks(values, likelihood)]


def _region_around(likelihood: Likelihood, maxima: list[Evaluation]) -> ConfidenceRegion:
    highest, *others = maxima
    # The optimiser's updated information would hide a flat direction.
    information = likelihood.information_from(likelihood.precise_sample(), highest.parameters)
    return ConfidenceRegion(likelihood, [replace(highest, information=information), *others])


def _predicted_intervals(region: ConfidenceRegion, quantities: Mapping[str, Quantity]) -> dict[str, Interval]:
    """Return the intervals under the quadratic approximation of the log-likelihood."""
    intervals = {}
    for name, quantity in quantities.items():
        centre = quantity.value(region.best)
        ends = [centre + side * region.predicted_end(quantity, side).offset for side in SIDES]
        intervals[name] = Interval(*map(quantity.bounds.clip, ends))
    return intervals


def _agree(predicted: Interval, interval: Interval) -> bool:
    return predicted.width < 2 * interval.width


def _unmoved_ends(
    intervals: Mapping[str, Interval], predicted: Mapping[str, Interval]
) -> dict[tuple[str, int], float]:
    """Return the ends of the selected model's intervals that the full model is not predicted to pass."""
    ends = {}
    for name, interval in intervals.items():
        for side in SIDES:
            shift = side * (predicted[name].end(side) - interval.end(side))
            if shift <= _NEGLIGIBLE_SHIFT * interval.width:
                ends[name, side] = interval.end(side)
    return ends


def _has_long_ridge(region: ConfidenceRegion, quantities: Mapping[str, Quantity]) -> bool:
    compared = ~np.isin(region.likelihood.model.free, _PROPERTIES_OF_LEAKS)
    for name, quantity in quantities.items():
        if name in _PROPERTIES_OF_LEAKS:
            continue
        for side in SIDES:
            change = region.predicted_end(quantity, side).parameters - region.best.parameters
            if np.abs(change[compared]).max() > _LONG_RIDGE:
                return True
    return False
