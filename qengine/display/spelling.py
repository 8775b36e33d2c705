"""Plain spellings of symbols, for a terminal or a file whose encoding lacks them."""

import functools
import sys
import unicodedata
from collections.abc import Callable
from typing import TypeVar

Instance = TypeVar("Instance")

_PLAIN_SPELLINGS = {
    "−": "-",
    "–": "-",
    "—": "-",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "…": "...",
    "→": "->",
    "←": "<-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "∞": "inf",
    "²": "^2",
    "µ": "u",
    "ħ": "hbar",
    "⟨": "<",
    "⟩": ">",
}


def printable(text: str, encoding: str | None = None) -> str:
    """Return the text with a plain spelling for each character that an encoding lacks.

    Args:
        text: Any text.
        encoding: The name of the encoding. The default is that of standard output.

    >>> printable("θ = 0.9 ± 0.1", "ascii"), printable("θ ± 1", "cp1252")
    ('theta = 0.9 +/- 0.1', 'theta ± 1')
    """
    if text.isascii():
        return text
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    replacements = {}
    for character in set(text):
        if not character.isascii() and not character.encode(encoding, "ignore"):
            replacements[ord(character)] = plain_spelling(character)
    return text.translate(replacements)


def plain_spelling(character: str) -> str:
    """Return a character in ASCII: a Greek letter's name, a usual spelling, the bare letter, or an escape."""
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and "LETTER" in name:
        letter = name.split()[-1].replace("LAMDA", "LAMBDA")  # Unicode spells it without the b.
        return letter.title() if character.isupper() else letter.lower()
    if character in _PLAIN_SPELLINGS:
        return _PLAIN_SPELLINGS[character]
    without_accents = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return without_accents or character.encode("ascii", "backslashreplace").decode()


def readable(cls: type[Instance]) -> type[Instance]:
    """Return the class with its own `__str__` and `__repr__` made `printable`, so that no console fails."""
    for name in ("__str__", "__repr__"):
        if name in vars(cls):
            setattr(cls, name, _made_printable(vars(cls)[name]))
    return cls


def _made_printable(method: Callable[[Instance], str]) -> Callable[[Instance], str]:
    @functools.wraps(method)
    def wrapped(self: Instance) -> str:
        return printable(method(self))

    return wrapped
