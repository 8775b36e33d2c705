"""Argument checks. Each returns the clean value, or names the argument, the rule and the value."""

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


def _shown(value: object) -> str:
    if isinstance(value, int) and value.bit_length() > 100:
        return "a number of more than 30 digits"
    return str(value) if isinstance(value, numbers.Real) else reprlib.repr(value)


def real(name: str, value: object, low: float, high: float, *, rule: str | None = None) -> float:
    """A finite number in [low, high]."""
    rule = rule or f"a number from {low:g} to {high:g}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be {rule}, got {reprlib.repr(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not (low <= number <= high and math.isfinite(number)):
        raise InputError(f"{name} must be {rule}, got {_shown(value)}")
    return number + 0.0  # adding 0.0 turns -0.0 into 0.0


def probability(name: str, value: object) -> float:
    return real(name, value, 0.0, 1.0, rule="a probability from 0 to 1")


def positive(name: str, value: object) -> float:
    return real(name, value, math.ulp(0.0), math.inf, rule="a finite number above 0")


def integer(name: str, value: object, low: int, high: int) -> int:
    """A whole number in [low, high]. Floats such as 1e6 pass, since people write sizes that way."""
    if isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer()):  # noqa: SIM102
        if not isinstance(value, bool) and low <= int(value) <= high:
            return int(value)
    raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, got {_shown(value)}")


def cycles(value: object, limit: int = MAX_CYCLES) -> int:
    return integer("cycles", value, 1, limit)


def shots(value: object) -> int:
    return integer("shots", value, 1, MAX_SHOTS)


def seed(value: object) -> int:
    return integer("seed", value, 0, MAX_SEED)


def threshold(value: object) -> int:
    """A work threshold for records, which start at 0 and so can only pass another value."""
    level = integer("threshold", value, -MAX_CYCLES, MAX_CYCLES)
    if level == 0:
        raise InputError("threshold must not be 0, which is where every trajectory starts")
    return level


class Analysis(TypedDict, total=False):
    """How records are to be judged. It does not touch them."""

    threshold: int
    ratio: float


def analysis(level: object, ratio: object) -> Analysis:
    """Without the one that is None."""
    given: Analysis = {} if level is None else {"threshold": threshold(level)}
    return given if ratio is None else given | {"ratio": positive("ratio", ratio)}


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {reprlib.repr(value)}")
    return bool(value)


def is_minus(state: object, name: str = "state") -> bool:
    """Whether the name of a state is "-" (in either spelling of the sign) and not "+"."""
    if not isinstance(state, str) or state not in ("+", "-", "−"):
        raise InputError(f'{name} must be "+" or "-", got {reprlib.repr(state)}')
    return state != "+"


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module.partition(".")[0]:
            raise
        raise RunError(
            f"{purpose} needs the '{extra}' extra. In the qengine checkout, run: "
            f'python -m pip install ".[{extra}]"'
        ) from None
