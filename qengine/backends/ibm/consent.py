"""Show what a submission will cost, and get the user's consent."""

import sys
import warnings
from collections.abc import Sequence

from qengine.backends.ibm import limits
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.job import TO_SEND
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.orders import Sending
from qengine.devices.device import Device
from qengine.devices.drift import drift
from qengine.errors import InputError, RunError
from qengine.tables import printable, text_table


def confirm(ledgers: Sequence[Ledger], sending: Sending) -> None:
    """Show the estimate of all that is to be sent, and return only if it may be.

    It is silent when nothing is left to pay for. Without `yes` it asks, in a terminal or a notebook.
    """
    jobs = [job for ledger in ledgers for _, job in ledger.numbered(*TO_SEND)]
    if not jobs:
        return
    device, account, in_notebook = ledgers[0].device(0), sending.site.account, _in_notebook()
    where = f"{device.lane_count} lanes" if device.lanes else f"qubits {list(device.qubits or ())}"
    rows = [
        ["device", f"{device.name}, {where}"],
        *cost_rows(jobs, device.lane_count),
        *_allowance(jobs, account),
    ]
    if moved := drift(device, sending.site.device):
        warnings.warn(
            f"The chip has drifted since these qubits were chosen: {'; '.join(moved)}. "
            "A new folder would choose them afresh.",
            stacklevel=5,
        )
        rows.append(["drift", f"{moved[0]}{', and more' * (len(moved) > 1)}"])
    estimate = printable(f"{text_table(rows)}\n\n{assumptions_text(device)}\n")
    print(estimate, file=sys.stdout if in_notebook else sys.stderr, flush=True)
    if not sending.yes and _ask("Submit? [y/N] ", in_notebook).strip().lower() not in ("y", "yes"):
        raise RunError("nothing was submitted")


def assumptions_text(device: Device) -> str:
    return "\n- ".join(["The QPU time assumes:", *limits.assumptions(device)])


def cost_rows(jobs: Sequence[limits.JobSize], lanes: int) -> list[list[str]]:
    """The split and the cost of some jobs, as rows of a table."""
    low, high = min(job.shots for job in jobs), max(job.shots for job in jobs)
    split = f"{len(jobs)} job{'s' * (len(jobs) > 1)} of {low:,}{f' to {high:,}' * (low < high)} "
    split += "shots" if lanes == 1 else f"executions on {lanes} lanes"
    if (circuits := max(len(job.circuits) for job in jobs)) > 1:
        split += f", for each of {'up to ' * (len(jobs) > 1)}{circuits:,} circuits"
    on_open, on_paid = (
        len(limits.batch_sizes(jobs, life)) for life in (limits.OPEN_BATCH_SECONDS, limits.PAID_BATCH_SECONDS)
    )
    if len(jobs) > 1:
        split += ", in one batch" if on_paid == 1 else f", in {on_paid} batches"
    if on_open > on_paid:
        split += f" ({on_open} on the Open plan, where a batch lives 10 minutes)"
    estimate, cap = sum(job.estimated_seconds for job in jobs), sum(job.max_seconds for job in jobs)
    minutes = f" ({estimate / 60:,.1f} min)" if estimate >= 60 else ""
    return [["jobs", split], ["QPU time", f"about {estimate:,.1f} s{minutes}, capped at {cap:,} s"]]


def _allowance(jobs: Sequence[limits.JobSize], account: Account) -> list[list[str]]:
    left, reached = account.allowance()
    if reached:
        return [
            [
                "left in the account",
                "NOTHING: IBM says its usage limit is reached, so jobs will wait for more time",
            ]
        ]
    if left is None:
        return []
    short = left < sum(job.estimated_seconds for job in jobs)
    warning = ": NOT ENOUGH, so jobs may be stopped, or wait for a new allowance" if short else ""
    return [["left in the account", f"{left:,.0f} s{warning}"]]


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _ask(question: str, in_notebook: bool) -> str:
    try:
        if in_notebook:
            return input(question)
        if sys.stdin is not None and sys.stdin.isatty():
            # Not through `input`, whose prompt would land in the output of --json.
            print(question, end="", file=sys.stderr, flush=True)
            return input()
    except EOFError:
        return ""
    except NotImplementedError:  # a notebook that runs with nobody to answer
        pass
    raise InputError(
        "nothing was submitted: this spends QPU time, and there is no terminal to ask in. "
        "Pass --yes (in Python, yes=True) to accept the estimate"
    )
