"""Records to a table, in the format that the name of its file stands for."""

import bz2
import gzip
import lzma
import mimetypes
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, BinaryIO, NamedTuple, Protocol, cast, runtime_checkable

import numpy as np

from qengine.errors import InputError
from qengine.files import PathLike, as_path, atomic_writer, make_folder
from qengine.records.arrays import column_names, columns_in_pieces
from qengine.records.origin import Origin
from qengine.records.package_files import PACKAGE_COMMENT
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


#: The columns that tell the points of a sweep apart.
_POINT_COLUMNS = ("theta", "p_jump", "p_lazy")

#: Columns that broadcast to the shape (shots, cycles). Each holds integers, or else a single number.
_Columns = Sequence[np.ndarray]


class _Format(NamedTuple):
    """The endings of a file's name, in lower case. Each may be ""."""

    table: str
    compression: str


@runtime_checkable
class HasRuns(Protocol):
    """A result that consists of runs, as a sweep does."""

    @property
    def runs(self) -> Sequence[object]:
        """The records or the statistics of each run."""


def export_csv(records: Records | HasRuns, path: PathLike) -> None:
    """Write the table of `records.to_pandas()` as CSV, a piece at a time.

    An earlier export at `path` is replaced, once the new one is whole. An earlier export is text that starts
    with the header and `0,1,`, or a workbook that no other program has saved since. Records with notes, or in
    an unknown order, get a second file, `path` + ".notes.json", which `import_csv` reads too.

    Args:
        records: The records to write, or a sweep. A sweep's table has the records of one point after the
            other, and starts with the columns `theta`, `p_jump` and `p_lazy`. It gets no file of notes.
        path: The file. A name that ends in .tsv, .xlsx, .gz, .bz2, .xz or .zip gives that format.

    Raises:
        InputError: If `path` is any other existing file, lies among a run's own files, or has the ending of
            another format, such as .npz or .json; or if a workbook would need more than 1,048,575 rows.
    """
    is_sweep = isinstance(records, HasRuns)
    runs = [check_records(run) for run in (records.runs if isinstance(records, HasRuns) else [records])]
    target = as_path("path", path)
    file_format = _format_of(target)
    shots = sum(run.shots for run in runs)
    if file_format.table == ".xlsx" and shots * runs[0].cycles > MAX_SHEET_ROWS:
        raise InputError(
            f"a sheet holds {MAX_SHEET_ROWS:,} rows, which is {MAX_SHEET_ROWS // runs[0].cycles:,} of these "
            f"{shots:,} shots; export to .csv or .csv.gz"
        )
    name_in_archive = os.fsencode(target.stem).decode(errors="replace")
    if not file_format.table:
        name_in_archive += ".csv"
    try:
        target = target.resolve()  # write through a link, and check the file that it leads to
        check_replaceable(target)
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot write to {target}: {getattr(error, 'strerror', error)}") from None
    make_folder(target.parent)

    parameters = _POINT_COLUMNS if is_sweep else ()
    names = [*parameters, *column_names([batch for run in runs for batch in batches_of(run)])]
    pieces = _pieces(runs, parameters, len(names))
    with atomic_writer(target) as file, ExitStack() as stack:
        if file_format.table == ".xlsx":
            _write_workbook(file, names, pieces)
        else:
            separator = "\t" if file_format.table in (".tsv", ".tab") else ","
            _write_text(
                _compressing(file, file_format.compression, name_in_archive, stack), names, pieces, separator
            )
        write_notes(target, Origin() if is_sweep else runs[0].origin, batches_of(runs[0]))


def write_text_table(stream: IO[bytes], records: Records) -> None:
    """Write the CSV table of some records, as `export_csv` does, into an open file."""
    names = column_names(batches_of(records))
    _write_text(stream, names, _pieces([records], (), len(names)), ",")


def _write_text(stream: IO[bytes], names: Sequence[str], pieces: Iterator[_Columns], separator: str) -> None:
    stream.write(f"{separator.join(names)}\n".encode())
    for columns in pieces:
        stream.write(_as_text(columns, separator.encode()))


def _pieces(runs: Sequence[Records], parameters: Sequence[str], column_count: int) -> Iterator[_Columns]:
    """Yield the columns of some shots at a time, after those that hold the named parameters of the engine."""
    for run in runs:
        constants = [np.array(getattr(run.engine, name), float) for name in parameters]
        for _, columns in columns_in_pieces(batches_of(run), run.engine, run.cycles):
            # One point may have no lanes to name, although others have.
            no_lane_or_job = [np.array(0)] * (column_count - len(constants) - len(columns))
            yield [*constants, *columns, *no_lane_or_job]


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


def check_replaceable(path: Path) -> None:
    """Raise an `InputError` unless a path is free, or holds an earlier export."""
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
                if archive.comment == PACKAGE_COMMENT:
                    return True
                if is_workbook(archive):
                    return archive.comment == _EXPORT_COMMENT
        with opened_text(path) as text:
            start = text.read(200).replace("\t", ",").replace(",lane,job", "")
    except (InputError, zipfile.BadZipFile):
        return False
    header = "shot,cycle,outcome,lazy,work\n"
    of_a_sweep = ",".join([*_POINT_COLUMNS, header]) + r"[^,\n]+," * len(_POINT_COLUMNS) + "0,1,"
    return start.startswith(f"{header}0,1,") or re.match(of_a_sweep, start) is not None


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


def _write_workbook(file: BinaryIO, names: list[str], pieces: Iterator[_Columns]) -> None:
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


def _as_text(columns: _Columns, separator: bytes) -> bytes:
    """Return the lines of some rows, from columns that broadcast to the shape (shots, cycles).

    Each distinct number is formatted only once. NumPy pads the texts with zero bytes, which are then dropped.
    """
    endings = [separator] * (len(columns) - 1) + [b"\n"]
    cells = []
    for column, ending in zip(columns, endings, strict=True):
        if column.ndim == 0:
            cells.append(np.array(b"%r%b" % (column.item(), ending)))
            continue
        lowest = int(column.min())
        texts = np.array([b"%d%b" % (number, ending) for number in range(lowest, int(column.max()) + 1)])
        cells.append(texts[column - lowest])
    rows = np.rec.fromarrays(list(np.broadcast_arrays(*cells)))
    return rows.tobytes().translate(None, b"\0")
