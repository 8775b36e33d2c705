"""The checksums of a data package, and its datapackage.json, where the user names authors and a licence."""

from __future__ import annotations

import hashlib
import json
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from qengine.errors import InputError
from qengine.experiments.package.archive import MAX_TEXT_BYTES, Archive
from qengine.storage.manifest import Json

#: The file of checksums, in the format of sha256sum. It covers every file but itself and the descriptor.
CHECKSUMS = "SHA256SUMS"
#: The descriptor, by the Data Package standard. It is the one file that may be edited.
DESCRIPTOR = "datapackage.json"

_LINE = re.compile(r"([0-9a-fA-F]{64}) [ *](.+)")
_MEDIA_TYPES = {
    ".csv": "text/csv",
    ".json": "application/json",
    ".md": "text/markdown",
    ".pdf": "application/pdf",
    ".py": "text/x-python",
    ".qasm": "text/plain",
    ".tex": "text/plain",
    ".txt": "text/plain",
}


class Written(NamedTuple):
    """One file of a package."""

    #: Its length in bytes.
    size: int
    #: Its SHA-256, in hexadecimal.
    sha256: str


def checksums_text(files: Mapping[str, Written]) -> str:
    """Return the content of the file of checksums."""
    return "".join(f"{file.sha256}  {name}\n" for name, file in files.items())


def verified(archive: Archive) -> set[str]:
    """Return the names of the files that have a checksum, or raise `InputError` if one fails it."""
    expected = {}
    for line in filter(None, map(str.strip, archive.text(CHECKSUMS).splitlines())):
        match = _LINE.fullmatch(line)
        if match is None:
            raise archive.damaged(f"{CHECKSUMS} has a line that is no checksum")
        expected[match[2]] = match[1].lower()
    for name in expected:
        if name not in archive:
            raise archive.damaged(f"it lacks {name}")
    for name in sorted(expected, key=lambda name: archive.sizes[name]):
        with archive.open(name) as file:
            found = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
        if found != expected[name] and expected[name] not in _with_other_line_endings(archive, name):
            raise archive.damaged(f"{name} does not match its checksum")
    return set(expected)


def _with_other_line_endings(archive: Archive, name: str) -> list[str]:
    """Return the checksums that a text file had before Git or an editor converted its line endings."""
    if not is_text(name) or archive.sizes[name] > MAX_TEXT_BYTES:
        return []
    unix = archive.read(name).replace(b"\r\n", b"\n")
    return [hashlib.sha256(content).hexdigest() for content in (unix, unix.replace(b"\n", b"\r\n"))]


def is_text(name: str) -> bool:
    """Return whether a file of a package holds text."""
    suffix = PurePosixPath(name).suffix
    return suffix in _MEDIA_TYPES and suffix != ".pdf"


def credits_in(archive: Archive) -> Json:
    """Return what a user may have entered in a package's descriptor. A broken one gets a warning."""
    if DESCRIPTOR not in archive:
        return {}
    try:
        descriptor = archive.json(DESCRIPTOR)
    except InputError:
        message = f"{DESCRIPTOR} in {archive.path} is not valid JSON, so its authors and licence are not kept"
        warnings.warn(message, stacklevel=2)
        return {}
    return {key: value for key, value in descriptor.items() if key not in ("resources", "qengine") and value}


def credits_of(authors: Sequence[str], licence: str | None) -> Json:
    """Return the descriptor's entries for these authors, and for a licence's identifier or its address."""
    entries: Json = {}
    if authors:
        entries["contributors"] = [{"title": author, "role": "author"} for author in authors]
    if licence and re.match(r"https?://", licence):
        entries["licenses"] = [{"path": licence}]
    elif licence and re.fullmatch(r"[-\w.]+", licence, re.ASCII):
        entries["licenses"] = [{"name": licence}]
    elif licence:
        raise InputError(f"a licence is an identifier such as CC-BY-4.0, or a web address, got {licence!r}")
    return entries


def descriptor_text(files: Mapping[str, Written], summary: str, user_entries: Json) -> str:
    """Return the content of datapackage.json.

    Args:
        files: The other files of the package, by their paths.
        summary: What the package holds, in words.
        user_entries: The authors, the licence and whatever else the user has entered.
    """
    resources = []
    for name, file in files.items():
        resources.append(
            {
                "name": re.sub(r"[^-a-z0-9._]", "-", name.lower()),
                "path": name,
                "mediatype": _MEDIA_TYPES.get(PurePosixPath(name).suffix, "application/octet-stream"),
                "bytes": file.size,
                "hash": f"sha256:{file.sha256}",
            }
        )
    defaults = {
        "name": "lazy-quantum-measurement-engine-data",
        "title": "Data of the lazy quantum measurement engine",
        "contributors": [],
        "licenses": [],
    }
    generated = {"qengine": summary, "resources": resources}
    return json.dumps(defaults | user_entries | generated, indent=1, ensure_ascii=False) + "\n"
