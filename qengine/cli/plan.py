"""`qengine plan`."""

import argparse
import importlib

import qengine as qe
from qengine.cli import options, running
from qengine.cli.output import show


def configure(parser: argparse.ArgumentParser, experiment: str = "run") -> None:
    command = importlib.import_module(f"{__package__}.{experiment}")
    command.describe(parser)
    parser.set_defaults(described=command.described)
    parser.usage = "%(prog)s [run | probe | sweep] --device D [options]"
    parser.epilog = f"These are the options for a {experiment}. For the others, put their name before --help."
    options.add_device(parser, required=True)
    running.add_parallel(parser)
    parser.add_argument(
        "--shots-per-job",
        type=options.whole,
        metavar="N",
        help="split into smaller jobs, so that a failure loses less (default: as few jobs as fit)",
    )
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    what = args.described(args)
    show(
        qe.plan(
            **what,
            device=args.device,
            qubits=args.qubits,
            parallel=args.parallel,
            shots_per_job=args.shots_per_job,
        ),
        args,
    )
