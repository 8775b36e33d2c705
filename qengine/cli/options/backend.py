"""The value of `--backend`: a name, or MODULE:NAME for a Qiskit backend or sampler of the user's own."""

from __future__ import annotations

import argparse
import importlib
import runpy
import sys
from collections.abc import Sequence
from pathlib import Path

from qengine.errors import one_line

#: What `--help` says of the second form.
OBJECT_HELP = "MODULE:NAME or FILE.py:NAME is your own Qiskit backend or sampler, or a function that makes it"


def read_backend(text: str, names: Sequence[str]) -> object:
    """Return one of the names, or the object that a text such as "qiskit_aer:AerSimulator" refers to.

    The text is never evaluated. The module is imported, and a class or function is called without arguments.

    Args:
        text: The value of the option.
        names: The backends that the command takes by name.

    Raises:
        argparse.ArgumentTypeError: If the text has neither form, or the object cannot be made.
    """
    if text.lower() in names:
        return text.lower()
    source, _, attribute = text.rpartition(":")  # a Windows path has a colon too
    if not source or not attribute.isidentifier():
        raise argparse.ArgumentTypeError(
            f"invalid choice: {text!r} (choose from {', '.join(names)}, or give MODULE:NAME, such as "
            "qiskit_aer:AerSimulator)"
        )
    try:
        namespace = _namespace_of(source)
        backend = namespace.get(attribute)
        if callable(backend):
            backend = backend()
    except Exception as error:  # the user's code may raise anything
        raise argparse.ArgumentTypeError(f"cannot load {text} ({one_line(error)})") from None
    if backend is None or isinstance(backend, str):
        raise argparse.ArgumentTypeError(f"{source} has no Qiskit backend or sampler named {attribute}")
    return backend


def _namespace_of(source: str) -> dict[str, object]:
    """Return the global names of a Python file, or of a module that is installed or in the working folder."""
    is_file = source.endswith(".py")
    folder = str(Path(source).resolve().parent if is_file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)  # last, so that no file there hides a library
    if is_file:
        return runpy.run_path(source)
    importlib.invalidate_caches()
    return vars(importlib.import_module(source))
