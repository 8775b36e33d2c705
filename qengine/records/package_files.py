"""Finds the files of a data package in a zip archive, however it was zipped."""

import zipfile
from collections.abc import Iterable
from posixpath import basename, dirname

from qengine.errors import InputError

#: The comment that marks a zip file as one that we exported. It is lost when a user zips the files again.
PACKAGE_COMMENT = b"qengine data package 1"
#: The table of records in the package of a single run.
PACKAGE_TABLE = "records.csv"

# A folder with two of these is a package, so that one with a missing file is still recognised.
_TYPICAL_FILES = ("runs.csv", "work_by_cycle.csv", "recompute.py", "experiment.json")


def package_roots(names: Iterable[str]) -> list[str]:
    """Return the folders among these paths that hold a package. The top folder is ""."""
    folders = [dirname(name) for name in names if basename(name) in _TYPICAL_FILES]
    return sorted({folder for folder in folders if folders.count(folder) > 1})


def package_members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo] | None:
    """Return the files of the package in an archive by their paths within it, or None if it holds none.

    The package may lie in a folder, have backslashes in its names, and have macOS's files beside it.

    Raises:
        InputError: If the archive holds several packages, or a name that is ambiguous or leads out of it.
    """
    files = []
    for member in archive.infolist():
        name = member.filename.replace("\\", "/").removeprefix("./")
        if not name.endswith("/") and "__MACOSX" not in name.split("/"):
            files.append((name, member))
    roots = package_roots({name for name, _ in files})
    if not roots:
        return None
    if len(roots) > 1:
        raise InputError(
            f"the archive holds {len(roots)} data packages; unpack it, and give one of its folders"
        )

    prefix = f"{roots[0]}/" if roots[0] else ""
    members: dict[str, zipfile.ZipInfo] = {}
    for name, member in files:
        if ".." in name.split("/") or (name.startswith("/") and not name.startswith(prefix or "\0")):
            raise InputError(f"the archive has an entry that leads out of its folder, {name!r}")
        if name.startswith(prefix) and members.setdefault(name.removeprefix(prefix), member) is not member:
            raise InputError(f"the archive holds two files with the name {name!r}")
    return members
