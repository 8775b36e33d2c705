"""The folder of a sweep: sweep.json, and an ordinary run folder for each point. See docs/sweep.md."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qengine.errors import InputError
from qengine.storage import manifest

_MANIFEST, _BACKUP = "sweep.json", "sweep.backup"


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        #: The content of sweep.json. Empty until the sweep has started.
        self.info: dict[str, Any] = {}

    @classmethod
    def open(cls, path: Path) -> SweepFolder:
        folder = cls(path)
        if not folder.started:
            reason = f"it has no {_MANIFEST}" if os.path.isdir(path) else "there is no such folder"  # noqa: PTH112
            raise InputError(f"{path} is not the folder of a sweep: {reason}")
        folder._read()
        return folder

    @property
    def started(self) -> bool:
        return manifest.holds_any(self.path, _MANIFEST, _BACKUP)

    @property
    def settings(self) -> dict[str, Any]:
        return self.info.get("settings", {})

    def check_free(self) -> None:
        if not self.started and manifest.holds_files(self.path):
            raise InputError(f"{self.path} holds other files and no sweep; use a new or an empty folder")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Become the one writer of a new, empty or started folder."""
        self.check_free()
        with manifest.sole_writer(self.path):
            if self.started:
                self._read()
            yield

    def check_same(self, settings: dict[str, Any], shots: int) -> None:
        """Refuse anything but the sweep that the folder holds, or more shots of it."""
        if not self.info:
            return
        if changed := manifest.differences(self.settings, settings):
            reason = "other gates, qubits or noise" if changed[0] == "other runs" else changed[0]
            raise InputError(f"{self.path} holds another sweep ({reason}); use another folder")
        manifest.check_grows(self.path, "sweep", self.info["shots"], shots)

    def begin(self, settings: dict[str, Any], shots: int, **entries: Any) -> None:
        self.check_same(settings, shots)
        self.info = manifest.provenance() | self.info | {"settings": settings, "shots": shots, **entries}
        for name in (_MANIFEST, _BACKUP):
            manifest.write_manifest(self.path / name, self.info)

    def _read(self) -> None:
        self.info, faults = manifest.read_with_copy(self.path / _MANIFEST, self.path / _BACKUP)
        for fault in faults:
            warnings.warn(fault, stacklevel=2)
        if "points" not in self.info:
            raise InputError(f"{self.path / _MANIFEST} does not describe a sweep")
