"""`qengine analyze`."""

import argparse

from qengine.cli import options
from qengine.cli.judging import judge


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a run folder")
    options.add_analysis(parser)
    options.add_device(parser)
    options.add_json(parser)
    parser.epilog = "The threshold, the ratio and the device default to those of the run."


def main(args: argparse.Namespace) -> None:
    options.analysis_from(args)

    from qengine.devices.config import optional_device
    from qengine.experiments.load import load

    device = args.device if args.qubits is None else optional_device(args.device, args.qubits)
    judge(load(args.folder), args.folder, args, device=device, remember=False)
