"""Where batches go if there is no folder: into memory, and beyond a limit into temporary files."""

import shutil
import sys
import tempfile
import weakref
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from qengine.errors import InputError
from qengine.files import is_abandoned, mark_in_use, write_atomically
from qengine.storage.batch import Batch

#: Records beyond this size stay on disk, and are read one batch at a time.
MAX_BYTES_IN_MEMORY = 2**28

_FOLDER_PREFIX = "qengine-"
#: The file that a process keeps locked for as long as it uses its temporary folder.
_LOCK_FILE = ".scratch"


class Scratch:
    """Keeps batches in memory or in a temporary folder, which is deleted when no batch refers to it.

    Args:
        expected_bytes: The size of all batches that will be added. Above the limit, all go to disk.

    Raises:
        InputError: If they need the disk, and it has too little free space.
    """

    def __init__(self, expected_bytes: int) -> None:
        self._free_memory = MAX_BYTES_IN_MEMORY if expected_bytes <= MAX_BYTES_IN_MEMORY else 0
        self._folder: Path | None = None
        self._file_count = 0
        if not self._free_memory:
            temporary = Path(tempfile.gettempdir())
            _remove_abandoned_folders(temporary)
            check_room(temporary, expected_bytes)

    def add(self, batch: Batch) -> Batch:
        """Return the batch itself while there is memory left, or else the batch in a temporary file."""
        arrays = batch.source.values() if isinstance(batch.source, dict) else [batch.read()]
        self._free_memory -= sum(array.nbytes for array in arrays)
        if self._free_memory >= 0:
            return batch
        if self._folder is None:
            self._folder = temporary_folder(self)
        self._file_count += 1
        path = self._folder / f"{self._file_count}{batch.suffix}"
        write_atomically(path, *(piece.data for piece in batch.content()))
        return replace(batch.holding(path), owner=self)


def temporary_folder(owner: object) -> Path:
    """Return a new folder that is deleted with its owner, or by a later process if this one is killed."""
    _remove_abandoned_folders(Path(tempfile.gettempdir()))
    folder = Path(tempfile.mkdtemp(prefix=_FOLDER_PREFIX))
    lock_file = (folder / _LOCK_FILE).open("wb")
    mark_in_use(lock_file)
    weakref.finalize(owner, _remove_folder, folder, lock_file)
    return folder


def _remove_folder(folder: Path, lock_file: BinaryIO) -> None:
    lock_file.close()
    shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned_folders(temporary: Path) -> None:
    """Delete the temporary folders of processes that were killed. It needs POSIX locks."""
    if sys.platform == "win32":
        return
    for lock_path in temporary.glob(f"{_FOLDER_PREFIX}*/{_LOCK_FILE}"):
        if is_abandoned(lock_path):
            shutil.rmtree(lock_path.parent, ignore_errors=True)


def check_room(where: Path, needed: int) -> None:
    """Raise `InputError` unless the disk of a folder, which need not exist yet, has `needed` bytes free."""
    nearest_existing = next(path for path in (where, *where.absolute().parents) if path.exists())
    free = shutil.disk_usage(nearest_existing).free
    if needed > free:
        raise InputError(
            f"the records need {needed / 1e6:,.0f} MB, and {where} has {free / 1e6:,.0f} MB free; "
            "make room, ask for fewer shots, or keep only the statistics"
        )
