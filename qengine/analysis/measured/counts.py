"""The counts from which the measured work is estimated.

A measuring shot has *rounds* and *calibration blocks*. A round runs a few cycles, and reads the qubit's
energy just before or just after the last drive. A block reads the qubit in known states.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qengine.analysis.measured.leakage import LeakageExposure
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import Array

#: The executions are dealt into this many groups, for the jackknife.
GROUPS = 64

#: The index of each side of the drive.
BEFORE = 0
AFTER = 1
SIDES = 2

#: The number of counts that the rounds give: one for each side, record and bit read.
ROUND_COUNTS = SIDES * SYMBOLS * 2


@dataclass(frozen=True)
class Counts:
    """The counts of a run and of its measuring shots.

    The leading axes, written "...", are empty for the totals and (GROUPS,) for the jackknife's samples.
    """

    #: The energy readings, of shape (..., lanes, side, record, bit read). Each has its round's weight.
    rounds: Array
    #: The calibration, of shape (..., lanes, counts). readout.py defines the counts.
    calibration: Array
    #: The main run's cycles by their record and the two before it, of shape (..., lanes, 5, 5, 4).
    #: The axes are (older, previous, current), and index 4 means that the shot had not started.
    contexts: Array

    @classmethod
    def from_sums(cls, sums: Array, contexts: Array) -> Counts:
        """Return the counts in stored sums, whose last axis holds the rounds and then the calibration."""
        rounds = sums[..., :ROUND_COUNTS].reshape(*sums.shape[:-1], SIDES, SYMBOLS, 2)
        return cls(rounds, sums[..., ROUND_COUNTS:], contexts)


class NoiseFreeCheck(NamedTuple):
    """What the measuring shot gives without noise, computed exactly from its gates."""

    #: The estimator's expectation less the true work, per cycle, in units of the energy qubit's gap.
    bias: float = 0.0
    #: The same for the steady work.
    steady_bias: float = 0.0


@dataclass(frozen=True)
class ShotDesign:
    """What the estimator must know about the measuring shot."""

    #: 1 if the readout is calibrated only at the start of the shot, as in folders of format 3, else 2.
    version: int
    #: The cycles in a shot of the main run.
    cycles: int
    #: The bits of a cycle's record that are known at its drive. If none is, the readings are sorted by
    #: the record of the cycle before.
    known_bits: int
    #: The measured bit that stands for the outcome "+".
    lucky_bit: int
    #: The share of cycles that the engine is meant to be lazy in.
    p_lazy: float
    #: The weight of an average energy reading in `Counts.rounds`.
    weight_of_a_reading: float
    #: The mean time of the energy readings, from 0 at the first calibration block to 1 at the last.
    reading_time: float
    #: The noise-free work of the run's first cycle, in units of the energy qubit's gap.
    first_work: float = 0.0
    #: How leakage can bias the work.
    leakage: LeakageExposure = LeakageExposure()  # noqa: RUF009 (a tuple is immutable)
    #: For an engine with a period, the noise-free frequency of each record in a whole period less that
    #: in a shot of the run, of shape (4,). Otherwise None.
    period_correction: Array | None = None
    #: The estimator's error without noise.
    noise_free: NoiseFreeCheck = NoiseFreeCheck()  # noqa: RUF009
    #: Whether the outcomes are swapped in every second cycle. The readings weigh both kinds equally.
    twirled: bool = False
    #: For a twirled run without noise, the mean of ±s over the rounds less that over the run, for each side
    #: of the drive. The state s is +1 or −1, and the sign is that of the kind of cycle.
    imbalance: tuple[float, ...] = (0.0, 0.0)

    @property
    def previous_reading(self) -> np.ndarray:
        """The bit that the measurement before an energy reading gave, for each record, of shape (4,).

        In a twirled run that holds for the odd cycles, and the even ones gave the other bit.
        """
        if self.known_bits and not self.known_bits & 1:  # the outcome is measured after the drive
            return np.zeros(SYMBOLS, int)
        return (np.arange(SYMBOLS) & 1) ^ self.lucky_bit

    def after_each_record(self, by_previous_reading: Array) -> Array:
        """Return a figure of the readout, of shape (..., 2), as it holds after each record, (..., 1, 4)."""
        by_record = by_previous_reading[..., None, self.previous_reading]
        if not self.twirled:
            return by_record
        return (by_record + by_previous_reading[..., None, 1 - self.previous_reading]) / 2


def share_of_ones(counts: Array) -> Array:
    """Return the share of readings that gave 1, from the counts of 0 and 1 in the last axis."""
    shares: Array = counts[..., 1] / counts.sum(axis=-1)
    return shares
