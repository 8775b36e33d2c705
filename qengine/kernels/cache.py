"""The cache of compiled kernels on disk.

The cache only saves time, so an outdated entry, a damaged file or a full disk must cost no more than a
compilation. Numba's own cache falls short of that in two ways. It watches only the file that defines a
function, and it runs whatever machine code it finds. So each entry here carries a checksum of its machine
code and of the kernel's fingerprint.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from qengine.kernels.fingerprint import fingerprint


class _CheckedFiles:
    """The cache files of one kernel, which give back an entry only if its checksum is right."""

    def __init__(self, files: IndexDataCacheFile, function: Callable) -> None:
        self._files = files
        self._function = function

    def save(self, key: object, compiled: object) -> None:
        """Store the code that was compiled for `key`, which names the argument types and the processor."""
        payload = dumps(compiled)
        self._files.save(key, (self._checksum(key, payload), payload))

    def load(self, key: object) -> object:
        """Return the compiled code for `key`, or None if it is missing, outdated or damaged."""
        entry = self._files.load(key)
        if entry is None:
            return None
        checksum, payload = entry
        if checksum != self._checksum(key, payload):
            return None
        return pickle.loads(payload)

    def flush(self) -> None:
        """Forget all entries."""
        self._files.flush()

    def _checksum(self, key: object, payload: bytes) -> bytes:
        # The key is included because two processes that save at once can give two entries one file name.
        return hashlib.sha256(fingerprint(self._function) + repr(key).encode() + payload).digest()


class KernelCache(FunctionCache):
    """Numba's cache of one function, with checksums, and with every failure turned into a cache miss."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        files: IndexDataCacheFile = self._cache_file
        self._cache_file = _CheckedFiles(files, function)

    def load_overload(self, sig: object, target_context: object) -> object:
        """Return the code that was compiled for the argument types `sig`, or None."""
        # Numba's own method first imports its whole compiler, which takes as long as importing Qiskit.
        # Code that is already compiled needs only Numba's run-time library, so try that first.
        with suppress(Exception):
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        """Store the code that was compiled for the argument types `sig`, if the disk allows."""
        with suppress(Exception):
            super().save_overload(sig, data)
