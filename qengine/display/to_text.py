"""Blocks as text for a terminal."""

import textwrap
from collections.abc import Iterable

from qengine.display.blocks import Block, Caution, Details, Heading, Note, Ruling, Table, Text, details_last
from qengine.display.spelling import printable

_CAPTION_WIDTH = 110


def as_text(blocks: Iterable[Block]) -> str:
    """Return all the blocks as text, with the details last.

    >>> print(as_text([Heading("Work"), Table([["mean", "1.5"]], ["quantity", "value"]), Note("Rough.")]))
    Work
    <BLANKLINE>
    quantity  value
    --------  -----
    mean      1.5
    <BLANKLINE>
    Note: Rough.
    """
    lines: list[str] = []
    previous_needs_space = False
    for block in details_last(blocks):
        block_lines = _lines(block)
        if not block_lines:
            continue
        needs_space = isinstance(block, Table | Heading | Details)
        if needs_space or previous_needs_space:
            lines.append("")
        lines += block_lines
        previous_needs_space = needs_space
    return printable("\n".join(lines).lstrip("\n"))


def brief(blocks: Iterable[Block], option: str) -> list[Block]:
    """Return the blocks without their details, and with a last line that names those.

    Args:
        blocks: A description.
        option: The flag or the method with which the reader can get the details.

    >>> print(as_text(brief([Details("The lanes", []), Text("Fine."), Details("Heat", [])], "--details")))
    Fine.
    --details adds: the lanes, heat.
    """
    kept = []
    titles = []
    for block in blocks:
        if not isinstance(block, Details):
            kept.append(block)
        elif block.title not in titles:
            titles.append(block.title)
    if titles:
        names = ", ".join(map(_inside_a_sentence, titles))
        kept.append(Text(f"{option} adds: {names}."))
    return kept


def _inside_a_sentence(title: str) -> str:
    starts_with_acronym = title[1:2].isupper()
    return title if starts_with_acronym else title[0].lower() + title[1:]


def _lines(block: Block) -> list[str]:
    match block:
        case Caution(text):
            return [text]
        case Note(text):
            return [f"Note: {text}"]
        case Text(text):
            return [text]
        case Ruling(_, headline, reasons):
            return [headline] + [f"  {reason}" for reason in reasons]
        case Details(_, blocks):
            return [as_text([Heading(block.heading), *blocks])]
        case Table(rows) if rows:
            return _table_lines(block)
    return []


def _table_lines(table: Table) -> list[str]:
    rows = [table.header, *table.rows] if table.header else table.rows
    # The cells are respelled first, so that the columns stay aligned.
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if table.header:
        cells.insert(1, ["-" * width for width in widths])
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return lines + textwrap.wrap(table.caption, _CAPTION_WIDTH)
