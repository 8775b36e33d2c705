"""How precisely a planned sweep will find the best laziness, judged on the ideal engine's curve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from qengine import theory
from qengine.analysis.curve_fit import MIN_POINTS
from qengine.analysis.optimum import continuous_optimum, discrete_optimum
from qengine.analysis.reference import Theory, reference_for
from qengine.analysis.uncertainty import NO_SHOTS, Uncertain, of_shots
from qengine.engines.base import BaseEngine


class OptimumError(NamedTuple):
    """The statistical error that a sweep should have on the best laziness at one angle."""

    #: The angle, in radians.
    theta: float
    #: The ratio ħω/k_BT for which it holds.
    ratio: float
    #: Half the width of the 95% interval. Systematic errors, which only the data can bound, add to it.
    half_width: float


def planned_optimum_error(
    engines: Sequence[BaseEngine], cycles: int, shots: int, ratio: float, measured_stderr: float | None
) -> OptimumError | None:
    """Return half the width of the interval that `planned_optimum` gives, or None if it gives none."""
    best = planned_optimum(engines, cycles, shots, ratio, measured_stderr)
    if best is None:
        return None
    low, high = best.interval
    return OptimumError(engines[0].theta, ratio, (high - low) / 2)


def planned_optimum(
    engines: Sequence[BaseEngine], cycles: int, shots: int, ratio: float, measured_stderr: float | None
) -> Uncertain | None:
    """Return the best laziness of one curve, as it is estimated from exact values with planned errors.

    Args:
        engines: The points of the curve, in rising order of the laziness.
        cycles: The cycles in a shot.
        shots: The shots of each point.
        ratio: ħω/k_BT.
        measured_stderr: The planned error of a shot's measured work in quanta, or None for recorded work.

    Returns:
        None if the curve has too few points for an optimum.
    """
    first = engines[0]
    if len(engines) < (2 if first.laziness_grid else MIN_POINTS):
        return None
    curve = {}
    for engine in engines:
        ideal = reference_for(engine, cycles, None)
        net_work = (
            theory.net_work(ideal.engine, ratio) if isinstance(ideal, Theory) else ideal.net_work(ratio)
        )
        work_stderr = measured_stderr or math.sqrt(max(ideal.work_variance[-1], 0.0) / shots)
        step_error = ratio * engine.work_quantum * work_stderr / cycles
        stderr = math.hypot(step_error, _cost_error(engine, cycles * shots))
        curve[engine.p_lazy] = of_shots(Uncertain(net_work, stderr), NO_SHOTS)
    if first.laziness_grid:
        optimum = discrete_optimum(curve, first.laziness_grid)
    else:
        optimum = continuous_optimum(curve, [first.p_jump], stored_only=False)
    return optimum.p_lazy


def _cost_error(engine: BaseEngine, all_cycles: int) -> float:
    """Return the error of the cost (1 − p_lazy) S(p_jump) in k_BT, from the binomial errors of both rates."""
    p_jump = engine.p_jump
    p_lazy = engine.p_lazy
    if not 0 < p_jump < 1:
        return 0.0
    entropy = -p_jump * math.log(p_jump) - (1 - p_jump) * math.log(1 - p_jump)
    entropy_slope = math.log((1 - p_jump) / p_jump)
    from_jumps = ((1 - p_lazy) * entropy_slope) ** 2 * p_jump * (1 - p_jump)
    from_laziness = entropy**2 * p_lazy * (1 - p_lazy)
    return math.sqrt((from_jumps + from_laziness) / all_cycles)
