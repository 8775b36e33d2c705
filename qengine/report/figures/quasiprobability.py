"""Our own figure: the quasiprobability q = (p_jump − W)/2 that the qubit absorbs ħω in the drive."""

import math

import numpy as np
from matplotlib.axes import Axes

from qengine import theory
from qengine.analysis.study.curves import CalibratedCurve
from qengine.analysis.study.statements import quasiprobability
from qengine.analysis.sweep_table import Point
from qengine.analysis.uncertainty import stacked
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.report.figures.sheet import (
    COLUMN,
    Sheet,
    draw_intervals,
    legend_above,
    looks_of_angles,
)
from qengine.report.figures.sources import Source, has_noise
from qengine.report.style import GREY, Look, finish

# The angles and the length of a shot, if no data give them.
_ANGLES = (0.4, 0.7, 1.0, 1.3, 2.0)
_CYCLES = 50


def against_laziness(source: Source) -> Sheet:
    """Draw q for each angle, on average over a shot, with the points of the runs that measured their work."""
    sheet = Sheet(source, COLUMN, 3.0)
    ((ax,),) = sheet.panels(1)
    witnessed = {curve: _witnessed(curve) for curve in source.grid() if _witnessed(curve)}
    if source.grid() and not witnessed:
        raise NotApplicableError("it needs the measured work of an engine with a Rabi drive")
    angles = [curve.engine.theta for curve in witnessed] or list(_ANGLES)
    cycles = next(iter(witnessed.values()))[0].run.cycles if witnessed else _CYCLES

    looks = looks_of_angles(angles)
    for theta, look in zip(angles, looks, strict=True):
        attentive = source.engine(theta=theta, p_lazy=0)
        lazinesses = attentive.laziness_grid or np.linspace(0, 1, 101).tolist()
        exact = [_exact(attentive.replace(p_lazy=p_lazy), cycles) for p_lazy in lazinesses]
        label = None if witnessed else look["label"]
        ax.plot(lazinesses, exact, color=look["color"], linewidth=0.9, label=label)
        sheet.record("quasiprobability", theta=theta, p_lazy=lazinesses, cycle=cycles, exact=exact)
    for (curve, points), look in zip(witnessed.items(), looks, strict=False):
        _draw_points(sheet, ax, curve, points, look)

    bottom = min(ax.get_ylim()[0], -0.02)
    ax.axhspan(bottom, 0, color=GREY, alpha=0.15, linewidth=0, zorder=0)
    ax.set(xlim=(-0.03, 1.03), ylim=(bottom, None))
    finish(ax, "laziness $p_l$", "quasiprobability $q$")
    legend_above(ax, 3)
    sheet.caption(
        "Margenau–Hill quasiprobability q = (p_j − W/ħω)/2 that the qubit absorbs ħω during the drive, "
        f"where W is the mean work of a cycle in a shot of {cycles} cycles. In the grey region it is "
        "negative, which no probability can be. It is inferred from W and p_j, and not measured weakly."
    )
    return sheet


def _witnessed(curve: CalibratedCurve) -> list[Point]:
    witnesses = {point: point.run.witness for point in curve.points}
    return [
        point
        for point, witness in witnesses.items()
        if witness is not None and math.isfinite(witness.quasiprobability.value)
    ]


def _draw_points(sheet: Sheet, ax: Axes, curve: CalibratedCurve, points: list[Point], look: Look) -> None:
    comparisons = [quasiprobability(curve, point) for point in points]
    swept = [point.run.engine.p_lazy for point in points]
    observed = stacked(comparison.observed for comparison in comparisons)
    draw_intervals(ax, swept, observed, **look)
    predicted = None
    if has_noise(curve):
        predicted = [comparison.predicted.value for comparison in comparisons]
        sheet.mark_predicted(ax, swept, predicted, look["color"])
    sheet.record(
        "observed_quasiprobability",
        theta=curve.engine.theta,
        p_lazy=swept,
        cycle=points[0].run.cycles,
        exact=[_exact(point.run.engine, point.run.cycles) for point in points],
        predicted=predicted,
        observed=observed,
        work_kind="measured",
    )


def _exact(engine: BaseEngine, cycles: int) -> float:
    p_jump = theory.incoherent_step(engine) * engine.work_quantum
    work = theory.mean_work(engine, cycles) / cycles * engine.work_quantum
    return float(p_jump - work) / 2
