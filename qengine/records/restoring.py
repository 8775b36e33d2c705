"""Gives the shots of a folder the labels that `Records.save` stored beside them."""

import hashlib
import io
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from qengine.devices.device import Device
from qengine.errors import InputError
from qengine.records.identity import Run
from qengine.records.mending import Seeds
from qengine.records.origin import Origin
from qengine.records.records import Records, batches_of
from qengine.records.saving import CONTROL, CONTROL_DIGEST, LABELS
from qengine.storage.batch import Batch, Integers, Labels, Stretch
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json


def as_saved(records: Records, folder: Folder, owner: object = None) -> Records:
    """Return a folder's records with their saved numbers, lanes, jobs, calibrations and control run.

    Args:
        records: The shots of the folder, numbered as its files are.
        folder: The folder. Most have no file of labels, and their records are returned as they are.
        owner: What keeps the folder alive, if it is a temporary one.
    """
    records.origin = records.origin.marked(folder.stored)
    if "labels" not in folder.stored:
        return records
    path = folder.path / LABELS
    content = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(content).hexdigest() != folder.stored["labels"]:
        fault = f"{path} is missing or altered, so the shots have lost their lanes, jobs and device."
        origin = _warned(replace(records.origin, device=None), fault)
        unlabelled = [replace(batch, stretch=Stretch()) for batch in batches_of(records)]
        return Records(records.engine, records.cycles, unlabelled, origin)

    arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
    about = json.loads(arrays["about"].item())
    calibrations = {int(job): Device.from_dict(device) for job, device in about["calibrations"].items()}
    origin = replace(records.origin, seed=about["seed"], calibrations=calibrations)
    control = None
    if about["control"]:
        try:
            control_folder = Folder.open(folder.path / CONTROL)
            _check_belongs(control_folder, folder)
            control = _control(control_folder, owner)
        except InputError as error:
            origin = _warned(origin, f"The control run was left out: {error}.")
    batches = list(_relabelled(batches_of(records), about, arrays))
    runs = [_run(entry) for entry in about["runs"]]
    return Records(records.engine, records.cycles, batches, origin, control, runs)


def _run(entry: Json) -> Run:
    seeds = tuple(Seeds(*row) for row in entry.get("seeds", ()))
    return Run(**{**entry, "seeds": seeds})


def _relabelled(files: Sequence[Batch], about: Json, arrays: Mapping[str, Integers]) -> Iterator[Batch]:
    """Yield the shots of the files with their labels.

    The files may be cut otherwise than the batches that were saved, and some may be lost. So each file is
    split where it overlaps several saved batches.
    """
    saved = about["batches"]
    starts = np.cumsum([0] + [shots for _, shots, _ in saved]).tolist()
    for file in files:
        first_index, last_index = np.searchsorted(starts, [file.first_shot, file.span.stop - 1], "right") - 1
        for index in range(first_index, last_index + 1):
            first_shot, _, stretch = saved[index]
            start = max(file.first_shot, starts[index])
            stop = min(file.span.stop, starts[index + 1])
            part = file
            if first_index != last_index:
                part = file.part(start - file.first_shot, stop - file.first_shot)
            rows = slice(start - starts[index], stop - starts[index])
            if str(index) in arrays:
                yield Batch.labelled(part.read(), Labels(*arrays[str(index)][:, rows]))
            else:
                saved_stretch = Stretch(**{**stretch, "lanes": tuple(stretch["lanes"])})
                yield replace(part, first_shot=first_shot + rows.start, stretch=saved_stretch)


def _check_belongs(control: Folder, run: Folder) -> None:
    """Refuse a control run that was not saved with this run. Format 3 kept no digest of it."""
    if CONTROL_DIGEST in run.stored:
        belongs = control.digest == run.stored[CONTROL_DIGEST]
    else:
        belongs = control.settings.built_engine() == run.settings.built_engine().replace(theta=0)
    if not belongs:
        raise InputError(f"{control.path} does not belong to this run")


def _control(folder: Folder, owner: object) -> Records:
    contents = folder.scan()
    settings = folder.settings
    if not contents.sound:
        raise InputError(f"{folder.path} holds no usable records")
    origin = Origin(settings.backend, settings.seed, settings.device, folder.notes)
    origin = _warned(origin, *folder.faults(contents))
    batches = [replace(batch, owner=owner) for batch in contents.sound]
    return as_saved(Records(settings.built_engine(), settings.cycles, batches, origin), folder)


def _warned(origin: Origin, *faults: str) -> Origin:
    """Give each fault as a warning, and return the origin with it as a note."""
    for fault in faults:
        warnings.warn(fault, stacklevel=4)
    return origin.noting(*faults)
