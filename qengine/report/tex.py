"""Texts for a user whose matplotlib typesets them with LaTeX, which knows neither Greek letters nor "%"."""

from __future__ import annotations

import re
import unicodedata
from functools import cache, partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.ticker import Formatter

_SPECIAL = {
    **{character: rf"\{character}" for character in "$%&#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\ensuremath{<}",
    ">": r"\ensuremath{>}",
    "|": r"\ensuremath{|}",
}
_PUNCTUATION = {"–": "--", "—": "---", "“": "``", "”": "''", "‘": "`", "’": "'", "\u00a0": "~"}
# Symbols that matplotlib's own table of names lacks, or names as plain LaTeX does not.
_SYMBOLS = {
    "ħ": r"\hbar",
    "ℏ": r"\hbar",
    "−": "-",
    "±": r"\pm",
    "×": r"\times",
    "·": r"\cdot",
    "…": r"\ldots",
    "√": r"\surd",
    "∞": r"\infty",
    "≠": r"\neq",
    "≈": r"\approx",
    "≤": r"\leq",
    "≥": r"\geq",
    "→": r"\rightarrow",
    "⟨": r"\langle",
    "⟩": r"\rangle",
    "′": "{}'",
    "°": r"{}^\circ",
    "µ": r"\mu",
}
# The other capitals look like Latin ones, and LaTeX has no names for them.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
# A formula between dollar signs that are not escaped.
_FORMULA = re.compile(r"((?<!\\)\$.*?(?<!\\)\$)")


def uses_tex() -> bool:
    """Return whether matplotlib is set to typeset text with LaTeX."""
    import matplotlib

    return bool(matplotlib.rcParams["text.usetex"])


def escaped(text: str) -> str:
    r"""Return LaTeX that prints a plain text as it is.

    >>> print(escaped("95% of α²"))
    95\% of \ensuremath{\alpha}\ensuremath{{}^{2}}
    """
    return "".join(_SPECIAL.get(character) or _spelled(character) for character in text)


def typeset(figure: Figure) -> None:
    """Rewrite for LaTeX all texts of a figure of ours, which may hold matplotlib's formulas."""
    from matplotlib.axes import Axes
    from matplotlib.text import Text
    from matplotlib.ticker import FixedFormatter, FuncFormatter

    for ax in figure.findobj(Axes):  # insets too
        for axis in (ax.xaxis, ax.yaxis):
            labels = axis.get_major_formatter()
            if isinstance(labels, FuncFormatter | FixedFormatter):  # it writes its texts only when drawn
                axis.set_major_formatter(partial(_tick_label, labels))
    for text in figure.findobj(Text):
        text.set_text(with_formulas(text.get_text()))


def _tick_label(formatter: Formatter, x: float, position: int | None) -> str:
    return with_formulas(formatter(x, position))


def with_formulas(text: str) -> str:
    r"""Return a text of ours as LaTeX, if that is in use. Formulas, and what is escaped already, stay.

    >>> import matplotlib
    >>> with matplotlib.rc_context({"text.usetex": True}):
    ...     print(with_formulas(r"$p_L$ < 5%, or 5\%"))
    $p_L$ \ensuremath{<} 5\%, or 5\%
    """
    if not uses_tex():
        return text
    pieces = _FORMULA.split(text)
    for index in range(0, len(pieces), 2):
        pieces[index] = re.sub(r"(?<![\\{])[%&#_<>|]", lambda match: _SPECIAL[match[0]], pieces[index])
    return "".join(map(_spelled, "".join(pieces)))


@cache
def _spelled(character: str) -> str:
    """Return one character in ASCII, for use in a text or in a formula."""
    is_accented_latin = "À" <= character <= "ÿ" and character not in "×÷ÐðÞþ"
    if character.isascii() or is_accented_latin:
        return character
    if character in _PUNCTUATION:
        return _PUNCTUATION[character]
    name = unicodedata.name(character, "")
    plain = unicodedata.normalize("NFKD", character).replace("−", "-").encode("ascii", "ignore").decode()
    if character in _SYMBOLS:
        formula = _SYMBOLS[character]
    elif character in _GREEK:
        letter = name.split()[-1].lower().replace("lamda", "lambda")
        formula = "\\" + (letter.title() if character.isupper() else letter)
    elif name.startswith(("SUPERSCRIPT", "SUBSCRIPT")):
        formula = f"{{}}{'^' if name.startswith('SUPER') else '_'}{{{plain}}}"
    else:
        return plain if plain.isalnum() or plain == " " else "?"
    return rf"\ensuremath{{{formula}}}"
