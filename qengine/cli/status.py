"""`qengine status`."""

import argparse

import qengine as qe
from qengine.cli import options
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the --out folder of the submission")
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    show(qe.status(args.folder), args)
