"""The run folder of an engine on hardware. All of it follows from the ledger and the raw bits."""

from pathlib import Path

import numpy as np

from qengine.backends.ibm.errors import advice
from qengine.backends.ibm.ledger import REBUILD, SUBFOLDER, Ledger, State
from qengine.engines.base import engine_from_dict
from qengine.errors import InputError
from qengine.records.packing import from_measured
from qengine.records.records import Records
from qengine.storage import manifest
from qengine.storage.folder import RunFolder


def check_free(path: Path) -> None:
    """A folder without a ledger takes a new run only if it holds nothing else."""
    if Ledger.find(path):
        return
    if RunFolder(path).started():
        if RunFolder.open(path).settings["backend"] == "ibm":
            raise InputError(f"{path} holds a hardware run without its {SUBFOLDER}/jobs.json. {REBUILD}")
        raise InputError(f"{path} holds another run, which was not on IBM hardware; use another folder")
    if path.is_file():
        raise InputError(f"cannot use {path} as a folder: a file has that name")
    # A kill may have left the circuits without the ledger, which is written after them.
    if manifest.holds_files(path) and {entry.name for entry in path.glob("[!.]*")} != {SUBFOLDER}:
        raise InputError(f"{path} holds other files and no run; use a new or an empty folder")


def check_is_run(ledger: Ledger) -> None:
    if ledger.about["settings"].get("backend") != "ibm" or "gates" not in ledger.about["settings"]:
        raise InputError(
            f"the jobs of {ledger.folder} are not a run of an engine; repeat the command that sent them"
        )


def update_folder(ledger: Ledger) -> Records | None:
    """Bring the run folder up to a locked ledger. Gives its records, or None while it has no shots."""
    settings = ledger.about["settings"] | {"device": ledger.about["device"], "jobs": ledger.tag}
    engine, cycles = engine_from_dict(settings["engine"]), settings["cycles"]
    with RunFolder.claim(ledger.folder, shared=True) as folder:  # the ledger is there before the run
        folder.begin(settings, ledger.shots(), engine.circuit)
        contents = folder.scan()
        folder.set_aside(contents)
        batches = {batch.first_shot: batch for batch in contents.sound}
        first_shot = 0
        for number, job in ledger.numbered():
            if (
                first_shot not in batches
                and job.state == State.FETCHED
                and (bits := ledger.read_bits(number))
            ):
                measured = np.packbits(bits[0], axis=1, bitorder="little")
                batches[first_shot] = folder.add_batch(first_shot, from_measured(measured, engine, cycles))
            first_shot += job.shots
        folder.update(notes=notes(ledger))
        return folder.records(list(batches.values())) if batches else None


def notes(ledger: Ledger) -> list[str]:
    """What a reader of the results must know about the jobs."""
    found = []
    if not ledger.all_fetched:
        found.append(
            f"The records hold only {ledger.shots(State.FETCHED):,} of the {ledger.shots():,} shots that "
            f"were asked for. At the last fetch: {ledger.tally()}."
        )
    return found + advice(ledger)
