"""Safe access to files: checked paths, writing that a crash cannot leave half done, and text encodings."""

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

# A partial file is hidden, and has a name of so many random bytes, in hexadecimal.
_RANDOM_NAME_BYTES = 4
_PARTIAL_PATTERN = "." + "[0-9a-f]" * (2 * _RANDOM_NAME_BYTES) + PARTIAL

# What Windows, macOS, Linux, cloud drives and file servers put into folders by themselves, in lower case.
_SYSTEM_FILES = {
    "desktop.ini",
    "thumbs.db",
    "ehthumbs.db",
    "$recycle.bin",
    "system volume information",
    "icon\r",
    "icon\uf00d",  # the same file, seen through a Windows share
    "__macosx",
    "lost+found",
    "@eadir",
}

# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def as_path(name: str, value: object) -> Path:
    """Return the argument `name` as a path with ~ expanded, or raise an `InputError` if it is not a path."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"{name} must be a path, got {value!r}")
    return Path(os.path.expanduser(value))  # noqa: PTH111 - Path.expanduser raises on an unknown user


def optional_path(name: str, value: object) -> Path | None:
    """Return `as_path(name, value)`, or None for None."""
    return None if value is None else as_path(name, value)


def make_folder(path: Path) -> None:
    """Create a folder if need be, check that it takes files, and delete what a killed process left in it.

    Raises:
        InputError: If the folder cannot be created or written to.
    """
    test_file = path / _partial_name()
    try:
        path.mkdir(parents=True, exist_ok=True)
        test_file.touch()
        test_file.unlink(missing_ok=True)
        clear_partial_files(path)
    except FileExistsError:
        raise InputError(f"cannot use {path} as a folder: a file has that name") from None
    except OSError as error:
        raise InputError(f"cannot write to the folder {path}: {error.strerror}") from None


def clear_partial_files(folder: Path) -> None:
    """Delete the partial files in a folder that no process is still writing."""
    for path in folder.glob(_PARTIAL_PATTERN):
        if is_abandoned(path):
            with suppress(OSError):
                path.unlink()


def mark_in_use(file: BinaryIO) -> None:
    """Lock a file until it is closed or its process dies. Windows itself refuses to delete an open file."""
    if sys.platform != "win32":
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def is_abandoned(path: Path) -> bool:
    """Return whether no process has a file marked as in use. On a disk without locks it returns False."""
    if sys.platform == "win32":
        return True
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def holds_any(folder: Path, *names: str) -> bool:
    """Return whether a folder has an entry with any of these names."""
    try:
        return any((folder / name).exists() for name in names)
    except OSError as error:
        raise InputError(f"cannot use the folder {folder}: {error.strerror}") from None


def is_hidden(name: str) -> bool:
    """Return whether a file manager hides an entry, which it may well have made itself."""
    return name.startswith(".") or name.lower() in _SYSTEM_FILES


def holds_files(folder: Path, but: str = "") -> bool:
    """Return whether a folder holds more than hidden files, empty folders and the entry `but`."""
    try:
        entries = folder.iterdir() if folder.is_dir() else ()
        visible = (entry for entry in entries if not is_hidden(entry.name) and entry.name != but)
        return any(not entry.is_dir() or holds_files(entry) for entry in visible)
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from None


@contextmanager
def atomic_writer(path: Path) -> Iterator[BinaryIO]:
    """Return a context with a file to write, which takes the name `path` only once it is complete.

    Raises:
        RunError: If the file cannot be written. An older file of that name is then unchanged.
    """
    partial = path.with_name(_partial_name())
    try:
        with partial.open("wb") as file:
            mark_in_use(file)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":
                file.close()  # Windows cannot rename an open file.
            partial.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_atomically(path: Path, *content: str | bytes | memoryview) -> None:
    """Write the pieces of `content` one after another through `atomic_writer`, with text as UTF-8."""
    with atomic_writer(path) as file:
        for piece in content:
            file.write(piece.encode() if isinstance(piece, str) else piece)


def detect_encoding(head: bytes) -> str:
    """Return the encoding of a text file from its first bytes. If not Unicode, it is Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # In UTF-16 without a mark, the high byte of every ASCII character is 0.
    if head.count(0) > len(head) // 4:
        high_byte_first = head[::2].count(0) > head[1::2].count(0)
        return "utf-16-be" if high_byte_first else "utf-16-le"
    try:
        # This decoder allows the last character to be cut off.
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _partial_name() -> str:
    return f".{secrets.token_hex(_RANDOM_NAME_BYTES)}{PARTIAL}"
