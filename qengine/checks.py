"""Checks of arguments.

Each returns the value as a plain Python type. Otherwise it raises an `InputError` that names the argument,
the rule and the value. The parameter `name` is the name of the argument in that message.
"""

import importlib
import math
import numbers
import reprlib
from types import ModuleType
from typing import TypedDict

import numpy as np

from qengine.errors import InputError, RunError

MAX_CYCLES = 100_000
MAX_SHOTS = 10**10
MAX_SEED = 2**64 - 1

# The end of a grid may overshoot by round-off. At π, it may overshoot as far as a 32-bit float does.
_ROUND_OFF = 1e-12
_PI_AS_32_BITS = 3.1415927410125732

# An integer of more bits has more than 30 digits, and is not written out in a message.
_MAX_BITS_SHOWN = 100


class Analysis(TypedDict, total=False):
    """The options of an analysis. They do not change the records."""

    #: The work whose first passage is analysed, in quanta.
    threshold: int
    #: The energy gap over the thermal energy, ħω/k_BT.
    ratio: float


def real(name: str, value: object, low: float, high: float, *, rule: str | None = None) -> float:
    """Return a finite number from `low` to `high`. `rule` follows "must be" in the message."""
    rule = rule or f"a number from {low:g} to {high:g}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be {rule}, got {reprlib.repr(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not (low <= number <= high and math.isfinite(number)):
        raise InputError(f"{name} must be {rule}, got {_format_value(value)}")
    return number + 0.0  # Adding 0.0 turns −0.0 into 0.0.


def probability(name: str, value: object) -> float:
    """Return a number from 0 to 1. One that round-off has taken beyond an end is taken as that end."""
    number = real(name, value, -_ROUND_OFF, 1.0 + _ROUND_OFF, rule="a probability from 0 to 1")
    return min(max(number, 0.0), 1.0)


def angle(name: str, value: object) -> float:
    """Return an angle from 0 to π radians. One that overshoots an end by round-off is taken as that end."""
    rule = "an angle from 0 to pi radians (on the command line, degrees are written 60deg)"
    number = real(name, value, -_ROUND_OFF, _PI_AS_32_BITS, rule=rule)
    return min(max(number, 0.0), math.pi)


def positive(name: str, value: object) -> float:
    """Return a finite number above 0."""
    return real(name, value, math.ulp(0.0), math.inf, rule="a finite number above 0")


def integer(name: str, value: object, low: int, high: int) -> int:
    """Return a whole number from `low` to `high`. A float such as 1e6 passes, since people write sizes so."""
    number = _as_integer(value)
    if number is None or not low <= number <= high:
        raise InputError(
            f"{name} must be a whole number from {low:,} to {high:,}, got {_format_value(value)}"
        )
    return number


def cycles(value: object, limit: int = MAX_CYCLES) -> int:
    """Return a number of cycles, from 1 to `limit`."""
    return integer("cycles", value, 1, limit)


def shots(value: object) -> int:
    """Return a number of shots, from 1 to `MAX_SHOTS`."""
    return integer("shots", value, 1, MAX_SHOTS)


def seed(value: object) -> int:
    """Return a seed, which is an unsigned 64-bit integer."""
    return integer("seed", value, 0, MAX_SEED)


def threshold(value: object) -> int:
    """Return a threshold for first passage, in quanta. It may be negative, but not 0."""
    level = integer("threshold", value, -MAX_CYCLES, MAX_CYCLES)
    if level == 0:
        raise InputError("threshold must not be 0, which is where every trajectory starts")
    return level


def analysis(level: object, ratio: object) -> Analysis:
    """Return the options for a threshold `level` and a `ratio`. One that is None is left out."""
    options: Analysis = {}
    if level is not None:
        options["threshold"] = threshold(level)
    if ratio is not None:
        options["ratio"] = positive("ratio", ratio)
    return options


def flag(name: str, value: object) -> bool:
    """Return True or False. Numbers and texts are refused, since the text "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {reprlib.repr(value)}")
    return bool(value)


def is_minus(state: object, name: str = "state") -> bool:
    """Return True for the state "-", with a hyphen or a minus sign, and False for "+"."""
    if not isinstance(state, str) or state not in ("+", "-", "−"):
        raise InputError(f'{name} must be "+" or "-", got {reprlib.repr(state)}')
    return state != "+"


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Return an optional dependency, or raise a `RunError` that says how to install it.

    Args:
        module: The name of the module to import.
        extra: The extra of this package that installs it.
        purpose: What needs it, as the subject of a sentence.
    """
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        if error.name != package:  # The package is installed, but something that it imports is not.
            raise
        raise RunError(
            f"{purpose} needs the '{extra}' extra. In the qengine checkout, run: "
            f'python -m pip install ".[{extra}]"'
        ) from None


def _as_integer(value: object) -> int | None:
    if isinstance(value, bool):
        return None
    if isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    return None


def _format_value(value: object) -> str:
    if isinstance(value, int) and value.bit_length() > _MAX_BITS_SHOWN:
        return "a number of more than 30 digits"
    return str(value) if isinstance(value, numbers.Real) else reprlib.repr(value)
