"""Blocks as HTML, for a notebook and for the report, whose style sheet knows the classes used here."""

import html
import re
from collections.abc import Iterable

from qengine.display.blocks import (
    Answer,
    Block,
    Code,
    Details,
    Heading,
    Link,
    Note,
    Ruling,
    Table,
    Text,
    details_last,
)

# A value with its error. The class "whole" keeps the two on one line.
_VALUE_WITH_ERROR = re.compile(r"[-\d.e+]+ ± [-\d.e+]*\d")


def as_html(blocks: Iterable[Block]) -> str:
    """Return all the blocks as HTML, with the details last and folded. All their text is escaped."""
    elements = [_block(block) for block in details_last(blocks)]
    return "\n".join(element for element in elements if element)


def _block(block: Block) -> str:
    match block:
        case Heading(text):
            return _element("h3", text)
        case Code(text):
            return _element("pre", text, "scroll")
        case Note(text):
            return _element("p", text, "note")
        case Answer(text):
            return _VALUE_WITH_ERROR.sub(r'<span class="whole">\g<0></span>', _element("p", text, "answer"))
        case Text(text):
            return _element("p", text)
        case Ruling(passed, headline, reasons):
            lines = "<br>".join([_element("b", headline), *map(html.escape, reasons)])
            outcome = "passed" if passed else "failed"
            return f'<p class="ruling {outcome}">{lines}</p>'
        case Details(_, blocks):
            return f"<details>{_element('summary', block.heading)}{as_html(blocks)}</details>"
        case Table(rows) if rows:
            return _table(block)
    return ""


def _table(table: Table) -> str:
    head = ""
    if table.header:
        headings = "".join(_element("th", heading) for heading in table.header)
        head = f"<thead><tr>{headings}</tr></thead>"
    rows = []
    for row in table.rows:
        cells = "".join(_element("td", cell, "whole" if " ± " in cell else "") for cell in row)
        rows.append(f"<tr>{cells}</tr>")
    body = f"<tbody>{''.join(rows)}</tbody>"
    caption = _element("p", table.caption, "quiet") if table.caption else ""
    return f'<div class="scroll" tabindex="0"><table>{head}{body}</table></div>{caption}'


def _element(tag: str, text: str, css_class: str = "") -> str:
    attribute = f' class="{css_class}"' if css_class else ""
    content = html.escape(text)
    if isinstance(text, Link):
        content = f'<a href="{html.escape(text.target)}">{content}</a>'
    return f"<{tag}{attribute}>{content}</{tag}>"
