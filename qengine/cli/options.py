"""Options that several commands share."""

from __future__ import annotations

import argparse
import contextlib
import itertools
import json
import math
import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

import qengine as qe
from qengine import checks, defaults
from qengine.engines.base import KINDS, BaseEngine, make_engine
from qengine.errors import InputError, RunError
from qengine.files import as_path, holds_files, make_folder
from qengine.theory.units import Units

# Values as people type them: numbers, angles, frequencies and temperatures.


_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
# A space may stand between the parts, but never inside a number: "22 1/2" is not 221/2.
_ANGLE = re.compile(
    rf"(?P<sign>[+-]?) ?(?:(?P<factor>{_NUMBER})|(?=pi))(?: ?\*? ?(?P<pi>pi))?"
    rf"(?: ?/ ?(?P<divisor>{_NUMBER}))? ?(?:(?P<degrees>deg|degrees?|°)|rad|radians?)?"
)

_SECONDS_OF_UNITS = {
    **dict.fromkeys(("", "s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hour", "hours"), 3600),
}


def angle(text: str) -> float:
    """Radians from what people type.

    >>> angle("0.9"), angle("pi/2") == angle("90deg"), angle("2*pi/2") == math.pi
    (0.9, True, True)
    """
    match = _ANGLE.fullmatch(" ".join(text.lower().replace("π", "pi").split()))
    if not match or float(match["divisor"] or 1) == 0 or (match["pi"] and match["degrees"]):
        raise argparse.ArgumentTypeError(f"cannot read {text!r} as an angle; write 0.9, pi/3 or 60deg")
    value = float(match["sign"] + (match["factor"] or "1")) / float(match["divisor"] or 1)
    if match["pi"]:
        return value * math.pi
    return math.radians(value) if match["degrees"] else value


def number(text: str) -> float:
    """Also a fraction, such as 2/3."""
    try:
        top, stroke, bottom = text.partition("/")
        return float(top) / float(bottom) if stroke else float(text)
    except (ValueError, ZeroDivisionError):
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


def frequency(text: str) -> float:
    """In hertz.

    >>> frequency("5 GHz"), frequency("5e9")
    (5000000000.0, 5000000000.0)
    """
    hertz = _with_unit(text, {"GHz": 9, "MHz": 6, "kHz": 3, "Hz": 0}, "5GHz")
    if 0 < hertz < 1e3 and "hz" not in text.lower():
        warnings.warn(
            f"the frequency {text} is read in hertz; give a unit, as in 5GHz or 20MHz", stacklevel=1
        )
    return hertz


def temperature(text: str) -> float:
    """In kelvin."""
    return _with_unit(text, {"mK": -3, "K": 0}, "50mK")


def delay(text: str) -> float:
    """In seconds.

    >>> delay("20us"), delay("20 µs"), delay("2e-5")
    (2e-05, 2e-05, 2e-05)
    """
    return _with_unit(re.sub("[µμ]", "u", text), {"us": -6, "ms": -3, "s": 0}, "20us")


def duration(text: str) -> float:
    """Return a time in seconds, from a number with the unit s, min or h. A bare number is in seconds.

    >>> duration("5min"), duration("90 s"), duration("1.5 Minutes"), duration("300")
    (300.0, 90.0, 90.0, 300.0)
    """
    match = re.fullmatch(rf"({_NUMBER})\s*([a-z]*)", text.strip().lower())
    if not match or match[2] not in _SECONDS_OF_UNITS:
        raise argparse.ArgumentTypeError(f"cannot read {text!r} as a time; write it like 90s, 5min or 1h")
    return float(match[1]) * _SECONDS_OF_UNITS[match[2]]


def named_value(text: str) -> tuple[str, object]:
    """NAME=VALUE, where the value is a number, an angle, JSON, or else a text.

    >>> [named_value(text) for text in ("n=3", "angle=180deg", "echo=True", "axis=x")]
    [('n', 3), ('angle', 3.141592653589793), ('echo', True), ('axis', 'x')]
    """
    name, _, value = (part.strip() for part in text.partition("="))
    name = name.replace("-", "_")
    if not (name.isidentifier() and value):
        raise argparse.ArgumentTypeError(f"cannot read {text!r}; write NAME=VALUE, as in angle=pi/3")
    with contextlib.suppress(ValueError, RecursionError):
        return name, json.loads(value.lower() if value.lower() in ("true", "false") else value)
    with contextlib.suppress(argparse.ArgumentTypeError):
        return name, angle(value)
    return name, value


