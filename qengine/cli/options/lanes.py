"""The option `--drop-lanes`, which leaves the shots of some lanes out of an analysis."""

from __future__ import annotations

import argparse

import numpy as np

import qengine as qe
from qengine.cli.options.values import whole_list
from qengine.errors import InputError


def add_drop_lanes(parser: argparse.ArgumentParser) -> None:
    """Add `--drop-lanes`. Apply it with `without_lanes`."""
    parser.add_argument(
        "--drop-lanes", type=whole_list, default=[], metavar="L,L", help="leave out the shots of these lanes"
    )


def without_lanes(run: qe.Records | qe.Statistics, args: argparse.Namespace) -> qe.Records | qe.Statistics:
    """Return a run and its control without the dropped lanes. Its notes say what was left out."""
    if not args.drop_lanes:
        return run
    if not isinstance(run, qe.Records):
        raise InputError("--drop-lanes needs the records, and this run kept only their statistics")
    from qengine.records.selection import named

    lane_of_shot = run.lanes
    lanes = np.unique(lane_of_shot).tolist()
    unknown = set(args.drop_lanes) - set(lanes)
    if unknown:
        raise InputError(f"this run has no lane {min(unknown)}; it has {named('lane', lanes)}")
    if set(lanes) <= set(args.drop_lanes):
        raise InputError("--drop-lanes names every lane, which leaves no shot")
    return run[~np.isin(lane_of_shot, args.drop_lanes)]
