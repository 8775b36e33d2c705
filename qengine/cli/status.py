"""The command `qengine status`, which shows the state of submitted jobs."""

import argparse

import qengine as qe
from qengine.cli import options
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine status`. `fetch` and `cancel` take them too."""
    parser.add_argument("folder", metavar="DIR", help="the --out folder of the submission")
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    """Print the state of a folder's jobs."""
    show(qe.status(args.folder), args)
