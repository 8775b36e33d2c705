"""A probe on IBM hardware. Its circuits go in as few jobs as fit, so they see the same readout."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qengine.backends.ibm.client import Account
from qengine.backends.ibm.errors import advice
from qengine.backends.ibm.limits import check_cycles
from qengine.devices.config import DeviceLike
from qengine.errors import RunError
from qengine.experiments import hardware_jobs as jobs
from qengine.experiments import probe_circuits as circuits
from qengine.experiments.hardware_confirm import confirm
from qengine.experiments.hardware_folder import check_free, notes
from qengine.records.origin import Origin

if TYPE_CHECKING:
    from qengine.experiments.probe import Request


def probe_on_hardware(
    request: Request,
    device: DeviceLike,
    qubits: list[int] | None,
    folder: Path,
    *,
    yes: bool = False,
    retry: bool = False,
    service: Any = None,
) -> tuple[Origin, list[list[int]]]:
    """Estimate, confirm, send, wait and count. A folder whose jobs are all fetched needs no account."""
    check_cycles(request.cycle, request.probed[-1])
    check_free(folder)
    site, excite = jobs.Site(device, qubits, Account(service)), circuits.excitation(request.engine)
    experiment = jobs.Experiment(
        folder,
        request.settings(Origin("ibm")),
        request.cycle,
        lambda lowered: request.circuits(lowered.cycle, excite),
        request.shots,
    )
    order = jobs.prepare(experiment, site, retry=retry)
    confirm([order], site.account, yes=yes)
    jobs.send([order], site.account)
    ledger = jobs.collect(folder, site.account, wait=True)
    tables = jobs.fetched_bits(ledger)
    if not all(map(len, tables)):
        raise RunError(" ".join([f"{folder} has no result: {ledger.tally()}.", *advice(ledger)]))
    origin = Origin("ibm", None, jobs.stored_device(ledger), tuple(notes(ledger)))
    for note in origin.notes:
        warnings.warn(note, stacklevel=4)
    parts = zip(ledger.circuits, request.stops, tables, strict=True)
    return origin, [circuits.count(request.engine, *part) for part in parts]
