"""The measured steady power, on the predicted curve of power against laziness."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qengine import checks, theory
from qengine.analysis.reference import Theory
from qengine.analysis.statistics.estimates import Statistics
from qengine.devices.config import DeviceLike
from qengine.model.prediction import Prediction
from qengine.records.records import Records
from qengine.report import style
from qengine.report.subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def power(
    data: Records | Statistics | Subject,
    ratio: float,
    *,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Steady net power at `ratio` = ħω/k_BT, or net work per cycle if no drive sets a cycle's length."""
    ratio, subject = checks.positive("ratio", ratio), Subject.of(data, device)
    engine = subject.found.engine
    time = engine.drive_time or 1.0
    ax = style.axes_or_new(ax)
    measured = (subject.found.power if engine.drive_time else subject.found.net_work)(ratio, steady=True)
    style.draw_estimate(ax, engine.p_lazy, measured, markersize=6, zorder=6, label=subject.data_label)
    for reference, line in subject.curves():
        if isinstance(reference, Theory):
            grid = np.linspace(0, 1, 101)
            net = [theory.net_work(engine.replace(p_lazy=p_lazy), ratio) for p_lazy in grid]
        else:  # each point is a compilation
            grid = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.87, 0.92, 0.96, 1])
            net = [Prediction(engine.replace(p_lazy=p), 1, reference.device).net_work(ratio) for p in grid]
            line["label"] += ", true work"
        ax.plot(grid, np.array(net) / time, **line)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    name = r"steady net power ($\Omega\,k_BT$)" if engine.drive_time else "steady net work per cycle ($k_BT$)"
    return style.finish(ax, f"laziness $p_l$, at $r$ = {ratio:g}", name)
