"""`qengine status`."""

import argparse

from qengine.cli import options
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the --out folder of the submission")
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    from qengine.experiments.hardware import status

    show(status(args.folder), args)
