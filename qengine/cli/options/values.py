"""Parsers for the values that people type: numbers, angles, lists, and quantities with units.

Each is an argparse `type`, and raises `argparse.ArgumentTypeError` with an example of what to write.
"""

import json
import math
import re
import warnings
from argparse import ArgumentTypeError
from contextlib import suppress
from decimal import Decimal, InvalidOperation

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
# A space may stand between the parts, but never inside a number: "22 1/2" is not 221/2.
_ANGLE = re.compile(
    r"(?P<sign>[+-]?) ?"
    rf"(?:(?P<factor>{_NUMBER})|(?=pi))"
    r"(?: ?\*? ?(?P<pi>pi))?"
    rf"(?: ?/ ?(?P<divisor>{_NUMBER}))?"
    r" ?(?:(?P<degrees>deg|degrees?|°)|rad|radians?)?"
)
_DURATION = re.compile(rf"(?P<number>{_NUMBER})\s*(?P<unit>[a-z]*)")
_QUANTITY = re.compile(r"(?P<number>[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(?P<unit>[a-z]*)")

_SECONDS_OF_UNITS = {
    **dict.fromkeys(("", "s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hour", "hours"), 3600),
}

# The point is TeX's, in which a manuscript gives its \columnwidth.
_UNITS_PER_INCH = {"": 1.0, "in": 1.0, "cm": 2.54, "mm": 25.4, "pt": 72.27}
_NAMED_WIDTHS = {"column": 3.4, "page": 7.0}
_NARROWEST = 2.5
_WIDEST = 20

#: A longer whole number is refused, since one like 1e999999 would take very long to convert.
_MAX_DIGITS = 30
#: A frequency without a unit below this many hertz was probably meant in GHz or MHz.
_SUSPICIOUS_HERTZ = 1e3


def angle(text: str) -> float:
    """Return an angle in radians, from radians, a multiple of pi, or degrees.

    >>> angle("0.9"), angle("pi/2") == angle("90deg"), angle("2*pi/2") == math.pi
    (0.9, True, True)
    """
    normalised = " ".join(text.lower().replace("π", "pi").split())
    match = _ANGLE.fullmatch(normalised)
    if not match or float(match["divisor"] or 1) == 0 or (match["pi"] and match["degrees"]):
        raise ArgumentTypeError(f"cannot read {text!r} as an angle; write 0.9, pi/3 or 60deg")
    numerator = float(match["sign"] + (match["factor"] or "1"))
    value = numerator / float(match["divisor"] or 1)
    if match["pi"]:
        return value * math.pi
    return math.radians(value) if match["degrees"] else value


def number(text: str) -> float:
    """Return a real number, which may be written as a fraction such as 2/3."""
    numerator, slash, denominator = text.partition("/")
    try:
        return float(numerator) / float(denominator) if slash else float(text)
    except (ValueError, ZeroDivisionError):
        raise ArgumentTypeError(f"cannot read {text!r} as a number; write it like 0.25") from None


def whole(text: str) -> int:
    """Return a whole number, which may be written as 10_000 or 1e6."""
    with suppress(InvalidOperation):
        value = Decimal(text)
        if value.is_finite() and value.adjusted() < _MAX_DIGITS and value == value.to_integral_value():
            return int(value)
    raise ArgumentTypeError(f"cannot read {text!r} as a whole number; write it like 10000 or 1e6")


def whole_list(text: str) -> list[int]:
    """Return whole numbers that are separated by commas or spaces."""
    return [whole(part) for part in text.replace(",", " ").split()]


