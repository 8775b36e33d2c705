"""Calibrate the readout from the calibration blocks of the measuring shots.

The readout is linear in the excited population p of the qubit:

    P(read 1) = offset + contrast · p

A block has eight readings. The X pulses before each, and the bit that a perfect qubit gives, are:

    reading    0  1    2  3     4  5    6  7
    pulses     –  –    –  XX    X  –    X  –
    bit        0  0    0  0     1  1    0  0

Readings 2 and 4 give the two states after a reading of 0, and 6 and 5 give them after a reading of 1.
Reading 3 shows how often a pulse fails. The readings are counted in pairs, and a pair counts only if all
earlier readings of its block gave the right bit. That removes leaked qubits.

Within a pair, a real excitation persists and a misreading does not. So the covariance of a pair gives the
*impurity*, the excited population of a state that should be the ground state. A flip just before the
projection persists too, although it belongs to the readout. No readings can tell the two apart, which leaves
a one-sided systematic error.

Shots of version 1 have one block of five readings, each followed by a reset, with the pulses –, –, –, XX, X.
"""

from __future__ import annotations

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.measured.counts import ShotDesign, share_of_ones
from qengine.analysis.uncertainty.leakage import LEAKED_READS_0
from qengine.model.instrument import Array

#: For each version of the measuring shot, the X pulses before each reading of a block.
BLOCK_PULSES = {1: (0, 0, 0, 2, 1), 2: (0, 0, 0, 2, 1, 0, 1, 0)}

#: The readout must tell 1 from 0 by this many standard errors, or dividing by its contrast is not safe.
MIN_CONTRAST_SIGMAS = 5.0

# The pairs of a block, named after the state at their first reading.
_FRESH, _GROUND_AFTER_0, _EXCITED_AFTER_0, _GROUND_AFTER_1 = range(4)
_PAIR_COUNTS = 4 * 2 * 2
_FIRST_BLOCK, _LAST_BLOCK = range(2)
# Pulses lie between these readings, so only a leaked qubit gives 1 in all of them.
_STUCK_READINGS = (3, 4, 6)
# The readings of version 1 that are counted: fresh, ground state, two pulses, and one pulse.
_COUNTED_IN_VERSION_1 = (0, 2, 3, 4)


class Readout(NamedTuple):
    """The readout after a reading of 0 and after one of 1. Both arrays have the shape (..., lanes, 2)."""

    #: The probability that the ground state reads 1.
    offset: Array
    #: By how much that probability is higher for the excited state.
    contrast: Array


class Calibration(NamedTuple):
    """All that the calibration blocks show. The arrays have the shape (..., lanes)."""

    #: The readout at the mean time of the energy readings.
    readout: Readout
    #: For each source of systematic error, the other readouts that the data cannot exclude.
    alternatives: dict[str, list[Readout]]
    #: An upper bound on the share of shots that start in a wrong state.
    wrong_start: Array
    #: The growth of the leaked population from the first block to the last.
    leakage_growth: Array
    #: The share of its readings in which a leaked qubit gives 0.
    leaked_reads_0: Array


@cache
def counts_of_patterns(version: int) -> Array:
    """Return what each pattern of a block's bits adds to the calibration counts.

    Args:
        version: The version of the measuring shot.

    Returns:
        A table of shape (2**readings, counts). Reading i is bit i of the row's index.
    """
    readings = len(BLOCK_PULSES[version])
    count = _counts_of_version_1 if version == 1 else _counts_of_a_block
    patterns = [bits[::-1] for bits in itertools.product((0, 1), repeat=readings)]
    return np.array([count(bits) for bits in patterns])


def _counts_of_a_block(bits: tuple[int, ...]) -> Array:
    """The counts (pair, first bit, second bit), and then the last bit of a qubit that is stuck in 1."""
    intended = tuple(np.cumsum(BLOCK_PULSES[2]) % 2)
    pairs = np.zeros((4, 2, 2))
    for pair in range(4):
        first = 2 * pair
        if bits[:first] == intended[:first]:
            pairs[pair, bits[first], bits[first + 1]] = 1
    stuck = np.zeros(2)
    stuck[bits[-1]] = all(bits[reading] for reading in _STUCK_READINGS)
    return np.concatenate([pairs.ravel(), stuck])


def _counts_of_version_1(bits: tuple[int, ...]) -> Array:
    """The counts (reading, bit). A reading counts only if all earlier ones gave 0."""
    counts = np.zeros((len(_COUNTED_IN_VERSION_1), 2))
    for row, reading in enumerate(_COUNTED_IN_VERSION_1):
        counts[row, bits[reading]] = not any(bits[:reading])
    return counts.ravel()


