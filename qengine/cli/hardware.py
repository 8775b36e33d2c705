"""The commands that take an experiment to IBM hardware a step at a time.

The library is imported inside the commands, so that --help stays quick.
"""

import argparse

import qengine as qe
from qengine.cli import experiments, options, study
from qengine.cli.output import present, show
from qengine.display import Result
from qengine.errors import RunError


def configure_plan(parser: argparse.ArgumentParser, experiment: str = "run") -> None:
    """Add the options of `qengine plan` for one kind of experiment, such as "run" or "sweep"."""
    if experiment == "study":  # it is sized to its device, and has a plan of its own
        study.describe_study(parser)
        parser.set_defaults(described=study.described_study, planned=study.planned_study)
    else:
        add_experiment_options, build_experiment = experiments.DESCRIPTIONS[experiment]
        add_experiment_options(parser)
        parser.set_defaults(described=build_experiment, planned=_planned)
    parser.usage = "%(prog)s [run | probe | sweep | study] --device D [options]"
    parser.epilog = f"These are the options for a {experiment}. For the others, put their name before --help."
    options.add_device(parser, required=True)
    options.add_parallel(parser)
    options.add_chip_options(parser)
    parser.add_argument(
        "--shots-per-job",
        type=options.whole,
        metavar="N",
        help="the most shots in one job, so that a failed job loses less (default: as few jobs as possible)",
    )
    options.add_json(parser)


def main_plan(args: argparse.Namespace) -> None:
    """Print the cost of an experiment."""
    show(args.planned(args), args)


def _planned(args: argparse.Namespace) -> Result:
    experiment = args.described(args)
    from qengine.backends.request import Request
    from qengine.experiments.plan import plan_of

    return plan_of(experiment, Request.of(vars(args), backend="ibm"))


def configure_submit(parser: argparse.ArgumentParser, experiment: str = "run") -> None:
    """Add the options of `qengine submit` for one kind of experiment."""
    configure_plan(parser, experiment)
    # There is no default folder: a repeated command must find its jobs again, or it would pay twice.
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder that keeps the job ids and the results"
    )
    options.add_consent(parser)
    parser.add_argument(
        "--max-seconds",
        type=options.whole,
        metavar="S",
        help="cap on the QPU time of each job (default: three times its estimate, plus 10)",
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="only have IBM check the jobs and report their usage, for free (Flex, Premium, On-Prem plans)",
    )
    parser.epilog = f"{parser.epilog} --device also takes the name of any backend of your account."


def main_submit(args: argparse.Namespace) -> None:
    """Send an experiment, and print the state of its jobs. A dry run fails if IBM rejects a job."""
    experiment = args.described(args)
    from qengine.backends.request import Request
    from qengine.experiments.hardware import dry_run_experiment, submit_experiment

    request = Request.of(vars(args), backend="ibm")
    if not args.dry_run:
        show(submit_experiment(experiment, request), args)
        return
    checked = dry_run_experiment(experiment, request)
    show(checked, args)
    if checked.rejected:
        raise RunError("IBM rejected the dry run, so the real jobs would fail too")


def configure_status(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine status`."""
    parser.add_argument("folder", metavar="DIR", help="the --out folder of the submission")
    options.add_json(parser)


def main_status(args: argparse.Namespace) -> None:
    """Print the state of a folder's jobs."""
    show(qe.status(args.folder), args)


def configure_fetch(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine fetch`."""
    configure_status(parser)
    parser.add_argument("--wait", action="store_true", help="wait until every job has ended")
    parser.add_argument(
        "--job", metavar="ID", help="rebuild a lost folder in DIR from any one of its job ids"
    )
    options.add_analysis(parser)


def main_fetch(args: argparse.Namespace) -> None:
    """Download a folder's finished jobs, write its report and print its result."""
    options.analysis_from(args)  # refuses a bad option before the download
    result = qe.fetch(args.folder, job=args.job, wait=args.wait)
    present(result, args.folder, args)


def configure_cancel(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine cancel`."""
    configure_status(parser)


def main_cancel(args: argparse.Namespace) -> None:
    """Cancel a folder's jobs that have not ended, and print the state of all."""
    show(qe.cancel(args.folder), args)
