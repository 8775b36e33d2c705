"""Panels at one angle: the steady work and the power against the laziness, and the net work against r."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from qengine import theory
from qengine.analysis.claims import Claim, Comparison
from qengine.analysis.study.curves import CalibratedCurve
from qengine.analysis.study.statements import MAIN_ANGLE, Data
from qengine.analysis.sweep_table import COST_SUFFIXES, Point
from qengine.analysis.uncertainty import stacked
from qengine.report.figures.sheet import Sheet, draw_intervals, looks_of_angles
from qengine.report.figures.sources import Source, has_noise
from qengine.report.style import BLACK, GREY, Look, finish

#: The label of an axis of power.
POWER_LABEL = r"power ($\Omega\,k_\mathrm{B}T$)"

#: Draws a panel, and returns its title and its sentence in the caption.
Cut = Callable[[Sheet, Axes], tuple[str, str]]

_FINE = np.linspace(0, 1, 101)
_RATIOS_NEAR_THE_CRITICAL = np.array([1.2, 1.3, 1.4, 1.5, 1.6])
# The blind points of several angles all have no power. They are moved apart by so much laziness each.
_APART = 0.035


def tested_cuts(source: Source) -> list[Cut]:
    """Return the panels that show the quantities of a figure's claims."""
    claims = {claim.key: claim for claim in source.claims}
    data = Data(source.grid(), source.ratio, source.threshold)
    main = data.curve(theta=MAIN_ANGLE)
    cuts: list[Cut] = []
    if main and claims.keys() & {"work", "steady-work", "blind-work"}:
        cuts.append(partial(_steady_work, curve=main))
    if main and claims.keys() & {"more-power", "best-laziness"}:
        cuts.append(partial(_power, curve=main, best=claims.get("best-laziness")))
    for run in data.run(0.5, theta=math.pi / 2):
        if "critical-ratio" in claims:
            cuts.append(partial(_net_work, curve=run.curve, point=run.point, zero=claims["critical-ratio"]))
    return cuts


def _steady_work(sheet: Sheet, ax: Axes, curve: CalibratedCurve) -> tuple[str, str]:
    look = _look_of(curve)
    line = [theory.steady_step(curve.engine.replace(p_lazy=p_lazy)) for p_lazy in _FINE]
    ax.plot(_FINE, line, color=look["color"], linewidth=0.8)
    kinds = [curve.kind_of_work([point]) for point in curve.points]
    lazinesses = [point.run.engine.p_lazy for point in curve.points]
    steps = [curve.step(point, kind) for point, kind in zip(curve.points, kinds, strict=True)]
    sheet.record(
        "observed_steady_work",
        theta=curve.engine.theta,
        p_lazy=lazinesses,
        achieved_p_lazy=[point.counts.p_lazy.value for point in curve.points],
        exact=[theory.steady_step(point.run.engine) for point in curve.points],
        work_kind=kinds,
        **_draw_comparisons(sheet, ax, curve, lazinesses, steps, look),
    )
    finish(ax, "laziness $p_l$", "work per cycle (quanta)")
    return (
        rf"Steady work, $\theta$ = {curve.engine.theta:.3g}",
        "Steady work against the laziness that was set.",
    )


def _power(sheet: Sheet, ax: Axes, curve: CalibratedCurve, best: Claim | None) -> tuple[str, str]:
    look = _look_of(curve)
    ratio = sheet.source.ratio
    line = [theory.steady_power(curve.engine.replace(p_lazy=p_lazy), ratio) for p_lazy in _FINE]
    ax.plot(_FINE, line, color=look["color"], linewidth=0.8)
    draw_powers(sheet, ax, curve, ratio, stored_only=False, look=look)
    words = "Steady power with the least cost, per time θ/Ω of the drive."
    if best:
        _mark_position(ax, best, "optimum")
        words += " The band is the 95% interval of the observed optimum."
        words += " That is an achieved laziness, and the points are at the set ones." * curve.engine.twirled
    finish(ax, "laziness $p_l$", POWER_LABEL)
    return rf"$\theta$ = {curve.engine.theta:.3g}, $r$ = {ratio_number(ratio)}", words


