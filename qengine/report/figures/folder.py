"""A folder of figures. Its index tells the files that were written here from everyone else's."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypedDict

from qengine.errors import InputError
from qengine.files import make_folder, write_atomically

#: The name of the index file.
INDEX = "figures.json"
_FORMAT = "qengine figures 1"


class _Index(TypedDict):
    format: str
    #: What is known of each figure, by its name.
    figures: dict[str, dict[str, object]]
    #: The checksums that each file may have, by its name.
    sha256: dict[str, list[str]]


class FigureFolder:
    """A folder into which figures are written. A file that a user made or edited is never replaced."""

    def __init__(self, path: Path) -> None:
        """Make the folder if it is missing, and refuse one with an index that is not ours."""
        make_folder(path)
        #: Where it is.
        self.path = path
        self._read_index()

    def check_replaceable(self, names: Iterable[str]) -> None:
        """Raise an `InputError` unless each of these files is absent, or still as it was written here."""
        checksums = self._read_index()["sha256"]
        for name in names:
            if os.path.lexists(self.path / name) and self._checksum(name) not in checksums.get(name, ()):
                raise self._foreign(name)

    def write(self, figure: str, about: dict[str, object], files: dict[str, bytes]) -> None:
        """Write the files of one figure.

        Args:
            figure: Its name.
            about: What the index is to say of it.
            files: The contents of its files, by their names.
        """
        self.check_replaceable(files)  # again, since drawing may have taken minutes
        index = self._read_index()
        checksums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}

        # Until all files are in place the index owns both versions, so an interruption blocks no later call.
        index["figures"].pop(figure, None)
        for name, checksum in checksums.items():
            index["sha256"][name] = [checksum, *index["sha256"].get(name, ())]
        self._write_index(index)

        for name, content in files.items():
            write_atomically(self.path / name, content)
        index["figures"][figure] = about
        index["sha256"] |= {name: [checksum] for name, checksum in checksums.items()}
        self._write_index(index)

    def _checksum(self, name: str) -> str:
        file = self.path / name
        if not file.is_file():
            raise self._foreign(name)
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    def _read_index(self) -> _Index:
        file = self.path / INDEX
        if not os.path.lexists(file):
            return {"format": _FORMAT, "figures": {}, "sha256": {}}
        try:
            index = json.loads(file.read_bytes()) if file.is_file() else None
        except (ValueError, RecursionError):
            index = None
        match index:
            case {"format": index_format, "figures": dict(figures), "sha256": dict(checksums)}:
                if index_format == _FORMAT and all(isinstance(known, list) for known in checksums.values()):
                    return _Index(format=index_format, figures=figures, sha256=checksums)
        raise self._foreign(INDEX)

    def _write_index(self, index: _Index) -> None:
        write_atomically(self.path / INDEX, json.dumps(index, indent=2) + "\n")

    def _foreign(self, name: str) -> InputError:
        return InputError(
            f"will not overwrite {self.path / name}: the command figures did not write it, or it has been "
            "changed since; move it away, or choose another folder"
        )
