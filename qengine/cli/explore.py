"""The command `qengine explore`, which writes the interactive page of an engine."""

import argparse

from qengine.cli import options
from qengine.cli.output import print_json
from qengine.engines.base import engine_to_dict
from qengine.report.explore.page import CYCLES, RATIO, explore


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine explore`."""
    options.add_engine(parser)
    parser.add_argument(
        "--out", default="engine.html", metavar="FILE", help="the HTML file to write (default: %(default)s)"
    )
    options.add_cycles(parser, default=CYCLES)
    parser.add_argument(
        "--ratio",
        type=options.number,
        default=RATIO,
        metavar="R",
        help="the energy gap divided by k_B·T, from 0.1 to 10 (default: %(default)s)",
    )
    parser.add_argument(
        "--seed", type=options.whole, metavar="S", help="random seed (default: new at each visit)"
    )
    options.add_json(parser)
    parser.epilog = "The sliders start at the engine's parameters and at this ratio."


def main(args: argparse.Namespace) -> None:
    """Write the page, and print its path."""
    page = explore(options.engine_from(args), args.out, cycles=args.cycles, ratio=args.ratio, seed=args.seed)
    if args.json:
        print_json({"engine": engine_to_dict(page.engine), "file": page.path})
    else:
        print(f"Wrote {page.path}. Open it in any browser: it needs no Python and no network.")
