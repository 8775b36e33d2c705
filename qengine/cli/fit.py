"""`qengine fit`."""

import argparse

import qengine as qe
from qengine.cli import options
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a run folder")
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    show(qe.fit(qe.load(args.folder)), args)
