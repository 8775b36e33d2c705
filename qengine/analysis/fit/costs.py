"""The cost of each kind of fault: the work that a shot would gain without it.

    cost(x) = W(x with the fault's parameters at their ideal values) − W(x)

Its interval is the range of cost(x) over the points that the searches for the other intervals have visited,
with the fault's parameters kept inside their own intervals and also set to each of their ends. So the cost's
interval contains 0 if the fault's intervals contain its absence. Since only some points are tried, it is
approximate.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from qengine.analysis.fit.ancilla import LazinessCounts
from qengine.analysis.fit.model.fit_model import FitModel, ValueAndGradient, WorkDefinition
from qengine.analysis.fit.quantities import gaps_of
from qengine.analysis.fit.search.alternatives import Alternatives
from qengine.analysis.fit.search.optimiser import Quantity
from qengine.analysis.fit.search.profile import SIDES, ConfidenceRegion
from qengine.analysis.fit.span import Interval, Span
from qengine.analysis.uncertainty import Z_95
from qengine.devices.parameters import PARAMETERS
from qengine.model.instrument import Array


def parameters_of(effect: str, spans: Mapping[str, Span]) -> list[str]:
    """Return the fitted parameters that belong to one kind of fault."""
    return [name for name, row in PARAMETERS.items() if row.effect == effect and name in spans]


def fault_costs(
    region: ConfidenceRegion,
    alternatives: Alternatives | None,
    spans: Mapping[str, Span],
    quantum: float | None,
    laziness: LazinessCounts | None,
) -> dict[str, Span]:
    """Return the cost of each kind of fault in the selected model, in quanta.

    Args:
        region: The confidence region of the selected model.
        alternatives: The explanations of the full model, if they were explored.
        spans: The fitted parameters and the work.
        quantum: The unit of the work, as in `WorkDefinition`.
        laziness: The counts of lazy cycles, if the laziness depends on more than `recorded_lazy`.
    """
    model = region.likelihood.model
    gaps = gaps_of(model.engine, model.engine.counted_energy.weights)
    work = WorkDefinition(gaps, quantum, laziness.offsets if laziness else model.ideal_offsets)
    effects = dict.fromkeys(PARAMETERS[name].effect for name in model.free if PARAMETERS[name].effect)
    costs = {}
    for effect in effects:
        names = parameters_of(effect, spans)
        cost = _cost_span(region, alternatives, spans, names, work)
        if laziness and model.schedule is not None and "recorded_lazy" in names:
            margin = Z_95 * _stderr_from_schedule_errors(model, work, laziness, region.best.parameters)
            cost = cost.with_intervals(partial(Interval.extended, down=margin, up=margin))
        costs[effect] = cost
    return costs


class _Cost:
    """The cost of the faults with these parameter names, as a function of a model's parameters."""

    def __init__(self, model: FitModel, names: list[str], work: WorkDefinition) -> None:
        self._model = model
        self._of_fault = np.isin(model.free, names)
        self._ideal = model.point(model.ideal)
        self._work = work
        self._work_without = work._replace(offsets=model.ideal_offsets) if "recorded_lazy" in names else work

    def __call__(self, point: Array) -> ValueAndGradient:
        actual = self._model.work(point, self._work)
        repaired = self._model.work(self._repaired(point), self._work_without)
        gradient = np.where(self._of_fault, 0.0, repaired.gradient) - actual.gradient
        return ValueAndGradient(repaired.value - actual.value, gradient)

    def range_over(self, points: Array, intervals: Mapping[str, Interval]) -> Interval:
        """Return the range of the cost over the points, made consistent with the fault's own intervals."""
        points = points.copy()
        for name, interval in intervals.items():
            index = self._model.free.index(name)
            lowest = points[points[:, index].argmin()].copy()
            highest = points[points[:, index].argmax()].copy()
            lowest[index] = interval.low
            highest[index] = interval.high
            points = np.vstack([points, lowest, highest])
            points[:, index] = np.clip(points[:, index], interval.low, interval.high)
        if all(interval.contains(self._model.ideal[name]) for name, interval in intervals.items()):
            points = np.vstack([points, self._repaired(points[0])])
        repaired = self._model.work_values(self._repaired(points), self._work_without)
        costs = repaired - self._model.work_values(points, self._work)
        return Interval(float(costs.min()), float(costs.max()))

    def _repaired(self, points: Array) -> Array:
        return np.where(self._of_fault, self._ideal, points)


def _cost_span(
    region: ConfidenceRegion,
    alternatives: Alternatives | None,
    spans: Mapping[str, Span],
    names: list[str],
    work: WorkDefinition,
) -> Span:
    model = region.likelihood.model
    cost = _Cost(model, names, work)
    largest = 2 * model.cycles * float(np.abs(work.gaps).sum())
    quantity = Quantity(cost, Interval(-largest, largest))
    value = quantity.value(region.best)

    points = [point.parameters for point in region.explored]
    points += [region.predicted_end(quantity, side).parameters for side in SIDES]
    within_bounds = model.bounds.clip(points)
    statistical = cost.range_over(within_bounds, {name: spans[name].statistical for name in names})
    statistical = statistical.including(value)

    interval = statistical
    if alternatives:
        full_cost = _Cost(alternatives.likelihood.model, names, work)
        full_range = full_cost.range_over(alternatives.points, {name: spans[name].interval for name in names})
        interval = statistical.including(*full_range)
    if not spans["true_work"].fixed:
        interval = interval.including(*quantity.bounds)
    fixed = all(spans[name].fixed for name in (*names, "true_work"))
    return Span(value, statistical, interval, fixed)


def _stderr_from_schedule_errors(
    model: FitModel, work: WorkDefinition, laziness: LazinessCounts, point: Array
) -> float:
    """Return the standard error of the work that comes from counting a schedule's wrong bits.

    Each kind of wrong bit changes the work by some ΔW and was seen N times. That adds 2·ΔW²/N to the
    variance, with the factor 2 because wrong bits may come in pairs.
    """
    ideal_work = model.work(point, work._replace(offsets=model.ideal_offsets)).value
    variance = 0.0
    for scheduled_bit in (0, 1):
        positions = model.ideal_offsets == scheduled_bit
        offsets = np.where(positions, laziness.offsets, model.ideal_offsets)
        change = ideal_work - model.work(point, work._replace(offsets=offsets)).value
        wrong_bits = laziness.counts[positions, 1 - scheduled_bit].sum()
        variance += 2 * change**2 / max(wrong_bits, 1)
    return math.sqrt(variance)
