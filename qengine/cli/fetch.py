"""`qengine fetch`."""

import argparse

import qengine as qe
from qengine.cli import options, status
from qengine.cli.judging import present


def configure(parser: argparse.ArgumentParser) -> None:
    status.configure(parser)
    parser.add_argument("--wait", action="store_true", help="stay until every job has ended")
    parser.add_argument(
        "--job", metavar="ID", help="rebuild a lost folder in DIR from any one of its job ids"
    )
    options.add_analysis(parser)


def main(args: argparse.Namespace) -> None:
    options.analysis_from(args)

    present(qe.fetch(args.folder, job=args.job, wait=args.wait), args.folder, args)
