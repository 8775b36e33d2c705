"""The text of a table, whether its file is plain, compressed or a workbook."""

import bz2
import csv
import gzip
import io
import lzma
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, TextIO

from qengine.errors import InputError
from qengine.files import detect_encoding
from qengine.records.tables.header import MAX_LINES_ABOVE_HEADER, find_header

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], object]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DEEPEST = 3
_MOST_CELLS = 2**25

_FROM_ARRAYS = "load it with numpy.load, and use qe.Records.from_arrays(engine, outcomes, lazy)"
_WITH_PANDAS = "read it with pandas, and write it with to_csv"
_SAVE_AS = "save the sheet as CSV or .xlsx"
#: By its first bytes, what a file is and what to do with it.
_OTHER_FORMATS = {
    b"\x93NUMPY": f"a NumPy array (.npy); {_FROM_ARRAYS}",
    b"\xd0\xcf\x11\xe0": f"an old Excel workbook (.xls), or one with a password; {_SAVE_AS}",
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
#: The same, by a name inside a zip archive.
_OTHER_ARCHIVES = {
    ".npy": f"an archive of NumPy arrays (.npz); {_FROM_ARRAYS}",
    "content.xml": f"an OpenDocument file; {_SAVE_AS}",
    "workbook.bin": f"a binary Excel workbook (.xlsb); {_SAVE_AS}",
    "document.xml": "a Word document; give the table as CSV",
}


@contextmanager
def opened_text(path: Path) -> Iterator[TextIO]:
    """The format is told by the content, since names lie. A line of a workbook is a row of its sheet."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        try:
            yield stack.enter_context(_text(file, stack))
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if isinstance(error, OSError) and error.errno:
                raise
            raise InputError(
                f"the archive is damaged or cut short ({error}); copy it again, or {_SAVE_AS} anew"
            ) from None


def _text(file: io.BufferedReader, stack: ExitStack) -> TextIO:
    for _ in range(_DEEPEST):
        head = file.peek(4096)[:4096]
        inner: object
        if head.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(file))
            if "xl/workbook.xml" in archive.namelist():
                return _sheet(file)
            inner = _only_member(archive)
        elif mark := next(filter(head.startswith, _COMPRESSIONS), None):
            inner = _COMPRESSIONS[mark](file)
        else:
            return _decoded(file, head)
        file = stack.enter_context(io.BufferedReader(inner))  # type: ignore[arg-type]
    raise InputError("this is an archive inside other archives; unpack it first")


def _decoded(file: io.BufferedReader, head: bytes) -> TextIO:
    if mark := next(filter(head.startswith, _OTHER_FORMATS), None):
        raise InputError(f"this is {_OTHER_FORMATS[mark]}")
    if head[257:263] in (b"ustar\0", b"ustar "):
        raise InputError("this is a tar archive; unpack it first")
    encoding = detect_encoding(head)
    if encoding.startswith(("utf-16", "utf-32")):
        return io.TextIOWrapper(file, encoding, "replace", newline="")
    # A byte of a legacy code page may come anywhere, so each cell deals with its own.
    return io.TextIOWrapper(file, "utf-8-sig", "surrogateescape", newline="")


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    # macOS adds hidden files to an archive.
    names = [name for name in archive.namelist() if not name.endswith("/") and Path(name).name[:1] != "."]
    for ending, what in _OTHER_ARCHIVES.items():
        if any(name.endswith(ending) for name in names):
            raise InputError(f"this is {what}")
    if len(names) != 1:
        raise InputError(f"the archive holds {len(names)} files, {names[:5]}; unpack it, and import one")
    try:
        return archive.open(names[0])
    except RuntimeError:
        raise InputError("the archive has a password, or an unknown compression; unpack it first") from None


def _sheet(file: IO[bytes]) -> TextIO:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it cannot keep
            return _sheet_with_records(file)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its XML parser does
        raise InputError(f"the workbook is damaged ({error}); {_SAVE_AS} anew") from None


def _sheet_with_records(file: IO[bytes]) -> TextIO:
    from openpyxl import load_workbook

    tables, faults = {}, []
    for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
        rows = sheet.iter_rows(values_only=True)
        opening = list(islice(rows, MAX_LINES_ABOVE_HEADER + 1))
        width = max(map(len, opening), default=0)
        try:
            find_header(list(_as_csv(opening, width)))
            tables[sheet.title] = (chain(opening, rows), width)
        except InputError as fault:
            faults += [f"sheet {sheet.title!r}: {fault}"] if width else []
    if len(tables) > 1:
        raise InputError(f"the sheets {list(tables)} all hold records; save the one that you mean on its own")
    if not tables:
        raise InputError("; ".join(faults[:3]) or "the workbook is empty")
    return _as_csv(*tables.popitem()[1])


def _as_csv(rows: Iterable[tuple[object, ...]], width: int) -> TextIO:
    text, cells = io.StringIO(newline=""), 0
    writer = csv.writer(text)
    for row in rows:
        if (cells := cells + max(width, len(row), 1)) > _MOST_CELLS:
            raise InputError(f"a sheet has at most {_MOST_CELLS:,} cells; save it as CSV")
        single_lines = [" ".join(cell.splitlines()) if isinstance(cell, str) else cell for cell in row]
        writer.writerow([*single_lines, *[None] * (width - len(row))])
    text.seek(0)
    return text
