"""`qengine plan`."""

import argparse
from typing import Any

from qengine.cli import options
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_engine(parser)
    options.add_cycles(parser)
    options.add_shots(parser)
    options.add_device(parser, required=True)
    parser.add_argument(
        "--shots-per-job",
        type=options.whole,
        metavar="N",
        help="split into smaller jobs, so that a failure loses less (default: as few jobs as fit)",
    )
    options.add_json(parser)


def run_from(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that `plan` and `submit` share."""
    return {key: getattr(args, key) for key in ("cycles", "shots", "device", "qubits", "shots_per_job")}


def main(args: argparse.Namespace) -> None:
    from qengine.experiments.plan import plan

    show(plan(options.engine_from(args), **run_from(args)), args)
