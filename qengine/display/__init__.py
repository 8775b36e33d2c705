"""How results are shown. Each describes itself once, as blocks, which become text, HTML and JSON.

All text in a block is plain. `as_text` respells what a terminal lacks, and `as_html` escapes it.

- `blocks`: the parts of a description.
- `results`: the base classes of objects that describe themselves.
- `to_text`, `to_html` and `to_json`: the renderers.
- `formatting` and `spelling`: numbers as text, and text for terminals without Unicode.

Other packages import all names from here.
"""

from qengine.display.blocks import (
    Answer,
    Block,
    Caution,
    Cells,
    Code,
    Details,
    Heading,
    Link,
    Note,
    Row,
    Rows,
    Ruling,
    Table,
    Text,
    noted,
    side_by_side,
)
from qengine.display.formatting import figure, plural, run_size
from qengine.display.results import Described, Result, blocks_of
from qengine.display.spelling import plain_spelling, printable, readable
from qengine.display.to_html import as_html
from qengine.display.to_json import as_json, attributes, under, without_data
from qengine.display.to_text import as_text, brief

__all__ = [
    "Answer",
    "Block",
    "Caution",
    "Cells",
    "Code",
    "Described",
    "Details",
    "Heading",
    "Link",
    "Note",
    "Result",
    "Row",
    "Rows",
    "Ruling",
    "Table",
    "Text",
    "as_html",
    "as_json",
    "as_text",
    "attributes",
    "blocks_of",
    "brief",
    "figure",
    "noted",
    "plain_spelling",
    "plural",
    "printable",
    "readable",
    "run_size",
    "side_by_side",
    "under",
    "without_data",
]
