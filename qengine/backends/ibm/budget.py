"""The rule that holds a folder to its budget:

    bills + estimates of the jobs without a bill ≤ budget + the excess that a retry was allowed

`hold` checks it just before each job is sent.
"""

import bisect
import math
import warnings
from collections.abc import Sequence

from qengine.backends.ibm import estimates
from qengine.backends.ibm.job import LOST, SUPERSEDED, TO_SEND, UNDER_WAY, Job, State
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.packing import billed_seconds
from qengine.errors import RunError

#: To fit a budget, a job is cut to a number of thousandths of its shots, and to no fewer than these.
_FEWEST_THOUSANDTHS = 125


def hold(ledger: Ledger) -> None:
    """Make the unsent jobs smaller if the bills so far leave too little for them.

    Raises:
        RunError: Even much smaller jobs would exceed the budget.
    """
    budget = ledger.budget
    if budget is None:
        return
    limit = budget + ledger.terms.get("excess", 0.0)
    needed = committed(ledger)
    unsent = [job for _, job in ledger.numbered(State.UNSENT)]
    if needed <= limit or not unsent:
        return
    left = limit - (needed - billed_seconds(unsent))
    lacking = _cost(ledger, unsent, _FEWEST_THOUSANDTHS) - left
    if lacking > 0:
        # The next command corrects the estimates by the bills, so the advice must do that too.
        estimates.correct(ledger)
        needed = max(needed, committed(ledger))
        message = (
            f"no more jobs are sent: those that {ledger.folder} still lacks would take it to {needed:g} s, "
            f"beyond its budget of {budget:g} s."
        )
        if lacking <= budget + lost_seconds(ledger) - limit:
            raise RunError(f"{message} To send them as a retry: {ledger.resume_command(retry=True)}")
        raise RunError(f"{message} To allow that: {ledger.study_command(math.ceil(needed))}")
    share = shrink(ledger, unsent, left)
    warnings.warn(
        f"The jobs that are still to be sent get {share:.0%} of their shots, to keep {ledger.folder} within "
        f"its budget of {budget:g} s.",
        stacklevel=2,
    )


def shrink(ledger: Ledger, jobs: Sequence[Job], seconds: float) -> float:
    """Cut some unsent jobs to the largest equal share of their shots that costs at most so many seconds.

    If no share does, they get the largest one that costs no more than the smallest.

    Returns:
        The share.
    """
    seconds = max(seconds, _cost(ledger, jobs, _FEWEST_THOUSANDTHS))
    shares = range(_FEWEST_THOUSANDTHS, 1001)
    thousandths = shares[bisect.bisect_right(shares, seconds, key=lambda n: _cost(ledger, jobs, n)) - 1]
    for job in jobs:
        smaller = _smaller(ledger, job, thousandths)
        job.forgone += job.shots - smaller.shots
        job.shots = smaller.shots
        job.estimated_seconds = smaller.estimated_seconds
        if job.completes is None:  # a replacement may have been given a larger cap on purpose
            job.max_seconds = min(job.max_seconds, smaller.max_seconds)
    return thousandths / 1000


def committed(ledger: Ledger) -> float:
    """Return the QPU time of all the folder's jobs, sent or not: each one's bill, or else its estimate."""
    return sum(_seconds_of(job) + _seconds_beside(job) for job in ledger.jobs)


def worst_case(ledger: Ledger) -> float:
    """Return the QPU time of the folder if every job that has not ended runs until its cap."""
    open_jobs = [job for _, job in ledger.numbered(*TO_SEND, *UNDER_WAY)]
    return committed(ledger) + sum(job.max_seconds - job.billed_seconds for job in open_jobs)


def lost_seconds(ledger: Ledger) -> float:
    """Return the part of `committed` that gave no shots."""
    failed = [job for _, job in ledger.numbered(*LOST, *SUPERSEDED)]
    return sum(map(_seconds_of, failed)) + sum(map(_seconds_beside, ledger.jobs))


def excess_notes(ledger: Ledger) -> list[str]:
    """Return a note if IBM has billed more than the folder's budget."""
    billed = sum((job.used_seconds or 0.0) + job.earlier_seconds for job in ledger.jobs)
    if ledger.budget is None or billed <= ledger.budget:
        return []
    note = (
        f"IBM has billed {billed:g} s, which is {billed - ledger.budget:g} s more than the budget of "
        f"{ledger.budget:g} s."
    )
    failed = [job for _, job in ledger.numbered(*LOST, *SUPERSEDED)]
    lost = sum(job.used_seconds or 0.0 for job in failed) + sum(job.earlier_seconds for job in ledger.jobs)
    if lost:
        note += f" Jobs that failed took {lost:g} s."
    if billed - lost > ledger.budget:
        note += " The jobs that succeeded took longer than their estimates."
    return [note]


def _seconds_of(job: Job) -> float:
    if job.used_seconds is not None:
        return job.used_seconds
    was_never_sent = job.id is None and job.state in (*LOST, *SUPERSEDED)
    return 0 if was_never_sent else job.billed_seconds


def _seconds_beside(job: Job) -> float:
    """Return the QPU time of a job's earlier attempts, and of copies that ran after a server error."""
    copies = sum(state == State.DONE for state in job.duplicates.values())
    return job.earlier_seconds + copies * job.billed_seconds


def _smaller(ledger: Ledger, job: Job, thousandths: int) -> Job:
    smaller = job.successor(job.completes)
    smaller.shots = max(job.shots * thousandths // 1000, 1)
    estimates.estimate(ledger, [smaller])
    return smaller


def _cost(ledger: Ledger, jobs: Sequence[Job], thousandths: int) -> int:
    return billed_seconds(_smaller(ledger, job, thousandths) for job in jobs)
