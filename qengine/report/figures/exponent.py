"""The diffusion exponent α(t), at the jump probability of the main text and at that of the supplement."""

import numpy as np

from qengine import theory
from qengine.analysis.statistics.estimates import exponent
from qengine.report.charts.scale import power_of_ten
from qengine.report.figures.request import Request
from qengine.report.figures.sheet import COLUMN, DASHES, Sheet, legend_above, parameters
from qengine.report.style import GREY, PALETTE, finish

_LAZINESS = (0.0, 0.5, 0.9, 0.99, 0.999, 1.0)
# Every cycle from 2 to 20, then twenty to a decade. At t = 1 there is no exponent.
_TIMES = np.union1d(np.arange(2, 21), np.logspace(1, 8, 141).round().astype(int))
# A device's prediction goes through every cycle.
_DEVICE_TIMES = [3, 10, 30, 100, 300, 1000, 3000, 10_000]


def main_text(request: Request) -> Sheet:
    return _exponent(request, p_jump=0.4)


def supplement(request: Request) -> Sheet:
    return _exponent(request, p_jump=0.2)


def _exponent(request: Request, p_jump: float) -> Sheet:
    sheet = Sheet(request, COLUMN, 2.8)
    ax = sheet.figure.subplots()
    for p_lazy, color, dashes in zip(_LAZINESS, PALETTE, DASHES, strict=True):
        engine = request.engine(p_jump=p_jump, p_lazy=p_lazy)
        alpha = theory.diffusion_exponent(engine, _TIMES)
        ax.plot(_TIMES, alpha, color=color, linestyle=dashes, label=f"$p_l={p_lazy:g}$")
        sheet.record("alpha", **parameters(engine), cycle=_TIMES, exact=alpha)
        if noisy := request.prediction(engine, _DEVICE_TIMES[-1]):
            alpha = exponent(noisy.mean_squared_displacement)[_DEVICE_TIMES]
            ax.plot(_DEVICE_TIMES, alpha, "D", color=color, markersize=2.5, markerfacecolor="white")
            sheet.record("device_alpha", **parameters(engine), cycle=_DEVICE_TIMES, predicted=alpha)
    for level, name, side, shift in ((1, "diffusive", "top", -2), (2, "ballistic", "bottom", 2)):
        ax.axhline(level, color=GREY, linewidth=0.5, zorder=0)
        ax.annotate(
            name, (_TIMES[-1], level), (0, shift), textcoords="offset points", ha="right", va=side, size=7
        )
    ax.set(xscale="log", xlim=(1, _TIMES[-1]), ylim=(min(ax.get_ylim()[0], 0.9), 2.1))
    ax.xaxis.set_major_formatter(power_of_ten)
    ax.minorticks_off()
    finish(ax, "time $t$ (cycles)", r"$\alpha(t)=\ln\langle n_t^2\rangle\,/\,\ln t$", legend=False)
    legend_above(ax, 3)
    marks = f" Diamonds: predicted for the records of {request.device.name}." if request.device else ""
    sheet.caption(f"How fast the mean squared work grows, at p_j = {p_jump} and n_0 = 0.{marks}")
    return sheet
