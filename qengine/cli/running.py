"""What the commands of all experiments share: where they run, and where they are kept."""

import argparse
import shlex
from collections.abc import Iterator
from contextlib import contextmanager

from qengine.cli import options
from qengine.cli.output import tell
from qengine.errors import RunError
from qengine.files import as_path, holds_files


def add_running(parser: argparse.ArgumentParser, backends: tuple[str, ...], folder: str) -> None:
    options.add_seed(parser)
    options.add_backend(parser, backends)
    options.add_device(parser)
    parser.add_argument("--out", metavar="DIR", help=f"{folder}. The same command finishes or extends it")
    options.add_scheduler(parser)
    add_consent(parser)
    options.add_json(parser)


def add_consent(parser: argparse.ArgumentParser) -> None:
    options.add_yes(parser)
    parser.add_argument(
        "--retry",
        action="store_true",
        help="send again the IBM jobs that failed, timed out or were cancelled",
    )


@contextmanager
def folder_for(args: argparse.Namespace, prefix: str | None) -> Iterator[str | None]:
    """`--out`, or with a `prefix`, a new folder. If the work stops, the user is told how to go on."""
    # On hardware a new name at each try would hide the jobs already sent, and pay for them again.
    new = args.out is None and args.backend != "ibm"
    out = str(options.new_folder(prefix)) if prefix and new else args.out
    try:
        yield out
    except (KeyboardInterrupt, RunError) as error:
        if out and (new or isinstance(error, KeyboardInterrupt)) and holds_files(as_path("out", out)):
            tell(f"To go on from here, repeat the command with --out {shlex.quote(out)}")
        raise
