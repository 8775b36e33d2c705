"""The entry point of the fit, which runs its steps for each lane and for all lanes together."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple, TypeVar, cast

import numpy as np

from qengine.analysis.fit.ancilla import LazinessCounts
from qengine.analysis.fit.assembly import ShotCounts, assemble_fit
from qengine.analysis.fit.cache import cached_fit
from qengine.analysis.fit.chip import ChipFit, fit_chip
from qengine.analysis.fit.control import check_control
from qengine.analysis.fit.dead_readout import dead_readout_notes
from qengine.analysis.fit.device import fitted_device
from qengine.analysis.fit.lanes import lanes_differ, pool_lanes, takes_mean
from qengine.analysis.fit.likelihood.likelihood import Likelihood
from qengine.analysis.fit.long_runs import reconcile_with_verdict
from qengine.analysis.fit.model.fit_model import FitModel
from qengine.analysis.fit.notes import note_on_lanes
from qengine.analysis.fit.result import Fit, fit_of_shots
from qengine.analysis.fit.search.multistart import find_maximum, find_maximum_near, typical_values
from qengine.analysis.fit.search.profile import ConfidenceRegion
from qengine.analysis.fit.search.selection import select_faults
from qengine.analysis.fit.shots import LabelledShots, in_periods
from qengine.analysis.statistics.estimates import Statistics, statistics
from qengine.engines.base import read_cycle
from qengine.errors import InputError
from qengine.kernels import in_threads
from qengine.progress import stage
from qengine.records.identity import ShotSet
from qengine.records.records import Records, check_records, runs_of, shots_of

#: Of a larger run, only the first shots up to this many cycles are fitted.
MAX_FITTED_CYCLES = 10**8
# Up to this many lanes, each is fitted as thoroughly as a run of its own.
_FEW_LANES = 8
# In units of ħω. Below this, the engine's own work quantum is too small to count in.
_SMALLEST_QUANTUM = 1e-3

# A maximum with its confidence region, and the lanes whose shots it describes.
_RegionOfLanes = tuple[ConfidenceRegion, Collection[int]]
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def fit(records: Records | Statistics, control: Records | Statistics | None = None) -> Fit:
    """Return the noise model that best explains the records, and the work that follows from it.

    It fits the angle, the readout errors, the decay, the leakage and, with a control, the excitation, by
    maximum likelihood. Six optional faults are added if they are significant, and the intervals allow for
    them even if they are not. The fit uses the gates and any schedule of `records.engine`, but not its
    `p_jump` and `p_lazy`. Records from a folder store their fit there, so a second call is quick.

    Args:
        records: A run whose records were kept. For a sweep every point is fitted, and the result has their
            `fits` and a `table`.
        control: A run of `engine.replace(theta=0)` on the same qubits. The default is `records.control`.

    Returns:
        The fitted parameters and the modelled work with their 95% intervals, the cost of each fault, the
        pairs of faults that the records cannot distinguish, and the goodness of fit.

    Raises:
        InputError: If the records were dropped, or the control does not belong to the run.
        NotApplicableError: If the engine has more than two working qubits, or cycles that differ.

    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> chip = qe.Device.from_noise(excitation=0.01)
    >>> fitted = qe.fit(qe.run(engine, shots=8000, seed=1, backend="fast", device=chip, control=True))
    >>> round(fitted.p_jump.value, 2), round(fitted.excitation.value, 2), fitted.consistent
    (0.2, 0.01, True)
    """
    fit_every_point = getattr(records, "_fit", None)  # a sweep, whose class cannot be named in this layer
    if fit_every_point is None:
        return fit_counted(check_records(records), control, None)
    if control is not None:
        raise InputError("each point of a sweep has its own control; give control only with one run")
    return cast(Fit, fit_every_point())


def fit_counted(records: Records, control: object, counted: Statistics | None) -> Fit:
    """Return `fit(records, control)`, reusing the statistics of the records if the caller has them.

    Args:
        records: The run.
        control: Its control, or None for `records.control`.
        counted: The statistics of the run, or None.
    """
    read_cycle(records.engine, records.cycles)  # refuses a circuit whose cycles differ
    if control is None:
        control = records.control
    given = [records] if control is None else [records, check_control(records, control)]
    with stage("Fitting the chip"):
        result = cached_fit(given, lambda: _fit(given, counted))
    result = fit_of_shots(result, ShotSet.union([shots_of(run) for run in given]))
    measured_work = records.measured_work
    return result if measured_work is None else replace(result, _measured=measured_work)


def _fit(given: list[Records], counted: Statistics | None) -> Fit:
    """Fit the run, which is the first of `given`, together with any control."""
    records = given[0]
    runs = _shots_to_fit(given)
    recorded = [_statistics_of(records, runs[0], counted)]
    if len(given) > 1:
        counted_control = recorded[0].control if given[1] is records.control else None
        recorded.append(_statistics_of(given[1], runs[1], counted_control))
    fitter = _Fitter(records, runs, recorded)
    remarks = _remarks_on_shots(records, runs)

    lane_results = {}
    if len(fitter.shots) == 1:
        overall = fitter.fit_single_lane()
        device = fitted_device(records, dict.fromkeys(fitter.shots, overall), overall)
    else:
        overall, lane_fits, note = fitter.fit_several_lanes()
        remarks.insert(0, note)
        device = fitted_device(records, lane_fits, overall)

        def result_of(lane: int) -> Fit:
            # The run's statistics do not hold everything that a lane's result shows.
            lane_recorded = _statistics_of(records, runs[0].lane(lane), None)
            shots = {lane: fitter.shots[lane]}
            return assemble_fit(
                records, shots, lane_fits[lane], fitter.quantum, device.lane(lane), lane_recorded
            )

        lane_results = dict(zip(lane_fits, in_threads(result_of, lane_fits), strict=True))

    result = assemble_fit(records, fitter.shots, overall, fitter.quantum, device, recorded[0])
    result = reconcile_with_verdict(result, recorded[0])
    remarks += records.origin.notes
    dead = dead_readout_notes(recorded[0])
    notes = (*dead, *result.notes, *remarks)
    return replace(result, lanes=lane_results, notes=notes, _warnings=(*dead, *result._warnings, *remarks))


class _LaneFits(NamedTuple):
    overall: ChipFit
    by_lane: dict[int, ChipFit]
    #: How they were combined.
    note: str


class _Fitter:
    """What the fits of single lanes and of all lanes share. Lists hold the run, and then any control."""

    def __init__(self, records: Records, runs: list[LabelledShots], recorded: list[Statistics]) -> None:
        engine = records.engine
        self._runs = runs
        self._model = FitModel(engine, records.cycles, controlled=len(runs) > 1)
        self._joint = Likelihood(self._model, in_periods(runs))
        # Without a control the angle cannot be separated from flips, so the fitted angle gives the unit of
        # work.
        has_own_quantum = self._model.controlled and engine.work_quantum > _SMALLEST_QUANTUM
        self.quantum = engine.work_quantum if has_own_quantum else None

        self._laziness = LazinessCounts.by_lane(recorded)
        if self._model.schedule is not None:
            period = len(self._model.schedule)
            self._laziness = {
                lane: LazinessCounts.by_position(self._shots_of(lane), period) for lane in self._laziness
            }
        shots_by_lane = [np.bincount(run.lanes).tolist() for run in runs]
        self.shots = {
            lane: ShotCounts(*[counts[lane] for counts in shots_by_lane]) for lane in self._laziness
        }
        self._has_many_lanes = len(self.shots) > _FEW_LANES
        device = records.origin.device
        self._ancilla_resets_by_reading = len(self.shots) > 1 or bool(device and device.broadcast_bits)

    def fit_single_lane(self) -> ChipFit:
        """Return the fit of a run that has one lane."""
        return self._finish(select_faults(find_maximum(self._joint)), self.shots)

    def fit_several_lanes(self) -> _LaneFits:
        """Return the fit of each lane, and their joint fit if they are alike or else their mean."""
        regions = self._select_for_each_lane(())
        faults_of_any_lane = {name for own in regions for name in own.likelihood.model.optional}
        guess = _mean_values(regions) if self._has_many_lanes else None
        region = _maximum(self._joint.with_optional(faults_of_any_lane), guess)
        # The joint fit is mostly compiled code, and a lane's is half Python, so they share the cores well.
        joint, *lane_fits = self._finish_each([(region, self.shots), *self._with_lanes(regions)])
        by_lane = dict(zip(self.shots, lane_fits, strict=True))
        # Lanes that differ would mimic optional faults. Lanes that are alike can show more of them together.
        if not lanes_differ(joint, by_lane.values()):
            richer = select_faults(region)
            if richer is not region:
                joint = self._finish(richer, self.shots)
                lane_fits = self._finish_each(self._with_lanes(self._select_for_each_lane(joint.optional)))
                by_lane = dict(zip(self.shots, lane_fits, strict=True))
        if not lanes_differ(joint, by_lane.values()):
            return _LaneFits(joint, by_lane, note_on_lanes(by_lane, differ=False, means=False))
        weights = [self.shots[lane].run for lane in by_lane]
        pooled = pool_lanes(joint, list(by_lane.values()), weights, self._model)
        return _LaneFits(pooled, by_lane, note_on_lanes(by_lane, differ=True, means=takes_mean(joint)))

    def _select_for_each_lane(self, optional: Collection[str]) -> list[ConfidenceRegion]:
        guess = typical_values(self._joint.with_optional(optional)) if self._has_many_lanes else None

        def select(lane: int) -> ConfidenceRegion:
            likelihood = Likelihood(self._model.with_optional(optional), in_periods(self._shots_of(lane)))
            return select_faults(_maximum(likelihood, guess), len(self.shots))

        return _in_threads_with_progress("Fitting each lane", "lanes", select, list(self.shots))

    def _with_lanes(self, regions: list[ConfidenceRegion]) -> list[_RegionOfLanes]:
        return [(region, [lane]) for region, lane in zip(regions, self.shots, strict=True)]

    def _finish_each(self, regions: list[_RegionOfLanes]) -> list[ChipFit]:
        return _in_threads_with_progress(
            "Finding intervals", "fits", lambda pair: self._finish(*pair), regions
        )

    def _shots_of(self, lane: int) -> list[LabelledShots]:
        return [run.lane(lane) for run in self._runs]

    def _finish(self, region: ConfidenceRegion, lanes: Collection[int]) -> ChipFit:
        laziness = LazinessCounts(np.sum([self._laziness[lane].counts for lane in lanes], axis=0))
        has_memory = self._ancilla_resets_by_reading or laziness.memory_is_significant
        laziness = replace(laziness, has_memory=has_memory)
        is_needed = has_memory or self._model.schedule is not None
        return fit_chip(
            region,
            self.quantum,
            laziness if is_needed else None,
            several_lanes=len(lanes) > 1,
            one_of_many=len(lanes) == 1 and self._has_many_lanes,
        )


def _maximum(likelihood: Likelihood, guess: dict[str, float] | None) -> ConfidenceRegion:
    return find_maximum(likelihood) if guess is None else find_maximum_near(likelihood, guess)


def _mean_values(regions: list[ConfidenceRegion]) -> dict[str, float]:
    """Return the mean of each parameter over the maxima of some lanes."""
    by_lane = [region.likelihood.model.values(region.best.parameters) for region in regions]
    return {name: fmean(values[name] for values in by_lane) for name in by_lane[0]}


def _in_threads_with_progress(
    title: str, unit: str, compute: Callable[[_Item], _Result], items: list[_Item]
) -> list[_Result]:
    with stage(title, len(items), unit) as advance:

        def compute_and_advance(item: _Item) -> _Result:
            result = compute(item)
            advance()
            return result

        return in_threads(compute_and_advance, items)


def _shots_to_fit(given: list[Records]) -> list[LabelledShots]:
    def first_shots(records: Records) -> LabelledShots:
        most_shots = max(MAX_FITTED_CYCLES // records.cycles, 1)
        return LabelledShots.of(records[:most_shots] if records.shots > most_shots else records)

    run = first_shots(given[0])
    controls = [first_shots(control).matching(run) for control in given[1:]]
    return [run, *controls]


def _remarks_on_shots(records: Records, runs: list[LabelledShots]) -> list[str]:
    run, *controls = runs
    remarks = []
    if controls and not np.isin(controls[0].jobs, run.jobs).all():
        remarks.append("The control ran in other jobs than the records. If the chip changed, it misleads.")
    if not run.ordered:
        remarks.append(
            "The order of the shots is not known, so the fit could not look for drift between them."
        )
    if len(run.rows) < records.shots:
        remarks.append(f"Only the first {len(run.rows):,} of the {records.shots:,} shots were fitted.")
    return remarks


def _statistics_of(records: Records, shots: LabelledShots, known: Statistics | None) -> Statistics:
    """Return the statistics of some shots of the records, or `known` if it is of just those shots."""
    if known and known.shots == len(shots.rows):
        return known
    if len(shots.rows) < records.shots:
        records = Records(
            records.engine, records.cycles, [shots.batch()], records.origin, runs=runs_of(records)
        )
    return statistics(records)
