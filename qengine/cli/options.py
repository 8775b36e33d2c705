"""Options that several commands share, and the parsers of their values."""

import argparse
import math
import re
from datetime import datetime
from decimal import Decimal, InvalidOperation
from pathlib import Path

from qengine import checks, defaults
from qengine.engines import KINDS, BaseEngine, make_engine

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_ANGLE = re.compile(
    rf"(?P<sign>[+-]?)(?:(?P<factor>{_NUMBER})|(?=pi))(?:\*?(?P<pi>pi))?(?:/(?P<divisor>{_NUMBER}))?"
    r"(?:(?P<degrees>deg|degrees?|°)|rad|radians?)?"
)


def angle(text: str) -> float:
    """Radians from what people type.

    >>> angle("0.9"), angle("pi/2") == angle("90deg"), angle("2*pi/2") == math.pi
    (0.9, True, True)
    """
    match = _ANGLE.fullmatch("".join(text.lower().replace("π", "pi").split()))
    if not match or float(match["divisor"] or 1) == 0 or (match["pi"] and match["degrees"]):
        raise argparse.ArgumentTypeError(f"cannot read {text!r} as an angle; write 0.9, pi/3 or 60deg")
    value = float(match["sign"] + (match["factor"] or "1")) / float(match["divisor"] or 1)
    if match["pi"]:
        return value * math.pi
    return math.radians(value) if match["degrees"] else value


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"cannot read {text!r} as a number; write it like 0.25") from None


def whole(text: str) -> int:
    """A whole number, also as 10_000 or 1e6."""
    try:
        value = Decimal(text)
        if value.is_finite() and value.adjusted() < 30 and value == value.to_integral_value():
            return int(value)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"cannot read {text!r} as a whole number; write it like 10000 or 1e6")


def qubit_list(text: str) -> list[int]:
    return [whole(part) for part in text.replace(",", " ").split()]


def add_kind(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--engine",
        type=lambda text: text.lower().replace("_", "-"),
        choices=sorted(KINDS),
        default="measure-first",
        help="the kind of engine (default: measure-first, the engine of the paper)",
    )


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


def engine_from(args: argparse.Namespace) -> BaseEngine:
    p_jump = defaults.P_JUMP if args.theta is None and args.p_jump is None else args.p_jump
    p_lazy = defaults.P_LAZY if args.p_lazy is None else args.p_lazy
    return make_engine(args.engine, theta=args.theta, p_jump=p_jump, p_lazy=p_lazy)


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
        "--device", required=required, metavar="D", help="a name from 'qengine devices', or a TOML file"
    )
    parser.add_argument(
        "--qubits",
        type=qubit_list,
        metavar="Q,Q",
        help="physical qubits, the ancilla last (default: the best by calibration)",
    )


def add_analysis(parser: argparse.ArgumentParser) -> None:
    """`--threshold` and `--ratio`, both None unless given. Read them with `analysis_from`."""
    parser.add_argument(
        "--threshold",
        type=whole,
        metavar="N",
        help=f"work threshold for first passage, in quanta (default: {defaults.THRESHOLD})",
    )
    parser.add_argument(
        "--ratio", type=number, metavar="R", help="energy gap over k_B·T; adds power and efficiency"
    )


def analysis_from(args: argparse.Namespace) -> dict[str, float]:
    """The analysis options that were given, checked, as keyword arguments."""
    return checks.analysis(args.threshold, args.ratio)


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


def new_folder(prefix: str) -> Path:
    """A name under runs/ that nothing has yet, for a command that was given no --out."""
    stem = f"{prefix}-{datetime.now():%Y%m%d-%H%M%S}"
    path, count = Path("runs", stem), 1
    while path.exists():
        count += 1
        path = Path("runs", f"{stem}-{count}")
    return path
