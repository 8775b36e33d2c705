"""Values as people type them: numbers, angles, frequencies and temperatures."""

import argparse
import contextlib
import json
import math
import re
import warnings
from decimal import Decimal, InvalidOperation

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
# A space may stand between the parts, but never inside a number: "22 1/2" is not 221/2.
_ANGLE = re.compile(
    rf"(?P<sign>[+-]?) ?(?:(?P<factor>{_NUMBER})|(?=pi))(?: ?\*? ?(?P<pi>pi))?"
    rf"(?: ?/ ?(?P<divisor>{_NUMBER}))? ?(?:(?P<degrees>deg|degrees?|°)|rad|radians?)?"
)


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
