"""The folder of an experiment: that of `--out`, or by default a new one in runs/."""

import argparse
import itertools
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from qengine.errors import RunError
from qengine.files import as_path, holds_files, make_folder


@contextmanager
def folder_for(args: argparse.Namespace, prefix: str | None) -> Iterator[str | None]:
    """Yield the folder of an experiment, or None if it has none.

    If the experiment stops early, the user is told how to continue. A new folder that is still empty is
    removed.

    Args:
        args: The parsed options.
        prefix: How the name of a new folder begins. With None, only `--out` gives a folder.
    """
    from qengine.backends.request import is_ibm

    out = args.out
    new_folder = None
    # On hardware, a new name at each attempt would hide the jobs already sent, and pay for them again.
    if prefix and out is None and not is_ibm(args.backend):
        new_folder = _new_folder(prefix)
        out = str(new_folder)
    try:
        yield out
    except BaseException as error:
        interrupted = isinstance(error, KeyboardInterrupt)
        failed_in_new_folder = new_folder is not None and isinstance(error, RunError)
        if out and (interrupted or failed_in_new_folder) and holds_files(as_path("out", out)):
            print(f"To go on from here, repeat the command with --out {shlex.quote(out)}", file=sys.stderr)
        elif new_folder:
            with suppress(OSError):  # only empty folders are removed
                os.removedirs(new_folder)
        raise


def _new_folder(prefix: str) -> Path:
    """Create a folder named for the time. Creating it is atomic, so simultaneous commands get one each."""
    stem = f"{prefix}-{datetime.now():%Y%m%d-%H%M%S}"
    make_folder(Path("runs"))
    for attempt in itertools.count(1):
        path = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        with suppress(FileExistsError):
            path.mkdir(parents=True)
            break
    return path
