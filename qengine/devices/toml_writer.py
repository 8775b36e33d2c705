"""Write a device's JSON as TOML. The standard library can only read TOML."""

import json
from collections.abc import Mapping

# Deeper tables are written inline, so that each qubit and each pair takes one line.
_MAX_SECTION_DEPTH = 2


def toml_text(stored: Mapping[str, object], path: tuple[str, ...] = ()) -> str:
    """Return JSON as the text of a TOML file. Values that are None or empty are left out.

    Args:
        stored: The table to write.
        path: The keys of the tables that enclose it, followed by its own. It is empty at the top level.
    """
    lines = [f"[{'.'.join(path)}]"] if path else []
    sections = {}
    for key, value in stored.items():
        if value in (None, "", {}):
            continue
        if isinstance(value, dict) and len(path) < _MAX_SECTION_DEPTH:
            sections[key] = value
        else:
            lines.append(f"{_format_key(key)} = {_format_value(value)}")
    # In reverse order, [noise] comes before [calibration], and the qubits before the pairs.
    for key in sorted(sections, reverse=True):
        lines.append("\n" + toml_text(sections[key], (*path, key)).rstrip())
    return "\n".join(lines) + "\n"


def _format_key(key: str) -> str:
    return f'"{key}"' if "," in key else key


def _format_value(value: object) -> str:
    if isinstance(value, dict):
        entries = [f"{key} = {_format_value(item)}" for key, item in value.items() if item is not None]
        return "{ " + ", ".join(entries) + " }"
    # JSON's numbers, texts and lists are valid TOML, except that TOML also escapes the character DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
