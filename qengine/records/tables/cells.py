"""What the cells of a CSV file of records may say."""

import re
import reprlib
from collections.abc import Callable
from decimal import Decimal
from functools import partial

from qengine import checks

MAX_SHOT_NUMBER = 10**13

#: The spellings of an outcome.
ZERO, ONE, PLUS, MINUS, PLUS_ONE, MINUS_ONE = range(6)

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]{1,3})?")
# A byte that is not UTF-8 arrives as a lone surrogate, and is read as Windows-1252.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_SIGNS = str.maketrans("−–—‐‑－＋", "------+", "\ufeff\u200b\x1a")
# Spreadsheets write booleans in the language of their menus.
_BOOLEANS = {
    **dict.fromkeys(["true", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"], 1),
    **dict.fromkeys(["false", "no", "falsch", "faux", "falso", "onwaar"], 0),
}


class CellError(ValueError):
    """A cell breaks the rule that is the message."""


def plain(cell: str) -> str:
    """In lower case, without spaces around it or the quotes that keep a spreadsheet from computing it."""
    text = cell.translate(_LEGACY).translate(_SIGNS).strip().lower()
    return text.lstrip("\"=' ").rstrip("\"' ").strip()


def shown(cell: str) -> str:
    return reprlib.repr(cell.translate(_LEGACY).strip()) if plain(cell) else "an empty cell"


def _number(text: str) -> Decimal | None:
    text = text.replace(",", ".")
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def _whole(cell: str, highest: int) -> int:
    number = _number(plain(cell))
    if number is None or not 0 <= number <= highest or number != int(number):
        raise CellError(f"a whole number from 0 to {highest:,}, written without thousands separators")
    return int(number)


def _bit(text: str) -> int | None:
    number = _number(text)
    return int(number) if number is not None and number in (0, 1) else _BOOLEANS.get(text)


def read_lazy(cell: str) -> int:
    bit = _bit(plain(cell))
    if bit is None:
        raise CellError("0 or 1, or true or false")
    return bit


def read_outcome(cell: str) -> int:
    """The spelling of an outcome. What 1 means is known only once the whole column has been seen.

    >>> [read_outcome(cell) for cell in ("1,0", " − ", "+1")] == [ONE, MINUS, PLUS_ONE]
    True
    """
    text = plain(cell)
    if text in ("+", "-"):
        return PLUS if text == "+" else MINUS
    if text.startswith(("+", "-")) and _number(text) in (1, -1):
        return PLUS_ONE if text[0] == "+" else MINUS_ONE
    bit = _bit(text)
    if bit is None:
        raise CellError("0 or 1, or + or −")
    return ONE if bit else ZERO


#: The columns that count, each with its highest number.
COUNTERS = {"shot": MAX_SHOT_NUMBER, "cycle": checks.MAX_CYCLES}
#: The columns that a file must have, each with the reader of its cells.
COLUMNS: dict[str, Callable[[str], int]] = {
    **{name: partial(_whole, highest=highest) for name, highest in COUNTERS.items()},
    "outcome": read_outcome,
    "lazy": read_lazy,
}
