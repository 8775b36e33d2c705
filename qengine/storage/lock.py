"""The lock that allows one writer for each folder. The system releases it however its process ends."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from qengine.errors import InputError
from qengine.files import clear_partial_files, make_folder

#: The errors by which a file system says that it has no locks.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def sole_writer(folder: Path, *, patience: float = 0.0, busy: Exception | None = None) -> Iterator[None]:
    """Create a folder, hold its lock, and delete the partial batch files of an interrupted writer.

    On a file system without locks it warns and continues.

    Args:
        folder: The folder to write to.
        patience: The seconds to wait for another process to release the lock.
        busy: The error to raise if it does not. The default is an `InputError`.
    """
    make_folder(folder)
    lock = FileLock(folder / ".lock", thread_local=False)
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        if busy is None:
            busy = InputError(f"another process is writing to {folder}; wait for it, or use another folder")
        raise busy from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        warnings.warn(
            f"the disk of {folder} has no locks, so let only one command at a time write there", stacklevel=2
        )
    try:
        clear_partial_files(folder / "records")
        yield
    finally:
        lock.release()
