"""Our own figure: the quasiprobability q = (p_jump − W)/2 that the qubit absorbs ħω in the drive."""

import math

import numpy as np

from qengine import theory
from qengine.analysis.witness import Witness
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.report.figures.sheet import (
    COLUMN,
    Observed,
    Sheet,
    draw_intervals,
    legend_above,
    looks_of_angles,
)
from qengine.report.figures.sources import Source, by_angle
from qengine.report.style import GREY, finish

# The angles and the length of a shot, if no data give them.
_ANGLES = (0.4, 0.7, 1.0, 1.3, 2.0)
_CYCLES = 50


def against_laziness(source: Source) -> Sheet:
    """Draw q for each angle, on average over a shot, with the points of the runs that measured their work."""
    sheet = Sheet(source, COLUMN, 3.0)
    ax = sheet.figure.subplots()
    witnessed = [point for point in source.grid() if _has_quasiprobability(point.run.witness)]
    if source.grid() and not witnessed:
        raise NotApplicableError("it needs the measured work of an engine with a Rabi drive")
    points_by_angle = by_angle(witnessed) or {angle: [] for angle in _ANGLES}
    cycles = witnessed[0].run.cycles if witnessed else _CYCLES

    looks = looks_of_angles(list(points_by_angle))
    for (theta, points), look in zip(points_by_angle.items(), looks, strict=True):
        attentive = source.engine(theta=theta, p_lazy=0)
        lazinesses = attentive.laziness_grid or np.linspace(0, 1, 101).tolist()
        exact = [_exact(attentive.replace(p_lazy=p_lazy), cycles) for p_lazy in lazinesses]
        ax.plot(
            lazinesses, exact, color=look["color"], linewidth=0.9, label=None if points else look["label"]
        )
        sheet.record("quasiprobability", theta=theta, p_lazy=lazinesses, cycle=cycles, exact=exact)
        if points:
            observed = Observed.of_each(point.run.witness.quasiprobability for point in points)
            swept = [point.run.engine.p_lazy for point in points]
            draw_intervals(ax, swept, observed, **look)
            exact = [_exact(point.run.engine, cycles) for point in points]
            sheet.record(
                "observed_quasiprobability",
                theta=theta,
                p_lazy=swept,
                cycle=cycles,
                exact=exact,
                observed=observed,
                work_kind="measured",
            )

    bottom = min(ax.get_ylim()[0], -0.02)
    ax.axhspan(bottom, 0, color=GREY, alpha=0.15, linewidth=0, zorder=0)
    ax.set(xlim=(-0.03, 1.03), ylim=(bottom, None))
    finish(ax, "laziness $p_l$", "quasiprobability $q$")
    legend_above(ax, 3)
    sheet.caption(
        "Our own result, not the paper's. The Margenau–Hill quasiprobability q = (p_j − W/ħω)/2 that the "
        f"qubit absorbs ħω during the drive, where W is the mean work of a cycle in a shot of {cycles}. In "
        "the grey region it is negative, which no probability can be. It is inferred from W and p_j, and "
        "not measured weakly.",
        intervals=True,
    )
    return sheet


def _has_quasiprobability(witness: Witness | None) -> bool:
    return witness is not None and math.isfinite(witness.quasiprobability.value)


def _exact(engine: BaseEngine, cycles: int) -> float:
    p_jump = theory.incoherent_step(engine) * engine.work_quantum
    work = theory.mean_work(engine, cycles) / cycles * engine.work_quantum
    return float(p_jump - work) / 2
