"""The command `qengine combine`, which makes a sweep of runs that were made separately."""

import argparse

import qengine as qe
from qengine.cli import options
from qengine.cli.results import present
from qengine.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine combine`."""
    parser.add_argument(
        "folders", nargs="+", metavar="DIR", help="the folder or the data package of each run, or of a sweep"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder of the new sweep")
    parser.add_argument(
        "--control",
        action="append",
        default=[],
        metavar="DIR",
        help="a run at --theta 0, as the control of the runs with its laziness; repeat it for each",
    )
    options.add_analysis(parser)
    options.add_json(parser)
    parser.epilog = "'qengine import' makes the folder of a run from a table. A run keeps its own control."


def main(args: argparse.Namespace) -> None:
    """Store the runs as a sweep, print its result, and write its report."""
    from qengine.experiments.gathering import as_points, save_points
    from qengine.experiments.loading import Choices, Stored
    from qengine.files import as_path

    analysis = options.analysis_from(args)
    runs = [run for folder in args.folders for run in _runs_in(folder)]
    controls = [run for folder in args.control for run in _runs_in(folder)]
    axis, points = as_points(runs, controls)
    stored = Stored(save_points(points, axis, analysis, as_path("out", args.out)))
    sweep = stored.result(Choices())
    stored.experiment.save(sweep, stored.root)
    present(sweep, args.out, args)


def _runs_in(folder: str) -> "list[qe.Records | qe.Statistics]":
    result = qe.load(folder)
    if isinstance(result, qe.Records):
        return [result]
    if not isinstance(result, qe.Sweep):
        raise InputError(f"{folder} holds neither a run with its records nor a sweep")
    return result.runs