def calibrate(counts: Array, design: ShotDesign) -> Calibration:
    """Return the readout of each lane under the conditions of the energy readings.

    The readout is interpolated linearly between the blocks at the two ends of the shot. The purest ground
    state that was seen is taken to be pure, and the others are corrected for their excess impurity. The
    alternatives are that this state is as impure as it looks, that the readout of either block held
    throughout, and that an impurity which grows along the shot belongs to the readout.

    Args:
        counts: The calibration counts, of shape (..., lanes, counts).
        design: The measuring shot.
    """
    if design.version == 1:
        return _calibrate_version_1(counts)
    first = _Block(_pairs_of_block(counts, _FIRST_BLOCK))
    last = _Block(_pairs_of_block(counts, _LAST_BLOCK))

    # One lane has too few shots to tell which state is the purer one, so all lanes decide together.
    fresh_impurity = first.impurity(_FRESH)
    ground_impurity = first.impurity(_GROUND_AFTER_0)
    all_lanes = _Block(first.pairs.sum(axis=-4, keepdims=True))
    fresh_is_purer = all_lanes.impurity(_FRESH) < all_lanes.impurity(_GROUND_AFTER_0)
    early_flips = np.where(fresh_is_purer, fresh_impurity, ground_impurity)
    no_flips = np.zeros_like(early_flips)
    impurity_growth = last.impurity(_GROUND_AFTER_0) - ground_impurity

    at_start = first.readout(early_flips)
    at_end = last.readout(early_flips)
    time = design.reading_time
    alternatives = {
        "ground state": [_interpolated(first.readout(no_flips), last.readout(no_flips), time)],
        "readout drift": [
            at_start,
            at_end,
            _interpolated(at_start, last.readout(early_flips + impurity_growth), time),
        ],
    }
    return Calibration(
        readout=_interpolated(at_start, at_end, time),
        alternatives=alternatives,
        wrong_start=first.first_reads_1(_FRESH),
        leakage_growth=_leakage_growth(counts),
        leaked_reads_0=_leaked_reads_0(counts),
    )


class _Block:
    """The figures of one calibration block. Each has the shape (..., lanes)."""

    def __init__(self, pairs: Array) -> None:
        """`pairs` has the counts, of shape (..., lanes, pair, first bit, second bit)."""
        self.pairs = pairs
        self.ground_after_0 = self.first_reads_1(_GROUND_AFTER_0)
        self.excited_after_0 = self.first_reads_1(_EXCITED_AFTER_0)
        self.ground_after_1 = self.first_reads_1(_GROUND_AFTER_1)
        self.excited_after_1 = share_of_ones(pairs[..., _EXCITED_AFTER_0, 1, :])

        # If one pulse fails with the probability f, then two pulses leave 2f in the excited state.
        after_two_pulses = share_of_ones(pairs[..., _GROUND_AFTER_0, 0, :])
        separation = self.excited_after_0 - self.ground_after_0
        self.pulse_failure = (after_two_pulses - self.ground_after_0) / (2 * separation)

    def first_reads_1(self, pair: int) -> Array:
        """Return the probability that the first reading of a pair gives 1."""
        return share_of_ones(self.pairs[..., pair, :, :].sum(axis=-1))

    def impurity(self, pair: int) -> Array:
        """Return the excited population u just after the first projection of a pair.

        It assumes that the two readings err independently, given the state. Their covariance is then

            Cov(first bit, second bit) = u (1 − u) c₁ c₂,

        where c₁ is the contrast of a reading, and c₂ that of a second reading of the same state.
        """
        # The impurity u₀ after a 0 lowers the contrast that is seen to c₁ (1 − 2u₀).
        seen_contrast = (self.excited_after_0 - self.ground_after_0) / (1 - self.pulse_failure)
        rough_impurity = self._covariance_over_second_contrast(_GROUND_AFTER_0) / seen_contrast
        first_contrast = seen_contrast * (1 + 2 * rough_impurity)
        variance = self._covariance_over_second_contrast(pair) / first_contrast
        impurity: Array = (1 - np.sqrt(1 - 4 * variance)) / 2
        return impurity

    def _covariance_over_second_contrast(self, pair: int) -> Array:
        counts = self.pairs[..., pair, :, :]
        both_read_1 = counts[..., 1, 1] / counts.sum(axis=(-2, -1))
        second_reads_1 = share_of_ones(counts.sum(axis=-2))
        covariance = both_read_1 - self.first_reads_1(pair) * second_reads_1

        second_contrast = self.excited_after_1 - self.ground_after_0
        if pair == _GROUND_AFTER_0:  # two pulses lie between its readings
            second_contrast = second_contrast * (1 - 2 * self.pulse_failure) ** 2
        ratio: Array = covariance / second_contrast
        return ratio

    def readout(self, early_flips: Array) -> Readout:
        """Return the readout, if this much of each impurity is a flip that belongs to the readout.

        Let G and E be the shares of 1 in the prepared ground and excited states, x the true impurity of
        that ground state, and f the failure of a pulse. Then

            after a 0:  contrast = (E − G) / ((1 − 2x) (1 − f))
            after a 1:  contrast = (E − G) (1 − 2f) / ((1 − 2x) (1 − f))
            offset = G − x · contrast

        The two differ because after a 1 it is the ground state that needs the pulse, so its x contains f.
        """
        failure = self.pulse_failure
        impurities = [self.impurity(_GROUND_AFTER_0), self.impurity(_GROUND_AFTER_1)]
        impurity = np.stack(impurities, axis=-1) - early_flips[..., None]
        ground = np.stack([self.ground_after_0, self.ground_after_1], axis=-1)
        excited = np.stack([self.excited_after_0, self.excited_after_1], axis=-1)
        pulse_factor = np.stack([1 / (1 - failure), (1 - 2 * failure) / (1 - failure)], axis=-1)
        contrast = (excited - ground) * pulse_factor / (1 - 2 * impurity)
        return Readout(ground - impurity * contrast, contrast)


