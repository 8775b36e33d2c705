"""What `freeze.py` wrote for each release. Formats 1 to 4 are versions 0.1 to 0.4."""

import json
import re
from pathlib import Path

HERE = Path(__file__).parent
RELEASES = ("format1", "format2", "format3", "format4")


def frozen(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text("utf-8"))


def promised(name, key):
    """The entry `key` of each release that has one."""
    found = [frozen(release, name) for release in RELEASES if (HERE / release / f"{name}.json").exists()]
    return [entries[key] for entries in found if key in entries]


def folders(names=None):
    """(release, name) of the frozen folders, or of those with these names."""
    return [
        (release, name)
        for release in RELEASES
        for name in frozen(release, "folders")
        if names is None or name in names
    ]


def lost_keys(then, now):
    """Keys that number qubits or lanes are data, so any number stands for any other."""
    then, now = ({re.sub(r"/\d[\d_, -]*(?=/|$)", "/#", path) for path in paths} for paths in (then, now))
    return then - now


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
