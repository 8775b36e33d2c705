"""The options that say how many cycles and shots are run."""

import argparse

from qengine import defaults
from qengine.cli.options.values import whole


def add_cycles(parser: argparse.ArgumentParser, default: int = defaults.CYCLES) -> None:
    """Add `--cycles`."""
    parser.add_argument(
        "--cycles", type=whole, default=default, metavar="T", help="cycles in a shot (default: %(default)s)"
    )


def add_shots(parser: argparse.ArgumentParser, default: int = defaults.SHOTS) -> None:
    """Add `--shots`."""
    parser.add_argument(
        "--shots", type=whole, default=default, metavar="N", help="number of shots (default: %(default)s)"
    )


def add_extra_shots(parser: argparse.ArgumentParser) -> None:
    """Add `--control` and `--measure-work`, which each add a circuit to a run."""
    parser.add_argument(
        "--control",
        action="store_true",
        help="add a control run at theta = 0 with a quarter as many shots, "
        "so that 'qengine fit' can estimate the true work",
    )
    parser.add_argument(
        "--measure-work",
        nargs="?",
        type=float,
        const=True,
        default=False,
        metavar="SHARE",
        help="add shots that measure the work from the qubit's energy, as a share of --shots "
        "(default: a quarter)",
    )
