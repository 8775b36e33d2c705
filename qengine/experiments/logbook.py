"""When and how an experiment ran, as far as its folder says."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path

from qengine.backends.ibm.ledger import Ledger
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json, read_manifest

#: In a folder that was made from a data package, the subfolder for what is no part of an experiment's own.
ARCHIVED = "archived"
#: There, the list of the jobs. It names no account, so they cannot be fetched or sent again.
ARCHIVED_JOBS = f"{ARCHIVED}/jobs.json"


class Logbook:
    """The date, the libraries and the jobs of an experiment. They are read when they are first needed."""

    def __init__(self, folder: Path | None, owner: object = None) -> None:
        """`owner` keeps a temporary folder alive. An experiment without a folder has an empty logbook."""
        self._folder = folder
        self._owner = owner

    @property
    def created(self) -> str | None:
        """When it was begun, as an ISO date and time, or None if that is unknown."""
        return self._manifest.get("created")

    @property
    def versions(self) -> dict[str, str]:
        """The versions of qengine and of the libraries with which it was begun."""
        return dict(self._manifest.get("versions", {}))

    @cached_property
    def ledger(self) -> Ledger | None:
        """Its jobs on IBM hardware, with their ids and bills, or None."""
        if self._folder and (self._folder / ARCHIVED_JOBS).is_file():
            return Ledger.from_dict(self._folder, read_manifest(self._folder / ARCHIVED_JOBS))
        return Ledger.find(self._folder) if self._folder else None

    @cached_property
    def _manifest(self) -> Json:
        return Folder.open(self._folder).stored if self._folder else {}
