"""The best laziness at each angle of a sweep, as tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from qengine import theory
from qengine.analysis.curve_fit import MIN_POINTS
from qengine.analysis.energetics import WORK_KINDS
from qengine.analysis.optimum import Best, continuous_optimum, discrete_optimum, mean_gap
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import recorded_clock, tally_of
from qengine.analysis.sweep_table import Point, interval_columns
from qengine.analysis.uncertainty import (
    NO_SHOTS,
    Errors,
    Uncertain,
    errors_of,
    from_errors,
    of_shots,
    on_one_curve,
)
from qengine.analysis.uncertainty.resampling import FEW_EVENTS
from qengine.engines import energy
from qengine.engines.base import BaseEngine, step_table
from qengine.storage.manifest import Json
from qengine.theory.claim import as_claimed

#: A point of the grid is as good as the best while its net work is within so many standard errors of it.
_TIE_SIGMAS = 2.0
_ROUND_OFF = 1e-12
#: For each record, the one with the same laziness and the other outcome.
_OTHER_OUTCOME = [1, 0, 3, 2]
_UNKNOWN = of_shots(Uncertain(math.nan, math.nan), NO_SHOTS)


class CurveOptimum(NamedTuple):
    """The optimum at one angle."""

    #: The best laziness, and the net work there. Both are NaN if there is no estimate.
    best: Best
    #: The kind of work that it rests on, or "".
    work_kind: str
    #: What the reader must know of the estimate, or why there is none.
    note: str


def optimum_table(points: Sequence[Point], ratio: float, stored_only: bool) -> pd.DataFrame:
    """Return what `Sweep.optimum` does, for points in rising order of the angle and then of the laziness."""
    curves = itertools.groupby(points, key=lambda point: point.run.engine.theta)
    return pd.DataFrame([_optimum_row(list(curve), ratio, stored_only) for _, curve in curves])


def curve_optimum(
    points: Sequence[Point], ratio: float, stored_only: bool, kinds: Sequence[str] = WORK_KINDS
) -> CurveOptimum:
    """Return the optimum of the points of one angle, from the first kind of work that enough of them have."""
    engine = points[0].run.engine
    needed = 2 if engine.laziness_grid else MIN_POINTS
    for kind in kinds:
        curve = net_works_of(points, kind, ratio, stored_only)
        if len(curve) < needed:
            continue
        if engine.laziness_grid:
            best = discrete_optimum(curve, engine.laziness_grid)
        else:
            p_jumps = [_recorded_p_jump(points), engine.p_jump]
            limits = _limits(points, kind, ratio)
            abscissae = {point.run.engine.p_lazy: laziness_on_the_curve(point) for point in points}
            placed = {abscissae[p_lazy]: net_work for p_lazy, net_work in curve.items()}
            best = continuous_optimum(placed, p_jumps, stored_only=stored_only, limits=limits)
        return CurveOptimum(best, kind, _note(points, list(curve), kind, best))
    note = f"the net work is known at fewer than {needed} values of p_lazy"
    return CurveOptimum(Best(_UNKNOWN, _UNKNOWN), "", note)


def laziness_on_the_curve(point: Point) -> float:
    """Return the laziness at which a point enters the fit: the achieved one if it is twirled.

    An ancilla's errors change every laziness a little, except that of a twirled blind engine, which does not
    ask it. Against the laziness that was set, the curve would then have a kink at its end.
    """
    engine = point.run.engine
    return float(point.counts.p_lazy.value) if engine.twirled else engine.p_lazy


def _optimum_row(points: list[Point], ratio: float, stored_only: bool) -> Json:
    engine = points[0].run.engine
    best, kind, note = curve_optimum(points, ratio, stored_only)
    low, high = best.p_lazy.interval
    row: Json = {"theta": engine.theta, "p_jump": engine.p_jump}
    row |= {"p_lazy": best.p_lazy.value, "low": low, "high": high}
    row |= interval_columns("power", best.net_work / (engine.drive_time or math.nan))
    row |= interval_columns("net_work", best.net_work)
    if engine.laziness_grid:
        row["gap"] = mean_gap(best.p_lazy.value)
        row["gaps"] = [mean_gap(p_lazy) for p_lazy in best.not_excluded]
    row |= {"work_kind": kind, "theory": _ideal_optimum(engine, ratio, stored_only), "note": note}
    return row | {"stderr": best.p_lazy.stderr}


def net_works_of(
    points: Sequence[Point], kind: str, ratio: float, stored_only: bool
) -> dict[float, Uncertain]:
    """Return the net work by the laziness, for those points of one angle that have this kind of work."""
    curve = (kind, *points)
    net_works = {}
    for point in points:
        if kind in point.steady_work.steps:
            net_work = point.steady_work.net_work(kind, ratio, stored_only)
            if kind == "recorded":
                net_work = _with_unseen_events(net_work, point, ratio, stored_only)
            if np.isfinite(net_work.interval).all():
                net_works[point.run.engine.p_lazy] = on_one_curve(net_work, curve)
    return net_works


def _with_unseen_events(net_work: Uncertain, point: Point, ratio: float, stored_only: bool) -> Uncertain:
    """Return a recorded net work with a deviation for each rare event: the change that one more makes.

    The events are the two outcomes from each of the two states. If no shot ever leaves a state, the jackknife
    gives the error 0, and that one point would then decide the whole curve.
    """
    contexts = tally_of(point.counts).contexts.sum(axis=0).astype(float)
    engine = point.run.engine
    clock = recorded_clock(point.counts)
    of_counts = partial(
        rates.net_work, engine=engine, clock=clock, ratio=ratio, steady=True, stored_only=stored_only
    )
    errors = errors_of(net_work)
    for state, outcome in itertools.product(
        [rates.WAS_MINUS, ~rates.WAS_MINUS], [rates.OUTCOME, ~rates.OUTCOME]
    ):
        if rates.total(contexts, state) and rates.total(contexts, state & outcome) < FEW_EVENTS:
            # The event is spread over the earlier records and the laziness, as that state's cycles are.
            in_the_state = contexts * state
            event = (in_the_state + in_the_state[..., _OTHER_OUTCOME]) * outcome / in_the_state.sum()
            with np.errstate(all="ignore"):
                errors += Errors.of_size(of_counts(contexts + event) - of_counts(contexts), NO_SHOTS)
    return from_errors(net_work.value, errors)


def _limits(points: Sequence[Point], kind: str, ratio: float) -> tuple[float, float]:
    """Return the least and the most net work of a cycle, from the largest step and at most a bit to erase.

    A drive that rotates further than was set gives more than the step that the records count.
    """
    engine = points[0].run.engine
    largest_step = float(np.abs(step_table(engine)).max())
    if kind != "recorded":
        steps = [point.steady_work.steps[kind] for point in points if kind in point.steady_work.steps]
        largest_step = max(largest_step, *(step.interval[1] for step in steps))
    least = energy.net_work(engine, ratio, step=-largest_step, cost=math.log(2))
    return least, energy.net_work(engine, ratio, step=largest_step, cost=0.0)


def _recorded_p_jump(points: Sequence[Point]) -> float:
    """Return the median over the points, since leakage adds jumps at some values of the laziness only."""
    return float(np.median([point.counts.p_jump.value for point in points]))


def _note(points: Sequence[Point], swept: list[float], kind: str, best: Best) -> str:
    """Return what the reader must know of an estimate, or ""."""
    remarks = []
    left_out = [point.run.engine.p_lazy for point in points if point.run.engine.p_lazy not in swept]
    if left_out:
        values = ", ".join(f"{p_lazy:.4g}" for p_lazy in left_out)
        remarks.append(f"p_lazy = {values} has no steady {kind} work, and was left out")
    if not swept[0] <= best.p_lazy.value <= swept[-1]:
        remarks.append("the estimate lies outside the values that were swept")
    low, high = best.p_lazy.interval
    unswept = [f"below {swept[0]:.4g}"] * (low == 0 < swept[0]) + [f"above {swept[-1]:.4g}"] * (
        high == 1 > swept[-1]
    )
    if unswept:
        remarks.append(f"this grid cannot tell whether the best laziness lies {' or '.join(unswept)}")
    if kind != "measured" and any(point.counts.measured_work is not None for point in points):
        remarks.append("too few points have a steady value of the measured work")
    if kind == "recorded" and not all(point.settled for point in points):
        remarks.append("the engine has not settled at every point")
    return "; ".join(remarks)


def _ideal_optimum(engine: BaseEngine, ratio: float, stored_only: bool) -> float:
    """Return the best laziness by the closed theory, or NaN for an engine that claims none."""
    if not engine.run_and_tumble and engine.attentive_gaps is None:
        return math.nan
    claimed = as_claimed(engine) if engine.run_and_tumble else engine
    return theory.best_laziness(claimed, ratio, stored_only=stored_only)


def best_of_the_grid(table: pd.DataFrame, axis: str) -> pd.DataFrame:
    """Return what `Sweep.best_laziness` is, from a sweep's table and the name of its angle."""
    rows = []
    for _, curve in table.groupby(axis):
        if curve["net_work"].isna().any():
            continue  # the best may be the one that is unknown
        curve = curve.set_index("p_lazy").sort_index(ascending=False)  # a tie goes to the lazier
        net_work = curve["net_work"]
        stderr = curve["net_work_stderr"]
        best = net_work.round(12).idxmax()
        is_worse = net_work[best] - net_work > _TIE_SIGMAS * np.hypot(stderr, stderr[best]) + _ROUND_OFF
        tied = curve.index[~is_worse]
        predicted = [_predicted_best(curve[f"net_work_{name}"], best) for name in ("theory", "device")]
        rows.append([*curve.loc[best, ["theta", "p_jump"]], best, tied.min(), tied.max(), *predicted])
    columns = ["theta", "p_jump", "p_lazy", "low", "high", "theory", "device"]
    return pd.DataFrame(rows, columns=columns, dtype=float)


def _predicted_best(net_work: pd.Series, observed_best: float) -> float | None:
    """Return the laziness with the most predicted net work. Of equally good ones, the observed is taken."""
    known = net_work.dropna().round(12)
    best = known.index[known == known.max()]
    return observed_best if observed_best in best else max(best, default=None)
