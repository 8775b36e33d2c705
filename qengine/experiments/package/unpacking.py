"""Makes the folder of an experiment again from its data package."""

from __future__ import annotations

import hashlib
import io
import json
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from qengine import __version__
from qengine.errors import InputError
from qengine.experiments.logbook import ARCHIVED, ARCHIVED_JOBS
from qengine.experiments.package import descriptor
from qengine.experiments.package.archive import MAX_BYTES, Archive, opened
from qengine.experiments.package.layout import LAYOUT, PackedFolder, left_out_stem
from qengine.experiments.package.unchecked import layout_of_unchecked
from qengine.files import holds_files, make_folder, write_atomically
from qengine.records.packing import row_bytes
from qengine.records.saving import LABELS
from qengine.storage import manifest
from qengine.storage.batch import Batch
from qengine.storage.folder import CIRCUIT, Folder, holds_experiment
from qengine.storage.manifest import Json
from qengine.storage.scratch import check_room
from qengine.storage.settings import Settings

#: The circuits as they were sent to IBM.
SENT_CIRCUITS = "circuits.qpy"
#: The key of a manifest that identifies the package from which its folder was made.
SOURCE = "package"


def import_package(path: Path, folder: Path, check: Callable[[Path], None]) -> None:
    """Make an experiment's folder from its package. Nothing is put there until all of it is sound.

    Args:
        path: The package.
        folder: A new or an empty folder, or one that was made from this same package.
        check: Gets the folder before it is put in place, and may refuse it.

    Raises:
        InputError: If the package is damaged, edited or too large, or the folder holds anything else.
    """
    if folder.is_file():
        raise InputError(f"cannot use {folder} as a folder: a file has that name")
    if holds_files(folder):
        with opened(path) as archive:
            if not holds_experiment(folder) or Folder.open(folder).stored.get(SOURCE) != _identity(archive):
                raise InputError(
                    f"{folder} holds other files than those of {path}; use a new or an empty folder"
                )
    is_new = not folder.exists()
    make_folder(folder)
    try:
        with tempfile.TemporaryDirectory(prefix=".importing-", dir=folder) as staging:
            unpack(path, Path(staging), with_circuits=True)
            check(Path(staging))
            _move_into(Path(staging), folder)
    except BaseException:
        if is_new:
            with suppress(OSError):
                folder.rmdir()
        raise


def _move_into(source: Path, target: Path) -> None:
    """Move the files that the target lacks, first the manifest, which says whose they are."""
    files = sorted(
        filter(Path.is_file, source.rglob("*")), key=lambda file: (len(file.parts), file.suffix != ".json")
    )
    for file in files:
        destination = target / file.relative_to(source)
        if not destination.exists():
            destination.parent.mkdir(parents=True, exist_ok=True)
            file.replace(destination)


def unpack(path: Path, folder: Path, *, with_circuits: bool) -> None:
    """Write an experiment's files into an empty folder, `with_circuits` also those that were sent to IBM."""
    with opened(path) as archive:
        check_room(folder, sum(size for name, size in archive.sizes.items() if name.endswith(".npy")))
        try:
            _unpack(archive, folder, with_circuits)
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
            reason = f"its description of the experiment cannot be used ({type(error).__name__}: {error})"
            raise archive.damaged(reason[:300]) from None


def _unpack(archive: Archive, folder: Path, with_circuits: bool) -> None:
    has_checksums = LAYOUT in archive or LAYOUT in archive.text("README.md")
    if has_checksums:
        # From here on, a file without a checksum does not exist.
        archive.sizes = {name: archive.sizes[name] for name in _checked_names(archive)}
        layout = _stored_layout(archive)
        folders = [PackedFolder(**entry) for entry in layout["folders"]]
    else:
        layout = {}
        folders = layout_of_unchecked(archive)

    paths = [packed.path.lower() for packed in folders]
    stems = [packed.shots for packed in folders if packed.shots]
    if "" not in paths or len(set(paths)) < len(paths) or len(set(stems)) < len(stems):
        raise archive.damaged(
            "it lists a folder or a file of shots twice, or lacks the experiment's own folder"
        )
    for packed in folders:
        further = {} if packed.path else {SOURCE: _identity(archive)}
        _write_folder(archive, packed, folder / packed.path, further)

    archived = folder / ARCHIVED
    make_folder(archived)
    write_atomically(archived / descriptor.DESCRIPTOR, json.dumps(descriptor.credits_in(archive), indent=1))
    if layout.get("jobs"):
        manifest.write_manifest(folder / ARCHIVED_JOBS, layout["jobs"])
    if with_circuits and SENT_CIRCUITS in archive:
        with archive.open(SENT_CIRCUITS) as source, (archived / SENT_CIRCUITS).open("wb") as target:
            shutil.copyfileobj(source, target)


