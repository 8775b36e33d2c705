"""The command `qengine status`, which shows the state of submitted jobs."""

import argparse

import qengine as qe
from qengine.cli import options
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine status`. `fetch` takes them too."""
    add_folder(parser)
    parser.add_argument("--wait", action="store_true", help="wait until every job has ended")


def add_folder(parser: argparse.ArgumentParser) -> None:
    """Add the options of every command that takes the folder of a submission."""
    parser.add_argument("folder", metavar="DIR", help="the --out folder of the submission")
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    """Print the state of a folder's jobs."""
    show(qe.status(args.folder, wait=args.wait), args)
