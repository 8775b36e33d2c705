"""`qengine sweep`."""

import argparse
import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import qengine as qe
from qengine import defaults
from qengine.cli import options, running
from qengine.cli.judging import present
from qengine.engines import KINDS, make_engine
from qengine.experiments.sweep.grid import MAX_POINTS, axes


def values(text: str, read: Callable[[str], float] = options.number) -> list[float]:
    """A list of numbers and of ranges START:STOP:COUNT, which include both ends.

    >>> values("0:0.4:5, 0.9")
    [0.0, 0.1, 0.2, 0.3, 0.4, 0.9]
    """
    found: list[float] = []
    for part in text.split(","):
        fields = part.split(":")
        if len(fields) not in (1, 3):
            raise argparse.ArgumentTypeError(
                f"cannot read {part!r} as a range; write START:STOP:COUNT, as in 0:1:11"
            )
        count = options.whole(fields[2]) if len(fields) == 3 else 1
        if len(found) + count > MAX_POINTS:
            raise argparse.ArgumentTypeError(
                f"a sweep has at most {MAX_POINTS:,} points, and this has more values"
            )
        ends = [read(field) for field in fields[:2]]
        if len(fields) == 1:
            found += ends
            continue
        if count < 2 or not all(map(math.isfinite, ends)):
            raise argparse.ArgumentTypeError(
                f"a range needs finite ends and a COUNT of at least 2, got {part!r}"
            )
        # In exact fractions, the range has 0.3 and not 0.30000000000000004.
        start, stop = (Fraction(repr(end)) for end in ends)
        found += [float(start + (stop - start) * step / (count - 1)) for step in range(count)]
    return found


def describe(parser: argparse.ArgumentParser) -> None:
    grid = parser.add_argument_group(
        "grid",
        "Each takes a list, as in 0.1,0.2, or a range START:STOP:COUNT, as in 0:1:11. What is left out is "
        "p_jump 0.2 or p_lazy 0.7. With all left out, the grid is --p-jump 0.05,0.2,0.4 --p-lazy 0:1:6.",
    )
    options.add_kind(grid)
    angles = partial(values, read=options.angle)
    grid.add_argument("--theta", type=angles, metavar="A,A", help="drive angles: 0.9,pi/3,80deg or 0:pi:9")
    grid.add_argument("--p-jump", type=values, metavar="P,P", help="jump probabilities, in place of --theta")
    grid.add_argument("--p-lazy", type=values, metavar="P,P", help="probabilities of skipping the feedback")
    options.add_parameters(grid)
    options.add_cycles(parser)
    options.add_shots(parser, 1000)


def described(args: argparse.Namespace) -> dict[str, object]:
    axis, angles, lazies = axes(args.theta, args.p_jump, args.p_lazy)
    engine, grid = (
        make_engine(
            args.engine, theta=None, p_jump=defaults.P_JUMP, p_lazy=0, **options.parameters_from(args)
        ),
        {axis: angles, "p_lazy": lazies},
    )
    return {"engine": engine, "cycles": args.cycles, "shots": args.shots, "sweep": grid}


def configure(parser: argparse.ArgumentParser) -> None:
    describe(parser)
    options.add_analysis(parser)
    folder = "a folder for the runs, the table and the plots (default: a new one in runs/; ibm needs one)"
    running.add_running(parser, ("aer", "fast", "ibm"), folder)
    parser.epilog = "The shots are those of each point. Without --ratio, the power is for a ratio of ln 4."


def main(args: argparse.Namespace) -> None:
    names = "theta p_jump p_lazy cycles shots seed backend device qubits parallel scheduler yes retry"
    given = {name: getattr(args, name) for name in names.split()}
    given.update(options.analysis_from(args), **options.parameters_from(args))
    with running.folder_for(args, "sweep") as out:
        found = qe.sweep(KINDS[args.engine], out=out, **given)
    present(found, out, args)
