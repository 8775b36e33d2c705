"""The signal-to-noise ratio of first passage, ⟨T⟩²/Var T, from shots of which some are censored.

Leaving out the censored shots would lose the long times that carry most of the variance. So the moments are

    ⟨T^k⟩ = Σ_{t ≤ cycles} t^k·F_t + S·⟨T^k | T > cycles⟩

The share F_t of shots that arrive in cycle t and the censored share S are observed. Only the last factor
comes from a model: the Markov chain that `passage_chain.py` fits to the records of each lane.

It assumes that a record depends only on the two records before it, by probabilities that stay the same after
the end of a shot. The chain must reproduce the observed first-passage times, final work and long runs of "−".
Leakage may be too rare to show in those. `passage_leakage.py` bounds its effect, for the 95% interval.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qengine.analysis.statistics.by_cycle import PASSED
from qengine.analysis.statistics.passage_chain import LaneChains, Passage
from qengine.analysis.statistics.passage_leakage import share_left_by_leaks
from qengine.analysis.statistics.tally import Tally
from qengine.analysis.uncertainty import Estimate, Uncertain, jackknife_deviations, rounded_interval, shifted
from qengine.analysis.uncertainty.leakage import LONGEST_LEAK
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.wording import p_text, percent
from qengine.display import plural, printable
from qengine.engines.base import BaseEngine
from qengine.model.instrument import Array
from qengine.model.passage_moments import Moments

# The chain is tested against the shots that arrive, so there must be at least so many.
_FEWEST_ARRIVALS = 100
# The chain needs two records before the current one.
_FEWEST_CYCLES = 3
# The jackknife needs so many groups of shots on each lane.
_FEWEST_GROUPS = 4
# The variance of T grows as drift⁻³, so the drift must be known well, and not merely be positive.
_DRIFT_SIGMAS = 5
# A larger relative error is too skewed to be given as ± σ.
_LARGEST_RELATIVE_ERROR = 0.25
# The same without a chain. The error then comes from the sample alone, which may lack the rare long times.
_LARGEST_SAMPLE_ERROR = 0.1
# Long runs are very sensitive to small errors of the chain, so this multiple of their prediction still
# passes.
_STREAK_MARGIN = 1.1
_MINUS = 1
# The completion takes a time proportional to chains × cycles². This limit keeps it near a second.
_LARGEST_EFFORT = 10**7


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PassageSNR(Uncertain[float]):
    """The estimate of ⟨T⟩²/Var T. If the records do not determine it, it is NaN, and `note` says why.

    Unless the records are of an ideal simulation, its `interval` allows for leakage that they cannot exclude.
    """

    #: The share of the shots that were censored, and whose times were completed from the fitted chain.
    completed_share: float
    #: How the estimate was made, or why there is none, in whole sentences.
    note: str

    def to_dict(self) -> dict[str, object]:
        """Return `value`, `stderr`, `interval`, `completed_share` and `note`, for JSON."""
        return {**super().to_dict(), "completed_share": self.completed_share, "note": self.note}

    def __repr__(self) -> str:
        if math.isnan(self.value):
            return printable(self.note)
        remarks = [f"95% interval {rounded_interval(self)}"] if self.budget else []
        if self.completed_share:
            remarks.append(f"tail completed for {percent(self.completed_share)} of the shots")
        amount = repr(Estimate(self.value, self.stderr))
        return f"{amount} ({'; '.join(remarks)})" if remarks else amount


class _Ratio(NamedTuple):
    """The estimate, with what the bound on leakage needs."""

    #: ⟨T⟩²/Var T.
    snr: Estimate[float]
    #: ⟨T⟩ and ⟨T²⟩.
    moments: Moments


class _NoEstimateError(Exception):
    """Its message is the reason why the records give no number."""


def passage_snr(
    tally: Tally, engine: BaseEngine, threshold: int, design_effect: float, *, may_leak: bool
) -> PassageSNR:
    """Return the estimate of ⟨T⟩²/Var T, or NaN with the reason.

    Args:
        tally: The counts of the run.
        engine: The engine, whose rule gives the step of each record.
        threshold: The work, in quanta, for which the tally counted first passage.
        design_effect: The factor by which crosstalk between lanes enlarges variances.
        may_leak: Whether the interval must allow for leakage.
    """
    arrivals = tally.events[PASSED]
    censored = tally.shots - int(arrivals.sum())
    histogram = np.append(arrivals, censored)
    try:
        chains = _fitted_chains(tally, engine, threshold, histogram)
        least_drift = _least_drift(chains, threshold, design_effect)
        ratio = _estimate(tally, chains, threshold, histogram, design_effect)
    except _NoEstimateError as reason:
        return PassageSNR(math.nan, math.nan, completed_share=0.0, note=f"No estimate: {reason}.")

    note = "No shot was censored, so no tail was completed."
    if censored:
        note = (
            f"The tail was completed for the {plural(censored, 'censored shot')} "
            f"({percent(censored / tally.shots)}), from the recorded transition probabilities. That assumes "
            "that a record depends only on the two before it."
        )
    snr = PassageSNR(ratio.snr.value, ratio.snr.stderr, completed_share=censored / tally.shots, note=note)
    if not may_leak:
        return snr

    drift = math.copysign(least_drift, threshold)
    share_left = share_left_by_leaks(tally, engine, ratio.moments, drift, design_effect)
    statistical_low, _ = snr.interval
    by_leakage = -(1 - share_left) * statistical_low
    interval = rounded_interval(shifted(snr, "leakage", by_leakage))
    note += (
        f" The 95% interval, {interval}, allows for leakage that is too rare to show in these shots, and "
        f"lasts up to {LONGEST_LEAK:.0f} cycles on average."
    )
    return shifted(replace(snr, note=note), "leakage", by_leakage)


def _fitted_chains(tally: Tally, engine: BaseEngine, threshold: int, histogram: np.ndarray) -> LaneChains:
    """Return the chains. `histogram` counts the shots with T = 0, …, cycles, and last the censored ones."""
    if not histogram[-1] and np.count_nonzero(histogram) == 1:
        raise _NoEstimateError(
            f"every shot reached {threshold} in the same cycle, so the ratio is infinite or too large "
            "to measure"
        )
    if tally.cycles < _FEWEST_CYCLES:
        raise _NoEstimateError(f"the shots are too short, and need at least {_FEWEST_CYCLES} cycles")
    return LaneChains(tally, engine, threshold)


def _estimate(
    tally: Tally, chains: LaneChains, threshold: int, histogram: np.ndarray, design_effect: float
) -> _Ratio:
    """Return the estimate, by whichever method the records allow."""
    censored = int(histogram[-1])
    arrived = tally.shots - censored
    if arrived < _FEWEST_ARRIVALS:
        raise _NoEstimateError(
            f"only {plural(arrived, 'shot')} reached {threshold}, and at least {_FEWEST_ARRIVALS} are needed"
        )

    obstacle = _obstacle_to_completion(chains)
    if obstacle and censored:
        raise _NoEstimateError(f"{percent(censored / tally.shots)} of the shots are censored, and {obstacle}")
    if obstacle:
        ratio = _from_sample(histogram, design_effect)
    else:
        ratio = _completed(tally, chains, histogram, design_effect)
    largest_error = _LARGEST_SAMPLE_ERROR if obstacle else _LARGEST_RELATIVE_ERROR
    if not ratio.snr.stderr <= largest_error * ratio.snr.value:
        raise _NoEstimateError(
            f"a few late arrivals carry the variance, and {tally.shots:,} shots are too few to measure it"
        )
    return ratio


def _least_drift(chains: LaneChains, threshold: int, design_effect: float) -> float:
    """Return the least drift of a lane's work towards the threshold, in quanta per cycle.

    It raises unless every lane is seen to have such a drift, as finite moments need.
    """
    if min(len(lane.group_shots) for lane in chains.lanes) < _FEWEST_GROUPS:
        raise _NoEstimateError("the shots are too few to estimate the transition probabilities of each lane")
    drifts = chains.steady_drift()
    doubtful = []
    for lane in chains.lanes:
        drift = drifts[lane.whole]
        stderr = math.sqrt(jackknife_deviations(drift, drifts[lane.without_group], lane.group_shots).variance)
        if not drift > _DRIFT_SIGMAS * stderr * math.sqrt(design_effect) + 1e-6:
            doubtful.append(str(lane.number))
    if not doubtful:
        return min(float(drifts[lane.whole]) for lane in chains.lanes)
    work = "the work"
    if len(doubtful) < len(chains.lanes):
        work += f" of {'lane' if len(doubtful) == 1 else 'lanes'} {', '.join(doubtful)}"
    raise _NoEstimateError(
        f"the records do not show clearly that {work} drifts towards {threshold}. Without such a drift, the "
        "mean time is infinite, and the ratio counts as 0"
    )


def _obstacle_to_completion(chains: LaneChains) -> str:
    """Return why no tail can be completed for this run, or "" if it can."""
    if chains.engine.cycle_period > 1:
        return (
            "their tail cannot be completed for an engine with a period, whose transition probabilities "
            "change from cycle to cycle. Run longer shots"
        )
    most_cycles = math.isqrt(_LARGEST_EFFORT // len(chains))
    if chains.cycles > most_cycles:
        return (
            f"completing the tail of such long shots would take too long. Use their first {most_cycles} "
            f"cycles, as in records[:, :{most_cycles}]"
        )
    return ""


def _from_sample(histogram: np.ndarray, design_effect: float) -> _Ratio:
    """Return the ratio of shots that all arrived, with its error by the delta method."""
    shots = histogram.sum()
    shares = histogram / shots
    powers = _powers_of_time(len(histogram) - 1, tail=np.zeros(2))
    moments = shares @ powers
    variance = _variance(powers @ _gradient(moments), shares) / (shots - 1)
    return _Ratio(Estimate(_snr(moments), math.sqrt(variance * design_effect)), Moments(*moments))


def _completed(tally: Tally, chains: LaneChains, histogram: np.ndarray, design_effect: float) -> _Ratio:
    """Return the ratio with the tail completed from the chains.

    The error has a part A from the histogram and a part B from the tail. They are correlated, because both
    come from the same shots. The chain is fitted by maximum likelihood, so B has the same covariance with A
    as with A_chain, the same term with the chain's histogram in place of the observed one. Therefore

        Var(A + B) = Var(A) − Var(A_chain) + Var(A_chain + B)

    Var(A) is multinomial, and the other two come from the jackknife, which also corrects the bias of B.
    Without censored shots there is no B, and so no need for the jackknife.
    """
    if not histogram[-1]:
        chains = chains.without_jackknife()
    passage = chains.passage()
    if passage is None:
        raise _NoEstimateError("the records are too few to show that the mean time is finite")
    fitted = chains.mixture(passage)
    if histogram[-1]:
        _check_fit(tally, chains, histogram, fitted, design_effect)

    shares = histogram / tally.shots
    powers = _powers_of_time(tally.cycles + 1, fitted.tail_moments())
    moments = shares @ powers
    gradient = _gradient(moments)
    influence = powers @ gradient  # how a shot in each bin of the histogram moves the ratio
    # A sample that happens to lack the late arrivals would understate its own error.
    shot_variance = max(_variance(influence, shares), _variance(influence, fitted.histogram))

    if not histogram[-1]:
        stderr = math.sqrt(shot_variance / tally.shots * design_effect)
        return _Ratio(Estimate(_snr(moments), stderr), Moments(*moments))

    chain_variance = 0.0
    joint_variance = 0.0
    bias_correction = 0.0
    for lane in chains.lanes:
        varied = chains.mixtures_without_group(passage, fitted, lane)
        from_histogram = (varied.histogram - fitted.histogram) @ influence
        from_tail = shares[-1] * (varied.tail_moments() - fitted.tail_moments()) @ gradient
        chain_variance += float(jackknife_deviations(0.0, from_histogram, lane.group_shots).variance)
        joint = jackknife_deviations(0.0, from_histogram + from_tail, lane.group_shots)
        joint_variance += float(joint.variance)
        bias_correction += float(jackknife_deviations(0.0, from_tail, lane.group_shots).correction)

    variance = max(shot_variance / tally.shots - chain_variance, 0.0) + joint_variance
    snr = Estimate(_snr(moments) + bias_correction, math.sqrt(variance * design_effect))
    return _Ratio(snr, Moments(*moments))


def _check_fit(
    tally: Tally, chains: LaneChains, histogram: np.ndarray, fitted: Passage, design_effect: float
) -> None:
    """Raise unless the chains reproduce the first-passage times, the final work and the long runs."""
    p_passage = significance.histogram(histogram, fitted.histogram, design_effect)
    p_work = significance.histogram(tally.final, chains.work_distribution(), design_effect)
    p_value = min(significance.combine([p_passage, p_work]), _p_long_runs(tally, chains, design_effect))
    if p_value < significance.LEVEL:
        raise _NoEstimateError(
            f"{percent(histogram[-1] / tally.shots)} of the shots are censored, and the recorded transition "
            f"probabilities cannot complete their tail, since they do not reproduce the observed shots "
            f"({p_text(p_value)}). The records have a longer memory, as leakage or a drifting chip gives"
        )


def _p_long_runs(tally: Tally, chains: LaneChains, design_effect: float) -> float:
    """Return the one-sided Poisson p-value of the long runs of "−", which a leaked qubit gives."""
    if not tally.streaks:
        return 1.0
    observed = tally.streaks.values[:, _MINUS].sum(axis=0)
    allowed = _STREAK_MARGIN * tally.shots * chains.streaks(_MINUS)
    return significance.combine(significance.poisson_tails(observed, allowed, design_effect).tolist())


def _powers_of_time(times: int, tail: Array) -> Array:
    """Return (T, T²) for T = 0, …, `times` − 1 and then for the `tail`, of shape (times + 1, 2)."""
    time = np.arange(times, dtype=float)
    return np.vstack([np.column_stack([time, time**2]), tail])


def _snr(moments: Array) -> float:
    mean, mean_square = moments
    return float(mean**2 / (mean_square - mean**2))


def _gradient(moments: Array) -> Array:
    """Return the derivatives of the ratio with respect to ⟨T⟩ and ⟨T²⟩."""
    mean, mean_square = moments
    return np.array([2 * mean * mean_square, -(mean**2)]) / (mean_square - mean**2) ** 2


def _variance(values: Array, probabilities: Array) -> float:
    return float(probabilities @ (values - probabilities @ values) ** 2)
