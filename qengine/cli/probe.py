"""`qengine probe`."""

import argparse
import itertools

from qengine.cli import options, running
from qengine.cli.judging import present
from qengine.files import optional_path


def cycle_list(text: str) -> list[range]:
    """Cycles as 3, as 1,2,5, or as 1:6 with both ends included.

    >>> cycle_list("1:3, 8")
    [range(1, 4), range(8, 9)]
    """
    spans = []
    for part in text.split(","):
        ends = [options.whole(end) for end in part.split(":")]
        if len(ends) > 2 or ends[0] > ends[-1]:
            raise argparse.ArgumentTypeError(f"cannot read {part!r} as cycles; write 3, 1,2,5 or 1:6")
        spans.append(range(ends[0], ends[-1] + 1))
    return spans


def describe(parser: argparse.ArgumentParser) -> None:
    options.add_engine(parser)
    parser.add_argument(
        "--cycles",
        "--cycle",
        type=cycle_list,
        default="3",
        metavar="T",
        help="the cycle, counted from 1, or several: 1,2,5 or 1:6 (default: 3)",
    )
    options.add_shots(parser, 20_000)
    parser.add_argument("--reverse-drive", action="store_true", help="turn the drive the other way")


def described(args: argparse.Namespace) -> dict[str, object]:
    what = {"probe": itertools.chain(*args.cycles), "reverse_drive": args.reverse_drive}
    return {"engine": options.engine_from(args), "shots": args.shots, **what}


def configure(parser: argparse.ArgumentParser) -> None:
    describe(parser)
    running.add_running(parser, ("aer", "ibm"), "a folder for the counts and the plot; ibm needs one")


def main(args: argparse.Namespace) -> None:
    engine = options.engine_from(args)

    from qengine.backends.choice import choose_backend
    from qengine.experiments.driver import Driver
    from qengine.experiments.probe.experiment import ProbeExperiment

    experiment = ProbeExperiment.of(engine, itertools.chain(*args.cycles), args.shots, args.reverse_drive)
    given = {name: getattr(args, name) for name in ("parallel", "scheduler", "yes", "retry")}
    backend = choose_backend(
        args.backend, args.device, args.qubits, simulated_only={"seed": args.seed}, **given
    )
    with running.folder_for(args, None) as out:
        probes = Driver(experiment, backend, optional_path("out", out), args.seed).run()
    present(probes, out, args)
