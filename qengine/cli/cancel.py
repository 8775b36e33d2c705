"""`qengine cancel`."""

import argparse

from qengine.cli.output import show
from qengine.cli.status import configure

__all__ = ["configure", "main"]


def main(args: argparse.Namespace) -> None:
    from qengine.experiments.hardware import cancel

    show(cancel(args.folder), args)
