"""Run an engine on IBM hardware: submit, leave, and fetch the records later."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from qengine import checks
from qengine.backends.ibm import jobs
from qengine.backends.ibm.client import Account
from qengine.backends.ibm.errors import advice
from qengine.backends.ibm.ledger import SUBFOLDER, TO_SEND, UNDER_WAY, Ledger
from qengine.devices.config import DeviceLike
from qengine.engines.base import BaseEngine
from qengine.errors import InputError, RunError
from qengine.experiments.hardware_confirm import confirm
from qengine.experiments.hardware_folder import check_free, check_is_run, update_folder
from qengine.experiments.hardware_jobs import Experiment, Order, Site, collect, prepare, send
from qengine.experiments.hardware_status import Status
from qengine.experiments.plan import hardware_cycle
from qengine.files import PathLike, as_path
from qengine.records.origin import Origin
from qengine.records.records import Records
from qengine.records.settings import run_settings


def submit(
    engine: BaseEngine,
    *,
    cycles: int,
    shots: int,
    device: DeviceLike,
    out: PathLike,
    qubits: Iterable[int] | None = None,
    yes: bool = False,
    service: Any = None,
    shots_per_job: int | None = None,
    max_seconds: int | None = None,
    retry: bool = False,
) -> Status:
    """Show the estimate, ask unless `yes`, and send the jobs. Returns without waiting for them.

    `device` is a shipped device, a TOML file with a `backend`, or any backend of the account. The
    qubits are chosen from its live calibration unless `qubits` pins them, the ancilla last. `service`
    is a `QiskitRuntimeService`; without one, Qiskit's default account is used. `max_seconds` caps the
    QPU time of each job, in place of three times its estimate plus 10 s.

    The same call on the same `out` finds its jobs again, and sends only what IBM does not have. More
    `shots` add jobs. Jobs that failed, timed out or were cancelled are sent again only with `retry`.
    """
    site = Site(device, qubits, Account(service))
    order = prepare_run(
        engine, cycles, shots, out, site, shots_per_job=shots_per_job, max_seconds=max_seconds, retry=retry
    )
    confirm([order], site.account, yes=yes)
    send_runs([order], site.account)
    return Status.of(order.ledger)


def status(folder: PathLike, *, service: Any = None) -> Status:
    """Ask IBM for the state of a folder's jobs. A duplicate that turns up is cancelled."""
    return _on_each_ledger(jobs.refresh, folder, service)


def fetch(folder: PathLike, *, job: str | None = None, wait: bool = False, service: Any = None) -> Records:
    """Download the jobs that have finished, and return all the records that the folder then holds.

    With `wait`, go on until every job has ended. With `job`, the id of any one job of a run, a new
    folder is rebuilt from what IBM keeps. If shots are missing there is a warning, which is also kept
    in `records.origin.notes` and in the report; if there are none at all, a `RunError`.
    """
    path, account = as_path("folder", folder), Account(service)
    if (path / "sweep.json").exists():
        raise InputError(f"{path} holds a sweep; repeat its qengine sweep command to fetch all its points")
    if job is not None:
        _rebuild(path, job, account)
    return fetch_run(path, account, wait=wait)


def cancel(folder: PathLike, *, service: Any = None) -> Status:
    """Cancel the folder's jobs that have not ended. Those that have finished can still be fetched."""
    return _on_each_ledger(jobs.cancel, folder, service)


def _on_each_ledger(action: Callable[[Ledger, Account], None], folder: PathLike, service: Any) -> Status:
    """A sweep has a ledger for each point."""
    path, account, ledgers = as_path("folder", folder), Account(service), []
    points = sorted(path.glob(f"*/{SUBFOLDER}")) if (path / "sweep.json").exists() else []
    for place in [point.parent for point in points if Ledger.find(point.parent)] or [path]:
        with Ledger.open(place) as ledger:
            if not ledger.all_fetched:
                action(ledger, account)
            ledgers.append(ledger)
    return Status.of(*ledgers)


def run_on_hardware(
    engine: BaseEngine,
    *,
    cycles: int,
    shots: int,
    device: DeviceLike | None,
    out: PathLike | None,
    qubits: Iterable[int] | None = None,
    yes: bool = False,
    service: Any = None,
) -> Records:
    """Submit, wait and fetch: `qe.run(..., backend="ibm")`."""
    site = Site(device, qubits, Account(service))
    order = prepare_run(engine, cycles, shots, out, site)
    confirm([order], site.account, yes=yes)
    send_runs([order], site.account)
    return fetch_run(order.ledger.folder, site.account, wait=True)


def prepare_run(
    engine: BaseEngine, cycles: int, shots: int, out: PathLike | None, site: Site, **options: Any
) -> Order:
    """`hardware_jobs.prepare`, with its options, for a run. Bad input is refused before any login.

    A sweep prepares every point on one `Site`, passes all orders to `confirm` and `send_runs`, and
    then calls `fetch_run` on each folder.
    """
    if out is None:
        raise InputError("a run on IBM hardware needs a folder, out, in which its jobs can be found again")
    path, cycles, shots = as_path("out", out), checks.cycles(cycles), checks.shots(shots)
    cycle = hardware_cycle(engine, cycles)
    settings = run_settings(engine, cycles, Origin("ibm"))
    check_free(path)
    experiment = Experiment(path, settings, cycle, lambda lowered: [lowered.cycle.repeat(cycles)], shots)
    return prepare(experiment, site, **options)


def send_runs(orders: Sequence[Order], account: Account) -> None:
    """`hardware_jobs.send`, once every order has its run folder."""
    for order in orders:
        with order.ledger.held():
            order.ledger.save()
            update_folder(order.ledger)
    send(orders, account)


def fetch_run(folder: Path, account: Account, *, wait: bool = False) -> Records:
    """`hardware_jobs.collect`, and the bits turned into the records of the run folder."""
    check_is_run(Ledger.read(folder))
    try:
        collect(folder, account, wait=wait)
    finally:  # what has arrived is kept, whatever stopped the rest
        with Ledger.open(folder) as ledger:
            records = update_folder(ledger)
    if records is None:
        steps = advice(ledger)
        if ledger.numbered(*UNDER_WAY):
            steps.append("Fetch again later, or wait for the jobs with --wait.")
        if ledger.numbered(*TO_SEND):
            steps.append("Repeat the submit command to send the rest.")
        raise RunError(" ".join([f"{folder} has no results: {ledger.tally()}.", *steps]))
    for note in records.origin.notes:
        warnings.warn(note, stacklevel=3)
    return records


def _rebuild(path: Path, job: str, account: Account) -> None:
    check_free(path)
    rebuilt, present = jobs.rebuild(path, job, account), Ledger.find(path)
    if present and present.tag != rebuilt.tag:
        raise InputError(f"{path} holds another run than that of job {job}; use another folder")
    if not present:
        check_is_run(rebuilt)
        with rebuilt.held():
            rebuilt.save()
