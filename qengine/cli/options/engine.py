"""The options that describe an engine."""

import argparse

from qengine import defaults
from qengine.cli.options.values import angle, named_value, number
from qengine.engines.base import KINDS, BaseEngine, make_engine
from qengine.errors import InputError


def add_engine(parser: argparse.ArgumentParser) -> None:
    """Add the kind of engine and all its parameters. Read them with `engine_from`."""
    group = parser.add_argument_group("engine")
    add_kind(group)
    group.add_argument("--theta", type=angle, metavar="A", help="drive angle in [0, pi]: 0.9, pi/3 or 60deg")
    group.add_argument(
        "--p-jump",
        type=number,
        metavar="P",
        help=f"jump probability sin²(theta/2), in place of --theta (default: {defaults.P_JUMP})",
    )
    group.add_argument(
        "--p-lazy",
        type=number,
        metavar="P",
        help=f"probability that a cycle skips the feedback (default: {defaults.P_LAZY})",
    )
    add_parameters(group)


def add_twirl(parser: argparse._ActionsContainer) -> None:
    """Add `--twirl`, which `engine_from` reads."""
    parser.add_argument(
        "--twirl",
        action="store_true",
        help="swap the two measured outcomes in every second cycle, so that decay does not favour one",
    )


def engine_from(args: argparse.Namespace) -> BaseEngine:
    """Return the engine that the options describe, with the defaults for those that were left out."""
    has_drive = args.theta is not None or args.p_jump is not None
    p_jump = args.p_jump if has_drive else defaults.P_JUMP
    p_lazy = defaults.P_LAZY if args.p_lazy is None else args.p_lazy
    engine = make_engine(args.engine, theta=args.theta, p_jump=p_jump, p_lazy=p_lazy, **parameters_from(args))
    return engine.with_twirling(getattr(args, "twirl", False))


def add_kind(parser: argparse._ActionsContainer) -> None:
    """Add `--engine`."""
    parser.add_argument(
        "--engine",
        type=lambda text: text.lower().replace("_", "-"),
        choices=sorted(KINDS),
        default="measure-first",
        help="the kind of engine (default: measure-first, the engine of the paper)",
    )


def add_parameters(parser: argparse._ActionsContainer) -> None:
    """Add the parameters that only some engines have. Read them with `parameters_from`."""
    parser.add_argument(
        "--gap-ratio",
        type=number,
        metavar="R",
        help="for two qubits, the energy gap of qubit A divided by the detuning; "
        "with noise, the total true work depends on it",
    )
    parser.add_argument(
        "--parameter",
        type=named_value,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any parameter that the engine's class declares; may be repeated",
    )


def parameters_from(args: argparse.Namespace) -> dict[str, object]:
    """Return the values of `--parameter` and `--gap-ratio`, by the name of the parameter."""
    pairs = list(args.parameter)
    if args.gap_ratio is not None:
        pairs.append(("gap_ratio", args.gap_ratio))
    names = [name for name, _ in pairs]
    for name in names:
        if name in ("theta", "p_jump", "p_lazy"):
            raise InputError(f"{name} has an option of its own: write --{name.replace('_', '-')}")
        if names.count(name) > 1:
            raise InputError(f"the parameter {name} is given twice")
    return dict(pairs)
