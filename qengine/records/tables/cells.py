"""What the cells of a CSV file of records may say."""

import re
import reprlib
from collections.abc import Callable
from decimal import Decimal
from functools import partial

from qengine import checks

Reader = Callable[[str], int]

MAX_SHOT_NUMBER = 10**13

#: The spellings of an outcome.
ZERO, ONE, PLUS, MINUS, PLUS_ONE, MINUS_ONE = range(6)

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]{1,3})?")
# A byte that is not UTF-8 arrives as a lone surrogate, and is read as Windows-1252.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_SIGNS = str.maketrans("−–—‐‑－＋", "------+", "\ufeff\u200b\x1a\0")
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


def is_comment(text: str) -> bool:
    """Whether a row starts with #, and not with a spreadsheet's sign of an error, such as #N/A or #REF!."""
    return bool(re.match(r'[\s"]*#(?!N/A|NV\b|[A-Z/0]+[!?]|#{2,}[,;\t])', text))


def shown(cell: str) -> str:
    return reprlib.repr(cell.translate(_LEGACY).strip()) if plain(cell) else "an empty cell"


def _number(text: str) -> Decimal | None:
    text = text.replace(",", ".")
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def is_number(cell: str) -> bool:
    return _number(plain(cell)) is not None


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


def read_register(cell: str) -> int:
    """The two bits of a cycle, as a number or as Qiskit prints them."""
    text = plain(cell)
    number = int(text, 2) if re.fullmatch("[01]{2}", text) else _number(text)
    if number is None or number not in range(4):
        raise CellError("the value of a register, 0 to 3 or 00 to 11")
    return int(number)


class Vocabulary:
    """The reader of a column that may hold anything. It numbers the values, and gives 0 for an empty cell."""

    #: Enough for every work from the lowest to the highest.
    MOST = 3 * checks.MAX_CYCLES

    def __init__(self) -> None:
        self.codes: dict[float | str, int] = {"": 0}

    @property
    def is_full(self) -> bool:
        return len(self.codes) > self.MOST

    def __call__(self, cell: str) -> int:
        if self.is_full:
            return 0
        text = plain(cell)
        number = _number(text)
        return self.codes.setdefault(text if number is None else float(number), len(self.codes))


#: The columns that count, each with its highest number.
COUNTERS = {"shot": MAX_SHOT_NUMBER, "cycle": checks.MAX_CYCLES}
#: The columns that hold the records, each with the reader of its cells.
COLUMNS: dict[str, Reader] = {
    **{name: partial(_whole, highest=highest) for name, highest in COUNTERS.items()},
    "outcome": read_outcome,
    "lazy": read_lazy,
}
