"""Manifests: JSON files that carry a format version and their own checksum."""

import hashlib
import json
import platform
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from qengine import __version__
from qengine.errors import InputError
from qengine.files import detect_encoding, write_atomically

#: The version of the format that is written. All earlier versions are read.
FORMAT = 5

#: An object as the JSON library reads and writes it.
Json = dict[str, Any]

#: The libraries whose versions a manifest records.
_LIBRARIES = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy", "numba")


class DamagedError(InputError):
    """A stored file is not as it was written."""


def digest(content: object) -> str:
    """Return the SHA-256 of a value's JSON. It does not depend on white space or on the order of keys."""
    canonical_text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical_text.encode()).hexdigest()


def provenance() -> Json:
    """Return the entries of a manifest that give the present time and the versions of the libraries."""
    return {"created": datetime.now(UTC).isoformat(timespec="seconds"), "versions": dict(versions())}


@cache
def versions() -> dict[str, str]:
    """Return the versions of qengine, Python and the main libraries that are installed, by name."""
    installed = {"qengine": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            installed[library] = metadata.version(library)
    return installed


def write_manifest(path: Path, content: Json, copy: Path | None = None) -> None:
    """Write a manifest atomically, with the format version and the checksum added.

    Args:
        path: The file to write.
        content: Its entries.
        copy: A backup file, which is written first.
    """
    body = {"format": FORMAT, **content}
    text = json.dumps(body | {"checksum": digest(body)}, indent=2, allow_nan=False) + "\n"
    if copy:
        write_atomically(copy, text)
    write_atomically(path, text)


def read_manifest(path: Path) -> Json:
    """Return the entries that `write_manifest` was given.

    Raises:
        DamagedError: If the file is missing, is no manifest, or does not match its checksum.
        InputError: If its format is newer than `FORMAT`.
    """
    try:
        raw = path.read_bytes()
        content = json.loads(raw.decode(detect_encoding(raw)))
    except OSError as error:
        raise DamagedError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        raise DamagedError(f"{path} is damaged: it is not valid JSON") from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise DamagedError(f"{path} is damaged, or not from qengine: it has no format version")
    if content["format"] > FORMAT:
        raise InputError(
            f"{path} has format version {content['format']}, which is newer than version {FORMAT}, "
            f"the last that qengine {__version__} reads; upgrade qengine to open it"
        )
    stored_checksum = content.pop("checksum", None)
    if stored_checksum != digest(content):
        raise DamagedError(f"{path} was altered: it does not match its checksum")
    del content["format"]
    return content


def read_with_copy(path: Path, copy: Path) -> tuple[Json, list[str]]:
    """Return the entries of a manifest, or those of its backup if it is damaged.

    Returns:
        The entries, and a list that holds a message if the backup was read.

    Raises:
        DamagedError: That of the manifest, if the backup is damaged too.
    """
    try:
        return read_manifest(path), []
    except DamagedError as damage:
        try:
            return read_manifest(copy), [f"{damage}. Its copy, {copy.name}, was read instead."]
        except DamagedError:
            raise damage from None
