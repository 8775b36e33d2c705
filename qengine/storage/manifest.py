"""JSON files that carry a format version and their own checksum, in folders with one writer."""

import hashlib
import json
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from qengine import __version__
from qengine.errors import InputError
from qengine.files import PARTIAL, detect_encoding, make_folder, write_atomically

FORMAT = 1

_LOCK = ".lock"
_LIBRARIES = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy", "numba")


class DamagedError(InputError):
    """A stored file is not as it was written."""


def digest(content: Any) -> str:
    """The SHA-256 of a value's JSON, whatever the layout of the file that it was read from."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def provenance() -> dict[str, Any]:
    """When, and with which versions of the libraries."""
    versions = {"qengine": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return {"created": datetime.now(UTC).isoformat(timespec="seconds"), "versions": versions}


def write_manifest(path: Path, content: dict[str, Any]) -> None:
    body = {"format": FORMAT, **content}
    text = json.dumps(body | {"checksum": digest(body)}, indent=2, allow_nan=False)
    write_atomically(path, text + "\n")


def read_manifest(path: Path) -> dict[str, Any]:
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


def read_with_copy(path: Path, copy: Path) -> tuple[dict[str, Any], list[str]]:
    """A manifest, or if it is damaged, its copy and a line that says so."""
    try:
        return read_manifest(path), []
    except DamagedError as damage:
        try:
            return read_manifest(copy), [f"{damage}. Its copy, {copy.name}, was read instead."]
        except DamagedError:
            raise damage from None


def holds_any(folder: Path, *names: str) -> bool:
    try:
        return any((folder / name).exists() for name in names)
    except OSError as error:
        raise InputError(f"cannot use the folder {folder}: {error.strerror}") from None


def check_grows(folder: Path, what: str, stored: int, shots: int) -> None:
    """Refuse fewer shots than the folder's run or sweep has."""
    if shots < stored:
        raise InputError(
            f"{folder} holds a {what} of {stored:,} shots, which can grow but not shrink "
            f"to {shots:,}; use another folder"
        )


def holds_files(folder: Path) -> bool:
    """Whether there is anything in a folder but hidden files and empty folders."""
    try:
        entries = folder.iterdir() if folder.is_dir() else ()
        visible = (entry for entry in entries if not entry.name.startswith("."))
        return any(not entry.is_dir() or holds_files(entry) for entry in visible)
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from None


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Create and lock a folder. The system drops the lock when its process dies, however it dies."""
    from filelock import FileLock, Timeout

    make_folder(folder)
    lock = FileLock(folder / _LOCK, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"another process is writing to {folder}; wait for it, or use another folder"
        ) from None
    try:
        for leftover in [*folder.glob(f".*{PARTIAL}"), *folder.glob(f"records/.*{PARTIAL}")]:
            leftover.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """In words, how two sets of settings differ."""
    found = []
    for key in dict.fromkeys([*wanted, *stored]):
        old, new = stored.get(key), wanted.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            found += differences(old, new)
        elif old != new:
            short = all(not isinstance(value, dict | list) and len(str(value)) < 32 for value in (old, new))
            found.append(f"{key} is {old} there and {new} here" if short else f"other {key}")
    return found
