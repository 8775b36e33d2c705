"""The `qengine` command: it runs a subcommand, and converts its errors into a message and an exit status.

parser.py lists the subcommands, each of which has a module. options/ holds the options that they share,
output.py prints results, and results.py writes the reports of experiments.
"""

import argparse
import atexit
import codecs
import contextlib
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from qengine import progress
from qengine.cli.parser import COMMANDS, parse
from qengine.display import plain_spelling
from qengine.errors import InputError, RunError

__all__ = ["COMMANDS", "main", "parse"]

_SUCCESS = 0
_FAILURE = 1
_BAD_INPUT = 2
#: As in a shell, a signal gives this exit status plus its number.
_SIGNAL_OFFSET = 128
_INTERRUPTED = _SIGNAL_OFFSET + int(signal.SIGINT)
_TERMINATED = _SIGNAL_OFFSET + int(signal.SIGTERM)

#: The allocations between two garbage collections. The libraries create a million long-lived objects, and
#: at Python's default, scanning them takes a fifth of a command's time.
_GC_THRESHOLD = 200_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status.

    Args:
        argv: The words after "qengine". With None they are those of the process, which the command then
            controls: it handles SIGTERM, and exits at once after a signal.

    Returns:
        0 if the command finished, whatever its verdict, 2 for bad input, 1 for a failure, and 128 plus the
        number of a signal that stopped it.
    """
    _allow_limited_encodings()
    owns_process = argv is None
    if owns_process:
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(_TERMINATED))
        gc.set_threshold(_GC_THRESHOLD)
        atexit.register(gc.freeze)  # skips the collection at exit
    try:
        status = _run_reporting_errors(sys.argv[1:] if argv is None else argv)
    except SystemExit as system_exit:
        if system_exit.code != _TERMINATED:
            raise
        status = _TERMINATED
    if owns_process and status > _SIGNAL_OFFSET:
        # A normal exit would wait for Aer's thread, which cannot be stopped and may run for minutes.
        atexit._run_exitfuncs()
        sys.stderr.flush()
        os._exit(status)
    return status


def _run_reporting_errors(arguments: Sequence[str]) -> int:
    """Run a command and return its exit status. An expected error becomes one line, without a traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args = parse(arguments)
            with _progress_line(args):
                args.main(args)
            sys.stdout.flush()
    except InputError as error:
        return _fail(error, _BAD_INPUT)
    except RunError as error:
        return _fail(error, _FAILURE)
    except KeyboardInterrupt:
        print("qengine: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # The pipe's reader has ended, as after `| head`. Python would report it again while shutting down.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILURE
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error, _FAILURE)
    except MemoryError:
        return _fail("out of memory; ask for fewer shots or cycles", _FAILURE)
    return _SUCCESS


def _progress_line(args: argparse.Namespace) -> contextlib.AbstractContextManager[object]:
    """Return the context that shows what the command is doing."""
    # On hardware a command may ask a question or report on its jobs, and the line would overwrite that.
    # So may a command on a user's own backend.
    may_be_hardware = getattr(args, "backend", "aer") not in ("aer", "fast")
    if args.activity is None or may_be_hardware:
        return contextlib.nullcontext()
    return progress.stage(args.activity)


def _show_warning(message: object, *_: object, **__: object) -> None:
    progress.say(f"qengine: warning: {message}", sys.stderr)


def _fail(message: object, status: int) -> int:
    print(f"qengine: error: {message}", file=sys.stderr)
    return status


def _allow_limited_encodings() -> None:
    """Make the output spell out characters such as θ, if the console cannot encode them."""
    codecs.register_error("plain", _replace_unencodable)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="plain")


def _replace_unencodable(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    characters = error.object[error.start : error.end]
    return "".join(plain_spelling(character) for character in characters), error.end
