"""`qe.statistics`: estimates from records, with errors that assume only that executions are independent."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine import checks, defaults
from qengine.analysis.estimate import kaplan_meier, proportion
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.by_cycle import ENDED, IN_MINUS, LAZY, PASSED, UNFINISHED
from qengine.analysis.statistics.counting import count
from qengine.analysis.statistics.design_effect import design_effect
from qengine.analysis.statistics.passage_snr import PassageSNR, passage_snr
from qengine.analysis.statistics.tally import Tally
from qengine.analysis.uncertainty import Estimate, Uncertain, jackknife, of_shots
from qengine.analysis.work import Work
from qengine.analysis.work_basis import PredictedWork, WorkBasis, work_label
from qengine.display import Block, Described, Table, Text, as_json, noted, printable, run_size
from qengine.engines import energy
from qengine.engines.base import BaseEngine, check_engine, step_table, twirled_if
from qengine.errors import InputError
from qengine.model.initial_state import warn_unless_prepared_in_plus
from qengine.model.instrument import Array
from qengine.model.prediction import Prediction, mixture_of, prediction_for
from qengine.records.identity import Run, ShotSet
from qengine.records.joining import Renumbering, check_same_engine, joined_origin
from qengine.records.origin import Origin
from qengine.records.records import (
    HasMeasurement,
    Records,
    batches_of,
    check_records,
    counted_in,
    runs_of,
    shots_of,
)
from qengine.storage.batch import Batch, Summary

if TYPE_CHECKING:
    import pandas as pd

# The estimates that have an entry for each of 0, 1, …, `cycles` cycles.
_OVER_TIME = (
    "mean_work",
    "work_variance",
    "mean_squared_displacement",
    "diffusion_exponent",
    "mean_heat",
    "first_passage",
    "survival",
)


def statistics(records: Records | Statistics, *, threshold: int | None = None) -> Statistics:
    """Return the estimates of a run, from one pass over its packed records.

    Args:
        records: The records. Statistics are returned as they are.
        threshold: The work, in quanta, whose first passage is counted. It is 4 by default.

    Returns:
        The statistics, with those of the control run if the records have one.

    Raises:
        InputError: If statistics are given that were gathered for another threshold.

    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> records = qe.Records.from_arrays(engine, [[0, 0], [1, 0]], [[0, 0], [1, 0]])
    >>> estimates = qe.statistics(records, threshold=2)
    >>> estimates.mean_work[2], estimates.censored
    (1.0 ± 1.0, 1)
    """
    if isinstance(records, Statistics):
        if threshold is not None and checks.threshold(threshold) != records.threshold:
            raise InputError(
                f"these statistics were gathered for the threshold {records.threshold}, and {threshold} "
                "would need the records"
            )
        return records
    threshold = checks.threshold(defaults.THRESHOLD if threshold is None else threshold)
    tally = reduce(Tally.__add__, _tallies(check_records(records), threshold))
    shot_set = shots_of(records).sampled()
    result = Statistics(records.engine, threshold, tally, records.origin, runs_of(records), shot_set)
    if records.control is not None:
        result.control = statistics(records.control, threshold=threshold)
    result.measurement = records.measurement
    result._readings = records._readings
    return result


def _tallies(records: Records, threshold: int) -> Iterator[Tally]:
    """Yield the tally of each batch in order. Batches that were counted when they were made share one."""
    steps = step_table(records.engine)
    counted = counted_in(records).get((records.engine, threshold))
    already_counted = set(counted.first_shots if counted else ())
    for batch in batches_of(records):
        if counted and batch.first_shot == counted.first_shots[0]:
            yield Tally.from_arrays(counted.summary)
        elif batch.first_shot not in already_counted:
            yield count(batch, records.cycles, steps, threshold, records.engine.twirled)


class _WorkMoments(NamedTuple):
    """Moments of the work over the shots, each of shape (cycles + 1,). All but the mean are central."""

    mean: Array
    second: Array
    third: Array
    fourth: Array
    #: The covariance of the work with being in the state "−".
    with_minus: Array


class Statistics(HasMeasurement, Described):
    """What `qe.statistics` returns. `a + b` merges those of two independent runs of one engine.

    Each result is an `Estimate`. Those over time have an entry for each of 0, 1, …, `cycles` cycles.
    Work and heat are in quanta, and costs in k_BT. Below, n_t is the recorded work after t cycles, N the
    number of shots, and μ_k the central moment k of n_t.

    Errors are one standard error, and NaN with one shot. They come from:

        moments over time, restricted_first_passage   the scatter between shots, to the fourth moment
        work_distribution, first_passage, survival    the binomial law, so an empty bin has the error 0
        waiting_time                                  Greenwood's variance
        rates, waiting times, entropy and energetics  a jackknife over 256 groups of whole executions, which
                                                      also removes the leading bias of the last two

    `design_effect` is the scatter between those groups over that of independent shots, for the jumps, the
    lazy cycles or the work, whichever is largest. That errs on the wide side.

    The cost of erasure takes an outcome to depend on the two cycles before it. That of what was stored is
    for the steady state, so shots should outlast the slowest relaxation. A longer memory shifts it, which
    its error bar does not show. Against the prediction, the shift is below 0.1% on ibm_kingston (exact
    frequencies over 1,000 cycles, six settings from p_jump = 0.001 to 0.9). It is 2% with leakage=1e-3 and
    leakage_return=0.02 (2×10⁶ simulated cycles at p_jump = 0.2 and p_lazy = 0.7).
    """

    def __init__(
        self,
        engine: BaseEngine,
        threshold: int,
        tally: Tally,
        origin: Origin,
        runs: Sequence[Run],
        shot_set: ShotSet,
    ) -> None:
        warn_unless_prepared_in_plus(engine)
        #: The engine that made the records.
        self.engine = engine
        #: The work, in quanta, whose first passage was counted.
        self.threshold = threshold
        #: Where the shots came from.
        self.origin = origin
        #: The number of shots.
        self.shots = tally.shots
        #: The length of a shot.
        self.cycles = tally.cycles
        #: The statistics of the control run, if there is one.
        self.control: Statistics | None = None
        self._tally = tally
        self._runs = runs
        self._held = shot_set

    def __add__(self, other: Statistics) -> Statistics:
        if not isinstance(other, Statistics):
            return NotImplemented
        check_same_engine(self, other)
        for name in ("cycles", "threshold"):
            if getattr(self, name) != getattr(other, name):
                raise InputError(
                    f"cannot merge statistics that differ in {name}: "
                    f"{getattr(self, name)} and {getattr(other, name)}"
                )
        shot_set = self._held | other._held
        jobs = self._job_numbers()
        last_job = max(jobs) if jobs & other._job_numbers() else 0
        renumbering = Renumbering(self._runs, last_job, other._runs)
        tally = self._tally + other._tally.relabelled(renumbering.moved)
        origin = joined_origin(self.origin, other.origin, renumbering.jobs or {0: 0})
        origin = origin.noting(*self._held.notes_on_union(other._held, ordered=origin.ordered))

        merged = Statistics(self.engine, self.threshold, tally, origin, renumbering.runs, shot_set)
        merged.control = self.control or other.control
        if self.control and other.control:
            try:
                merged.control = self.control + other.control
            except InputError:  # two parts of a run have the same control run, which counts once
                merged.control = max(self.control, other.control, key=lambda control: control.shots)
                if fingerprint(self.control) != fingerprint(other.control):
                    note = "The control runs overlap, so only the larger one was kept."
                    merged.origin = origin.noting(note)
        return merged._joining(self, other)

    def with_engine(self, engine: BaseEngine) -> Statistics:
        """Return the same counts as statistics of another engine, such as one with a fitted angle.

        Args:
            engine: An engine that turns records into work by the same rule. Twirled statistics stay twirled.

        Raises:
            InputError: If its rule differs, since the work could then be counted only from the records.
        """
        if not np.array_equal(step_table(check_engine(engine)), step_table(self.engine)):
            raise InputError(f"{engine!r} counts its work otherwise, and this run kept only its statistics")
        if engine.twirled and not self.engine.twirled:
            raise InputError("this run was not twirled, and it kept only its statistics")
        engine = twirled_if(engine, self.engine.twirled)
        changed = Statistics(engine, self.threshold, self._tally, self.origin, self._runs, self._held)
        if self.control is not None:
            changed.control = self.control.with_engine(engine.replace(theta=0))
        return changed._measured(
            self.measurement and self.measurement.with_engine(engine),
            self.measurement,
            "this engine counts another energy than the one that ran",
        )

    def __radd__(self, zero: int) -> Statistics:
        """Let `sum`, which starts from 0, add statistics."""
        return self if isinstance(zero, int) and zero == 0 else NotImplemented

    @cached_property
    def design_effect(self) -> float:
        """The factor by which crosstalk between lanes enlarges variances. Every error bar includes it."""
        return design_effect(self._tally, self.engine)

    @property
    def mean_work(self) -> Estimate[Array]:
        """The mean recorded work ⟨n_t⟩ over time. Its squared error is μ_2/(N − 1)."""
        return self._mean_over_shots(self._moments.mean, self._moments.second)

    @property
    def work_variance(self) -> Estimate[Array]:
        """The variance of the recorded work over time.

        s² = μ_2·N/(N − 1),   stderr² = (μ_4 − s⁴·(N − 3)/(N − 1))/N
        """
        shots = np.float64(self.shots)
        with np.errstate(all="ignore"):
            variance = self._moments.second * shots / (shots - 1)
            squared_error = (self._moments.fourth - variance**2 * (shots - 3) / (shots - 1)) / shots
            return self._with_design_effect(Estimate(variance, np.sqrt(np.maximum(squared_error, 0.0))))

    @property
    def mean_squared_displacement(self) -> Estimate[Array]:
        """The mean square ⟨n_t²⟩ of the recorded work over time. Its squared error is Var(n_t²)/(N − 1)."""
        mean, second, third, fourth, _ = self._moments
        variance_of_square = 4 * mean**2 * second + 4 * mean * third + fourth - second**2
        return self._mean_over_shots(mean**2 + second, variance_of_square)

    @property
    def diffusion_exponent(self) -> Estimate[Array]:
        """The exponent α(t) = ln⟨n_t²⟩ / ln t over time. It is NaN before t = 2."""
        mean_square = self.mean_squared_displacement
        with np.errstate(all="ignore"):
            relative_error = mean_square.stderr / mean_square.value
            one_over_log_time = exponent(np.full(self.cycles + 1, math.e))
            alpha = Estimate(exponent(mean_square.value), relative_error * one_over_log_time)
        return of_shots(alpha, self._held)

    @property
    def mean_heat(self) -> Estimate[Array]:
        """The mean energy that the measurements have brought in, over time.

        It is the work, plus the change of the energy that the engine stores in the state "−".
        """
        moments = self._moments
        stored_gap = energy.stored_gap(self.engine)
        in_minus = self._tally.events[IN_MINUS] / self.shots
        variance = (
            moments.second + 2 * stored_gap * moments.with_minus + stored_gap**2 * in_minus * (1 - in_minus)
        )
        return self._mean_over_shots(energy.heat(self.engine, moments.mean, in_minus), variance)

    @property
    def work_distribution(self) -> Estimate[Array]:
        """The probability of the work n after the last cycle, at the index n + cycles."""
        return self._with_design_effect(proportion(self._tally.final, self.shots))

    @property
    def first_passage(self) -> Estimate[Array]:
        """The share of all shots, censored ones included, that first reach the threshold in each cycle."""
        return self._with_design_effect(proportion(self._tally.events[PASSED], self.shots))

    @property
    def survival(self) -> Estimate[Array]:
        """The share of shots that have not reached the threshold yet, over time."""
        waiting = self.shots - np.cumsum(self._tally.events[PASSED])
        return self._with_design_effect(proportion(waiting, self.shots))

    @property
    def censored(self) -> int:
        """The number of shots that ended before they reached the threshold."""
        return self.shots - int(self._tally.events[PASSED].sum())

    @property
    def restricted_first_passage(self) -> Estimate[float]:
        """The mean of min(first-passage time, cycles), which needs no assumption about the censored shots."""
        times = np.arange(self.cycles + 1)
        shares = self.first_passage.value
        shares[-1] += self.censored / self.shots
        mean = shares @ times
        variance = shares @ (times - mean) ** 2
        return self._mean_over_shots(np.array([mean]), np.array([variance]))[0]

    @cached_property
    def first_passage_snr(self) -> PassageSNR:
        """The signal-to-noise ratio ⟨T⟩²/Var T of the time T at which the work first reaches the threshold.

        The times of the censored shots are completed from the recorded transition probabilities of each lane.
        That assumes that a record depends only on the two before it, which is tested on the observed shots.
        The estimate's `completed_share` is the share of shots concerned, and its `note` says so in words.
        Unless the run is an ideal simulation, its 95% `interval` also allows for leakage too rare to show.

        The estimate is NaN, with the reason in `note`, if the moments may be infinite, if the shots are too
        few, or if the tail cannot be completed.
        """
        may_leak = not self.origin.ideal
        snr = passage_snr(self._tally, self.engine, self.threshold, self.design_effect, may_leak=may_leak)
        return of_shots(snr, self._held)

    def waiting_time(self, state: str) -> Estimate[Array]:
        """Return the probability that a stay in one state lasts each of 0, 1, …, `cycles` cycles.

        This is the Kaplan–Meier estimate, in which a stay that the end of its shot cut short still counts.

        Args:
            state: "+" or "-".
        """
        stays = self._tally.stays[:, int(checks.is_minus(state))]
        return self._with_design_effect(kaplan_meier(stays[ENDED], stays[UNFINISHED]))

    def mean_waiting_time(self, state: str) -> Estimate[float]:
        """Return the mean length of a stay, as the cycles spent in a state over the times that it was left.

        Args:
            state: "+" or "-".
        """
        return self._jackknife(partial(rates.mean_waiting_time, minus=checks.is_minus(state)))

    @property
    def p_jump(self) -> Estimate[float]:
        """The share of outcomes that differ from the state that the cycle before should have left."""
        return self._jackknife(partial(rates.mean, weights=rates.JUMPS))

    @property
    def p_lazy(self) -> Estimate[float]:
        """The share of cycles that skipped the feedback."""
        return self._jackknife(partial(rates.mean, weights=rates.IS_LAZY))

    @property
    def entropy_rate(self) -> Estimate[float]:
        """The observed entropy of an outcome given the two cycles before it, in nats."""
        return self._jackknife(rates.entropy_rate, debias=True)

    def landauer_cost(self, *, as_error: bool = False, stored_only: bool = False) -> Estimate[float]:
        """Return the cost of erasing the controller's memory, in k_BT per cycle.

        By default it is the paper's lower bound, (1 − p_lazy)·`entropy_rate`.

        Args:
            as_error: Whether the controller does not know which cycles were lazy, and stores every outcome.
            stored_only: Whether to give the cost for an eraser that knows only the outcomes that were kept.
        """
        cost = partial(rates.landauer_cost, clock=self._clock, as_error=as_error, stored_only=stored_only)
        return self._jackknife(cost, debias=True)

    def net_work(self, ratio: float, *, steady: bool = False, stored_only: bool = False) -> Estimate[float]:
        """Return the recorded work minus the cost of erasure, in k_BT per cycle.

        Args:
            ratio: ħω/k_BT.
            steady: Whether to use the steady state of the recorded chain, and not the mean over the run.
            stored_only: Which cost of erasure to use, as for `landauer_cost`.
        """
        net_work = partial(
            rates.net_work,
            engine=self.engine,
            clock=self._clock,
            ratio=checks.positive("ratio", ratio),
            steady=steady,
            stored_only=stored_only,
        )
        return self._jackknife(net_work, debias=True)

    def power(self, ratio: float, *, steady: bool = False, stored_only: bool = False) -> Estimate[float]:
        """Return `net_work` over the length θ/Ω of the drive, in Ω·k_BT.

        Args:
            ratio: ħω/k_BT.
            steady: Whether to use the steady state of the recorded chain, and not the mean over the run.
            stored_only: Which cost of erasure to use, as for `landauer_cost`.

        Raises:
            NotApplicableError: If the engine has no Rabi drive.
        """
        return self.net_work(ratio, steady=steady, stored_only=stored_only) / energy.drive_time(self.engine)

    def efficiency(self, ratio: float, *, stored_only: bool = False) -> Estimate[float]:
        """Return the net work over the measurement heat, as recorded. It is NaN unless that heat is positive.

        Args:
            ratio: ħω/k_BT.
            stored_only: Which cost of erasure to use, as for `landauer_cost`.
        """
        efficiency = partial(
            rates.efficiency,
            engine=self.engine,
            clock=self._clock,
            ratio=checks.positive("ratio", ratio),
            stored_only=stored_only,
        )
        return self._jackknife(efficiency, debias=True)

    def to_dict(self) -> dict[str, object]:
        """Return every estimate that needs no argument, as plain numbers, lists and dictionaries.

        The keys are the names of the attributes, and each estimate has its `value` and `stderr`.
        `measured_work`, `witness` and `control` are None if the run has none.
        """
        names = (
            "shots",
            "cycles",
            "threshold",
            "censored",
            "design_effect",
            "p_jump",
            "p_lazy",
            "entropy_rate",
            "restricted_first_passage",
            "first_passage_snr",
            "work_distribution",
            *_OVER_TIME,
            "measured_work",
            "witness",
            "control",
        )
        entries = {name: getattr(self, name) for name in names}
        for name, state in (("plus", "+"), ("minus", "-")):
            entries[f"mean_waiting_time_{name}"] = self.mean_waiting_time(state)
            entries[f"waiting_time_{name}"] = self.waiting_time(state)
        entries["landauer_cost"] = self.landauer_cost()
        entries["stored_landauer_cost"] = self.landauer_cost(stored_only=True)
        entries["simulated"] = self.origin.simulated
        entries["notes"] = list(self.origin.notes)
        return as_json([Block(data=entries)])

    def to_pandas(self) -> pd.DataFrame:
        """Return the estimates over time as a table, with a row for each of 0, 1, …, `cycles` cycles.

        Its columns are `cycle`, then `mean_work`, `work_variance`, `mean_squared_displacement`,
        `diffusion_exponent`, `mean_heat`, `first_passage` and `survival`. Each has its error in NAME_stderr.
        """
        import pandas as pd

        columns: dict[str, np.ndarray] = {"cycle": np.arange(self.cycles + 1)}
        for name in _OVER_TIME:
            estimate = getattr(self, name)
            columns[name] = estimate.value
            columns[f"{name}_stderr"] = estimate.stderr
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        return printable(f"<{self._title()}>")

    def _title(self) -> str:
        return f"Statistics of {self.engine!r}: {run_size(self.shots, self.cycles)}, {self.origin}"

    def _describe(self) -> Iterator[Block]:
        rows = [
            ["jump probability", str(self.p_jump)],
            ["laziness", str(self.p_lazy)],
            [
                f"variance of the {work_label(self.engine, self.origin)} (quanta²)",
                str(self.work_variance[-1]),
            ],
            [f"shots that never reached {self.threshold}", f"{self.censored:,}"],
        ]
        yield from work_of(self).blocks()
        yield Text(f"{self._title()}.")
        yield Table(rows)
        yield from noted(self.origin.notes)

    def _job_numbers(self) -> set[int]:
        """Return the numbers of the jobs that have shots or a calibration."""
        with_shots = {job for job, _ in self._tally.shots_by_place}
        return with_shots | set(self.origin.calibrations)

    @cached_property
    def _moments(self) -> _WorkMoments:
        mean = self._tally.reference + self._tally.powers[0] / self.shots
        _, second, third, fourth, with_minus = self._tally.powers_about(mean) / self.shots
        return _WorkMoments(mean, np.maximum(second, 0.0), third, fourth, with_minus)

    @cached_property
    def _clock(self) -> rates.Clock | None:
        return rates.Clock.of(self.engine, self._tally.events[LAZY, 1:] / self.shots)

    def _mean_over_shots(self, mean: Array, variance: Array) -> Estimate[Array]:
        """Return a mean with its error, from the variance between the shots."""
        degrees_of_freedom = self.shots - 1 if self.shots > 1 else np.nan
        squared_error = np.maximum(variance, 0.0) / degrees_of_freedom
        return self._with_design_effect(Estimate(mean.copy(), np.sqrt(squared_error)))

    def _with_design_effect(self, independent: Estimate[Array]) -> Estimate[Array]:
        widened = Estimate(independent.value, independent.stderr * math.sqrt(self.design_effect))
        return of_shots(widened, self._held)

    def _jackknife(self, rate: Callable[[Array], Array], *, debias: bool = False) -> Estimate[float]:
        return jackknife(rate, self._tally.contexts, debias=debias, shots=self._held)


def work_of(run: Statistics, basis: WorkBasis | None = None, modelled: Uncertain | None = None) -> Work:
    """Return the work of a run after its last cycle.

    Args:
        run: The run's statistics, with any measured work.
        basis: How far its works can be trusted. By default that is judged by its own device.
        modelled: The work of its fit, if it has one.
    """
    basis = basis or basis_of(run)
    recorded = run.mean_work[-1]
    return Work(run.engine, run.cycles, run.origin, basis, recorded, run.measured_work, modelled, run.witness)


def basis_of(run: Statistics, explained: bool | None = None) -> WorkBasis:
    """Return how far a run's works can be trusted, by its own device and by any fit's goodness."""
    return WorkBasis(run.engine, run.origin, lambda: PredictedWork.of(own_prediction(run)), explained)


def own_prediction(run: Statistics) -> Prediction:
    """Return the prediction with the calibration of each job and lane, or without noise if there is none."""
    device = run.origin.device
    if device is None:
        return prediction_for(run.engine, run.cycles, None)
    return mixture_of(run.engine, run.cycles, device, run._tally.shots_by_place, run.origin.device_of)


def tally_of(run: Statistics) -> Tally:
    """Return the raw counts behind the statistics."""
    return run._tally


def counted_shots(run: Statistics) -> ShotSet:
    """Return the identity of the shots behind the statistics."""
    return run._held


def recorded_clock(run: Statistics) -> rates.Clock | None:
    """Return the schedule of lazy cycles that the records show, or None for an engine without a period."""
    return run._clock


def fingerprint(run: Statistics) -> str:
    """Return a phrase that distinguishes one set of records from another. Fitted device files store it."""
    unlucky = int(rates.total(run._tally.contexts, rates.OUTCOME).sum())
    lazy = int(rates.total(run._tally.contexts, rates.IS_LAZY).sum())
    return f"{run_size(run.shots, run.cycles)} with {unlucky:,} unlucky and {lazy:,} lazy"


def exponent(squared_displacement: Array) -> Array:
    """Return α(t) = ln⟨n_t²⟩ / ln t, from ⟨n_t²⟩ at t = 0, 1, …. It is NaN before t = 2."""
    times = np.arange(len(squared_displacement))
    with np.errstate(all="ignore"):
        return np.log(squared_displacement) / np.where(times > 1, np.log(times), np.nan)


def summarised(batch: Batch, cycles: int, steps: NDArray[np.int8], threshold: int, twirled: bool) -> Summary:
    """Return the tally of a batch as the arrays that are stored in place of its records. See `count`."""
    return count(batch, cycles, steps, threshold, twirled).to_arrays()


def merged_summaries(first: Summary, second: Summary) -> Summary:
    """Return the stored form of the sum of two stored tallies."""
    return (Tally.from_arrays(first) + Tally.from_arrays(second)).to_arrays()


def statistics_of(engine: BaseEngine, threshold: int, batches: Sequence[Batch], origin: Origin) -> Statistics:
    """Return the statistics of a run that kept only the tallies of its batches.

    Args:
        engine: The engine of the run.
        threshold: The work, in quanta, whose first passage the tallies counted.
        batches: The batches, which hold summaries in place of records.
        origin: Where the shots came from.

    Raises:
        InputError: If the engine's rule for the work has changed since the tallies were counted.
    """
    tally = reduce(Tally.__add__, (_stored_tally(batch, engine) for batch in batches))
    runs = (Run.of(origin, *batches),)
    shot_set = replace(ShotSet.of(batches, runs, tally.cycles), batches=())
    return Statistics(engine, threshold, tally, origin, runs, shot_set)


def _stored_tally(batch: Batch, engine: BaseEngine) -> Tally:
    tally = Tally.from_arrays(batch.summary())
    work_by_present_rule = rates.total(tally.contexts, rates.steps_of(engine)).sum()
    work_as_counted = tally.final @ np.arange(-tally.cycles, tally.cycles + 1)
    if work_by_present_rule != work_as_counted:
        raise InputError(
            f"these statistics were counted with another rule for the work than {type(engine).__name__}.step "
            "has now, and cannot be counted again without the records; restore the rule, or start a new run"
        )
    return tally
