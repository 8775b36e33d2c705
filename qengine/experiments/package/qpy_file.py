"""Many circuits in one file of Qiskit's format QPY, with only one of them in memory at a time.

`qpy.dump` takes all circuits at once, and those of a study need several gigabytes. So each is dumped alone,
and the files are joined. By Qiskit's specification, a file is a header, a table of the offset of each
circuit, and the circuits, none of which refers to another.
"""

import io
import shutil
import struct
import tempfile
from collections.abc import Iterable
from typing import IO

from qiskit import QuantumCircuit, qpy

# It is fixed, since a later version of the format may have another header.
_VERSION = 18
# The signature and the versions of QPY and Qiskit; the number of circuits; the encoding and the type key.
_HEADER = struct.Struct("!10sQ2s")
_OFFSET = struct.Struct("!Q")


def write_qpy(circuits: Iterable[QuantumCircuit], file: IO[bytes]) -> None:
    """Write what `qpy.dump(list(circuits), file)` would."""
    with tempfile.TemporaryFile() as payloads:
        starts = []
        for circuit in circuits:
            starts.append(payloads.tell())
            payloads.write(_dumped(circuit)[_HEADER.size + _OFFSET.size :])

        any_file = _dumped(QuantumCircuit())  # its header is ours, but for the number of circuits
        versions, _, encoding_and_type = _HEADER.unpack_from(any_file)
        file.write(_HEADER.pack(versions, len(starts), encoding_and_type))
        end_of_table = _HEADER.size + len(starts) * _OFFSET.size
        for start in starts:
            file.write(_OFFSET.pack(end_of_table + start))
        payloads.seek(0)
        shutil.copyfileobj(payloads, file)


def _dumped(circuit: QuantumCircuit) -> bytes:
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer, version=_VERSION)
    return buffer.getvalue()
