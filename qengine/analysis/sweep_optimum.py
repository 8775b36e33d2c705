"""The best laziness at each angle of a sweep, as tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import pandas as pd

from qengine import theory
from qengine.analysis.energetics import WORK_KINDS
from qengine.analysis.optimum import (
    MIN_POINTS,
    Curve,
    Optimum,
    continuous_optimum,
    discrete_optimum,
    mean_gap,
)
from qengine.analysis.sweep_table import Point
from qengine.engines.base import BaseEngine
from qengine.storage.manifest import Json
from qengine.theory.claim import as_claimed

#: A point of the grid is as good as the best while its net work is within so many standard errors of it.
_TIE_SIGMAS = 2.0
_ROUND_OFF = 1e-12
_NO_OPTIMUM = Optimum(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, math.nan)


def optimum_table(points: Sequence[Point], ratio: float, stored_only: bool) -> pd.DataFrame:
    """Return what `Sweep.optimum` does, for points in rising order of the angle and then of the laziness."""
    curves = itertools.groupby(points, key=lambda point: point.run.engine.theta)
    return pd.DataFrame([_optimum_row(list(curve), ratio, stored_only) for _, curve in curves])


def _optimum_row(points: list[Point], ratio: float, stored_only: bool) -> Json:
    engine = points[0].run.engine
    needed = 2 if engine.laziness_grid else MIN_POINTS
    curves = ((kind, _curve(points, kind, ratio, stored_only)) for kind in WORK_KINDS)
    kind, curve = next((entry for entry in curves if len(entry[1].p_lazy) >= needed), ("", None))

    if curve is None:
        optimum = _NO_OPTIMUM
        note = f"the net work is known at fewer than {needed} values of p_lazy"
    elif engine.laziness_grid:
        optimum = discrete_optimum(curve, engine.laziness_grid)
        note = _note(points, curve, kind, optimum)
    else:
        optimum = continuous_optimum(
            curve, [_recorded_p_jump(points), engine.p_jump], stored_only=stored_only
        )
        note = _note(points, curve, kind, optimum)

    row: Json = {"theta": engine.theta, "p_jump": engine.p_jump}
    row |= {"p_lazy": optimum.p_lazy, "low": optimum.low, "high": optimum.high}
    net_work = {
        "": optimum.net_work,
        "_stderr": optimum.net_work_stderr,
        "_low": optimum.net_work_low,
        "_high": optimum.net_work_high,
    }
    row |= {f"power{suffix}": value / (engine.drive_time or math.nan) for suffix, value in net_work.items()}
    row |= {f"net_work{suffix}": value for suffix, value in net_work.items()}
    if engine.laziness_grid:
        row["gap"] = mean_gap(optimum.p_lazy)
        row["gaps"] = [mean_gap(p_lazy) for p_lazy in optimum.not_excluded]
    return row | {"work_kind": kind, "theory": _ideal_optimum(engine, ratio, stored_only), "note": note}


def _curve(points: Sequence[Point], kind: str, ratio: float, stored_only: bool) -> Curve:
    """Return the net work of those points that have this kind of work, with an error."""
    rows = []
    for point in points:
        if kind in point.steady_work.steps:
            net_work = point.steady_work.net_work(kind, ratio, stored_only)
            two_sided = sum(min(error) for error in net_work.budget.values())
            p_lazy = point.run.engine.p_lazy
            rows.append([p_lazy, net_work.value, net_work.stderr, *net_work.systematic, two_sided])
    known = [row for row in rows if np.isfinite(row).all()]
    return Curve(*np.reshape(known, (-1, len(fields(Curve)))).T)


def _recorded_p_jump(points: Sequence[Point]) -> float:
    """Return the median over the points, since leakage adds jumps at some values of the laziness only."""
    return float(np.median([point.counts.p_jump.value for point in points]))


def _note(points: Sequence[Point], curve: Curve, kind: str, optimum: Optimum) -> str:
    """Return what the reader must know of an estimate, or ""."""
    remarks = []
    left_out = [point.run.engine.p_lazy for point in points if point.run.engine.p_lazy not in curve.p_lazy]
    if left_out:
        values = ", ".join(f"{p_lazy:.4g}" for p_lazy in left_out)
        remarks.append(f"p_lazy = {values} has no steady {kind} work, and was left out")
    if not curve.p_lazy[0] <= optimum.p_lazy <= curve.p_lazy[-1]:
        remarks.append("the estimate lies outside the values that were swept")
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
