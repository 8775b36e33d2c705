"""What the cells of a table of records may say, and the functions that read them."""

import re
import reprlib
from collections.abc import Callable
from decimal import Decimal
from functools import partial

import numpy as np
from numpy.typing import NDArray

from qengine import checks

#: The cells of one row.
Row = list[str]
#: A function that turns a cell into a whole number that is not negative, or raises `CellError`.
Reader = Callable[[str], int]

#: The largest number that a table may give to a shot.
MAX_SHOT_NUMBER = 10**13

#: The spellings of an outcome.
ZERO, ONE, PLUS, MINUS, PLUS_ONE, MINUS_ONE = range(6)

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]{1,3})?")
# A byte that is not UTF-8 arrives as a lone surrogate, and is read as Windows-1252.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# Dashes and wide signs become ASCII, and invisible characters are dropped.
_SIGNS = str.maketrans("−–—‐‑－＋", "------+", "\ufeff\u200b\x1a\0")
# Spreadsheets write booleans in the language of their menus.
_BOOLEANS = {
    **dict.fromkeys(["true", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"], 1),
    **dict.fromkeys(["false", "no", "falsch", "faux", "falso", "onwaar"], 0),
}
_TOTAL_LABEL = re.compile(
    r"(grand |sub-?)?(totals?|sum|all|summe|gesamt|totale|totaal|somme|σ)( of)?( shots| counts?)?:?"
)
_MISSING_VALUES = {"na", "nan", "n/a", "#n/a", "<na>", "null", "none"}
_CELLS_INSPECTED = 50
_LONGEST_VALUE = 200


class CellError(ValueError):
    """A cell or a row cannot be read. The message is the rule that it breaks."""


def plain(cell: str) -> str:
    """Return a cell in lower case, without outer spaces or the quotes that protect it in a spreadsheet."""
    text = cell.translate(_WINDOWS_1252).translate(_SIGNS).strip().lower()
    return text.lstrip("\"=' ").rstrip("\"' ").strip()


def is_comment(line: str) -> bool:
    """Return whether a line starts with #, and not with a spreadsheet's error, such as #N/A or #REF!."""
    return bool(re.match(r'[\s"]*#(?!N/A|NV\b|[A-Z/0]+[!?]|#{2,}[,;\t])', line))


def shown(cell: str) -> str:
    """Return a cell as an error message quotes it."""
    return reprlib.repr(cell.translate(_WINDOWS_1252).strip()) if plain(cell) else "an empty cell"


def as_number(text: str) -> Decimal | None:
    """Return the number in a `plain` text, which may have a decimal comma, or None if it is no number."""
    text = text.replace(",", ".")
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """Return whether a cell holds a number."""
    return as_number(plain(cell)) is not None


def is_mark(text: str) -> bool:
    """Return whether a `plain` text could be an outcome or a lazy flag, or a string of them."""
    return bool(re.fullmatch(r"[01+-]+", text)) or _as_bit(text) is not None


def is_data(row: Row) -> bool:
    """Return whether a row that stands under no header may be one of records."""
    texts = [text for text in map(plain, row[:_CELLS_INSPECTED]) if text]
    marks = sum(map(is_mark, texts))
    numbers = sum(map(is_number, texts))  # 0 and 1 count as both
    return len("".join(texts)) > 1 and marks > 0 and marks + numbers > len(texts)


def is_total(row: Row) -> bool:
    """Return whether the first filled cell of a row labels it as a sum of other rows, such as "Total"."""
    first_text = next(filter(None, map(plain, row)), "")
    return bool(_TOTAL_LABEL.fullmatch(first_text))


def may_be_unit(text: str) -> bool:
    """Return whether a `plain` text could be the unit of a column. Of all values, only "-" could."""
    is_value = is_mark(text) or as_number(text) is not None or text in _MISSING_VALUES
    return text == "-" or not is_value


def _as_bit(text: str) -> int | None:
    number = as_number(text)
    if number is not None and number in (0, 1):
        return int(number)
    return _BOOLEANS.get(text)


def _read_whole_number(cell: str, highest: int) -> int:
    number = as_number(plain(cell))
    if number is None or not 0 <= number <= highest or number != int(number):
        raise CellError(f"a whole number from 0 to {highest:,}, written without thousands separators")
    return int(number)


def read_lazy(cell: str) -> int:
    """Return 1 for a lazy cycle, and 0 for an attentive one."""
    bit = _as_bit(plain(cell))
    if bit is None:
        raise CellError("0 or 1, or true or false")
    return bit


def read_outcome(cell: str) -> int:
    """Return the spelling of an outcome. What 1 means is known only once the whole column has been seen.

    >>> [read_outcome(cell) for cell in ("1,0", " − ", "+1")] == [ONE, MINUS, PLUS_ONE]
    True
    """
    text = plain(cell)
    if text in ("+", "-"):
        return PLUS if text == "+" else MINUS
    if text.startswith(("+", "-")) and as_number(text) in (1, -1):
        return PLUS_ONE if text[0] == "+" else MINUS_ONE
    bit = _as_bit(text)
    if bit is None:
        raise CellError("0 or 1, or + or −")
    return ONE if bit else ZERO


def read_register(cell: str) -> int:
    """Return the value of a cycle's two-bit register, from a number or from the bits that Qiskit prints."""
    text = plain(cell)
    number = int(text, 2) if re.fullmatch("[01]{2}", text) else as_number(text)
    if number is None or number not in range(4):
        raise CellError("the value of a register, 0 to 3 or 00 to 11")
    return int(number)


class Vocabulary:
    """The reader of a column that may hold anything. Each value gets a code, and an empty cell gets 0."""

    #: The most values that get a code. That is enough for every work from the lowest to the highest.
    MOST = 3 * checks.MAX_CYCLES

    def __init__(self) -> None:
        #: The code of each value, in the order of the codes.
        self.codes: dict[float | str, int] = {"": 0}

    @property
    def is_full(self) -> bool:
        """Whether there are too many values. Every further cell is then read as empty."""
        return len(self.codes) > self.MOST

    def __call__(self, cell: str) -> int:
        if self.is_full:
            return 0
        value = self.value(plain(cell[:_LONGEST_VALUE]))
        return self.codes.setdefault(value, len(self.codes))

    def value(self, text: str) -> float | str:
        """Return the number in a `plain` text, or else the text."""
        number = as_number(text)
        return text if number is None else float(number)

    def numbers(self) -> NDArray[np.float64]:
        """Return the value of each code, with NaN for one that is not a finite number."""
        values = np.array([value if isinstance(value, float) else np.nan for value in self.codes])
        return np.where(np.isfinite(values), values, np.nan)


#: The columns that number the rows, each with its highest number.
COUNTERS = {"shot": MAX_SHOT_NUMBER, "cycle": checks.MAX_CYCLES}
#: The columns that hold the records, each with the reader of its cells.
COLUMNS: dict[str, Reader] = {
    "shot": partial(_read_whole_number, highest=COUNTERS["shot"]),
    "cycle": partial(_read_whole_number, highest=COUNTERS["cycle"]),
    "outcome": read_outcome,
    "lazy": read_lazy,
}
