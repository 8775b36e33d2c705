"""The list of subcommands, and the parser of a command line.

Each subcommand is a module with `configure(parser)` and `main(args)`. Only the module of the chosen one is
imported, and it imports the library inside `main`, so that help and bad arguments are answered at once.
"""

import argparse
import importlib
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from qengine import __version__
from qengine.errors import InputError


class Command(NamedTuple):
    """One subcommand."""

    #: What it does, for the help.
    summary: str
    #: What the progress line shows between the stages that have their own names, or None for no line.
    activity: str | None = None
    #: The name of its module in this package, if that is not the name of the command.
    module: str | None = None


#: The subcommands by name, in the order of the help.
COMMANDS = {
    "run": Command("run an engine, compare it with the theory, and write a report", "Preparing"),
    "analyze": Command(
        "analyze a stored run, probe, sweep or study again, and rewrite its report", "Loading"
    ),
    "circuit": Command("print or save the circuit"),
    "theory": Command("compute exact results for the ideal engine", "Computing"),
    "predict": Command("compute exact results for a noisy device, from the compiled circuit", "Computing"),
    "figures": Command("draw the figures of the paper", "Loading"),
    "explore": Command("write an interactive animation of the engine, as one HTML page"),
    "notebooks": Command("copy the course of notebooks into a folder"),
    "devices": Command(
        "list the devices that ship with qengine, or show one and its best qubits", "Computing"
    ),
    "plan": Command(
        "show what a run, probe, sweep or study on IBM hardware would cost, offline", "Computing"
    ),
    "submit": Command("send a run, probe, sweep or study to IBM hardware"),
    "resume": Command("send the jobs that a submission still lacks, and with --retry those that failed"),
    "status": Command("show the state of submitted jobs"),
    "fetch": Command("download the results of submitted jobs"),
    "cancel": Command("cancel submitted jobs"),
    "fit": Command("estimate the engine's and the device's parameters from records", "Loading"),
    "probe": Command("measure the work of one cycle from the qubit's energy", "Preparing"),
    "sweep": Command("run a grid of engines", "Preparing"),
    "study": Command(
        "run all the experiments of the paper within a budget of QPU time, and test its claims", "Preparing"
    ),
    "export": Command("write the records as a table, or a data package for an archive", "Writing"),
    "import": Command(
        "read a table of records or a data package into a folder, and analyze it",
        "Loading",
        "importing",
    ),
    "combine": Command("make a sweep of runs that were made or imported separately", "Loading"),
}
#: The commands whose names may follow `plan` and `submit`.
EXPERIMENTS = ("run", "probe", "sweep", "study")


class _Parser(argparse.ArgumentParser):
    """A parser that raises `InputError` where argparse would print its usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def build_parser(chosen: str | None, experiment: str | None = None) -> argparse.ArgumentParser:
    """Return the parser that lists all commands, and has the options of the chosen one.

    Args:
        chosen: The first word of the command line.
        experiment: For `plan` and `submit`, the experiment whose options they take. The default is a run.
    """
    parser = _Parser(
        prog="qengine",
        description="The lazy quantum measurement engine: run it, and compare it with the exact theory.",
        epilog="Start with 'qengine run'. 'qengine COMMAND --help' lists the options of a command.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"qengine {__version__}")
    parser.set_defaults(main=lambda args: parser.print_help(), activity=None)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, command in COMMANDS.items():
        sentence = f"{command.summary[0].upper()}{command.summary[1:]}."
        subparser = subparsers.add_parser(
            name, help=command.summary, description=sentence, allow_abbrev=False
        )
        if name != chosen:
            continue
        module = importlib.import_module(f"{__package__}.{command.module or name}")
        if experiment is None:
            module.configure(subparser)
        else:
            module.configure(subparser, experiment)
        subparser.set_defaults(main=module.main, activity=command.activity)
    return parser


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the options of a command line, given its words after "qengine". `args.main(args)` runs it."""
    words = list(arguments)
    chosen = words[0] if words else None
    experiment = None
    if chosen in ("plan", "submit") and len(words) > 1 and words[1] in EXPERIMENTS:
        experiment = words.pop(1)
    return build_parser(chosen, experiment).parse_args(words)
