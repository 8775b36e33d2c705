"""The command `qengine fetch`, which downloads the results of submitted jobs."""

import argparse

import qengine as qe
from qengine.cli import options, status
from qengine.cli.results import present


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine fetch`."""
    status.configure(parser)
    parser.add_argument(
        "--job", metavar="ID", help="rebuild a lost folder in DIR from any one of its job ids"
    )
    options.add_analysis(parser)


def main(args: argparse.Namespace) -> None:
    """Download a folder's finished jobs, write its report and print its result."""
    options.analysis_from(args)  # refuses a bad option before the download
    result = qe.fetch(args.folder, job=args.job, wait=args.wait)
    present(result, args.folder, args)
