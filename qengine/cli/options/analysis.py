"""The options of an analysis: the threshold of first passage, and the energy scale."""

import argparse

from qengine import checks, defaults
from qengine.cli.options.values import frequency, number, temperature, whole
from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.theory.units import Units


def add_analysis(parser: argparse.ArgumentParser) -> None:
    """Add `--threshold` and the energy scale. Read them with `analysis_from` and `units_from`."""
    parser.add_argument(
        "--threshold",
        type=whole,
        metavar="N",
        help=f"work threshold for first passage, in quanta (default: {defaults.THRESHOLD})",
    )
    add_ratio(parser)


def add_ratio(parser: argparse.ArgumentParser, effect: str = "adds power and efficiency") -> None:
    """Add the energy scale in both its forms, with its effect for the help. Read it with `ratio_from`."""
    group = parser.add_argument_group("energy scale", "Give --ratio, or the frequency and the temperature.")
    group.add_argument("--ratio", type=number, metavar="R", help=f"the energy gap divided by k_B·T; {effect}")
    group.add_argument(
        "--qubit-frequency",
        type=frequency,
        metavar="F",
        help="the qubit's frequency ω/2π, such as 5GHz or 5e9; for two qubits, their detuning",
    )
    group.add_argument(
        "--temperature",
        type=temperature,
        metavar="K",
        help="the temperature of the bath that erases the memory, such as 50mK or 0.05",
    )
    group.add_argument(
        "--rabi-frequency",
        type=frequency,
        metavar="F",
        help="the drive's Rabi frequency Ω/2π, such as 20MHz; adds the power in watts, "
        "for a cycle that lasts only as long as its drive",
    )


def analysis_from(args: argparse.Namespace) -> checks.Analysis:
    """Return the threshold and the ratio as checked keyword arguments, without those that were left out."""
    return checks.analysis(args.threshold, ratio_from(args))


def ratio_from(args: argparse.Namespace) -> float | None:
    """Return the energy gap divided by k_BT, from either of its forms, or None if neither was given."""
    units = units_from(args)
    return units.ratio if units else args.ratio


def units_from(args: argparse.Namespace, engine: BaseEngine | None = None) -> Units | None:
    """Return the scales for joules and watts, or None if none was given.

    Args:
        args: The parsed options.
        engine: If it is given, `--rabi-frequency` is refused unless this engine has a Rabi drive.
    """
    if args.qubit_frequency is None and args.temperature is None and args.rabi_frequency is None:
        return None
    if args.qubit_frequency is None or args.temperature is None:
        raise InputError("joules and watts need both --qubit-frequency and --temperature")
    if args.ratio is not None:
        raise InputError(
            "give --ratio, or --qubit-frequency and --temperature, not both: those two determine the ratio"
        )
    if args.rabi_frequency is not None and engine and engine.drive_time is None:
        raise InputError(
            f"--rabi-frequency does not apply to the {engine.kind} engine, which has no Rabi drive"
        )
    return Units(
        qubit_frequency=args.qubit_frequency, temperature=args.temperature, rabi_frequency=args.rabi_frequency
    )
