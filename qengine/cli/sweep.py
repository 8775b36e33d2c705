"""The command `qengine sweep`, and the options of a sweep for `plan` and `submit`."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING

from qengine import defaults
from qengine.cli import options
from qengine.cli.results import run_and_present
from qengine.engines.base import make_engine
from qengine.experiments.grid import MAX_POINTS, axes

if TYPE_CHECKING:
    from qengine.experiments.base import Experiment

_DEFAULT_SHOTS = 1000


def grid_values(text: str, read: Callable[[str], float] = options.number) -> list[float]:
    """Return the values of one axis of a grid.

    Args:
        text: Numbers and ranges START:STOP:COUNT, separated by commas. A range includes both ends.
        read: The parser of one number.

    >>> grid_values("0:0.4:5, 0.9")
    [0.0, 0.1, 0.2, 0.3, 0.4, 0.9]
    """
    values: list[float] = []
    for part in text.split(","):
        fields = part.split(":")
        is_range = len(fields) == 3
        if len(fields) > 1 and not is_range:
            raise argparse.ArgumentTypeError(
                f"cannot read {part!r} as a range; write START:STOP:COUNT, as in 0:1:11"
            )
        count = options.whole(fields[2]) if is_range else 1
        if len(values) + count > MAX_POINTS:
            raise argparse.ArgumentTypeError(
                f"a sweep has at most {MAX_POINTS:,} points, and this list has more values"
            )
        if not is_range:
            values.append(read(part))
            continue
        start = read(fields[0])
        stop = read(fields[1])
        if count < 2 or not (math.isfinite(start) and math.isfinite(stop)):
            raise argparse.ArgumentTypeError(
                f"a range needs finite ends and a COUNT of at least 2, got {part!r}"
            )
        values += _evenly_spaced(start, stop, count)
    return values


def _evenly_spaced(start: float, stop: float, count: int) -> list[float]:
    """Return values from start to stop. Exact fractions give 0.3 where floats give 0.30000000000000004."""
    exact_start = Fraction(repr(start))
    spacing = (Fraction(repr(stop)) - exact_start) / (count - 1)
    return [float(exact_start + index * spacing) for index in range(count)]


def describe_sweep(parser: argparse.ArgumentParser) -> None:
    """Add the options that say what is run, which `plan` and `submit` take too."""
    grid = parser.add_argument_group(
        "grid",
        "Each axis takes a list, as in 0.1,0.2, or a range START:STOP:COUNT, as in 0:1:11. An axis that is "
        "left out has the one value p_jump 0.2 or p_lazy 0.7. If both are left out, the grid is "
        "--p-jump 0.05,0.2,0.4 --p-lazy 0:1:6.",
    )
    options.add_kind(grid)
    angles = partial(grid_values, read=options.angle)
    grid.add_argument("--theta", type=angles, metavar="A,A", help="drive angles: 0.9,pi/3,80deg or 0:pi:9")
    grid.add_argument(
        "--p-jump", type=grid_values, metavar="P,P", help="jump probabilities, in place of --theta"
    )
    grid.add_argument(
        "--p-lazy", type=grid_values, metavar="P,P", help="probabilities of skipping the feedback"
    )
    options.add_parameters(grid)
    options.add_twirl(parser)
    options.add_cycles(parser)
    options.add_shots(parser, _DEFAULT_SHOTS)
    options.add_extra_shots(parser)


def described_sweep(args: argparse.Namespace) -> Experiment:
    """Return the sweep that the options describe."""
    axes(args.theta, args.p_jump, args.p_lazy)  # refuses a bad grid before the slow imports
    # Each point replaces the angle and the laziness of this engine.
    engine = make_engine(
        args.engine, theta=None, p_jump=defaults.P_JUMP, p_lazy=0, **options.parameters_from(args)
    ).with_twirling(args.twirl)
    from qengine.experiments.sweep import SweepExperiment

    return SweepExperiment.of(
        engine, args.cycles, args.shots, args.theta, args.p_jump, args.p_lazy, args.measure_work, args.control
    )


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine sweep`."""
    describe_sweep(parser)
    options.add_analysis(parser)
    folder = "a folder for the runs, the table and the plots (default: a new one in runs/; required on ibm)"
    options.add_running(parser, ("aer", "fast", "ibm"), folder)
    parser.epilog = "--shots is the number for each point. With --ratio, the best laziness is estimated."


def main(args: argparse.Namespace) -> None:
    """Run a sweep, print its summary, and write its report."""
    analysis = options.analysis_from(args)
    run_and_present(described_sweep(args), args, analysis, "sweep")
