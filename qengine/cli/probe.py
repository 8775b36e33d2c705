"""`qengine probe`."""

import argparse
import itertools
from collections.abc import Iterable

from qengine import checks
from qengine.cli import options
from qengine.cli.output import print_json, tell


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


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_engine(parser)
    parser.add_argument(
        "--cycle",
        type=cycle_list,
        default="3",
        metavar="T",
        help="the cycle, counted from 1, or several: 1,2,5 or 1:6 (default: 3)",
    )
    options.add_shots(parser, 20_000)
    options.add_seed(parser)
    parser.add_argument("--reverse-drive", action="store_true", help="turn the drive the other way")
    options.add_backend(parser, ("aer", "ibm"))
    options.add_device(parser)
    parser.add_argument("--out", metavar="DIR", help="a folder for the counts and the plot; ibm needs one")
    options.add_yes(parser)
    parser.add_argument("--retry", action="store_true", help="send again the IBM jobs that were lost")
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    engine = options.engine_from(args)
    if args.backend == "ibm":
        checks.unset_on_hardware({"seed": args.seed})
    from qengine.experiments.probe import probe_cycles

    cycles: Iterable[int] = itertools.chain(*args.cycle)
    given = {key: getattr(args, key) for key in ("backend", "out", "qubits", "reverse_drive", "yes", "retry")}
    probes = probe_cycles(engine, cycles, args.shots, args.seed, args.device, **given)
    if not args.json:
        print(*probes, sep="\n\n")
    elif len(probes) == 1:
        print_json(probes[0].to_dict())
    else:
        print_json({"simulated": probes[0].simulated, "probes": [probe.to_dict() for probe in probes]})
    if args.out is not None:
        tell(f"The counts and the plot are in {args.out}.")
