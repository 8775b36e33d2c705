"""The question that comes before anything is spent, in a terminal or a notebook."""

import sys

from qengine.errors import InputError, RunError

_QUESTION = "Submit? [y/N] "


def ask_consent(summary: str, reason: str, *, yes: bool) -> None:
    """Print what is about to be sent, and return only if the user agrees.

    Args:
        summary: The jobs and their cost.
        reason: Why consent is needed, such as "this spends QPU time".
        yes: Whether the user has agreed beforehand, so that nothing is asked.

    Raises:
        RunError: The user declined.
        InputError: There is no terminal or notebook to ask in.
    """
    in_notebook = _in_notebook()
    print(summary + "\n", file=sys.stdout if in_notebook else sys.stderr, flush=True)
    if yes:
        return
    answer = _read_answer(in_notebook)
    if answer is None:
        raise InputError(
            f"nothing was submitted: {reason}, and there is no terminal to ask in. "
            "Pass --yes (in Python, yes=True) to accept the estimate"
        )
    if answer.strip().lower() not in ("y", "yes"):
        raise RunError("nothing was submitted")


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _read_answer(in_notebook: bool) -> str | None:
    """Return the user's answer, which is empty if the input has ended, or None if no one can be asked."""
    try:
        if in_notebook:
            return input(_QUESTION)
        if sys.stdin is not None and sys.stdin.isatty():
            # The prompt of `input` would go to standard output, and spoil the output of --json.
            print(_QUESTION, end="", file=sys.stderr, flush=True)
            return input()
    except EOFError:
        return ""
    except NotImplementedError:  # a notebook that runs unattended
        pass
    return None
