"""What a probe's circuits gave, and the energies that follow once the readout is corrected."""

import math
from dataclasses import dataclass

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.model.instrument import Array

#: The readout must tell 1 from 0 by this many standard errors, or dividing by its contrast is not safe.
MIN_CONTRAST = 5.0

UNKNOWN = Estimate(math.nan, math.nan)


@dataclass(frozen=True)
class Counts:
    """What one circuit gave."""

    shots: int
    #: The shots in which the qubit was read as 1 at the end.
    excited: int
    #: The shots whose records show a step of −1, 0 and 1 in the probed cycle.
    steps: list[int]
    #: Where several qubits hold the energy: the shots with each value of their bits, the main one highest.
    joint: list[int] | None = None

    @property
    def share(self) -> float:
        return self.excited / self.shots

    @property
    def variance(self) -> float:
        """Of `share`. One shot is added on each side, since a count of 0 does not make a chance 0."""
        chance = (self.excited + 1) / (self.shots + 2)
        return chance * (1 - chance) / self.shots

    def of_each_qubit(self) -> tuple[Array, Array]:
        """The share of 1 of each qubit, and their covariance, with the two added shots spread evenly."""
        joint = np.array(self.joint or [self.shots - self.excited, self.excited])
        bits = np.arange(len(joint))[:, None] >> np.arange(len(joint).bit_length() - 1) & 1
        chances = (joint + 2 / len(joint)) / (self.shots + 2)
        centred = bits - chances @ bits
        return joint @ bits / self.shots, (centred.T * chances) @ centred / self.shots


def readable(counts: dict[str, Counts]) -> bool:
    (ground, one), (excited, other) = (counts[name].of_each_qubit() for name in ("ground", "excited"))
    return bool((abs(excited - ground) > MIN_CONTRAST * np.sqrt(np.diag(one + other))).all())


def energy_difference(counts: dict[str, Counts], gaps: Array, first: str, second: str) -> Estimate:
    """Each qubit's difference of shares over its readout's contrast, with the error of all four circuits."""
    if not readable(counts):
        return UNKNOWN
    shares, covariances = ({name: one.of_each_qubit()[k] for name, one in counts.items()} for k in (0, 1))
    contrast = shares["excited"] - shares["ground"]
    ratio = (shares[first] - shares[second]) / contrast
    slopes = {"before": 0 * ratio, "after": 0 * ratio, "ground": ratio, "excited": -ratio}
    slopes[first], slopes[second] = slopes[first] + 1, slopes[second] - 1
    scaled = {name: slope * gaps / contrast for name, slope in slopes.items()}
    variance = sum(slope @ covariances[name] @ slope for name, slope in scaled.items())
    return Estimate(float(gaps @ ratio), math.sqrt(variance))
