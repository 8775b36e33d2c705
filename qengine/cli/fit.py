"""`qengine fit`."""

import argparse

from qengine.cli import options
from qengine.cli.output import print_json


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a run folder")
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    from qengine.analysis.fit import fit
    from qengine.workflows.load import load

    found = fit(load(args.folder))
    if args.json:
        print_json(found.to_dict())
    else:
        print(found)
