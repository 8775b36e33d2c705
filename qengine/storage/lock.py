"""One writer for a folder. The system drops the lock when its process dies, however it dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from qengine.errors import InputError
from qengine.files import PARTIAL, make_folder


@contextmanager
def sole_writer(folder: Path, *, patience: float = 0.0, busy: Exception | None = None) -> Iterator[None]:
    """Create and lock a folder. If another process still has it after `patience` seconds, raise `busy`."""
    make_folder(folder)
    lock = FileLock(folder / ".lock", thread_local=False)
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        refusal = InputError(f"another process is writing to {folder}; wait for it, or use another folder")
        raise busy or refusal from None
    try:
        for leftover in [*folder.glob(f".*{PARTIAL}"), *folder.glob(f"records/.*{PARTIAL}")]:
            leftover.unlink(missing_ok=True)
        yield
    finally:
        lock.release()
