"""The files of a data package, from its zip file or from the folder into which a user has unpacked that."""

from __future__ import annotations

import json
import lzma
import math
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from qengine.errors import InputError
from qengine.files import detect_encoding
from qengine.records.package_files import package_members, package_roots
from qengine.storage.manifest import Json

#: The most bytes that the files of a package may have together, once they are unpacked.
MAX_BYTES = 2**34
#: The most bytes of a file that is read whole, such as experiment.json.
MAX_TEXT_BYTES = 2**28
#: The most files.
MAX_FILES = 50_000

_ZIP_SIGNATURE = b"PK\x03\x04"
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)


def is_package(path: Path) -> bool:
    """Return whether a path is a data package, zipped or not.

    Raises:
        InputError: If it is a zip file that is cut short, whatever that was meant to hold.
    """
    with suppress(OSError):
        if path.is_dir():
            return bool(package_roots(entry.name for entry in path.iterdir()))
        with path.open("rb") as file:
            is_zip = file.read(len(_ZIP_SIGNATURE)) == _ZIP_SIGNATURE
        if is_zip:
            with _naming_damage(path), zipfile.ZipFile(path) as archive:
                return package_members(archive) is not None
    return False


@contextmanager
def opened(path: Path) -> Iterator[Archive]:
    """Open a path for which `is_package` holds. Damage that shows within the context is an `InputError`."""
    with _naming_damage(path):
        if path.is_dir():
            found = islice(filter(Path.is_file, path.rglob("*")), MAX_FILES + 1)
            files = {file.relative_to(path).as_posix(): file for file in found}
            sizes = {name: file.stat().st_size for name, file in files.items()}
            yield Archive(path, sizes, lambda name: files[name].open("rb"))
            return
        with zipfile.ZipFile(path) as archive:
            members = package_members(archive) or {}
            sizes = {name: member.file_size for name, member in members.items()}
            yield Archive(path, sizes, partial(_open_member, archive, members))


class Archive:
    """The files of one package. Their names are only ever looked up, and never used as paths to write to."""

    def __init__(self, path: Path, sizes: Mapping[str, int], open_file: Callable[[str], IO[bytes]]) -> None:
        #: Where the package is.
        self.path = path
        #: The unpacked size of each file, by its path within the package.
        self.sizes = sizes
        self._open_file = open_file
        if len(sizes) > MAX_FILES:
            raise InputError(
                f"{path} has more than {MAX_FILES:,} files, which is the limit for a data package"
            )
        if sum(sizes.values()) > MAX_BYTES:
            raise InputError(
                f"{path} unpacks to {sum(sizes.values()) / 2**30:,.1f} GiB, and the limit for a data package "
                f"is {MAX_BYTES // 2**30} GiB"
            )

    def __contains__(self, name: str) -> bool:
        return name in self.sizes

    def open(self, name: str) -> IO[bytes]:
        """Open one file."""
        if name not in self:
            raise self.damaged(f"it lacks {name}")
        return self._open_file(name)

    def read(self, name: str) -> bytes:
        """Return the whole of a small file."""
        if self.sizes.get(name, 0) > MAX_TEXT_BYTES:
            raise InputError(
                f"{name} in {self.path} is larger than the limit of {MAX_TEXT_BYTES // 2**20} MiB"
            )
        with self.open(name) as file:
            return file.read(MAX_TEXT_BYTES)

    def text(self, name: str) -> str:
        """Return a text file, in whichever encoding an editor has saved it."""
        content = self.read(name)
        return content.decode(detect_encoding(content), "replace")

    def json(self, name: str) -> Json:
        """Return the object in a JSON file."""
        try:
            content = json.loads(self.text(name))
        except (json.JSONDecodeError, RecursionError):
            content = None
        if not isinstance(content, dict):
            raise self.damaged(f"{name} is not valid JSON")
        return content

    @contextmanager
    def rows(self, name: str, dtype: str, *row_shape: int) -> Iterator[Rows]:
        """Open a NumPy file, which must have this type and this shape after its first axis."""
        with self.open(name) as file:
            try:
                version = np.lib.format.read_magic(file)
                read_header = np.lib.format.read_array_header_1_0
                if version != (1, 0):
                    read_header = np.lib.format.read_array_header_2_0
                shape, is_by_columns, stored_dtype = read_header(file)
            except ValueError:
                raise self.damaged(f"{name} is not a NumPy array") from None
            if not shape or shape[1:] != row_shape or stored_dtype != dtype or is_by_columns:
                raise self.damaged(f"{name} has the shape {shape} and the type {stored_dtype}")
            if math.prod(shape) * stored_dtype.itemsize != self.sizes[name] - file.tell():
                raise self.damaged(f"{name} has another length than its header says")
            yield Rows(file, shape, stored_dtype)

    def array(self, name: str, dtype: str, *row_shape: int) -> np.ndarray:
        """Return the whole of a NumPy file. The arguments are those of `rows`."""
        with self.rows(name, dtype, *row_shape) as rows:
            return rows.take(rows.count)

    def damaged(self, reason: str) -> InputError:
        """Return the error for a package that is not as it was exported."""
        return InputError(
            f"the data package {self.path} is damaged or was edited: {reason}. Get an unchanged copy, or "
            "export it again"
        )


class Rows:
    """The rows of a NumPy file, which are read in their order, some at a time."""

    def __init__(self, file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype) -> None:
        #: The number of rows in the file.
        self.count = shape[0]
        self._file = file
        self._row_shape = shape[1:]
        self._dtype = dtype

    def take(self, count: int) -> np.ndarray:
        """Return the next rows."""
        content = self._file.read(count * math.prod(self._row_shape) * self._dtype.itemsize)
        return np.frombuffer(content, self._dtype).reshape(count, *self._row_shape)


def _open_member(archive: zipfile.ZipFile, members: Mapping[str, zipfile.ZipInfo], name: str) -> IO[bytes]:
    try:
        return archive.open(members[name])
    except RuntimeError:
        raise InputError(
            f"{archive.filename} has a password, or an unknown compression; unpack it, and give its folder"
        ) from None


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except _ZIP_ERRORS as error:
        raise InputError(f"the archive {path} is damaged or cut short ({error}); copy it again") from None
