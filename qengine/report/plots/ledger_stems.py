"""The chart of where the energy or the entropy of a cycle comes from, and where it goes."""

from __future__ import annotations

import numpy as np

from qengine.analysis.reference import compiled
from qengine.report.charts.chart import Chart
from qengine.report.plotted import Plotted
from qengine.report.style import DEVICE_LINE, THEORY_LINE, Look

# The distance between the stems of two predictions, where categories are 1 apart.
_STEM_DISTANCE = 0.16
_STEM_HEAD: Look = {"linestyle": "none", "marker": "o", "markersize": 6}


def ledger_chart(subject: Plotted, *, entropy: bool = False) -> Chart:
    """Return the chart of the steady energy, or `entropy`, that each part of the circuit puts in."""
    predictions = [compiled(reference) for reference in subject.references]
    if entropy:
        ledgers = [prediction.entropy_ledger for prediction in predictions]
        ylabel = "entropy in (nats per cycle)"
    else:
        ledgers = [prediction.ledger for prediction in predictions]
        ylabel = f"{predictions[0].engine.counted_energy.label('energy in')} (quanta per cycle)"
    chart = Chart("", ylabel, names=tuple(ledgers[0]), levels=(0,))

    middle = (len(ledgers) - 1) / 2
    for index, (prediction, ledger) in enumerate(zip(predictions, ledgers, strict=True)):
        look = (DEVICE_LINE if prediction.device else THEORY_LINE) | {"linestyle": "-"}
        positions = np.arange(len(ledger)) + _STEM_DISTANCE * (index - middle)
        values = np.round(list(ledger.values()), 12)
        for position, value in zip(positions, values, strict=True):
            chart.line([position, position], [0, value], look=look)
        label = f"prediction for {prediction.device.name}" if prediction.device else "ideal circuit"
        chart.line(positions, values, label, look | _STEM_HEAD)
    return chart
