"""One writer for a folder. The system drops the lock when its process dies, however it dies."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from qengine.errors import InputError
from qengine.files import clear_partial_files, make_folder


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
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
        warnings.warn(
            f"the disk of {folder} has no locks, so let only one command at a time write there", stacklevel=2
        )
    try:
        clear_partial_files(folder / "records")
        yield
    finally:
        lock.release()
