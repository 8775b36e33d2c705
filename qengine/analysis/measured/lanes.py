"""The measured populations of each lane, and their mean over lanes and runs."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qengine.analysis.measured import errors, estimator
from qengine.analysis.measured.counts import GROUPS, Counts, ShotDesign
from qengine.analysis.measured.readout import calibrate, is_readable, measuring_shots
from qengine.analysis.measured.steady import steady_frequencies
from qengine.analysis.statistics.sums import Sums
from qengine.analysis.uncertainty import (
    Errors,
    Sample,
    Uncertain,
    errors_of,
    from_errors,
    weighted_sum,
    with_errors,
)
from qengine.analysis.uncertainty.leakage import LEAKED_READS_0
from qengine.engines.cycle import UNCORRECTED
from qengine.model.instrument import START, Array
from qengine.records.identity import ShotSet

# With fewer shots in some lane, its own contrast is too uncertain to divide by, and all lanes are pooled.
_FEWEST_SHOTS_OF_A_LANE = 100
# The owner of the systematic errors of single lanes.
_ALL_LANES = "all lanes"


class Lane(NamedTuple):
    """What one lane of one run gave."""

    #: Equal for the lanes of one run, whose statistical errors may be correlated.
    run: str
    #: The lane's number.
    lane: int
    #: Its shots in the main run.
    shots: int
    #: Its shots that read the energy.
    measuring_shots: int
    #: Whether the figures are those of all the run's lanes together, for lack of shots.
    pooled: bool
    #: The version of the measuring shot. It is 0 if format 3 saved the work without its calibration.
    version: int
    #: The excited population before and after the drive, on average over a shot. None if the readout
    #: is too poor to correct.
    populations: Uncertain[Array] | None = None
    #: The same in the steady state. None if that cannot be estimated.
    steady_populations: Uncertain[Array] | None = None
    #: The recorded jump probability of the main run, of shape (1,).
    jumps: Uncertain[Array] | None = None
    #: The readout's contrast.
    contrast: float = 0.0
    #: The share of the run's cycles whose record no energy reading follows, on either side.
    unread: float = 0.0
    #: The most by which the steady share of leaked qubits exceeds that of the run.
    later_leakage: float = 0.0
    #: The share of its readings in which a leaked qubit gives 0.
    leaked_reads_0: float = LEAKED_READS_0


def lane_estimate(values: Array, sample: Sample, deviations: Array, shifts: Mapping[str, Array]) -> Uncertain:
    """Return a few estimates of one lane. All lanes share each source of systematic error, with its sign.

    Args:
        values: The estimates, of shape (figures,).
        sample: The groups of executions, which the lanes of a run share.
        deviations: The deviations, of shape (figures, terms).
        shifts: For each source of systematic error, its shifts, of shape (scenarios, figures).
    """
    # The order in memory decides the round-off of sums, which must not change when a result is saved.
    lane_errors = Errors({sample: np.ascontiguousarray(deviations)})
    for source, scenarios in shifts.items():
        lane_errors += Errors.of_source(source, np.ascontiguousarray(scenarios.T), owner=_ALL_LANES)
    return from_errors(values, lane_errors)


def sample_of(figure: str, run: str, shots: ShotSet | None) -> Sample:
    """Return the sample behind one of the figures of a `Lane`. Both kinds of population have the same."""
    return Sample(shots, name=(run, figure == "jumps"))


def lane_results(
    contexts: Sums, readings: Sums, design: ShotDesign, shots: ShotSet | None = None
) -> tuple[Lane, ...]:
    """Estimate the populations of every lane of a run, with their errors.

    The statistical errors come from a jackknife over groups of whole executions. They therefore include
    the calibration, the run's frequencies, and any correlation between lanes.

    Args:
        contexts: For each lane, the main run's cycles, of shape (GROUPS, older, previous, current).
        readings: For each lane and group, the sums of the measuring shots. See `Counts.from_sums`.
        design: The measuring shot.
        shots: The shots of the main run. With them, its work can be combined with that of other runs.
    """
    lanes = contexts.keys[:, 0]
    readings = readings[np.isin(readings.keys[:, 0], lanes)]
    sums = np.zeros((GROUPS, len(lanes), readings.values.shape[1]))
    sums[readings.keys[:, 1], np.searchsorted(lanes, readings.keys[:, 0])] = readings.values
    run_counts = contexts.values.swapaxes(0, 1).astype(float)

    totals = Counts.from_sums(sums.sum(axis=0), run_counts.sum(axis=0))
    lane_shots = totals.contexts[:, START, START].sum(axis=-1)
    measuring = measuring_shots(totals.calibration, design)
    pooled = len(lanes) > 1 and bool(measuring.min() < _FEWEST_SHOTS_OF_A_LANE)
    if pooled:
        sums = sums.sum(axis=1, keepdims=True)
        run_counts = run_counts.sum(axis=1, keepdims=True)

    run = hashlib.sha256(np.rint(sums).tobytes() + run_counts.tobytes()).hexdigest()[:16]
    with np.errstate(all="ignore"):
        analysis = _Analysis(sums, run_counts, design)
        populations = analysis.populations_of_a_shot(sample_of("populations", run, shots))
        steady_populations = analysis.steady_populations(sample_of("steady_populations", run, shots))
        jumps = analysis.jumps(sample_of("jumps", run, shots))
        later_leakage = errors.later_leakage(analysis.calibration, design)
        unread = errors.unread_frequency(analysis.totals, analysis.frequencies).max(axis=-1)

    results = []
    for index, lane in enumerate(lanes.tolist()):
        result = Lane(run, lane, int(lane_shots[index]), round(measuring[index]), pooled, design.version)
        row = 0 if pooled else index
        if populations[row] is not None:
            result = result._replace(
                populations=populations[row],
                steady_populations=steady_populations[row],
                jumps=jumps[row],
                contrast=float(analysis.calibration.readout.contrast[row].mean()),
                unread=float(unread[row]),
                later_leakage=float(later_leakage[row]),
                leaked_reads_0=float(analysis.calibration.leaked_reads_0[row]),
            )
        results.append(result)
    return tuple(results)


class _Analysis:
    """The estimator applied to the totals of a run, and to the jackknife's samples."""

    def __init__(self, sums: Array, contexts: Array, design: ShotDesign) -> None:
        """Both arrays have the axes (GROUPS, lanes, ...)."""
        self.design = design
        self.totals = Counts.from_sums(sums.sum(axis=0), contexts.sum(axis=0))
        self.left_out = Counts.from_sums(sums.sum(axis=0) - sums, contexts.sum(axis=0) - contexts)
        self.has_readings = np.asarray(sums.any(axis=(1, 2)))
        self.has_records = np.asarray(contexts.any(axis=(1, 2, 3, 4)))
        self.calibration = calibrate(self.totals.calibration, design)
        self.left_out_readout = calibrate(self.left_out.calibration, design).readout
        self.frequencies = estimator.run_frequencies(self.totals.contexts, design)
        self.readable = is_readable(self.totals.calibration, design) & (self.has_readings.sum() > 1)

    def populations_of_a_shot(self, sample: Sample) -> list[Uncertain | None]:
        left_out_frequencies = estimator.run_frequencies(self.left_out.contexts, self.design)
        values, deviations, shifts = self._populations(self.frequencies, left_out_frequencies)
        shifts |= errors.shifts_of_a_shot(self.totals, self.frequencies, self.calibration, self.design)
        return self._by_lane(values, sample, deviations, shifts)

    def steady_populations(self, sample: Sample) -> list[Uncertain | None]:
        frequencies = steady_frequencies(self.totals.contexts, self.design)
        left_out_frequencies = steady_frequencies(self.left_out.contexts, self.design)
        values, deviations, shifts = self._populations(frequencies, left_out_frequencies)
        of_a_shot = estimator.populations(
            self.totals.rounds, self.frequencies, self.calibration.readout, self.design
        )
        steady_work = estimator.work_per_cycle(values)
        mean_work = estimator.work_per_cycle(of_a_shot)
        shifts |= errors.shifts_of_the_steady_state(
            steady_work, mean_work, self.frequencies, self.calibration, self.design
        )
        return self._by_lane(values, sample, deviations, shifts)

    def jumps(self, sample: Sample) -> list[Uncertain | None]:
        values = jump_probability(self.totals.contexts)[..., None]
        left_out = jump_probability(self.left_out.contexts)[..., None]
        return self._by_lane(values, sample, errors.group_deviations(values, left_out, self.has_records), {})

    def _populations(
        self, frequencies: Array, left_out_frequencies: Array
    ) -> tuple[Array, Array, errors.Shifts]:
        """The values (lanes, side), their deviations (lanes, side, terms), and the common shifts."""
        design = self.design
        rounds = self.totals.rounds
        readout = self.calibration.readout
        values = estimator.populations(rounds, frequencies, readout, design)

        # The measuring shots and the run's shots are independent, so each has a jackknife of its own.
        fewer_readings = estimator.populations(
            self.left_out.rounds, frequencies, self.left_out_readout, design
        )
        fewer_records = estimator.populations(rounds, left_out_frequencies, readout, design)
        work = estimator.work_per_cycle(values)
        deviations = [
            errors.group_deviations(values, fewer_readings, self.has_readings),
            errors.group_deviations(values, fewer_records, self.has_records),
            errors.unseen_event_deviations(self.totals, frequencies, work, design),
        ]
        shifts = errors.systematic_shifts(self.totals, frequencies, self.calibration, design)
        return values, np.concatenate(deviations, axis=-1), shifts

    def _by_lane(
        self, values: Array, sample: Sample, deviations: Array, shifts: errors.Shifts
    ) -> list[Uncertain | None]:
        """The figures of each lane, or None for a lane in which any of them does not exist."""
        results: list[Uncertain | None] = []
        for row, readable in enumerate(self.readable):
            lane_shifts = {source: shift[row] for source, shift in shifts.items()}
            arrays = [values[row], deviations[row], *lane_shifts.values()]
            if readable and all(np.isfinite(array).all() for array in arrays):
                results.append(lane_estimate(values[row], sample, deviations[row], lane_shifts))
            else:
                results.append(None)
        return results


