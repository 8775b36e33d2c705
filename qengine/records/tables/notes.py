"""The file beside an exported table that keeps the notes on its shots, so that the table stays plain."""

import json
from collections.abc import Sequence
from pathlib import Path

from qengine.errors import InputError
from qengine.files import write_atomically
from qengine.records.origin import Origin
from qengine.records.saving import shots_digest
from qengine.storage.batch import Batch
from qengine.storage.manifest import Json

_DIGEST_KEY = "qengine notes on the shots with this SHA-256"


def notes_file(table: Path) -> Path:
    """Return the path of the notes of a table."""
    return table.with_name(f"{table.name}.notes.json")


def has_notes(origin: Origin) -> bool:
    """Return whether an export of records with this origin gets a file of notes."""
    return bool(origin.notes) or not origin.ordered


def write_notes(table: Path, origin: Origin, batches: Sequence[Batch]) -> None:
    """Write the notes of an export. Those of an earlier export are removed, also if there are no new ones."""
    path = notes_file(table)
    if not has_notes(origin):
        if _read_notes(path):
            path.unlink()
        return
    if not _read_notes(path) and path.exists():
        raise InputError(f"the notes of these records belong in {path}, which holds something else")
    content = {
        _DIGEST_KEY: shots_digest(batches),
        "notes": origin.notes,
        "ordered": origin.ordered,
        "all_simulated": origin.simulated,
    }
    write_atomically(path, json.dumps(content, indent=1).encode())


def with_notes(origin: Origin, table: Path, batch: Batch) -> Origin:
    """Return the origin with the notes that an export left beside the table, if they fit these shots."""
    path = notes_file(table.resolve())
    stored = _read_notes(path)
    if stored and stored[_DIGEST_KEY] == shots_digest([batch]):
        return origin.marked(stored).noting(*map(str, stored["notes"]))
    if _is_file(path):
        return origin.noting(f"{path.name} was not used: it is damaged, or the table has changed since.")
    return origin


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # its name would be too long
        return False


def _read_notes(path: Path) -> Json | None:
    """Return the content of a file of notes, or None if it is absent, damaged or of another kind."""
    try:
        stored = json.loads(path.read_bytes()) if _is_file(path) else None
    except (OSError, ValueError, RecursionError):
        return None
    if isinstance(stored, dict) and _DIGEST_KEY in stored and isinstance(stored.get("notes"), list):
        return stored
    return None
