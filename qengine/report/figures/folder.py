"""The folder of figures. Its index tells the files that were written here from everyone else's."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypedDict

from qengine.errors import InputError
from qengine.files import make_folder, write_atomically

INDEX = "figures.json"
_FORMAT = "qengine figures 1"


class _Index(TypedDict):
    format: str
    figures: dict[str, dict[str, object]]
    sha256: dict[str, list[str]]


class FigureFolder:
    def __init__(self, path: Path) -> None:
        make_folder(path)
        self.path = path
        self._read_index()

    def check_replaceable(self, names: Iterable[str]) -> None:
        """Refuse, unless each file is absent or is still just as it was written here."""
        known = self._read_index()["sha256"]
        for name in names:
            if os.path.lexists(self.path / name) and self._digest(name) not in known.get(name, ()):
                raise self._foreign(name)

    def write(self, figure: str, about: dict[str, object], files: dict[str, bytes]) -> None:
        self.check_replaceable(files)  # again, since drawing may have taken minutes
        index = self._read_index()
        # Until all files are in place the index owns both versions, so an interruption blocks no later call.
        digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        index["figures"].pop(figure, None)
        for name, digest in digests.items():
            index["sha256"][name] = [digest, *index["sha256"].get(name, ())]
        self._write_index(index)
        for name, content in files.items():
            write_atomically(self.path / name, content)
        index["figures"][figure] = about
        index["sha256"] |= {name: [digest] for name, digest in digests.items()}
        self._write_index(index)

    def _digest(self, name: str) -> str:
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
            case {"format": form, "figures": dict(figures), "sha256": dict(known)} if form == _FORMAT and all(
                isinstance(digests, list) for digests in known.values()
            ):
                return _Index(format=form, figures=figures, sha256=known)
        raise self._foreign(INDEX)

    def _write_index(self, index: _Index) -> None:
        write_atomically(self.path / INDEX, json.dumps(index, indent=2) + "\n")

    def _foreign(self, name: str) -> InputError:
        return InputError(
            f"will not overwrite {self.path / name}: 'qengine figures' did not write it, or it has been "
            "changed since; move it away, or choose another folder"
        )
