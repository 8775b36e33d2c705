"""Everything that the sections of a run's report draw on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from qengine.analysis.reference import Reference, reference_of
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.verdict.case import Case
from qengine.analysis.verdict.verdict import Verdict
from qengine.analysis.work_basis import records_are_true
from qengine.report.lanes import LaneComparison
from qengine.report.subject import Subject
from qengine.theory.units import Units


@dataclass(frozen=True)
class GivenOptions:
    """The options of an analysis that a suggested command must repeat, to be about the same comparison."""

    #: The value of `--device`.
    device: str | None = None
    #: The value of `--qubits`.
    qubits: tuple[int, ...] = ()


NO_OPTIONS: GivenOptions = GivenOptions()


@dataclass(frozen=True)
class RunReport:
    """A run, its verdicts, and the options of its report."""

    #: The run with its predictions.
    subject: Subject
    #: The verdict against the ideal theory, and then that against the device if there is one.
    verdicts: list[Verdict]
    #: The scales for joules and watts, if they were given.
    units: Units | None = None
    #: The folder of the run as the user named it. By default, the one that the records were read from.
    folder: str | Path | None = None
    #: The options that suggested commands repeat.
    given: GivenOptions = NO_OPTIONS

    @property
    def statistics(self) -> Statistics:
        """The statistics of the run."""
        return self.subject.statistics

    @property
    def verdict(self) -> Verdict:
        """The verdict that counts, which is that against the device if there is one."""
        return self.verdicts[-1]

    @property
    def ideal_verdict(self) -> Verdict:
        """The verdict against the ideal theory."""
        return self.verdicts[0]

    @property
    def ratio(self) -> float | None:
        """The energy gap over k_BT, if it was given."""
        return self.ideal_verdict.ratio

    @property
    def is_ideal(self) -> bool:
        """Whether the run is known to have had no noise."""
        return self.statistics.origin.ideal

    @property
    def records_are_true(self) -> bool:
        """Whether the recorded work is known to be the true work."""
        return records_are_true(self.statistics.engine, self.statistics.origin)

    @property
    def stored_at(self) -> str | Path | None:
        """The run's folder for use in a command, or None if the run is only in memory."""
        return self.folder or self.statistics.origin.folder

    @cached_property
    def lanes(self) -> LaneComparison | None:
        """The comparison of the lanes, if there are several."""
        return LaneComparison.of(self.subject) if self.verdict.lanes else None

    @cached_property
    def predicted_lane_works(self) -> dict[int, float]:
        """The recorded work of a shot that the verdict's prediction gives for each lane, in quanta."""
        statistics = self.statistics
        works = {}
        for number, counts in Case(statistics, self.verdict.expected).by_lane.items():
            step = rates.mean_step(counts.expected.contexts, statistics.engine, clock=None)
            works[number] = float(step) * statistics.cycles
        return works

    @cached_property
    def fitted_reference(self) -> Reference | None:
        """The prediction of the fitted model, if there is a fit."""
        fit = self.subject.fit
        return None if fit is None else reference_of(self.statistics, fit.device)

    @property
    def uses_fitted_model(self) -> bool:
        """Whether the fitted model stands in for a prediction that the records reject."""
        if self.verdict.consistent:
            return False
        fit = self.subject.fit
        return fit is not None and bool(fit.consistent)

    @cached_property
    def best_model(self) -> Subject:
        """The run with the ideal theory, and with the model of its noise that the records support best."""
        if not self.uses_fitted_model or self.fitted_reference is None:
            return self.subject
        return self.subject.with_references([self.subject.references[0], self.fitted_reference])

    @property
    def has_steady_work(self) -> bool:
        """Whether the net work is that of the steady state. Recorded work may not have settled."""
        return self.subject.steady_work.best_kind != "recorded" or self.best_model.has_settled

    @property
    def best_model_is_rejected(self) -> bool:
        """Whether the records reject even the last reference of `best_model`."""
        return not self.verdict.consistent and not self.uses_fitted_model

    @property
    def best_model_name(self) -> str:
        """The name of that reference, as it follows "by the"."""
        if self.uses_fitted_model:
            return "fitted model"
        if self.best_model_is_rejected:
            return f"{self.verdict.against}, which the records reject"
        return self.verdict.against
