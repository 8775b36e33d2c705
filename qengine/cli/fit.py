"""`qengine fit`."""

import argparse

import qengine as qe
from qengine.cli import options, running
from qengine.cli.output import show, tell
from qengine.errors import InputError
from qengine.files import as_path, make_folder, write_atomically


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a run folder")
    parser.add_argument(
        "--control",
        metavar="DIR",
        help="a run at --theta 0 on the same qubits (default: the control that the folder keeps, if any)",
    )
    parser.add_argument("--save-device", metavar="FILE.toml", help="write the fitted model as a device file")
    running.add_drop_lanes(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> None:
    from qengine.storage.folder import check_not_stored

    target = None if args.save_device is None else as_path("--save-device", args.save_device)
    if target:
        if target.suffix.lower() != ".toml" or target.is_dir():
            raise InputError(
                f"--save-device writes a TOML file, so give a name that ends in .toml, got {target}"
            )
        check_not_stored(target)
    records = running.without_lanes(qe.load(args.folder), args)
    fitted = qe.fit(records, None if args.control is None else qe.load(args.control))
    show(fitted, args)
    if target:
        make_folder(target.parent)
        write_atomically(target, fitted.device.to_toml())
        tell(f"Saved the fitted device as {target}; use it with --device.")
