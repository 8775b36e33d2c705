"""What `freeze.py` wrote for the release of format 1."""

import json
from pathlib import Path

FOLDER = Path(__file__).with_name("format1")


def frozen(name):
    return json.loads((FOLDER / f"{name}.json").read_text("utf-8"))


def broken_arguments(then, now):
    """The ways in which a call that worked with the arguments `then` could fail or change with `now`."""
    if then is None:
        return []
    found = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now or [])}
    broken = []
    for place, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR_"):
            broken += [] if kind in [kind for _, kind, _ in found.values()] else [f"{name} is gone"]
        elif name not in found:
            broken.append(f"{name} is gone")
        elif kind != "KEYWORD_ONLY" and found[name][:2] != (place, kind):
            broken.append(f"{name} has moved")
        elif default is not None and found[name][2] != default:
            broken.append(f"{name} has another default")
    optional = {name for name, _, _ in then} | {
        name for name, (_, kind, default) in found.items() if default is not None or kind.startswith("VAR_")
    }
    return broken + [f"{name} is required" for name in found if name not in optional]


def broken_members(then, now):
    return [
        f"{name}: {fault}"
        for name, arguments in then.items()
        for fault in (broken_arguments(arguments, now[name]) if name in now else ["gone"])
    ]
