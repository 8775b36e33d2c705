"""What a plot shows, which is predictions and perhaps the statistics that they are drawn over."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qengine.analysis.estimate import Estimate, distance
from qengine.analysis.reference import Reference, name_of
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.work_basis import work_label
from qengine.display import plural
from qengine.engines.base import BaseEngine
from qengine.records.origin import Origin
from qengine.records.records import Records
from qengine.report.charts.chart import Chart
from qengine.report.style import DEVICE_LINE, LEVELS, THEORY_LINE, Look


class Curve(NamedTuple):
    """A prediction, and how its line is drawn."""

    #: The theory or the prediction.
    reference: Reference
    #: Its entry in the legend.
    label: str
    #: The look of its line.
    look: Look


@dataclass(frozen=True)
class Plotted:
    """The contents of a plot."""

    #: The statistics of the run, or None for predictions alone.
    statistics: Statistics | None
    #: The ideal theory, and then the prediction for the device if there is one.
    references: list[Reference]
    #: The records of the run, if they were kept.
    records: Records | None = None

    @property
    def engine(self) -> BaseEngine:
        """The engine that ran, or that is predicted."""
        return self.references[0].engine

    @property
    def cycles(self) -> int:
        """The number of cycles in a shot."""
        return self.references[0].cycles

    @property
    def data_label(self) -> str:
        """The legend's entry for the measured points."""
        if self.statistics is None:
            return ""
        source = "simulated" if self.statistics.origin.simulated else "records"
        return f"{source}, {plural(self.statistics.shots, 'shot')}"

    @property
    def work_label(self) -> str:
        """The name of the plotted work, which is "recorded work" where it may not be the true work."""
        if self.statistics is not None:
            return work_label(self.engine, self.statistics.origin)
        return work_label(self.engine, Origin("fast", device=self.references[-1].device))

    def curves(self) -> Iterator[Curve]:
        """Yield each reference with the label and the look of its line."""
        for reference in self.references:
            yield Curve(reference, name_of(reference), DEVICE_LINE if reference.device else THEORY_LINE)

    def compare(
        self, chart: Chart, x: ArrayLike, measured: Estimate, predicted: Callable[[Reference], ArrayLike]
    ) -> Chart:
        """Add measured points, what each reference predicts for them, and the residuals.

        Args:
            chart: The chart to add to, which is returned.
            x: The horizontal coordinates, of shape (points,).
            measured: The values with their errors, of shape (points,).
            predicted: Returns the values of one reference, of shape (points,).
        """
        chart.points(x, measured, self.data_label)
        is_curve = not chart.names and np.size(x) >= 3
        for reference, label, look in self.curves():
            values = predicted(reference)
            chart.line(x, values, label, look if is_curve else look | LEVELS)
            chart.residual(x, distance(measured, values), label, look)
        return chart
