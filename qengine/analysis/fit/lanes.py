"""The combination of the fits of several lanes."""

import operator
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import chdtrc

from qengine.analysis.fit.chip import ChipFit
from qengine.analysis.fit.costs import parameters_of
from qengine.analysis.fit.model.fit_model import FitModel
from qengine.analysis.fit.search.optimiser import WIDEST_IDENTIFIABLE
from qengine.analysis.fit.span import Interval, Span
from qengine.analysis.verdict.significance import LEVEL
from qengine.devices.parameters import PARAMETERS

# In quanta: the most that lanes on which a cost is not identifiable may add to the width of its mean.
_LARGEST_UNIDENTIFIED_WIDTH = 0.5
# The same for any other quantity, as a share of its whole range.
_LARGEST_UNIDENTIFIED_SHARE = 0.05
_ZERO = Span.of(0.0, Interval(0.0, 0.0))


def lanes_differ(joint: ChipFit, lanes: Collection[ChipFit]) -> bool:
    """Return whether a likelihood-ratio test rejects, at 1%, that the lanes have the same parameters.

    Args:
        joint: The fit that takes all lanes for one chip.
        lanes: The fit of each lane alone.
    """
    gain = sum(lane.log_likelihood for lane in lanes) - joint.log_likelihood
    freedom = sum(_parameter_count(lane) for lane in lanes) - _parameter_count(joint)
    return bool(chdtrc(freedom, max(2 * gain, 0.0)) <= 0.01)


def _parameter_count(fit: ChipFit) -> int:
    count = sum(name in fit.spans for name in PARAMETERS)
    return count + (fit.laziness.memory_parameters if fit.laziness else 0)


def takes_mean(joint: ChipFit) -> bool:
    """Return whether the values of lanes that differ are their means, and not those of this joint fit."""
    return joint.goodness.p_value < LEVEL


def pool_lanes(joint: ChipFit, lanes: Sequence[ChipFit], shots: Sequence[int], model: FitModel) -> ChipFit:
    """Return the mean over lanes that differ.

    The mean is biased if each lane has few shots, since no lane can put an error rate below 0. So each
    interval also contains that of the joint fit, and the value is the joint one unless the records reject
    that fit. A mean is not identifiable if the lanes on which it is not leave much of it open.

    Args:
        joint: The fit that takes all lanes for one chip.
        lanes: The fit of each lane alone.
        shots: The number of shots of each lane, which is its weight.
        model: Their model.
    """
    use_mean = takes_mean(joint)
    ideal = model.ideal
    work_range = 2 * model.cycles * sum(map(abs, model.engine.counted_energy.weights.values()))

    def unidentified_width(lane_spans: list[Span]) -> float:
        return float(
            np.average([0.0 if lane.fixed else lane.interval.width for lane in lane_spans], weights=shots)
        )

    def pool(joint_span: Span, lane_spans: list[Span], widening: float, *, is_leakage: bool) -> Span:
        mean = Span.mean(lane_spans, shots, widening)
        span = Span(
            mean.value if use_mean else joint_span.value,
            mean.statistical.including(*joint_span.statistical),
            mean.interval.including(*joint_span.interval),
            mean.fixed,
        )
        if is_leakage:  # lanes that differ mimic it, so only the lanes that show it alone count
            lower_limits = [lane.statistical.low if lane.differs_from(0) else 0.0 for lane in lane_spans]
            lower_limit = float(np.average(lower_limits, weights=shots))
            span = span.with_intervals(lambda ends: ends.including(min(lower_limit, ends.low)))
        return _within_lanes(span, lane_spans)

    spans = {}
    for name, joint_span in joint.spans.items():
        # An optional fault that a lane lacks is 0 there, unless it only describes a leak.
        absent = joint_span if name in PARAMETERS and PARAMETERS[name].of_leaked else _ZERO
        lane_spans = [lane.spans.get(name, absent) for lane in lanes]
        span = pool(joint_span, lane_spans, joint.widenings[name], is_leakage=name == "leakage")
        too_wide = name in PARAMETERS and span.interval.width > WIDEST_IDENTIFIABLE
        whole_range = 1.0 if name in PARAMETERS else work_range
        too_open = unidentified_width(lane_spans) > _LARGEST_UNIDENTIFIED_SHARE * whole_range
        spans[name] = replace(span, fixed=span.fixed and not (too_wide or too_open))

    costs = {}
    for effect, joint_cost in joint.costs.items():
        names = parameters_of(effect, spans)
        lane_costs = [lane.costs.get(effect, _ZERO) for lane in lanes]
        widening = max(joint.widenings[name] for name in names)
        cost = pool(joint_cost, lane_costs, widening, is_leakage=effect == "leakage")
        if all(spans[name].interval.contains(ideal[name]) for name in names):
            cost = replace(cost, interval=cost.interval.including(0.0))
        too_wide = unidentified_width(lane_costs) >= _LARGEST_UNIDENTIFIED_WIDTH
        costs[effect] = replace(cost, fixed=cost.fixed and not too_wide)

    return replace(
        joint,
        spans=spans,
        costs=costs,
        log_likelihood=sum(lane.log_likelihood for lane in lanes),
        goodness=reduce(operator.add, [lane.goodness for lane in lanes]),
    )


def _within_lanes(span: Span, lane_spans: list[Span]) -> Span:
    """Return the span limited to the extremes of the lanes, which their mean cannot exceed."""
    statistical = Interval(
        min(lane.statistical.low for lane in lane_spans), max(lane.statistical.high for lane in lane_spans)
    )
    interval = Interval(
        min(lane.interval.low for lane in lane_spans), max(lane.interval.high for lane in lane_spans)
    )
    return replace(span.clipped(statistical), interval=span.clipped(interval).interval)
