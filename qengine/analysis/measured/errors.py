"""The statistical and the systematic errors of the populations before and after the drive.

A systematic error is given as *shifts*. The truth may differ from the estimate by anything between zero
and a shift, so an error of unknown sign has two opposite shifts. Shifts keep their sign until the lanes
have been averaged. Otherwise the statistical noise of many lanes would add up to a large bound.
"""

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.measured import estimator
from qengine.analysis.measured.counts import AFTER, BEFORE, SIDES, Counts, ShotDesign
from qengine.analysis.measured.readout import Calibration, measuring_shots
from qengine.analysis.uncertainty import Z_95, jackknife_deviations, sources
from qengine.analysis.uncertainty.leakage import LEAKED_READS_0
from qengine.analysis.uncertainty.resampling import FEW_EVENTS
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import Array

#: For each source of error, its shifts of the two populations, of shape (lanes, shifts, side).
Shifts = dict[str, Array]


def systematic_shifts(
    counts: Counts, frequencies: Array, calibration: Calibration, design: ShotDesign
) -> Shifts:
    """Return the systematic errors that the work of a shot and the steady work share.

    Args:
        counts: The totals of all groups.
        frequencies: The frequency of each record, of shape (lanes, record).
        calibration: What the calibration blocks show.
        design: The measuring shot.
    """
    estimate = estimator.populations(counts.rounds, frequencies, calibration.readout, design)
    shifts = {}
    for source, readouts in calibration.alternatives.items():
        others = [estimator.populations(counts.rounds, frequencies, other, design) for other in readouts]
        shifts[source] = np.stack(others, axis=1) - estimate[:, None]

    work_by_record = estimator.work_by_record(counts.rounds, calibration.readout, design)
    shifts["sorting"] = _sorting_shifts(counts, frequencies, calibration, design)
    shifts["leakage"] = _either_sign(_leakage_error(frequencies, work_by_record, calibration, design))
    shifts["unread records"] = _unread_shifts(counts, frequencies)
    if design.twirled:
        shifts["tilt"] = _tilt_shifts(len(frequencies), design)
    return shifts


def shifts_of_a_shot(
    counts: Counts, frequencies: Array, calibration: Calibration, design: ShotDesign
) -> Shifts:
    """Return the systematic errors that only the work of a whole shot has.

    If the drive opens the cycle, the first one is taken to work like one that follows a "+". It may instead
    give its full noise-free work, or the reverse of that in the shots that start in a wrong state.
    """
    lanes = len(counts.rounds)
    shifts = {"circuit": _of_the_work(np.full(lanes, -design.noise_free.bias))}
    if not design.known_bits:
        work_by_record = estimator.work_by_record(counts.rounds, calibration.readout, design)
        weights = frequencies * (np.arange(SYMBOLS) % 2 == 0)
        after_a_plus = (weights * work_by_record).sum(axis=-1) / weights.sum(axis=-1)
        if_pure_start = design.first_work - after_a_plus
        if_wrong_start = -2 * calibration.wrong_start * design.first_work
        errors = [_of_the_work(error / design.cycles) for error in (if_pure_start, if_wrong_start)]
        shifts["first cycle"] = np.concatenate(errors, axis=1)
    return shifts


def shifts_of_the_steady_state(
    steady_work: Array, mean_work: Array, frequencies: Array, calibration: Calibration, design: ShotDesign
) -> Shifts:
    """Return the systematic errors that only the steady work has.

    Leakage that is still to come takes away its share of the work. The extrapolation beyond the shot trusts
    the records. With a period it is the noise-free one, so all of it is allowed as its error.

    Args:
        steady_work: The steady work per cycle, of shape (lanes,).
        mean_work: The mean work per cycle of a shot, of shape (lanes,).
        frequencies: The frequency of each record in a shot, of shape (lanes, record).
        calibration: What the calibration blocks show.
        design: The measuring shot.
    """
    extrapolation_error = steady_work - mean_work
    if design.period_correction is None:
        extrapolation_error = extrapolation_error * _attenuation(frequencies, calibration, design)
    return {
        "circuit": _of_the_work(np.full(len(steady_work), -design.noise_free.steady_bias)),
        "settling": _of_the_work(-steady_work * later_leakage(calibration, design)),
        "extrapolation": _either_sign(extrapolation_error),
    }


def later_leakage(calibration: Calibration, design: ShotDesign) -> Array:
    """Return the most by which the steady share of leaked qubits exceeds the run's, of shape (lanes,)."""
    return calibration.leakage_growth * design.leakage.still_to_come


def _sorting_shifts(
    counts: Counts, frequencies: Array, calibration: Calibration, design: ShotDesign
) -> Array:
    """The sorting correction may be more attenuated than the estimator takes it to be, or less."""
    readout = calibration.readout
    by_side = estimator.sorting_correction(counts.rounds, frequencies, readout, design)
    correction = estimator.work_per_cycle(by_side)
    corrected = estimator.usual_attenuation(readout, design)
    larger = correction * np.maximum(_attenuation(frequencies, calibration, design) - corrected, 0.0)
    smaller = -correction * np.maximum(corrected, sources.LEAST_RELATIVE_ERROR.value)
    return np.concatenate([_of_the_work(larger), _of_the_work(smaller)], axis=1)


def _tilt_shifts(lanes: int, design: ShotDesign) -> Array:
    """A tilt ε of the measured basis moves a population by up to ±s·ε/2, by the kind of the cycle.

    That cancels between the two kinds, except while the state s still relaxes from the start of the shot.
    """
    reach = sources.LARGEST_TILT.value / 2 * np.abs(design.imbalance).sum()
    return _either_sign(np.full(lanes, reach))