def jump_probability(contexts: Array) -> Array:
    """Return the share of outcomes that differ from the state that the cycle before should have left.

    Args:
        contexts: The run's cycles, of shape (..., older, previous, current).
    """
    transitions = contexts.sum(axis=-3)
    left_in_minus = np.arange(START + 1) == UNCORRECTED
    found_in_minus = np.arange(START) % 2 == 1
    is_jump = left_in_minus[:, None] != found_in_minus
    probability: Array = (transitions * is_jump).sum(axis=(-2, -1)) / transitions.sum(axis=(-2, -1))
    return probability


def mean_over_lanes(lanes: Sequence[Lane], figures: Sequence[Uncertain]) -> Uncertain:
    """Return the mean of the lanes' figures over all shots.

    Deviations add linearly within a run, whose lanes share their groups of executions, and in quadrature
    between runs. Shifts add with their signs. They then belong to these lanes, since other qubits, or the
    same ones on another day, may have another share of each error.

    Args:
        lanes: The lanes, of one run or of several.
        figures: The figures of each lane.
    """
    all_shots = sum(lane.shots for lane in lanes)
    mean = weighted_sum(figures, [lane.shots / all_shots for lane in lanes])
    return with_errors(mean, errors_of(mean).owned_by(owner_of(lanes)))


def owner_of(lanes: Sequence[Lane]) -> Hashable:
    """Return the owner of the systematic errors of a mean over these lanes."""
    return frozenset((lane.run, lane.lane) for lane in lanes)
