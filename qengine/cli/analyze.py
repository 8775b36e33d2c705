"""`qengine analyze`."""

import argparse

import qengine as qe
from qengine.cli import options
from qengine.cli.judging import present
from qengine.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a run, a probe or a sweep")
    options.add_analysis(parser)
    options.add_device(parser)
    options.add_json(parser)
    parser.epilog = "The threshold, the ratio and the device default to those of the run."


def main(args: argparse.Namespace) -> None:
    given = options.analysis_from(args)

    from qengine.devices.config import optional_device
    from qengine.experiments.probe.result import load_probes
    from qengine.storage.folder import Folder

    kind = Folder.open(args.folder).settings.experiment
    device = args.device if args.qubits is None else optional_device(args.device, args.qubits)
    if kind not in ("probe", "sweep"):
        present(qe.load(args.folder), args.folder, args, device=device, remember=False)
    elif device is not None or (given and kind == "probe"):
        raise InputError(f"--{'device' if device else min(given)} does not apply to a stored {kind}")
    else:
        found = load_probes(args.folder) if kind == "probe" else qe.Sweep.load(args.folder, **given)
        present(found, args.folder, args, remember=False)
