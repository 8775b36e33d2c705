"""A run with its predictions, and the analyses that its report and its plots share."""

from __future__ import annotations

import reprlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from qengine import checks, defaults
from qengine.analysis.energetics import SteadyWork
from qengine.analysis.fluctuations import Fluctuations, tested
from qengine.analysis.reference import Reference, compiled, reference_for, reference_of
from qengine.analysis.statistics.estimates import Statistics, statistics, work_of
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.table import has_settled
from qengine.analysis.work import Work
from qengine.analysis.work_basis import PredictedWork, WorkBasis
from qengine.devices.loading import DeviceLike
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.model.prediction import Prediction
from qengine.progress import stage
from qengine.records.records import Records
from qengine.report.plotted import Plotted

if TYPE_CHECKING:
    from qengine.analysis.fit.result import Fit

#: What a function of `qe.plots` takes.
Data = Records | Statistics | Prediction | BaseEngine


@dataclass(frozen=True)
class Subject(Plotted):
    """A run. Each analysis is done once, when it is first needed."""

    #: The statistics of the run.
    statistics: Statistics

    @classmethod
    def of(
        cls, data: Records | Statistics, device: DeviceLike | None, threshold: int | None = None
    ) -> Subject:
        """Return the subject of a run.

        Args:
            data: Its records or its statistics.
            device: The device whose prediction it is compared with. By default, the one that it ran on.
            threshold: The work, in quanta, whose first passage is counted.
        """
        run_statistics = statistics(data, threshold=threshold)
        if device is None:
            device = run_statistics.origin.device
        references = [reference_of(run_statistics, None)]
        if device is not None:
            references.append(reference_of(run_statistics, device))
        return cls(run_statistics, references, data if isinstance(data, Records) else None)

    def with_references(self, references: list[Reference]) -> Subject:
        """Return the same run with other predictions. It shares this one's fit."""
        other = replace(self, references=references)
        object.__setattr__(other, "_fit_or_reason", self._fit_or_reason)  # the class is frozen
        return other

    @cached_property
    def exact(self) -> list[Prediction]:
        """The references as compiled circuits, which have ledgers."""
        return [compiled(reference) for reference in self.references]

    @cached_property
    def relations(self) -> tuple[Fluctuations | None, str]:
        """The test of the fluctuation relations, or None and the reason why there is none."""
        with stage("Testing the fluctuation relations"):
            return tested(self.records)

    @property
    def fit(self) -> Fit | None:
        """The fit of the run with its control, if it has one and can be fitted."""
        return self._fit_or_reason[0]

    @property
    def why_no_fit(self) -> str:
        """The reason why a run with a control has no fit, as a clause. Otherwise it is empty."""
        return self._fit_or_reason[1]

    @cached_property
    def steady_work(self) -> SteadyWork:
        """The steady work of a cycle, from which net work, power and efficiency follow."""
        return SteadyWork(self.statistics, self.fit, self.basis)

    @cached_property
    def has_settled(self) -> bool:
        """Whether shots of this length should reach the steady state, by the last reference."""
        return has_settled(Expectation(self.references[-1]))

    @cached_property
    def work(self) -> Work:
        """The mean work of a shot, in each kind that the run has."""
        return work_of(self.statistics, self.basis, None if self.fit is None else self.fit.true_work)

    @cached_property
    def basis(self) -> WorkBasis:
        """How far each kind of work can be trusted."""
        explained = None if self.fit is None else self.fit.consistent
        return WorkBasis(self.engine, self.statistics.origin, self._predict, explained)

    def _predict(self) -> PredictedWork:
        """A model that was fitted to the records, and explains them, is better than a calibration."""
        fit = self.fit
        if fit is not None and fit.consistent and fit.true_work.fixed:
            return PredictedWork.of(compiled(reference_of(self.statistics, fit.device)), "fitted model")
        return PredictedWork.of(self.exact[-1])

    @cached_property
    def _fit_or_reason(self) -> tuple[Fit | None, str]:
        if self.records is None:
            dropped = "a fit needs the records, and this run kept only their statistics"
            return None, "" if self.statistics.control is None else dropped
        if self.records.control is None:
            return None, ""
        # A run without a control does not pay for loading the fit.
        from qengine.analysis.fit.fitting import fit_counted

        try:
            return fit_counted(self.records, None, self.statistics), ""
        except InputError as reason:
            return None, str(reason)


def to_plot(
    data: Data, device: DeviceLike | None, cycles: int | None = None, threshold: int | None = None
) -> Plotted:
    """Return what a function of `qe.plots` draws for its arguments.

    Args:
        data: A run, which is drawn with its predictions, or an engine or a prediction alone.
        device: A device whose prediction is drawn too.
        cycles: The length of an engine's shots. Other data have their own.
        threshold: The work, in quanta, whose first passage is counted in records.

    Raises:
        InputError: If `data` is of another type, or has another number of cycles.
    """
    if isinstance(data, BaseEngine):
        cycles = checks.cycles(defaults.CYCLES if cycles is None else cycles)
        references = [reference_for(data, cycles, None)]
        if device is not None:
            references.append(reference_for(data, cycles, device))
        return Plotted(None, references)

    if not isinstance(data, Records | Statistics | Prediction):
        raise InputError(
            f"data must be records, statistics, a prediction or an engine, got {reprlib.repr(data)}"
        )
    if cycles not in (None, data.cycles):
        raise InputError(f"cycles is for a plot of an engine, and this data has its own, {data.cycles:,}")
    if not isinstance(data, Prediction):
        return Subject.of(data, device, threshold)
    if device is None:
        return Plotted(None, [data])
    return Plotted(None, [data, reference_for(data.engine, data.cycles, device)])
