"""How a leaked population that grows along a shot can bias the measured work.

The leaked population follows ℓ(t + 1) = ℓ(t) exp(−1/τ) + e(t), for a lifetime τ. The exposure e(t) is either
the same in every register, or the probability that the qubit is measured in 1. The size of e is not known.
But the calibration shows the growth of ℓ between its two blocks, so each bound is a multiple of that growth:
the largest over both exposures and over all lifetimes.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qengine.analysis.uncertainty.leakage import LEAK_LIFETIMES, LONGEST_LEAK
from qengine.model.instrument import Array


class LeakageExposure(NamedTuple):
    """How a leaked population that grows along the measuring shot can bias the work.

    Both figures are multiples of the growth between the shot's two calibration blocks.
    """

    #: The largest difference between the mean leaked population of the rounds and that of the run.
    mismatch: float = 1.0
    #: The most by which the steady leaked population exceeds that of the rounds.
    still_to_come: float = 0.0


def leakage_exposure(
    run_reads_1: Array,
    shot_reads_1: Array,
    blocks: tuple[int, int],
    mean_over_rounds: Callable[[Array], Array],
) -> LeakageExposure:
    """Compare the leakage that the rounds see with that of the run, and with that of the steady state.

    Args:
        run_reads_1: The probability that the qubit is measured in 1, for each cycle of the run.
        shot_reads_1: The same for each register of the measuring shot.
        blocks: The registers in the middle of the first and of the last calibration block.
        mean_over_rounds: Returns the mean of an array (registers,) over those of the energy readings.
    """
    first_block, last_block = blocks
    exposures = [(np.ones_like(run_reads_1), np.ones_like(shot_reads_1)), (run_reads_1, shot_reads_1)]
    mismatch = 0.0
    still_to_come = 0.0
    for (of_run, of_shot), lifetime in itertools.product(exposures, LEAK_LIFETIMES):
        in_shot = _leaked_population(of_shot, lifetime)
        growth = in_shot[last_block] - in_shot[first_block]
        if growth <= 0:
            continue
        in_rounds = mean_over_rounds(in_shot)
        in_run = _leaked_population(of_run, lifetime).mean()
        mismatch = max(mismatch, float(abs(in_rounds - in_run) / growth))
        if lifetime <= LONGEST_LEAK:  # the steady work is bounded only for these
            steady = of_run[len(of_run) // 2 :].mean() * lifetime
            still_to_come = max(still_to_come, float((steady - in_run) / growth))
    return LeakageExposure(mismatch, still_to_come)


def _leaked_population(exposure: Array, lifetime: float) -> Array:
    staying = float(np.exp(-1 / lifetime))
    return np.array(list(itertools.accumulate(exposure.tolist(), lambda leaked, new: leaked * staying + new)))
