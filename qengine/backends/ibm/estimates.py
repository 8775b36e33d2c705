"""The estimated time and the cap of a folder's jobs. In a folder with a budget, its own bills correct them.

job time = loading + factor · executions · (time of one execution, as first estimated)
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qengine.backends.ibm import billing, limits
from qengine.backends.ibm.job import SUCCEEDED, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.packing import default_cap

#: Once a job of the folder has run, IBM stops each further one at so many times its estimated bill.
TESTED_CAP_FACTOR = 1.5

#: Bills in whole seconds leave a corrected factor uncertain by about this share, which is added to it.
_MARGIN = 0.05
#: The scales on which we doubt the loading time (in seconds) and the logarithm of the factor.
_DOUBT_OF_LOADING = 0.3
_DOUBT_OF_FACTOR = 0.3
#: A job may miss the model by about so many seconds.
_SCATTER_SECONDS = 0.1


class Rates(NamedTuple):
    """The two figures of the formula above."""

    #: The QPU time that it takes to load a job, in seconds.
    loading: float
    #: The true time of an execution, divided by the first estimate.
    factor: float = 1.0


def execution_seconds(ledger: Ledger, job: Job) -> float:
    """Return the first estimate for one execution of all a job's circuits, with its own length and delay.

    Fewer lanes wait a little less for their feedback. That is left out, which errs on the safe side.
    """
    total = 0.0
    for circuit in job.circuits:
        device = ledger.circuit_device(circuit)
        seconds = ledger.about["shot_seconds"][circuit]
        if job.cycles:
            between_shots = billing.with_resets_and_delay(0.0, device)
            seconds = between_shots + (seconds - between_shots) * job.cycles / ledger.shapes[circuit].cycles
        added_us = ledger.delay_of(job) - ledger.device(0).calibration.rep_delay_us
        total += seconds + 1e-6 * added_us * billing.time_factor(device)
    return total


def estimate(ledger: Ledger, jobs: Iterable[Job]) -> None:
    """Set the estimate and the cap of some jobs, by the rates that the folder last took from its bills."""
    loading, factor = rates_in_use(ledger)
    is_tested = ledger.budget is not None and bool(ledger.numbered(*SUCCEEDED))
    for job in jobs:
        job.estimated_seconds = loading + factor * job.shots * execution_seconds(ledger, job)
        job.max_seconds = default_cap(job.estimated_seconds)
        if is_tested:
            job.max_seconds = min(math.floor(TESTED_CAP_FACTOR * job.billed_seconds), limits.MAX_JOB_SECONDS)


def rates_in_use(ledger: Ledger) -> Rates:
    """Return the rates that `correct` last stored, or else those from before any bill."""
    return Rates(*ledger.terms["rates"]) if "rates" in ledger.terms else expected_rates(ledger)


def expected_rates(ledger: Ledger) -> Rates:
    """Return the rates from before any bill: those of the folder's pilot, or the usual ones."""
    device = ledger.device(0)
    pilot = ledger.terms.get("pilot")
    if pilot is None:
        return Rates(billing.loading_seconds(device))
    # The first estimate holds the factor of the first pilot.
    loading = billing.LOADING_SECONDS if pilot["job_seconds"] is None else pilot["job_seconds"]
    return Rates(loading, (pilot["time_factor"] or 1.0) / billing.time_factor(device))


def correct(ledger: Ledger) -> None:
    """Store the rates that the bills of complete jobs give, and estimate the unsent jobs by them."""
    billed = [job for _, job in ledger.numbered(*SUCCEEDED) if job.used_seconds and not job.arrived]
    rates = fitted_rates(
        [job.shots * execution_seconds(ledger, job) for job in billed],
        [float(job.used_seconds or 0) for job in billed],
        expected_rates(ledger),
    )
    ledger.terms["rates"] = list(rates)
    # A job that replaces another keeps its cap, which may have been raised on purpose.
    estimate(ledger, [job for _, job in ledger.numbered(State.UNSENT) if job.completes is None])


def fitted_rates(executing: Sequence[float], bills: Sequence[float], expected: Rates) -> Rates:
    """Return the expected rates if they give every bill, and otherwise the rates that the bills suggest.

    A bill b says only that b − 1 < loading + factor · T ≤ b. So short jobs say little of the factor, and one
    job cannot tell it from the loading time. The result is therefore the mean over all rates, with the weight

        exp(−Σ miss² / (2 · 0.1²) − |loading − expected| / 0.3 − |ln(factor / expected)| / 0.3),

    where a miss is the distance of a job's time from its interval, in seconds. The factor then gets a margin.

    Args:
        executing: T, the first estimate for the executions of each job, in seconds.
        bills: The billed time of each job.
        expected: The rates from before these bills.
    """
    jobs = list(zip(executing, bills, strict=True))
    if all(billing.billed(expected.loading + expected.factor * seconds) == bill for seconds, bill in jobs):
        return expected
    loading = np.linspace(0, 12, 241)[:, None]
    log_ratio = np.linspace(-2, 3, 1001)[None, :]
    factor = expected.factor * np.exp(log_ratio)
    penalty = abs(loading - expected.loading) / _DOUBT_OF_LOADING + abs(log_ratio) / _DOUBT_OF_FACTOR
    for seconds, bill in jobs:
        miss = np.maximum(abs(loading + factor * seconds - (bill - 0.5)) - 0.5, 0)
        penalty += miss**2 / (2 * _SCATTER_SECONDS**2)
    weights = np.exp(penalty.min() - penalty)
    weights /= weights.sum()
    mean_loading = float((weights * loading).sum())
    mean_factor = float((weights * factor).sum())
    return Rates(round(mean_loading, 2), round((1 + _MARGIN) * mean_factor, 3))
