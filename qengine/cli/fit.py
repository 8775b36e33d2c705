"""`qengine fit`."""

import argparse

from qengine.cli import options
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a run folder")
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    from qengine.analysis.fit.result import fit
    from qengine.experiments.load import load

    show(fit(load(args.folder)), args)
