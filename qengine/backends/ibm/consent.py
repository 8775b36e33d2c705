"""Show what a submission will cost, and get the user's consent."""

import sys
from collections.abc import Sequence

from qengine.backends.ibm import limits
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.ledger import TO_SEND, Ledger
from qengine.devices.device import Device
from qengine.errors import InputError, RunError
from qengine.tables import text_table


def confirm(ledgers: Sequence[Ledger], account: Account, *, yes: bool) -> None:
    """Show the estimate of all that is to be sent, and return only if it may be.

    It is silent when nothing is left to pay for. Without `yes` it asks, in a terminal or a notebook.
    """
    jobs = [job for ledger in ledgers for _, job in ledger.numbered(*TO_SEND)]
    if not jobs:
        return
    in_notebook = _in_notebook()
    print(
        _estimate(jobs, ledgers[0].device(0), account),
        file=sys.stdout if in_notebook else sys.stderr,
        flush=True,
    )
    if not yes and _ask("Submit? [y/N] ", in_notebook).strip().lower() not in ("y", "yes"):
        raise RunError("nothing was submitted")


def assumptions_text(device: Device) -> str:
    return "\n- ".join(["The QPU time assumes:", *limits.assumptions(device)])


def cost_rows(jobs: Sequence[limits.JobSize]) -> list[list[str]]:
    """The split and the cost of some jobs, as rows of a table."""
    low, high = min(job.shots for job in jobs), max(job.shots for job in jobs)
    each = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    each += " shots" + (
        f" of each of up to {most:,} circuits" if (most := max(len(j.circuits) for j in jobs)) > 1 else ""
    )
    split = f"1 job of {each}" if len(jobs) == 1 else f"{len(jobs)} jobs of {each}, in one batch"
    estimate, cap = sum(job.estimated_seconds for job in jobs), sum(job.max_seconds for job in jobs)
    minutes = f" ({estimate / 60:,.1f} min)" if estimate >= 60 else ""
    return [["jobs", split], ["QPU time", f"about {estimate:,.1f} s{minutes}, capped at {cap:,} s"]]


def _estimate(jobs: Sequence[limits.JobSize], device: Device, account: Account) -> str:
    rows = [["device", f"{device.name}, qubits {list(device.qubits or ())}"], *cost_rows(jobs)]
    if (left := account.seconds_left()) is not None:
        short = left < sum(job.estimated_seconds for job in jobs)
        warning = ": NOT ENOUGH, so jobs may be stopped, or wait for a new allowance" if short else ""
        rows.append(["left in the account", f"{left:,.0f} s{warning}"])
    return f"{text_table(rows)}\n\n{assumptions_text(device)}\n"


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
