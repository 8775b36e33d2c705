"""The work in time: single trajectories with their mean, and snapshots of the distribution."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from qengine import theory
from qengine.engines import BaseEngine
from qengine.report.figures.request import Request
from qengine.report.figures.sheet import PAGE, PREDICTED, Sheet, panel_title, parameters
from qengine.report.style import BLACK, GREY, PALETTE, THEORY_LINE, draw_estimate, finish

_P_JUMP = 0.2
_MEAN_EVERY = 5
_SNAPSHOT_FRACTIONS = (0.1, 0.25, 0.5, 1)


def trajectories(request: Request) -> Sheet:
    sheet, cycles = Sheet(request, PAGE, 2.8), request.entry.cycles
    times = np.arange(cycles + 1)
    marked = times[::_MEAN_EVERY]
    axes = sheet.figure.subplots(1, 2, sharey=True)
    for index, (ax, p_lazy) in enumerate(zip(axes, (1.0, 0.7), strict=True)):
        engine = request.engine(p_jump=_P_JUMP, p_lazy=p_lazy)
        for shot, work in enumerate(request.first_shots(engine, cycles, len(PALETTE)).work()):
            ax.plot(work, color=PALETTE[shot], linewidth=0.7, label=None if shot else "single shots")
            sheet.record("trajectory", **parameters(engine), shot=shot, cycle=times, simulated=work)
        mean, exact = request.statistics(engine, cycles).mean_work, theory.mean_work(engine, times)
        ax.plot(exact, **THEORY_LINE, label="ideal mean" if request.device else "exact mean")
        predicted = None
        if noisy := request.prediction(engine, cycles):
            predicted = noisy.mean_work
            ax.plot(predicted, **THEORY_LINE | PREDICTED, label="predicted for the device")
        draw_estimate(
            ax, marked, mean[marked], color=BLACK, mfc="white", zorder=4, label="mean of all simulated shots"
        )
        sheet.record(
            "mean_work", **parameters(engine), cycle=times, exact=exact, predicted=predicted, estimate=mean
        )
        finish(ax, "time $t$ (cycles)", "" if index else _work_label(request), legend=False)
        panel_title(ax, index, f"$p_l={p_lazy:g}$")
    sheet.figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    sheet.caption(f"The work of the first few shots, and the mean of all, at p_j = {_P_JUMP}.")
    return sheet


def snapshots(request: Request) -> Sheet:
    sheet = Sheet(request, PAGE, 4.6)
    times = [round(request.entry.cycles * fraction) for fraction in _SNAPSHOT_FRACTIONS]
    colours = colormaps["viridis"](np.linspace(0, 0.7, len(times)))
    grid = sheet.figure.subplots(len(times), 2, sharex=True, sharey="row")
    for index, (column, p_lazy) in enumerate(zip(grid.T, (1.0, 0.9), strict=True)):
        engine = request.engine(p_jump=_P_JUMP, p_lazy=p_lazy)
        for ax, t, colour in zip(column, times, colours, strict=True):
            _snapshot(sheet, ax, engine, t, to_hex(colour))
            finish(
                ax,
                _work_label(request) if t == times[-1] else "",
                "" if index else "probability",
                legend=False,
            )
        panel_title(column[0], index, f"$p_l={p_lazy:g}$")
    for ax in grid[:, 0]:
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    sheet.figure.align_ylabels()
    sheet.caption(
        f"The distribution of the work after t cycles, at p_j = {_P_JUMP}, each from a run of its own. "
        "The dotted line marks the ideal engine's exact mean."
    )
    return sheet


def _work_label(request: Request) -> str:
    return f"{'inferred ' if request.device else ''}work $n_t$ (quanta)"


def _snapshot(sheet: Sheet, ax: Axes, engine: BaseEngine, t: int, color: str) -> None:
    found = sheet.request.statistics(engine, t)
    work, law, shares = np.arange(-t, t + 1), theory.work_distribution(engine, t), found.work_distribution
    seen = shares.value > 0
    noisy = sheet.request.prediction(engine, t)
    possible = seen | (law > 0)
    predicted = noisy.work_distribution()[possible] if noisy else None
    if predicted is not None:
        ax.plot(work[possible], predicted, color=BLACK, **PREDICTED)
    ax.fill_between(work[possible], law[possible], color=color, alpha=0.15, linewidth=0)
    ax.plot(work[possible], law[possible], color=color, linewidth=0.7)
    draw_estimate(ax, work[seen], shares[seen], color=color, markersize=1.8, elinewidth=0.6)
    where = parameters(engine) | {"cycle": t}
    sheet.record(
        "probability",
        **where,
        work=work[possible],
        exact=law[possible],
        predicted=predicted,
        estimate=shares[possible],
    )

    mean, exact = found.mean_work[-1], theory.mean_work(engine, t)
    ax.axvline(exact, color=GREY, linestyle=":", linewidth=0.9, zorder=0)
    text = f"$t={t}$\nmean {mean}\nideal {exact:.3f}".replace("-", "−")
    ax.text(0.02, 0.96, text, transform=ax.transAxes, va="top", size=7)
    sheet.record(
        "mean_work", **where, exact=exact, predicted=noisy.mean_work[-1] if noisy else None, estimate=mean
    )
