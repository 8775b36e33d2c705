"""The command `qengine resume`, which sends the jobs that a submission still lacks."""

import argparse

import qengine as qe
from qengine.cli import options, status, submit
from qengine.cli.options.values import delay
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine resume`."""
    status.add_folder(parser)
    options.add_consent(parser)
    submit.add_cap(parser)
    parser.add_argument(
        "--rep-delay",
        type=delay,
        metavar="T",
        help="with --retry, the delay between shots from now on, such as 1000us (default: the folder's, or "
        "twice that after an error that asks for more)",
    )
    parser.epilog = "The folder gives the experiment, the device and the budget."


def main(args: argparse.Namespace) -> None:
    """Send a folder's missing jobs, and print the state of all its jobs."""
    chosen = {name: getattr(args, name) for name in ("yes", "retry", "max_seconds", "rep_delay")}
    show(qe.resume(args.folder, **chosen), args)
