"""JSON files that carry a format version and their own checksum."""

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

FORMAT = 4

#: An object as the JSON library reads and writes it.
Json = dict[str, Any]

_LIBRARIES = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy", "numba")


class DamagedError(InputError):
    """A stored file is not as it was written."""


def digest(content: object) -> str:
    """The SHA-256 of a value's JSON, whatever the layout of the file that it was read from."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def provenance() -> Json:
    """When, and with which versions of the libraries."""
    return {"created": datetime.now(UTC).isoformat(timespec="seconds"), "versions": dict(versions())}


@cache
def versions() -> dict[str, str]:
    found = {"qengine": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found


def write_manifest(path: Path, content: Json, copy: Path | None = None) -> None:
    """Write the content with its format and checksum, and first the same to `copy`, if that is given."""
    body = {"format": FORMAT, **content}
    text = json.dumps(body | {"checksum": digest(body)}, indent=2, allow_nan=False)
    if copy:
        write_atomically(copy, text + "\n")
    write_atomically(path, text + "\n")


def read_manifest(path: Path) -> Json:
    """What `write_manifest` was given."""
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
    if content.pop("checksum", None) != digest(content):
        raise DamagedError(f"{path} was altered: it does not match its checksum")
    del content["format"]
    return content


def read_with_copy(path: Path, copy: Path) -> tuple[Json, list[str]]:
    """A manifest, or if it is damaged, its copy and a line that says so."""
    try:
        return read_manifest(path), []
    except DamagedError as damage:
        try:
            return read_manifest(copy), [f"{damage}. Its copy, {copy.name}, was read instead."]
        except DamagedError:
            raise damage from None