def _net_work(sheet: Sheet, ax: Axes, curve: CalibratedCurve, point: Point, zero: Claim) -> tuple[str, str]:
    ratios = _RATIOS_NEAR_THE_CRITICAL
    engine = point.run.engine
    exact = [theory.net_work(engine, ratio) for ratio in ratios]
    ax.plot(ratios, exact, color=BLACK, linewidth=0.8)
    net_works = [curve.net_work(point, zero.work_kind, ratio, False) for ratio in ratios]
    sheet.record(
        "observed_net_work",
        theta=engine.theta,
        p_lazy=engine.p_lazy,
        ratio=ratios,
        exact=exact,
        work_kind=zero.work_kind,
        **_draw_comparisons(sheet, ax, curve, ratios, net_works, {"color": BLACK}),
    )
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
    _mark_position(ax, zero, "$r_c$")
    finish(ax, r"$r=\hbar\omega/k_\mathrm{B}T$", r"net work per cycle ($k_\mathrm{B}T$)")
    words = (
        "Net work of one run at several r. In theory it vanishes at r_c = ln 4, and the band is the 95% "
        "interval of the observed zero."
    )
    return rf"$\theta=\pi/2$, $p_l={engine.p_lazy:.3g}$", words


def _mark_position(ax: Axes, claim: Claim, name: str) -> None:
    observed = claim.comparison.observed
    ax.axvspan(*observed.interval, color=GREY, alpha=0.25, linewidth=0, zorder=0)
    position = (observed.value, 0.03)
    text = f"{name}\n{observed.value:.3f}"
    ax.annotate(text, position, (-7, 0), ax.get_xaxis_transform(), "offset points", ha="right", size="small")


def draw_powers(
    sheet: Sheet,
    ax: Axes,
    curve: CalibratedCurve,
    ratio: float,
    *,
    stored_only: bool,
    look: Look,
    place: tuple[int, int] = (0, 1),
) -> None:
    """Draw and record the steady power of a curve's points against their laziness.

    Args:
        sheet: The figure.
        ax: Its panel.
        curve: A curve of an engine that has a power. All its points use one kind of work.
        ratio: ħω/k_BT.
        stored_only: Whether the power is that after erasing what was stored.
        look: Matplotlib's options for the points.
        place: The index of the curve among those in the panel, and their number.
    """
    kind = curve.kind_of_curve
    known = [point for point in curve.points if kind in point.steady_work.steps]
    powers = {point: curve.power(point, kind, ratio, stored_only) for point in known}
    engines = [point.run.engine for point in known if math.isfinite(powers[point].observed.stderr)]
    comparisons = [power for power in powers.values() if math.isfinite(power.observed.stderr)]
    if not engines:
        return
    lazinesses = np.array([engine.p_lazy for engine in engines])
    index, count = place
    positions = lazinesses + (lazinesses == 1) * (index - (count - 1) / 2) * _APART
    cells = _draw_comparisons(sheet, ax, curve, positions, comparisons, look)
    suffix = COST_SUFFIXES[stored_only]
    cells[f"predicted{suffix}"] = cells.pop("predicted")
    cells[f"exact{suffix}"] = [
        theory.steady_power(engine, ratio, stored_only=stored_only) for engine in engines
    ]
    where: Look = {"ratio": ratio, "theta": curve.engine.theta, "p_lazy": lazinesses}
    sheet.record(f"observed_power{suffix}", engine=curve.engine.kind, **where, work_kind=kind, **cells)


def _draw_comparisons(
    sheet: Sheet,
    ax: Axes,
    curve: CalibratedCurve,
    x: Sequence[float] | np.ndarray,
    comparisons: Sequence[Comparison],
    look: Look,
) -> Look:
    """Draw observations within the rings of their predictions, and return the table's cells for both."""
    observed = stacked(comparison.observed for comparison in comparisons)
    draw_intervals(ax, x, observed, **look)
    predicted = None
    if has_noise(curve):
        predicted = [comparison.predicted.value for comparison in comparisons]
        sheet.mark_predicted(ax, x, predicted, look["color"], markersize=look.get("markersize", 2.5) * 2.2)
    return {"observed": observed, "predicted": predicted}


def _look_of(curve: CalibratedCurve) -> Look:
    (look,) = looks_of_angles([curve.engine.theta])
    return look


def ratio_number(ratio: float) -> str:
    """Return a ratio as a figure prints it."""
    return "ln 4" if ratio == theory.CRITICAL_RATIO else f"{ratio:.4g}"