def lane_count(text: str) -> int | str:
    """Return a number of lanes, or "max"."""
    if text.strip().lower() == "max":
        return "max"
    try:
        return whole(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(f"cannot read {text!r} as a number of lanes, or as max") from None


def frequency(text: str) -> float:
    """Return a frequency in hertz.

    >>> frequency("5 GHz"), frequency("5e9")
    (5000000000.0, 5000000000.0)
    """
    hertz = _in_si_units(text, {"GHz": 9, "MHz": 6, "kHz": 3, "Hz": 0}, "5GHz")
    if 0 < hertz < _SUSPICIOUS_HERTZ and "hz" not in text.lower():
        warnings.warn(
            f"the frequency {text} is read in hertz; give a unit, as in 5GHz or 20MHz", stacklevel=1
        )
    return hertz


def temperature(text: str) -> float:
    """Return a temperature in kelvin."""
    return _in_si_units(text, {"mK": -3, "K": 0}, "50mK")


def delay(text: str) -> float:
    """Return a short time in seconds, from a number with the unit us, ms or s.

    >>> delay("20us"), delay("20 µs"), delay("2e-5")
    (2e-05, 2e-05, 2e-05)
    """
    return _in_si_units(re.sub("[µμ]", "u", text), {"us": -6, "ms": -3, "s": 0}, "20us")


def duration(text: str) -> float:
    """Return a time in seconds, from a number with the unit s, min or h. A bare number is in seconds.

    >>> duration("5min"), duration("90 s"), duration("1.5 Minutes"), duration("300")
    (300.0, 90.0, 90.0, 300.0)
    """
    match = _DURATION.fullmatch(text.strip().lower())
    if not match or match["unit"] not in _SECONDS_OF_UNITS:
        raise ArgumentTypeError(f"cannot read {text!r} as a time; write it like 90s, 5min or 1h")
    return float(match["number"]) * _SECONDS_OF_UNITS[match["unit"]]


def figure_width(text: str) -> float:
    """Return a width in inches, from "column", "page", or a number with the unit in, cm, mm or pt.

    >>> figure_width("column"), figure_width("3.375"), figure_width("12.7 cm")
    (3.4, 3.375, 5.0)
    """
    word = text.strip().lower()
    match = _DURATION.fullmatch(word)
    if match and match["unit"] in _UNITS_PER_INCH:
        inches = float(match["number"]) / _UNITS_PER_INCH[match["unit"]]
    else:
        inches = _NAMED_WIDTHS.get(word, math.nan)
    if not _NARROWEST <= inches <= _WIDEST:
        raise ArgumentTypeError(
            f"a width is column, page, or from {_NARROWEST} to {_WIDEST} inches, written like 3.4in, 8.6cm "
            f"or 246pt; got {text!r}"
        )
    return inches


def named_value(text: str) -> tuple[str, object]:
    """Return the name and the value of NAME=VALUE. The value is read as JSON, as an angle, or else as text.

    >>> [named_value(text) for text in ("n=3", "angle=180deg", "echo=True", "axis=x")]
    [('n', 3), ('angle', 3.141592653589793), ('echo', True), ('axis', 'x')]
    """
    name, _, value = text.partition("=")
    name = name.strip().replace("-", "_")
    value = value.strip()
    if not (name.isidentifier() and value):
        raise ArgumentTypeError(f"cannot read {text!r}; write NAME=VALUE, as in angle=pi/3")
    if value.lower() in ("true", "false"):
        return name, value.lower() == "true"
    with suppress(ValueError, RecursionError):
        return name, json.loads(value)
    with suppress(ArgumentTypeError):
        return name, angle(value)
    return name, value


def _in_si_units(text: str, units: dict[str, int], example: str) -> float:
    """Return a quantity in its SI unit, which is also the unit of a bare number.

    Args:
        text: A number and a unit, in any letter case.
        units: The power of ten of each allowed unit.
        example: What the error suggests.
    """
    exponents = {name.lower(): exponent for name, exponent in units.items()} | {"": 0}
    match = _QUANTITY.fullmatch(text.strip().lower())
    if not match or match["unit"] not in exponents:
        raise ArgumentTypeError(f"cannot read {text!r}; write it like {example}, with {' or '.join(units)}")
    return float(Decimal(match["number"]).scaleb(exponents[match["unit"]]))
