"""The estimators of a probe: energies corrected for the readout, the readout's errors, and the recorded work.

`counts` always holds the counts of four circuits, by the keys "before", "after", "ground" and "excited".
"""

import math
from collections.abc import Mapping

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.analysis.measured.readout import MIN_CONTRAST_SIGMAS
from qengine.experiments.probe.counts import Counts
from qengine.model.instrument import Array

#: The value of a quantity that cannot be estimated.
UNKNOWN = Estimate(math.nan, math.nan)


def is_readable(counts: Mapping[str, Counts]) -> bool:
    """Return whether the readout of every qubit distinguishes 1 from 0 well enough to be corrected.

        |e − g| > MIN_CONTRAST_SIGMAS · √(Var e + Var g)

    Here g and e are the qubit's shares of 1 in the circuits "ground" and "excited".
    """
    ground = counts["ground"].of_each_qubit()
    excited = counts["excited"].of_each_qubit()
    contrast = excited.shares - ground.shares
    contrast_stderr = np.sqrt(np.diag(ground.covariance + excited.covariance))
    return bool((abs(contrast) > MIN_CONTRAST_SIGMAS * contrast_stderr).all())


def energy_difference(counts: Mapping[str, Counts], gaps: Array, first: str, second: str) -> Estimate:
    """Return the final energy of one circuit minus that of another, corrected for the readout.

    With f_q, s_q, g_q and e_q the shares of 1 of qubit q in the circuits `first`, `second`, "ground" and
    "excited":

        ΔE = Σ_q gap_q r_q,   r_q = (f_q − s_q) / (e_q − g_q)

    The variance propagates the errors of the shares p_c of each circuit c to first order:

        Var ΔE = Σ_c (∂ΔE/∂p_c)ᵀ Cov(p_c) (∂ΔE/∂p_c)

    It assumes that the circuits are independent, that each qubit's readout errors are the same in all four,
    and that they do not depend on the state of the other qubits.

    Args:
        counts: The counts of the four circuits.
        gaps: Each qubit's energy gap in units of ħω, times the probability that the calibration's X gate
            excites it. Its shape is (qubits,), with the main qubit last.
        first: The key of the circuit whose energy is taken.
        second: The key of the circuit whose energy is subtracted. With "ground", the result is the energy
            of the first circuit.

    Returns:
        The difference in units of ħω, or NaN if the readout is too poor to correct.
    """
    if not is_readable(counts):
        return UNKNOWN
    readings = {circuit: circuit_counts.of_each_qubit() for circuit, circuit_counts in counts.items()}
    contrast = readings["excited"].shares - readings["ground"].shares
    ratio = (readings[first].shares - readings[second].shares) / contrast

    # contrast · ∂r/∂p_c, first from the denominator of r and then from its numerator.
    derivatives = {"before": 0 * ratio, "after": 0 * ratio, "ground": ratio, "excited": -ratio}
    derivatives[first] = derivatives[first] + 1
    derivatives[second] = derivatives[second] - 1

    variance = 0.0
    for circuit, derivative in derivatives.items():
        gradient = derivative * gaps / contrast
        variance += float(gradient @ readings[circuit].covariance @ gradient)
    return Estimate(float(gaps @ ratio), math.sqrt(variance))


def zero_read_as_one(counts: Mapping[str, Counts]) -> Estimate:
    """Return P(1 | 0) of the main qubit's readout, which is the share of 1 in the circuit "ground"."""
    ground = counts["ground"]
    return Estimate(ground.share, math.sqrt(ground.variance))


def one_read_as_zero(counts: Mapping[str, Counts], excited_probability: float) -> Estimate:
    """Return P(0 | 1) of the main qubit's readout, corrected for the error of the calibration's X gate.

        P(0 | 1) = 1 − (e − (1 − η) g) / η

    Here g and e are the shares of 1 in the circuits "ground" and "excited". The error of η is neglected.

    Args:
        counts: The counts of the four circuits.
        excited_probability: The probability η that the X gate excites the qubit.
    """
    ground = counts["ground"]
    excited = counts["excited"]
    gate_error = 1 - excited_probability
    one_read_as_one = (excited.share - gate_error * ground.share) / excited_probability
    stderr = math.sqrt(excited.variance + gate_error**2 * ground.variance) / excited_probability
    return Estimate(1 - one_read_as_one, stderr)


def recorded_step(counts: Mapping[str, Counts]) -> Estimate:
    """Return the mean step of the probed cycle in quanta, from the records of "before" and "after" together.

        mean = (N₊ − N₋) / N,   stderr² = ((N₊ + N₋) / N − mean²) / (N − 1)

    Of the N shots whose step is known, N₊ have the step 1 and N₋ the step −1. It is NaN if N < 2.
    """
    pairs = zip(counts["before"].steps, counts["after"].steps, strict=True)
    down, level, up = [before + after for before, after in pairs]
    shots = down + level + up
    if shots < 2:
        return UNKNOWN
    mean = (up - down) / shots
    variance = max((up + down) / shots - mean**2, 0.0)
    return Estimate(mean, math.sqrt(variance / (shots - 1)))
