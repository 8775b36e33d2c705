"""`qengine submit`."""

import argparse

import qengine as qe
from qengine.cli import options, plan, running
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser, experiment: str = "run") -> None:
    plan.configure(parser, experiment)
    # No default: repeating a command must lead to the same folder, or it would pay twice.
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder, which keeps the job ids")
    running.add_consent(parser)
    parser.add_argument(
        "--max-seconds",
        type=options.whole,
        metavar="S",
        help="cap on the QPU time of each job (default: three times its estimate, plus 10)",
    )
    parser.epilog = f"{parser.epilog} --device also takes the name of any backend of your account."


def main(args: argparse.Namespace) -> None:
    what = args.described(args)
    names = ("device", "qubits", "parallel", "shots_per_job", "out", "yes", "max_seconds", "retry")
    show(qe.submit(**what, **{name: getattr(args, name) for name in names}), args)
