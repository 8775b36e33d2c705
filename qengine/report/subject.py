"""What a plot shows: predictions, and the measured statistics that they are drawn over."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks, defaults
from qengine.analysis.energetics import SteadyWork
from qengine.analysis.estimate import Estimate, distance
from qengine.analysis.fluctuations import Fluctuations, tested
from qengine.analysis.reference import Reference, compiled, name_of, reference_for, reference_of
from qengine.analysis.statistics.estimates import Statistics, statistics, work_of
from qengine.analysis.work import Work
from qengine.devices.loading import DeviceLike
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.model.prediction import Prediction
from qengine.progress import stage
from qengine.records.records import Records
from qengine.report.charts.chart import Chart
from qengine.report.charts.residuals import share_distance
from qengine.report.style import DEVICE_LINE, LEVELS, THEORY_LINE, Look

if TYPE_CHECKING:
    from qengine.analysis.fit.result import Fit

#: What a plot takes.
Data = Records | Statistics | Prediction | BaseEngine


@dataclass(frozen=True)
class Plotted:
    #: None for predictions alone.
    found: Statistics | None
    #: The ideal one, and then that of the device if there is one.
    references: list[Reference]
    #: None unless the records were kept.
    records: Records | None = None

    @property
    def engine(self) -> BaseEngine:
        return self.references[0].engine

    @property
    def cycles(self) -> int:
        return self.references[0].cycles

    @property
    def data_label(self) -> str:
        if self.found is None:
            return ""
        shots = self.found.shots
        return (
            f"{'simulated' if self.found.origin.simulated else 'records'}, {shots:,} shot{'s' * (shots > 1)}"
        )

    @property
    def work_label(self) -> str:
        if self.found is not None:
            return self.found.origin.work_label
        return "recorded work" if self.references[-1].device else "work"

    def curves(self) -> Iterator[tuple[Reference, str, Look]]:
        """Each reference with the label and the look of its line."""
        for reference in self.references:
            yield reference, name_of(reference), DEVICE_LINE if reference.device else THEORY_LINE

    def compare(
        self,
        chart: Chart,
        x: ArrayLike,
        measured: Estimate,
        predicted: Callable[[Reference], ArrayLike],
        *,
        trials: ArrayLike | None = None,
    ) -> Chart:
        """Add points at `x`, what each reference predicts for them, and the residuals.

        If the points are shares, give the `trials` of which they are shares.
        """
        chart.points(x, measured, self.data_label)
        for reference, label, look in self.curves():
            values = predicted(reference)
            chart.line(x, values, label, look | LEVELS if chart.names or np.size(x) < 3 else look)
            sigmas = (
                distance(measured, values) if trials is None else share_distance(measured, values, trials)
            )
            chart.residual(x, sigmas, label, look)
        return chart


@dataclass(frozen=True)
class Subject(Plotted):
    """That of a report, which always has statistics."""

    found: Statistics

    @classmethod
    def of(
        cls, data: Records | Statistics, device: DeviceLike | None, threshold: int | None = None
    ) -> Subject:
        """With no `device`, the one that the records were taken on, if any."""
        found = statistics(data, threshold=threshold)
        chip = found.origin.device if device is None else device
        references = [reference_of(found, each) for each in ([None] if chip is None else [None, chip])]
        return cls(found, references, data if isinstance(data, Records) else None)

    @cached_property
    def exact(self) -> list[Prediction]:
        """The references as compiled circuits, which have ledgers."""
        return list(map(compiled, self.references))

    @cached_property
    def relations(self) -> tuple[Fluctuations | None, str]:
        """The fluctuation relations on the records, or why there are none."""
        with stage("Testing the fluctuation relations"):
            return tested(self.records)

    @cached_property
    def fitted(self) -> Fit | InputError | None:
        """The fit of a run with a control, or why there is none."""
        if self.records is None or self.records.control is None:
            return None
        # A run without a control does not pay for loading the fit.
        from qengine.analysis.fit.fitting import fit_counted

        try:
            return fit_counted(self.records, None, self.found)
        except InputError as reason:
            return reason

    @cached_property
    def steady_work(self) -> SteadyWork:
        """The steady work of a cycle, from which net work, power and efficiency follow."""
        return SteadyWork(self.found, None if isinstance(self.fitted, InputError) else self.fitted)

    @cached_property
    def work(self) -> Work:
        fitted, work = self.fitted, work_of(self.found)
        if fitted is None or isinstance(fitted, InputError):
            return work
        return replace(work, modelled=fitted.true_work, explained=fitted.consistent)


def shown(
    data: Data, device: DeviceLike | None, cycles: int | None = None, threshold: int | None = None
) -> Plotted:
    """Records with their predictions, an engine's predictions over `cycles`, or one prediction alone."""
    if isinstance(data, BaseEngine):
        cycles = checks.cycles(defaults.CYCLES if cycles is None else cycles)
        chips = [None] if device is None else [None, device]
        return Plotted(None, [reference_for(data, cycles, chip) for chip in chips])
    if not isinstance(data, Records | Statistics | Prediction):
        raise InputError(
            f"data must be records, statistics, a prediction or an engine, got {reprlib.repr(data)}"
        )
    if cycles not in (None, data.cycles):
        raise InputError(f"cycles is for a plot of an engine, and this data has its own, {data.cycles:,}")
    if not isinstance(data, Prediction):
        return Subject.of(data, device, threshold)
    others = [] if device is None else [reference_for(data.engine, data.cycles, device)]
    return Plotted(None, [data, *others])
