"""The command `qengine fit`, which fits a noise model to stored records."""

import argparse
from pathlib import Path
from typing import cast

import qengine as qe
from qengine.cli import options
from qengine.cli.output import show, tell
from qengine.errors import InputError
from qengine.files import as_path, make_folder, write_atomically


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options of `qengine fit`."""
    parser.add_argument(
        "folder",
        metavar="DIR",
        help="the folder or the data package of a run, or of a sweep or study to fit every point",
    )
    parser.add_argument(
        "--control",
        metavar="DIR",
        help="a run at --theta 0 on the same qubits (default: the folder's own control run, if it has one)",
    )
    parser.add_argument("--save-device", metavar="FILE.toml", help="write the fitted model as a device file")
    options.add_selection(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    """Print the fit of a run or a sweep, and write the fitted device if that is asked for."""
    device_file = None if args.save_device is None else _checked_device_file(args.save_device)
    from qengine.experiments.loading import Stored

    choices = options.choices_from(args)
    stored = Stored.open(args.folder)
    if device_file and not stored.is_run:
        raise InputError("--save-device applies to one run; for a sweep, give the folder of one point")
    records = cast("qe.Records", stored.result(choices))  # or a sweep or a study, which `qe.fit` takes too
    # A separate control has jobs of its own, but must lose the same lanes.
    selection = choices.selection
    control = None
    if args.control is not None:
        control = qe.load(args.control, drop_qubits=selection.qubits, drop_lanes=selection.lanes)
    fitted = qe.fit(records, control)
    show(fitted, args)
    if device_file:
        make_folder(device_file.parent)
        write_atomically(device_file, fitted.device.to_toml())
        tell(f"Saved the fitted device as {device_file}; use it with --device.")


def _checked_device_file(name: str) -> Path:
    from qengine.storage.folder import check_not_stored

    path = as_path("--save-device", name)
    if path.suffix.lower() != ".toml" or path.is_dir():
        raise InputError(f"--save-device writes a TOML file, so give a name that ends in .toml, got {path}")
    check_not_stored(path)
    return path
