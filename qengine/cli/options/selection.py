"""The options that leave the shots of some qubits, lanes or jobs out of an analysis."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from qengine.cli.options.analysis import analysis_from
from qengine.cli.options.values import whole_list

if TYPE_CHECKING:
    from qengine.experiments.loading import Choices

_DROPS = {
    "--drop-qubits": ("Q,Q", "leave out every lane that has one of these physical qubits"),
    "--drop-lanes": ("L,L", "leave out these lanes, counted from 0"),
    "--drop-jobs": ("J,J", "leave out these jobs, counted from 1 as in 'qengine status'"),
}


def add_selection(parser: argparse.ArgumentParser) -> None:
    """Add the options that leave shots out. Read them with `choices_from`."""
    group = parser.add_argument_group("selection", "No stored shot is changed.")
    for flag, (metavar, effect) in _DROPS.items():
        group.add_argument(flag, type=whole_list, action="extend", default=[], metavar=metavar, help=effect)
    group.add_argument(
        "--keep-all", action="store_true", help="use the shots that the author of a data package left out"
    )


def choices_from(args: argparse.Namespace) -> Choices:
    """Return the selection, with the threshold, the ratio and the device if the command has those options."""
    from qengine.devices.loading import optional_device
    from qengine.experiments.loading import Choices
    from qengine.records.left_out import Selection

    device = getattr(args, "device", None)
    if getattr(args, "qubits", None) is not None:
        device = optional_device(device, args.qubits)
    return Choices(
        Selection.of(args.drop_qubits, args.drop_lanes, args.drop_jobs),
        analysis_from(args) if hasattr(args, "threshold") else {},
        device,
        args.keep_all,
    )
