"""The second step of a submission: show what it will cost, and get the user's consent."""

import warnings
from collections import Counter
from collections.abc import Sequence

from qengine.backends.base import Task
from qengine.backends.consent import ask_consent
from qengine.backends.ibm import budget, estimates
from qengine.backends.ibm.client import Allowance
from qengine.backends.ibm.cost_summary import (
    SHORT_DELAY_RISK,
    TRIAL_ADVICE,
    assumptions_block,
    cost_rows,
    describe_worst_case,
    pilot_blocks,
)
from qengine.backends.ibm.destination import Destination
from qengine.backends.ibm.job import TO_SEND, Job
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.packing import billed_seconds
from qengine.devices.drift import drift
from qengine.display import Block, Note, Table, Text, as_text, plural

#: IBM has no fixed rate. This one, of the Open plan and of published bills, only decides a warning.
_USUAL_SECONDS_PER_UNIT = 60


def confirm(ledgers: Sequence[Ledger], destination: Destination, tasks: Sequence[Task]) -> None:
    """Print the cost of the jobs that are to be sent, and return only if the user agrees.

    Nothing is printed or asked if there is nothing to send. The request's `yes` replaces the question.

    Args:
        ledgers: The ledgers from `planning.plan_jobs`.
        destination: The backend and the request.
        tasks: The experiment's tasks.

    Raises:
        RunError: The user declined.
        InputError: There is no terminal or notebook to ask in.
    """
    jobs = [job for ledger in ledgers for _, job in ledger.numbered(*TO_SEND)]
    if not jobs:
        return
    estimate = as_text(_estimate_blocks(ledgers, jobs, destination, tasks))
    ask_consent(estimate, "this spends QPU time", yes=destination.request.yes)


def _estimate_blocks(
    ledgers: Sequence[Ledger], jobs: Sequence[Job], destination: Destination, tasks: Sequence[Task]
) -> list[Block]:
    device = ledgers[0].device(0)
    qubits = f"{device.lane_count} lanes" if device.lanes else f"qubits {list(device.qubits or ())}"
    rows = [["device", f"{device.name}, {qubits}"], *cost_rows(jobs, device.lane_count)]
    if all(job.trial for job in jobs):
        rows.append(["trial", "one small job of each shape. Their shots count, and their bills set the rest"])
    rows += _budget_rows(ledgers[0], jobs)
    rows.append(["left in the account", _describe_allowance(destination.account.allowance(), jobs)])

    changes = drift(device, destination.device)
    if changes:
        warnings.warn(
            f"The chip has drifted since these qubits were chosen: {'; '.join(changes)}. "
            "A new folder would choose them afresh.",
            stacklevel=6,
        )
        rows.append(["drift", changes[0] if len(changes) == 1 else f"{changes[0]}, and more"])

    blocks: list[Block] = [Table(rows)]
    # Once a job has been sent, the folder can no longer take a pilot, so none is suggested.
    already_started = any(job.id for ledger in ledgers for job in ledger.jobs)
    if device.pilot or not already_started:
        blocks += pilot_blocks(device, tasks, destination.request)
    if ledgers[0].budget is not None and not already_started and not any(job.trial for job in jobs):
        blocks.append(Text(TRIAL_ADVICE))
    if min(ledgers[0].delay_of(job) for job in jobs) < destination.device.calibration.rep_delay_us:
        blocks.append(Note(SHORT_DELAY_RISK))
    blocks.append(assumptions_block(device))
    return blocks


def _budget_rows(ledger: Ledger, jobs: Sequence[Job]) -> list[list[str]]:
    """Return the rows on a folder's budget and worst case, and on what differs from its first submission."""
    rows = []
    first_delay_us = ledger.device(0).calibration.rep_delay_us
    changes = [
        f"{job.delay_us:g} µs between shots" for job in jobs if job.delay_us not in (None, first_delay_us)
    ]
    changes += [f"{plural(len(job.lanes), 'lane')} at a time" for job in jobs if job.lanes]
    changes += [f"shots of {job.cycles:,} cycles" for job in jobs if job.cycles]
    changes += ["fewer shots, to fit the budget" for job in jobs if job.forgone]
    if changes:
        counts = Counter(changes)
        rows.append(["changed", "; ".join(f"{what} ({plural(n, 'job')})" for what, n in counts.items())])
    if ledger.budget is None:
        return rows

    total = budget.committed(ledger)
    within = f"{ledger.budget:g} s for the folder, which these jobs take to {total:g} s"
    if total > ledger.budget:
        within += f": this retry EXCEEDS it by {total - ledger.budget:g} s"
    worst = budget.worst_case(ledger)
    rows.append(["budget", within])
    rows.append(["worst case", describe_worst_case(worst, ledger.budget)])
    rates = estimates.rates_in_use(ledger)
    if rates != estimates.expected_rates(ledger):
        corrected = (
            f"{rates.loading:g} s to load a job, and shots {rates.factor:.3g} times as long as assumed"
        )
        rows.append(["the folder's bills", corrected])
    return rows


def _describe_allowance(allowance: Allowance, jobs: Sequence[Job]) -> str:
    """Return what is left in the account, in IBM's units, with a warning if it does not cover some jobs."""
    if allowance.limit_reached:
        return "NOTHING: IBM says that the usage limit is reached, so jobs will wait for a new allowance"
    figures = []
    if allowance.seconds is not None:
        figures.append(f"{allowance.seconds:,.0f} s")
    if allowance.units is not None:
        figures.append(f"{allowance.units:,.6g} resource units")
    if not figures:
        return "unknown: IBM gave no figure"
    remaining = " or ".join(figures)

    cost = billed_seconds(jobs)
    consequence = "so jobs may be stopped, or wait for a new allowance"
    if allowance.seconds is not None:
        if allowance.seconds < cost:
            return f"{remaining}: NOT ENOUGH, {consequence}"
    elif allowance.units is not None and allowance.units * _USUAL_SECONDS_PER_UNIT < cost:
        return f"{remaining}: PROBABLY NOT ENOUGH, if a unit buys about a minute as usual, {consequence}"
    return remaining
