"""The signal-to-noise ratio of first passage, over the square of p_jump and p_lazy."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.contour import ContourSet
from matplotlib.ticker import FuncFormatter, NullLocator

from qengine import theory
from qengine.report.charts.scale import power_of_ten
from qengine.report.figures.request import Request
from qengine.report.figures.sheet import PAGE, Sheet, panel_title
from qengine.report.style import Look
from qengine.theory.arguments import Array

#: The paper's n_T − n_0, with n_T = 10 and n_0 = 1.
DISTANCE = 9

_SCALED_LIMIT = 4
# Contours need finite values. These stand in for 0 and inf, far outside every colour scale.
_FINITE = (1e-3, 1e6)
# The ratio diverges at 0 and vanishes at p_lazy = 1, which an even grid would smear into bands.
_NEAR_EDGES = (0.0001, 0.001, 0.003, 0.006, 0.01, 0.015, 0.03, 0.05, 0.07, 0.97, 0.99, 0.997)
_LOG_LEVELS = np.logspace(-1, 3, 17)


def maps(request: Request) -> Sheet:
    sheet = Sheet(request, PAGE, 2.95)
    left, right = sheet.figure.subplots(1, 2)
    grid, snr = snr_grid(sheet, intervals=50)
    colour_bar(draw_log_map(left, grid, snr), r"SNR $=\langle T\rangle^2/\mathrm{Var}\,T$", {"ax": left})
    panel_title(left, 0, "Signal-to-noise ratio")

    scaled = snr / DISTANCE
    sheet.record("scaled_snr", p_jump=grid, p_lazy=grid[:, None], threshold=DISTANCE, exact=scaled)
    colours = colormaps["viridis"].with_extremes(over="0.75")
    levels = np.linspace(0, _SCALED_LIMIT, 17)
    filled = right.contourf(grid, grid, scaled.clip(*_FINITE), levels, cmap=colours, extend="max")
    filled.set_edgecolor("face")
    sheet.figure.colorbar(filled, ax=right, label=r"SNR$\,/\,(n_T-n_0)$", ticks=range(_SCALED_LIMIT + 1))
    panel_title(right, 1, "The same, per quantum climbed")
    for ax in (left, right):
        ax.set(xlabel="jump probability $p_j$", ylabel="laziness $p_l$")
    sheet.caption(
        "How predictable the time T is that the work takes to climb from n_0 = 1 to n_T = 10. "
        f"Grey marks values above {_SCALED_LIMIT}."
    )
    return sheet


def snr_grid(sheet: Sheet, intervals: int) -> tuple[Array, Array]:
    """Probabilities from 0 to 1, and the ratio at [p_lazy, p_jump]. The sheet records them."""
    grid = np.union1d(np.arange(intervals + 1) / intervals, _NEAR_EDGES)
    engines = ((sheet.request.engine(p_jump=p_jump, p_lazy=p_lazy) for p_jump in grid) for p_lazy in grid)
    snr = np.array([[theory.first_passage_snr(engine, DISTANCE) for engine in row] for row in engines])
    sheet.record("snr", p_jump=grid, p_lazy=grid[:, None], threshold=DISTANCE, exact=snr)
    return grid, snr


def draw_log_map(ax: Axes, grid: Array, snr: Array) -> ContourSet:
    filled = ax.contourf(
        grid, grid, snr.clip(*_FINITE), _LOG_LEVELS, norm=LogNorm(), cmap="viridis", extend="both"
    )
    filled.set_edgecolor("face")  # or PDF viewers show seams between the bands
    return filled


def colour_bar(filled: ContourSet, label: str, where: Look) -> Axes:
    """The bar of `draw_log_map`, beside `ax` or in `cax`."""
    bar = filled.axes.figure.colorbar(
        filled, label=label, ticks=_LOG_LEVELS[::4], format=FuncFormatter(power_of_ten), **where
    )
    bar.ax.yaxis.set_minor_locator(NullLocator())
    return bar.ax