def _checked_names(archive: Archive) -> set[str]:
    names = descriptor.verified(archive)
    if LAYOUT not in names:
        raise archive.damaged(f"{descriptor.CHECKSUMS} lacks the checksum of {LAYOUT}")
    return names | {name for name in (descriptor.CHECKSUMS, descriptor.DESCRIPTOR) if name in archive}


def _stored_layout(archive: Archive) -> Json:
    layout: Json = archive.json(LAYOUT)
    if layout["format"] > manifest.FORMAT:
        raise InputError(
            f"{archive.path} has format version {layout['format']}, which is newer than version "
            f"{manifest.FORMAT}, the last that qengine {__version__} reads; upgrade qengine to open it"
        )
    return layout


def _identity(archive: Archive) -> str:
    """Return a digest of a package's content, which does not depend on how it was zipped."""
    name = descriptor.CHECKSUMS if LAYOUT in archive else "runs.csv"
    return manifest.digest(archive.text(name).split())


def _write_folder(archive: Archive, packed: PackedFolder, path: Path, further: Json) -> None:
    """Write one manifest, and the files that it names."""
    stored = packed.manifest | further
    settings = Settings.from_dict(stored["settings"])
    files = {}
    circuit = stored.pop("circuit", None)
    if circuit and f"{packed.shots}.qasm" in archive:
        files[CIRCUIT] = archive.read(f"{packed.shots}.qasm").replace(b"\r\n", b"\n")
        stored["circuit"] = circuit | {"sha256": hashlib.sha256(files[CIRCUIT]).hexdigest()}
    if "labels" in stored and f"{packed.shots}_{LABELS}" in archive:
        files[LABELS] = archive.read(f"{packed.shots}_{LABELS}")
        with zipfile.ZipFile(io.BytesIO(files[LABELS])) as labels:
            if sum(member.file_size for member in labels.infolist()) > MAX_BYTES:
                raise archive.damaged("its labels are larger than the limit for a whole package")

    make_folder(path)
    Folder(path, settings.experiment).update(**stored)
    for name, content in files.items():
        write_atomically(path / name, content)
    if packed.shots:
        _write_batches(archive, packed, Folder(path, settings.experiment), row_bytes(settings.cycles))


def _write_batches(archive: Archive, packed: PackedFolder, folder: Folder, width: int) -> None:
    """Write a folder's batches, with the shots that a selection left out in their places among the others."""
    assert packed.shots is not None
    left_out = left_out_stem(packed.shots)
    with ExitStack() as stack:
        sources = {}
        for is_left_out, stem in ((False, packed.shots), (True, left_out)):
            if f"{stem}.npy" in archive:
                sources[is_left_out] = stack.enter_context(archive.rows(f"{stem}.npy", "uint8", width))
        total = sum(rows.count for rows in sources.values())
        sizes = [stop - start for start, stop in packed.batches]
        if total != sum(sizes) or min(sizes) < 1:
            raise archive.damaged(f"{packed.shots}.npy has {total:,} shots, and should have {sum(sizes):,}")

        was_left_out = np.zeros(total, bool)
        if True in sources:
            was_left_out[archive.array(f"{left_out}_rows.npy", "int64")] = True
        masks = np.split(was_left_out, np.cumsum(sizes)[:-1])
        (folder.path / "records").mkdir(exist_ok=True)
        for (first_shot, _), mask in zip(packed.batches, masks, strict=True):
            shots = np.empty((len(mask), width), np.uint8)
            for is_left_out, rows in sources.items():
                own = mask == is_left_out
                shots[own] = rows.take(int(own.sum()))
            folder.add(Batch.of(shots, first_shot))
