"""How far leakage that the records cannot exclude would lower the signal-to-noise ratio of first passage.

A leaked qubit repeats one outcome for many cycles, while the work stalls or falls. A few such shots can carry
most of the variance of T, and be too rare to fail any test. But the long runs of that outcome limit the rate
ε at which leaks begin. A leak of L cycles, with the drift u in place of v, delays the arrival by

    D = L·(1 − u/v).

L is taken to be exponential, with the longest mean that is allowed for. Leaks may also begin during a delay,
as customers arrive during the busy period of a queue. With a = ε·⟨D⟩ that gives

    ratio = ⟨T⟩² / (Var T + ⟨T⟩·ε·⟨D²⟩ / (1 − a)),

where the moments of T are those without leaks. The ratio is 0 if a ≥ 1.
"""

import numpy as np
from scipy.special import gammaincinv

from qengine.analysis.statistics.tally import STREAKS, Tally
from qengine.analysis.uncertainty.leakage import LONGEST_LEAK
from qengine.engines.base import BaseEngine, state_after, step_table
from qengine.model.passage_moments import Moments

# The limit on the rate is the upper end of a 95% interval.
_UPPER_QUANTILE = 0.975


def share_left_by_leaks(
    tally: Tally, engine: BaseEngine, moments: Moments, drift: float, design_effect: float
) -> float:
    """Return the least ratio that leakage may give, as a share of the ratio without it.

    Either outcome may be the one that repeats, since that depends on which qubit leaks.

    Args:
        tally: The counts of the run.
        engine: The engine, whose rule gives the step of each record.
        moments: Those of T without leaks.
        drift: The mean step v of the work, in quanta. It has the sign of the threshold.
        design_effect: The factor by which crosstalk between lanes enlarges variances.
    """
    added_variance = 0.0
    for outcome in (0, 1):
        # A leak that brings the work to the threshold sooner counts as no delay.
        mean_delay = LONGEST_LEAK * max(1 - _drift_while_leaked(engine, outcome) / drift, 0.0)
        rate = _largest_leak_rate(tally, outcome, design_effect)
        load = rate * mean_delay
        if load >= 1:
            return 0.0
        added_variance += moments.mean * rate * 2 * mean_delay**2 / (1 - load)
    variance = moments.mean_square - moments.mean**2
    return variance / (variance + added_variance)


def _largest_leak_rate(tally: Tally, outcome: int, design_effect: float) -> float:
    """Return the upper limit on the probability that a leak begins in a cycle, or 1 if there is none.

    Leaks give shots·ε·(cycles − k + 1)·exp(−k/τ) runs of at least k cycles, if they last τ cycles on
    average. All observed runs are ascribed to leaks. Each k of `STREAKS` gives a Poisson limit, and the
    least is returned.
    """
    lengths = np.array(STREAKS)
    fits = lengths <= tally.cycles
    if not tally.streaks or not fits.any():
        return 1.0
    observed = tally.streaks.values[:, outcome].sum(axis=0)
    most_runs = design_effect * gammaincinv(observed / design_effect + 1, _UPPER_QUANTILE)
    runs_per_rate = tally.shots * (tally.cycles - lengths + 1) * np.exp(-lengths / LONGEST_LEAK)
    return min(float((most_runs[fits] / runs_per_rate[fits]).min()), 1.0)


def _drift_while_leaked(engine: BaseEngine, outcome: int) -> float:
    """Return the mean recorded step while one measured bit repeats, in quanta."""
    records = outcome + np.array([0, 2])  # attentive and lazy
    following = records ^ engine.twirled  # Twirling records that bit as "+" and "−" in turn.
    shares = np.array([1 - engine.p_lazy, engine.p_lazy])
    steps = [
        step_table(engine)[state_after(previous).astype(int)][:, current]
        for previous, current in ((records, following), (following, records))
    ]
    return float(shares @ np.mean(steps, axis=0) @ shares)
