"""`qengine run`."""

import argparse
import sys

import qengine as qe
from qengine.cli import options, running
from qengine.cli.judging import present


def describe(parser: argparse.ArgumentParser) -> None:
    """The options that say what is run, which `plan` and `submit` take too."""
    options.add_engine(parser)
    options.add_cycles(parser)
    options.add_shots(parser)
    parser.add_argument(
        "--control",
        action="store_true",
        help="add a quarter as many shots at theta = 0, which let 'qengine fit' find the true work",
    )


def described(args: argparse.Namespace) -> dict[str, object]:
    """Those options, as arguments of `qe.plan` and `qe.submit`."""
    return {
        "engine": options.engine_from(args),
        "cycles": args.cycles,
        "shots": args.shots,
        "control": args.control,
    }


def configure(parser: argparse.ArgumentParser) -> None:
    describe(parser)
    options.add_analysis(parser)
    running.add_running(parser, ("aer", "fast", "ibm"), "the run folder (default: a new one in runs/)")
    parser.add_argument("--drop-records", action="store_true", help="store the statistics alone")
    parser.add_argument(
        "--batch-shots", type=options.whole, metavar="N", help="shots computed and stored at a time"
    )


def main(args: argparse.Namespace) -> None:
    engine = options.engine_from(args)
    options.analysis_from(args)
    options.units_from(args, engine)
    names = (
        "cycles",
        "shots",
        "seed",
        "backend",
        "device",
        "qubits",
        "parallel",
        "control",
        "batch_shots",
        "scheduler",
        "yes",
        "retry",
    )
    with running.folder_for(args, "run") as out:
        records = qe.run(
            engine,
            out=out,
            keep_records=not args.drop_records,
            threshold=args.threshold if args.drop_records or args.scheduler else None,
            progress=sys.stderr.isatty(),
            **{name: getattr(args, name) for name in names},
        )
    assert out
    present(records, out, args)