def _attenuation(frequencies: Array, calibration: Calibration, design: ShotDesign) -> Array:
    """By what share of itself a correction that trusts the outcomes is too small, with a margin.

        w (1 − w) / ((w − e₀) (1 − e₁ − w)) − 1

    Here w is the share of outcomes that read 1, and e₀ and e₁ are the readout's errors on 0 and on 1. It
    is about twice the lost contrast, and more if an outcome is so rare that many of its cases are misread.
    """
    reads_1 = frequencies @ design.previous_reading
    lowest = calibration.readout.offset.mean(axis=-1)
    contrast = calibration.readout.contrast.mean(axis=-1)
    if design.twirled:  # each outcome has the mean of the two errors
        lowest = (1 - contrast) / 2
    highest = lowest + contrast
    signal = np.maximum((reads_1 - lowest) * (highest - reads_1), 1e-9)
    attenuation = np.maximum(
        reads_1 * (1 - reads_1) / signal - 1, 2 * estimator.lost_contrast(calibration.readout)
    )
    with_margin = sources.ATTENUATION_MARGIN.value * attenuation
    return np.clip(with_margin, sources.LEAST_RELATIVE_ERROR.value, sources.LARGEST_RELATIVE_ERROR.value)


def _leakage_error(
    frequencies: Array, work_by_record: Array, calibration: Calibration, design: ShotDesign
) -> Array:
    """A leaked qubit gives no work, and dilutes the classes of record that it falls into.

    So an excess δ of leaked qubits in the rounds biases the work by δ times the mean work of those classes.
    They are mostly the classes in which the qubit reads 1, which in a twirled run are both outcomes in turn.
    """
    diluted_work = np.zeros(len(frequencies))
    for bit, share_of_leaked in enumerate((0.5, 0.5) if design.twirled else (LEAKED_READS_0, 1.0)):
        weights = np.abs(frequencies) * (design.previous_reading == bit)
        mean_work = (weights * work_by_record).sum(axis=-1) / weights.sum(axis=-1)
        diluted_work += share_of_leaked * np.abs(np.nan_to_num(mean_work))
    error: Array = calibration.leakage_growth * design.leakage.mismatch * diluted_work
    return error


def unread_frequency(counts: Counts, frequencies: Array) -> Array:
    """Return the share of cycles whose record no energy reading follows, of shape (lanes, side)."""
    unread: Array = (np.abs(frequencies)[:, None] * estimator.is_unread(counts.rounds)).sum(axis=-1)
    return unread


def _unread_shifts(counts: Counts, frequencies: Array) -> Array:
    """After an unread record, each population may be anything from 0 to 1."""
    reach = unread_frequency(counts, frequencies) * estimator.UNKNOWN_POPULATION
    one_side_at_a_time = reach[:, :, None] * np.eye(SIDES)
    return np.concatenate([one_side_at_a_time, -one_side_at_a_time], axis=1)


def _of_the_work(shift: Array) -> Array:
    """A shift of the work, of shape (lanes,), shared equally between the two populations."""
    shifts = np.zeros((len(shift), 1, SIDES))
    shifts[:, 0, BEFORE] = shift / 2
    shifts[:, 0, AFTER] = -shift / 2
    return shifts


def _either_sign(shift: Array) -> Array:
    return np.concatenate([_of_the_work(shift), _of_the_work(-shift)], axis=1)


def group_deviations(value: Array, left_out: Array, filled: NDArray[np.bool_]) -> Array:
    """Return the jackknife's deviations for G groups of equal weight, enlarged by t / 1.96.

    Few groups give the error only roughly, so t is the 97.5% quantile of Student's distribution with G − 1
    degrees of freedom. A single group gives no deviations.

    Args:
        value: The estimates from all groups, of shape (...).
        left_out: The estimates without each group, of shape (groups, ...).
        filled: Whether each group has any shots, of shape (groups,).

    Returns:
        The deviations, of shape (..., groups).
    """
    from scipy.special import stdtrit

    groups = int(filled.sum())
    if groups < 2:
        return np.zeros((*value.shape, len(filled)))
    widening = float(stdtrit(groups - 1, 0.975)) / Z_95
    return widening * jackknife_deviations(value, left_out, filled).deviations


def unseen_event_deviations(counts: Counts, frequencies: Array, work: Array, design: ShotDesign) -> Array:
    """Return the change that one more event would make in each count, as further deviations.

    The jackknife gives the variance 0 to a class whose few readings all agree. These terms keep small runs
    from claiming too much. They fall as 1/shots, and so vanish beside the jackknife's in a large run.

    Args:
        counts: The totals of all groups.
        frequencies: The frequency of each record, of shape (lanes, record).
        work: The work per cycle, of shape (lanes,).
        design: The measuring shot.

    Returns:
        The deviations of the populations, of shape (lanes, side, terms).
    """
    by_bit = counts.rounds.sum(axis=0) / design.weight_of_a_reading
    nearly_unanimous = (by_bit.min(axis=-1) < FEW_EVENTS) & ~estimator.is_unread(counts.rounds)
    by_class = frequencies[:, None] * nearly_unanimous / (by_bit.sum(axis=-1) + 1)
    of_readings = np.einsum("lsr,st->srlt", by_class, np.eye(SIDES)).reshape(-1, len(work), SIDES)
    shots = measuring_shots(counts.calibration, design).sum()
    of_the_contrast = _of_the_work(work / shots).swapaxes(0, 1)
    return np.moveaxis(np.concatenate([of_readings, of_the_contrast]), 0, -1)
