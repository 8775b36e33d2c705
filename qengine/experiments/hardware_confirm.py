"""Show what a submission will cost, and get the user's consent."""

import sys
from collections.abc import Sequence

from qengine.backends.ibm.client import Account
from qengine.errors import InputError, RunError
from qengine.experiments.hardware_jobs import Order, stored_device
from qengine.experiments.plan import assumptions_text, cost_rows
from qengine.tables import text_table


def confirm(orders: Sequence[Order], account: Account, *, yes: bool) -> None:
    """Show the estimate of all orders together, and return only if they may be sent.

    It is silent when nothing is left to pay for. Without `yes` it asks, in a terminal or a notebook.
    """
    if not isinstance(yes, bool):
        raise InputError(f"yes must be True or False, got {yes!r}")
    waiting = [order for order in orders if order.jobs]
    if not waiting:
        return
    in_notebook = _in_notebook()
    print(_estimate(waiting, account), file=sys.stdout if in_notebook else sys.stderr, flush=True)
    if not yes and _ask("Submit? [y/N] ", in_notebook).strip().lower() not in ("y", "yes"):
        raise RunError("nothing was submitted")


def _estimate(orders: Sequence[Order], account: Account) -> str:
    jobs = [job for order in orders for job in order.jobs]
    devices = [stored_device(order.ledger) for order in orders]
    places = dict.fromkeys(f"{device.name}, qubits {list(device.qubits or ())}" for device in devices)
    rows = [["device", "; ".join(places)], *cost_rows(jobs)]
    if (left := account.seconds_left()) is not None:
        short = left < sum(job.estimated_seconds for job in jobs)
        warning = ": NOT ENOUGH, so jobs may be stopped, or wait for a new allowance" if short else ""
        rows.append(["left in the account", f"{left:,.0f} s{warning}"])
    return f"{text_table(rows)}\n\n{assumptions_text(devices[0])}\n"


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
