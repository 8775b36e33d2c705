"""What the commands of all experiments share: where they run, and where they are kept."""

from __future__ import annotations

import argparse
import itertools
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

import numpy as np

import qengine as qe
from qengine.cli import options
from qengine.cli.output import tell
from qengine.errors import InputError, RunError
from qengine.files import as_path, holds_files, make_folder


def add_running(parser: argparse.ArgumentParser, backends: tuple[str, ...], folder: str) -> None:
    options.add_seed(parser)
    options.add_backend(parser, backends)
    options.add_device(parser)
    add_parallel(parser)
    parser.add_argument("--out", metavar="DIR", help=f"{folder}. The same command finishes or extends it")
    options.add_scheduler(parser)
    add_consent(parser)
    options.add_json(parser)


def add_parallel(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--parallel",
        type=lambda text: "max" if text.strip().lower() == "max" else _lanes(text),
        metavar="N|max",
        help="engines side by side on the device, or every good lane; --shots still counts trajectories",
    )


def _lanes(text: str) -> int:
    try:
        return options.whole(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"cannot read {text!r} as a number of lanes, or as max") from None


def add_drop_lanes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--drop-lanes",
        type=options.qubit_list,
        default=[],
        metavar="L,L",
        help="leave out the shots of these lanes",
    )


def without_lanes(found: qe.Records | qe.Statistics, args: argparse.Namespace) -> qe.Records | qe.Statistics:
    """The selection says in its notes what was left out, and takes its control run along."""
    if not args.drop_lanes:
        return found
    if not isinstance(found, qe.Records):
        raise InputError("--drop-lanes needs the records, and this run kept only their statistics")
    present = np.unique(lanes := found.lanes).tolist()
    if unknown := set(args.drop_lanes) - set(present):
        raise InputError(
            f"this run has no lane {min(unknown)}; its lanes go from {present[0]} to {present[-1]}"
        )
    if set(present) <= set(args.drop_lanes):
        raise InputError("--drop-lanes names every lane, which leaves no shot")
    return found[~np.isin(lanes, args.drop_lanes)]


def add_consent(parser: argparse.ArgumentParser) -> None:
    options.add_yes(parser)
    parser.add_argument(
        "--retry",
        action="store_true",
        help="send again the IBM jobs that were lost",
    )


@contextmanager
def folder_for(args: argparse.Namespace, prefix: str | None) -> Iterator[str | None]:
    """`--out`, or with a `prefix`, a new folder. If the work stops, the user is told how to go on."""
    # On hardware a new name at each try would hide the jobs already sent, and pay for them again.
    new = _new_folder(prefix) if prefix and args.out is None and args.backend != "ibm" else None
    out = str(new) if new else args.out
    try:
        yield out
    except BaseException as error:
        stopped = isinstance(error, KeyboardInterrupt) or (new and isinstance(error, RunError))
        if out and stopped and holds_files(as_path("out", out)):
            tell(f"To go on from here, repeat the command with --out {shlex.quote(out)}")
        elif new:
            with suppress(OSError):  # only what is empty goes
                os.removedirs(new)
        raise


def _new_folder(prefix: str) -> Path:
    """Making the folder is what takes the name, so commands that start together get one each."""
    stem = f"{prefix}-{datetime.now():%Y%m%d-%H%M%S}"
    make_folder(Path("runs"))
    for count in itertools.count(1):
        with suppress(FileExistsError):
            (path := Path("runs", stem if count == 1 else f"{stem}-{count}")).mkdir(parents=True)
            break
    return path
