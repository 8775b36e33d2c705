"""How many shots distinguish a device's prediction from the ideal theory."""

import math

import numpy as np
from scipy.special import ndtri

from qengine.analysis.reference import reference_for
from qengine.analysis.verdict.contrasts import FEEDBACK
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.significance import LEVEL, ODDS_SIGNS, check_count
from qengine.model.prediction import Prediction

#: The probability that the verdict rejects the ideal theory, with the number of shots that is returned.
POWER = 0.9

_NO_DIFFERENCE = 1e-11


def shots_to_separate(prediction: Prediction) -> int | None:
    """Return the number of shots at which the most sensitive check rejects the ideal theory.

        N = ((z_α·σ_ideal + z_power·σ_device) / Δ)²

    Δ is the difference that the noise makes to the tested quantity, and σ its standard deviation in one
    trial. This normal approximation is applied to the checks of the two rates and of the feedback.

    Args:
        prediction: The prediction for the device.

    Returns:
        The number of shots, or None if the noise shows in none of those checks.
    """
    cycles = prediction.cycles
    ideal = Expectation(reference_for(prediction.engine, cycles, None))
    noisy = Expectation(prediction)
    checks = check_count(prediction.device.lane_count if prediction.device else 1)
    shots_needed = []

    for rate in RATES.values():
        ideal_rate = float(rate.of(ideal.contexts))
        noisy_rate = float(rate.of(noisy.contexts))
        difference = noisy_rate - ideal_rate
        overdispersion = rate.dispersion(noisy.contexts[None], noisy)
        ideal_variance = ideal_rate * (1 - ideal_rate)
        noisy_variance = noisy_rate * (1 - noisy_rate) * overdispersion
        trials = _trials_needed(difference, ideal_variance, noisy_variance, tests=checks)
        if math.isfinite(trials):
            # An event that the theory forbids must still happen at least once.
            trials = max(trials, -math.log(1 - POWER) * overdispersion / abs(difference))
        shots_needed.append(trials / cycles)

    for contrast in FEEDBACK:
        ideal_table = contrast.table(ideal.contexts)
        noisy_table = contrast.table(noisy.contexts)
        if min(ideal_table.min(), noisy_table.min()) > _NO_DIFFERENCE:
            excess_log_odds = float((np.log(noisy_table / ideal_table) * ODDS_SIGNS).sum())
            variance = float((1 / noisy_table).sum())
            tests = checks * len(FEEDBACK)
            shots_needed.append(_trials_needed(excess_log_odds, variance, variance, tests=tests))

    fewest = min(shots_needed)
    return math.ceil(fewest) if math.isfinite(fewest) else None


def _trials_needed(difference: float, ideal_variance: float, noisy_variance: float, *, tests: int) -> float:
    """Return N of the formula above, for a two-sided test that is one of so many `tests`."""
    if abs(difference) < _NO_DIFFERENCE:
        return math.inf
    critical_margin = -ndtri(LEVEL / tests / 2) * math.sqrt(max(ideal_variance, 0.0))
    power_margin = ndtri(POWER) * math.sqrt(max(noisy_variance, 0.0))
    return float((critical_margin + power_margin) / difference) ** 2
