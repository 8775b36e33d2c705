"""Turn our docstrings into reStructuredText for the reference.

They are plain text with `code`, indented formulas and tables, examples and Google-style sections. Nothing
else in them is markup, so |+⟩ stays as it is, and a colon does not introduce a type.
"""

import inspect
import re
import textwrap

_SECTION = re.compile(r"(Args|Attributes|Returns|Yields|Raises):")
_ITEM = re.compile(r"(\*{0,2}[\w.]+(?:, \*{0,2}\w+)*): (.*)", re.DOTALL)
_FIELD_OF_ITEMS = {"Args": "param", "Attributes": "var", "Raises": "raises"}
_CODE_OR_MARKUP = re.compile(r"`+([^`]+)`+|[|*_\\`]")
_NAME_OR_CALL = re.compile(r"([A-Za-z_][\w.]*)(\(.*\))?", re.DOTALL)
_FEWEST_TABLE_ROWS = 4


def convert(app, kind, name, documented, options, lines) -> None:
    """Rewrite the lines of a docstring in place. Sphinx calls this for each entry."""
    arguments = _arguments_of(documented)
    blocks = [_converted(block, arguments) for block in _blocks(lines)]
    lines[:] = [*"\n\n".join(blocks).splitlines(), ""]


def _arguments_of(documented) -> set[str]:
    """Return a function's argument names. In its text, `sweep` then means the argument and gets no link."""
    if not inspect.isfunction(documented):
        return set()
    return set(inspect.signature(documented).parameters)


def _blocks(lines: list[str]) -> list[str]:
    """Return the paragraphs. A section is one block, even if it has blank lines."""
    blocks = []
    for paragraph in re.split(r"\n\n+", "\n".join(lines).strip("\n")):
        if blocks and _SECTION.match(blocks[-1]) and paragraph.startswith(" "):
            blocks[-1] += f"\n{paragraph}"
        else:
            blocks.append(paragraph)
    return blocks


def _converted(block: str, arguments: set[str]) -> str:
    if block.lstrip().startswith(">>>"):
        return block
    heading, _, body = block.partition("\n")
    if _SECTION.fullmatch(heading):
        return _fields(heading.removesuffix(":"), body, arguments)
    if block.startswith("- "):
        return "\n".join(_prose(item, arguments) for item in re.split(r"\n(?=- )", block))
    rows = _table_rows(block)
    if len(rows) >= _FEWEST_TABLE_ROWS:
        cells = [
            f"   * - {_prose(left, arguments)}\n     - {_prose(right, arguments)}" for left, right in rows
        ]
        return ".. list-table::\n\n" + "\n".join(cells)
    if re.search(r"(?m)^ ", block):
        return "::\n\n" + textwrap.indent(block, "  ")
    return _prose(block, arguments)


def _fields(section: str, body: str, arguments: set[str]) -> str:
    """Return a Google-style section as a field list."""
    if section not in _FIELD_OF_ITEMS:
        return f":{section.lower()}: {_prose(body, arguments)}"
    fields = []
    for item in re.split(r"\n(?=\S)", textwrap.dedent(body)):
        described = _ITEM.fullmatch(item)
        if not described:
            fields.append(f":{section}: {_prose(item, arguments)}")
            continue
        for name in described[1].split(", "):
            escaped_name = name.replace("*", r"\*")
            fields.append(f":{_FIELD_OF_ITEMS[section]} {escaped_name}: {_prose(described[2], arguments)}")
    return "\n".join(fields)


def _table_rows(block: str) -> list[list[str]]:
    """Return the rows of an indented block in two columns, or none. A lone cell continues the row above."""
    rows = []
    for line in block.splitlines():
        cells = re.split(r"  +", line.strip())
        if not line.startswith(" ") or len(cells) > 2 or (len(cells) == 1 and not rows):
            return []
        if len(cells) == 2:
            rows.append(cells)
        else:
            rows[-1][1] += f" {cells[0]}"
    return rows


def _prose(text: str, arguments: set[str]) -> str:
    """Return the text on one line, with markup escaped, and with code linked where it names an entry."""

    def replacement(match: re.Match[str]) -> str:
        if not match[1]:
            return "\\" + match[0]
        # reStructuredText needs a space around inline markup, and an escaped space is invisible.
        next_character = match.string[match.end() : match.end() + 1].strip()
        closing = "\\ " if next_character else ""
        return "\\ " + _code(match[1].strip(), arguments) + closing

    return _CODE_OR_MARKUP.sub(replacement, " ".join(text.split()))


def _code(code: str, arguments: set[str]) -> str:
    """Return a link for a name or a call. Sphinx shows it as plain code if there is no such entry."""
    named = _NAME_OR_CALL.fullmatch(code)
    if not named or code in arguments or "<" in code:
        return f"``{code}``"
    target = re.sub(r"^qe\.", "qengine.", named[1])
    target = re.sub(r"^(?=(theory|plots)\.|[A-Z][a-z])", "qengine.", target)
    target = re.sub(r"^records\.", "qengine.Records.", target)
    return f":py:obj:`{code} <{target}>`"
