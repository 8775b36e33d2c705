"""The command `qengine cancel`, which cancels submitted jobs."""

import argparse

import qengine as qe
from qengine.cli import status
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine cancel`."""
    status.add_folder(parser)


def main(args: argparse.Namespace) -> None:
    """Cancel a folder's jobs that have not ended, and print the state of all."""
    show(qe.cancel(args.folder), args)
