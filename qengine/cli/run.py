"""`qengine run`."""

import argparse
import shlex

from qengine.cli import options
from qengine.cli.judging import judge
from qengine.cli.output import tell


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_engine(parser)
    options.add_cycles(parser)
    options.add_shots(parser)
    options.add_seed(parser)
    options.add_backend(parser)
    options.add_device(parser)
    options.add_analysis(parser)
    parser.add_argument(
        "--out",
        metavar="DIR",
        help="the run folder, which the same command finishes or extends (default: a new one in runs/)",
    )
    parser.add_argument("--drop-records", action="store_true", help="store the statistics alone")
    parser.add_argument(
        "--batch-shots", type=options.whole, metavar="N", help="shots computed and stored at a time"
    )
    options.add_scheduler(parser)
    options.add_yes(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    engine = options.engine_from(args)
    options.analysis_from(args)
    # On hardware a new name at each try would hide the jobs already sent, and pay for them again.
    out = options.new_folder("run") if args.out is None and args.backend != "ibm" else args.out

    from qengine.experiments.run import run
    from qengine.files import as_path

    try:
        records = run(
            engine,
            args.cycles,
            args.shots,
            args.seed,
            args.backend,
            args.device,
            out,
            qubits=args.qubits,
            keep_records=not args.drop_records,
            threshold=args.threshold if args.drop_records else None,
            batch_shots=args.batch_shots,
            scheduler=args.scheduler,
            progress=True,
            yes=args.yes,
        )
    except KeyboardInterrupt:
        if out is not None and (as_path("out", out) / "run.json").exists():
            tell(f"To go on from here, repeat the command with --out {shlex.quote(str(out))}")
        raise
    judge(records, out, args)
