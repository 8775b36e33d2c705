"""The text of a table, whether its file is plain, compressed or a workbook."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TextIO

from qengine.errors import InputError
from qengine.files import detect_encoding, is_hidden
from qengine.records.package_files import PACKAGE_TABLE, package_members
from qengine.records.tables.workbook import SAVE_AS, check_unpacked_size, is_workbook, sheet_as_csv

# By the first bytes of a compressed file, the function that opens it.
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], object]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP_SIGNATURE = b"PK\x03\x04"
_TAR_SIGNATURE = slice(257, 263)
_HEAD_BYTES = 4096
_MOST_LAYERS = 3

_FROM_ARRAYS = "load it with numpy.load, and use qe.Records.from_arrays(engine, outcomes, lazy)"
_WITH_PANDAS = "read it with pandas, and write it with to_csv"
# By its first bytes, what a file is and what to do with it.
_OTHER_FORMATS = {
    b"\x93NUMPY": f"a NumPy array (.npy); {_FROM_ARRAYS}",
    b"\xd0\xcf\x11\xe0": f"an old Excel workbook (.xls), or one with a password; {SAVE_AS}",
    b"\x89HDF": f"an HDF5 file; {_WITH_PANDAS}",
    b"PAR1": f"a Parquet file; {_WITH_PANDAS}",
    b"ARROW1": f"an Arrow or Feather file; {_WITH_PANDAS}",
    b"SQLite format": f"an SQLite database; {_WITH_PANDAS}",
    b"MATLAB 5": "a MATLAB file; load it with scipy.io.loadmat, and use qe.Records.from_arrays",
    b"QISKIT": "a file of Qiskit circuits (QPY); run them, and use qe.Records.from_result",
    **dict.fromkeys([b"\x80\x04", b"\x80\x05"], "a Python pickle, which is never opened; write it as CSV"),
    **dict.fromkeys([b"%PDF-", b"\x89PNG", b"\xff\xd8\xff"], "a PDF or a picture; give the table as CSV"),
    **dict.fromkeys(
        [b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a"], "a Zstandard, 7z or RAR archive; unpack it first"
    ),
}
# The same, by a name inside a zip archive.
_OTHER_ARCHIVES = {
    ".npy": f"an archive of NumPy arrays (.npz); {_FROM_ARRAYS}",
    "content.xml": f"an OpenDocument file; {SAVE_AS}",
    "workbook.bin": f"a binary Excel workbook (.xlsb); {SAVE_AS}",
    "document.xml": "a Word document; give the table as CSV",
}


@contextmanager
def opened_text(path: Path, other_sheets: dict[str, bool] | None = None) -> Iterator[TextIO]:
    """Open a table as text. Its content decides the format, since the name of a file can be wrong.

    Args:
        path: The file. For a workbook, each line of the text is a row of the sheet with the records.
        other_sheets: Gets the name of each sheet that is not read, with whether it seems to hold records.

    Raises:
        InputError: If the file has another format, or is a damaged archive.
    """
    if other_sheets is None:
        other_sheets = {}
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        try:
            yield stack.enter_context(_unpacked_text(file, stack, other_sheets))
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if isinstance(error, OSError) and error.errno:  # it comes from the system, not from the archive
                raise
            raise InputError(
                f"the archive is damaged or cut short ({error}); copy it again, or {SAVE_AS} anew"
            ) from None


def _unpacked_text(file: io.BufferedReader, stack: ExitStack, other_sheets: dict[str, bool]) -> TextIO:
    """Open one layer of compression after another, until there is text or a workbook."""
    for _ in range(_MOST_LAYERS):
        head = file.peek(_HEAD_BYTES)[:_HEAD_BYTES]
        compression = next(filter(head.startswith, _COMPRESSIONS), None)
        inner: object
        if head.startswith(_ZIP_SIGNATURE):
            archive = stack.enter_context(zipfile.ZipFile(file))
            if is_workbook(archive):
                check_unpacked_size(archive)
                return sheet_as_csv(file, other_sheets)
            inner = _only_member(archive)
        elif compression:
            inner = _COMPRESSIONS[compression](file)
        else:
            return _decoded(file, head)
        file = stack.enter_context(io.BufferedReader(inner))  # type: ignore[arg-type]
    raise InputError("this is an archive inside other archives; unpack it first")


def _decoded(file: io.BufferedReader, head: bytes) -> TextIO:
    for signature, description in _OTHER_FORMATS.items():
        if head.startswith(signature):
            raise InputError(f"this is {description}")
    if head[_TAR_SIGNATURE] in (b"ustar\0", b"ustar "):
        raise InputError("this is a tar archive; unpack it first")
    encoding = detect_encoding(head)
    if encoding.startswith(("utf-16", "utf-32")):
        return io.TextIOWrapper(file, encoding, "replace", newline="")
    # A byte of a legacy code page may come anywhere in the file, so `cells.plain` decodes those cell by cell.
    return io.TextIOWrapper(file, "utf-8-sig", "surrogateescape", newline="")


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    package = package_members(archive)
    if package is not None:
        if PACKAGE_TABLE not in package:
            raise InputError("this data package has no one table of records; open it with qe.load")
        return archive.open(package[PACKAGE_TABLE])
    files = [name for name in archive.namelist() if not name.endswith("/")]
    names = [name for name in files if not is_hidden(Path(name).name)]
    for ending, description in _OTHER_ARCHIVES.items():
        if any(name.endswith(ending) for name in names):
            raise InputError(f"this is {description}")
    if len(names) != 1:
        raise InputError(f"the archive holds {len(names)} files, {names[:5]}; unpack it, and import one")
    try:
        return archive.open(names[0])
    except RuntimeError:
        raise InputError("the archive has a password, or an unknown compression; unpack it first") from None
