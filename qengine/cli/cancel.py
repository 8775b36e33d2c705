"""`qengine cancel`."""

import argparse

import qengine as qe
from qengine.cli.output import show
from qengine.cli.status import configure

__all__ = ["configure", "main"]


def main(args: argparse.Namespace) -> None:
    show(qe.cancel(args.folder), args)
