"""Options that several commands share."""

import argparse

from qengine import checks, defaults
from qengine.cli.quantities import angle, frequency, named_value, number, qubit_list, temperature, whole
from qengine.engines import KINDS, BaseEngine, make_engine
from qengine.errors import InputError
from qengine.theory.units import Units


def add_kind(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--engine",
        type=lambda text: text.lower().replace("_", "-"),
        choices=sorted(KINDS),
        default="measure-first",
        help="the kind of engine (default: measure-first, the engine of the paper)",
    )


def add_parameters(parser: argparse._ActionsContainer) -> None:
    """The parameters that only some engines have. Read them with `parameters_from`."""
    parser.add_argument(
        "--gap-ratio",
        type=number,
        metavar="R",
        help="two qubits: the gap of qubit A over the detuning, which completes the true work under noise",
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
    given = args.parameter + ([] if args.gap_ratio is None else [("gap_ratio", args.gap_ratio)])
    names = [name for name, _ in given]
    for name in names:
        if name in ("theta", "p_jump", "p_lazy"):
            raise InputError(f"{name} has an option of its own: write --{name.replace('_', '-')}")
        if names.count(name) > 1:
            raise InputError(f"the parameter {name} is given twice")
    return dict(given)


def add_engine(parser: argparse.ArgumentParser) -> None:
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


def engine_from(args: argparse.Namespace) -> BaseEngine:
    p_jump = defaults.P_JUMP if args.theta is None and args.p_jump is None else args.p_jump
    p_lazy = defaults.P_LAZY if args.p_lazy is None else args.p_lazy
    return make_engine(args.engine, theta=args.theta, p_jump=p_jump, p_lazy=p_lazy, **parameters_from(args))


def add_cycles(parser: argparse.ArgumentParser, default: int = defaults.CYCLES) -> None:
    parser.add_argument(
        "--cycles", type=whole, default=default, metavar="T", help="cycles in a shot (default: %(default)s)"
    )


def add_shots(parser: argparse.ArgumentParser, default: int = defaults.SHOTS) -> None:
    parser.add_argument(
        "--shots", type=whole, default=default, metavar="N", help="number of shots (default: %(default)s)"
    )


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=whole, metavar="S", help="random seed (default: drawn, and stored)")


def add_device(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    parser.add_argument(
        "--device",
        required=required,
        metavar="D",
        help="a name from 'qengine devices', a TOML file, or a calibration CSV from IBM's dashboard",
    )
    parser.add_argument(
        "--qubits",
        type=qubit_list,
        metavar="Q,Q",
        help="physical qubits, the ancilla last (default: the best by calibration)",
    )


def add_analysis(parser: argparse.ArgumentParser) -> None:
    """`--threshold`, and the ratio in both its forms. Read them with `analysis_from` and `units_from`."""
    parser.add_argument(
        "--threshold",
        type=whole,
        metavar="N",
        help=f"work threshold for first passage, in quanta (default: {defaults.THRESHOLD})",
    )
    add_ratio(parser)


def add_ratio(parser: argparse.ArgumentParser, meaning: str = "adds power and efficiency") -> None:
    group = parser.add_argument_group("energy scale", "Give --ratio, or the frequency and the temperature.")
    group.add_argument("--ratio", type=number, metavar="R", help=f"energy gap over k_B·T; {meaning}")
    group.add_argument(
        "--qubit-frequency",
        type=frequency,
        metavar="F",
        help="the gap ω/2π, such as 5GHz or 5e9; for two qubits, their detuning",
    )
    group.add_argument(
        "--temperature",
        type=temperature,
        metavar="K",
        help="of the bath that erases the memory, such as 50mK or 0.05",
    )
    group.add_argument(
        "--rabi-frequency",
        type=frequency,
        metavar="F",
        help="Ω/2π, such as 20MHz; adds the watts of a cycle that lasts only as long as its drive",
    )


def analysis_from(args: argparse.Namespace) -> checks.Analysis:
    """The analysis options that were given, checked, as keyword arguments."""
    return checks.analysis(args.threshold, ratio_from(args))


def ratio_from(args: argparse.Namespace) -> float | None:
    units = units_from(args)
    return units.ratio if units else args.ratio


def units_from(args: argparse.Namespace, engine: BaseEngine | None = None) -> Units | None:
    """The scales for joules and watts, if they were given."""
    scales = {name: getattr(args, name) for name in ("qubit_frequency", "temperature", "rabi_frequency")}
    if all(value is None for value in scales.values()):
        return None
    if args.qubit_frequency is None or args.temperature is None:
        raise InputError("joules and watts need both --qubit-frequency and --temperature")
    if args.ratio is not None:
        raise InputError("give --ratio, or --qubit-frequency and --temperature, not both: they fix the ratio")
    if args.rabi_frequency is not None and engine and engine.drive_time is None:
        raise InputError(
            f"--rabi-frequency does not apply to the {engine.kind} engine, which has no Rabi drive"
        )
    return Units(**scales)


def add_backend(parser: argparse.ArgumentParser, choices: tuple[str, ...] = ("aer", "fast", "ibm")) -> None:
    """`--backend`, whose default is the first choice."""
    meanings = {
        "aer": "simulates the gates",
        "fast": "samples the compiled cycle",
        "ibm": "submits to --device",
    }
    described = ", ".join(f"{name} {meanings[name]}" for name in choices)
    parser.add_argument(
        "--backend",
        type=str.lower,
        choices=choices,
        default=choices[0],
        help=f"{described} (default: %(default)s)",
    )


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="compute the batches on this Dask cluster")


def add_yes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--yes", action="store_true", help="submit to IBM without asking")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print strict JSON, and nothing else")