def _with_unit(text: str, units: dict[str, int], example: str) -> float:
    """A number with one of these units, in any letter case. A bare number is in SI."""
    exponents = {name.lower(): exponent for name, exponent in units.items()} | {"": 0}
    match = re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*([a-z]*)", text.strip().lower())
    if not match or match[2] not in exponents:
        raise argparse.ArgumentTypeError(
            f"cannot read {text!r}; write it like {example}, with {' or '.join(units)}"
        )
    return float(Decimal(match[1]).scaleb(exponents[match[2]]))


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


def add_figure_names(parser: argparse.ArgumentParser, meaning: str) -> None:
    """Add `--only`, with this help. Read it with `figure_names`."""
    parser.add_argument("--only", nargs="+", action="extend", metavar="NAME", help=meaning)


def figure_names(args: argparse.Namespace) -> list[str] | None:
    """Return the names that `--only` lists, with spaces or commas between them, or None without it."""
    if args.only is None:
        return None
    return " ".join(args.only).lower().replace("_", "-").replace(",", " ").split()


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
    """The two other forms of a result."""
    parser.add_argument("--details", action="store_true", help="print all that there is, after the answer")
    parser.add_argument("--json", action="store_true", help="print strict JSON, and nothing else")


# What the commands of all experiments share: where they run, and where they are kept.


def add_running(parser: argparse.ArgumentParser, backends: tuple[str, ...], folder: str) -> None:
    add_seed(parser)
    add_backend(parser, backends)
    add_device(parser)
    add_parallel(parser)
    add_chip_options(parser)
    parser.add_argument("--out", metavar="DIR", help=f"{folder}. The same command finishes or extends it")
    add_scheduler(parser)
    add_consent(parser)
    add_json(parser)


def add_parallel(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--parallel",
        type=lambda text: "max" if text.strip().lower() == "max" else _lanes(text),
        metavar="N|max",
        help="engines side by side on the device, or every good lane; --shots still counts trajectories",
    )


def add_fractional(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fractional", action="store_true", help="make the drive one rx pulse, and not two sx"
    )


def add_chip_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--pilot",
        metavar="DIR",
        help="an earlier fetched run on this chip: leave out the qubits that misbehaved, and use its times",
    )
    parser.add_argument(
        "--rep-delay",
        type=delay,
        metavar="T",
        help="on ibm, the delay between shots, such as 20us (default: IBM's)",
    )
    add_fractional(parser)


def _lanes(text: str) -> int:
    try:
        return whole(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"cannot read {text!r} as a number of lanes, or as max") from None


def add_drop_lanes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--drop-lanes",
        type=qubit_list,
        default=[],
        metavar="L,L",
        help="leave out the shots of these lanes",
    )


def without_lanes(found: qe.Records | qe.Statistics, args: argparse.Namespace) -> qe.Records | qe.Statistics:
    """The selection says in its notes what was left out, and takes its control run along."""
    if not args.drop_lanes:
        return found
    if not isinstance(found, qe.Records):
        raise InputError("--drop-lanes needs the records, and this run kept only their statistics")
    present = np.unique(lanes := found.lanes).tolist()
    if unknown := set(args.drop_lanes) - set(present):
        from qengine.records.selection import named

        raise InputError(f"this run has no lane {min(unknown)}; it has {named('lane', present)}")
    if set(present) <= set(args.drop_lanes):
        raise InputError("--drop-lanes names every lane, which leaves no shot")
    return found[~np.isin(lanes, args.drop_lanes)]


def add_consent(parser: argparse.ArgumentParser) -> None:
    add_yes(parser)
    parser.add_argument(
        "--retry",
        action="store_true",
        help="send again the IBM jobs that were lost",
    )


@contextmanager
def folder_for(args: argparse.Namespace, prefix: str | None) -> Iterator[str | None]:
    """`--out`, or with a `prefix`, a new folder. If the work stops, the user is told how to go on."""
    # On hardware a new name at each try would hide the jobs already sent, and pay for them again.
    new = _new_folder(prefix) if prefix and args.out is None and args.backend != "ibm" else None
    out = str(new) if new else args.out
    try:
        yield out
    except BaseException as error:
        stopped = isinstance(error, KeyboardInterrupt) or (new and isinstance(error, RunError))
        if out and stopped and holds_files(as_path("out", out)):
            print(f"To go on from here, repeat the command with --out {shlex.quote(out)}", file=sys.stderr)
        elif new:
            with suppress(OSError):  # only what is empty goes
                os.removedirs(new)
        raise


def _new_folder(prefix: str) -> Path:
    """Making the folder is what takes the name, so commands that start together get one each."""
    stem = f"{prefix}-{datetime.now():%Y%m%d-%H%M%S}"
    make_folder(Path("runs"))
    for count in itertools.count(1):
        with suppress(FileExistsError):
            (path := Path("runs", stem if count == 1 else f"{stem}-{count}")).mkdir(parents=True)
            break
    return path
