"""Where the energy and the entropy of a cycle come from, and where they go."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qengine.analysis.energy.summary import compiled
from qengine.devices.config import DeviceLike
from qengine.model.prediction import Prediction
from qengine.report.charts.axes import draw
from qengine.report.charts.chart import Chart
from qengine.report.style import DEVICE_LINE, THEORY_LINE
from qengine.report.subject import Data, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_APART = 0.16


def ledger(
    data: Data,
    *,
    entropy: bool = False,
    device: DeviceLike | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """The steady energy that each part of the circuit puts into the engine, or else the entropy.

    It is predicted, also for records: they cannot show it.
    """
    exact = [compiled(reference) for reference in shown(data, device).references]
    return draw(ledger_chart(exact, entropy=entropy), ax, options)


def ledger_chart(predictions: Sequence[Prediction], *, entropy: bool = False) -> Chart:
    ledgers = [exact.entropy_ledger if entropy else exact.ledger for exact in predictions]
    energy = predictions[0].engine.counted_energy.label("energy in")
    ylabel = "entropy in (nats per cycle)" if entropy else f"{energy} (quanta per cycle)"
    chart = Chart("", ylabel, names=tuple(ledgers[0]), levels=(0,))
    for order, (exact, entries) in enumerate(zip(predictions, ledgers, strict=True)):
        look = (DEVICE_LINE if exact.device else THEORY_LINE) | {"linestyle": "-"}
        places = np.arange(len(entries)) + _APART * (order - (len(ledgers) - 1) / 2)
        values = np.round(list(entries.values()), 12)
        for place, value in zip(places, values, strict=True):
            chart.line([place, place], [0, value], look=look)
        label = f"prediction for {exact.device.name}" if exact.device else "ideal circuit"
        chart.line(places, values, label, look | {"linestyle": "none", "marker": "o", "markersize": 6})
    return chart
