"""The blocks from which a result builds its description."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from qengine.display.formatting import figure

#: The texts of a table, row by row.
Cells = Sequence[Sequence[str]]

# A table shows this many decimals at most, since a smaller value is round-off.
_DECIMALS = 12


@dataclass(frozen=True)
class Block:
    """A part of a description. This base class shows nothing, and only adds to the JSON."""

    #: Its entries in the JSON, where the key "a.b" is b within a. For entries that are costly to compute, it
    #: can be a function that returns them.
    data: Mapping[str, object] | Callable[[], Mapping[str, object]] = field(
        default_factory=dict, kw_only=True
    )


@dataclass(frozen=True)
class Text(Block):
    """A paragraph."""

    #: Its plain text.
    text: str


class Answer(Text):
    """The answer to the reader's question, in one sentence. It comes first."""


class Heading(Text):
    """The heading of the blocks that follow."""


class Note(Text):
    """A warning, which is set apart."""


class Caution(Note):
    """A warning that changes the meaning of the number before it. Its text says that it is one."""


class Code(Text):
    """Lines that the reader can copy and run."""


@dataclass(frozen=True)
class Ruling(Block):
    """The result of a test in one sentence, and the reasons for it."""

    #: Whether the test was passed.
    passed: bool
    #: The sentence.
    headline: str
    #: One line for each reason.
    reasons: Sequence[str] = ()


class Link(str):
    """The text of a table's cell, which in HTML leads somewhere."""

    #: The address, relative to the page.
    target: str

    def __new__(cls, text: str, target: str = "") -> Link:
        """Return the text, with its target."""
        link = super().__new__(cls, text)
        link.target = target
        return link


@dataclass(frozen=True)
class Table(Block):
    """A table. One without rows is not shown."""

    #: The cells of its body.
    rows: Cells
    #: The heading of each column, if it has headings.
    header: Sequence[str] = ()
    #: Small print under the table, with its units and what its numbers assume.
    caption: str = ""


@dataclass(frozen=True)
class Details(Block):
    """Blocks that are not part of the answer. A brief text only names them, and HTML folds them."""

    #: Two or three words, which read well in a list.
    title: str
    #: The blocks inside.
    blocks: Sequence[Block]
    #: A short summary, for a reader who leaves them folded.
    result: str = ""

    @property
    def heading(self) -> str:
        """The title with a capital letter, followed by the summary."""
        title = self.title[:1].upper() + self.title[1:]
        return f"{title}: {self.result}" if self.result else title


class Row(NamedTuple):
    """One quantity, for both a table and the JSON."""

    #: Its name in the table.
    label: str
    #: Its value, or None or NaN if it does not exist.
    value: object
    #: Its unit.
    unit: str = ""

    @property
    def cell(self) -> str:
        """The value as text. A tiny one is round-off and shown as 0, unless it is in joules or watts."""
        if self.value is None:
            return figure(None)
        if not isinstance(self.value, float):
            return str(self.value)
        is_in_si_units = self.unit.startswith(("J", "W"))
        return figure(self.value if is_in_si_units else round(self.value, _DECIMALS))


#: Rows by their keys in the JSON.
Rows = dict[str, Row]


def side_by_side(title: str, columns: Mapping[str, Rows], caption: str = "") -> Table:
    """Return a table that compares several sets of the same quantities. The JSON gets the last set.

    Args:
        title: The heading of the column of labels.
        columns: Each set of rows, by the heading of its column.
        caption: Small print under the table.
    """
    last_column = list(columns.values())[-1]
    cells = []
    for key, row in last_column.items():
        values = [rows[key].cell for rows in columns.values()]
        unit = "" if row.value is None else row.unit
        cells.append([row.label, *values, unit])
    data = {key: row.value for key, row in last_column.items()}
    return Table(cells, [title, *columns, "unit"], caption, data=data)


def noted(notes: Iterable[str], most: int = 5) -> list[Block]:
    """Return each distinct note as a block, with at most `most` blocks.

    The notes beyond that are folded into the last block, or those of a damaged folder would bury the answer.
    """
    blocks: list[Block] = [Note(note) for note in dict.fromkeys(notes)]
    if len(blocks) <= most:
        return blocks
    shown = blocks[: most - 1]
    folded = blocks[most - 1 :]
    return [*shown, Details(f"{len(folded):,} more notes", folded)]


def details_last(blocks: Iterable[Block]) -> list[Block]:
    """Return the blocks in their order, except that all `Details` are moved to the end."""
    return sorted(blocks, key=lambda block: isinstance(block, Details))
