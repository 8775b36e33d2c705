"""Where batches go when there is no folder: into memory, and beyond a size into temporary files."""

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

#: Batches beyond this size stay on disk, and are read one at a time.
MAX_BYTES_IN_MEMORY = 2**28

_PREFIX, _OWNER = "qengine-", ".scratch"


class Scratch:
    """Its files go when the last of their batches does."""

    def __init__(self, expected_bytes: int) -> None:
        self._room = MAX_BYTES_IN_MEMORY if expected_bytes <= MAX_BYTES_IN_MEMORY else 0
        self._path: Path | None = None
        self._files = 0
        if not self._room:
            temporary = Path(tempfile.gettempdir())
            for owner in temporary.glob(f"{_PREFIX}*/{_OWNER}") if sys.platform != "win32" else ():
                if is_abandoned(owner):  # its process was killed
                    shutil.rmtree(owner.parent, ignore_errors=True)
            check_room(temporary, expected_bytes)

    def add(self, batch: Batch) -> Batch:
        arrays = batch.source.values() if isinstance(batch.source, dict) else [batch.read()]
        self._room -= sum(array.nbytes for array in arrays)
        if self._room >= 0:
            return batch
        if self._path is None:
            self._path = Path(tempfile.mkdtemp(prefix=_PREFIX))
            mark_in_use(owner := (self._path / _OWNER).open("wb"))
            weakref.finalize(self, _remove, self._path, owner)
        self._files += 1
        write_atomically(
            path := self._path / f"{self._files}{batch.ending}", *(piece.data for piece in batch.content())
        )
        return replace(batch.holding(path), owner=self)


def _remove(path: Path, owner: BinaryIO) -> None:
    owner.close()
    shutil.rmtree(path, ignore_errors=True)


def check_room(where: Path, needed: int) -> None:
    free = shutil.disk_usage(next(path for path in (where, *where.absolute().parents) if path.exists())).free
    if needed > free:
        raise InputError(
            f"the records need {needed / 1e6:,.0f} MB, and {where} has {free / 1e6:,.0f} MB free; "
            "make room, ask for fewer shots, or keep only the statistics"
        )
