"""The options that say where and how an experiment runs, and the `Request` that they make."""

from __future__ import annotations

import argparse
import dataclasses
from functools import partial
from typing import TYPE_CHECKING

from qengine.cli.options.backend import OBJECT_HELP, read_backend
from qengine.cli.options.device import add_chip_options, add_device, add_parallel
from qengine.cli.options.output import add_json
from qengine.cli.options.values import whole

if TYPE_CHECKING:
    from qengine.backends.request import Request

_BACKEND_HELP = {
    "aer": "simulates the gates",
    "fast": "samples the compiled cycle",
    "ibm": "submits to --device",
}


def add_running(parser: argparse.ArgumentParser, backends: tuple[str, ...], folder: str) -> None:
    """Add the options of every command that runs an experiment. Read them with `request_from`.

    Args:
        parser: The command's parser.
        backends: The choices of `--backend`, with the default first.
        folder: The first sentence of the help of `--out`.
    """
    add_seed(parser)
    add_any_backend(parser, backends)
    add_device(parser)
    add_parallel(parser)
    add_chip_options(parser)
    parser.add_argument("--out", metavar="DIR", help=f"{folder}. The same command finishes or extends it")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="compute the batches on this Dask cluster")
    parser.add_argument(
        "--assume-if",
        action="store_true",
        help="your own --backend runs 'if' although its target does not list it; a short test then decides",
    )
    add_consent(parser)
    add_json(parser)


def add_seed(parser: argparse.ArgumentParser) -> None:
    """Add `--seed`."""
    parser.add_argument(
        "--seed", type=whole, metavar="S", help="random seed (default: a new one, which is stored)"
    )


def add_backend(parser: argparse.ArgumentParser, choices: tuple[str, ...]) -> None:
    """Add `--backend`, whose default is the first choice."""
    parser.add_argument(
        "--backend",
        type=str.lower,
        choices=choices,
        default=choices[0],
        help=f"{_meanings(choices)} (default: %(default)s)",
    )


def add_any_backend(parser: argparse.ArgumentParser, names: tuple[str, ...]) -> None:
    """Add a `--backend` that takes one of these names, by default the first, or a user's Qiskit object."""
    parser.add_argument(
        "--backend",
        type=partial(read_backend, names=names),
        metavar="{" + ",".join(names) + ",MODULE:NAME}",
        default=names[0],
        help=f"{_meanings(names)} (default: %(default)s). {OBJECT_HELP}",
    )


def _meanings(names: tuple[str, ...]) -> str:
    return ", ".join(f"{name} {_BACKEND_HELP[name]}" for name in names)


def add_consent(parser: argparse.ArgumentParser) -> None:
    """Add `--yes` and `--retry`, which allow QPU time to be spent."""
    parser.add_argument("--yes", action="store_true", help="submit jobs that may cost money without asking")
    parser.add_argument(
        "--retry",
        action="store_true",
        help="submit again the IBM jobs that failed, timed out or were cancelled",
    )


def request_from(args: argparse.Namespace, *, backend: str | None = None, out: str | None = None) -> Request:
    """Return the request that a command's options describe.

    Args:
        args: The parsed options of a command that runs, plans or submits an experiment.
        backend: The backend, for a command that has no `--backend`.
        out: The folder, in place of `--out`.
    """
    from qengine.backends.request import Request

    names = {field.name for field in dataclasses.fields(Request)}
    options = {name: value for name, value in vars(args).items() if name in names}
    if backend is not None:
        options["backend"] = backend
    if out is not None:
        options["out"] = out
    return Request(**options)
