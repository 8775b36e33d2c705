"""The command `qengine study`, and the options of a study for `plan` and `submit`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from qengine import defaults
from qengine.cli import options
from qengine.cli.results import run_and_present
from qengine.report.figures.catalogue import DATA_FIGURES

if TYPE_CHECKING:
    from qengine.display import Result
    from qengine.experiments.base import Experiment
    from qengine.experiments.study.budget import Sized


def describe_study(parser: argparse.ArgumentParser) -> None:
    """Add the options that say what is run, which `plan` and `submit` take too."""
    parser.add_argument(
        "--budget",
        type=options.duration,
        metavar="T",
        help="the QPU time of the whole folder as IBM bills it, such as 90s or 5min (default: the "
        "folder's, or 5min)",
    )
    names = ", ".join(entry.name for entry in DATA_FIGURES)
    options.add_figure_names(parser, f"run only what these figures need: {names}")


def described_study(args: argparse.Namespace) -> Experiment:
    """Return the study that `qengine submit study` sends."""
    return _sized(args, "ibm", live=True).experiment


def planned_study(args: argparse.Namespace) -> Result:
    """Return what `qengine plan study` prints."""
    from qengine.experiments.study.plan import StudyPlan

    return StudyPlan(_sized(args, "ibm", live=False))


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine study`."""
    describe_study(parser)
    folder = "the folder for the shots, the report and the figures (default: a new one in runs/)"
    options.add_running(parser, ("fast", "aer", "ibm"), folder)
    options.add_analysis(parser)
    parser.epilog = (
        f"The device is {defaults.STUDY_DEVICE} by default. A simulator runs the shots that the budget would "
        "pay for there. A larger budget on the same --out adds shots. --parallel gives the most lanes."
    )


def main(args: argparse.Namespace) -> None:
    """Run a study, and print its table of claims."""
    from qengine.backends.request import is_ibm
    from qengine.experiments.study.running import device_of_study

    analysis = options.analysis_from(args)
    args.device = device_of_study(args.device, args.backend)
    experiment = _sized(args, args.backend, live=is_ibm(args.backend)).experiment
    run_and_present(experiment, args, analysis, folder_prefix="study")


def _sized(args: argparse.Namespace, backend: str, *, live: bool) -> Sized:
    from qengine.experiments.study.budget import sized_study

    request = options.request_from(args, backend=backend)
    sized = sized_study(args.budget, options.figure_names(args), request, live=live)
    # These reach the request that runs it.
    args.budget = sized.budget
    args.laid_out = sized.circuits
    return sized
