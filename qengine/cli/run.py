"""The command `qengine run`, and the options of a run for `plan` and `submit`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from qengine.cli import options
from qengine.cli.results import run_and_present

if TYPE_CHECKING:
    from qengine.experiments.base import Experiment


def describe_run(parser: argparse.ArgumentParser) -> None:
    """Add the options that say what is run, which `plan` and `submit` take too."""
    options.add_engine(parser)
    options.add_twirl(parser)
    options.add_cycles(parser)
    options.add_shots(parser)
    options.add_extra_shots(parser)


def described_run(args: argparse.Namespace) -> Experiment:
    """Return the run that the options describe."""
    engine = options.engine_from(args)
    from qengine.experiments.run import RunExperiment

    return RunExperiment.of(
        engine,
        args.cycles,
        args.shots,
        control=args.control,
        measure_work=args.measure_work,
        # `plan` and `submit` have neither of these options.
        keep_records=not getattr(args, "drop_records", False),
        threshold=getattr(args, "threshold", None),
    )


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine run`."""
    describe_run(parser)
    options.add_analysis(parser)
    options.add_running(parser, ("aer", "fast", "ibm"), "the run folder (default: a new one in runs/)")
    parser.add_argument("--drop-records", action="store_true", help="store only the statistics")
    parser.add_argument(
        "--batch-shots", type=options.whole, metavar="N", help="shots computed and stored at a time"
    )


def main(args: argparse.Namespace) -> None:
    """Run an engine, print its work and its verdict, and write its report."""
    options.units_from(args, options.engine_from(args))  # refuses a bad option before the run
    analysis = options.analysis_from(args)
    run_and_present(described_run(args), args, analysis, "run")