def _counts_of_block(counts: Array, block: int) -> Array:
    return np.split(counts, 2, axis=-1)[block]


def _pairs_of_block(counts: Array, block: int) -> Array:
    pairs = _counts_of_block(counts, block)[..., :_PAIR_COUNTS]
    return pairs.reshape(*pairs.shape[:-1], 4, 2, 2)


def _interpolated(start: Readout, end: Readout, time: float) -> Readout:
    offset = start.offset + time * (end.offset - start.offset)
    contrast = start.contrast + time * (end.contrast - start.contrast)
    return Readout(offset, contrast)


def _stuck_of_block(counts: Array, block: int) -> Array:
    """The qubits that are stuck in 1, by the bit of the block's last reading, of shape (..., lanes, 2)."""
    return _counts_of_block(counts, block)[..., _PAIR_COUNTS:]


def _leaked_reads_0(counts: Array) -> Array:
    """The share of 0 in the last reading of the stuck qubits of all lanes, up to the assumed limit."""
    stuck = _stuck_of_block(counts, _FIRST_BLOCK) + _stuck_of_block(counts, _LAST_BLOCK)
    reads_0 = 1 - share_of_ones(stuck.sum(axis=-2, keepdims=True))
    return np.broadcast_to(np.fmin(reads_0, LEAKED_READS_0), stuck.shape[:-1])


def _leakage_growth(counts: Array) -> Array:
    """The growth of the share of qubits that are stuck in 1, over the chance that a leaked one is seen so."""
    stuck_first = _stuck_of_block(counts, _FIRST_BLOCK).sum(axis=-1)
    stuck_last = _stuck_of_block(counts, _LAST_BLOCK).sum(axis=-1)
    growth = (stuck_last - stuck_first) / _shots(counts, version=2)
    seen_as_stuck = (1 - _leaked_reads_0(counts)) ** len(_STUCK_READINGS)
    leaked: Array = growth / seen_as_stuck
    return leaked


def _calibrate_version_1(counts: Array) -> Calibration:
    """Without repeated readings, every 1 in the purest ground state may be a real excitation."""
    readings = counts.reshape(*counts.shape[:-1], -1, 2)
    fresh, ground, two_pulses, one_pulse = np.moveaxis(share_of_ones(readings), -1, 0)
    all_lanes = share_of_ones(readings.sum(axis=-3, keepdims=True))
    excess_impurity = np.maximum(all_lanes[..., 1] - all_lanes[..., 0], 0.0)
    offset = ground - excess_impurity
    contrast = one_pulse - ground + (two_pulses - ground) / 2 + 2 * excess_impurity

    def after_either_reading(values: Array) -> Array:
        return np.stack([values, values], axis=-1)

    zero = np.zeros_like(offset)
    readout = Readout(after_either_reading(offset), after_either_reading(contrast))
    all_real = Readout(after_either_reading(zero), after_either_reading(contrast + 2 * offset))
    return Calibration(
        readout, {"ground state": [all_real]}, wrong_start=fresh, leakage_growth=zero, leaked_reads_0=zero
    )


def _shots(counts: Array, version: int) -> Array:
    """Every shot counts once in the first reading of the first block."""
    first_reading = 2 if version == 1 else 4
    shots: Array = counts[..., :first_reading].sum(axis=-1)
    return shots


def measuring_shots(counts: Array, design: ShotDesign) -> Array:
    """Return the number of measuring shots of each lane, from counts of shape (..., lanes, counts)."""
    return _shots(counts, design.version)


def is_readable(counts: Array, design: ShotDesign) -> NDArray[np.bool_]:
    """Return for each lane whether its readout tells 1 from 0 by `MIN_CONTRAST_SIGMAS` standard errors.

    Args:
        counts: The calibration counts, of shape (lanes, counts).
        design: The measuring shot.
    """
    if design.version == 1:
        readings = counts.reshape(len(counts), -1, 2)
        states = readings[:, [1, 3]]
    else:
        pairs = _pairs_of_block(counts, _FIRST_BLOCK) + _pairs_of_block(counts, _LAST_BLOCK)
        states = pairs[:, [_GROUND_AFTER_0, _EXCITED_AFTER_0]].sum(axis=-1)
    # One reading of each kind is added, since a count of 0 does not make a probability 0.
    smoothed = share_of_ones(states + 1)
    variance = (smoothed * (1 - smoothed) / states.sum(axis=-1)).sum(axis=1)
    ground, excited = share_of_ones(states).T
    return np.greater(excited - ground, MIN_CONTRAST_SIGMAS * np.sqrt(variance))
