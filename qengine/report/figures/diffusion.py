"""The diffusion exponent α(t) = ln⟨n_t²⟩ / ln t."""

import numpy as np
from matplotlib.axes import Axes

from qengine import theory
from qengine.analysis.statistics.estimates import exponent
from qengine.engines.base import BaseEngine
from qengine.report.charts.scales import power_of_ten
from qengine.report.figures.sheet import (
    COLUMN,
    DASHES,
    Sheet,
    draw_intervals,
    legend_above,
    look_of_laziness,
    parameters,
    parameters_of_curve,
)
from qengine.report.figures.sources import Curve, Source
from qengine.report.style import GREY, finish

_LAZINESSES = (0.0, 0.5, 0.9, 0.99, 0.999, 1.0)
# Every cycle from 2 to 20, then twenty to a decade. At t = 1 there is no exponent.
_TIMES = np.union1d(np.arange(2, 21), np.logspace(1, 8, 141).round().astype(int))
# A device's prediction goes through every cycle, so it stops earlier.
_DEVICE_TIMES = [3, 10, 30, 100, 300, 1000, 3000, 10_000]
_POINTS_PER_DECADE = 4
# With data, the axis ends at this multiple of the shot's length, so that the points stay legible.
_BEYOND_THE_DATA = 10


def main_text(source: Source) -> Sheet:
    """Draw the exponent at the jump probability of the main text."""
    return _exponent(source, p_jump=0.4)


def supplement(source: Source) -> Sheet:
    """Draw the exponent at the jump probability of the supplement."""
    return _exponent(source, p_jump=0.2)


def _exponent(source: Source, p_jump: float) -> Sheet:
    sheet = Sheet(source, COLUMN, 3.0)
    ((ax,),) = sheet.panels(1)
    curves = source.curves(p_jump, _LAZINESSES)
    if curves:
        engines = [curve.engine for curve in curves]
        times = _TIMES[_BEYOND_THE_DATA * curves[0].cycles >= _TIMES]
    else:
        engines = [source.engine(p_jump=p_jump, p_lazy=p_lazy) for p_lazy in _LAZINESSES]
        times = _TIMES

    for engine, dashes in zip(engines, DASHES, strict=False):
        alpha = theory.diffusion_exponent(engine, times)
        color = look_of_laziness(engine.p_lazy)["color"]
        sheet.record("alpha", **parameters(engine), cycle=times, exact=alpha)
        if curves:  # then the marks tell the curves apart
            ax.plot(times, alpha, color=color, linewidth=0.7)
        else:
            ax.plot(times, alpha, color=color, linestyle=dashes, label=f"$p_l={engine.p_lazy:.4g}$")
            _draw_for_the_device(sheet, ax, engine, color)
    for curve in curves:
        _draw_points(sheet, ax, curve)

    for level, name, side, shift in ((1, "diffusive", "top", -2), (2, "ballistic", "bottom", 2)):
        ax.axhline(level, color=GREY, linewidth=0.5, zorder=0)
        ax.annotate(
            name,
            (times[-1], level),
            (0, shift),
            textcoords="offset points",
            ha="right",
            va=side,
            size="small",
        )
    ax.set(xscale="log", xlim=(1, times[-1]), ylim=(min(ax.get_ylim()[0], 0.9), 2.1))
    ax.xaxis.set_major_formatter(power_of_ten)
    ax.minorticks_off()
    finish(ax, "time $t$ (cycles)", r"$\alpha(t)=\ln\langle n_t^2\rangle\,/\,\ln t$")
    legend_above(ax, 2 if curves else 3)
    sheet.caption(
        f"Anomalous diffusion exponent α(t) of the work n_t, at p_j = {engines[0].p_jump:.3g} and n_0 = 0."
    )
    return sheet


def _draw_for_the_device(sheet: Sheet, ax: Axes, engine: BaseEngine, color: str) -> None:
    prediction = sheet.source.prediction(engine, _DEVICE_TIMES[-1])
    if prediction is not None:
        alpha = exponent(prediction.mean_squared_displacement)[_DEVICE_TIMES]
        sheet.mark_predicted(ax, _DEVICE_TIMES, alpha, color, markersize=3.5)
        sheet.record("device_alpha", **parameters(engine), cycle=_DEVICE_TIMES, predicted=alpha)


def _draw_points(sheet: Sheet, ax: Axes, curve: Curve) -> None:
    if curve.cycles < 2:
        return
    count = 1 + round(_POINTS_PER_DECADE * np.log10(curve.cycles / 2))
    times = np.unique(np.geomspace(curve.cycles, 2, count).round().astype(int))
    alpha = curve.statistics().diffusion_exponent[times]
    look = look_of_laziness(curve.engine.p_lazy)
    draw_intervals(ax, times, alpha, **look, label=sheet.laziness_label(curve))

    predicted = None
    prediction = curve.prediction()
    if prediction is not None:
        by_cycle = exponent(prediction.mean_squared_displacement)
        sheet.draw_predicted(ax, np.arange(len(by_cycle)), by_cycle, look["color"])
        predicted = by_cycle[times]
    exact = theory.diffusion_exponent(curve.engine, times)
    where = parameters_of_curve(curve)
    sheet.record("observed_alpha", **where, cycle=times, exact=exact, predicted=predicted, observed=alpha)
