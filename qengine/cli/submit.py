"""The command `qengine submit`, which sends an experiment to IBM hardware without waiting for it."""

import argparse

from qengine.cli import options, plan
from qengine.cli.output import show
from qengine.errors import RunError


def configure(parser: argparse.ArgumentParser, experiment: str = "run") -> None:
    """Add the options of `qengine submit` for one kind of experiment."""
    plan.add_hardware_options(parser, experiment)
    # There is no default folder: a repeated command must find its jobs again, or it would pay twice.
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="the folder that keeps the job ids and the results"
    )
    options.add_consent(parser)
    add_cap(parser)
    if experiment == "study":
        parser.add_argument(
            "--trial",
            action="store_true",
            help="send only one small job of each shape; the same command without it then sends the rest",
        )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="only have IBM check the jobs and report their usage, for free (Flex, Premium, On-Prem plans)",
    )
    parser.epilog = f"{parser.epilog} --device also takes the name of any backend of your account."


def add_cap(parser: argparse.ArgumentParser) -> None:
    """Add `--max-seconds`."""
    parser.add_argument(
        "--max-seconds",
        type=options.whole,
        metavar="S",
        help="cap on the QPU time of each job (default: three times its estimate, plus 10; in a study with "
        "a job that has run, 1.5 times)",
    )


def main(args: argparse.Namespace) -> None:
    """Send an experiment, and print the state of its jobs. A dry run fails if IBM rejects a job."""
    experiment = args.build_experiment(args)
    from qengine.experiments.hardware import dry_run_experiment, submit_experiment

    request = options.request_from(args, backend="ibm")
    if not args.dry_run:
        show(submit_experiment(experiment, request), args)
        return
    dry_run = dry_run_experiment(experiment, request)
    show(dry_run, args)
    if dry_run.rejected:
        raise RunError("IBM rejected the dry run, so the real jobs would fail too")
