"""`qengine submit`."""

import argparse

from qengine.cli import options, plan
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser) -> None:
    plan.configure(parser)
    # No default: repeating a command must lead to the same folder, or it would pay twice.
    parser.add_argument("--out", required=True, metavar="DIR", help="the run folder, which keeps the job ids")
    options.add_yes(parser)
    parser.add_argument(
        "--max-seconds",
        type=options.whole,
        metavar="S",
        help="cap on the QPU time of each job (default: three times its estimate, plus 10)",
    )
    parser.add_argument(
        "--retry", action="store_true", help="send again the jobs that failed, timed out or were cancelled"
    )
    parser.epilog = "--device also takes the name of any backend of your account."


def main(args: argparse.Namespace) -> None:
    from qengine.experiments.hardware import submit

    sending = {key: getattr(args, key) for key in ("out", "yes", "max_seconds", "retry")}
    show(submit(options.engine_from(args), **plan.run_from(args), **sending), args)
