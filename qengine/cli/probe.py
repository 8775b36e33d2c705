"""The command `qengine probe`, and the options of a probe for `plan` and `submit`."""

from __future__ import annotations

import argparse
import itertools
from typing import TYPE_CHECKING

from qengine.cli import options
from qengine.cli.results import run_and_present

if TYPE_CHECKING:
    from qengine.experiments.base import Experiment

_DEFAULT_SHOTS = 20_000


def cycle_list(text: str) -> list[range]:
    """Return the cycles that are written as 3, as 1,2,5, or as 1:6 with both ends included.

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


def describe_probe(parser: argparse.ArgumentParser) -> None:
    """Add the options that say what is probed, which `plan` and `submit` take too."""
    options.add_engine(parser)
    options.add_twirl(parser)
    parser.add_argument(
        "--cycles",
        "--cycle",
        type=cycle_list,
        default="3",
        metavar="T",
        help="the cycle, counted from 1, or several: 1,2,5 or 1:6 (default: 3)",
    )
    options.add_shots(parser, _DEFAULT_SHOTS)
    parser.add_argument("--reverse-drive", action="store_true", help="reverse the drive's rotation")


def described_probe(args: argparse.Namespace) -> Experiment:
    """Return the probe that the options describe."""
    engine = options.engine_from(args)
    from qengine.experiments.probe import ProbeExperiment

    return ProbeExperiment.of(engine, itertools.chain(*args.cycles), args.shots, args.reverse_drive)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine probe`."""
    describe_probe(parser)
    options.add_running(parser, ("aer", "ibm"), "a folder for the counts and the plot, required on ibm")


def main(args: argparse.Namespace) -> None:
    """Run a probe, and print the work of its cycles."""
    run_and_present(described_probe(args), args, analysis={}, folder_prefix=None)
