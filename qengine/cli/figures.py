"""`qengine figures`."""

import argparse
from dataclasses import asdict

import qengine as qe
from qengine.cli import options
from qengine.cli.output import print_json, tell
from qengine.report.figures.catalogue import FIGURES
from qengine.tables import text_table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "figures:\n" + text_table([[f"  {entry.name}", entry.summary] for entry in FIGURES])
    parser.add_argument(
        "--out", default="figures", metavar="DIR", help="the folder for the files (default: %(default)s)"
    )
    parser.add_argument(
        "--only", type=_names, nargs="+", action="extend", metavar="NAME", help="draw only these figures"
    )
    options.add_kind(parser)
    options.add_parameters(parser)
    options.add_device(parser)
    options.add_backend(parser, ("fast", "aer"))
    parser.add_argument(
        "--shots",
        type=options.whole,
        metavar="N",
        help="shots for each simulated curve (default: the paper's numbers, and fewer on aer)",
    )
    options.add_seed(parser)
    options.add_json(parser)


def _names(text: str) -> list[str]:
    return text.lower().replace("_", "-").replace(",", " ").split()


def main(args: argparse.Namespace) -> None:
    from qengine.devices.config import optional_device
    from qengine.report.figures.draw import draw_figures

    only = args.only and [name for names in args.only for name in names]
    drawn = draw_figures(
        args.out,
        qe.run,
        kind=args.engine,
        backend=args.backend,
        shots=args.shots,
        seed=args.seed,
        only=only,
        device=optional_device(args.device, args.qubits),
        parameters=options.parameters_from(args),
        tell=tell,
    )
    if args.json:
        print_json(asdict(drawn))
        return
    simulated = "simulated on {backend}, {shots:,} shots per curve, seed {seed}"
    rows = [
        [name, simulated.format(**about) if about["shots"] else "exact", str(about["device"] or "none")]
        for name, about in drawn.figures.items()
    ]
    print(text_table(rows, header=["figure", "numbers", "noise"]))
    for name, reason in drawn.skipped.items():
        print(f"Skipped {name}: {reason}.")
    print(f"The PDF, PNG and CSV files and the captions for the engine {drawn.engine} are in {drawn.out}")
