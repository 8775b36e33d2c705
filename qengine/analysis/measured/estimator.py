"""The estimator of the measured work: post-stratification of the energy readings on the cycle's record.

The mean work of a cycle, in units of the qubit's gap, is the fall of its excited population in the drive:

    W = p_before − p_after,        p_side = Σ_s w_s (P_side(1 | s) − offset_s) / contrast_s

Here s is the record (outcome, lazy), w_s its frequency in the main run, and P_side(1 | s) the share of
energy readings that gave 1 after that record. The offset and the contrast are those of the readout after
the outcome in s. The estimator assumes that a record tells as much about the qubit in a round as in the run.
A twirled run has each outcome as either bit, equally often, so it takes the mean of the two readouts.

That holds only nearly, because outcomes are misread. As errors in a regressor do, they attenuate the
*sorting correction*, the change that the weights w_s make to the plain mean of the readings. So that
correction is enlarged by twice the contrast that the readout loses.
"""

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.measured.counts import AFTER, BEFORE, ShotDesign
from qengine.analysis.measured.readout import Readout
from qengine.engines.cycle import LAZY_LUCKY, SYMBOLS
from qengine.model.instrument import START, Array

#: The population that stands in where no reading has a record. The true one lies within 1/2 of it.
UNKNOWN_POPULATION = 0.5

# The axis of the lanes in `Counts.rounds`.
_LANES = -4


def populations(rounds: Array, frequencies: Array, readout: Readout, design: ShotDesign) -> Array:
    """Estimate the mean excited population on each side of the drive.

    A single lane has too few readings of a rare record. But its rounds have nearly the run's records, so
    the regression estimator of survey sampling serves: the share P̄(1 | s) of all lanes together, plus
    the lane's own residual,

        w_s P(1 | s) = w_s P̄(1 | s) + (k_s − n_s P̄(1 | s)) / n,

    where the lane has n readings on this side, n_s of them after the record s, and k_s of those gave 1.
    With one lane the residual is 0.

    Args:
        rounds: The energy readings, of shape (..., lanes, side, record, bit read).
        frequencies: The frequency w_s of each record, of shape (..., lanes, record).
        readout: The offset and the contrast of each lane.
        design: The measuring shot.

    Returns:
        The populations, of shape (..., lanes, side).
    """
    offset = design.after_each_record(readout.offset)
    contrast = design.after_each_record(readout.contrast)
    weights = frequencies[..., None, :]

    readings = rounds.sum(axis=-1)
    pooled_share = _pooled_share_of_ones(rounds)
    residual = (rounds[..., 1] - readings * pooled_share) / readings.sum(axis=-1, keepdims=True)
    by_record = (weights * (pooled_share - offset) + residual) / contrast

    by_record = np.where(is_unread(rounds), weights * UNKNOWN_POPULATION, by_record)
    correction = sorting_correction(rounds, frequencies, readout, design)
    population: Array = by_record.sum(axis=-1) + usual_attenuation(readout, design)[..., None] * correction
    return population


def sorting_correction(rounds: Array, frequencies: Array, readout: Readout, design: ShotDesign) -> Array:
    """Return Σ_s (w_s − frequency of s in the rounds) p(s), of shape (..., lanes, side).

    The arguments are those of `populations`, and p(s) is the population after the record s.
    """
    readings = rounds.sum(axis=-1)
    in_the_rounds = readings / readings.sum(axis=-1, keepdims=True)
    by_record = populations_by_record(rounds, readout, design)
    correction: Array = ((frequencies[..., None, :] - in_the_rounds) * by_record).sum(axis=-1)
    return correction


def lost_contrast(readout: Readout) -> Array:
    """Return 1 − contrast, the sum of the two readout errors, of shape (..., lanes)."""
    lost: Array = np.maximum(1 - readout.contrast.mean(axis=-1), 0.0)
    return lost


def usual_attenuation(readout: Readout, design: ShotDesign) -> Array:
    """Return the share by which the sorting correction is enlarged, of shape (..., lanes).

    Shots of version 1 keep the value that they were published with, and have it in their interval.
    """
    factor = 2.0 if design.version > 1 else 0.0
    return factor * lost_contrast(readout)


def work_per_cycle(population: Array) -> Array:
    """Return p_before − p_after, from populations whose last axis is the side of the drive."""
    work: Array = population[..., BEFORE] - population[..., AFTER]
    return work


def populations_by_record(rounds: Array, readout: Readout, design: ShotDesign) -> Array:
    """Return the population after each record, from all lanes, of shape (..., lanes, side, record)."""
    offset = design.after_each_record(readout.offset)
    contrast = design.after_each_record(readout.contrast)
    population = (_pooled_share_of_ones(rounds) - offset) / contrast
    return np.where(is_unread(rounds), UNKNOWN_POPULATION, population)


def work_by_record(rounds: Array, readout: Readout, design: ShotDesign) -> Array:
    """Return the work of a cycle with each record, of shape (..., lanes, record)."""
    return work_per_cycle(populations_by_record(rounds, readout, design).swapaxes(-1, -2))


def is_unread(rounds: Array) -> NDArray[np.bool_]:
    """Return where no lane has an energy reading, with the shape (..., 1, side, record)."""
    readings = rounds.sum(axis=(_LANES, -1), keepdims=True)[..., 0]
    # The jackknife subtracts sums of weights, which leaves round-off in place of 0.
    return readings < 1e-12 * readings.sum(axis=-1, keepdims=True)


def _pooled_share_of_ones(rounds: Array) -> Array:
    """P̄(1 | s) of all lanes together, of shape (..., 1, side, record). It is 0 where nothing was read."""
    pooled = rounds.sum(axis=_LANES, keepdims=True)
    return np.where(is_unread(rounds), 0.0, pooled[..., 1] / pooled.sum(axis=-1))


def run_frequencies(contexts: Array, design: ShotDesign) -> Array:
    """Return how often the drives of the main run followed each record.

    Args:
        contexts: The run's cycles, of shape (..., lanes, older, previous, current).
        design: The measuring shot.

    Returns:
        The frequencies w_s, of shape (..., lanes, record). They add up to 1.
    """
    if design.known_bits:
        counts = as_known_at_the_drive(contexts.sum(axis=(-3, -2)), design)
    else:
        # The drive opens the cycle. The prepared state counts as one that follows a "+", lazy or not.
        previous = contexts.sum(axis=(-3, -1))
        after_a_plus = np.zeros(SYMBOLS)
        after_a_plus[0] = 1 - design.p_lazy
        after_a_plus[LAZY_LUCKY] = design.p_lazy
        counts = previous[..., :START] + previous[..., START, None] * after_a_plus
    frequencies: Array = counts / counts.sum(axis=-1, keepdims=True)
    return frequencies


def as_known_at_the_drive(by_record: Array, design: ShotDesign) -> Array:
    """Add up the entries of records, in the last axis, that differ only in bits measured after the drive."""
    if not design.known_bits:
        return by_record
    merging = np.eye(SYMBOLS)[np.arange(SYMBOLS) & design.known_bits]
    return by_record @ merging
