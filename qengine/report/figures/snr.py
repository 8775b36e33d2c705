"""The signal-to-noise ratio ⟨T⟩²/Var T of the first-passage time T, over p_jump and p_lazy."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.contour import ContourSet
from matplotlib.ticker import FuncFormatter, NullLocator

from qengine import theory
from qengine.analysis.study.statements import SNR_DISTANCE
from qengine.analysis.uncertainty import stacked
from qengine.model.instrument import Array
from qengine.report.charts.scales import power_of_ten
from qengine.report.figures.sheet import PAGE, Sheet, draw_intervals, looks_of_angles, panel_title
from qengine.report.figures.sources import Source, has_noise, statistics_of
from qengine.report.style import Look, finish

_SNR_LABEL = r"SNR $=\langle T\rangle^2/\mathrm{Var}\,T$"
_LARGEST_SCALED = 4
# Contours need finite values. These stand in for 0 and infinity, far outside every colour scale.
_FINITE = (1e-3, 1e6)
# The ratio diverges at 0 and vanishes at p_lazy = 1, which an even grid would smear into bands.
_NEAR_EDGES = (0.0001, 0.001, 0.003, 0.006, 0.01, 0.015, 0.03, 0.05, 0.07, 0.97, 0.99, 0.997)
_LOG_LEVELS = np.logspace(-1, 3, 17)


def maps(source: Source) -> Sheet:
    """Draw the ratio and the scaled ratio as maps, and below them any data as cuts at their angles."""
    has_points = bool(source.grid())
    sheet = Sheet(source, PAGE, 5.7 if has_points else 2.95)
    rows = sheet.panels(*(2, 1) if has_points else (2,), stacked_height=2.5)
    plain, scaled = rows[0]

    grid, snr = snr_grid(sheet, intervals=50)
    colour_bar(draw_log_map(plain, grid, snr), _SNR_LABEL, {"ax": plain})
    panel_title(plain, 0, "Signal-to-noise ratio")
    _draw_scaled_map(sheet, scaled, grid, snr / SNR_DISTANCE)
    for ax in (plain, scaled):
        ax.set(xlabel="jump probability $p_j$", ylabel="laziness $p_l$")

    text = (
        "Signal-to-noise ratio of the time T that the work takes from n_0 = 1 to n_T = 10, (a) as it is and "
        "(b) per quantum. "
        f"Grey marks values above {_LARGEST_SCALED}."
    )
    if has_points:
        _draw_cuts(sheet, rows[1][0])
        text += (
            " (c) Cuts at the angles of the data. Where shots ended before the threshold, the tail was "
            "completed from the recorded transition probabilities. Where they do not describe the records, "
            "as under leakage, there is no point."
        )
    sheet.caption(text)
    return sheet


def _draw_scaled_map(sheet: Sheet, ax: Axes, grid: Array, scaled: Array) -> None:
    sheet.record("scaled_snr", p_jump=grid, p_lazy=grid[:, None], threshold=SNR_DISTANCE, exact=scaled)
    colours = colormaps["viridis"].with_extremes(over="0.75")
    levels = np.linspace(0, _LARGEST_SCALED, 17)
    filled = ax.contourf(grid, grid, scaled.clip(*_FINITE), levels, cmap=colours, extend="max")
    filled.set_edgecolor("face")
    sheet.figure.colorbar(filled, ax=ax, label=r"SNR$\,/\,(n_T-n_0)$", ticks=range(_LARGEST_SCALED + 1))
    panel_title(ax, 1, "Signal-to-noise ratio per quantum")


def _draw_cuts(sheet: Sheet, ax: Axes) -> None:
    curves = sheet.source.grid()
    fine = np.linspace(0.02, 0.98, 97)
    for curve, look in zip(curves, looks_of_angles([curve.engine.theta for curve in curves]), strict=True):
        engine = curve.engine
        line = [theory.first_passage_snr(engine.replace(p_lazy=p_lazy), SNR_DISTANCE) for p_lazy in fine]
        ax.plot(fine, line, color=look["color"], linewidth=0.8)

        points = []
        exact_values = []
        estimates = []
        for point in curve.points:
            exact = theory.first_passage_snr(point.run.engine, SNR_DISTANCE)
            if not 0 < exact < math.inf:  # a logarithmic axis has no room for the theory there
                continue
            snr = statistics_of(point, SNR_DISTANCE).first_passage_snr
            if math.isfinite(snr.value) and math.isfinite(snr.stderr):
                points.append(point)
                exact_values.append(exact)
                estimates.append(snr)
        p_lazy = [point.run.engine.p_lazy for point in points]
        observed = stacked(estimates)
        draw_intervals(ax, p_lazy, observed, **look | {"label": f"$p_j$ = {engine.p_jump:.2g}"})
        predicted = None
        if has_noise(curve):
            predicted = [curve.prediction(point).first_passage_snr(SNR_DISTANCE) for point in points]
            sheet.mark_predicted(ax, p_lazy, predicted, look["color"])
        where: Look = {"p_jump": engine.p_jump, "p_lazy": p_lazy, "threshold": SNR_DISTANCE}
        sheet.record("observed_snr", **where, exact=exact_values, predicted=predicted, observed=observed)
    ax.set(yscale="log", xlim=(0, 1))
    bottom, _ = ax.get_ylim()
    ax.set_ylim(bottom=max(bottom, _FINITE[0]))  # an interval may reach down to 0
    ax.yaxis.set_major_formatter(power_of_ten)
    finish(ax, "laziness $p_l$", _SNR_LABEL)
    ax.legend(loc="upper right", ncols=2 if sheet.is_narrow else 3)
    panel_title(ax, 2, "Cuts at fixed $p_j$")


def snr_grid(sheet: Sheet, intervals: int) -> tuple[Array, Array]:
    """Return probabilities from 0 to 1, and the ratio of shape (p_lazy, p_jump). The sheet records them."""
    grid = np.union1d(np.arange(intervals + 1) / intervals, _NEAR_EDGES)
    snr = np.empty((len(grid), len(grid)))
    for row, column in np.ndindex(snr.shape):
        engine = sheet.source.engine(p_jump=float(grid[column]), p_lazy=float(grid[row]))
        snr[row, column] = theory.first_passage_snr(engine, SNR_DISTANCE)
    sheet.record("snr", p_jump=grid, p_lazy=grid[:, None], threshold=SNR_DISTANCE, exact=snr)
    return grid, snr


def draw_log_map(ax: Axes, grid: Array, snr: Array) -> ContourSet:
    """Draw what `snr_grid` gives, on a logarithmic colour scale."""
    filled = ax.contourf(
        grid, grid, snr.clip(*_FINITE), _LOG_LEVELS, norm=LogNorm(), cmap="viridis", extend="both"
    )
    filled.set_edgecolor("face")  # or PDF viewers show seams between the bands
    return filled


def colour_bar(filled: ContourSet, label: str, where: Look) -> Axes:
    """Draw the colour bar of `draw_log_map`, and return its axes. `where` gives its `ax` or its `cax`."""
    bar = filled.axes.figure.colorbar(
        filled, label=label, ticks=_LOG_LEVELS[::4], format=FuncFormatter(power_of_ten), **where
    )
    bar.ax.yaxis.set_minor_locator(NullLocator())
    return bar.ax
