"""Argument checks. Each returns the clean value, or names the argument, the rule and the value."""

import importlib
import math
import numbers
import reprlib
from types import ModuleType
from typing import Any

from qengine.errors import InputError, RunError

MAX_CYCLES = 100_000
MAX_SHOTS = 10**10
MAX_SEED = 2**64 - 1


def _shown(value: Any) -> str:
    if isinstance(value, int) and value.bit_length() > 100:
        return "a number of more than 30 digits"
    return str(value) if isinstance(value, numbers.Real) else reprlib.repr(value)


def real(name: str, value: Any, low: float, high: float, *, rule: str | None = None) -> float:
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


def probability(name: str, value: Any) -> float:
    return real(name, value, 0.0, 1.0, rule="a probability from 0 to 1")


def positive(name: str, value: Any) -> float:
    return real(name, value, math.ulp(0.0), math.inf, rule="a finite number above 0")


def integer(name: str, value: Any, low: int, high: int) -> int:
    """A whole number in [low, high]. Floats such as 1e6 pass, since people write sizes that way."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, got {_shown(value)}")
    return int(value)


def cycles(value: Any, limit: int = MAX_CYCLES) -> int:
    return integer("cycles", value, 1, limit)


def shots(value: Any) -> int:
    return integer("shots", value, 1, MAX_SHOTS)


def seed(value: Any) -> int:
    return integer("seed", value, 0, MAX_SEED)


def threshold(value: Any) -> int:
    """A work threshold for records, which start at 0 and so can only pass another value."""
    level = integer("threshold", value, -MAX_CYCLES, MAX_CYCLES)
    if level == 0:
        raise InputError("threshold must not be 0, which is where every trajectory starts")
    return level


def analysis(level: Any, ratio: Any) -> dict[str, Any]:
    """The threshold and the ratio by name, without one that is None."""
    given = {} if level is None else {"threshold": threshold(level)}
    return given | ({} if ratio is None else {"ratio": positive("ratio", ratio)})


def unset_on_hardware(options: dict[str, Any]) -> None:
    """Refuse each of these options of the simulators that is not None."""
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} is for simulators, and does not apply to the backend 'ibm'")


def is_minus(state: Any, name: str = "state") -> bool:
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
