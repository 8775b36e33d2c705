"""Files: writing that a crash cannot leave half done, and text as people save it."""

import codecs
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from qengine.errors import InputError, RunError

if sys.platform != "win32":
    import fcntl

PathLike = str | os.PathLike[str]

#: The ending of a file that is still being written.
PARTIAL = ".partial"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"{name} must be a path, got {value!r}")
    return Path(os.path.expanduser(value))  # noqa: PTH111 - Path.expanduser raises on an unknown user


def optional_path(name: str, value: object) -> Path | None:
    return None if value is None else as_path(name, value)


def make_folder(path: Path) -> None:
    """Create a folder if need be, make sure that it takes files, and clear what a kill left in it."""
    probe = path / f".{secrets.token_hex(4)}{PARTIAL}"
    try:
        path.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink(missing_ok=True)
        clear_partial_files(path)
    except FileExistsError:
        raise InputError(f"cannot use {path} as a folder: a file has that name") from None
    except OSError as error:
        raise InputError(f"cannot write to the folder {path}: {error.strerror}") from None


def clear_partial_files(folder: Path) -> None:
    for path in folder.glob(f".{'[0-9a-f]' * 8}{PARTIAL}"):
        if is_abandoned(path):
            with suppress(OSError):
                path.unlink()


def mark_in_use(file: BinaryIO) -> None:
    """Until it is closed, or its process dies. Windows itself refuses to delete an open file."""
    if sys.platform != "win32":
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def is_abandoned(path: Path) -> bool:
    """Whether no process has the file marked as in use. On a disk with no locks that is never known."""
    if sys.platform == "win32":
        return True
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def holds_any(folder: Path, *names: str) -> bool:
    try:
        return any((folder / name).exists() for name in names)
    except OSError as error:
        raise InputError(f"cannot use the folder {folder}: {error.strerror}") from None


def holds_files(folder: Path, but: str = "") -> bool:
    """Whether there is anything in a folder but hidden files, empty folders and the entry `but`."""
    try:
        entries = folder.iterdir() if folder.is_dir() else ()
        visible = (entry for entry in entries if not entry.name.startswith(".") and entry.name != but)
        return any(not entry.is_dir() or holds_files(entry) for entry in visible)
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from None


@contextmanager
def atomic_writer(path: Path) -> Iterator[BinaryIO]:
    """A file that takes its name only once it is whole and on the disk."""
    partial = path.with_name(f".{secrets.token_hex(4)}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            mark_in_use(file)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":
                file.close()
            partial.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_atomically(path: Path, *content: str | bytes | memoryview) -> None:
    with atomic_writer(path) as file:
        for piece in content:
            file.write(piece.encode() if isinstance(piece, str) else piece)


def detect_encoding(head: bytes) -> str:
    """The encoding of a text file, from its first bytes. What is not Unicode is read as Windows-1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
