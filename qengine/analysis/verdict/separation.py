"""How many shots tell a device's prediction from the ideal theory."""

import math

import numpy as np
from scipy.special import ndtri

from qengine.analysis.reference import reference_for
from qengine.analysis.verdict.contrasts import FEEDBACK
from qengine.analysis.verdict.examination import LEVEL, check_count
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.shares import RATES
from qengine.devices.config import DeviceLike, load_device
from qengine.engines import BaseEngine

#: The chance, with that many shots, that the verdict rejects the ideal theory.
POWER = 0.9

_NO_DIFFERENCE = 1e-11


def shots_to_separate(engine: BaseEngine, cycles: int, device: DeviceLike) -> int | None:
    """Enough shots for the most sensitive check alone, or None if the noise does not show in any.

    It uses the normal approximation, on the checks of the two rates and of the feedback.
    """
    ideal, noisy = (Expectation(reference_for(engine, cycles, chip)) for chip in (None, device))
    needs, checks = [], check_count(load_device(device).lane_count)
    for rate in RATES.values():
        before, after = (float(rate.of(expected.contexts)) for expected in (ideal, noisy))
        factor = rate.dispersion(noisy.contexts[None], noisy)
        variances = before * (1 - before), after * (1 - after) * factor
        trials = _trials(after - before, *variances, tests=checks)
        if math.isfinite(trials):  # an event that the theory forbids must still happen once
            trials = max(trials, -math.log(1 - POWER) * factor / abs(after - before))
        needs.append(trials / cycles)
    for contrast in FEEDBACK:
        tables = contrast.table(ideal.contexts), contrast.table(noisy.contexts)
        if min(table.min() for table in tables) > _NO_DIFFERENCE:
            shift = float((np.log(tables[1] / tables[0]) * [[1, -1], [-1, 1]]).sum())
            variance = float((1 / tables[1]).sum())
            needs.append(_trials(shift, variance, variance, tests=checks * len(FEEDBACK)))
    return math.ceil(min(needs)) if math.isfinite(min(needs)) else None


def _trials(shift: float, variance_if_ideal: float, variance_if_noisy: float, *, tests: int) -> float:
    if abs(shift) < _NO_DIFFERENCE:
        return math.inf
    margin = -ndtri(LEVEL / tests / 2) * math.sqrt(max(variance_if_ideal, 0.0))
    return float((margin + ndtri(POWER) * math.sqrt(max(variance_if_noisy, 0.0))) / shift) ** 2
