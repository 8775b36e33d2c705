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
from qengine.analysis.curve_fit import LAZINESS, MIN_POINTS, Points, chosen_fit, fits_of_each_size
from qengine.analysis.optimum import Best, continuous_optimum, discrete_optimum, mean_gap
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import recorded_clock, tally_of
from qengine.analysis.sweep_table import Point, interval_columns
from qengine.analysis.uncertainty import (
    NO_SHOTS,
    Z_95,
    Errors,
    Uncertain,
    errors_of,
    from_errors,
    of_shots,
    on_one_curve,
    stacked,
)
from qengine.analysis.uncertainty.resampling import FEW_EVENTS
from qengine.analysis.work_basis import WORK_KINDS, caution_of
from qengine.display import figure
from qengine.engines import energy
from qengine.engines.base import BaseEngine, step_table
from qengine.engines.wording import laziness_text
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
        best = _best_of(curve, points, kind, ratio, stored_only)
        return CurveOptimum(best, kind, _note(points, list(curve), kind, best))
    note = f"the net work is known at fewer than {needed} values of p_lazy"
    return CurveOptimum(Best(_UNKNOWN, _UNKNOWN), "", note)


def _best_of(curve: Points, points: Sequence[Point], kind: str, ratio: float, stored_only: bool) -> Best:
    """Return the optimum of net works that are given by the laziness that was set."""
    engine = points[0].run.engine
    if engine.laziness_grid:
        return discrete_optimum(curve, engine.laziness_grid)
    p_jumps = [_recorded_p_jump(points), engine.p_jump]
    limits = _limits(points, kind, ratio)
    return continuous_optimum(_placed(curve, points), p_jumps, stored_only=stored_only, limits=limits)


def _placed(curve: Points, points: Sequence[Point]) -> Points:
    abscissae = {point.run.engine.p_lazy: laziness_on_the_curve(point) for point in points}
    return {abscissae[p_lazy]: net_work for p_lazy, net_work in curve.items()}


def _caution(points: Sequence[Point], found: CurveOptimum, ratio: float, stored_only: bool) -> str:
    """Return what must stand beside an optimum, or ""."""
    if not found.work_kind:
        return ""
    used = [point for point in points if found.work_kind in point.steady_work.steps]
    doubts = next(filter(None, (point.steady_work.basis.doubts(found.work_kind) for point in used)), "")
    if found.work_kind != "recorded" or all(point.steady_work.basis.records_are_true for point in used):
        return caution_of(doubts)
    return caution_of(_with_the_true_work(points, found.best, ratio, stored_only), doubts)


def _with_the_true_work(points: Sequence[Point], best: Best, ratio: float, stored_only: bool) -> str:
    """Return a sentence on the same curve with the predicted true work, if that changes the result."""
    recorded = net_works_of(points, "recorded", ratio, stored_only)
    true_curve = {}
    misleads = False
    for point in points:
        p_lazy = point.run.engine.p_lazy
        basis = point.steady_work.basis
        if basis.predicted is None:
            return ""
        source = basis.predicted.source
        if p_lazy in recorded:
            cost = point.steady_work.cost("recorded", stored_only).value
            shift = basis.true_net_work(cost, ratio) - recorded[p_lazy].value
            true_curve[p_lazy] = recorded[p_lazy] + shift
            misleads |= basis.misleads(recorded[p_lazy], cost, ratio)

    engine = points[0].run.engine
    if engine.laziness_grid:
        true_net_work = true_curve[best.p_lazy.value].value
    else:
        values = stacked(true_curve.values()).value
        fits = fits_of_each_size(_placed(true_curve, points), _recorded_p_jump(points), stored_only)
        fitted = fits[int(chosen_fit(fits, values))].fitted(values)
        true_net_work = float(np.interp(best.p_lazy.value, LAZINESS, fitted))
    has_other_sign = true_net_work * best.net_work.value < 0
    has_clear_sign = abs(best.net_work.value) > Z_95 * best.net_work.stderr
    if not misleads and not (has_other_sign and has_clear_sign):
        return ""

    amount = f"a net work of about {figure(round(true_net_work, 10), 2)} k_BT per cycle"
    if engine.drive_time:
        amount = f"a power of about {figure(round(true_net_work / engine.drive_time, 10), 2)} Ω·k_BT"
    true_best = _best_of(true_curve, points, "recorded", ratio, stored_only).p_lazy.value
    return (
        f"By the {source}, the true work differs from the recorded one. It gives {amount} at this laziness"
        f"{', of the other sign' if has_other_sign else ''}, and its own best laziness is about "
        f"{laziness_text(engine, true_best, digits=2)}."
    )


def laziness_on_the_curve(point: Point) -> float:
    """Return the laziness at which a point enters the fit: the achieved one if it is twirled.

    An ancilla's errors change every laziness a little, except that of a twirled blind engine, which does not
    ask it. Against the laziness that was set, the curve would then have a kink at its end.
    """
    engine = point.run.engine
    return float(point.counts.p_lazy.value) if engine.twirled else engine.p_lazy


def _optimum_row(points: list[Point], ratio: float, stored_only: bool) -> Json:
    engine = points[0].run.engine
    found = curve_optimum(points, ratio, stored_only)
    best, kind, note = found
    low, high = best.p_lazy.interval
    row: Json = {"theta": engine.theta, "p_jump": engine.p_jump}
    row |= {"p_lazy": best.p_lazy.value, "low": low, "high": high}
    row |= interval_columns("power", best.net_work / (engine.drive_time or math.nan))
    row |= interval_columns("net_work", best.net_work)
    if engine.laziness_grid:
        row["gap"] = mean_gap(best.p_lazy.value)
        row["gaps"] = [mean_gap(p_lazy) for p_lazy in best.not_excluded]
    row |= {"work_kind": kind, "theory": _ideal_optimum(engine, ratio, stored_only), "note": note}
    return row | {"stderr": best.p_lazy.stderr, "caution": _caution(points, found, ratio, stored_only)}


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
    engine = points[0].run.engine
    remarks = []
    left_out = [point.run.engine.p_lazy for point in points if point.run.engine.p_lazy not in swept]
    if left_out:
        values = ", ".join(laziness_text(engine, p_lazy) for p_lazy in left_out)
        remarks.append(f"p_lazy = {values} has no steady {kind} work, and was left out")
    if not swept[0] <= best.p_lazy.value <= swept[-1]:
        remarks.append("the estimate lies outside the values that were swept")
    low, high = best.p_lazy.interval
    unswept = []
    if low == 0 < swept[0]:
        unswept.append(f"below {laziness_text(engine, swept[0])}")
    if high == 1 > swept[-1]:
        unswept.append(f"above {laziness_text(engine, swept[-1])}")
    if unswept:
        remarks.append(f"this grid cannot tell whether it lies {' or '.join(unswept)}")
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
