"""The options that choose a device, its qubits and its pulses."""

import argparse

from qengine.cli.options.values import delay, lane_count, whole_list


def add_device(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    """Add `--device` and `--qubits`."""
    parser.add_argument(
        "--device",
        required=required,
        metavar="D",
        help="a name from 'qengine devices', a TOML file, or a calibration CSV from IBM's dashboard",
    )
    parser.add_argument(
        "--qubits",
        type=whole_list,
        metavar="Q,Q",
        help="physical qubits, the ancilla last (default: the best according to the calibration)",
    )


def add_parallel(parser: argparse.ArgumentParser) -> None:
    """Add `--parallel`."""
    parser.add_argument(
        "--parallel",
        type=lane_count,
        metavar="N|max",
        help="the number of engines that run side by side on the device, or max for every good lane; "
        "--shots is the total over all lanes",
    )


def add_fractional(parser: argparse.ArgumentParser) -> None:
    """Add `--fractional`."""
    parser.add_argument(
        "--fractional", action="store_true", help="run the drive as one rx pulse instead of two sx pulses"
    )


def add_chip_options(parser: argparse.ArgumentParser) -> None:
    """Add `--pilot`, `--rep-delay` and `--fractional`."""
    parser.add_argument(
        "--pilot",
        metavar="DIR",
        help="an earlier fetched run on this chip; avoids its bad qubits, and uses its measured times",
    )
    parser.add_argument(
        "--rep-delay",
        type=delay,
        metavar="T",
        help="on IBM hardware, the delay between shots, such as 20us (default: IBM's)",
    )
    add_fractional(parser)
