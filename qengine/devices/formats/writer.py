"""A device as the text of a device file."""

import json
from collections.abc import Mapping


def toml_text(stored: Mapping[str, object], path: tuple[str, ...] = ()) -> str:
    """JSON as TOML. What is None or empty is left out, and each qubit and pair takes one line."""
    given = {key: value for key, value in stored.items() if value not in (None, "", {})}
    tables = {key: value for key, value in given.items() if isinstance(value, dict) and len(path) < 2}
    lines = [f"[{'.'.join(path)}]"] if path else []
    lines += [f"{_key(key)} = {_value(value)}" for key, value in given.items() if key not in tables]
    lines += ["\n" + toml_text(tables[key], (*path, key)).rstrip() for key in sorted(tables, reverse=True)]
    return "\n".join(lines) + "\n"


def _key(key: str) -> str:
    return f'"{key}"' if "," in key else key


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{k} = {_value(v)}" for k, v in value.items() if v is not None) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
