"""The `qengine` command. Each subcommand has a `configure(parser)` and a `main(args)`.

Where several share a module, these end in the command's name, as in `main_run`.
Only the module of the chosen subcommand is imported, and it imports the library inside `main`,
so that help and bad arguments are answered at once.
"""

import argparse
import atexit
import codecs
import contextlib
import gc
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from qengine import __version__, progress
from qengine.display import plain_spelling
from qengine.errors import InputError, RunError

COMMANDS = {
    "run": "run an engine, judge it against the theory, and write a report",
    "analyze": "judge a stored run, probe or sweep again, and rewrite its report",
    "circuit": "print or save the circuit",
    "theory": "exact results for the ideal engine",
    "predict": "exact results on a noisy device, from the compiled circuit",
    "figures": "draw the figures of the paper",
    "explore": "write an animated engine to play with, as one HTML page",
    "notebooks": "copy the course of notebooks into a folder",
    "devices": "list the devices that ship with qengine, or show one and its best qubits",
    "plan": "show what a run, probe, sweep or study on IBM hardware would cost, offline",
    "submit": "send a run, probe, sweep or study to IBM hardware",
    "status": "show the state of submitted jobs",
    "fetch": "download the results of submitted jobs",
    "cancel": "cancel submitted jobs",
    "fit": "estimate the engine's and the device's parameters from records",
    "probe": "measure the work of one cycle from the qubit's energy",
    "sweep": "run a grid of engines",
    "study": "run all the experiments of the paper within a budget of QPU time, and test its claims",
    "export": "write the records as a table, or a data package for an archive",
    "import": "read records from a table into a run folder, and judge them",
}
EXPERIMENTS = ("run", "probe", "sweep", "study")
#: What a command is doing between the stages that have names of their own.
_DOING = {
    **dict.fromkeys(EXPERIMENTS, "Preparing"),
    **dict.fromkeys(("analyze", "fit", "import", "figures"), "Loading"),
    **dict.fromkeys(("theory", "predict", "devices", "plan"), "Computing"),
    "export": "Writing",
}
_SHARED_MODULES = {
    "experiments": ("run", "probe", "sweep", "analyze", "fit"),
    "hardware": ("plan", "submit", "status", "fetch", "cancel"),
    "exact": ("theory", "predict"),
    "tables": ("export", "import"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def _parser(chosen: str | None, *experiment: str) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="qengine",
        description="The lazy quantum measurement engine: run it, and judge it against the exact theory.",
        epilog="Start with 'qengine run'. 'qengine COMMAND --help' lists the options of a command.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"qengine {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        if name == chosen:
            shared = next((module for module, names in _SHARED_MODULES.items() if name in names), None)
            module, ending = (
                importlib.import_module(f"{__name__}.{shared or name}"),
                f"_{name}" if shared else "",
            )
            getattr(module, f"configure{ending}")(command, *experiment)
            command.set_defaults(main=getattr(module, f"main{ending}"))
    return parser


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """`plan` and `submit` take the options of the experiment that is named after them."""
    words = list(arguments)
    named = (
        [words.pop(1)] if words[:1] in (["plan"], ["submit"]) and set(words[1:2]) & set(EXPERIMENTS) else []
    )
    parser = _parser(words[0] if words else None, *named)
    parser.set_defaults(main=lambda args: parser.print_help())
    return parser.parse_args(words)


def _show_warning(message: object, *_: object, **__: object) -> None:
    progress.say(f"qengine: warning: {message}", sys.stderr)


def _fail(message: object, status: int) -> int:
    print(f"qengine: error: {message}", file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 when the job was done, whatever the verdict, 2 for bad input, 1 for a failure."""
    codecs.register_error("plain", _spelled_plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="plain")  # a legacy console has no θ
    if argv is None:  # the process is ours
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
        # The libraries make a million objects that last, and looking them over took a fifth of a command.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        status = _status(sys.argv[1:] if argv is None else argv)
    except SystemExit as ending:
        if ending.code != 128 + signal.SIGTERM:
            raise
        status = 128 + signal.SIGTERM
    if argv is None and status > 128:
        # Python would wait for Aer's thread, which cannot be stopped and may have minutes to go.
        atexit._run_exitfuncs()
        sys.stderr.flush()
        os._exit(status)
    return status


def _spelled_plainly(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(plain_spelling, error.object[error.start : error.end])), error.end


def _status(arguments: Sequence[str]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args = parse(arguments)
            # On hardware a command may ask a question, or report on its jobs, which the line would cover.
            doing = _DOING.get(arguments[0]) if arguments and vars(args).get("backend") != "ibm" else None
            with progress.stage(doing) if doing else contextlib.nullcontext():
                args.main(args)
            sys.stdout.flush()
    except InputError as error:
        return _fail(error, 2)
    except RunError as error:
        return _fail(error, 1)
    except KeyboardInterrupt:
        print("qengine: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Python would complain again while it shuts down.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 1)
    except MemoryError:
        return _fail("out of memory; ask for fewer shots or cycles", 1)
    return 0
