"""Records to a table, in the format that the name of its file stands for."""

import bz2
import gzip
import lzma
import mimetypes
import os
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, BinaryIO, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from qengine.errors import InputError
from qengine.files import PathLike, as_path, atomic_writer, make_folder
from qengine.records.arrays import column_names, columns_in_pieces
from qengine.records.records import Records, batches_of, check_records
from qengine.records.tables.notes import write_notes
from qengine.records.tables.sources import opened_text
from qengine.records.tables.workbook import is_workbook
from qengine.storage.folder import check_not_stored

#: The rows of a sheet in Excel, without the header.
MAX_SHEET_ROWS = 2**20 - 1

_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")
# A comment on the archive of a workbook. A spreadsheet drops it on saving, so a user's work is never
# replaced.
_EXPORT_COMMENT = b"exported by qengine"
# Formats that are not in Python's own list.
_DATA_FORMATS = (
    ".npy .npz .pkl .pickle .parquet .feather .arrow .hdf5 .mat .ods .xlsm .xlsb .docx .sqlite .db"
)
_OTHER_FORMATS = f"{_DATA_FORMATS} .jsonl .yaml .yml .toml .qasm .qpy .ipynb .zst .7z .rar .tgz .lz4".split()


class _Format(NamedTuple):
    """The endings of a file's name, in lower case. Each may be ""."""

    table: str
    compression: str


def export_csv(records: Records, path: PathLike) -> None:
    """Write the table of `records.to_pandas()` as CSV, a piece at a time.

    An earlier export at `path` is replaced, once the new one is whole. An earlier export is text that starts
    with the header and `0,1,`, or a workbook that no other program has saved since. Records with notes, or in
    an unknown order, get a second file, `path` + ".notes.json", which `import_csv` reads too.

    Args:
        records: The records to write.
        path: The file. A name that ends in .tsv, .xlsx, .gz, .bz2, .xz or .zip gives that format.

    Raises:
        InputError: If `path` is any other existing file, lies among a run's own files, or has the ending of
            another format, such as .npz or .json; or if a workbook would need more than 1,048,575 rows.
    """
    check_records(records)
    target = as_path("path", path)
    file_format = _format_of(target)
    if file_format.table == ".xlsx" and records.shots * records.cycles > MAX_SHEET_ROWS:
        raise InputError(
            f"a sheet holds {MAX_SHEET_ROWS:,} rows, which is {MAX_SHEET_ROWS // records.cycles:,} of these "
            f"{records.shots:,} shots; export to .csv or .csv.gz"
        )
    name_in_archive = os.fsencode(target.stem).decode(errors="replace")
    if not file_format.table:
        name_in_archive += ".csv"
    try:
        target = target.resolve()  # write through a link, and check the file that it leads to
        _check_replaceable(target)
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot write to {target}: {getattr(error, 'strerror', error)}") from None
    make_folder(target.parent)

    batches = batches_of(records)
    names = column_names(batches)
    pieces = (columns for _, columns in columns_in_pieces(batches, records.engine, records.cycles))
    with atomic_writer(target) as file, ExitStack() as stack:
        if file_format.table == ".xlsx":
            _write_workbook(file, names, pieces)
        else:
            separator = "\t" if file_format.table in (".tsv", ".tab") else ","
            stream = _compressing(file, file_format.compression, name_in_archive, stack)
            stream.write(f"{separator.join(names)}\n".encode())
            for columns in pieces:
                stream.write(_as_text(columns, separator.encode()))
        write_notes(target, records.origin, batches)


def _format_of(path: Path) -> _Format:
    table = path.suffix.lower()
    compression = ""
    if table in _COMPRESSED:
        compression = table
        table = Path(path.stem).suffix.lower()
    if table == ".xlsx" and not compression:
        return _Format(table, compression)
    is_known_type = table in mimetypes.MimeTypes().types_map[True]
    is_other_type = is_known_type and table not in (".csv", ".tsv", ".txt")
    if is_other_type or table in (*_OTHER_FORMATS, *_COMPRESSED, ".xlsx"):
        raise InputError(
            f"cannot export as {table}{compression}; the formats are .csv, .tsv and .xlsx, and .csv with "
            f"{' or '.join(_COMPRESSED)} after it. For another, save records.to_pandas() in Python"
        )
    return _Format(table, compression)


def _check_replaceable(path: Path) -> None:
    check_not_stored(path)
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path} is not a file; give the name of one, such as records.csv")
    if path.stat().st_size and not _is_export(path):
        raise InputError(f"{path} exists and is not an earlier export; remove it, or use another name")


def _is_export(path: Path) -> bool:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if is_workbook(archive):
                    return archive.comment == _EXPORT_COMMENT
        with opened_text(path) as text:
            start = text.read(50).replace("\t", ",").replace(",lane,job", "")
    except (InputError, zipfile.BadZipFile):
        return False
    return start.startswith("shot,cycle,outcome,lazy,work\n0,1,")


def _compressing(file: BinaryIO, compression: str, name_in_archive: str, stack: ExitStack) -> IO[bytes]:
    """Return a stream that compresses into the file. Higher levels would be far slower and gain little."""
    if compression == ".gz":
        return stack.enter_context(cast(BinaryIO, gzip.GzipFile("", "wb", 4, file, mtime=0)))
    if compression == ".bz2":
        return stack.enter_context(bz2.BZ2File(file, "wb"))
    if compression == ".xz":
        return stack.enter_context(lzma.LZMAFile(file, "wb", preset=1))
    if compression == ".zip":
        archive = stack.enter_context(zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=4))
        return stack.enter_context(archive.open(name_in_archive, "w", force_zip64=True))
    return file


def _write_workbook(file: BinaryIO, names: list[str], pieces: Iterator[list[NDArray[np.integer]]]) -> None:
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("records")
    sheet.append(names)
    for columns in pieces:
        rows = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(names))
        for row in rows.tolist():
            sheet.append(row)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.comment = _EXPORT_COMMENT
        ExcelWriter(book, archive).save()


def _as_text(columns: Sequence[NDArray[np.integer]], separator: bytes) -> bytes:
    """Return the lines of some rows, from columns that broadcast to the shape (shots, cycles).

    Each distinct number is formatted only once. NumPy pads the texts with zero bytes, which are then dropped.
    """
    endings = [separator] * (len(columns) - 1) + [b"\n"]
    cells = []
    for column, ending in zip(columns, endings, strict=True):
        lowest = int(column.min())
        texts = np.array([b"%d%b" % (number, ending) for number in range(lowest, int(column.max()) + 1)])
        cells.append(texts[column - lowest])
    rows = np.rec.fromarrays(list(np.broadcast_arrays(*cells)))
    return rows.tobytes().translate(None, b"\0")
