"""A sweep on IBM hardware: one estimate, one question and one Batch for all its points."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from qengine.backends.ibm.client import Account
from qengine.backends.ibm.ledger import LOST, Ledger
from qengine.backends.ibm.limits import MAX_JOBS
from qengine.devices.config import DeviceLike
from qengine.errors import InputError, RunError
from qengine.experiments.hardware import fetch_run, prepare_run, send_runs
from qengine.experiments.hardware_confirm import confirm
from qengine.experiments.hardware_jobs import Site
from qengine.experiments.plan import hardware_cycle
from qengine.experiments.sweep_result import Gathered
from qengine.records.origin import Origin
from qengine.records.settings import run_settings

if TYPE_CHECKING:
    from qengine.experiments.sweep import Request


def sweep_on_hardware(
    request: Request,
    stack: ExitStack,
    device: DeviceLike | None,
    qubits: list[int] | None,
    *,
    yes: bool,
    retry: bool,
    service: Any,
) -> Gathered:
    """The folder stays claimed on `stack`. One whose jobs are all fetched needs no account."""
    points, folder, cycles, shots = request.grid.points, request.folder, request.cycles, request.shots
    if device is None or folder is None:
        raise InputError("the backend 'ibm' needs a device, and a folder (out) to keep its jobs in")
    if len(points) > MAX_JOBS:
        raise InputError(f"a sweep on IBM hardware has at most {MAX_JOBS} points, got {len(points):,}")
    site = Site(device, qubits, Account(service))
    for point in points:
        hardware_cycle(point.engine, cycles)
        request.check_judgeable(point)
    runs = [run_settings(point.engine, cycles, Origin("ibm")) for point in points]
    settings = request.settings(None, site.name, runs)
    # A new folder is made only once the estimate has been accepted.
    if resumed := folder.started:
        stack.enter_context(folder.claimed())
        folder.check_same(settings, shots)
    orders = [prepare_run(p.engine, cycles, shots, folder.path / p.name, site, retry=retry) for p in points]
    confirm(orders, site.account, yes=yes)
    if not resumed:
        stack.enter_context(folder.claimed())
    gathered = request.begin(settings)
    send_runs(orders, site.account)
    for point in points:
        try:
            with warnings.catch_warnings(action="ignore"):  # the sweep's notes say the same
                records = fetch_run(folder.path / point.name, site.account, wait=True)
        except RunError as error:
            if any(job.state not in LOST for job in Ledger.read(folder.path / point.name).jobs):
                raise
            gathered.notes.append(f"A point was left out: {error}")
        else:
            gathered.add(point.name, records)
    if not gathered.rows:
        raise RunError(f"no point of {folder.path} has results. {gathered.notes[0]}")
    return gathered
